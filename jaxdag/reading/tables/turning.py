"""Tables with variables in rows: noticing them, and turning them."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.errors import DataError
from jaxdag.reading.columns.names import folded
from jaxdag.reading.formats.frames import FrameTable, column_name
from jaxdag.reading.formats.text import TextTable
from jaxdag.reading.limits import MAX_NUMBERS
from jaxdag.reading.options import Options
from jaxdag.reading.tables.kinds import SAMPLE_ROWS, Kind
from jaxdag.reading.tables.numerals import NotANumberError
from jaxdag.reading.tables.table import Table
from jaxdag.study.covariances import default_variables

_FEATURE_HEADING = re.compile(
    r"(gene|feature|protein|probe|transcript|variable|symbol)s?([\W_]?(id|name|symbol))?", re.I
)
_FEATURE = re.compile(r"ENS[A-Z]*[GT]\d{6,}.*|(gene|protein|probe)[\W_]?\d+", re.I)
_OBSERVATION = re.compile(r".*[ACGT]{12}.*|(cell|sample|subject|patient|donor|obs|GSM|SRR)[\W_]?\d+", re.I)


def looks_turned(table: Table) -> bool:
    """Whether the names suggest that rows are variables and columns are observations."""
    rows = table.row_names
    if not rows or len(set(rows)) < 0.9 * len(rows):
        return False

    def mostly(pattern: re.Pattern[str], names: Sequence[str]) -> bool:
        return 2 * sum(bool(pattern.fullmatch(name)) for name in names[:100]) > len(names[:100])

    if _FEATURE_HEADING.fullmatch(table.columns[0]) or mostly(_FEATURE, rows) or mostly(_OBSERVATION, table.columns):
        return True
    if mostly(_OBSERVATION, rows) or mostly(_FEATURE, table.columns) or not mostly(re.compile(r"\D.*"), rows):
        return False
    return mostly(re.compile(r"[SC]\d+"), table.columns) or (
        len(rows) < SAMPLE_ROWS and len(table.columns) > 3 * len(rows)
    )


def turned_text(table: TextTable, options: Options) -> FrameTable:
    """A text table with rows and columns exchanged, in memory. Its first column names the variables, unless numeric."""
    named = table.kinds[0] is not Kind.NUMBER
    hidden = (Kind.BLANK, Kind.EMPTY, Kind.TEXT)  # such as a description of each gene
    kept = [j for j, kind in enumerate(table.kinds) if j >= named and kind not in hidden]
    as_typed = {folded(name) for name in options.by}
    names: list[str] = []
    columns: list[Any] = []
    for row in table.rows():
        cells = np.array(row.cells, dtype=object)[kept]
        names.append(row.cells[0])
        try:
            columns.append(
                cells if folded(row.cells[0]) in as_typed else table.numerals.parse(cells, table.missing.holds)
            )
        except NotANumberError:
            columns.append(cells)
        if len(columns) * len(kept) > MAX_NUMBERS:
            raise DataError(f"{table.origin} has over {MAX_NUMBERS:,} cells, too many to turn. Save it as .h5ad.")
    frame = pd.DataFrame(dict(enumerate(columns)), index=[table.columns[j] for j in kept], copy=False)
    frame.columns = pd.Index(names if named else default_variables(len(names)))
    turned = FrameTable(table.origin, frame, options)
    turned.notes += table.notes + _left_out(
        table.columns[j] for j, kind in enumerate(table.kinds) if j and kind is Kind.TEXT
    )
    return turned


def turned_frame(origin: str, frame: pd.DataFrame, options: Options) -> FrameTable:
    """A frame with rows and columns exchanged. Its index names the variables, or else a first column of text."""
    if frame.index.dtype.kind in "iu" and frame.shape[1] and frame.dtypes.iloc[0].kind == "O":
        frame = frame.set_index(frame.columns[0])
    return FrameTable(origin, frame.rename(columns=column_name).T.infer_objects(), options)


def _left_out(names: Iterable[str]) -> list[str]:
    return [f"left out the column {name!r} before turning the table, since it holds text." for name in names]
