"""What each column was recorded as, judged from a sample of every dataset's rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.errors import DataError, listing, suggestion
from jaxdag.reading.accumulate.summary import Glance
from jaxdag.reading.accumulate.transforms import as_typed
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.options import Options
from jaxdag.reading.recorded import wild
from jaxdag.reading.recorded.caps import find_piles, look_normalized
from jaxdag.reading.recorded.counting import counting_variance

_MOST_LEVELS = 11  # as from 0 to 10; rounding to more takes under 2% of a variance
_MOST_STATED_LEVELS = 101
_ROWS_A_LEVEL = 3
_RARE_TOP = 0.02  # of the rows: counts trail off, and a scale ends
# Whole numbers that never come this low, or average more, hold little counting noise and are as likely measurements.
_SMALL_COUNT, _LARGE_MEAN = 5, 50


class Recorded(NamedTuple):
    """How a study's variables were recorded. Values are those after any logarithm, and before ranking."""

    kinds: np.ndarray
    piles: Float[np.ndarray, "K 2 p"]  # the values that stand for "at most" and "at least"; NaN where there is none
    fences: Float[np.ndarray, "K 2 p"]  # values beyond them are wild
    normalized: bool  # some continuous columns were counts, before they were divided by a library size


class _Columns(NamedTuple):
    """What one sort of each dataset shows, to pick out the few columns that are worth a closer look."""

    levels: Int[np.ndarray, "K p"]
    present: Int[np.ndarray, "K p"]
    tied_end: Bool[np.ndarray, "K p"]
    scales: Float[np.ndarray, "K 2 p"]


def find_kinds(plan: Plan, glances: Sequence[Glance], whole: Bool[np.ndarray, " p"], options: Options) -> Recorded:
    """Detect the kinds, and check those that `options` state. `whole` marks columns that could hold counts."""
    names, values = plan.variable_names, [glance.values for glance in glances]
    seen = _Columns(*map(np.array, zip(*map(_sorted_once, values), strict=True)))
    stated = _stated(plan, options)
    kinds = np.array([stated.get(j, "continuous") for j in range(len(names))], dtype=object)
    free = np.array([j not in stated for j in range(len(names))])
    piles, most = np.full((len(values), 2, len(names)), np.nan), seen.levels.max(axis=0)

    measured = np.array([plan.table.kinds[j].name in ("NUMBER", "FEATURE") for j in plan.variables])
    if options.transform == "normalize" or (plan.table.of_cells and options.transform in (None, "log1p")):
        if whole[measured & free].all() or options.transform == "normalize":
            kinds[free & whole & measured] = "count"
    elif options.transform in (None, "log1p"):
        candidates = np.flatnonzero(free & whole & (most > 2)).tolist()
        suspects = [j for j in candidates if _trails_off(values, j, most[j], options)]
        kinds[_as_noisy_as_counts(glances, np.array(suspects, int), options.transform)] = "count"
    free &= kinds != "count"
    kinds[free & (most == 2) & (seen.present.max(axis=0) > 2)] = "binary"
    coarse = (most > 2) & (most <= _MOST_LEVELS) & (seen.present.sum(axis=0) >= _ROWS_A_LEVEL * seen.levels.sum(axis=0))
    kinds[[j for j in np.flatnonzero(free & coarse).tolist() if _is_scale(values, j, options.transform)]] = "rating"
    tied = free & (kinds == "continuous") & seen.tied_end.any(axis=0)
    zeros = tied & (np.min([glance.low for glance in glances], axis=0) == 0)
    normalized = zeros.sum() > 2 and look_normalized([own[:, zeros] for own in values])
    if plan.table.of_cells:  # however its genes were scaled, their lowest value stands for no count
        tied &= ~measured
    for j in np.flatnonzero((kinds == "capped") | (tied & ~(zeros & normalized))).tolist():
        piles[:, :, j] = find_piles(_sorted_column(values, j), stated=not free[j])
        kinds[j] = kinds[j] if np.isnan(piles[:, :, j]).all() else "capped"
    for j, kind in stated.items():
        _check(kind, names[j], whole[j], most[j], not np.isnan(piles[:, :, j]).all(), options.transform)
    return Recorded(kinds, piles, _fences(glances, seen, kinds, options), bool(normalized))


def _sorted_once(values: Float[np.ndarray, "n p"]) -> tuple[np.ndarray, ...]:
    ascending = np.array(values.T, order="C")
    ascending.sort(axis=1)
    present = len(values) - np.isnan(ascending).sum(axis=1) if np.isnan(ascending[:, -1]).any() else len(values)
    present = np.broadcast_to(present, len(ascending))
    levels = present - (ascending[:, 1:] == ascending[:, :-1]).sum(axis=1)
    places = np.column_stack([0 * present, 0 * present + 2, present - 1, present - 3]).clip(0, len(values) - 1)
    ends = np.take_along_axis(ascending, places, axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        scales = np.array(wild.robust_scale(ascending, present))
    return levels, present, (ends[:, ::2] == ends[:, 1::2]).any(axis=1), scales


def _sorted_column(values: Sequence[Float[np.ndarray, "_ p"]], j: int) -> list[Float[np.ndarray, " _"]]:
    return [np.sort(own[~np.isnan(own[:, j]), j]) for own in values]


def _stated(plan: Plan, options: Options) -> dict[int, str]:
    """The kinds that `options` give, by variable. A column that `top` or `columns` left out has none."""
    if unknown := [name for name in options.kinds if name not in plan.table.columns]:
        offer = suggestion(unknown[0], plan.table.columns)
        raise DataError(f"`kinds` names {listing(unknown)}, which {plan.table.origin} does not have.{offer}")
    if unused := [name for name in options.kinds if name not in plan.variable_names and options.top is None]:
        raise DataError(f"`kinds` names {listing(unused)}, but only variables have a kind. Name them in `columns` too.")
    return {j: options.kinds[name] for j, name in enumerate(plan.variable_names) if name in options.kinds}


def _check(kind: str, name: str, whole: bool, levels: int, piled: bool, transform: str | None) -> None:
    """Refuse a stated kind that the values rule out."""
    if kind == "count" and not whole:
        fault = "it holds fractions or negative numbers. Counting noise needs the raw counts: see `layer` and `depth`"
    elif kind == "count" and transform in ("log", "rank"):
        fault = f"counting noise cannot be followed through {transform!r}. Set `transform` to 'log1p' or 'normalize'"
    elif kind in ("rating", "binary", "capped") and transform == "normalize":
        fault = "'normalize' divides it by each row's total, which only suits counts"
    elif kind == "binary" and levels > 2:
        fault = f"it has {levels:,} distinct values. For ordered levels, say 'rating'"
    elif kind == "rating" and levels > _MOST_STATED_LEVELS:
        fault = f"it has {levels:,} distinct values or more. So fine a scale is 'continuous'"
    elif kind == "capped" and not piled:
        fault = "no values pile up at either end. Write every value beyond the limit as the limit itself"
    else:
        return
    raise DataError(f"`kinds` calls {name!r} {kind!r}, but {fault}.")


def _is_scale(values: Sequence[Float[np.ndarray, "_ p"]], j: int, transform: str | None) -> bool:
    """Whether a column's few values are whole numbers or even steps, each used again and again, none far off."""
    levels, counts = max(
        (np.unique(column, return_counts=True) for column in _sorted_column(values, j)), key=lambda own: len(own[0])
    )
    levels = as_typed(levels, transform)
    steps = np.diff(levels)
    even = any(np.allclose(own, own.round(), rtol=0, atol=0.02) for own in (levels, steps / steps.min()))
    return bool(even and np.median(counts) >= _ROWS_A_LEVEL and steps.max() <= 0.8 * steps.sum())


def _trails_off(values: Sequence[Float[np.ndarray, "_ p"]], j: int, levels: int, options: Options) -> bool:
    """Whether whole numbers have the shape of counts. A logarithm says that the user takes them for such."""
    columns = [as_typed(column, options.transform).round() for column in _sorted_column(values, j) if len(column)]
    pooled = np.concatenate(columns)
    if len(pooled) < wild.LEAST_ROWS or np.mean(pooled == pooled.max()) > max(_RARE_TOP, 2 / len(pooled)):
        return False
    if options.transform and levels > _MOST_LEVELS:
        return True
    with np.errstate(over="ignore", invalid="ignore"):
        centred = np.concatenate([column - column.mean() for column in columns])
        # Poisson counts have this third moment if their rates are symmetric, and more if those lean to the right.
        least = 3 * centred.var() - 2 * pooled.mean()
        small = pooled.min() <= _SMALL_COUNT and pooled.mean() <= _LARGE_MEAN
        return bool(small and np.mean(centred**3) > max(least, pooled.mean()) / 2)


def _as_noisy_as_counts(glances: Sequence[Glance], suspects: np.ndarray, transform: str | None) -> np.ndarray:
    """Those that the other columns predict no better than counting noise allows.

    A number that acts as it was recorded, such as of children, shows in its effects, noise and all.
    """
    left, noise, dof = np.zeros((3, len(suspects)))
    for glance in glances if len(suspects) else ():
        rows = glance.values[~np.isnan(glance.values).any(axis=1)]
        alone = len(rows) < 2 * rows.shape[1]
        rows = glance.values if alone else rows
        present = np.isfinite(rows[:, suspects]).sum(axis=0)
        counts = np.nan_to_num(as_typed(rows[:, suspects], transform)).round()
        own = (counting_variance(counts, np.ones(len(rows))) if transform else counts).sum(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            centred = np.nan_to_num(rows - np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1))
            squares = np.square(centred).sum(axis=0)
        if not alone and np.isfinite(squares).all():
            centred /= np.sqrt(np.where(squares > 0, squares, 1))
            squares /= np.diagonal(np.linalg.inv(centred.T @ centred + 1e-9 * np.eye(len(squares))))
        spare = np.maximum(present - (1 if alone else rows.shape[1]), 0)
        left, noise, dof = left + squares[suspects], noise + own * spare / np.maximum(present, 1), dof + spare
    return suspects[left > noise * (1 - 4 * np.sqrt(2 / np.maximum(dof, 1)))]


def _fences(glances: Sequence[Glance], seen: _Columns, kinds: np.ndarray, options: Options) -> np.ndarray:
    scales = np.nan_to_num(seen.scales, posinf=0)
    # Ranks tame every value, and a column that is mostly ties has no tail to judge by.
    judged = np.isin(kinds, ["continuous", "capped"]) & (seen.present >= wild.LEAST_ROWS) & (seen.levels > _MOST_LEVELS)
    scales[:, 1] *= judged & (options.transform != "rank")
    ends = np.array([(glance.low, glance.high) for glance in glances])
    with np.errstate(over="ignore", invalid="ignore"):
        far = (np.abs(ends - scales[:, :1]).max(axis=1) > wild.FAR * scales[:, 1]) & (scales[:, 1] > 0)
        sizes = np.array([glance.size for glance in glances])
        columns = np.flatnonzero(far.any(axis=0)).tolist()
        return wild.find_fences([glance.values for glance in glances], scales, columns, sizes)
