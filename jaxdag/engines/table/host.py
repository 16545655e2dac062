"""The table engine as the sampler sees it: when the table grows, and what keeps the draws exact while it does."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines.protocol import Graph, Hosts, Path, Population, Stretch
from jaxdag.engines.table import growth
from jaxdag.engines.table.growth import GrowingStore
from jaxdag.engines.table.rules import Rules
from jaxdag.engines.workers import Workers
from jaxdag.model.families import Families
from jaxdag.scores.terms import Terms

# At the posterior itself, sweeps in which more moves than this met a miss are run again on the grown table. Cold chains
# go on without growth for as long as a variable is less likely than this to have met one.
MAX_MISSED_SHARE = 0.05
# Hotter chains need rules that will never be needed again. So the table grows only now and then, from a few scouts,
# and on reaching this β it forgets the rules that no chain is using.
COLD_BETA, HOT_SWEEPS, SCOUTS = 0.1, 4, 16


class TableEngine:
    """See `Engine`. The table depends on the chains' history, and the draws on the table, so checkpoints hold it."""

    @staticmethod
    def memory(datasets: int, variables: int) -> tuple[int, int]:
        """The bytes that the workers share, and the bytes for each."""
        return min(growth.MAX_WORDS, 256 * datasets * variables) * growth.WORD_BYTES, 0

    def __init__(
        self, terms: Terms, workers: Workers, hosts: Hosts, chains: Int[np.ndarray, "K 2"] | None = None
    ) -> None:
        self.selections, self._hosts = GrowingStore(terms, workers, chains), hosts
        self._offset, self._was_hot, self._missed_share = terms.offsets.sum(), False, 1.0
        self._complete: np.ndarray | None = None  # positions whose rules are all known

    def begin(self, saved: Mapping[str, np.ndarray]) -> None:
        arrays: dict[str, Any] = dict(saved)
        self._was_hot, self._missed_share = bool(arrays.pop("was_hot", False)), float(arrays.pop("missed_share", 1))
        self.selections.start(Rules(**arrays) if arrays else None)
        self._complete = None

    def saved(self) -> dict[str, np.ndarray]:
        own = {"was_hot": np.array(self._was_hot), "missed_share": np.array(self._missed_share)}
        return self.selections.rules.arrays() | own

    def advance(self, population: Population, stretch: Stretch) -> tuple[Population, Path]:
        store, start, betas = self.selections, population.positions, stretch.betas[:-1]
        hot, at_posterior = betas[0] < COLD_BETA, betas[0] == 1
        forgets = (self._was_hot and not hot) or 2 * store.words > growth.MAX_WORDS
        if forgets:
            store.forget(start)
        elif at_posterior and not np.array_equal(start, self._complete):  # type: ignore[arg-type]
            store.complete([start])
        elif store.is_bare:
            store.complete([_scouts(start)])
        alike = np.logical_and.accumulate(((betas < COLD_BETA) == hot) & ((betas == 1) == at_posterior)).sum()
        selects = stretch.scored or at_posterior or (stretch.resamples and not hot)
        while True:
            store.check_budget()
            sweeps = HOT_SWEEPS if hot else max(1, int(MAX_MISSED_SHARE / max(self._missed_share, 1e-9)))
            done = store.advance(self._hosts, population, stretch, 1 if forgets else min(sweeps, alike), selects)
            found, self._missed_share = store.explore(done.misses, done.path.positions[-1]), done.missed_share
            if done.missed_share <= MAX_MISSED_SHARE or not (at_posterior or forgets):
                break
            store.rules.add(found)
        (positions, log_posterior), end = done.path, done.population.positions
        sweep, stayed = np.nonzero(np.isnan(log_posterior))
        log_posterior = log_posterior + self._offset
        if len(stayed):
            log_posterior[sweep, stayed] = store.scores(start[stayed], pooled=True).sum(axis=1)
        store.complete([_scouts(end) if hot else end])  # before `found` is added, so that one layout serves both
        store.rules.add(found)
        self._was_hot, self._complete = hot, None if hot else end
        return done.population, Path(positions, log_posterior)

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
        return self.selections.scores(positions, pooled=True)

    def graphs(self, positions: Int[np.ndarray, "rows p"]) -> list[Graph]:
        return self.selections.graphs(positions)

    def families(self, islands: Sequence[Int[np.ndarray, "draws p"]]) -> list[Families]:
        store = self.selections
        return [store.shares(uses, len(draws)) for uses, draws in zip(store.complete(islands), islands, strict=True)]

    def counted(self, positions: Int[np.ndarray, "draws p"], counts: Bool[np.ndarray, "K draws"]) -> Families:
        """Each dataset's distribution over graphs, from the draws that count for it."""
        return self.selections.families(positions, (counts / counts.sum(axis=1, keepdims=True)).T[:, :, None])


def _scouts(positions: Int[np.ndarray, "chains p"]) -> Int[np.ndarray, "scouts p"]:
    return positions[:: -(-len(positions) // SCOUTS)]
