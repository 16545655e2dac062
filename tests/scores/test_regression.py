"""Batched least squares against NumPy's, on the rows."""

import jax
import numpy as np
import pytest

from jaxdag.model.families import NO_PARENT
from jaxdag.scores.regression import partial_correlations, regress

P = 16
ROWS = np.random.default_rng(0).standard_normal((2, 80, P)) @ np.triu(np.ones((P, P)))
ROWS = (ROWS - ROWS.mean(axis=1, keepdims=True)) / ROWS.std(axis=1, keepdims=True)
CORRELATIONS = ROWS.mT @ ROWS / 80
# One family for each size of batch, and one with no parent.
FAMILIES = [(0, 3, []), (1, 0, [5, 15]), (0, 15, [0, 1, 2, 3, 4, 9]), (1, 14, list(range(14)))]


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def columns(families):
    dataset, child, parents = zip(*families, strict=True)
    return np.array(dataset), np.array(child), np.array([[*own, *[NO_PARENT] * (14 - len(own))] for own in parents])


def least_squares(dataset, child, parents):
    design, response = ROWS[dataset][:, sorted(parents)], ROWS[dataset][:, child]
    weights = np.linalg.lstsq(design, response)[0]
    return weights, np.log(np.mean((response - design @ weights) ** 2))


def test_weights_and_residuals():
    fitted = regress(CORRELATIONS, *columns(FAMILIES))
    for family, weights, log_residual in zip(FAMILIES, *fitted, strict=True):
        expected, log_expected = least_squares(*family)
        np.testing.assert_allclose(weights, np.pad(expected, (0, 14 - len(expected))), atol=1e-9)
        assert log_residual == pytest.approx(log_expected, abs=1e-9)


def test_the_partial_correlation_of_each_variable_is_that_of_refitting_with_and_without_it():
    all_gains = -np.log1p(-(partial_correlations(CORRELATIONS, *columns(FAMILIES)) ** 2))
    for (dataset, child, parents), gains in zip(FAMILIES, all_gains, strict=True):
        for other in set(range(P)) - {child}:
            without, with_it = (
                least_squares(dataset, child, given)[1] for given in ({*parents} - {other}, {*parents, other})
            )
            assert gains[other] == pytest.approx(without - with_it, abs=1e-8)


def test_a_copy_of_a_parent_adds_nothing():
    copied = [0, 0, *range(2, P)]
    correlations = CORRELATIONS[:, copied][:, :, copied]
    once, twice = regress(correlations, *columns([(0, 5, [0]), (0, 5, [0, 1])])).log_residual
    assert twice == pytest.approx(once, abs=1e-6)
    assert partial_correlations(correlations, *columns([(0, 5, [0])]))[0, 1] == 0
