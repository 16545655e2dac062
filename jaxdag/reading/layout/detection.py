"""The layout of a text table, from its first lines: the delimiter, then the shape of the data, then the header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from jaxdag.decoding import NoNumbersError
from jaxdag.errors import DataError, listing
from jaxdag.reading.layout.body import Shape, shape_of
from jaxdag.reading.layout.delimiters import DELIMITERS, find_delimiter
from jaxdag.reading.layout.header import column_names, find_header, first_data
from jaxdag.reading.layout.records import Record, Splitter, first_records, records
from jaxdag.reading.limits import MAX_COLUMNS
from jaxdag.reading.options import Options
from jaxdag.reading.tables.numerals import are_truths, is_missing
from jaxdag.study.covariances import default_variables

_DECLARATION = re.compile(r'"?sep=([\t,;| ])"?[,;\t]*\n', re.IGNORECASE)  # Excel's first line


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    sample: list[Record]  # the first rows of data
    notes: list[str]


def find_layout(head: str, origin: str, options: Options) -> Layout:
    """The layout that the first lines of a file show."""
    stated, first_line = options.delimiter, 1
    if declared := _DECLARATION.match(head):
        stated, first_line, head = stated or declared[1], 2, head[declared.end() :]
    if any(
        line.count(mark) > MAX_COLUMNS for line in head.split("\n") if len(line) > MAX_COLUMNS for mark in DELIMITERS
    ):
        raise DataError(f"{origin} has more than {MAX_COLUMNS:,} columns, the limit for text. Save it as .h5ad.")
    split_by = cache(lambda mark: first_records(records(head, mark, origin, first_line)))
    delimiter = stated or find_delimiter(head, split_by)
    if not (rows := split_by(delimiter)):
        raise DataError(f"{origin} is empty.")
    if (shape := shape_of(rows)).numeric:
        return _layout_of_numbers(delimiter, rows, shape, origin, options.header)
    lines = [" ".join(row.cells) for row in rows]
    return _layout_of_truths(split_by, [stated] if stated else DELIMITERS, origin, options, lines)


def _layout_of_numbers(delimiter: str, rows: list[Record], shape: Shape, origin: str, headed: bool | None) -> Layout:
    start = first_data(rows, shape)
    header = None if headed is False else find_header(rows, start, shape, origin, headed)
    above, body = (rows[: header.position], rows[header.position + 1 :]) if header else (rows[:start], rows[start:])
    if not body:
        raise DataError(f"{origin} has a header but no rows of numbers.")
    notes = [header.note] if header and header.note else []
    if title := next((row for row in above if not row.is_comment), None):
        notes.append(f"skipped what stands above the table, from {' '.join(title.cells).strip()[:40]!r} on.")
    if header is None:
        notes.append("no header, so the first row is data and the columns are x0, x1, ... If not, set `header`.")
        return Layout(delimiter, default_variables(shape.width), body, notes)
    return Layout(delimiter, column_names(header.names, body, shape.width, origin), body, notes)


def _layout_of_truths(
    split_by: Splitter, delimiters: Sequence[str], origin: str, options: Options, lines: list[str]
) -> Layout:
    """A text with no numbers is a table if it has columns of yes and no, and `columns` asks for some."""
    for delimiter in delimiters:
        try:
            rows = [row for row in split_by(delimiter) if not row.is_comment]
        except DataError:
            continue
        width = len(rows[len(rows) // 2].cells) if rows else 0
        rows = [row for row in rows if len(row.cells) == width]
        lower = zip(*(row.cells for row in rows[max(len(rows) // 2, 1) :]), strict=True)
        if positions := [position for position, cells in enumerate(lower) if are_truths(cells)]:
            answers = [all(is_missing(row.cells[j]) or are_truths([row.cells[j]]) for j in positions) for row in rows]
            start = next(i for i in range(1, len(rows)) if answers[i])
            rows, truths = rows[start - 1 :], [rows[start - 1].cells[j] for j in positions]
            if {name.casefold() for name in truths} & {name.casefold() for name in options.columns}:
                return Layout(delimiter, rows[0].cells, rows[1:], [])
            raise NoNumbersError(
                f"{origin} has no numeric column: {listing(truths)} hold yes/no or true/false. Named in `columns`, "
                "those are read as 1 and 0, though the model is meant for measurements.",
                lines,
            )
    raise NoNumbersError(
        f"{origin} has no rows of numbers. A table needs a row for each observation and a numeric column for "
        "each variable; if this is one, set `delimiter`.",
        lines,
    )
