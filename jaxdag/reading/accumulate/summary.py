"""One dataset's rows to its covariance and a sample, with covariates and earlier rows regressed out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.errors import DataError
from jaxdag.reading.accumulate.extremes import Extremes, Seen
from jaxdag.reading.accumulate.lags import Lags
from jaxdag.reading.accumulate.moments import Moments
from jaxdag.reading.accumulate.sample import Sample, stacked
from jaxdag.reading.accumulate.transforms import normal_scores
from jaxdag.reading.limits import MAX_LEVELS
from jaxdag.reading.options import Options
from jaxdag.study.covariates import regressed

Factor = tuple[str, Int[np.ndarray, " n"], list[str]]  # a column's name, its codes, and the texts that they stand for


class Dataset(NamedTuple):
    """What is kept of a dataset."""

    size: int
    dof: int
    gram: Float[np.ndarray, "p p"]  # of the residuals
    residuals: Float[np.ndarray, "sampled p"]
    values: Float[np.ndarray, "sampled p"]  # the same rows after any logarithm, with nothing ranked or taken out
    positions: Int[np.ndarray, " sampled"]  # neighbours in the table differ by one
    low: Float[np.ndarray, " p"]  # the least of `values`, had all rows been sampled
    high: Float[np.ndarray, " p"]
    means: Float[np.ndarray, " p"]
    past: Float[np.ndarray, "lags p lags+1 p"]  # as `Study.past`, times `dof`


class Glance(NamedTuple):
    """A first look at a dataset, incomplete rows and all. Values are those after any logarithm."""

    size: int
    complete: int  # this many of `values` come first, and are from complete rows
    values: Float[np.ndarray, "sampled p"]
    low: Float[np.ndarray, " p"]  # the least of `values`, had all rows been sampled
    high: Float[np.ndarray, " p"]
    gaps: Int[np.ndarray, " p"]
    depth: float  # the median library size, or NaN


class Summary:
    """Moments of the variables, their lags, the numeric covariates, and an indicator for each category met so far."""

    def __init__(self, width: int, options: Options) -> None:
        self.rows = self.incomplete = 0
        self.sample, self.depths, self._incomplete = Sample(), Sample(), Sample()
        self._gaps, self._numeric = np.zeros(width, np.int64), width
        self._width, self._position = width, 0
        self._moments, self._extremes, self._incomplete_extremes = Moments(), Extremes(width), Extremes(width)
        self._lags = Lags(width, options.lags) if options.lags else None
        self._seen = Seen() if options.drop_repeats else None
        self._indicators: dict[tuple[int, str], int] = {}
        self._ranked = options.transform == "rank"
        self._held: list[tuple[np.ndarray, np.ndarray]] = []  # until all the rows are there to be ranked
        self._unranked: np.ndarray | None = None  # the sampled rows' values before that
        self._timed: np.ndarray | None = None
        self._shuffled, self._steps = False, options.lags + 1

    def limit(self, cells: int) -> None:
        """Sample no more than this many cells from now on."""
        for sample in (self.sample, self.depths, self._incomplete):
            sample.limit(cells)

    def follow(self, positions: Int[np.ndarray, " n"]) -> None:
        """Place the rows to come as a column of times says. If they are out of order, they are held to be sorted."""
        self._timed, self._shuffled = positions, bool((np.diff(positions) < 0).any())

    def next_positions(self, count: int) -> Int[np.ndarray, " count"]:
        """Number this many more rows. Those that are then dropped leave gaps, which break a time series."""
        self._position += count
        numbers = np.arange(self._position - count, self._position)
        return numbers if self._timed is None else self._timed[numbers]

    def end_series(self) -> None:
        """The next row, from another table, does not follow on the last."""
        self._position += self._position > 0 and self._timed is None

    def add(
        self, numbers: Float[np.ndarray, "n width"], factors: Sequence[Factor], positions: Int[np.ndarray, " n"]
    ) -> int:
        """Take in complete rows: the variables, then the numeric covariates. Returns how many `drop_repeats` drops."""
        offered = len(numbers)
        self.rows += offered
        self._numeric = numbers.shape[1] + (self._steps - 1) * self._width
        self._extremes.add(numbers[:, : self._width])
        if factors:
            numbers = np.hstack([numbers, self._indicator_columns(factors)])
        if self._seen:
            new = self._seen.first_times(numbers)
            numbers, positions = numbers[new], positions[new]
        if self._ranked or self._shuffled:
            self._held.append((numbers, positions))
        else:
            self._sum(numbers, positions)
        return offered - len(numbers)

    def add_incomplete(self, values: Float[np.ndarray, "n p"], positions: Int[np.ndarray, " n"]) -> None:
        """Take note of rows that are dropped for want of a value."""
        self.incomplete += len(values)
        self._gaps += np.isnan(values).sum(axis=0)
        self._incomplete_extremes.add(values)
        self._incomplete.add(values, positions)

    def size(self) -> int:
        """The rows that count, once all were added. With `lags`, those that have a past."""
        if self._held:
            blocks, numbered = zip(*self._held, strict=True)
            rows, positions, self._held = stacked(list(blocks)), np.concatenate(numbered), []
            if self._shuffled:
                rows, positions = rows[np.argsort(positions)], np.sort(positions)
            values = rows[:, : self._width]
            self._sum(np.hstack([self._scores(values), rows[:, self._width :]]) if self._ranked else rows, positions)
            if self._moments.count:
                self._unranked = values[np.searchsorted(positions, self.sample.finish()[1])]
        return self._moments.count

    def glance(self) -> Glance:
        """Once all rows were added."""
        self.size()
        complete = self.sample.finish()[0][:, : self._width] if self._unranked is None else self._unranked
        parts = [part for part in (complete, self._incomplete.finish()[0]) if len(part)]
        values = np.vstack(parts) if len(parts) > 1 else parts[0] if parts else np.empty((0, self._width))
        low = np.minimum(self._extremes.low, self._incomplete_extremes.low)
        high = np.maximum(self._extremes.high, self._incomplete_extremes.high)
        depths = self.depths.finish()[0]
        depth = float(np.median(depths)) if len(depths) else np.nan
        return Glance(self.rows + self.incomplete, len(complete), values, low, high, self._gaps, depth)

    def spare(self) -> int:
        """The degrees of freedom that `adjust` and `lags` leave."""
        size = self.size()
        return size - 1 if size < 2 or size > self._numeric + len(self._indicators) + self._width else self.finish().dof

    def finish(self) -> Dataset:
        size, (rows, positions) = self.size(), self.sample.finish()
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow is reported by name from the Gram matrix
            gram, residuals, spent = regressed(self._moments.gram(), self._moments.centred(rows), self._width)
        values = rows[:, : self._width] if self._unranked is None else self._unranked
        low, high, means = self._extremes.low, self._extremes.high, self._moments.means()[: self._width]
        past = _gram_of_past(self._moments, self._width, self._steps)
        return Dataset(size, size - 1 - spent, gram, residuals, values, positions, low, high, means, past)

    def _sum(self, rows: Float[np.ndarray, "n width"], positions: Int[np.ndarray, " n"]) -> None:
        if self._lags:
            rows, positions = self._lags.widened(rows, positions)
        if len(rows):
            self._take(rows, positions)

    def _take(self, rows: Float[np.ndarray, "n width"], positions: Int[np.ndarray, " n"]) -> None:
        self._moments.add(rows)
        self.sample.add(rows, positions)

    def _scores(self, values: Float[np.ndarray, "n p"]) -> Float[np.ndarray, "n p"]:
        return normal_scores(values)

    def _indicator_columns(self, factors: Sequence[Factor]) -> Float[np.ndarray, "n levels"]:
        positions = []
        for index, (name, codes, texts) in enumerate(factors):
            met, inverse = np.unique(codes, return_inverse=True)
            columns = [self._indicators.setdefault((index, texts[code]), len(self._indicators)) for code in met]
            if len(self._indicators) > MAX_LEVELS:
                raise DataError(
                    f"`adjust` column {name!r} takes one dataset past {MAX_LEVELS:,} categories, which is the limit. "
                    "Adjust for groups of rows, such as batches, not for identifiers."
                )
            positions.append(np.array(columns, dtype=np.intp)[inverse])
        indicators = np.zeros((len(positions[0]), len(self._indicators)))
        np.put_along_axis(indicators, np.transpose(positions), 1, axis=1)
        return indicators


def _gram_of_past(moments: Moments, width: int, steps: int) -> Float[np.ndarray, "lags p steps p"]:
    """The products of the earlier values with the present ones and with themselves, less the covariates alone."""
    if steps == 1:
        return np.empty((0, width, 1, width))
    with np.errstate(over="ignore", invalid="ignore"):
        whole = moments.gram()
        gram = regressed(whole, whole[:0], steps * width)[0]
    return gram[width:].reshape(steps - 1, width, steps, width)
