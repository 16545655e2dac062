"""The main pass over the rows: each block is transformed, cleared of unusable rows, and dealt to its datasets."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.reading.accumulate.guards import Totals, refuse_late_numbers
from jaxdag.reading.accumulate.losses import Losses
from jaxdag.reading.accumulate.sample import cells_each
from jaxdag.reading.accumulate.summary import Factor, Summary
from jaxdag.reading.accumulate.transforms import all_finite, transformed_block
from jaxdag.reading.columns.grouping import Grouping, Labels, Split
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.limits import check_datasets
from jaxdag.reading.options import Options
from jaxdag.reading.tables.table import Block, levels


@dataclass
class Gathered:
    """What one pass over all tables found."""

    whole: Bool[np.ndarray, " p"]  # the variables whose every value could be a count
    summaries: dict[int, Summary] = field(default_factory=dict)  # by the numbers that `Grouping` gives
    losses: Losses = field(default_factory=Losses)


class _Rows(NamedTuple):
    """A block, ready to be summed."""

    values: Float[np.ndarray, "n width"]  # the transformed variables, then the numeric covariates
    factors: list[Factor]
    incomplete: Bool[np.ndarray, " n"]  # for want of a value
    placed: Bool[np.ndarray, " n"]  # it has its categories and its library size, so it counts even if incomplete
    usable: Bool[np.ndarray, " n"] | None  # None if all are


def gather(
    plans: Sequence[Plan],
    categorical: Sequence[bool],
    grouping: Grouping,
    labels: Labels,
    options: Options,
    timed: dict[int, np.ndarray],
) -> Gathered:
    """Sum every table's rows. `categorical` says which covariates are factors; `labels` sees the other columns."""
    gathered = Gathered(np.ones(len(plans[0].variables), bool))
    _make_room(gathered.summaries, len(grouping), len(plans[0].variables), options)
    for dataset, positions in timed.items():
        gathered.summaries[dataset].follow(positions)
    for plan in plans:
        _gather_table(gathered, plan, categorical, grouping, labels, options)
        for summary in gathered.summaries.values() if plan.by else ():
            summary.end_series()
    return gathered


def factors_of(plan: Plan, categorical: Sequence[bool]) -> tuple[list[int], list[int]]:
    """The columns to read as categories, and those to read as numbers: the variables, then the other covariates."""
    factors = [j for j, is_factor in zip(plan.adjust, categorical, strict=True) if is_factor]
    return factors, plan.variables + [j for j in plan.adjust if j not in factors]


def _gather_table(
    gathered: Gathered, plan: Plan, categorical: Sequence[bool], grouping: Grouping, labels: Labels, options: Options
) -> None:
    width, totals, block = len(plan.variables), Totals(plan), None
    factors, numbers = factors_of(plan, categorical)
    unused = [j for j in plan.others if j not in (*plan.by, *plan.adjust, *plan.depth)]
    for block in plan.blocks(numbers, factors + unused, options.transform):
        parts = grouping.split(plan, block)
        _make_room(gathered.summaries, len(grouping), width, options)
        cells = dict(zip(plan.by + factors + unused, block.texts, strict=True))
        for position, column in cells.items():
            labels.watch(plan.table.columns[position], column, parts)
        for position in unused:
            refuse_late_numbers(plan, position, cells[position], block)
        if not plan.table.is_matrix:
            totals.add(block.numbers[:, :width])
        _strike_fractions(gathered.whole, block.numbers[:, :width])
        coded = [(plan.table.columns[j], *levels(cells[j])) for j in factors]
        _deal(gathered, prepared(plan, numbers, block, coded, options.transform, gathered.losses), block.totals, parts)
    if block is not None and not plan.table.is_matrix:
        totals.check(block, [cells[position] for position in unused])


def _make_room(summaries: dict[int, Summary], count: int, width: int, options: Options) -> None:
    """Give each of the `count` datasets met so far a summary, and its share of the sampled cells."""
    known = len(summaries)
    check_datasets(count, (width * (1 + options.lags)) ** 2)
    summaries.update({dataset: Summary(width, options) for dataset in range(known, count)})
    for dataset in range(known if cells_each(count) == cells_each(known) else 0, count):
        summaries[dataset].limit(cells_each(count))


def _strike_fractions(whole: Bool[np.ndarray, " p"], values: Float[np.ndarray, "n p"]) -> None:
    for rows in (values[:1], values):  # measurements give themselves away in the first row
        own = rows if whole.all() else rows[:, whole]
        whole[whole.copy()] = ~((own < 0) | (np.floor(own) < own)).any(axis=0)


def prepared(
    plan: Plan, numbers: list[int], block: Block, factors: list[Factor], transform: str | None, losses: Losses
) -> _Rows:
    """Transform a block and find its unusable rows, whose gaps are counted in `losses`."""
    as_read = transform in (None, "rank") and all_finite(block.numbers)
    values = block.numbers if as_read else _transformed(plan, numbers, block, transform)
    incomplete = np.zeros(len(values), dtype=bool)
    for name, codes, texts in factors:
        absent = np.array([plan.table.missing.holds(text) for text in texts])[codes]
        losses.gaps[name] += int(absent.sum())
        incomplete |= absent
    placed = ~incomplete if block.totals is None else ~incomplete & (block.totals > 0)
    if (as_read or all_finite(values)) and not incomplete.any():
        return _Rows(values, factors, incomplete, placed, None)
    absent = np.isnan(block.numbers)
    losses.gaps.update({plan.table.columns[j]: int(n) for j, n in zip(numbers, absent.sum(axis=0), strict=True) if n})
    incomplete |= absent.any(axis=1)
    usable = ~incomplete & ~np.isnan(values).any(axis=1)
    losses.without_counts += int((~usable & ~incomplete).sum())
    return _Rows(values, factors, incomplete, placed, usable)


def _transformed(plan: Plan, numbers: list[int], block: Block, transform: str | None) -> Float[np.ndarray, "n width"]:
    """The transformed variables, and then the numeric covariates."""
    width = len(plan.variables)
    values, covariates = transformed_block(plan, block, transform), block.numbers[:, width:]
    if (infinite := np.argwhere(np.isinf(covariates))).size:
        row, column = infinite[0]
        raise plan.table.cell_error(block.place(row), numbers[width + column], "the value is infinite.")
    return np.hstack([values, covariates]) if covariates.shape[1] else values


def _deal(gathered: Gathered, block: _Rows, totals: Float[np.ndarray, " n"] | None, parts: Split) -> None:
    """Add each dataset's usable rows to its summary."""
    losses = gathered.losses
    losses.unassigned += len(block.values)
    for dataset, rows in parts:
        summary, height = gathered.summaries[dataset], len(block.incomplete[rows])
        positions = summary.next_positions(height)
        losses.unassigned -= height
        if totals is not None:
            summary.depths.add(totals[rows][block.placed[rows], None], positions[block.placed[rows]])
        if block.usable is not None:
            losses.incomplete[dataset] += int(block.incomplete[rows].sum())
            usable = block.usable[rows]
            if (partial := block.placed[rows] & ~usable).any():
                summary.add_incomplete(block.values[rows][partial, : len(gathered.whole)], positions[partial])
            rows, positions = np.arange(len(block.values))[rows][usable], positions[usable]
        if len(positions):
            factors = [(name, codes[rows], texts) for name, codes, texts in block.factors]
            losses.repeats += summary.add(block.values[rows], factors, positions)
