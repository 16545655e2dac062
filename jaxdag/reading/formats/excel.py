"""Excel workbooks. Each sheet becomes text, so titles, headers and stray words are handled as in a CSV file."""

import csv
import io
import warnings
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any

from jaxdag.decoding import TextFile
from jaxdag.errors import DataError, listing, optional, suggestion
from jaxdag.reading.limits import MAX_NUMBERS
from jaxdag.reading.tables.kinds import holds_numbers
from jaxdag.reading.tables.numerals import detect_numerals, with_point


def read_sheets(path: Path, wanted: list[str], decimal: str | None) -> tuple[dict[str, TextFile], list[str]]:
    """Tab-separated text for each visible (or wanted) sheet that is not empty, and the titles of hidden sheets.

    The text's decimal mark is the point. `decimal` is that of the cells that hold numbers as text.
    """
    openpyxl = optional("openpyxl", "excel")
    try:
        with path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not affect values
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for title in wanted:
                if title not in sheets:
                    raise DataError(
                        f"{path} has no sheet {title!r}, only {listing(sheets)}.{suggestion(title, sheets)}"
                    )
            hidden = [] if wanted else [title for title, sheet in sheets.items() if sheet.sheet_state != "visible"]
            texts = {title: _text(sheets[title], path, decimal) for title in wanted or sheets if title not in hidden}
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        advice = "Save it again as .xlsx or CSV; if it is a zip archive, unpack it."
        raise DataError(f"{path} is not a readable Excel workbook ({error}). {advice}") from None
    return {title: text for title, text in texts.items() if text}, hidden


def _text(sheet: Any, path: Path, decimal: str | None) -> TextFile | None:
    origin = f"{path}, sheet {sheet.title!r}"
    sheet.reset_dimensions()  # some programs record a wrong extent
    rows, width = [], 0
    for values in sheet.iter_rows(values_only=True):
        cells = list(map(_cell, values))
        while cells and cells[-1] == "":
            cells.pop()
        rows.append(cells)
        width = max(width, len(cells))
        if cells and len(rows) * width > MAX_NUMBERS // 10:
            raise DataError(f"{origin} has over {MAX_NUMBERS // 10:,} cells. Save it as CSV.")
    if not width:
        return None
    numerals, notes = detect_numerals(_written(rows), "", origin, decimal)
    if numerals.decimal == ",":
        rows = [[with_point(cell) if isinstance(cell, str) else cell for cell in cells] for cells in rows]
    margin = min(next(j for j, cell in enumerate(cells) if cell != "") for cells in rows if cells)
    text = io.StringIO()
    padded = ((cells + [""] * width)[margin:width] if cells else [] for cells in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    file = TextFile(text.getvalue(), origin)
    file.notes += notes
    return file


def _cell(value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    # Without line breaks in cells, a line of the text is the row of that number in the sheet.
    return "" if value is None else " ".join(str(value).splitlines()).strip()


def _written(rows: list[list[str | float]]) -> Iterator[list[str]]:
    """The numeric columns that have text in them. A typed number has no decimal mark, so it shows as a 1."""
    for column in zip_longest(*rows, fillvalue=""):
        cells = [cell if isinstance(cell, str) else "1" for cell in column if cell != ""]
        if cells and holds_numbers(cells):
            yield cells
