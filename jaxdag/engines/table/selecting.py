"""Selections for the table: dense batches of the masked loop, shallow at first, and deeper for those that need it."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from jax import Array
from jaxtyping import Bool, Int

from jaxdag.engines.table.masked import Selection, select
from jaxdag.engines.table.rules import Certificates, pairs_of, where
from jaxdag.engines.workers import Workers
from jaxdag.scores.compiling import jit
from jaxdag.scores.terms import Terms

# Lanes × variables × depth in one batch: what a CPU keeps in its cache, and what keeps an accelerator busy.
CPU_BATCH, ACCELERATOR_BATCH = 2**17, 2**21
# A lane costs about the square of its depth, but each depth is compiled.
FIRST_DEPTH, DEEPENING = 6, 3
Predecessors = Callable[[Int[np.ndarray, " lanes"]], Bool[np.ndarray, "lanes p"]]


@partial(jit, static_argnums=0)
def select_batch(depth: int, terms: Terms, slots: Int[Array, " lanes"], precedes: Bool[Array, "lanes p"]) -> Selection:
    """Forward-backward selection in every lane."""
    return jax.vmap(partial(select, terms, depth))(*divmod(slots, precedes.shape[1]), precedes)


def batch_lanes(variables: int, depth: int, platform: str) -> int:
    """The selections in one batch."""
    cells = CPU_BATCH if platform == "cpu" else ACCELERATOR_BATCH
    return int(np.clip(cells // (variables * depth), 4, cells // 256))


class Selector:
    """Runs selections on the workers' devices, given each one's copy of the terms."""

    def __init__(self, terms: list[Terms], workers: Workers) -> None:
        self._workers, self._terms, self._variables = workers, terms, terms[0].offsets.shape[1]

    def __call__(self, slots: Int[np.ndarray, " row"], predecessors: Predecessors) -> Certificates:
        """Select for each slot, among what `predecessors(rows)` says precedes its child."""
        left, depth = np.arange(len(slots)), FIRST_DEPTH
        none = left[:0]
        parts = [(none, Certificates(none, np.zeros(0), np.zeros(0, bool), *[(none, none)] * 3))]
        while len(left):
            lanes = batch_lanes(self._variables, depth, self._workers.devices[0].platform)
            batch = partial(self._batch, depth, lanes, slots, predecessors, left)
            done = self._workers.blockwise(len(left), lanes, batch)
            left = left[np.isin(left, np.concatenate([rows for rows, _ in done]), invert=True, kind="table")]
            parts, depth = parts + done, DEEPENING * depth
        rows = np.concatenate([rows for rows, _ in parts])
        _, scores, saturated, *pairs = zip(*(found for _, found in parts), strict=True)
        back = np.argsort(rows, kind="stable")  # quick on runs that are sorted already
        joined = (tuple(map(np.concatenate, zip(*kind, strict=True))) for kind in pairs)
        return Certificates(slots, np.concatenate(scores)[back], np.concatenate(saturated)[back], *joined)  # type: ignore[arg-type]

    def _batch(
        self,
        depth: int,
        lanes: int,
        slots: np.ndarray,
        predecessors: Predecessors,
        left: np.ndarray,
        worker: int,
        block: slice,
    ) -> tuple[np.ndarray, Certificates]:
        """The rows of a block that were shallow enough, and what they found."""
        rows = left[block]
        # Idle lanes have no predecessors, so they end at once.
        padded, precedes = np.zeros(lanes, np.int64), np.zeros((lanes, self._variables), bool)
        padded[: len(rows)], precedes[: len(rows)] = slots[rows], predecessors(rows)
        found = select_batch(depth, self._terms[worker], padded, precedes)
        done = np.flatnonzero(~np.asarray(found.too_deep)[: len(rows)])
        score, parents, added, tested, saturated, _ = (np.asarray(column).take(done, axis=0) for column in found)
        rows, pairs = rows[done], (where(tested), pairs_of(added), pairs_of(parents))
        return rows, Certificates(slots[rows], score, saturated, *((rows[lane], names) for lane, names in pairs))
