"""The covariance behind counts and ratings.

A coarse column is a function of its underlying value, plus any counting noise. With that function written as
Σ a_k He_k(z) / √k!, two columns whose underlying values correlate by r have the covariance Σ a_k b_k r^k (Mehler's
formula), which is solved for r. It needs only second moments, so it takes in every row.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy.polynomial.hermite_e import hermegauss, hermevander
from scipy.special import factorial, gammaln, ndtri

from jaxdag.study.covariates import regression

ORDER = 12
_NODES, _WEIGHTS = hermegauss(40)
_WEIGHTS /= _WEIGHTS.sum()
_NORMS = np.sqrt(factorial(np.arange(ORDER + 1)))
_BASIS = (hermevander(_NODES, ORDER) * _WEIGHTS[:, None] / _NORMS)[:, 1:]
_LOG_RATES = np.linspace(-12, 5, 341)
_WIDEST = 3  # the standard deviation of a log rate
_FLOOR = 0.7  # of the scatter of the noise's eigenvalues


class Coarse(NamedTuple):
    """How each column follows its underlying value."""

    terms: Float[np.ndarray, "order p"]  # each a_k over a_1, from k = 2 on
    noise: Float[np.ndarray, " p"]  # the variance that is not linear in the underlying value


def of_ratings(sample: Float[np.ndarray, " n"], total: float, left: float) -> Coarse:
    """A rating steps up where its underlying value passes a threshold. Covariates leave `left` of its variance."""
    levels, counts = np.unique(sample[~np.isnan(sample)], return_counts=True)
    if len(levels) < 2:
        return Coarse(np.zeros(ORDER - 1), np.zeros(()))
    shares = counts / counts.sum()
    thresholds = ndtri(np.cumsum(shares)[:-1])
    jumps = np.diff(levels) * np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
    terms = jumps @ hermevander(thresholds, ORDER - 1) / _NORMS[1:]
    linear = total * terms[0] ** 2 / (shares @ (levels - shares @ levels) ** 2)
    unexplained = np.clip(1 - (total - left) / linear, 0, 1)
    return Coarse(terms[1:] / terms[0] * unexplained ** (np.arange(1, ORDER) / 2), np.array(total - linear))


def lognormal_rates(means: Float[np.ndarray, " p"], signal: Float[np.ndarray, " p"]) -> Float[np.ndarray, "p nodes"]:
    """Log rates at the quadrature's nodes, under which the expected log1p of a count has these means and variances."""
    centre, spread = np.log(np.expm1(np.clip(means, 1e-9, 700))), np.full(len(means), 0.5)
    for _ in range(20):
        expected = _expected_log(centre[:, None] + spread[:, None] * _NODES)
        mean = expected @ _WEIGHTS
        centre += np.log(np.expm1(np.clip(means, 1e-9, 700)) / np.expm1(np.clip(mean, 1e-9, 700)))
        expected = _expected_log(centre[:, None] + spread[:, None] * _NODES)
        variance = np.square(expected - (expected @ _WEIGHTS)[:, None]) @ _WEIGHTS
        spread = np.clip(spread * (signal.clip(0) / np.maximum(variance, 1e-300)) ** 0.4, 1e-4, _WIDEST)
    return centre[:, None] + spread[:, None] * _NODES


def of_counts(log_rates: Float[np.ndarray, "p nodes"], signal: np.ndarray, counting: np.ndarray) -> Coarse:
    """The log1p of Poisson counts with these rates, of whose variance `signal` is not `counting` noise."""
    terms = (_expected_log(log_rates) @ _BASIS).T
    terms = terms[1:] / np.maximum(terms[0], 1e-300)
    return Coarse(terms, counting + signal.clip(0) * (1 - 1 / (1 + np.square(terms).sum(axis=0))))


def before_counting(log_rates: Float[np.ndarray, "p nodes"], unit: float, *, logged: bool) -> tuple[np.ndarray, ...]:
    """The mean of the rate, or of `log1p(unit * rate)`, and how much more it moves than the log1p of a count does."""
    values = np.logaddexp(0, log_rates + np.log(unit)) if logged else np.exp(log_rates)
    return values @ _WEIGHTS, (values @ _BASIS[:, 0]) / np.maximum(_expected_log(log_rates) @ _BASIS[:, 0], 1e-300)


def _expected_log(log_rates: np.ndarray) -> np.ndarray:
    """The mean of log1p of a Poisson count, as a smooth share of log1p of its rate."""
    return np.logaddexp(0, log_rates) * np.interp(log_rates, _LOG_RATES, _shares(), right=1)


@cache
def _shares() -> Float[np.ndarray, " rates"]:
    counts = np.arange(300)
    chances = np.exp(_LOG_RATES[:, None] * counts - np.exp(_LOG_RATES)[:, None] - gammaln(counts + 1))
    return chances @ np.log1p(counts) / np.logaddexp(0, _LOG_RATES)


def sharpen(covariance: Float[np.ndarray, "p p"], coarse: Coarse, rows: float) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the columns' linear parts, a_1 z, and the lift in it that keeps it positive semidefinite.

    Exact columns keep theirs.
    """
    noisy = coarse.noise > 0
    sharp = covariance - np.diag(coarse.noise)
    deviations = np.sqrt(np.maximum(np.diagonal(sharp)[noisy], 1e-6 * coarse.noise[noisy]))
    scale, terms, block = np.outer(deviations, deviations), coarse.terms[:, noisy], np.ix_(noisy, noisy)
    seen = sharp[block] / scale
    correlation = seen.clip(-1, 1)
    for _ in range(6):  # Newton's method
        excess, slope = np.zeros((2, *seen.shape))
        for power in range(ORDER, 1, -1):
            product = np.outer(terms[power - 2], terms[power - 2])
            excess, slope = (excess + product) * correlation, (slope + power * product) * correlation
        excess *= correlation
        correlation = (correlation - (correlation + excess - seen) / np.maximum(1 + slope, 0.3)).clip(-1, 1)
    np.fill_diagonal(excess, 0)
    sharp[block] -= excess * scale
    lift = np.zeros_like(sharp)
    lift[block] = _lacking(sharp, noisy, coarse.noise, rows)
    return sharp + lift, lift


def _lacking(sharp: np.ndarray, noisy: Bool[np.ndarray, " p"], noise: np.ndarray, rows: float) -> np.ndarray:
    """What to add among the noisy columns, so that no direction has less variance than the noise lets one see.

    The eigenvalues of pure noise scatter by √(p / n) of it, so a direction may come out with none, or less. Each
    is raised smoothly, by hardly anything once it stands clear of that.
    """
    exact = ~noisy & (np.diagonal(sharp) > 0)
    order = np.concatenate([np.flatnonzero(noisy), np.flatnonzero(exact)])
    scale, count = np.sqrt(noise[noisy]), int(noisy.sum())
    given = regression(sharp[np.ix_(order, order)], count)[0]
    values, vectors = np.linalg.eigh(given / scale / scale[:, None])
    least = _FLOOR * np.sqrt(count / rows)
    added = least * np.logaddexp(0, -values / least)
    return (vectors * added) @ vectors.T * scale * scale[:, None]
