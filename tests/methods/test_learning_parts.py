import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdag.methods.learning import mixture as learning_mixture
from jaxdag.methods.learning.evidence import noise_levels, pair_evidence
from jaxdag.methods.learning.mixture import KINDS, fit_mixture


@given(st.integers(0, 10**6))
def test_evidence_is_the_correlation_of_least_squares_residuals(seed):
    random = np.random.default_rng(seed)
    rows = random.standard_normal((40, 6)) @ random.standard_normal((6, 6)) + random.standard_normal((40, 6))
    rows -= rows.mean(axis=0)
    position = random.permutation(6)
    allowed = np.less.outer(position, position) & (random.random((6, 6)) < 0.8)
    given_ = allowed & (random.random((6, 6)) < 0.5)
    with jax.enable_x64(True):
        z = pair_evidence(np.corrcoef(rows.T)[None], np.array([39]), given_[None], allowed[None])[0]
    for value, pair in zip(z, np.transpose(np.triu_indices(6, 1)), strict=True):
        source, target = pair[np.argsort(position[pair])]
        others = rows[:, given_[:, target] & (np.arange(6) != source)]
        residuals = rows[:, pair] - others @ np.linalg.lstsq(others, rows[:, pair])[0]
        expected = np.arctanh(np.corrcoef(residuals.T)[0, 1]) * np.sqrt(40 - others.shape[1] - 3)
        assert value == pytest.approx(expected if allowed[source, target] else np.nan, abs=1e-4, nan_ok=True)


def test_the_noise_level_ignores_selected_edges_and_is_at_least_one():
    z = np.random.default_rng(0).standard_normal((3, 4000)) * [[0.5], [2.0], [np.nan]]
    z[:2, :2000] = 30
    assert noise_levels(z, z == 30) == pytest.approx([1, 2, 1], rel=0.08)


def planted(pairs, shared, seed=0):
    """Ten datasets, in which the first pairs are an edge with the chance 0.7 and the strength 4."""
    random = np.random.default_rng(seed)
    z = random.standard_normal((10, pairs))
    z[:, :shared] += 4 * (random.random((10, shared)) < 0.7)
    return z


DOF = np.full(10, 200)


@pytest.mark.parametrize("pairs", [1000, 30_000])
def test_the_mixture_recovers_what_was_planted(pairs):
    mixture = fit_mixture(planted(pairs, pairs // 10), DOF)
    common = KINDS.rate >= 0.3
    assert mixture.weights[common].sum() == pytest.approx(0.1, abs=0.01)
    assert np.average(KINDS.rate[common], weights=mixture.weights[common]) == pytest.approx(0.7, abs=0.05)
    # Where 0.7 · (φ(z − 4) + φ(z + 4)) / 2 = 0.3 · φ(z); the kinds let the strength vary, which lowers it a little.
    assert np.median(mixture.thresholds[:, : pairs // 10]) == pytest.approx(1.96, abs=0.25)
    assert np.median(mixture.thresholds[:, pairs // 10 :]) > 4


def test_the_optimiser_reaches_the_optimum_that_em_finds():
    random = np.random.default_rng(0)
    likelihood = np.exp(
        -0.5 * (random.choice([0, 0, 0, 3, 6], (500, 1)) + random.normal(size=(500, 1)) - range(8)) ** 2
    )
    prior = np.r_[learning_mixture._UNLINKED_PAIRS, np.full(7, learning_mixture._OTHER_PAIRS / 8)]
    weights = np.full(8, 1 / 8)
    for _ in range(3000):
        weights = (weights * (1 / (likelihood @ weights) @ likelihood) + prior) / (500 + prior.sum())
    fitted = learning_mixture._fit_weights(likelihood.astype(np.float32), np.ones((500, 1), np.float32))
    assert np.asarray(fitted)[:, 0] == pytest.approx(weights, abs=0.005)


@pytest.mark.parametrize("pairs", [3, 45, 5000])
@pytest.mark.parametrize("value", [0.0, -9.0, np.nan])
def test_an_edges_own_evidence_never_moves_its_threshold(pairs, value):
    z = planted(pairs, 2)[:3]
    z[:, 2] = [4.0, 2.0, 2.0]
    before = fit_mixture(z, DOF[:3])
    z[0, 2] = value
    after = fit_mixture(z, DOF[:3])
    assert after.thresholds[0, 2] == before.thresholds[0, 2]
    assert after.rates[0, 2] == pytest.approx(before.rates[0, 2], rel=1e-4)
    assert after.rates[1, 2] != pytest.approx(before.rates[1, 2], rel=0.01)


def test_studies_of_any_shape_share_one_compilation():
    fit_mixture(planted(10, 2), DOF)
    compiled = learning_mixture._fit_weights._cache_size()
    fit_mixture(planted(3000, 2)[:4], DOF[:4])
    assert learning_mixture._fit_weights._cache_size() == compiled
