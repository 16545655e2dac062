"""Choosing the `top` variables from their variances alone, before anything is dense or square."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.errors import DataError, listing
from jaxdag.reading.accumulate.transforms import no_logarithm, transformed, transformed_block
from jaxdag.reading.cells.screens import find_targets
from jaxdag.reading.columns.grouping import Grouping
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.formats.matrices import Entries, MatrixTable, Sparse
from jaxdag.reading.limits import check_datasets
from jaxdag.reading.options import Options

_NOISE = 1e-12  # of a sum of squares, the share that rounding can leave of a constant


class _Spread:
    """One dataset's count, mean and sum of squared deviations for each variable, over the values it has."""

    def __init__(self, width: int) -> None:
        self.rows = 0
        self.count, self.mean, self.squares = np.zeros((3, width))

    def add(self, values: Float[np.ndarray, "n p"]) -> None:
        present = ~np.isnan(values)
        origin = np.nan_to_num(values[present.argmax(axis=0), np.arange(values.shape[1])])
        deviations = np.where(present, values - origin, 0)
        sums, squares = deviations.sum(axis=0), np.einsum("ij,ij->j", deviations, deviations)
        self.merge(len(values), present.sum(axis=0), sums, squares, origin)

    def merge(
        self, rows: int, count: np.ndarray, sums: np.ndarray, squares: np.ndarray, origin: np.ndarray | float = 0
    ) -> None:
        """Take in sums and sums of squares about an origin, by Chan's formula."""
        offset = sums / np.maximum(count, 1)
        within = squares - sums * offset
        shift, share = origin + offset - self.mean, count / np.maximum(self.count + count, 1)
        self.squares += np.where(within > _NOISE * squares, within, 0) + shift**2 * self.count * share
        self.mean += shift * share
        self.count += count
        self.rows += rows


def most_variable(plans: Sequence[Plan], grouping: Grouping, options: Options, notes: list[str]) -> list[int]:
    """Indices of a screen's targets, and then of the variables with the largest variance.

    Within datasets, those that vary in the most datasets come first.
    """
    width = len(plans[0].variables)
    spreads: dict[int, _Spread] = defaultdict(partial(_Spread, width))
    with np.errstate(over="ignore", invalid="ignore"):  # an overflow is reported by name when the sums are taken
        for plan in plans:
            table = plan.table
            if (
                isinstance(table, MatrixTable)
                and isinstance(table.matrix, Sparse)
                and max(plan.variables) < table.width
            ):
                _add_sparse(plan, table, grouping, options.transform, spreads)
                continue
            for block in plan.blocks(plan.variables, [], options.transform):
                values, parts = transformed_block(plan, block, options.transform), grouping.split(plan, block)
                check_datasets(len(grouping), 6 * width)
                for dataset, rows in parts:
                    spreads[dataset].add(values[rows])
        kept = {k: spread for k, spread in spreads.items() if spread.rows >= max(options.min_rows or 0, 2)}
        whole, (varying, squares, dof) = _Spread(width), np.zeros((3, width))
        for spread in kept.values():
            varying += spread.squares > 0
            squares += spread.squares
            dof += np.maximum(spread.count - 1, 0)
            whole.merge(spread.rows, spread.count, np.zeros(width), spread.squares, spread.mean)
        within, total = squares / np.maximum(dof, 1), whole.squares / np.maximum(whole.count - 1, 1)
    names, datasets = plans[0].variable_names, grouping.names
    targeted = _targeted(names, [datasets[k] for k in kept], options)
    count = max(options.top or 0, int(targeted.sum()))
    by_total = np.lexsort((-total, ~targeted))[:count]
    chosen = by_total if options.top_by == "total" else np.lexsort((-within, -varying, ~targeted))[:count]
    if targeted.sum() >= count:
        notes.append(f"`top` keeps all {count:,} perturbed variables, which leaves room for no others. Raise it.")
    if missed := [names[j] for j in by_total[~np.isin(by_total, chosen)] if total[j] > 2 * within[j]]:
        notes.append(
            f"`top` left out {listing(missed)}, which differ more between datasets than within them, as genes do that "
            "a stimulus turns on. To count that too, set `top_by` to 'total'."
        )
    return sorted(chosen.tolist())


def _targeted(variables: list[str], datasets: list[str], options: Options) -> Bool[np.ndarray, " p"]:
    if not options.perturbations:
        return np.zeros(len(variables), dtype=bool)
    stated = options.perturbations if isinstance(options.perturbations, dict) else {}
    targets, _ = find_targets(datasets, variables, (), stated)
    return np.isin(variables, [name for own in targets.values() for name in own])


def _add_sparse(
    plan: Plan, table: MatrixTable, grouping: Grouping, transform: str | None, spreads: dict[int, _Spread]
) -> None:
    """Every transform but the log leaves zero at zero, so only the stored entries are visited."""
    width = len(plan.variables)
    datasets, start, depths = np.full(table.height, -1), 0, []
    for block in plan.blocks([], [], transform):
        for dataset, rows in grouping.split(plan, block):
            datasets[start : start + len(block.numbers)][rows] = dataset
        depths += [] if block.totals is None else [block.totals]
        start += len(block.numbers)
    check_datasets(len(grouping), 6 * width)
    totals = np.concatenate(depths) if depths else None
    if totals is not None:
        datasets[totals == 0] = -1
    present, slots, heights = np.unique(datasets, return_inverse=True, return_counts=True)

    def refuse(entries: Entries, index: int, fault: str) -> DataError:
        return table.cell_error(table.place(entries.rows[index]), plan.variables[entries.columns[index]], fault)

    missing, sums, squares = np.zeros((3, len(present) * width))
    stored = np.zeros(width)
    for entries in table.entries(plan.variables):
        sizes = None if totals is None else totals[entries.rows]
        values = transformed(entries.values, transform, sizes, partial(refuse, entries))
        bins = slots[entries.rows] * width + entries.columns
        if (absent := np.isnan(values)).any():
            np.add.at(missing, bins[absent], 1)
            values = np.where(absent, 0, values)
        np.add.at(sums, bins, values)
        np.add.at(squares, bins, values**2)
        if transform == "log":
            stored += np.bincount(entries.columns, minlength=width)
    if transform == "log" and stored.min() < table.height:
        raise table.cell_error("in some cells", plan.variables[stored.argmin()], no_logarithm(0, transform))
    for slot, (dataset, height) in enumerate(zip(present.tolist(), heights.tolist(), strict=True)):
        if dataset >= 0:
            own = slice(slot * width, (slot + 1) * width)
            spreads[dataset].merge(height, height - missing[own], sums[own], squares[own])
