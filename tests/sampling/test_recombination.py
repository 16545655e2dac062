"""Recombination leaves the posterior as it is, and crosses between modes that single moves cannot."""

import itertools

import jax
import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare
from tqdm import tqdm

import jaxdag
from jaxdag.engines.registry import ENGINES
from jaxdag.engines.workers import Workers
from jaxdag.model import Model
from jaxdag.sampling.convergence import diagnostics
from jaxdag.sampling.convergence.effort import Effort
from jaxdag.sampling.recombination import Lattice, Steps, recurrence
from jaxdag.sampling.rounds import Rounds
from jaxdag.sampling.run import Settings
from jaxdag.sampling.runtime.cluster import Cluster
from jaxdag.sampling.state import State
from jaxdag.scores.terms import build_terms
from tests.sampling.test_checkpoint import count_sweeps
from tests.studies import EXAMPLES, KNOWLEDGE, MILD, diffuse, quiet

P = 5
ALL = np.array(list(itertools.permutations(range(P))))  # positions
WORTH = 0.7 * np.random.default_rng(0).standard_normal((P, 2**P))  # of each variable, after each set
SETS = (ALL[:, None, :] < ALL[:, :, None]) @ 2 ** np.arange(P)
SCORES = WORTH[np.arange(P), SETS]


def lattice_of(*islands):
    return Lattice([Steps.of(ALL[rows], np.full(len(rows), at), SCORES[rows]) for at, rows in enumerate(islands)])


def within(rows):
    """The orderings all of whose steps are taken by some of these."""
    seen = np.zeros(WORTH.shape, bool)
    seen[np.arange(P), SETS[rows]] = True
    return seen[np.arange(P), SETS].all(axis=1)


def test_each_island_sums_the_orderings_that_its_own_steps_allow():
    islands = [np.random.default_rng(size).choice(len(ALL), size) for size in (1, 12, 40)]
    assert within(islands[1]).sum() > 12
    expected = [logsumexp(SCORES[within(rows)].sum(axis=1)) for rows in islands]
    np.testing.assert_allclose(lattice_of(*islands).log_evidence(3), expected)


@pytest.mark.parametrize(("scored", "invariant"), [(SCORES, True), (0.7 * SCORES, False)], ids=["right", "broken"])
def test_the_move_keeps_the_posterior(scored, invariant):
    random, posterior, chains = np.random.default_rng(1), softmax(SCORES.sum(axis=1)), 60_000
    seen, before = random.choice(len(ALL), 25), ALL[random.choice(len(ALL), chains, p=posterior)]
    lattice = Lattice([Steps.of(ALL[seen], np.zeros(25, int), scored[seen])])
    after = lattice.redraw(before, np.zeros(chains, int), random.random((chains, 2, P)))
    assert (after != before).any(axis=1).mean() > 0.3
    counts = np.unique(after, axis=0, return_counts=True)[1]
    assert (chisquare(counts, chains * posterior).pvalue > 0.001) == invariant


def test_recurrence_counts_only_an_islands_own_steps():
    forward, backward = np.arange(P), np.arange(P)[::-1]
    crossing = np.array([[forward, backward], [backward, forward]])
    assert recurrence(crossing, np.array([0, 0])) == 1
    assert recurrence(crossing, np.array([0, 1])) == 0


def test_an_island_that_has_seen_less_than_half_of_the_mass_is_behind():
    evidence, log_posterior = np.array([0, 0.01, -0.01, 0, -0.5, -0.9]), np.zeros((6, 10))
    state = State(0, True, 0, 0, 0, np.arange(6), None, None, evidence, None, log_posterior, steps=[None])
    assert diagnostics.islands_behind(state).tolist() == [False] * 5 + [True]


@quiet
def test_recombination_weighs_modes_between_which_single_moves_never_pass():
    study = jaxdag.read(EXAMPLES / "fmri9")
    model, settings = Model(study, jaxdag.Prior()), Settings(64, 0, 30)
    terms, exact = build_terms(model), jaxdag.exact(study).edge_probs

    def error(recombines):
        """Chains that start at the posterior's own temperature stick in whatever mode is nearest."""
        state = State.start(terms, settings, Effort(64, 0, 30))
        state.island[:], state.log_evidence = 0, np.zeros(1)
        with Workers(jax.devices(), 1) as workers:
            engine = ENGINES["memo"](terms, workers, Cluster(False))
            rounds = Rounds(terms, settings, engine, Cluster(False), None, tqdm(disable=True))
            rounds.finish(state)
            if recombines:
                rounds.learn_from_draws(state)
            state.plan_draws(60)
            rounds.finish(state)
            (families,) = engine.families([state.kept_positions[:, 35:].reshape(-1, 9)])
        return np.abs(families.edge_probs(9, 9) - exact).max()

    assert error(recombines=True) < 0.06 < 0.15 < error(recombines=False)


@quiet
def test_a_dense_study_that_needs_several_rounds_ends_near_exact(shared_data):
    files = shared_data / "danube" / "month_*.csv"
    stations = np.random.default_rng(0).choice(jaxdag.read(files).variables, 16, replace=False).tolist()
    study = jaxdag.read(files, transform="log", columns=stations)
    posterior = jaxdag.fit(study, chains=32)
    assert posterior.converged
    assert posterior.diagnostics.rounds > 1
    assert np.abs(posterior.edge_probs - jaxdag.exact(study).edge_probs).max() < 0.06


@quiet
@pytest.mark.parametrize("engine", ["memo", "table"])
def test_a_run_that_recombines_keeps_to_knowledge_and_resumes_to_the_same_draws(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(diagnostics, "MIN_ESS", 1500)
    options = {"prior": MILD, "knowledge": KNOWLEDGE, "chains": 32, "engine": engine}
    moves, recombine = [], Rounds._recombine
    monkeypatch.setattr(Rounds, "_recombine", lambda *arguments: moves.append(recombine(*arguments)))
    with monkeypatch.context() as patch:
        whole = count_sweeps(patch)
        expected = jaxdag.fit(diffuse(), **options)
    assert len(moves) > 25
    exact = jaxdag.exact(diffuse(), prior=MILD, knowledge=KNOWLEDGE).edge_probs
    np.testing.assert_allclose(expected.edge_probs, exact, atol=4.5 * 0.5 / np.sqrt(expected.diagnostics.ess))
    positions = np.argsort(expected.orders, axis=2)
    assert (positions[..., 4] < positions[..., 0]).all()

    count_sweeps(monkeypatch, len(whole) - len(moves) + 22)
    with pytest.raises(KeyboardInterrupt):
        jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", workers=1, **options)
    resumed = jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", workers=2, **options)
    np.testing.assert_array_equal(resumed.orders, expected.orders)
    assert resumed.diagnostics == expected.diagnostics
