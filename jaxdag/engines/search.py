"""Short runs of independent chains, for the steps that need good orderings and no verdict on them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.pool import Pool
from jaxdag.engines.protocol import Engine, OneHost
from jaxdag.engines.registry import ENGINES, choose
from jaxdag.engines.table.averaging import AveragingEngine
from jaxdag.engines.workers import Workers, default_workers, devices_for
from jaxdag.model.families import Families
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import Terms


class Search:
    """Orderings under one score: selection under `terms`, or the average over `listed` families.

    It is a context manager. No result depends on the number of workers.
    """

    def __init__(
        self, terms: Terms, *, listed: Listed | None = None, engine: str = "auto", workers: int | None = None
    ) -> None:
        self._terms, self._listed, self._name = terms, listed, choose(engine, "insert")
        devices = devices_for(self._name)
        self._workers = Workers(devices, workers or default_workers(devices))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._workers.__exit__(*error)

    @cached_property
    def _engine(self) -> Engine:
        if self._listed is not None:
            return AveragingEngine(self._listed, self._terms, self._workers, OneHost())
        return ENGINES[self._name].start(self._terms, self._workers, OneHost())

    @cached_property
    def _pool(self) -> Pool:
        return self._engine._pool if self._name == "memo" and self._listed is None else Pool(self._terms)

    def anneal(
        self, positions: Int[np.ndarray, "chains p"], betas: Sequence[float] | Float[np.ndarray, " sweeps"], seed: int
    ) -> tuple[Int[np.ndarray, "sweeps chains p"], Float[np.ndarray, "sweeps chains"]]:
        """One sweep of insertions at each inverse temperature. Returns positions and log posteriors after each."""
        positions, sweeps = positions.astype(np.int32), []
        self._engine.begin(positions, {})
        for number, beta in enumerate(betas):
            streams = [(np.random.default_rng([seed, number]), len(positions))]
            positions, scores = self._engine.sweep("insert", positions, streams, float(beta))
            sweeps.append((positions, scores))
        visited, scores = map(np.array, zip(*sweeps, strict=True))
        return visited, scores

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
        """Each variable's score in all datasets together. They add up to the log posterior."""
        if self._listed is None:
            return self._pool.scores(positions, pooled=True)
        return self._engine.scores(positions)

    def parents(self, positions: Int[np.ndarray, "rows p"]) -> Int[np.ndarray, "rows K p depth"]:
        """The parents that selection under the terms finds, with NO_PARENT in unused places."""
        return self._pool.parents(positions)

    def families(self, positions: Int[np.ndarray, "rows p"], weights: Float[np.ndarray, "rows #p"]) -> Families:
        """The total weight of each family that selection under the terms finds, given one for every row and child."""
        return self._pool.families(positions, weights)
