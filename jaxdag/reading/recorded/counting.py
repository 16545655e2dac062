"""The variance that counting adds to a log count, estimated from the count itself.

For a Poisson count c and any function g, Var g(c) = Σ (-1)^(k+1) rate^k E[(Δ^k g)²] / k! (Houdré and Kagan 1995),
and rate^k E f(c) = E[c! / (c-k)! f(c-k)]. Together they give an estimate that assumes nothing of how rates vary.
"""

from functools import cache

import numpy as np
from jaxtyping import Float

_TABULATED = 64  # counts; beyond, the series' first term is within a thousandth of it
_TERMS = 16
_LOG_WORTHS = np.linspace(-5, 5, 101)


def counting_variance(counts: Float[np.ndarray, "n p"], worth: Float[np.ndarray, " n"]) -> Float[np.ndarray, "n p"]:
    """Values whose mean is the variance of `log1p(worth * count)` at a given rate. Zero where a count is missing."""
    counts = np.nan_to_num(counts)
    place = np.interp(np.log(worth), _LOG_WORTHS, np.arange(len(_LOG_WORTHS)))
    below = np.minimum(place.astype(int), len(_LOG_WORTHS) - 2)
    by_row = _table()[below] + (place - below)[:, None] * np.diff(_table(), axis=0)[below]
    variance = np.take_along_axis(by_row, np.minimum(counts, _TABULATED).astype(int), axis=1)
    row, column = np.nonzero(counts > _TABULATED)
    large = counts[row, column]
    variance[row, column] = large * np.log1p(1 / (1 / worth[row] + large - 1)) ** 2
    return variance


@cache
def _table() -> Float[np.ndarray, "worths counts"]:
    from scipy.special import bdtrc, comb

    counts = np.arange(_TABULATED + 1)
    values = np.log1p(np.exp(_LOG_WORTHS)[:, None] * counts)
    table = np.zeros_like(values)
    for k in range(1, _TERMS + 1):
        taper = bdtrc(max(k - 5, -1), _TERMS - 4, 0.5)  # Euler's weights, as the series alternates
        table[:, k:] -= (-1) ** k * taper * comb(counts[k:], k) * np.diff(values, k, axis=1) ** 2
    return table
