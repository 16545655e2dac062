"""Matrix Market files: coordinate or dense, with lists of genes and cells beside them."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from jaxdag.decoding import MAX_LINE, open_bytes
from jaxdag.errors import DataError
from jaxdag.reading.cells.features import cell_table, with_known_fields
from jaxdag.reading.cells.lists import companions, read_lists
from jaxdag.reading.formats.matrices import PIECE_ENTRIES, Entries, MatrixTable, Sparse
from jaxdag.reading.limits import check_matrix, check_scratch
from jaxdag.reading.options import Options

_BANNER = re.compile(
    rb"%%matrixmarket\s+matrix\s+(coordinate|array)\s+(integer|unsigned-integer|real|double|pattern)\s+general"
)
_LINES = {1: "one value", 2: "'row column'", 3: "'row column value'"}
_ENTRY_BYTES = 12


class _Header(NamedTuple):
    height: int
    width: int
    count: int  # type: ignore[assignment]  # of entries
    fields: int  # on each line


def market_table(path: Path, options: Options, open_files: ExitStack) -> tuple[MatrixTable, list[Path]]:
    """The matrix with cells in rows, and the two lists that name its rows and columns."""
    lists = companions(path)
    with open_bytes(path) as stream:
        height, width, count, _ = _header(stream, path)
    check_matrix(str(path), max(height, width), min(height, width))
    check_scratch(str(path), _ENTRY_BYTES * count, "Save it as .h5ad, which is read in place.")
    features, cells = read_lists(path, lists, (height, width), options.encoding)
    genes_in_rows = not options.transpose if height == width else height == len(features)
    matrix = Sparse((len(cells), len(features)), _Spool(path, genes_in_rows, open_files).entries)
    table = cell_table(str(path), matrix, features, with_known_fields(cells, options), options)
    if height == width and genes_in_rows:
        table.notes.append("is square, so its rows were taken for the genes. If they are the cells, set `transpose`.")
    return table, lists


def _header(stream: IO[bytes], path: Path) -> _Header:
    """It leaves the stream at the first entry."""
    banner = _BANNER.match(stream.readline(200).lower().removeprefix(b"\xef\xbb\xbf"))
    if not banner or banner.groups() == (b"array", b"pattern"):
        raise DataError(
            f"{path} must start with '%%MatrixMarket matrix coordinate integer general', or the same with 'array' or "
            "'real'. A symmetric or complex matrix is not one of cells and genes."
        )
    while (line := stream.readline(MAX_LINE)) and (line.startswith(b"%") or not line.strip()):
        pass
    dense = banner[1] == b"array"
    if not re.fullmatch(rb"\s*\d{1,15}(\s+\d{1,15}){%d}\s*" % (1 if dense else 2), line):
        raise DataError(f"{path} lacks the line that gives its rows, columns and entries. Write it again.")
    height, width, *count = map(int, line.split())
    if dense:
        return _Header(height, width, height * width, 1)
    return _Header(height, width, count[0], 2 if banner[2] == b"pattern" else 3)


class _Spool:
    """Parses the text once, keeping the entries in a temporary file for the later passes.

    `scipy.io.mmread` would hold them all in memory: gigabytes, for a study of 80,000 cells.
    """

    def __init__(self, path: Path, genes_in_rows: bool, open_files: ExitStack) -> None:
        self._path, self._genes_in_rows = path, genes_in_rows
        self._file = open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._pieces: int | None = None

    def entries(self) -> Iterator[Entries]:
        if self._pieces is None:
            self._pieces = 0
            for piece in _parse(self._path):
                for array in piece:
                    np.save(self._file, array)
                self._pieces += 1
        self._file.seek(0)
        for _ in range(self._pieces):
            rows, columns, values = (np.load(self._file) for _ in Entries._fields)
            yield Entries(columns, rows, values) if self._genes_in_rows else Entries(rows, columns, values)


def _parse(path: Path) -> Iterator[Entries]:
    seen = 0
    with open_bytes(path) as stream:
        header = _header(stream, path)
        types = {0: np.float64} if header.fields == 1 else {0: np.int32, 1: np.int32, 2: np.float64}
        try:
            for piece in pd.read_csv(stream, sep=r"\s+", header=None, dtype=types, chunksize=PIECE_ENTRIES):
                yield _entries([piece[column].to_numpy() for column in piece], header, seen)
                seen += len(piece)
        except pd.errors.EmptyDataError:
            pass
        except (ValueError, OverflowError) as error:
            fault = f"after entry {seen:,}, a line is not {_LINES[header.fields]} ({str(error).strip()})"
            raise DataError(f"{path} is damaged: {fault}.") from None
    if seen != header.count:
        raise DataError(f"{path} declares {header.count:,} entries but holds {seen:,}. Is it cut short?")


def _entries(fields: list[np.ndarray], header: _Header, seen: int) -> Entries:
    if len(fields) != header.fields:
        raise ValueError(f"it has {len(fields)} fields")
    if header.fields == 1:  # column after column
        stored = np.flatnonzero(fields[0])
        columns, rows = (index.astype(np.int32) for index in np.divmod(seen + stored, max(header.height, 1)))
        values = fields[0][stored]
    else:
        rows, columns = fields[0] - 1, fields[1] - 1
        values = fields[2] if header.fields == 3 else np.ones(len(rows))
    if np.isnan(values).any():
        raise ValueError("a value is missing")
    with np.errstate(over="ignore"):
        small = values.astype(np.float32)
    return Entries(rows, columns, small if np.array_equal(small, values) else values)
