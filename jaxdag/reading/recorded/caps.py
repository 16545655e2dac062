"""Piles of equal values at the end of a column: caps and detection limits."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from jaxtyping import Float

_LEAST_SHARE = 0.02  # of a dataset; a smaller pile hides less than a thousandth of a bell curve's variance
_GLANCE = 500  # rows
_LEAST_OTHERS = 5  # distinct values beside the pile
_NEAREST = 10  # values that show how a column ends
_TAPERED = 3  # how much further apart these lie than if the column had been cut. A cut one gives 1 ± 0.3


def find_piles(columns: Sequence[Float[np.ndarray, " _"]], *, stated: bool) -> Float[np.ndarray, "K 2"]:
    """Each dataset's lower and upper pile, or NaN, given its sorted values. If `stated`, any tie at an end is one."""
    return np.column_stack([_piles(columns, stated), -_piles([-column[::-1] for column in columns], stated)])


def look_normalized(values: Sequence[Float[np.ndarray, "_ p"]]) -> bool:
    """Whether these are counts over a library size, whose zeros are no detection limit.

    Equal counts in one row stay equal, so values tie within rows far more than between them.
    """
    rows = np.vstack([own[:_GLANCE] for own in values[:4]])
    rows = np.where(rows > 0, rows, np.nan)
    mixed = np.take_along_axis(rows, np.add.outer(range(len(rows)), range(rows.shape[1])) % len(rows), axis=0)
    within, between = (np.count_nonzero(np.diff(np.sort(own, axis=1)) == 0) for own in (rows, mixed))
    return bool(within > 3 * between + 10)


def _piles(columns: Sequence[np.ndarray], stated: bool) -> Float[np.ndarray, " K"]:
    """The lower piles."""
    piles, tapers = np.full(len(columns), np.nan), []
    roomy = [
        k for k, column in enumerate(columns) if np.count_nonzero(np.diff(column)) >= (2 if stated else _LEAST_OTHERS)
    ]
    for k in roomy:
        piled, *beside = np.unique(columns[k], return_counts=True)[1][:4]
        usual = max(beside)
        # Rounding ties values everywhere, and the logs of small counts stand in a few large piles.
        stands_out = piled > 2 * usual + 3 * np.sqrt(usual) and 4 * usual < max(len(columns[k]) - piled, 5)
        if piled > usual if stated else stands_out and piled >= _LEAST_SHARE * len(columns[k]):
            piles[k] = columns[k][0]
            tapers.append(_taper(columns[k], piled))
    if not tapers or (not stated and np.median(tapers) > _TAPERED):
        return np.full(len(columns), np.nan)
    for k in roomy:  # a dataset that seldom reaches the others' limit
        if columns[k][0] in piles:
            piles[k] = columns[k][0]
    return piles


def _taper(column: np.ndarray, piled: int) -> float:
    """How thinly the values next to a pile are spread, against a bell curve that was cut there.

    Values below a detection limit are often written as zero or as half the limit, which leaves a gap, and then the
    others begin abruptly. After a code for "missing", or the zeros of normalized counts, they begin with a tail.
    """
    rest, share, normal = column[piled:], piled / len(column), NormalDist()
    nearest = min(_NEAREST, len(rest) // 2)
    if rest[0] - column[0] <= (span := rest[nearest] - rest[0]):
        return 0
    scores = [normal.inv_cdf(share + (1 - share) * level) for level in (0, 0.25, 0.75)]
    deviation = np.ptp(np.quantile(rest, [0.25, 0.75])) / (scores[2] - scores[1])
    return float(span * len(column) * normal.pdf(scores[0]) / nearest / deviation) if deviation else np.inf
