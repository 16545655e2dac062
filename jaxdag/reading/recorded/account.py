"""Finds how a study was recorded and, unless every value is exact, reads it again to record it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxdag.reading.accumulate.gathering import Gathered
from jaxdag.reading.accumulate.summary import Dataset, Glance
from jaxdag.reading.accumulate.transforms import as_typed
from jaxdag.reading.columns.grouping import Grouping
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.options import Options
from jaxdag.reading.recorded.kinds import Recorded, find_kinds
from jaxdag.reading.recorded.recorder import Recorder, Tally, record_rows
from jaxdag.reading.recorded.selection import compare_dropped
from jaxdag.study.covariates import regressed
from jaxdag.study.recording import DEPTH_TERMS, Recording
from jaxdag.study.rows import as_recorded, pairwise_covariance


@dataclass(frozen=True)
class Account:
    """All that reading learned of how the values were recorded."""

    recorded: Recorded
    gaps: Float[np.ndarray, "K p"]
    depths: Float[np.ndarray, " K"] | None
    differences: Float[np.ndarray, "2 p"]  # as `compare_dropped` gives them
    recording: Recording | None = None
    tally: Tally | None = None

    def stand_in(self, index: int) -> Dataset:
        """A dataset that has hardly a complete row, as near as pairs of columns show it.

        Its rows have each gap filled with another value of the column, which suits only checks of single columns.
        """
        assert self.recording
        record, steps, p = self.recording.records[index], self.recording.steps, len(self.recorded.kinds)
        rows, rng = as_recorded(self.recording, record), np.random.default_rng(0)
        gram = pairwise_covariance(rows) * (record.size - 1)
        for column in rows.T:
            absent = np.isnan(column)
            column[absent] = 0 if absent.all() else rng.choice(column[~absent], absent.sum())
        values = rows[:, :p]
        own, residuals, spent = regressed(gram, rows - rows.mean(axis=0), p)
        past = regressed(gram, gram[:0], steps * p)[0][p:].reshape(steps - 1, p, steps, p)
        low, high, means = (
            values.min(axis=0),
            values.max(axis=0),
            np.nanmean(as_recorded(self.recording, record)[:, :p], axis=0),
        )
        return Dataset(
            record.size, record.size - 1 - spent, own, residuals, values, np.arange(len(rows)), low, high, means, past
        )


def take_account(
    plans: Sequence[Plan],
    categorical: Sequence[bool],
    grouping: Grouping,
    timed: Mapping[int, np.ndarray],
    gathered: Gathered,
    kept: Sequence[int],
    options: Options,
) -> Account:
    """The account of the `kept` datasets, after the first pass."""
    glances = [gathered.summaries[k].glance() for k in kept]
    recorded = find_kinds(plans[0], glances, gathered.whole, options)
    counts = recorded.kinds == "count"
    gaps = np.array([glance.gaps / glance.size for glance in glances])
    found = (recorded, gaps, _depths(glances, counts, options.transform), compare_dropped(glances))
    ends = np.array([(glance.low, glance.high) for glance in glances])
    wild = (ends[:, 0] < recorded.fences[:, 0]).any() or (ends[:, 1] > recorded.fences[:, 1]).any()
    incomplete = any(gathered.summaries[k].incomplete for k in kept)
    if not (wild or incomplete or np.isin(recorded.kinds, ["count", "rating", "capped"]).any()):
        return Account(*found)

    normalized = options.transform == "normalize"
    recorders = {k: Recorder(recorded, index, glances[index].depth, options) for index, k in enumerate(kept)}
    for k in recorders.keys() & timed.keys():
        recorders[k].follow(timed[k])
    record_rows(plans, categorical, grouping, recorders, options)
    recording = Recording(
        tuple(recorder.finished() for recorder in recorders.values()),
        recorded.kinds,
        options.lags + 1,
        DEPTH_TERMS * int(normalized and counts.any()),
        options.transform is not None,
        np.arange(len(counts)),
    )
    return Account(
        *found, recording, Tally(*map(np.array, zip(*(own.tally for own in recorders.values()), strict=True)))
    )


def _depths(glances: Sequence[Glance], counts: np.ndarray, transform: str | None) -> Float[np.ndarray, " K"] | None:
    if transform == "normalize":
        return np.array([glance.depth for glance in glances])
    if not counts.any():
        return None
    return np.array(
        [np.median(np.nansum(as_typed(own.values[:, counts], transform), axis=1)).round() for own in glances]
    )
