"""The public kernel, inside a user's own `jit`, `vmap` and `scan`."""

import itertools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import jaxdag
from jaxdag import kernel
from tests.reference import Reference
from tests.studies import KNOWLEDGE, MILD, diffuse, quiet

pytestmark = quiet
CHAINS, SWEEPS, BETAS = 1000, 12, np.array([0.2, 1.0], np.float32)
GUIDES = "control", "x3", "x5"
EVERY_ORDER = np.array(list(itertools.permutations(range(6))))
EVERY_POSITIONS = np.argsort(EVERY_ORDER, axis=1)


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


@jax.jit
def last_states(table):
    """Independent chains, under `vmap` over temperatures and over keys."""

    def chain(beta, key):
        sampler, (first, rest) = kernel.insertion(table, beta), jax.random.split(key)
        start = sampler.init(kernel.random_positions(first, table))
        return jax.lax.scan(lambda state, key: sampler.step(key, state), start, jax.random.split(rest, SWEEPS))

    keys = jax.random.split(jax.random.key(0), CHAINS)
    return jax.vmap(jax.vmap(chain, (None, 0)), (0, None))(jnp.asarray(BETAS), keys)


@pytest.fixture(scope="module")
def scores():
    reference = Reference(diffuse(), c0=MILD.c0, gamma=MILD.gamma)
    return np.array([reference.evaluate(order)[0] for order in EVERY_ORDER.tolist()])


@pytest.fixture(scope="module")
def builder():
    builder = kernel.Builder(diffuse(), prior=MILD)
    builder.grow(EVERY_POSITIONS)
    return builder


def assert_within_error(found, expected):
    assert (np.abs(found - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / CHAINS) + 2 / CHAINS).all()


def precedence(positions):
    return positions[:, :, None] < positions[:, None, :]


def test_each_temperature_gives_its_tempered_posterior(builder, scores):
    states, infos = last_states(builder.table)
    assert infos.certified.all()
    expected = [np.tensordot(softmax(beta * scores), precedence(EVERY_POSITIONS), 1) for beta in BETAS]
    assert np.abs(expected[0] - expected[1]).max() > 0.15
    for positions, truth in zip(np.asarray(states.positions), expected, strict=True):
        assert_within_error(precedence(positions).mean(axis=0), truth)
    assert_within_error(builder.edge_probs(states.positions[1]), jaxdag.exact(diffuse(), prior=MILD).edge_probs)


def test_log_densities_are_the_formulas(builder, scores):
    states = jax.vmap(kernel.init, (0, None))(EVERY_POSITIONS.astype(np.int32), builder.table)
    np.testing.assert_allclose(builder.offset + np.asarray(states.log_density, float), scores, atol=1e-3)


def test_a_step_says_when_the_table_lacked_a_score_and_growing_mends_it(monkeypatch):
    monkeypatch.setattr(kernel.builder, "SCOUTS", 1)
    monkeypatch.setattr(kernel.builder, "SCOUT_BETAS", [])
    builder = kernel.Builder(diffuse(), prior=MILD)
    states, infos = last_states(builder.table)
    assert not infos.certified.all()
    assert not (infos.certified & (infos.missed_moves > 0)).any()
    for _ in range(5):
        states, infos = last_states(builder.grow(states.positions))
    assert infos.certified[:, :, -1].mean() > 0.99


def test_knowledge_holds_in_every_chain():
    builder = kernel.Builder(diffuse(), prior=MILD, knowledge=KNOWLEDGE)
    positions = np.asarray(last_states(builder.grow(EVERY_POSITIONS))[0].positions)
    for earlier, later in ((4, 0), (4, 2), (2, 5)):
        assert (positions[..., earlier] < positions[..., later]).all()
    expected = jaxdag.exact(diffuse(), prior=MILD, knowledge=KNOWLEDGE).edge_probs
    assert_within_error(builder.edge_probs(positions[1]), expected)


def test_a_step_lowers_for_cuda_with_no_float64_and_no_loop_but_that_over_the_moves(builder):
    state = kernel.init(np.arange(6), builder.table)
    text = jax.export.export(jax.jit(kernel.step), platforms=["cuda"])(jax.random.key(0), state, builder.table)
    text = text.mlir_module()
    assert text.count("stablehlo.while") == 1
    assert not re.search(r"f64|stablehlo\.(infeed|outfeed|send|case|if)\b|callback", text)


@pytest.mark.parametrize("positions", [[0, 1, 2], [0, 0, 1, 2, 3, 4], []])
def test_what_is_no_ordering_is_refused(builder, positions):
    with pytest.raises(jaxdag.DataError, match="each of 0 to 5 once"):
        builder.grow(positions)


def test_a_screens_targets_have_no_parents():
    frames = [
        pd.DataFrame(rows).add_prefix("x").assign(guide=name) for rows, name in zip(diffuse(), GUIDES, strict=True)
    ]
    screen = jaxdag.read(pd.concat(frames), by="guide", perturbations=True)
    found = kernel.Builder(screen, prior=MILD).edge_probs(EVERY_POSITIONS)
    assert not found[screen.datasets.index("x3"), :, 3].any()
    assert found[screen.datasets.index("control"), :, 3].any()
