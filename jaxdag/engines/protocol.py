"""What the sampler may ask of an engine."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from jaxdag.model.families import Families

Streams = Sequence[tuple[np.random.Generator, int]]  # each island's random numbers for a sweep, and its chains


class Hosts(Protocol):
    """The processes of a run. Each calls every method of its engine alike, and gets the whole answer."""

    def share(self, count: int) -> slice:
        """This process's part of `count` items."""
        ...

    def exchange(self, arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        """Every process's arrays."""
        ...


class OneHost:
    """See `Hosts`."""

    def share(self, count: int) -> slice:
        return slice(0, count)

    def exchange(self, arrays: Sequence[np.ndarray]) -> list[list[np.ndarray]]:
        return [list(arrays)]


class Engine(Protocol):
    """Moves all the chains of a run. No result may depend on the number of workers, devices or hosts."""

    def begin(self, positions: Int[np.ndarray, "chains p"], saved: Mapping[str, np.ndarray]) -> None:
        """Start a round from these chains, or resume one with what `saved` gave."""
        ...

    def saved(self) -> dict[str, np.ndarray]:
        """Whatever besides the chains decides later draws, for a checkpoint."""
        ...

    def sweep(
        self, move: str, positions: Int[np.ndarray, "chains p"], streams: Streams, beta: float
    ) -> tuple[Int[np.ndarray, "chains p"], Float[np.ndarray, " chains"]]:
        """Make p moves in every chain, for the posterior to the power `beta`. Returns positions and log posteriors."""
        ...

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
        """Each variable's score in all datasets together. They add up to the log posterior."""
        ...

    def families(self, islands: Sequence[Int[np.ndarray, "draws p"]]) -> list[Families]:
        """Each island's distribution over graphs, from the positions of its draws."""
        ...
