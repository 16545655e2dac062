"""Covariances as text with rows of rising length: a triangle as papers print it, and Tetrad's files.

Tetrad writes the number of rows, the variables' names, and then the lower triangle or the square.
"""

import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from jaxdag.decoding import TextFile
from jaxdag.errors import DataError
from jaxdag.reading.formats.frames import FrameTable
from jaxdag.reading.limits import check_variables
from jaxdag.reading.options import Options
from jaxdag.reading.tables.kinds import Kind
from jaxdag.reading.tables.numerals import is_number

_PIECE = 1 << 12
_CELL = re.compile(r'"([^"]*)"|([^\s,;]+)')
_TABBED_CELL = re.compile(r'"([^"]*)"|([^\t]*[^\s])')


def triangle_table(file: TextFile) -> FrameTable | None:
    """The full matrix, with Tetrad's `stated_size`; or None if the text is something else."""
    lines = _lines(file)
    names, size = next(lines, []), 0
    if len(names) == 1 and re.fullmatch(r"[0-9]{1,15}", names[0]):
        names, size = next(lines, []), int(names[0])
    if len(names) < 2 or not (first := next(lines, [])):
        return None
    labelled = first[0] == names[0]
    triangle = len(first) == 1 + labelled
    if not (triangle or (size and len(first) == len(names))) or not is_number(first[-1]) or any(map(is_number, names)):
        return None
    if size:
        check_variables(len(names))
    rows = [row[labelled:] for row in islice(chain([first], lines), len(names) + 1)]
    if not triangle and len(rows) != len(names):
        return None  # a table under a title that is a number
    try:
        matrix = _filled(rows, names, triangle)
    except ValueError as fault:
        if size:
            raise DataError(f"{file.origin} is a Tetrad covariance file, but {fault}.") from None
        return None
    table = FrameTable(file.origin, pd.DataFrame(matrix, columns=names), Options())
    table.doubtful = []
    table.kinds, table.row_names, table.stated_size = [Kind.NUMBER] * len(names), names, size
    return table


def _filled(rows: list[list[str]], names: list[str], triangle: bool) -> np.ndarray:
    if len(rows) != len(names):
        raise ValueError("does not have a row for each of its variables")
    matrix = np.zeros((len(names), len(names)))
    for index, row in enumerate(rows):
        count = index + 1 if triangle else len(names)
        try:
            matrix[index, :count] = np.array(row, float).reshape(count)
        except ValueError:
            raise ValueError(f"the row of {names[index]!r} is not {count} numbers") from None
    return matrix + np.tril(matrix, -1).T * triangle


def _lines(file: TextFile) -> Iterator[list[str]]:
    for piece in file.pieces(_PIECE, 256 * _PIECE):
        for line in map(str.strip, piece.split("\n")):
            if line and not line.lower().startswith(("//", "#", "/covariance")):
                cells = (_TABBED_CELL if "\t" in line else _CELL).findall(line)
                yield [text for quoted, bare in cells if (text := (quoted or bare).strip())]
