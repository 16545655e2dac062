"""Selecting for many orderings at once, with a memo for each worker."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.memo.host import MemoWorker
from jaxdag.engines.moves import Choice
from jaxdag.engines.protocol import Graph
from jaxdag.engines.workers import Workers
from jaxdag.model.families import Families, merge, pad_parents
from jaxdag.scores.terms import Terms

Result = TypeVar("Result")


class MemoPool:
    """Shares rows out among workers. No result depends on how many there are, or on which had a row."""

    def __init__(self, terms: Terms, workers: Workers) -> None:
        self.terms, self._workers = terms, workers
        self._terms = workers.copies(MemoWorker.prepare(terms))
        self._memos: dict[int, MemoWorker] = {}

    def sweep(
        self, move: str, positions: Int[np.ndarray, "rows p"], choices: Choice, beta: float
    ) -> tuple[Int[np.ndarray, "rows p"], Float[np.ndarray, " rows"]]:
        """Make p moves in every chain. Returns the new positions and their log posteriors."""

        def work(memo: MemoWorker, rows: slice) -> tuple[np.ndarray, np.ndarray]:
            return memo.sweep(move, positions[rows], Choice(*(numbers[rows] for numbers in choices)), beta)

        moved, log_posterior = map(np.concatenate, zip(*self._blockwise(len(positions), work), strict=True))
        return moved, log_posterior + self.terms.offsets.sum()

    def scores(self, positions: Int[np.ndarray, "rows p"], *, pooled: bool = False) -> Float[np.ndarray, "rows *K p"]:
        """Each node's local score, in each dataset or `pooled` over them."""

        def work(memo: MemoWorker, rows: slice) -> np.ndarray:
            scores = memo.scores(positions[rows]) + self.terms.offsets
            return scores.sum(axis=1) if pooled else scores

        return np.concatenate(self._blockwise(len(positions), work))

    def parents(self, positions: Int[np.ndarray, "rows p"]) -> Int[np.ndarray, "rows K p depth"]:
        """Each node's parents, with NO_PARENT in unused places."""
        parts = self._blockwise(len(positions), lambda memo, rows: memo.parents(positions[rows]))
        depth = max(part.shape[-1] for part in parts)
        return np.concatenate([pad_parents(part, depth) for part in parts])

    def graphs(self, positions: Int[np.ndarray, "rows p"]) -> list[Graph]:
        """See `Engine`."""
        parts = self._blockwise(len(positions), lambda memo, rows: memo.graphs(positions[rows]))
        return [graph for part in parts for graph in part]

    def families(self, positions: Int[np.ndarray, "rows p"], weights: Float[np.ndarray, "rows #p"]) -> Families:
        """Each family's total weight, given a weight for every row and child."""

        def work(memo: MemoWorker, blocks: Iterator[slice]) -> Families:
            return memo.families((positions[rows], weights[rows]) for rows in blocks)

        return merge(self._spread(len(positions), work))

    def _blockwise(self, rows: int, work: Callable[[MemoWorker, slice], Result]) -> list[Result]:
        shares = self._spread(rows, lambda memo, blocks: [work(memo, block) for block in blocks])
        return [result for share in shares for result in share]

    def _spread(self, rows: int, work: Callable[[MemoWorker, Iterator[slice]], Result]) -> list[Result]:
        def run(worker: int, share: slice) -> Result:
            if worker not in self._memos:
                devices = self._workers.devices
                self._memos[worker] = MemoWorker(self._terms[worker], devices[worker % len(devices)])
            return work(self._memos[worker], self._workers.blocks(share, self._memos[worker].block))

        return self._workers.shares(rows, run)
