"""The verdict on a large run, from made-up draws: a few faults are named, and more than a few fail the run."""

import numpy as np
import pytest

from jaxdag.model.families import NO_PARENT, Families
from jaxdag.sampling.convergence import effort
from jaxdag.sampling.convergence.diagnostics import islands_behind, judge
from jaxdag.sampling.run import Settings
from jaxdag.sampling.state import State

VARIABLES, ISLANDS = 401, 8
NAMES = [f"x{variable}" for variable in range(VARIABLES)]


def judged(lost=(), stuck=(), *, losers=1, mends=True, drift=0.0):
    """A path through all variables, mixing perfectly. But some islands have `lost` edges, and `stuck` variables."""
    random, island = np.random.default_rng(0), np.repeat(np.arange(ISLANDS), 8)
    positions = random.integers(VARIABLES, size=(len(island), 12, VARIABLES), dtype=np.int16)
    positions[:, :, list(stuck)] = island[:, None, None]
    log_posterior = -3.0 * (random.random(positions.shape[:2]) < 0.1) + drift * np.arange(12)
    log_posterior[island < losers] -= 2 * bool(lost)
    state = State(0, True, 32, 44, 0, island, None, None, np.zeros(ISLANDS), positions, log_posterior, mends=mends)
    child, families = np.arange(VARIABLES), []
    for number in range(ISLANDS):
        parents = np.where(np.isin(child, lost) & (number < losers), NO_PARENT, child - 1)[:, None]
        probability = np.where(child == 300, 0.4 + 0.2 * (number % 2), 1.0)
        families.append(Families(np.zeros_like(child), child, parents, probability, child < 0))
    return judge(state, families, islands_behind(state), 10, NAMES)


def test_a_clean_run_names_nothing():
    verdict, _ = judged()
    assert (verdict.converged, verdict.unsettled_links) == (True, [])


def test_a_few_links_are_named_and_the_rest_stand():
    verdict, worst = judged(lost=[7], stuck=[5, 6, 7, 8, 300])
    assert verdict.converged
    assert verdict.unsettled_links == [["x6", "x7"], ["x299", "x300"]]
    assert (verdict.max_edge_error, worst) == pytest.approx((0, 1 / ISLANDS))


@pytest.mark.parametrize(
    "faults",
    [
        {"lost": [7, 9, 11]},
        {"stuck": [1, 2, 3]},
        {"lost": [7], "stuck": range(7)},
        {"lost": [7], "mends": False},
        {"lost": [7], "drift": 0.5},
    ],
)
def test_many_faults_a_small_study_or_a_drift_still_fail_the_run(faults):
    verdict, _ = judged(**faults)
    assert not verdict.converged


@pytest.mark.parametrize(("losers", "again"), [(1, False), (3, True)])
def test_a_link_that_splits_the_islands_earns_another_round(losers, again):
    (verdict, worst), size = judged(lost=[7], losers=losers), effort.Effort(64, 32, 32)
    remedy = effort.next_effort(Settings(), size, verdict, size.sweeps, 4 * size.sweeps, True, worst)
    assert verdict.converged
    assert (remedy is not None and not remedy.extends(size)) == again
