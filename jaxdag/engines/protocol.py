"""What the sampler may ask of an engine."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from jaxtyping import Float, Int

from jaxdag.model.families import NO_PARENT, Families


class Population(NamedTuple):
    """The chains between two sweeps."""

    positions: Int[Any, "chains p"]
    island: Int[Any, " chains"]  # ascending
    log_weights: Float[Any, " chains"]
    log_evidence: Float[Any, " islands"]

    @classmethod
    def of(cls, positions: Int[np.ndarray, "chains p"]) -> Self:
        """One island."""
        return cls(positions.astype(np.int32), np.zeros(len(positions), int), np.zeros(len(positions)), np.zeros(1))


class Stretch(NamedTuple):
    """Sweeps between which the sampler has nothing to do. A sweep is p moves of every chain."""

    move: str
    betas: Float[np.ndarray, " sweeps+1"]  # each sweep's target is the posterior to this power; the last comes after
    randoms: Sequence[np.random.Generator]  # one for each island
    resamples: bool = False  # whether each sweep ends in `cooling.cool`. All are then below β = 1.
    scored: bool = True  # whether the log posteriors must be exact


class Path(NamedTuple):
    """Where the chains were after each sweep, before any resampling."""

    positions: Int[np.ndarray, "sweeps chains p"]
    log_posterior: Float[np.ndarray, "sweeps chains"]


class Graph(NamedTuple):
    """An ordering, the edges of all datasets under it, and what each slot's parents are worth, up to a constant."""

    positions: Int[np.ndarray, " p"]
    source: Int[np.ndarray, " edge"]
    slot: Int[np.ndarray, " edge"]  # dataset × p + target
    scores: Float[np.ndarray, " slots"]

    @classmethod
    def of(cls, positions: np.ndarray, parents: Int[np.ndarray, "*slots depth"], scores: np.ndarray) -> Self:
        """From parents that are padded with NO_PARENT."""
        places = np.flatnonzero(parents != NO_PARENT)
        return cls(positions, parents.take(places).astype(np.intp), places // parents.shape[-1], scores.ravel())


class Hosts(Protocol):
    """The processes of a run. Each calls every method of its engine alike, and gets the whole answer."""

    size: int

    def share(self, count: int) -> slice:
        """This process's part of `count` items."""
        ...

    def exchange(self, arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        """Every process's arrays."""
        ...


class OneHost:
    """See `Hosts`."""

    size = 1

    def share(self, count: int) -> slice:
        return slice(0, count)

    def exchange(self, arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        return [list(arrays)]


class Engine(Protocol):
    """Moves all the chains of a run. No result may depend on the number of workers, devices or hosts."""

    def begin(self, saved: Mapping[str, np.ndarray]) -> None:
        """Start a round, or resume one with what `saved` gave."""
        ...

    def saved(self) -> dict[str, np.ndarray]:
        """Whatever besides the chains decides later draws, for a checkpoint."""
        ...

    def advance(self, population: Population, stretch: Stretch) -> tuple[Population, Path]:
        """Make the first sweep of the stretch, and as many more as suit the engine."""
        ...

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
        """Each variable's score in all datasets together. They add up to the log posterior."""
        ...

    def graphs(self, positions: Int[np.ndarray, "rows p"]) -> list[Graph]:
        """Each ordering's graphs. Where a score averages over parent sets, they have the best of those."""
        ...

    def families(self, islands: Sequence[Int[np.ndarray, "draws p"]]) -> list[Families]:
        """Each island's distribution over graphs, from the positions of its draws."""
        ...


def through(engine: Engine, population: Population, stretch: Stretch) -> tuple[Population, Path]:
    """Make all the sweeps of a stretch."""
    paths = []
    while len(stretch.betas) > 1:
        population, path = engine.advance(population, stretch)
        stretch = stretch._replace(betas=stretch.betas[len(path.positions) :])
        paths.append(path)
    positions, log_posterior = map(np.concatenate, zip(*paths, strict=True))
    return population, Path(positions.astype(np.int32), log_posterior)
