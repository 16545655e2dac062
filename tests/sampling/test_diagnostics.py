import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import jaxdag
from jaxdag import JaxdagWarning
from jaxdag.sampling.convergence import diagnostics, effort
from jaxdag.sampling.convergence.mixing import rhat_and_ess, split
from jaxdag.sampling.run import Diagnostics, Settings
from jaxdag.sampling.runtime import memory
from jaxdag.sampling.state import State
from jaxdag.simulation import simulate
from tests.studies import EXAMPLES, MILD, diffuse, quiet


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("memory_", "shift", "whole"), [(0.0, 0, False), (0.8, 0, False), (0.98, 0, False), (0.5, 0.6, True)]
)
def test_rhat_and_ess_equal_arviz(memory_, shift, whole):
    arviz = pytest.importorskip("arviz")
    series = lfilter([1], [1, -memory_], np.random.default_rng(0).standard_normal((6, 1000)))
    series[0] += shift
    series = (series.round() + 9).astype(np.int16) if whole else series
    rhat, ess = rhat_and_ess(split(series[:, None]))
    assert rhat == pytest.approx(float(arviz.rhat(series)), rel=1e-9)
    assert ess == pytest.approx(float(arviz.ess(series)), rel=0.02)


def test_constant_series_pass_only_if_they_agree():
    assert rhat_and_ess(np.ones((4, 10))) == (1.0, 40.0)
    assert rhat_and_ess(np.repeat([[1.0], [1], [1], [2]], 10, axis=1))[0] == np.inf


@pytest.mark.parametrize(
    "options",
    [
        {"chains": 8, "warmup": 1, "sweeps": 2},
        {"chains": 512, "warmup": 0, "sweeps": 6},
        {"chains": 32, "warmup": 5, "sweeps": 30, "move": "adjacent", "anneal": False},
        {"chains": 1},
    ],
)
def test_a_run_that_is_too_short_says_so(options):
    with pytest.warns(JaxdagWarning, match="has not converged"):
        posterior = jaxdag.fit(simulate(16, 10, seed=0).datasets, **options)
    assert not posterior.converged
    assert posterior.diagnostics.problems[0] in posterior.notes[-1]


@quiet
def test_independent_chains_stuck_in_modes_are_caught_and_annealing_mends_them():
    study = jaxdag.read(EXAMPLES / "fmri9")
    exact = jaxdag.exact(study).edge_probs
    stuck, annealed = (jaxdag.fit(study, chains=256, warmup=30, sweeps=30, anneal=anneal) for anneal in (False, True))
    assert np.abs(stuck.edge_probs - exact).max() > 0.2
    assert not stuck.converged
    assert np.abs(annealed.edge_probs - exact).max() < 0.05
    assert annealed.converged


@pytest.mark.parametrize(
    ("gap", "evidence_gap", "behind"), [(1, 50, False), (10, 0, False), (10, 10, True), (100, -100, True)]
)
def test_which_islands_are_behind(gap, evidence_gap, behind):
    log_posterior = np.random.default_rng(0).standard_normal((2, 500)) - [[0], [gap]]
    state = State(0, True, 0, 0, 0, np.arange(2), None, None, np.array([0, -evidence_gap]), None, log_posterior)
    assert diagnostics.islands_behind(state).tolist() == [False, behind]


@quiet
def test_an_island_that_is_behind_has_no_say():
    study = jaxdag.read(EXAMPLES / "causal_chamber" / "uniform_*.csv")
    posterior = jaxdag.fit(study, chains=8, warmup=2, sweeps=4)
    assert 0 < posterior.counted.sum() < 8
    assert posterior.log_posterior[posterior.counted].mean() > posterior.log_posterior[~posterior.counted].mean() + 20
    graphs = [jaxdag.graphs(study, order) for order in posterior.orders[posterior.counted].reshape(-1, 20)]
    np.testing.assert_allclose(posterior.edge_probs, np.mean(graphs, axis=0), atol=1e-12)


def test_a_run_goes_on_until_it_converges_and_keeps_what_was_given():
    posterior = jaxdag.fit(diffuse(), prior=MILD, chains=4, warmup=3)
    assert posterior.converged
    assert (len(posterior.orders), posterior.diagnostics.warmup) == (4, 3)
    assert posterior.orders.shape[1] > effort.FIRST_DRAWS


def test_a_run_that_cannot_converge_stops_at_its_budget(monkeypatch):
    monkeypatch.setattr(diagnostics, "MIN_ESS", np.inf)
    monkeypatch.setattr(effort, "FIRST_WORK", 1)
    monkeypatch.setattr(effort, "BUDGET_WORK", 1)
    with pytest.warns(JaxdagWarning, match="stopped at its budget"):
        posterior = jaxdag.fit(diffuse(), prior=MILD)
    chains, draws, _ = posterior.orders.shape
    assert 64 * 45 < chains * (posterior.diagnostics.warmup + draws) <= effort.BUDGET_ROUNDS * 64 * 45


@pytest.mark.parametrize(("behind", "rounds", "goes_on"), [(7, 1, True), (7, 2, False), (5, 2, True)])
def test_a_run_whose_islands_never_meet_gives_up_before_its_budget(behind, rounds, goes_on):
    verdict = Diagnostics(False, [], 8, behind, 0.0, 0.0, 1.0, 0.0, [], [], 25, rounds)
    size = effort.Effort(64, 25, 20)
    assert bool(effort.next_effort(Settings(), size, verdict, 2 * size.sweeps, 4 * size.sweeps, True)) == goes_on


def test_a_run_that_cannot_fit_is_refused_at_once():
    with pytest.raises(MemoryError, match="lower `chains` or `sweeps`"):
        jaxdag.fit(diffuse(), chains=10**7, sweeps=10**7)


def test_default_workers_give_way_to_memory(monkeypatch):
    monkeypatch.setattr(memory, "default_workers", lambda devices: 64)
    monkeypatch.setattr(memory, "host_bytes", lambda: 2**30)
    size = effort.Effort(64, 20, 20)
    assert 1 < memory.choose_workers(20, 100, size, "memo", jax.devices(), None) < 16
    with pytest.raises(MemoryError, match="lower `workers`"):
        memory.choose_workers(20, 100, size, "memo", jax.devices(), 64)
