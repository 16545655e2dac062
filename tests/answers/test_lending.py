"""Weights that datasets lend each other."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdag
from jaxdag.answers.fitted.pooling import pool
from tests.answers.known import draw, sure_of
from tests.builders import posterior_of, quietly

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
