"""Delimited text, read in pieces.

pandas parses each piece. A piece with a row of another length goes through `csv` instead, which can say on which
line that is, and a column that pandas could not read as numbers goes through `Numerals`.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from jaxdag.decoding import TextFile
from jaxdag.errors import DataError
from jaxdag.reading.layout.detection import find_layout
from jaxdag.reading.layout.records import Record, records
from jaxdag.reading.options import WHITESPACE, Options
from jaxdag.reading.tables.kinds import SAMPLE_ROWS, Kind, could_change, kind_of_cells
from jaxdag.reading.tables.missing import Missing
from jaxdag.reading.tables.numerals import MISSING, detect_numerals, is_number, is_word
from jaxdag.reading.tables.table import Block, Table

_HEAD = 1 << 18  # characters
_HEAD_LINES = 12
_PIECE = 1 << 22
_PIECE_PER_COLUMN = 500  # pandas pays for each column of each piece, so wide tables need longer pieces
_MISSING = sorted({spelling for word in MISSING for spelling in (word, word.upper())} | {"NaN"})
_COMMENTED = "skipped rows of numbers that start with '# ', as comments. If they are data, remove that mark."


class TextTable(Table):
    """A CSV, TSV or whitespace-separated file, or the text of a worksheet (whose `unit` is the row)."""

    def __init__(self, file: TextFile, options: Options, unit: str = "line") -> None:
        layout = find_layout(_head(file), file.origin, options)
        width = len(layout.names)
        rows = [row.cells for row in layout.sample if not row.is_comment or len(row.cells) >= width][:SAMPLE_ROWS]
        missing = Missing(options.missing)
        sample = [missing.blanked([cells[j] if j < len(cells) else "" for cells in rows]) for j in range(width)]
        kinds = [kind_of_cells(name, j, sample[j]) for j, name in enumerate(layout.names)]
        super().__init__(file.origin, layout.names, kinds, notes=file.notes, sampled_rows=len(rows), missing=missing)
        self.notes += layout.notes
        self.doubtful = [j for j, kind in enumerate(kinds) if could_change(kind, sample[j])]
        numeric = [j for j, kind in enumerate(kinds) if kind in (Kind.NUMBER, Kind.COUNTER, Kind.WEIGHT)]
        written = (sample[j] for j in numeric)
        self.numerals, notes = detect_numerals(written, layout.delimiter, file.origin, options.decimal)
        self.notes += notes
        if kinds[0] not in (Kind.NUMBER, Kind.COUNTER):
            self.row_names = sample[0]
        self._file, self._unit, self._delimiter = file, unit, layout.delimiter
        self._first_line = layout.sample[0].line
        self._least_cells = max(numeric, default=0) + 1  # a shorter row may have lost a cell anywhere
        if width == 1 and numeric and is_word(first := sample[0][0]):
            raise self.cell_error(
                f"{unit} {self._first_line} (data row 1)",
                0,
                f"{first[:60]!r} is not a number. Correct it; or, if it is the header, put # before the title.",
            )

    def _blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        rows_before = 0
        for line, piece in self._pieces():
            frame = self._parse_quickly(piece, numbers, texts)
            if frame is None:
                frame = pd.DataFrame([row.cells for row in self._rows(piece, line)], dtype=object)
            if len(frame):
                place = partial(self._place, piece, line, rows_before)
                yield Block(self._numbers(frame, numbers, place), [frame[j].to_numpy() for j in texts], place)
                rows_before += len(frame)

    def rows(self) -> Iterator[Record]:
        """Every row, as text."""
        for line, piece in self._pieces():
            yield from self._rows(piece, line)

    def _pieces(self) -> Iterator[tuple[int, str]]:
        line, most = self._first_line, max(_PIECE, _PIECE_PER_COLUMN * len(self.columns))
        for piece in self._file.pieces(most // 32, most, skip=line - 1):
            yield line, piece
            line += _count(piece, "\n")

    def _parse_quickly(self, piece: str, numbers: Sequence[int], texts: Sequence[int]) -> pd.DataFrame | None:
        """The piece as pandas reads it, or None if some row needs a closer look."""
        if self.numerals.decimal == self._delimiter or ("#" in piece and "\n#" in f"\n{piece}".replace("#N/A", "")):
            return None
        width, last = len(self.columns), self._least_cells - 1
        wanted = {*numbers, *texts, last}
        # pandas overlooks long rows when it is given `usecols`.
        narrow = 2 * len(wanted) < width and self._is_rectangular(piece)
        # From pandas 3.1 on, what a converter returns is matched against `na_values` too.
        words = _MISSING + self.missing.spellings
        missing = dict.fromkeys(set(wanted if narrow else range(width)) - set(texts), words) if texts else words
        try:
            frame = pd.read_csv(
                io.BytesIO(piece.encode()),
                sep=r"\s+" if self._delimiter == WHITESPACE else self._delimiter,
                header=None,
                usecols=sorted(wanted) if narrow else None,
                converters=dict.fromkeys(texts, str),  # as typed: neither "007" nor "NA" is touched
                na_values=missing,
                keep_default_na=False,
                decimal=self.numerals.decimal,
                skipinitialspace=True,
                low_memory=False,
            )
        except (ValueError, OverflowError, IndexError):
            return None
        if not narrow and frame.shape[1] != width:
            return None
        if (unfinished := _blank(frame[last])).any():
            doubtful = frame.loc[unfinished, sorted(wanted)]
            if (
                not self._is_rectangular(piece)
                or np.all([_blank(cells) for _, cells in doubtful.items()], axis=0).any()
            ):
                return None
        return frame

    def _is_rectangular(self, piece: str) -> bool:
        lines = _count(piece, "\n") + (not piece.endswith("\n"))
        return self._delimiter != WHITESPACE and _count(piece, self._delimiter) == lines * (len(self.columns) - 1)

    def _rows(self, piece: str, first_line: int) -> Iterator[Record]:
        """The rows of a piece at the table's width, without blank rows and comments."""
        width = len(self.columns)
        for row in records(piece, self._delimiter, self.origin, first_line):
            wrong = len(row.cells) < self._least_cells or any(row.cells[width:])
            if row.is_comment and (wrong or row.cells[0] == "#" or row.cells[0].startswith("# ")):
                if not wrong and is_number(row.cells[self._least_cells - 1]) and _COMMENTED not in self.notes:
                    self.notes.append(_COMMENTED)
                continue
            if wrong:
                raise DataError(
                    f"{self.origin}, {self._unit} {row.line}: the row that starts with {row.cells[0][:40]!r} has "
                    f"{len(row.cells)} cells, but the table has {width} columns. Correct or remove it."
                )
            yield Record(row.line, (row.cells + [""] * width)[:width])

    def _numbers(self, frame: pd.DataFrame, numbers: Sequence[int], place: Callable[[int], str]) -> np.ndarray:
        chosen = frame[list(numbers)]
        read = np.array([dtype.kind in "fiu" for dtype in chosen.dtypes], dtype=bool)
        if read.all():
            return chosen.to_numpy(np.float64)
        values = np.empty(chosen.shape, order="F")
        values[:, read] = chosen.loc[:, read].to_numpy(np.float64)
        for index in np.flatnonzero(~read).tolist():
            values[:, index] = self.parsed(frame[numbers[index]], numbers[index], self.numerals, place)
        return values

    def _place(self, piece: str, first_line: int, rows_before: int, row: int) -> str:
        line = next((found.line for found in islice(self._rows(piece, first_line), row, None)), first_line + row)
        return f"{self._unit} {line} (data row {rows_before + row + 1})"


def _head(file: TextFile) -> str:
    """Enough of the file to show its layout, however wide it is."""
    head = ""
    for piece in file.pieces(_HEAD, _HEAD):
        head += piece
        if head.count("\n") >= _HEAD_LINES or len(head) > 32 * _HEAD:
            break
    return head


def _blank(cells: pd.Series) -> np.ndarray:
    absent = cells.isna().to_numpy()
    return absent if cells.dtype.kind in "fiu" else absent | (cells.astype(str).str.strip() == "").to_numpy(bool)


def _count(text: str, mark: str) -> int:
    """`text.count(mark)` for an ASCII mark, several times faster."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord(mark)))
