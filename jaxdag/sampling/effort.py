"""The stopping rule: how much to sample at first, what to try when that was not enough, and when to give up.

Effort is counted in sweeps, never in seconds, so a seed gives the same draws on every machine.
"""

from typing import NamedTuple

import numpy as np

from jaxdag.sampling.run import Diagnostics, Settings

MIN_ISLANDS, MAX_ISLANDS = 4, 8
ISLAND_SIZE = 16
FIRST_WARMUP, FIRST_DRAWS = 30, 20
# A Metropolis step does about this much less for mixing than an insertion.
METROPOLIS_SLOWDOWN = 10
# Work is chains × sweeps × p × (K + 4): about the number of nodes looked up. Small studies get at least this much,
# since larger populations weigh modes more accurately and cost them a fraction of a second.
LEAST_WORK = 5e6
# A run gives up rather than pass this much work in all, or this many times its first round's, whichever is more.
BUDGET_WORK, BUDGET_ROUNDS = 4e8, 4
# Disagreement beyond this is a matter of modes, which more draws from the same chains would not mend.
STUCK_EDGE_ERROR = 0.12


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


def first_effort(settings: Settings, datasets: int, variables: int) -> Effort:
    """The user's choices, and defaults for the rest."""
    slowdown = 1 if settings.move == "insert" else METROPOLIS_SLOWDOWN
    chains = MAX_ISLANDS * ISLAND_SIZE
    plain = chains * (FIRST_WARMUP + FIRST_DRAWS) * _sweep_work(datasets, variables)
    spare = 2 ** int(np.clip(np.log2(LEAST_WORK / plain), 0, 3))
    wider, longer = min(spare, 4), max(1, spare // 4) * slowdown
    if not settings.anneal:  # independent chains gain from length, not from number
        chains, wider, longer = chains // 4, 1, 4 * spare * slowdown
    given = settings.chains, settings.warmup, settings.sweeps
    defaults = chains * wider, FIRST_WARMUP * longer, FIRST_DRAWS * longer
    return Effort(*(default if value is None else value for value, default in zip(given, defaults, strict=True)))


def budget(settings: Settings, datasets: int, variables: int) -> int:
    """The most sweeps, in all chains and rounds together."""
    first = first_effort(settings, datasets, variables).sweeps
    return int(np.clip(BUDGET_WORK / _sweep_work(datasets, variables), BUDGET_ROUNDS * first, 64 * first))


def next_effort(settings: Settings, effort: Effort, verdict: Diagnostics, sweeps_left: int) -> Effort | None:
    """More draws from the same chains, a fresh round with a longer warm-up, or None to stop."""
    if verdict.converged or effort.chains == 1:
        return None
    longer = effort._replace(draws=2 * effort.draws)
    can_extend = settings.sweeps is None and longer.sweeps - effort.sweeps <= sweeps_left
    stuck = 2 * verdict.islands_behind > verdict.islands or verdict.max_edge_error > STUCK_EDGE_ERROR
    if can_extend and (settings.warmup is not None or (not stuck and longer.draws <= 3 * effort.warmup)):
        return longer
    wider = 2 if settings.chains is None and settings.anneal else 1
    fresh = Effort(wider * effort.chains, 2 * effort.warmup, settings.sweeps or effort.draws)
    if settings.warmup is None and fresh.sweeps <= sweeps_left:
        return fresh
    return longer if can_extend and not stuck else None


def _sweep_work(datasets: int, variables: int) -> int:
    return variables * (datasets + 4)
