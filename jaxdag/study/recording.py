"""What is kept of a study whose values are not all exact: enough to work out the values behind them.

None of it is ever saved.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

KINDS = ("continuous", "count", "rating", "binary", "capped")
DEPTH_TERMS = 2  # the log of a row's library size, and its square


@dataclass(frozen=True, eq=False)
class Record:
    """One dataset. A row holds the variables, their earlier values, the depth terms and the covariates, in that order.

    A cell is open if its value is not known: it is NaN, being missing or wild, or it lies in a pile at a cap. A count
    is held as `log1p(count * typical depth / own depth)`, whatever the transform: that is nearer to a bell curve
    than the count, and less noisy than its value after "normalize".
    """

    settled: int  # rows with no open cell, of which only the moments are kept
    means: Float[np.ndarray, " width"]
    gram: Float[np.ndarray, "width width"]
    unsettled: int  # the other rows
    open_rows: Float[np.ndarray, "some width"]  # all of those, or a large sample
    sample: Float[np.ndarray, "sampled width"]  # of all rows, in their order
    piles: Float[np.ndarray, "2 p"]  # the values that stand for "at most" and "at least"; NaN where there is none
    noise: Float[np.ndarray, " p"]  # the mean variance that counting adds
    wild: Bool[np.ndarray, " p"]  # the variables that had wild values
    unit: float  # what one count at the typical depth is worth before the user's logarithm

    @property
    def size(self) -> int:
        return self.settled + self.unsettled

    @property
    def weight(self) -> float:
        """The rows that each of `open_rows` stands for."""
        return self.unsettled / max(len(self.open_rows), 1)

    def moments(self) -> tuple[Float[np.ndarray, " width"], Float[np.ndarray, " width"]]:
        """Each column's mean and variance, over the values that it has. A constant one's variance is exactly zero."""
        present = ~np.isnan(self.open_rows)
        origin = self.means
        if not self.settled:
            origin = np.nan_to_num(self.open_rows[present.argmax(axis=0), np.arange(len(origin))])
        deviations = np.where(present, self.open_rows - origin, 0)
        count = np.maximum(self.settled + self.weight * present.sum(axis=0), 1)
        shift = self.weight * deviations.sum(axis=0) / count
        squares = np.diagonal(self.gram) + self.weight * np.square(deviations).sum(axis=0)
        return origin + shift, np.maximum(squares / count - shift**2, 0)

    def of_rows(self, rows: Float[np.ndarray, "n width"], steps: int) -> Self:
        """The record of these rows alone."""
        is_open = open_rows(rows, self.piles, steps)
        known = rows[~is_open]
        means = known[0] + (known - known[0]).mean(axis=0) if len(known) else np.zeros(rows.shape[1])
        gram = (known - means).T @ (known - means)
        return replace(
            self,
            settled=len(known),
            means=means,
            gram=gram,
            unsettled=is_open.sum(),
            open_rows=rows[is_open],
            sample=rows,
        )


class Recording(NamedTuple):
    """The records of a study's datasets, and how to read them."""

    records: tuple[Record, ...]
    kinds: np.ndarray  # of every variable that was read
    steps: int  # one more than the lags
    depth_terms: int
    logged: bool  # whether the user asked for the logarithms of counts
    columns: Int[np.ndarray, " p"]  # the variables that the study still has
    covariances: np.ndarray | None = None  # of the study that this belongs to


def sides_of(
    rows: Float[np.ndarray, "n width"], piles: Float[np.ndarray, "2 p"], steps: int
) -> Int[np.ndarray, "n width"]:
    """For each cell, -1 in a lower pile, 1 in an upper pile, and otherwise 0."""
    sides, (low, high) = np.zeros(rows.shape, np.int8), np.tile(piles, steps)
    values = rows[:, : len(low)]
    sides[:, : len(low)] = (values >= high).view(np.int8) - (values <= low).view(np.int8)
    return sides


def open_rows(
    rows: Float[np.ndarray, "n width"], piles: Float[np.ndarray, "2 p"], steps: int
) -> Bool[np.ndarray, " n"]:
    """Which rows have an open cell."""
    gaps = np.isnan(rows).any(axis=1)
    return gaps if np.isnan(piles).all() else gaps | sides_of(rows, piles, steps).any(axis=1)
