"""How much jaxdag reads, and what it advises past that."""

import shutil
import tempfile

from jaxdag.errors import DataError

MAX_VARIABLES = 5_000
MAX_DATASETS = 10_000
MAX_NUMBERS = 250_000_000  # held at once: 2 GB of covariances, or of a table that is being turned
MAX_COLUMNS = 500_000  # of a text file, before `top` or `columns` chooses among them
MAX_LEVELS = 1_000  # of the `adjust` columns together, within one dataset
MAX_CELLS, MAX_FEATURES = 50_000_000, 5_000_000  # of a single-cell matrix, whose names are all held
MAX_SCRATCH = 64 * 10**9  # bytes of temporary file for one input


def check_variables(count: int) -> None:
    if count > MAX_VARIABLES:
        raise DataError(
            f"There are {count:,} variables, and the limit is {MAX_VARIABLES:,}. Keep the most variable with `top` "
            "(50 is a good start), or name the ones you want with `columns`."
        )


def check_datasets(count: int, numbers_each: int = 0) -> None:
    advice = "Check that `by` names a column of groups, such as donors, and not one that differs in every row."
    if count > MAX_DATASETS:
        raise DataError(f"There are more than {MAX_DATASETS:,} datasets, which is the limit. {advice}")
    if count * numbers_each > MAX_NUMBERS:
        raise DataError(
            f"{count:,} datasets with this many variables pass the limit of {MAX_NUMBERS * 8 / 1e9:g} GB for their "
            f"summaries. Keep fewer variables with `top` or `columns`. {advice}"
        )


def check_matrix(origin: str, cells: int, features: int) -> None:
    if cells > MAX_CELLS or features > MAX_FEATURES:
        raise DataError(
            f"{origin} has {cells:,} cells and {features:,} features, and the limits are {MAX_CELLS:,} and "
            f"{MAX_FEATURES:,}. Filter it first."
        )


def check_scratch(origin: str, size: int, advice: str) -> None:
    """Refuse an input that would take too large a temporary file, before any of that is written."""
    need = f"Reading {origin} takes a temporary file of {size / 1e9:,.1f} GB"
    if size > MAX_SCRATCH:
        raise DataError(f"{need}, and the limit is {MAX_SCRATCH / 1e9:g} GB. {advice}")
    if size > shutil.disk_usage(folder := tempfile.gettempdir()).free:
        raise DataError(f"{need}, for which {folder} has no room. Set TMPDIR to a folder that has. Or: {advice}")
