"""Values that the tail of their own column cannot explain.

Each column's tail is fitted to its quantiles, which a few wild values hardly move, and continued as a generalised
Pareto tail. So heavy tails and skew explain their own extremes.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxdag.reading.inspection.outliers import find_outliers

LEAST_ROWS = 20
FAR = 5  # robust standard deviations, within which no value is wild
_FALSE_SHARE = 0.02  # of the values that are called wild, or of clean tails that have one
_MOST = 0.1  # of a column's values
_LEVELS = np.array([0.1, 0.1**1.5, 0.01])  # the shares beyond the fitted quantiles
_SHAPE_VARIANCE = 80  # of a tail's fitted shape, times its rows (by simulation)
_SHAPE_SPREAD = 0.15  # of the shapes in one study: a bell curve's is -0.15 at these levels, and Student's t(5) has 0.1


def robust_scale(
    ascending: Float[np.ndarray, "... n"], counts: Int[np.ndarray, "..."]
) -> tuple[np.ndarray, np.ndarray]:
    """The median, and the standard deviation of a bell curve with the same central 70%. NaNs come last."""
    places = np.round(np.maximum(counts - 1, 0)[..., None] * np.array([0.15, 0.5, 0.85])).astype(int)
    low, middle, high = np.moveaxis(np.take_along_axis(ascending, places, axis=-1), -1, 0)
    return middle, (high - low) / 2.073


def find_fences(
    values: Sequence[Float[np.ndarray, "_ p"]],
    scales: Float[np.ndarray, "K 2 p"],
    columns: Sequence[int],
    sizes: Int[np.ndarray, " K"],
) -> Float[np.ndarray, "K 2 p"]:
    """The least and the greatest value that is not wild, for these columns; infinite elsewhere.

    `scales` are each dataset's `robust_scale`, with zero where a column is not to be judged.
    """
    fences = np.tile([[-np.inf], [np.inf]], (len(values), 1, values[0].shape[1]))
    tails = []
    for j in columns:
        judged = np.flatnonzero(scales[:, 1, j] > 0)
        scores = [(values[k][:, j] - scales[k, 0, j]) / scales[k, 1, j] for k in judged.tolist()]
        pooled = np.concatenate(scores)
        pooled = pooled[np.isfinite(pooled)]
        # A cluster of wild values would pass for a heavy tail. Honest extremes that are set aside here come back.
        tame = pooled[~find_outliers(pooled, _FALSE_SHARE)]
        tails += [(j, judged, sign, *_tail(sign * pooled, sign * tame)) for sign in (-1, 1)]
    usual = np.median([tail[-1] for tail in tails]) if tails else 0
    for j, judged, sign, largest, rows, start, width, shape in tails:
        doubt = 1 / (rows / _SHAPE_VARIANCE + 1 / _SHAPE_SPREAD**2)
        shape = usual + (shape - usual) * doubt * rows / _SHAPE_VARIANCE
        # Tails grow heavier further out than they were fitted, as Student's do.
        shape = max(shape + np.sqrt(doubt) + _SHAPE_SPREAD, 0.01)
        reach = _reach(largest, rows, max(sizes[judged].sum(), rows), start, width, shape)
        fences[judged, (sign + 1) // 2, j] = scales[judged, 0, j] + sign * reach * scales[judged, 1, j]
    return fences


def _tail(scores: np.ndarray, tame: np.ndarray) -> tuple[np.ndarray, int, float, float, float]:
    """The largest scores, the number of all, and the upper tail's start, width and shape."""
    start, middle, end = np.quantile(tame, 1 - _LEVELS)
    width = max(middle - start, 0.1)  # ties can make a tail seem to end at once
    shape = np.log(max(end - middle, 0.1) / width) / np.log(_LEVELS[0] / _LEVELS[1])
    return np.sort(scores[scores > FAR])[::-1][: int(_MOST * len(scores))], len(scores), start, width, shape


def _reach(largest: np.ndarray, sampled: int, rows: int, start: float, width: float, shape: float) -> float:
    """The score beyond which the tail explains few of the values that are there: Benjamini and Hochberg's rule."""

    def quantile(share: np.ndarray | float) -> np.ndarray:
        return start + width * ((_LEVELS[0] / share) ** shape - 1) / ((_LEVELS[0] / _LEVELS[1]) ** shape - 1)

    shares = _FALSE_SHARE * np.arange(1, len(largest) + 1) / sampled
    passed = np.flatnonzero(largest > quantile(shares))
    return max(float(quantile(shares[passed[-1]] if len(passed) else _FALSE_SHARE / rows)), FAR)
