"""Time columns: the order of a series' rows, and the gaps across which none may be paired."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdag.errors import DataError, listing
from jaxdag.findings import Finding
from jaxdag.reading.columns.grouping import Grouping
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.options import Options
from jaxdag.reading.tables.kinds import COMPACT_DATE, Kind
from jaxdag.reading.tables.table import levels

_GAP = 1.5  # steps: halfway between no row missing and one. Months differ in length by a tenth.
_UNITS = r"(second|minute|hour|day|week|month|quarter|year)s?"
_TIME_NAME = re.compile(
    rf"(t|time|elapsed)([\W_]*(point|step|index|s|sec|ms|min|h|{_UNITS})\W?)?|{_UNITS}|date|doy|frame|step|tick", re.I
)
# After how many steps a clock of this name starts again. Times of day are in seconds.
_CYCLES = {"second": [60], "minute": [60], "hour": [24], "week": [52, 53], "month": [12], "quarter": [4]}
_CYCLES |= {"day": [7, 28, 29, 30, 31, 365, 366], "doy": [365, 366]}
_DAY = 86_400


class Timeline(NamedTuple):
    # For each dataset, a number for each row as it is read. Rows that are one time step apart differ by one.
    positions: dict[int, Int[np.ndarray, " n"]]
    findings: list[Finding]


class _Times(NamedTuple):
    """One dataset's rows, as they are read."""

    values: Float[np.ndarray, " n"]
    series: Int[np.ndarray, " n"]  # the same for rows of one table that agree in the given columns


def find_timeline(
    plans: Sequence[Plan], categorical: Sequence[bool], grouping: Grouping, options: Options, notes: list[str]
) -> Timeline:
    """With `time`, where each row stands. Without it, whether a column shows that `lags` pairs the wrong rows."""
    if options.time is None:
        return Timeline({}, _unheeded_gaps(plans, grouping) if options.lags else [])
    groups = [index for index, is_factor in enumerate(categorical) if is_factor]
    times = _read_times(plans, [plan.time[0] for plan in plans], groups, grouping)
    positions, gaps, uneven = {}, 0, []
    for k, own in times.items():
        # Repeated times are those of several subjects or sessions, if anything tells these apart.
        series = own.series * (len(np.unique(own.values)) < len(own.values))
        order = np.lexsort((own.values, series))
        steps = np.where(np.diff(series[order]) == 0, np.diff(own.values[order]), np.inf)
        if repeats := np.count_nonzero(steps == 0):
            raise DataError(
                f"In dataset {grouping.names[k]!r}, {options.time!r} gives {repeats:,} of the rows the same time as "
                "another. If they come from several subjects or sites, name that column in `by` or `adjust`. "
                "Otherwise keep one row for each time."
            )
        step = _usual(steps)
        apart = steps > _GAP * step
        positions[k] = np.zeros(len(order), dtype=np.int64)
        positions[k][order[1:]] = np.cumsum(1 + (apart | np.isinf(steps)))
        gaps += int(np.sum(apart & np.isfinite(steps)))
        if np.mean(steps < step / _GAP if len(steps) else 0) > 0.05:
            uneven.append(grouping.names[k])
    if uneven and options.lags:
        notes.append(
            f"The rows of {listing(uneven)} are unevenly spaced in {options.time!r}, so one lag is not one length of "
            "time. Resample them at even steps."
        )
    message = f"{options.time!r} leaves out steps in {gaps:,} place{'s' * int(gaps > 1)}. The series starts anew there."
    return Timeline(positions, [Finding("broken series", "note", message)] if gaps and options.lags else [])


def _usual(steps: Float[np.ndarray, " n"]) -> float:
    """The length of one step. The lower quartile is that even when most rows are missing."""
    forward = steps[(steps > 0) & np.isfinite(steps)]
    return float(np.quantile(forward, 0.25, method="lower")) if len(forward) else np.inf


def _unheeded_gaps(plans: Sequence[Plan], grouping: Grouping) -> list[Finding]:
    """A finding on the first column that is a clock, unless that one ticks evenly."""
    first = plans[0]
    for j, (name, kind) in enumerate(zip(first.table.columns, first.table.kinds, strict=True)):
        dated = kind is Kind.DATE or (kind is Kind.ANNOTATION and not first.table.is_matrix)  # or a frame's index
        if j in first.by + first.adjust or not (dated or _TIME_NAME.fullmatch(name)):
            continue
        try:
            times = _read_times(plans, [plan.table.columns.index(name) for plan in plans], [], grouping)
        except (DataError, ValueError):  # it holds something else, or not every table has it
            continue
        pairs = ahead = back = same = cycles = 0
        for own in times.values():
            steps = np.diff(own.values)[np.diff(own.series) == 0]
            anew = np.isin(_usual(steps) - steps, _CYCLES.get(name.lower().removesuffix("s"), [_DAY]))
            steps, cycles = np.where(anew, _usual(steps), steps), cycles + anew.sum()
            pairs, back, same = pairs + len(steps), back + int(np.sum(steps < 0)), same + int(np.sum(steps == 0))
            ahead += int(np.sum(steps > _GAP * _usual(steps)))
        # A date beside a time of day is too coarse to tell, and "hours" in no order are a measurement.
        if 2 * same > pairs or (kind is Kind.NUMBER and min(back, pairs - back) > pairs / 4):
            continue
        if not ahead + back:
            if cycles:  # a coarser column may still show gaps
                continue
            return []
        seen = " and ".join(
            f"{what} {count:,} time{'s' * int(count > 1)}"
            for what, count in (("jumps ahead", ahead), ("goes back", back))
            if count
        )
        cure = f"Set `time` to {name!r}."
        if any(len(np.unique(own.values)) < len(own.values) for own in times.values()):
            cure = f"Name what tells the series apart (subject, year, day) in `adjust`, and set `time` to {name!r}."
        message = (
            f"{name!r} {seen} from one row to the next, but `lags` takes the row above for the step before. Rows are "
            f"paired across these gaps, which makes false edges. {cure}"
        )
        return [Finding("time gaps", "serious" if 4 * back > pairs else "warning", message)]
    return []


def _read_times(
    plans: Sequence[Plan], columns: Sequence[int], groups: Sequence[int], grouping: Grouping
) -> dict[int, _Times]:
    """Each table's column of times, by dataset. `groups` are indices into `adjust`."""
    parts: dict[int, list[_Times]] = defaultdict(list)
    series: dict[tuple[object, ...], int] = {}
    for number, (plan, column) in enumerate(zip(plans, columns, strict=True)):
        datasets, cells, keys = [], [], []
        for block in plan.blocks([], [column, *(plan.adjust[index] for index in groups)]):
            own, *labels = block.texts[len(plan.by) :]
            datasets.append(np.full(len(own), -1))
            for k, rows in grouping.split(plan, block):
                datasets[-1][rows] = k
            if own.dtype.kind not in "fiumM":
                codes, texts = levels(own)
                own = np.array([None if plan.table.missing.holds(text) else text for text in texts], object)[codes]
            cells.append(pd.Series(own))
            if (absent := np.flatnonzero(cells[-1].isna().to_numpy() & (datasets[-1] >= 0))).size:
                raise plan.table.cell_error(block.place(absent[0]), column, "the time is missing. Fill it in.")
            named = [np.array(texts, object)[codes] for codes, texts in map(levels, labels)]
            rows_keys = zip(*named, strict=True) if named else [()]
            found = [series.setdefault((number, *key), len(series)) for key in rows_keys]
            keys.append(np.broadcast_to(found, len(own)))
        if not cells:
            continue
        dataset = np.concatenate(datasets)
        kept = dataset >= 0
        origin = f"{plan.table.origin}, column {plan.table.columns[column]!r}"
        values, key = _as_numbers(pd.concat(cells)[kept], origin), np.concatenate(keys)[kept]
        for k, rows in pd.Series(values).groupby(dataset[kept]).indices.items():
            parts[int(k)].append(_Times(values[rows], key[rows]))
    return {k: _Times(*map(np.concatenate, zip(*own, strict=True))) for k, own in parts.items()}


def _as_numbers(cells: pd.Series, origin: str) -> Float[np.ndarray, " n"]:
    """Numbers as they are, and dates and times of day in seconds."""
    if cells.dtype.kind in "mM":
        return _seconds(cells)
    codes, distinct = pd.factorize(cells)
    texts = pd.Series(distinct).astype(str).str.removesuffix(".0")
    with suppress(ValueError):
        if not texts.str.fullmatch(COMPACT_DATE.pattern).all():
            return texts.str.replace(",", ".").to_numpy(np.float64)[codes]
    readings = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about formats that pandas had to guess
        for how in ({"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}):
            readings.append(_seconds(pd.to_datetime(texts, errors="coerce", utc=True, **how)))
            if "format" in how and not np.isnan(readings[0]).any():
                break
        else:
            readings.append(_seconds(pd.to_timedelta(texts, errors="coerce")))
    # 03/04/2020 is read in the way that leaves no cell unread, and then makes the evenest steps.
    best = min(readings, key=_oddness)
    if np.isnan(best).any():
        raise DataError(
            f"{origin}: {texts[np.isnan(best).argmax()][:60]!r} is not a time like the others. `time` takes numbers, "
            "or dates such as 2024-03-31 and 2024-03-31 14:30."
        )
    return best[codes]


def _oddness(times: Float[np.ndarray, " n"]) -> tuple[int, int]:
    steps = np.diff(np.sort(times))
    return int(np.isnan(times).sum()), int(np.sum(steps > _GAP * _usual(steps)))


def _seconds(times: pd.Series) -> Float[np.ndarray, " n"]:
    elapsed = times if times.dtype.kind == "m" else pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")
    return elapsed.dt.total_seconds().to_numpy(np.float64, na_value=np.nan)
