"""A memo as the host sees it: padding, and what to do when the memo is full."""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.memo import kernel, tree
from jaxdag.engines.memo.growth import Memo, empty_workspace
from jaxdag.engines.moves import Choice
from jaxdag.engines.protocol import Graph
from jaxdag.model.families import Families, merge, pad_parents
from jaxdag.scores.terms import Terms

FIRST_DEPTH = 128
MAX_CAPACITY = 2**29
MOST_PADDED = 1024  # variables: a padded copy of more correlations would cost more than compiling does


def padded_shape(datasets: int, variables: int) -> tuple[int, int]:
    """The shape that is compiled for. Loops skip the padding, so studies of similar size share their code."""
    if variables > MOST_PADDED:
        return datasets, variables
    grain = max(16, 2 ** (variables.bit_length() - 3))
    width = -(-variables // grain) * grain
    return (max(32, 2 ** (datasets - 1).bit_length()) if width <= 128 else datasets), width


def first_capacity(datasets: int, width: int) -> int:
    """The table's entries, for a padded shape. Only a single move that needs more makes it grow."""
    slots = datasets * width
    return min(max(min(slots * 4096, 2**23), slots * 256), MAX_CAPACITY // 8)


def _link_capacity(capacity: int) -> int:
    return capacity // 8


def _block(datasets: int, width: int) -> int:
    return int(np.clip(2**19 // (datasets * width), 1, 256))


def _pad(array: np.ndarray, shape: tuple[int, ...], value: float = 0) -> np.ndarray:
    if array.shape == shape:
        return array
    padded = np.full(shape, value, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


class MemoWorker:
    """One worker's memo, for at most `block` rows at a time. Call it with 64-bit types enabled.

    Its scores are less the offsets.
    """

    _kept: kernel.Kept

    @staticmethod
    def prepare(terms: Terms) -> Terms:
        """The terms in the shape that is compiled for. The workers of a device share one copy."""
        datasets, width = padded_shape(int(terms.datasets), int(terms.variables))
        return terms._replace(
            correlations=_pad(terms.correlations, (datasets, width, width)),
            hurdles=_pad(terms.hurdles, (datasets, 1 if terms.hurdles.shape[1] == 1 else width, width), np.inf),
            weights=_pad(terms.weights, (datasets,)),
            bounds=_pad(terms.bounds, (datasets,)),
            offsets=_pad(terms.offsets, (datasets, width)),
            sides=_pad(terms.sides, (1 if len(terms.sides) == 1 else width, width)),
        )

    @staticmethod
    def least_bytes(datasets: int, variables: int) -> int:
        datasets, width = padded_shape(datasets, variables)
        capacity = first_capacity(datasets, width)
        # The table, a tally for each of its entries, the links, and the factors of one selection.
        return 16 * capacity + 12 * _link_capacity(capacity) + 16 * min(width, FIRST_DEPTH) * width

    def __init__(self, terms: Terms, device: jax.Device) -> None:
        self._terms, self._device = terms, device
        self._datasets, self._variables = int(terms.datasets), int(terms.variables)
        self._shape = datasets, width = terms.correlations.shape[:2]
        self._capacity, self._depth = first_capacity(datasets, width), min(width, FIRST_DEPTH)
        self._unit = tree.score_unit(terms._replace(weights=np.asarray(terms.weights)))
        self.block = _block(datasets, width)
        self._move = "insert"  # the last one used: its compiled code also serves to select without moving
        self._forget()

    def sweep(
        self, move: str, positions: Int[np.ndarray, "rows p"], choices: Choice, beta: float
    ) -> tuple[Int[np.ndarray, "rows p"], Float[np.ndarray, " rows"]]:
        self._move = move
        block, rows = self._run(positions, choices, self._variables, beta), len(positions)
        return block.positions[:rows, : self._variables].astype(np.int32), block.log_posterior[:rows]

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows K p"]:
        parts: list[np.ndarray] = []
        self._select(positions, lambda _, leaves: parts.append(tree.read_scores(self._trees, leaves, self._unit)))
        return np.concatenate(parts)

    def parents(self, positions: Int[np.ndarray, "rows p"]) -> Int[np.ndarray, "rows K p depth"]:
        parts: list[np.ndarray] = []
        self._select(positions, lambda _, leaves: parts.append(tree.read_records(self._trees, leaves)[1]))
        depth = max(part.shape[-1] for part in parts)
        return np.concatenate([pad_parents(part, depth) for part in parts])

    def graphs(self, positions: Int[np.ndarray, "rows p"]) -> list[Graph]:
        found: list[Graph] = []

        def use(rows: slice, leaves: np.ndarray) -> None:
            parents, scores = (
                tree.read_records(self._trees, leaves)[1],
                tree.read_scores(self._trees, leaves, self._unit),
            )
            found.extend(map(Graph.of, positions[rows], parents, scores))

        self._select(positions, use)
        return found

    def families(self, blocks: Iterator[tuple[Int[np.ndarray, "rows p"], Float[np.ndarray, "rows #p"]]]) -> Families:
        parts: list[Families] = []
        tally = np.zeros(self._capacity)  # by leaf

        def hand_in() -> None:
            leaves = np.flatnonzero(tally[: int(self._trees.steps_end)] != 0)
            slots, parents, saturated = tree.read_records(self._trees, leaves)
            parts.append(Families(*np.divmod(slots, self._shape[1]), parents, tally[leaves], saturated))
            tally[leaves] = 0

        def count(weights: np.ndarray, rows: slice, leaves: np.ndarray) -> None:
            nonlocal tally
            if len(tally) < self._capacity:
                tally = np.zeros(self._capacity)
            np.add.at(tally, leaves.ravel(), np.broadcast_to(weights[rows, None], leaves.shape).ravel())
            if rows.stop < len(weights):  # the memo is full, and its leaves are about to mean nothing
                hand_in()

        for positions, weights in blocks:
            self._select(positions, partial(count, weights))
        hand_in()
        return merge(parts)

    @property
    def _trees(self) -> tree.Trees:
        return self._kept.memo.trees

    def _select(self, positions: np.ndarray, use: Callable[[slice, Int[np.ndarray, "rows K p"]], None]) -> None:
        """Call `use(rows, their leaves)` for runs of rows. The memo may be cleared between two calls."""

        def use_leaves(rows: slice) -> None:
            leaves = np.asarray(self._kept.leaves).reshape(self.block, *self._shape)
            use(rows, leaves[rows, : self._datasets, : self._variables].astype(np.intp))

        nothing = np.zeros((0, 0), np.int32)
        self._run(positions, Choice(nothing, nothing, nothing.astype(bool), nothing.astype(float)), 0, 1.0, use_leaves)

    def _run(
        self,
        positions: np.ndarray,
        choices: Choice,
        steps: int,
        beta: float,
        on_done: Callable[[slice], None] = lambda rows: None,
    ) -> kernel.Block:
        """Call the compiled sweep until all rows are done, and `on_done` with the rows that each call finished."""
        rows, shape = len(positions), (self.block, self._shape[1])
        padded = np.broadcast_to(np.arange(shape[1], dtype=np.int16), shape).copy()
        padded[:rows, : self._variables] = positions
        block = kernel.Block(padded, np.zeros(self.block), np.int64(0), np.int64(0))
        choices = Choice(*(_pad(np.asarray(numbers), shape) for numbers in choices))
        task = kernel.Task(choices, np.int64(rows), np.int64(steps), np.float64(beta))
        was_empty = False
        while True:
            before = int(block.row), int(block.step)
            self._kept, block = kernel.sweep(self._move, self._terms, task, self._kept, block)
            block = kernel.Block(*map(np.asarray, block))
            on_done(slice(before[0], int(block.row)))
            if block.row == rows:
                return block
            if int(self._trees.status) == tree.TOO_DEEP:
                self._depth = min(2 * self._depth, shape[1])
            elif was_empty and before == (block.row, block.step):
                self._enlarge()
            self._forget()
            was_empty = True

    def _enlarge(self) -> None:
        if self._capacity * 4 > MAX_CAPACITY:
            raise MemoryError("The graphs are too dense for the memo engine. Use fewer variables, or set max_parents.")
        self._capacity *= 4

    def _forget(self) -> None:
        unit = jax.device_put(np.float64(self._unit), self._device)
        self._kept = _nothing_kept(self._shape, self.block, self._capacity, self._depth, unit)


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _nothing_kept(shape: tuple[int, int], block: int, capacity: int, depth: int, unit: jax.Array) -> kernel.Kept:
    datasets, width = shape
    memo = Memo(tree.no_trees(capacity, datasets * width), empty_workspace(depth, width), unit)
    link_rows = jnp.zeros((_link_capacity(capacity), 3), jnp.uint32)
    return kernel.Kept(memo, link_rows, jnp.zeros((block, datasets * width), jnp.uint32))
