"""Grafting mends local faults, keeps islands apart, and leaves the draws those of the exact posterior."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdag
from jaxdag.engines import grafting
from jaxdag.engines.grafting import TIE, graft, mend, turn_edges
from jaxdag.engines.protocol import Graph
from jaxdag.engines.search import Search
from jaxdag.model import Model
from jaxdag.model.families import NO_PARENT
from jaxdag.sampling import rounds
from jaxdag.sampling.convergence import effort
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import build_terms
from tests.sampling.test_checkpoint import count_sweeps
from tests.studies import EXAMPLES, KNOWLEDGE, MILD, diffuse, quiet

pytestmark = quiet
NO_ORDER = np.zeros((2, 0), int)


@pytest.fixture
def mending(monkeypatch):
    """Studies that can be enumerated are treated as large ones are."""
    monkeypatch.setattr(effort, "MENDED_VARIABLES", 1)


def random_graph(random, variables=8, datasets=2):
    positions = random.permutation(variables)
    edges = (random.random((datasets, variables, variables)) < 0.3) & (positions < positions[:, None])
    slot, source = np.nonzero(edges.reshape(-1, variables))
    return Graph(positions, source, slot, random.normal(size=datasets * variables))


def family(graph, slot):
    return frozenset(graph.source[graph.slot == slot].tolist()), graph.scores[slot]


@given(st.integers(0, 10_000))
def test_a_graft_never_loses_and_fits_its_ordering(seed):
    own, donor = (random_graph(np.random.default_rng([seed, side])) for side in range(2))
    grafted = graft(own, donor, TIE, NO_ORDER)
    assert sorted(grafted.positions) == list(range(8))
    assert (grafted.positions[grafted.source] < grafted.positions[grafted.slot % 8]).all()
    assert all(family(grafted, slot) in (family(own, slot), family(donor, slot)) for slot in range(16))
    assert grafted.scores.sum() >= max(own.scores.sum(), donor.scores.sum() - 16 * TIE) - 1e-9


@given(st.integers(0, 10_000))
def test_turning_edges_keeps_to_tiers(seed):
    random = np.random.default_rng(seed)
    graph = random_graph(random)
    tier = graph.positions // 3
    positions = turn_edges(graph, random, grafting._order_edges(np.sign(tier - tier[:, None])))
    assert (np.diff(tier[np.argsort(positions)]) >= 0).all()


def colliders(count):
    """Variable 3i + 2 is the effect of the two before it. Each chain has just one of them the right way round."""
    rows = np.random.default_rng(0).standard_normal((2000, count, 3))
    rows[:, :, 2] += rows[:, :, 0] + rows[:, :, 1]
    study, variables = jaxdag.read([rows.reshape(2000, -1)]), np.arange(3 * count)
    backwards = variables + np.tile([1, 1, -2], count)
    return study, np.where(variables // 3 == np.arange(count)[:, None], variables, backwards)


@pytest.mark.parametrize("averaged", [False, True])
def test_chains_that_each_have_one_part_right_end_with_all(averaged):
    study, positions = colliders(4)
    effects, none = np.arange(2, 12, 3), np.full((12, 2), NO_PARENT)
    parents, scores = np.r_[none, effects[:, None] - [2, 1]], np.r_[np.zeros(12), np.full(4, 50.0)]
    listed = Listed(np.zeros(16, int), np.r_[:12, effects], parents, scores) if averaged else None
    with Search(build_terms(Model(study, jaxdag.Prior())), listed=listed, workers=1) as search:
        best = search.scores(np.arange(12)[None]).sum()
        assert (search.scores(positions).sum(axis=1) < best - 20).all()
        np.testing.assert_allclose(search.scores(search.mend(positions, 0)).sum(axis=1), best)


def test_a_fault_that_no_donor_mends_is_found_by_search():
    study, positions = colliders(4)
    with Search(build_terms(Model(study, jaxdag.Prior())), workers=1) as search:
        best, mended = search.scores(np.vstack([np.arange(12), search.mend(positions[:1], 0)])).sum(axis=1)
    assert mended == pytest.approx(best, abs=1e-6)


def test_an_island_takes_from_its_own_elder_and_from_no_other_island():
    study, positions = colliders(4)
    terms = build_terms(Model(study, jaxdag.Prior()))
    with Search(terms, workers=1) as search:
        randoms = [np.random.default_rng(island) for island in range(2)]
        mended = mend(
            search._engine.graphs, [positions[:2], positions[2:3]], randoms, terms.sides, 0, positions[[0, 3]]
        )
    is_right = mended[:, 2::3] > np.maximum(mended[:, ::3], mended[:, 1::3])
    assert is_right.astype(int).tolist() == [[1, 1, 0, 0], [1, 1, 0, 0], [0, 0, 1, 1]]


@pytest.mark.usefixtures("mending")
@pytest.mark.parametrize("knowledge", [None, KNOWLEDGE])
def test_the_draws_after_mending_match_exact(knowledge, monkeypatch):
    calls, options = [], {"prior": MILD, "knowledge": knowledge}
    monkeypatch.setattr(rounds, "mend", lambda *arguments: calls.append(1) or mend(*arguments))
    posterior, exact = jaxdag.fit(diffuse(), chains=128, **options), jaxdag.exact(diffuse(), **options)
    tolerance = 4.5 * 0.5 / np.sqrt(posterior.diagnostics.ess)
    assert calls
    assert tolerance < 0.07
    np.testing.assert_allclose(posterior.edge_probs, exact.edge_probs, atol=tolerance)
    np.testing.assert_allclose(posterior.precedence, exact.precedence, atol=tolerance)


@pytest.mark.usefixtures("mending")
def test_mending_leaves_separate_modes_their_weights():
    """Independent chains that start cold are 0.4 off here. The tolerance is two errors of a share of 256 chains."""
    study = jaxdag.read(EXAMPLES / "fmri9")
    posterior = jaxdag.fit(study, chains=256, warmup=32, sweeps=4)
    assert np.abs(posterior.edge_probs - jaxdag.exact(study).edge_probs).max() < 0.0625


@pytest.mark.usefixtures("mending")
@pytest.mark.parametrize("stop_after", [24, 70])
def test_a_mended_run_resumes_to_the_same_draws(stop_after, tmp_path, monkeypatch):
    for limit in ("SPLIT_EDGE_ERROR", "STUCK_EDGE_ERROR"):  # so that there is a second round
        monkeypatch.setattr(effort, limit, 0)
    monkeypatch.setattr(rounds, "PATIENCE", 0.1)
    options = {"prior": MILD, "chains": 64}
    expected = jaxdag.fit(diffuse(), **options)
    assert expected.diagnostics.rounds > 1
    count_sweeps(monkeypatch, stop_after)
    with pytest.raises(KeyboardInterrupt):
        jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", workers=1, **options)
    np.testing.assert_array_equal(jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", **options).orders, expected.orders)
