"""Weights that datasets lend each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxdag
from jaxdag.answers.fitted.pooling import pool
from jaxdag.simulation import simulate
from tests.answers.known import draw, sure_of
from tests.builders import K, P, posterior_of, quick_fit, quietly

SIZE, DATASETS, ROWS = 40, 10, 60
CHAIN = np.eye(SIZE, k=1)


def study_with(spread, seed=0):
    rng = np.random.default_rng(seed)
    weights = CHAIN * (rng.uniform(0.4, 0.8, SIZE) + spread * rng.standard_normal((DATASETS, 1, SIZE)))
    return [draw(rng, own, ROWS) for own in weights], weights


def against_truth(posterior, weights):
    edges = posterior.edges()
    return edges.assign(
        true=weights[edges["dataset"].astype(int), *(edges[end].str[1:].astype(int) for end in ("source", "target"))]
    )


@pytest.mark.parametrize(("spread", "most_error"), [(0, 0.2), (0.1, 0.7), (0.5, 1.02)])
def test_weights_are_pooled_as_far_as_they_agree(spread, most_error):
    data, weights = study_with(spread)
    lent = against_truth(sure_of(data, CHAIN), weights)
    own = against_truth(posterior_of(quietly(jaxdag.read, data), [[CHAIN] * DATASETS]), weights)
    assert np.mean((lent.weight - lent.true) ** 2) < most_error * np.mean((own.weight - own.true) ** 2)
    # Pooled outright there are 39 independent intervals, with a standard error of 0.035.
    assert lent.true.between(lent.weight_lower, lent.weight_upper).mean() > 0.9


def test_an_exception_keeps_its_own_weight():
    data, weights = study_with(0)
    weights[3, 5, 6] = -0.7
    data[3] = draw(np.random.default_rng(1), weights[3], ROWS)
    edges = against_truth(sure_of(data, CHAIN), weights).query("source == 'x5'")
    assert (edges.weight - edges.true).abs().max() < 0.25
    assert edges.weight[edges.dataset == "3"].item() == pytest.approx(np.polyfit(*data[3][:, 5:7].T, 1)[0], abs=0.01)


def test_datasets_on_their_own_scales_still_lend():
    data, weights = study_with(0)
    units = np.exp(np.random.default_rng(2).standard_normal((DATASETS, 1, SIZE)))
    edges = against_truth(sure_of(list(data * units), CHAIN), weights * units / units.mT)
    assert edges.true.between(edges.weight_lower, edges.weight_upper).mean() > 0.9


@pytest.mark.parametrize("off_target", [0, 3])
def test_a_screen_learns_its_weights_from_the_means_too(off_target):
    """Every second variable is knocked down, and cut from its parent. The first knockdown may also hit the next."""
    rng, pushes, weights = np.random.default_rng(3), -8 * np.eye(SIZE)[:-1:2], 0.6 * CHAIN
    pushes[0, 1] = off_target
    data = [draw(rng, weights, ROWS)]
    data += [draw(rng, weights * (push >= 0), ROWS, push) for push in pushes]
    knowledge = jaxdag.Knowledge(shifts={str(k + 1): [f"x{2 * k}"] for k in range(len(pushes))})
    edges = sure_of(data, CHAIN, knowledge=knowledge, screen=True).edges()
    usual = edges.query("dataset == '0'")
    error_within = np.sqrt((1 - 0.6**2) / (len(data) * ROWS))
    assert np.sqrt(np.mean((usual.weight[1:] - 0.6) ** 2)) < 0.8 * error_within
    assert abs(usual.weight.iloc[0] - 0.6) < 4 * error_within
    assert np.mean((usual.weight_lower < 0.6) & (usual.weight_upper > 0.6)) > 0.84  # three standard errors
    assert abs(edges.query("dataset == '2' and target == 'x2'").weight.item()) < 0.3


def test_intervals_allow_for_rows_that_follow_each_other():
    rng, weights = np.random.default_rng(4), simulate(P, K, 1, edge_prob=0.25, seed=4).weights
    noise = lfilter([1], [1, -0.8], rng.standard_normal((K, 550, P)), axis=1)[:, 50:]
    posterior = quick_fit(list(noise @ np.linalg.inv(np.eye(P) - weights)), method="adaptive")
    edges = against_truth(posterior, weights).query("true != 0")
    assert len(edges) > 100  # so the standard error is about 0.02. Rows taken for independent would cover 0.64.
    assert edges.true.between(edges.weight_lower, edges.weight_upper).mean() > 0.88
    assert posterior.score(posterior.orders[0, -1]) == pytest.approx(posterior.log_posterior[0, -1], abs=0.05)


@given(st.integers(0, 10**6))
def test_pooling_ignores_the_order_and_the_origin(seed):
    rng = np.random.default_rng(seed)
    item, order = np.arange(24) % 4, rng.permutation(24)
    value, variance, ones = 0.3 * rng.standard_normal(24), rng.uniform(0.01, 0.1, 24), np.ones(24)
    mean, doubt = pool(item, value, variance, ones, ones).posterior(value, variance)
    moved = value[order] + item[order]
    other = pool(item[order], moved, variance[order], ones, ones).posterior(moved, variance[order])
    np.testing.assert_allclose(other, [(mean + item)[order], doubt[order]], atol=1e-6)
    assert (doubt > 0).all()
