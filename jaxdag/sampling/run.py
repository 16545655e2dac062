"""What the sampler is asked for, and what it returns."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines.moves import SAMPLERS
from jaxdag.errors import one_of, whole_number
from jaxdag.model.families import Families


@dataclass(frozen=True)
class Settings:
    """The options of `fit` that decide the draws. None leaves the choice to the stopping rule."""

    chains: int | None = None
    warmup: int | None = None
    sweeps: int | None = None
    move: str = "insert"
    anneal: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("warmup", 0), ("sweeps", 1), ("seed", 0)):
            if getattr(self, name) is not None or name == "seed":
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        one_of("move", self.move, SAMPLERS)
        if not isinstance(self.anneal, bool | np.bool_):
            raise ValueError(f"anneal must be True or False, not {self.anneal!r}.")
        object.__setattr__(self, "anneal", bool(self.anneal))


@dataclass(frozen=True)
class Diagnostics:
    """The verdict on a run, and what it rests on. A figure that could not be estimated is infinite (`ess`: zero).

    Attributes:
        converged: Whether every check passed.
        problems: One plain sentence for each check that failed.
        islands: Independent populations of chains.
        islands_behind: Those that missed the best mode, and are left out of every probability.
        max_edge_error: The largest Monte Carlo standard error of an edge probability, judged between islands.
        disagreement: The Δ to expect between this run and another with a different seed.
        rhat: The largest rank-normalised split R̂, over the log posterior and the variables' positions.
        ess: The smallest bulk effective sample size, over the same series.
        island_log_posterior: Each island's mean log posterior.
        island_log_evidence: Each island's estimate of the evidence, up to a shared constant. Empty unless it
            resampled its chains.
        warmup: Sweeps discarded before the first draw.
        rounds: How many times the run started afresh, with more effort each time.
        unsettled_links: In a large study, the few pairs of variables, by name, on which the islands still disagree.
            Their probabilities are rough. `max_edge_error`, `rhat` and `ess` are those of the rest.

    Examples:
        >>> posterior.diagnostics.converged, len(posterior.diagnostics.problems)
        (True, 0)
    """

    converged: bool
    problems: list[str]
    islands: int
    islands_behind: int
    max_edge_error: float
    disagreement: float
    rhat: float
    ess: float
    island_log_posterior: list[float]
    island_log_evidence: list[float]
    warmup: int
    rounds: int
    unsettled_links: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Run:
    """The draws of a finished run."""

    orders: Int[np.ndarray, "chains draws p"]
    log_posterior: Float[np.ndarray, "chains draws"]
    island: Int[np.ndarray, " chains"]
    counted: Bool[np.ndarray, " chains"]  # False for the chains of an island that is behind
    families: Families  # over the draws of the counted chains
    diagnostics: Diagnostics
    settings: Settings
    environment: dict[str, str] = field(default_factory=dict)  # engine, device, seconds
    notes: list[str] = field(default_factory=list)  # the warnings that the run gave
