"""Rank-normalised R̂ and bulk effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021).

ArviZ has both, but takes longer to import than a small fit takes to run, and gives NaN for the constant series that a
settled position yields. The tests compare the two.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

Series = Float[np.ndarray, "sequences draws"]
FEW_LAGS = 24


def split(series: Float[np.ndarray, "groups chains draws"]) -> Series:
    """The early and late half of each group's draws, its chains laid end to end."""
    half = series.shape[2] // 2
    return np.concatenate([series[:, :, :half], series[:, :, -half:]]).reshape(2 * len(series), -1)


def rhat_and_ess(series: Series) -> tuple[float, float]:
    """The larger of the bulk and tail R̂, and the bulk ESS, of sequences that are already split."""
    if series.min() == series.max():
        return 1.0, float(series.size)
    levels, folded = _levels(series)
    bulk = _normal_scores(levels)
    return max(_rhat(bulk), _rhat(_normal_scores(folded))), _ess(bulk)


def _levels(series: Series) -> list[Int[np.ndarray, "sequences draws"]]:
    """Small whole numbers in the order of the values, and of their distances from the median."""
    if series.dtype.kind == "i" and series.min() >= 0:  # positions are that already
        levels = series.astype(np.intp)
        middle = np.bincount(levels.ravel()).cumsum().searchsorted([(series.size + 1) // 2, series.size // 2 + 1])
        return [levels, np.abs(2 * levels - middle.sum())]
    both = series, np.abs(2 * series - 2 * np.median(series))
    return [np.unique(values, return_inverse=True)[1].reshape(series.shape) for values in both]


def _normal_scores(levels: Int[np.ndarray, "sequences draws"]) -> Series:
    counts = np.bincount(levels.ravel())
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (levels.size + 1 / 4)).take(levels, mode="clip")


def _rhat(series: Series) -> float:
    if (series[:, 0] == series[:, -1]).all() and (series == series[:, :1]).all():
        return 1.0 if series.min() == series.max() else np.inf
    draws, means = series.shape[1], series.mean(axis=1)
    within = (np.vecdot(series, series) - draws * means**2).sum() / (series.size - len(series))
    return float(np.sqrt((draws - 1) / draws + means.var(ddof=1) / within))


def _ess(series: Series) -> float:
    draws, means = series.shape[1], series.mean(axis=1)
    centred = series - means[:, None]
    # Geyer's estimator: sums of neighbouring lags, made monotone, for as long as they are positive. Few lags often do.
    for lags in (min(FEW_LAGS, draws), draws):
        autocovariance = _products(centred, lags) / series.size
        variance = autocovariance[0] + means.var(ddof=1)
        correlation = 1 - (autocovariance[0] * draws / (draws - 1) - autocovariance) / variance
        correlation[0] = 1
        pairs = np.minimum.accumulate(correlation[: lags - lags % 2].reshape(-1, 2).sum(axis=1))
        if pairs[-1] <= 0:
            break
    return float(series.size / max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(series.size)))


def _products(centred: Series, lags: int) -> Float[np.ndarray, " lags"]:
    """The sum of the products of all draws that are each lag apart."""
    draws = centred.shape[1]
    if lags <= FEW_LAGS:
        flat = np.hstack([centred, np.zeros((len(centred), lags))]).ravel()
        return np.correlate(flat, flat[: len(flat) - lags + 1])
    spectrum = np.fft.rfft(centred, length := 2 ** (2 * draws - 1).bit_length())
    return np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=0), length)[:draws]
