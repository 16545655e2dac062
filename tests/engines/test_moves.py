from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdag
from jaxdag.engines.cooling import cool
from jaxdag.engines.memo.pool import MemoPool
from jaxdag.engines.moves import SAMPLERS
from jaxdag.engines.protocol import Population
from jaxdag.engines.starts import random_positions
from tests.methods.test_enumeration import CASES
from tests.studies import KNOWLEDGE, MILD, diffuse, quiet

pytestmark = quiet


def largest_z(knowledge=None, chains=256, warmup=60, sweeps=100, **options):
    """The worst error of a precedence or edge probability against `exact`, in Monte Carlo standard errors."""
    model = {"prior": MILD, "knowledge": knowledge}
    exact = jaxdag.exact(diffuse(), **model)
    posterior = jaxdag.fit(diffuse(), chains=chains, warmup=warmup, sweeps=sweeps, workers=1, **model, **options)
    worst = 0.0
    for found, expected in ((posterior.precedence, exact.precedence), (posterior.edge_probs, exact.edge_probs)):
        # One effective draw is added so that rare events are not held to a normal tail.
        errors = np.sqrt((expected * (1 - expected)).clip(1 / posterior.diagnostics.ess) / posterior.diagnostics.ess)
        worst = max(worst, (np.abs(found - expected) / errors).max())
    assert posterior.diagnostics.ess > 400
    return worst


@pytest.mark.parametrize("anneal", [True, False])
@pytest.mark.parametrize("move", SAMPLERS)
def test_every_move_matches_exact(move, anneal):
    assert largest_z(move=move, anneal=anneal, warmup=150, sweeps=150) < 4.5


@pytest.mark.parametrize("move", list(SAMPLERS)[1:])
def test_the_tables_batched_proposals_match_exact(move):
    assert largest_z(KNOWLEDGE, move=move, engine="table", warmup=100) < 4.5


@pytest.mark.parametrize("kind", list(CASES)[1:])
@pytest.mark.parametrize("move", ["insert", "transposition"])
def test_the_sampler_matches_exact_under_knowledge(move, kind):
    assert largest_z(CASES[kind][0], move=move) < 4.5


def test_the_comparison_catches_a_sampler_at_the_wrong_temperature(monkeypatch):
    sweep = MemoPool.sweep
    monkeypatch.setattr(MemoPool, "sweep", lambda *arguments: sweep(*arguments[:-1], 0.8 * arguments[-1]))
    assert largest_z() > 4.5


@pytest.mark.parametrize("move", SAMPLERS)
def test_no_draw_leaves_the_constraints(move):
    orders = jaxdag.fit(diffuse(), knowledge=KNOWLEDGE, move=move, chains=64, warmup=0, sweeps=10).orders
    positions = np.argsort(orders, axis=2)
    assert (positions[..., [4, 4, 2]] < positions[..., [0, 2, 5]]).all()


def test_r2r_proposes_each_distinct_neighbour_equally_often():
    p, chains = 5, 8000
    choices = SAMPLERS["r2r"].choices(np.random.default_rng(0), (chains, p))
    counts = Counter()
    for source, target in zip(choices.first[:, :-1].ravel(), choices.second[:, :-1].ravel(), strict=True):
        order = list(range(p))
        order.insert(target, order.pop(source))
        counts[tuple(order)] += 1
    expected = chains * (p - 1) / (p - 1) ** 2
    assert len(counts) == (p - 1) ** 2
    assert tuple(range(p)) not in counts
    assert max(abs(count - expected) for count in counts.values()) < 4 * np.sqrt(expected)


@given(seed=st.integers(0, 1000), density=st.floats(0, 1))
def test_chains_start_inside_any_partial_order(seed, density):
    random = np.random.default_rng(seed)
    shuffle = random.permutation(8)
    edges = np.triu(random.random((8, 8)) < density, 1)
    precedes = (np.linalg.inv(np.eye(8) - edges) - np.eye(8) > 0.5)[np.ix_(shuffle, shuffle)]
    positions = random_positions(random, 20, precedes.astype(int) - precedes.T)
    assert (np.sort(positions, axis=1) == np.arange(8)).all()
    assert (positions[:, :, None] < positions[:, None, :])[:, precedes].all()


@given(st.lists(st.lists(st.floats(1e-6, 1), min_size=1, max_size=30), min_size=1, max_size=3), st.integers(0, 1000))
def test_resampling_gives_each_chain_its_share_of_its_own_island(by_island, seed):
    weights, sizes = np.concatenate(by_island), np.array(list(map(len, by_island)))
    island, uniforms = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(seed).random(len(sizes))
    start = Population(np.arange(len(island))[:, None], island, np.zeros(len(island)), np.zeros(len(sizes)))
    end, means = cool(start, 2 * np.log(weights), np.array([0.5, 1]), uniforms), np.bincount(island, weights) / sizes
    copies = np.bincount(end.positions[:, 0], minlength=len(weights))
    assert (np.abs(copies - weights / means[island]) < 1 + 1e-5).all()
    np.testing.assert_array_equal(island[end.positions[:, 0]], island)
    np.testing.assert_allclose(end.log_evidence, np.log(means), atol=1e-9)
