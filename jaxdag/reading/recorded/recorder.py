"""The second pass: every row is scored by its columns' kinds, and summed or, if it has an open cell, kept."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.reading.accumulate.gathering import factors_of, prepared
from jaxdag.reading.accumulate.losses import Losses
from jaxdag.reading.accumulate.sample import MOST_CELLS, Sample, cells_each
from jaxdag.reading.accumulate.summary import Factor, Summary
from jaxdag.reading.accumulate.transforms import LIBRARY_SIZE, as_typed, normal_scores
from jaxdag.reading.columns.grouping import Grouping
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.options import Options
from jaxdag.reading.recorded.counting import counting_variance
from jaxdag.reading.recorded.kinds import Recorded
from jaxdag.reading.tables.table import levels
from jaxdag.study.recording import Record, open_rows

_MOST_OPEN_ROWS = 1 << 15  # of one dataset. They show partial correlations of 0.03, which is finer than any model holds


class Tally(NamedTuple):
    """For each variable, what the findings tell of."""

    present: np.ndarray  # values that are neither missing nor wild
    wild: np.ndarray
    example: np.ndarray  # of a wild value, as it was typed
    piled: np.ndarray  # at the lower end and at the upper
    limits: np.ndarray  # the values of those piles, as they were typed
    counted: np.ndarray  # the sum of the counts


class Recorder(Summary):
    """A `Summary` that takes incomplete rows too, and sums only the rows that have no open cell."""

    def __init__(self, recorded: Recorded, index: int, depth: float, options: Options) -> None:
        super().__init__(len(recorded.kinds), options)
        present, wild, example, counted = np.zeros((4, self._width))
        limits = as_typed(recorded.piles[index], options.transform)
        self.tally = Tally(present, wild, example, np.zeros_like(limits), limits, counted)
        self._counts = np.flatnonzero(recorded.kinds == "count")
        self._piles, self._fences, self._depth = recorded.piles[index], recorded.fences[index], depth
        self._noise = np.zeros(self._width)
        self._open, self._unsettled = Sample(_MOST_OPEN_ROWS), 0
        self.sample.limit(cells_each(len(recorded.piles)))
        self._open.limit(2 * MOST_CELLS // len(recorded.piles))

    def record(
        self,
        typed: Float[np.ndarray, "n width"],
        values: Float[np.ndarray, "n width"],
        totals: Float[np.ndarray, " n"] | None,
        factors: Sequence[Factor],
        positions: Int[np.ndarray, " n"],
    ) -> None:
        """Take in rows as they were typed and as they were transformed, with their library sizes."""
        variables, covariates = values[:, : self._width].copy(), values[:, self._width :]
        piled = variables == self._piles[:, None]
        wild = ((variables < self._fences[0]) | (variables > self._fences[1])) & ~piled.any(axis=0)
        row, column = np.nonzero(wild)
        self.tally.example[column] = typed[row, column]
        variables[wild] = np.nan
        self.tally.wild[:] += wild.sum(axis=0)
        self.tally.piled[:] += piled.sum(axis=1)
        self.tally.present[:] += np.isfinite(variables).sum(axis=0)
        if len(self._counts):
            counts, worth = typed[:, self._counts], np.ones(len(typed)) if totals is None else self._depth / totals
            self.tally.counted[self._counts] += np.nansum(counts, axis=0)
            self._noise[self._counts] += np.nansum(counting_variance(counts, worth), axis=0)
            variables[:, self._counts] = np.log1p(counts * worth[:, None])
            if totals is not None:
                covariates = np.column_stack([np.log(worth), np.log(worth) ** 2, covariates])
        self.add(np.hstack([variables, covariates]), factors, positions)

    def finished(self) -> Record:
        settled = self.size()
        sample = self.sample.finish()[0]
        width = len(self._indicators) + self._numeric
        kept = self._open.finish()[0] if self._unsettled else sample[:0]
        means, gram = (self._moments.means(), self._moments.gram()) if settled else (np.zeros(0), np.zeros((0, 0)))
        return Record(
            settled,
            np.pad(means, (0, width - len(means))),
            np.pad(gram, (0, width - len(means))),
            self._unsettled,
            np.pad(kept, ((0, 0), (0, width - kept.shape[1]))),
            np.pad(sample, ((0, 0), (0, width - sample.shape[1]))),
            self._piles,
            self._noise / np.maximum(self.tally.present, 1),
            self.tally.wild > 0,
            1.0 if np.isnan(self._depth) else LIBRARY_SIZE / self._depth,
        )

    def _scores(self, values: Float[np.ndarray, "n p"]) -> Float[np.ndarray, "n p"]:
        scores = normal_scores(values)
        self._piles = np.where(np.isnan(self._piles), np.nan, [np.fmin.reduce(scores), np.fmax.reduce(scores)])
        return scores

    def _take(self, rows: Float[np.ndarray, "n width"], positions: Int[np.ndarray, " n"]) -> None:
        is_open = open_rows(rows, self._piles, self._steps)
        told = ~np.isnan(rows[:, : self._width]).all(axis=1)
        self._moments.add(rows[~is_open])
        self._unsettled += int(np.count_nonzero(is_open & told))
        self._open.add(rows[is_open & told], positions[is_open & told])
        self.sample.add(rows[told], positions[told])


def record_rows(
    plans: Sequence[Plan],
    categorical: Sequence[bool],
    grouping: Grouping,
    recorders: Mapping[int, Recorder],
    options: Options,
) -> None:
    """Deal every table's rows to the recorders, which go by the numbers that `grouping` gives."""
    for plan in plans:
        factors, numbers = factors_of(plan, categorical)
        for block in plan.blocks(numbers, factors, options.transform):
            texts = zip(factors, block.texts[len(plan.by) :], strict=True)
            coded = [(plan.table.columns[j], *levels(cells)) for j, cells in texts]
            ready = prepared(plan, numbers, block, coded, options.transform, Losses())
            for dataset, part in grouping.split(plan, block):
                if recorder := recorders.get(dataset):
                    rows = np.arange(len(ready.values))[part]
                    positions, placed = recorder.next_positions(len(rows)), ready.placed[rows]
                    if len(rows := rows[placed]):
                        totals = None if block.totals is None else block.totals[rows]
                        own = [(name, codes[rows], texts) for name, codes, texts in coded]
                        recorder.record(block.numbers[rows], ready.values[rows], totals, own, positions[placed])
        for recorder in recorders.values() if plan.by else ():
            recorder.end_series()
