"""Tables that hold a covariance or correlation matrix, and not observations."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxdag.errors import DataError, listing
from jaxdag.reading.columns.grouping import Grouping
from jaxdag.reading.columns.plan import Plan, make_plans
from jaxdag.reading.limits import MAX_VARIABLES, check_datasets, check_variables
from jaxdag.reading.options import Options
from jaxdag.reading.tables.kinds import SAMPLE_ROWS, Kind
from jaxdag.reading.tables.table import Table
from jaxdag.study.study import Study, of_covariances

_NEED_ROWS = ("top", "transform", "adjust", "min_rows", "lags", "time", "drop_repeats", "depth")


def holds_summaries(tables: Sequence[Table], options: Options) -> bool:
    """Whether the tables are to be read as matrices. One that looks so, with no word on its size, is refused."""
    if options.sizes is not None or any(table.stated_size for table in tables):
        return True
    for table in tables:
        matrix = _square(table)
        if matrix is not None:
            refuse_covariance(matrix, table.origin, named=bool(table.row_names))
        names = {table.columns[j] for j in _measured(table)} if table.row_names else set()
        if len(names) > 2 and len(names & {*table.row_names}) >= 0.75 * max(len(names), len(table.row_names)):
            raise DataError(
                f"{table.origin} has the same names on its rows as on its columns, so its rows are not observations. "
                "A covariance or correlation matrix needs its diagonal, nothing beside it, and `sizes`."
            )
    return False


def refuse_covariance(rows: Float[np.ndarray, "n p"], subject: str, *, named: bool = False) -> None:
    if len(rows) == rows.shape[1] and _is_covariance(rows, named=named):
        kind = "correlation" if np.allclose(np.diagonal(rows), 1) else "covariance"
        raise DataError(
            f"{subject} is square and symmetric: a {kind} matrix, not {len(rows)} rows of data. Set `sizes` "
            "to the number of rows that it was computed from: one number, or one for each dataset."
        )


def study_of_summaries(tables: Sequence[Table], names: Sequence[str], options: Options) -> Study:
    if used := [option for option in _NEED_ROWS if getattr(options, option)]:
        raise DataError(f"`{used[0]}` needs rows, but {tables[0].origin} is read as a covariance matrix.")
    if stated := [name for name, kind in options.kinds.items() if kind not in ("continuous", "binary")]:
        raise DataError(
            f"`kinds` calls {stated[0]!r} {options.kinds[stated[0]]!r}, and allowing for that needs rows, but "
            f"{tables[0].origin} is read as a covariance matrix. Read the rows, or leave `kinds` out."
        )
    notes: list[str] = []
    for table in tables:
        table.kinds = [Kind.NUMBER if kind is Kind.WEIGHT else kind for kind in table.kinds]
    plans = make_plans(tables, names, options, notes if any(Kind.TEXT in table.kinds[1:] for table in tables) else [])
    check_variables(len(plans[0].library))
    check_datasets(len(tables), len(plans[0].library) ** 2)
    grouping = Grouping(plans)
    found = [(plan.table, matrix) for plan in plans for matrix in _matrices(plan, grouping)]
    sizes = options.sizes or [table.stated_size for table, _ in found]
    if options.sizes is None and (unsized := [table.origin for table in tables if not table.stated_size]):
        raise DataError(f"Some files are covariance matrices that state their size, but not {listing(unsized, 3)}.")
    study = of_covariances([matrix for _, matrix in found], sizes, plans[0].variable_names, grouping.names)
    if others := [own.origin for (own, _), n in zip(found, study.sizes, strict=True) if own.stated_size not in (0, n)]:
        notes.append(f"`sizes` overrules the size that is stated in {listing(others, 3)}.")
    if unknown := [name for name in options.kinds if name not in study.variables]:
        raise DataError(f"`kinds` names {listing(unknown)}, but only variables have a kind.")
    return replace(study, notes=notes + study.notes, kinds=options.kinds)


def _matrices(plan: Plan, grouping: Grouping) -> list[Float[np.ndarray, "p p"]]:
    """A table's matrix of the chosen variables; with `by`, one for each of its datasets."""
    table, columns = plan.table, plan.library
    if not set(plan.variables) <= set(columns):
        raise DataError(f"`columns` must name variables of the matrix in {table.origin}.")
    parts: dict[int, list[np.ndarray]] = defaultdict(list)
    for block in () if table.of_cells else plan.blocks(columns, []):
        for dataset, rows in grouping.split(plan, block):
            parts[dataset].append(block.numbers[rows])
        check_datasets(len(grouping), len(columns) ** 2)
        if any(sum(map(len, own)) > len(columns) for own in parts.values()):
            break
    if not parts or any(sum(map(len, own)) != len(columns) for own in parts.values()):
        raise DataError(
            f"With `sizes`, each dataset is a covariance or correlation matrix, but {table.origin} does not "
            "have one row for each numeric column. If it holds observations, leave `sizes` out."
        )
    chosen = [columns.index(j) for j in plan.variables]
    return [_completed(np.vstack(own), table, columns)[np.ix_(chosen, chosen)] for own in parts.values()]


def _measured(table: Table) -> list[int]:
    return [j for j, kind in enumerate(table.kinds) if kind in (Kind.NUMBER, Kind.WEIGHT)]


def _square(table: Table) -> Float[np.ndarray, "p p"] | None:
    """The table as a full matrix, unless its first rows show that it is not square or not symmetric."""
    columns = _measured(table)
    if table.of_cells or len(columns) > MAX_VARIABLES or table.sampled_rows != min(len(columns), SAMPLE_ROWS):
        return None
    parts = []
    try:
        for block in table.blocks(columns, []):
            parts.append(block.numbers)
            corner = parts[0][:2, :2]
            differs = corner.shape == (2, 2) and abs(corner[0, 1] - corner[1, 0]) > 1e-3 * corner[0, 0]
            if sum(map(len, parts)) > len(columns) or (differs and _row_order(table, columns) is None):
                return None
    except DataError:  # the fault may be in a column that the user leaves out
        return None
    return _completed(np.vstack(parts), table, columns) if parts and sum(map(len, parts)) == len(columns) else None


def _row_order(table: Table, columns: list[int]) -> list[int] | None:
    """The row of each column, where the rows are named for them."""
    names = [table.columns[j] for j in columns]
    return [table.row_names.index(name) for name in names] if sorted(table.row_names) == sorted(names) else None


def _completed(rows: Float[np.ndarray, "p p"], table: Table, columns: list[int]) -> Float[np.ndarray, "p p"]:
    matrix = rows[_row_order(table, columns) or slice(None)]
    return np.where(np.isnan(matrix), matrix.T, matrix)  # papers print one triangle


def _is_covariance(matrix: Float[np.ndarray, "p p"], *, named: bool) -> bool:
    variances = np.diagonal(matrix)
    if len(matrix) < 2 or not (variances >= 0).all() or not variances.any() or not np.isfinite(variances).all():
        return False
    if len(matrix) == 2 and not named and not np.allclose(variances, 1) and (matrix == np.round(matrix)).all():
        return False  # two rows of small whole numbers can be symmetric by chance
    bound = np.outer(np.sqrt(variances), np.sqrt(variances))
    with np.errstate(over="ignore", invalid="ignore"):
        return not ((np.abs(matrix - matrix.T) > 1e-3 * bound) | (np.abs(matrix) > 1.01 * bound)).any()
