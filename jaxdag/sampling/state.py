"""A run between two sweeps: all that a checkpoint must hold."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.starts import random_positions
from jaxdag.sampling.convergence.effort import Effort, mends
from jaxdag.sampling.recombination import Steps
from jaxdag.sampling.run import Settings
from jaxdag.scores.terms import Terms

SETTLING_SHARE = 0.25


@dataclass
class State:
    """One round of a run. Its random numbers are keyed by (seed, round, island, sweep), so it holds no generator."""

    round: int
    annealed: bool
    warmup: int
    sweeps_done: int  # by each chain, in this round
    spent: int  # sweeps by all chains, in all rounds
    island: Int[np.ndarray, " chains"]  # ascending
    positions: Int[np.ndarray, "chains p"]
    log_weights: Float[np.ndarray, " chains"]
    log_evidence: Float[np.ndarray, " islands"]
    # Room for all the draws that are planned so far.
    kept_positions: Int[np.ndarray, "chains draws p"]
    log_posterior: Float[np.ndarray, "chains draws"]
    # The engine that made it so far, and what that engine needs to go on alike.
    engine: str = "memo"
    engine_arrays: dict[str, np.ndarray] = field(default_factory=dict)
    # What the islands have seen, in this round and earlier ones. Empty unless the run recombines.
    steps: list[Steps] = field(default_factory=list)
    # Whether the chains cool each by itself and are then mended by grafting, as against resampled.
    mends: bool = False
    # If so, an ordering of each island from the round before, so that what it had mended stays mended.
    elders: Int[np.ndarray, "islands p"] = field(default_factory=lambda: np.zeros((0, 0), np.int32))

    @classmethod
    def start(cls, terms: Terms, settings: Settings, effort: Effort, round: int = 0, spent: int = 0) -> Self:
        """Chains at random orderings."""
        chains, warmup, draws = effort
        island = np.arange(chains) * effort.islands // chains
        positions = [
            random_positions(generator(settings.seed, round, number, 0), size, terms.sides)
            for number, size in enumerate(np.bincount(island))
        ]
        weights = np.zeros(chains), np.zeros(effort.islands)
        kept = np.zeros((chains, draws, int(terms.variables)), np.int16), np.zeros((chains, draws))
        state = cls(round, settings.anneal, warmup, 0, spent, island, np.concatenate(positions), *weights, *kept)
        return replace(state, mends=mends(settings, int(terms.variables)))

    def carried_over(self, terms: Terms) -> Self:
        """These chains as the start for another score. They have at least half of a warm-up in which to settle."""
        positions, (later, earlier) = self.positions, np.nonzero(terms.sides < 0)
        if (positions[:, earlier] > positions[:, later]).any():
            positions = random_positions(generator(0, 0, 0, 0), len(positions), terms.sides)
        return replace(
            self,
            round=0,
            sweeps_done=min(self.sweeps_done, self.warmup // 2),
            spent=0,
            positions=positions,
            log_weights=np.zeros_like(self.log_weights),
            log_evidence=np.zeros_like(self.log_evidence),
            engine_arrays={},
            steps=[],
            elders=self.elders[:0],
        )

    @property
    def effort(self) -> Effort:
        return Effort(len(self.island), self.warmup, self.draws)

    @property
    def cooling(self) -> int:
        """The sweeps of the warm-up in which the chains cool. After mending, they need the rest to settle."""
        return round(self.warmup * (1 - SETTLING_SHARE)) if self.mends else self.warmup

    @property
    def islands(self) -> int:
        return len(self.log_evidence)

    @property
    def draws(self) -> int:
        return self.log_posterior.shape[1]

    def members(self) -> list[slice]:
        """Each island's chains."""
        ends = np.cumsum(np.bincount(self.island)).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def plan_draws(self, draws: int) -> None:
        """Make room for this many draws a chain in all."""
        more = (0, draws - self.draws)
        self.kept_positions = np.pad(self.kept_positions, ((0, 0), more, (0, 0)))
        self.log_posterior = np.pad(self.log_posterior, ((0, 0), more))


def generator(seed: int, round: int, island: int, sweep: int) -> np.random.Generator:
    """An island's random numbers for one sweep. They are the same wherever, and after whatever stop, it runs."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(round, island, sweep)))
