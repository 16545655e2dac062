"""Rows that were averaged with their nearest neighbours, as imputing single cells does.

Such rows gather on threads and sheets, so near any one of them the others spread in fewer directions than there are.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from jaxtyping import Float

from jaxdag.findings import Finding
from jaxdag.reading.accumulate.transforms import normal_scores

ENOUGH_ROWS = 1500  # of all datasets together
_LEAST_ROWS, _MOST_ROWS = 60, 500  # of one dataset, around which the others are looked at
_LEAST_COLUMNS, _MOST_COLUMNS = 5, 30  # among fewer, one curved effect takes away as many directions
_NEIGHBOURS = 10
# Of the directions. In 400 rows, linear models keep 0.86 to 1.09 with noise as odd as lognormal, and give or take
# 0.6 / √rows by chance. Averaging 5 to 30 neighbours, one to three times, leaves 0.48 to 0.79.
_KEPT, _ERROR = 0.85, 0.6


def directions_kept(values: Float[np.ndarray, "n p"], scores: Float[np.ndarray, "n p"]) -> list[tuple[float, int]]:
    """The local dimension over that of independent Gaussian rows, and the rows used. Nothing, if it cannot be told."""
    if len(values) < _LEAST_ROWS:
        return []
    rows = np.linspace(0, len(values) - 1, min(len(values), _MOST_ROWS)).astype(int)
    # Zeros and ratings put rows on sheets too, and averaging would have left few of them equal.
    ascending, run = np.sort(values[rows], axis=0), len(rows) // 10
    untied = (ascending[run:] > ascending[:-run]).all(axis=0) & scores.any(axis=0)
    columns = np.flatnonzero(untied)[: min(_MOST_COLUMNS, run)]
    distinct = np.unique(scores[:, columns], axis=0) if len(columns) >= _LEAST_COLUMNS else rows[:0]
    if len(distinct) < _LEAST_ROWS:
        return []
    if len(distinct) > _MOST_ROWS:  # few sizes, so that the Gaussian's dimension is seldom worked out
        distinct = distinct[
            np.random.default_rng(0).permutation(len(distinct))[: len(distinct) // _MOST_ROWS * _MOST_ROWS]
        ]
    points = _whitened(normal_scores(distinct))
    return [(_dimension(points) / _gaussian_dimension(*points.shape), min(len(points), _MOST_ROWS))]


def smoothed_values(measured: Sequence[tuple[float, int]]) -> list[Finding]:
    if not measured:
        return []
    kept, rows = np.transpose(measured)
    if np.average(kept, weights=rows) > _KEPT - 2 * _ERROR / np.sqrt(rows.sum()):
        return []
    message = (
        "The rows lie in tight clumps, as they do when values were smoothed or imputed across cells (by MAGIC or "
        "nearest neighbours). Such rows are not independent, and unrelated variables get edges that look certain. Read "
        "the values from before that step, with `layer` if they are in the same file. If the clumps are groups, such "
        "as cell types or subjects, name those in `adjust`."
    )
    return [Finding("smoothed values", "warning", message)]


def _whitened(points: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n rank"]:
    frame, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    return frame[:, sizes > 1e-6 * sizes[0]]


def _dimension(points: Float[np.ndarray, "n d"]) -> float:
    """The median of Levina and Bickel's (2004) estimates, up to a constant."""
    lengths = np.square(points).sum(axis=1)
    squares = lengths[:_MOST_ROWS, None] + lengths - 2 * points[:_MOST_ROWS] @ points.T
    nearest = np.sort(np.partition(squares, _NEIGHBOURS, axis=1)[:, : _NEIGHBOURS + 1], axis=1)[:, 1:]
    logs = np.log(np.maximum(nearest, 1e-15))
    return float(1 / np.median(logs[:, -1] - logs[:, :-1].mean(axis=1)))


@lru_cache(maxsize=64)
def _gaussian_dimension(rows: int, columns: int) -> float:
    draws = np.random.default_rng(0).standard_normal((2, rows, columns))
    return float(np.mean([_dimension(_whitened(normal_scores(points))) for points in draws]))
