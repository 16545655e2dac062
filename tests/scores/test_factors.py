"""EM for graphs with hidden factors, on population correlations, whose best fit is known."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdag.model.families import NO_PARENT
from jaxdag.scores.factors import aligned, fit_factors

P = 10
CHAIN = np.array([[[NO_PARENT], *([variable] for variable in range(P - 1))]])


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def population(seed):
    """A chain with one factor: the correlations, and those of each variable with the factor."""
    random = np.random.default_rng(seed)
    paths = np.linalg.inv(np.eye(P) - np.diag(random.uniform(-0.8, 0.8, P - 1), -1))
    loadings = paths @ random.uniform(0.5, 1, (P, 1))
    covariance = paths @ paths.T + loadings @ loadings.T
    deviations = np.sqrt(np.diag(covariance))[:, None]
    return (covariance / deviations / deviations.T)[None], (loadings / deviations)[None]


def fitted(correlations, steps):
    values, vectors = np.linalg.eigh(correlations)
    return fit_factors(correlations, CHAIN, 0.8 * vectors[:, :, -1:] * np.sqrt(values[:, None, -1:]), steps)


def test_the_true_loadings_are_found_and_reach_the_saturated_likelihood():
    correlations, loadings = population(0)
    fit = fitted(correlations, 500)
    np.testing.assert_allclose(fit.loadings * np.sign(fit.loadings.sum()), loadings, atol=1e-4)
    assert fit.deviance[0] == pytest.approx(np.linalg.slogdet(correlations[0])[1] + P, abs=1e-6)


def test_without_factors_the_deviance_is_that_of_the_regressions():
    correlations, _ = population(1)
    expected = np.log(1 - np.diag(correlations[0], 1) ** 2).sum() + P
    assert fit_factors(correlations, CHAIN, np.zeros((1, P, 0)), 5).deviance[0] == pytest.approx(expected)


@given(st.integers(0, 1000), st.integers(1, 8))
def test_no_step_lowers_the_likelihood_or_leaves_a_negative_variance(seed, steps):
    correlations, _ = population(seed)
    before, after = fitted(correlations, steps), fitted(correlations, steps + 1)
    assert after.deviance[0] <= before.deviance[0] + 1e-9
    assert np.linalg.eigvalsh(correlations - after.loadings @ after.loadings.mT).min() > 0


@pytest.mark.parametrize("alike", [True, False])
def test_datasets_lend_each_other_loadings_only_where_these_are_alike(alike):
    random, rows, errors = np.random.default_rng(0), np.full(12, 80), []
    true = random.uniform(0.3, 0.7, (1 if alike else 12, P, 1)) * np.ones((12, 1, 1))
    true[:, : P // 2] *= 1 if alike else random.choice([-1, 1], (12, P // 2, 1))
    data = random.normal(size=(12, 1, 80)) * true + random.normal(size=(12, P, 80)) * np.sqrt(1 - true**2)
    correlations = np.array([np.corrcoef(each) for each in data])
    for lending in (None, rows):
        fit = fit_factors(correlations, np.full((12, P, 1), NO_PARENT), 0.3 * np.sign(true), 60, lending)
        errors.append(np.square(fit.loadings - true).mean())
    assert errors[1] < errors[0] * (0.8 if alike else 1.05)


def test_rotated_copies_of_the_same_factors_are_matched_and_keep_their_fit():
    random = np.random.default_rng(0)
    loadings = random.standard_normal((P, 3)) @ np.linalg.qr(random.standard_normal((4, 3, 3))).Q
    matched = aligned(loadings)
    np.testing.assert_allclose(matched, matched[[0, 0, 0, 0]], atol=1e-9)
    np.testing.assert_allclose(matched @ matched.mT, loadings @ loadings.mT, atol=1e-9)
    assert (np.diff(np.square(matched[0]).sum(axis=0)) < 0).all()
