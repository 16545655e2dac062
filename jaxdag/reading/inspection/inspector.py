"""Measures each dataset as it is finished, and then weighs them together."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.findings import Finding
from jaxdag.reading.accumulate.summary import Dataset
from jaxdag.reading.accumulate.transforms import as_typed
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.inspection import shapes
from jaxdag.reading.inspection.bookkeeping import FLAT, bookkeeping, is_handed_out
from jaxdag.reading.inspection.categories import Categories
from jaxdag.reading.inspection.counts import LEAST_LIBRARY
from jaxdag.reading.inspection.outliers import Wild, find_codes, find_outliers, is_code, outliers
from jaxdag.reading.inspection.piles import Pile, carried_values, filled_values, find_carried, find_piles
from jaxdag.reading.inspection.repeats import count_repeats, repeated_rows
from jaxdag.reading.inspection.serial import Serial, autocorrelation, lag_columns, measure_serial
from jaxdag.reading.inspection.smoothing import ENOUGH_ROWS, directions_kept, smoothed_values
from jaxdag.reading.options import Options
from jaxdag.study.redundancy import constant_sum, sums_to_constant

_LEAST_ROWS = 20  # to show the shape of a column
_CHANCE = 0.002  # of false outliers in a study
_KURTOSIS = 5  # outliers that matter add at least 4 to the 3 of a bell curve
_MOST_SCALES = 10  # different top values among the columns of a questionnaire that start at zero
_MOST_SMOOTHED = 15  # datasets that are looked at for smoothing, which is done to all alike


class Inspector:
    """Keeps a few numbers for each dataset and variable."""

    def __init__(self, plan: Plan, datasets: Sequence[str], options: Options) -> None:
        variables = plan.variable_names
        self._variables, self._datasets, self._options = variables, datasets, options
        self._of_cells, self._library = plan.table.of_cells, len(plan.library)
        self._as_typed = partial(as_typed, transform=options.transform)
        shape = (len(datasets), len(variables))
        self.low, self.high = np.full(len(variables), np.inf), np.full(len(variables), -np.inf)
        self.skews = np.zeros(shape)
        self._few, self._zeros, self._handed_out, self._carried = np.zeros((4, *shape), dtype=bool)
        self._sizes, self._sampled = np.zeros((2, len(datasets)), dtype=np.int64)
        self._closed = np.zeros(len(datasets), dtype=bool)  # whether the rows had a constant sum before the transform
        self._categories = Categories(variables, list(options.kinds))
        self._piles: list[Pile] = []
        self._directions: list[tuple[float, int]] = []
        self._serial: list[Serial] = []
        self._repeats: list[float] = []
        self._wild: list[Wild] = []
        self.seen: dict[str, Bool[np.ndarray, " p"]] = {}  # the variables that some kinds of finding name
        self._peaked = 0  # columns with heavy tails or outliers, in all datasets

    def measure(self, k: int, dataset: Dataset) -> None:
        """Look at dataset number `k`. They come in order."""
        self._sizes[k], self._sampled[k] = dataset.size, len(dataset.values)
        self.low, self.high = np.minimum(self.low, dataset.low), np.maximum(self.high, dataset.high)
        spread = np.sqrt(np.diagonal(dataset.gram) / dataset.size)
        scores = np.empty(dataset.residuals.shape, dtype=np.float32)  # half the memory to pass over
        np.multiply(dataset.residuals, 1 / np.where(spread > 0, spread, 1), out=scores)
        self._serial.append(measure_serial(scores, dataset.values, dataset.positions, 1 - dataset.dof / dataset.size))
        self._repeats.append(count_repeats(dataset.values, dataset.positions, dataset.size))
        if len(scores) < _LEAST_ROWS:
            return
        with np.errstate(over="ignore", invalid="ignore"):
            self._measure_columns(k, dataset, scores)
            self._measure_values(k, dataset.values, scores)
            if not self._of_cells:
                self._carried[k] = find_carried(dataset.values, dataset.positions)
            if self._options.transform in ("log", "log1p", "rank"):
                typed = self._as_typed(dataset.values)
                self._closed[k] = sums_to_constant(typed.sum(axis=1).var(), typed.var(axis=0), len(typed))

    def findings(self) -> list[Finding]:
        names = (self._variables, self._datasets)
        skews = np.where(self._few | self._zeros, 0, self.skews)
        heavy = shapes.heavily_skewed(skews, self._sampled)
        wild = [own for own in self._wild if own.codes or not heavy[own.column]]
        # Where many columns have heavy tails without a gap, a few will have one by chance.
        expected = self._peaked - len(wild) > max(len(wild), 0.05 * skews.size)
        for own in wild:  # a run of codes makes neighbours alike, but `lags` is no cure for it
            self._serial[own.dataset].products[own.column] *= not own.codes and own.share < 0.5
        outlying = np.isin(np.arange(len(self._variables)), [own.column for own in wild if not own.codes])
        self.seen = {"few values": self._few.max(axis=0), "mostly zeros": self._zeros.max(axis=0), "outliers": outlying}
        serial = autocorrelation(self._serial, *names, self._options.lags, self._of_cells)
        # A slow series runs along a thread too.
        in_time = not self._of_cells and any(finding.severity != "note" for finding in serial)
        smoothed = smoothed_values([] if in_time else self._directions)
        return [
            *serial,
            *lag_columns(self._serial, self._variables),
            *smoothed,
            *filled_values([] if smoothed and self._of_cells else self._piles, *names),  # smoothing makes ties too
            *carried_values(self._carried, *names),
            *self._categories.findings(),
            *repeated_rows(self._repeats, self._sizes, (self._sampled == self._sizes).tolist(), self._datasets),
            *outliers(wild, *names, heavy_tails=expected),
            *constant_sum(self._closed, *names),
            *bookkeeping(self._handed_out, self._variables),
            *shapes.skew(skews, heavy, *names, self._cure_for_skew()),
            *shapes.few_values(self._few, *names),
            *shapes.mostly_zeros(self._zeros, *names),
        ]

    def _cure_for_skew(self) -> str:
        """Only a transform that these values allow."""
        if self._options.transform == "rank":
            return "Ranks cannot spread tied values: leave such variables out with `columns`."
        if self._options.transform or self.low.min() < 0:
            return "Set `transform` to 'rank'."
        if self._of_cells and self._library >= LEAST_LIBRARY:
            return "For raw counts, set `transform` to 'normalize' or 'log1p'; for other values, to 'rank'."
        return f"Set `transform` to {'log' if self.low.min() > 0 else 'log1p'!r}, or to 'rank'."

    def _measure_columns(self, k: int, dataset: Dataset, scores: Float[np.ndarray, "n p"]) -> None:
        """Moments and ties pick out the few columns that are worth sorting."""
        values, squares = dataset.values, scores * scores
        variance = np.maximum(squares.mean(axis=0, dtype=np.float32).astype(np.float64), 1e-30)
        self.skews[k] = np.einsum("ij,ij->j", squares, scores) / len(scores) / variance**1.5
        kurtosis = np.einsum("ij,ij->j", squares, squares) / len(scores) / variance**2
        peaked = kurtosis > _KURTOSIS
        if not self._of_cells and self._options.transform is None:
            for j in np.flatnonzero(kurtosis < FLAT).tolist():
                self._handed_out[k, j] = is_handed_out(values[:, j])
        self._peaked += int(peaked.sum())
        ties = ((values == dataset.low) | (values == dataset.high) | (values == 0)).sum(axis=0, dtype=np.int32) > 2
        partial = len(values) < dataset.size
        beyond = _beyond_sample(dataset) & partial
        ranked = self._options.transform == "rank"  # then the scores hide what the values hold
        worth = (peaked | ties | beyond | ranked) & (np.diagonal(dataset.gram) > 0)
        distinct = np.zeros(len(worth), dtype=np.intp)
        distinct[worth] = 1 + np.count_nonzero(np.diff(np.sort(values.T[worth], axis=1), axis=1), axis=1)
        zeros = (2 * np.count_nonzero(values, axis=0) < len(values)) & (self._options.transform != "log")
        self._zeros[k] = worth & zeros & ((distinct > 2) | self._of_cells)
        self._few[k] = worth & (distinct <= shapes.FEW_VALUES) & ~self._zeros[k]
        plain = ~self._few[k] & ~self._zeros[k] & (not ranked)
        # Among genes, which end each at a value of its own, a count of 9 is no code.
        genes = self._of_cells or len(np.unique(dataset.high[dataset.low == 0])) > _MOST_SCALES
        small = (dataset.low >= 0) & (self._as_typed(dataset.high) < 98.5) & (genes | self._zeros[k])
        may_be_coded = worth & ~small & (self._options.transform != "normalize")
        for j in np.flatnonzero(may_be_coded | (worth & plain & (peaked | beyond))).tolist():
            column, ends = np.ascontiguousarray(values[:, j]), np.array([dataset.low[j], dataset.high[j]])
            if may_be_coded[j] and (coded := self._coded(k, j, column, ends if partial else ends[:0])):
                self._wild.append(coded)
                self.skews[k, j] = 0
            elif plain[j] and (
                wild := (peaked[j] and self._outlying(k, j, column, scores[:, j]))
                or (beyond[j] and self._unsampled(k, j, column, ends, 1 - variance[j]))
            ):
                self._wild.append(wild)

    def _measure_values(self, k: int, values: Float[np.ndarray, "n p"], scores: Float[np.ndarray, "n p"]) -> None:
        """What was done to the values before they were read."""
        # Scaling and regressing cells leaves their zeros on sheets, and no longer equal.
        scaled = self._of_cells and self.low.min() < 0
        if not scaled and k < _MOST_SMOOTHED and sum(rows for _, rows in self._directions) < ENOUGH_ROWS:
            self._directions += directions_kept(values, scores)
        if self._options.transform == "normalize":
            return
        typed = _rounded(self._as_typed(values)) if self._options.transform in ("log", "log1p") else values
        self._piles += find_piles(k, typed, _CHANCE / self.skews.size / 10)  # a column has about ten common values
        if not self._of_cells:
            self._categories.measure(typed, scores)

    def _coded(self, k: int, j: int, column: np.ndarray, unsampled: np.ndarray) -> Wild | None:
        typed = self._as_typed(np.concatenate([column, unsampled]))
        codes = find_codes(typed)
        if self._zeros[k, j]:  # a rare gene's count of 9 is no code
            codes = [code for code in codes if is_code(code) and not 0 < code < 99]
        if not codes:
            return None
        share = 0 if self._options.transform else 1 - typed[~np.isin(typed, codes)].var() / typed.var()
        return Wild(k, j, share, codes[0], tuple(float(f"{code:.7g}") if abs(code) < 1e6 else code for code in codes))

    def _outlying(self, k: int, j: int, column: np.ndarray, scores: np.ndarray) -> Wild | None:
        far = find_outliers(scores, _CHANCE / self.skews.size)
        if self._options.transform in ("normalize", "log1p"):
            far &= column != 0  # a count that was not detected
        share = 1 - scores[~far].var() / scores.var()
        if share < self._least_share(k):
            return None
        if abs(rest := shapes.skew_of(scores[~far].astype(np.float64))) < 1:  # the outliers were all the skew
            self.skews[k, j] = rest
        return Wild(k, j, float(share), float(self._as_typed(column[np.argmax(np.abs(scores) * far)])))

    def _unsampled(self, k: int, j: int, column: np.ndarray, ends: np.ndarray, lacking: float) -> Wild | None:
        """An outlier that the sample missed. `lacking` is the share of the variance that the sample does not show."""
        worst = ends[np.abs(ends - column.mean()).argmax()]
        alone = (worst - column.mean()) ** 2 / (self._sizes[k] * column.var())
        share = max(alone / (1 + alone), lacking if lacking > 15 / np.sqrt(len(column)) else 0)
        return Wild(k, j, share, float(self._as_typed(worst))) if share > self._least_share(k) else None

    def _least_share(self, k: int) -> float:
        """Outliers in the same rows of two columns add their share to the correlation: here two standard errors."""
        return float(2 / np.sqrt(self._sizes[k]))


def _rounded(values: np.ndarray) -> np.ndarray:
    """To 12 digits, which undoes the error of a logarithm and its inverse."""
    unit = 10.0 ** (11 - np.floor(np.log10(np.maximum(np.abs(values), 1e-10))))
    return np.round(values * unit) / unit


def _beyond_sample(dataset: Dataset) -> np.ndarray:
    """The columns with a value that lies further outside the sample than the sample is wide."""
    low, high = dataset.values.min(axis=0), dataset.values.max(axis=0)
    return np.maximum(low - dataset.low, dataset.high - high) > high - low
