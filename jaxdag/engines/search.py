"""Short runs of independent chains, for the steps that need good orderings and no verdict on them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.grafting import mend
from jaxdag.engines.memo.engine import MemoEngine
from jaxdag.engines.protocol import Engine, OneHost, Path, Population, Stretch, through
from jaxdag.engines.registry import ENGINES, choose
from jaxdag.engines.table.averaging import AveragingEngine
from jaxdag.engines.table.host import TableEngine
from jaxdag.engines.workers import Workers, default_workers, devices_for
from jaxdag.model.families import Families
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import Terms

PATIENCE = 32


class Search:
    """Orderings under one score: selection under `terms`, or the average over `listed` families.

    It is a context manager. No result depends on the number of workers.
    """

    def __init__(
        self, terms: Terms, *, listed: Listed | None = None, engine: str = "auto", workers: int | None = None
    ) -> None:
        self._terms, self._listed, self._name = terms, listed, choose(engine)
        devices = devices_for(self._name)
        self._workers = Workers(devices, workers or default_workers(devices))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._workers.__exit__(*error)

    @cached_property
    def _selecting(self) -> TableEngine | MemoEngine:
        return ENGINES[self._name](self._terms, self._workers, OneHost())

    @cached_property
    def _engine(self) -> Engine:
        if self._listed is None:
            return self._selecting
        return AveragingEngine(self._listed, self._terms, self._workers, OneHost())

    def anneal(
        self,
        positions: Int[np.ndarray, "chains p"],
        betas: Sequence[float] | Float[np.ndarray, " sweeps"],
        seed: int | np.random.Generator,
        *,
        scored: bool = True,
    ) -> Path:
        """One sweep of insertions at each inverse temperature. Returns positions and log posteriors after each.

        Unless `scored`, the log posteriors of hot chains may be rough, which spares a table most of its selections.
        """
        stretch = Stretch("insert", np.r_[betas, 1.0], [np.random.default_rng(seed)], scored=scored)
        return through(self._engine, Population.of(positions), stretch)[1]

    def mend(self, positions: Int[np.ndarray, "chains p"], seed: int) -> Int[np.ndarray, "chains p"]:
        """These cold chains, each with the parts that the others have better. See `grafting`."""
        return mend(self._engine.graphs, [positions], [np.random.default_rng(seed)], self._terms.sides, PATIENCE)

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
        """Each variable's score in all datasets together. They add up to the log posterior."""
        return self._engine.scores(positions)

    def parents(self, positions: Int[np.ndarray, "rows p"]) -> Int[np.ndarray, "rows K p depth"]:
        """The parents that selection under the terms finds, with NO_PARENT in unused places."""
        return self._selecting.selections.parents(positions)

    def families(self, positions: Int[np.ndarray, "rows p"], weights: Float[np.ndarray, "rows #p"]) -> Families:
        """The total weight of each family that selection under the terms finds, given one for every row and child."""
        return self._selecting.selections.families(positions, weights)
