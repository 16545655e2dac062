"""The part that each column of each table plays."""

import re
from bisect import insort
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from jaxdag.errors import DataError, listing, suggestion
from jaxdag.reading.columns.names import Finder
from jaxdag.reading.options import Options
from jaxdag.reading.tables.kinds import Kind, names_groups
from jaxdag.reading.tables.table import Block, Table

_UNREMARKABLE = (Kind.NUMBER, Kind.BLANK, Kind.ANNOTATION, Kind.NUMERIC_ANNOTATION)
_NUMERIC = {Kind.IDENTIFIER, Kind.COUNTER, Kind.FEATURE, Kind.WEIGHT, Kind.CODED}


@dataclass(frozen=True)
class Plan:
    """Positions of columns in one table. Those of `variables`, `by` and `adjust` correspond between tables."""

    table: Table
    name: str
    variables: list[int]
    by: list[int]
    adjust: list[int]
    library: list[int] = field(default_factory=list)  # what `normalize` adds up
    time: list[int] = field(default_factory=list)  # one column, or none
    depth: list[int] = field(default_factory=list)  # likewise

    def blocks(self, numbers: Sequence[int], texts: Sequence[int], transform: str | None = None) -> Iterator[Block]:
        """Blocks whose texts start with the `by` columns, with library sizes if the transform needs them."""
        if transform == "normalize" and self.depth:
            return map(self._sized, repeat(numbers), self.table.blocks([*numbers, *self.depth], [*self.by, *texts]))
        if transform == "normalize":
            return self.table.sized_blocks(numbers, [*self.by, *texts], self.library)
        return self.table.blocks(numbers, [*self.by, *texts])

    def _sized(self, numbers: Sequence[int], block: Block) -> Block:
        """A block whose last column is the depth, with that as its totals. A missing depth is zero."""
        columns = [*numbers, *self.depth]
        counted = np.isin(columns, self.variables + self.depth)
        if (wrong := np.argwhere(((block.numbers < 0) | np.isinf(block.numbers)) & counted)).size:
            row, column = wrong[0]
            if column < len(numbers):
                raise self.table.not_a_count(block.place(row), columns[column], block.numbers[row, column])
            fault = (
                f"{block.numbers[row, column]:g} is no library size. `depth` takes each row's total count, not its log."
            )
            raise self.table.cell_error(block.place(row), columns[column], fault)
        return replace(block, numbers=block.numbers[:, :-1], totals=np.nan_to_num(block.numbers[:, -1]))

    def keeping(self, indices: Sequence[int]) -> "Plan":
        return replace(self, variables=[self.variables[index] for index in indices])

    @property
    def variable_names(self) -> list[str]:
        return [self.table.columns[position] for position in self.variables]

    @property
    def others(self) -> list[int]:
        """The columns that are neither measurements nor used as variables."""
        kinds, used = self.table.kinds, set(self.variables)
        return [j for j, kind in enumerate(kinds) if kind not in (Kind.NUMBER, Kind.FEATURE) and j not in used]


def stated_form(typed: str) -> tuple[str | None, str]:
    """A covariate such as "factor(subject)" or "slope(dose)", as its form and its column's name."""
    match = re.fullmatch(r"(factor|slope)\((.+)\)", typed)
    return (match[1], match[2]) if match else (None, typed)


def make_plans(tables: Sequence[Table], names: Sequence[str], options: Options, notes: list[str]) -> list[Plan]:
    """Find the named columns in every table, and match the variables between tables."""
    finders = [Finder(table) for table in tables]
    plans = []
    for finder, name in zip(finders, names, strict=True):
        table = finder.table
        chosen = [finder.require(column, "columns") for column in options.columns]
        by = [finder.require(column, "by") for column in options.by]
        covariates = [typed if typed in table.columns else stated_form(typed)[1] for typed in options.adjust]
        adjust = [finder.require(column, "adjust") for column in covariates]
        time = [] if options.time is None else [finder.require(options.time, "time")]
        depth = [] if options.depth is None else [finder.require(options.depth, "depth")]
        if set(depth) & {*chosen, *by}:
            raise DataError(
                f"{options.depth!r} is the `depth`, so it is no variable. Leave it out of `columns` and `by`."
            )
        if len(set(named := chosen + by + adjust)) < len(named):
            twice = table.columns[next(position for position in named if named.count(position) > 1)]
            raise DataError(
                f"Column {twice!r} is named twice among `columns`, `by` and `adjust`. It can play one part."
            )
        reserved = {*by, *adjust, *time, *depth}
        measured = [j for j, kind in enumerate(table.kinds) if kind is Kind.NUMBER and j not in reserved]
        plans.append(Plan(table, name, chosen or measured, by, adjust, measured, time, depth))
    if not options.columns:
        plans = _matched(plans, finders, allow_empty=bool(options.min_rows))
        notes += _left_out(plans)
    if not plans[0].variables:
        raise DataError(
            f"{tables[0].origin} has no numeric column to use as a variable. {' '.join(notes[-1:])}".strip()
        )
    expected = plans[0].variable_names
    for plan in plans[1:]:
        if pairs := [f"{a!r} to {b!r}" for a, b in zip(plan.variable_names, expected, strict=True) if a != b]:
            plan.table.notes.append(f"matched names that differ in case or spacing, such as {pairs[0]}.")
    return plans


def _matched(plans: list[Plan], finders: list[Finder], *, allow_empty: bool) -> list[Plan]:
    """The plans with their variables in the first table's order. An empty one leaves its dataset with no rows."""
    first = plans[0]
    expected = first.variable_names
    if all(plan.variable_names == expected for plan in plans[1:]):
        return plans
    # What one table shows to be an identifier is one in all, though a short table may not show it.
    identifiers = {
        name
        for plan in plans
        for name, kind in zip(plan.table.columns, plan.table.kinds, strict=True)
        if kind in (Kind.IDENTIFIER, Kind.COUNTER, Kind.ROW_NAMES)
    }
    for finder in finders:
        for position in (finder.get(name) for name in identifiers):
            if position is not None and finder.table.kinds[position] is Kind.NUMBER:
                finder.table.kinds[position] = Kind.IDENTIFIER
    numeric = [[j for j in plan.variables if plan.table.kinds[j] is Kind.NUMBER] for plan in plans]
    if allow_empty:
        _count_empty_as_numeric(finders, numeric)
    expected = [first.table.columns[j] for j in numeric[0]]
    matched = []
    for plan, finder, own in zip(plans, finders, numeric, strict=True):
        unclaimed = set(own)
        positions = []
        for name in expected:
            position = finder.get(name)
            if position is None or position not in unclaimed:
                raise _mismatch(name, first.table, finder, set(expected))
            unclaimed.remove(position)
            positions.append(position)
        if unclaimed:
            raise _mismatch(plan.table.columns[min(unclaimed)], plan.table, finders[0], set(plan.table.columns))
        matched.append(replace(plan, variables=positions, library=own))
    return matched


def _count_empty_as_numeric(finders: list[Finder], numeric: list[list[int]]) -> None:
    """Add to each table's numeric columns its empty ones that hold numbers in another table."""
    names = {finder.table.columns[j] for finder, own in zip(finders, numeric, strict=True) for j in own}
    for finder, own in zip(finders, numeric, strict=True):
        for position in map(finder.get, names):
            if position is not None and finder.table.kinds[position] is Kind.EMPTY:
                finder.table.kinds[position] = Kind.NUMBER
                insort(own, position)


def _mismatch(name: str, holder: Table, lacking: Finder, accounted_for: set[str]) -> DataError:
    table, position = lacking.table, lacking.get(name)
    advice = "Every dataset needs the same variables: correct that, or name the shared ones with `columns`."
    if all(lacking.get(column) is None for column in holder.columns if column):
        advice += " These two share no column: if one is not a dataset, leave it out, with a pattern like 'sub*.csv'."
    if position is None or table.kinds[position] is Kind.NUMBER:
        offer = suggestion(name, [column for column in table.columns if column not in accounted_for])
        return DataError(f"{table.origin} has no column {name!r}, which {holder.origin} has.{offer} {advice}")
    state = "is empty" if table.kinds[position] is Kind.EMPTY else f"holds {table.kinds[position].value}"
    return DataError(f"Column {name!r} {state} in {table.origin}, but holds numbers in {holder.origin}. {advice}")


def _left_out(plans: Sequence[Plan]) -> list[str]:
    reasons: dict[Kind, dict[str, None]] = {}
    for plan in plans:
        for position, kind in enumerate(plan.table.kinds):
            if kind not in _UNREMARKABLE and position not in plan.by + plan.adjust + plan.time + plan.depth:
                reasons.setdefault(kind, {})[plan.table.columns[position] or f"column {position + 1}"] = None
    if not reasons:
        return []
    columns = "; ".join(f"{listing(names, 12)} ({kind.value})" for kind, names in reasons.items())
    advice = " To keep a numeric one, name it in `columns`." if _NUMERIC & set(reasons) else ""
    advice += " Named in `columns`, true and false, or yes and no, are read as 1 and 0." * (Kind.TRUTH in reasons)
    if any(map(names_groups, reasons.get(Kind.IDENTIFIER, {}) | reasons.get(Kind.COUNTER, {}))):
        advice += " Where rows share an identifier, as repeated measures do, name it in `adjust`."
    advice += " jaxdag counts every row alike." * (Kind.WEIGHT in reasons)
    return [f"Left out, as not variables: {columns}.{advice}"]
