"""The stopping rule: how much to sample at first, what to try when that was not enough, and when to give up.

Effort is counted in sweeps, never in seconds, so a seed gives the same draws on every machine.
"""

from typing import NamedTuple

import numpy as np

from jaxdag.sampling.run import Diagnostics, Settings

MIN_ISLANDS, MAX_ISLANDS = 4, 8
ISLAND_SIZE = 8
FIRST_WARMUP, FIRST_DRAWS = 25, 20
# From this many variables on, chains are mended and not resampled. They then need time to settle, and as their
# positions mix more slowly, more draws.
MENDED_VARIABLES, MENDED_LENGTHS = 150, (32, 32)
# A Metropolis step does about this much less for mixing than an insertion.
METROPOLIS_SLOWDOWN = 10
# Work is chains × sweeps × p × (K + 4), which tracks the time taken. Small studies get up to this much at first,
# since larger populations weigh modes more accurately and cost them little.
FIRST_WORK = 1e7
# Up to this many chains × K × p, an accelerator's move takes little longer than launching its kernels does.
FREE_CELLS, FREE_CHAINS = 2**21, 1024
# A run gives up rather than pass this much work in all, or this many times its first round's, whichever is more.
BUDGET_WORK, BUDGET_ROUNDS = 1e8, 4
# It gives up at once if, as things are going, it would need this many times its budget.
BENEFIT_OF_DOUBT = 2
# Disagreement beyond this is a matter of modes, which more draws from the same chains would not mend.
STUCK_EDGE_ERROR, STUCK_RHAT = 0.12, 1.15
# One island of eight at odds with the rest gives an error of 1/8. Beyond that, even a few links earn a second round.
SPLIT_EDGE_ERROR = 0.13


class Effort(NamedTuple):
    """The size of one round."""

    chains: int
    warmup: int
    draws: int

    @property
    def islands(self) -> int:
        return min(self.chains, int(np.clip(self.chains // ISLAND_SIZE, MIN_ISLANDS, MAX_ISLANDS)))

    @property
    def sweeps(self) -> int:
        """In all chains together."""
        return self.chains * (self.warmup + self.draws)

    def work(self, datasets: int, variables: int) -> int:
        """A measure that tracks the time taken."""
        return self.sweeps * _sweep_work(datasets, variables)

    def extends(self, other: "Effort") -> bool:
        """Whether this is the same round with more draws."""
        return (self.chains, self.warmup) == (other.chains, other.warmup) and self.draws > other.draws


def mends(settings: Settings, variables: int) -> bool:
    """Whether the warm-up mends chains by grafting, where it would otherwise resample them."""
    return settings.anneal and settings.move == "insert" and variables >= MENDED_VARIABLES


def first_effort(settings: Settings, datasets: int, variables: int, accelerated: bool = False) -> Effort:
    """The user's choices, and defaults for the rest. An accelerator takes as many chains as cost it next to nothing."""
    slowdown = 1 if settings.move == "insert" else METROPOLIS_SLOWDOWN
    chains = MAX_ISLANDS * ISLAND_SIZE
    plain = chains * (FIRST_WARMUP + FIRST_DRAWS) * _sweep_work(datasets, variables)
    spare = 2 ** int(np.clip(np.log2(FIRST_WORK / plain), 0, 3))
    wider, longer = spare, slowdown
    if not settings.anneal:  # independent chains gain from length, not from number
        chains, wider, longer = chains // 2, 1, 2 * spare * slowdown
    elif accelerated:
        free = min(FREE_CHAINS, 2 ** int(np.log2(max(1, FREE_CELLS / (datasets * variables)))))
        wider = max(wider, free // chains)
    given = settings.chains, settings.warmup, settings.sweeps
    lengths = MENDED_LENGTHS if mends(settings, variables) else (FIRST_WARMUP * longer, FIRST_DRAWS * longer)
    defaults = chains * wider, *lengths
    return Effort(*(default if value is None else value for value, default in zip(given, defaults, strict=True)))


def budget(first: Effort, datasets: int, variables: int) -> int:
    """The most sweeps, in all chains and rounds together."""
    sweeps = BUDGET_WORK / _sweep_work(datasets, variables)
    return int(np.clip(sweeps, BUDGET_ROUNDS * first.sweeps, 64 * first.sweeps))


def has_one_round(settings: Settings) -> bool:
    """Whether the user has fixed the length of the run."""
    return None not in (settings.warmup, settings.sweeps)


def next_effort(
    settings: Settings,
    effort: Effort,
    verdict: Diagnostics,
    spent: int,
    allowed: int,
    remembers: bool,
    worst_error: float = 0.0,
) -> Effort | None:
    """The first remedy that the user's settings and the budget allow, or None to stop. Both are counted in sweeps.

    `remembers` says whether islands keep what earlier rounds found. `worst_error` counts the unsettled links too.
    """
    content = verdict.converged and (verdict.rounds > 1 or worst_error <= SPLIT_EDGE_ERROR)
    if content or effort.chains == 1 or has_one_round(settings):
        return None
    if verdict.rounds > 1 and _sweeps_to_agree(verdict, spent) > BENEFIT_OF_DOUBT * allowed:
        return None
    for remedy in _remedies(settings, effort, verdict, remembers, max(worst_error, verdict.max_edge_error)):
        given = zip((settings.chains, settings.warmup, settings.sweeps), remedy, strict=True)
        cost = remedy.sweeps - effort.sweeps if remedy.extends(effort) else remedy.sweeps
        if spent + cost <= allowed and all(value in (None, chosen) for value, chosen in given):
            return remedy
    return None


def _sweeps_to_agree(verdict: Diagnostics, spent: int) -> float:
    """How long half of the islands would take to reach the best mode, at the rate at which they have so far."""
    behind = verdict.islands_behind / verdict.islands
    return spent * np.log(0.5) / np.log(behind) if behind else 0.0


def _remedies(settings: Settings, effort: Effort, verdict: Diagnostics, remembers: bool, error: float) -> list[Effort]:
    """What to try for the way in which a round fell short, the best first."""
    chains, warmup, draws = effort
    can_widen = settings.chains is None and settings.anneal
    fresh_draws = settings.sweeps or min(draws, max(warmup, FIRST_DRAWS))
    longer = Effort(chains, warmup, 2 * draws)
    slower = Effort(2 * chains if can_widen else chains, 2 * warmup, draws)
    wider = [Effort(factor * chains, warmup, fresh_draws) for factor in (4, 2) if can_widen]

    in_different_modes = 2 * verdict.islands_behind > verdict.islands or error > STUCK_EDGE_ERROR
    if settings.anneal and not verdict.island_log_evidence:  # mended, so an island that stands apart has a fault
        in_different_modes |= verdict.rhat > STUCK_RHAT
    if remembers:  # then many small rounds serve better than a large one
        again = Effort(chains, settings.warmup or max(warmup + warmup // 4, draws), draws)
        if in_different_modes:
            return [again]
        return [again, longer] if draws > warmup and settings.warmup is None else [longer, again]
    if in_different_modes:
        return [slower] if settings.warmup is None else wider or [longer]
    one_draw_a_chain = verdict.ess < 2 * chains and (draws > warmup or settings.sweeps is not None)
    if one_draw_a_chain and can_widen:  # chains keep to their own modes, and need company
        return wider
    return [slower, longer] if draws > 2 * warmup else [longer, slower]


def _sweep_work(datasets: int, variables: int) -> int:
    return variables * (datasets + 4)
