"""The one interface behind which every format is read: named columns, and rows in blocks."""

import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdag.errors import DataError, listing
from jaxdag.reading.tables.counters import JUDGED_ROWS, LEAST_LEVELS, find_counters
from jaxdag.reading.tables.kinds import SAMPLE_ROWS, Kind, kind_of_cells, typical_cells
from jaxdag.reading.tables.missing import Missing
from jaxdag.reading.tables.numerals import TRUTHS, NotANumberError, Numerals, is_number

_BLOCK_CELLS = 1 << 19
_MOST_DOUBTFUL = 4  # columns of whole numbers; more are counts or answers, and too slow to read as text


@dataclass(frozen=True)
class Block:
    """Consecutive rows of the columns that were asked for."""

    numbers: Float[np.ndarray, "n width"]  # NaN where missing; may be the user's own array, so never written to
    texts: list[Any]  # one array a column, of any type: `levels` gives its text
    place: Callable[[int], str]  # where a row is, for a message
    totals: Float[np.ndarray, " n"] | None = None  # library sizes


@dataclass(eq=False)
class Table(ABC):
    """A file, sheet, frame or matrix, which can be read as often as needed."""

    origin: str  # what messages call it
    columns: list[str]
    kinds: list[Kind]
    notes: list[str] = field(default_factory=list, kw_only=True)  # each continues "<origin>: "
    row_names: list[str] = field(default_factory=list, kw_only=True)  # a sample, if it has any
    is_matrix: bool = field(default=False, kw_only=True)  # its numeric columns are all measurements
    of_cells: bool = field(default=False, kw_only=True)  # it comes from a single-cell format
    sampled_rows: int = field(default=0, kw_only=True)  # its height, up to `SAMPLE_ROWS`
    stated_size: int = field(default=0, kw_only=True)  # the rows behind a covariance file that gives them
    counts_in: str = field(default="", kw_only=True)  # the layer with raw counts, if this one has none
    doubtful: list[int] = field(default_factory=list, kw_only=True)  # columns whose kind further rows might change
    missing: Missing = field(default_factory=Missing, kw_only=True)

    @abstractmethod
    def _blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        """As `blocks`, with the numbers that mean "missing" still in place."""

    def blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        """All rows of the columns at these positions."""
        for block in self._blocks(numbers, texts):
            masked = self.missing.masked(block.numbers)
            yield block if masked is block.numbers else replace(block, numbers=masked)

    def sized_blocks(self, numbers: Sequence[int], texts: Sequence[int], library: Sequence[int]) -> Iterator[Block]:
        """The same, with each row's total over the `library` columns."""
        for block in self.blocks([*numbers, *library], texts):
            wanted, counts = np.split(block.numbers, [len(numbers)], axis=1)
            if (wrong := np.argwhere((counts < 0) | np.isinf(counts))).size:
                row, column = wrong[0]
                raise self.not_a_count(block.place(row), library[column], counts[row, column])
            yield replace(block, numbers=wanted, totals=np.nansum(counts, axis=1))

    def cell_error(self, place: str, column: int, fault: str) -> DataError:
        return DataError(f"{self.origin}, {place}, column {self.columns[column]!r}: {fault}")

    def not_a_count(self, place: str, column: int, value: float) -> DataError:
        advice = "If the values are scaled already, leave `transform` out, or choose the counts with `layer`."
        advice = f'The counts are in another layer: set layer="{self.counts_in}".' if self.counts_in else advice
        return self.cell_error(place, column, f"{value:g} is not a count, so it cannot be normalized. {advice}")

    def parsed(self, cells: Any, column: int, numerals: Numerals, place: Callable[[int], str]) -> np.ndarray:
        """A column of text as numbers."""
        try:
            if self.kinds[column] is Kind.TRUTH:
                codes, texts = levels(cells)
                cells = np.array([TRUTHS.get(text.lower(), text) for text in texts], dtype=object)[codes]
            return numerals.parse(cells, self.missing.holds)
        except NotANumberError as stray:
            advice = (
                "Correct it, name it in `missing` if that is what it means, or choose other variables with `columns`."
            )
            if self.kinds[column] is Kind.TEXT:
                advice = "A column of categories can serve in `by` or `adjust`, but not as a variable."
            if is_number(stray.cell):
                advice = f"The decimal mark here was taken to be {numerals.decimal!r}: correct it, or set `decimal`."
            raise self.cell_error(place(stray.row), column, f"{stray.cell[:60]!r} is not a number. {advice}") from None

    def settle(self, by: Collection[str] = ()) -> None:
        """Refuse duplicate names, and look further down the columns that the sample left in doubt."""
        nameless = (Kind.ROW_NAMES, Kind.UNNAMED, Kind.BLANK)
        counts = Counter(name for name, kind in zip(self.columns, self.kinds, strict=True) if kind not in nameless)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise DataError(f"{self.origin} has duplicate column names: {listing(repeated)}. Give each its own name.")
        fixed = (Kind.ROW_NAMES, Kind.ANNOTATION)
        self._settle_doubtful([j for j in self.doubtful if self.columns[j] not in by and self.kinds[j] not in fixed])
        self._settle_empty()
        self._settle_counters()

    def _settle_doubtful(self, positions: list[int]) -> None:
        """A table may be sorted by anything, so its first rows need not be typical."""
        whole = {j for j in positions if self.kinds[j] in (Kind.NUMBER, Kind.COUNTER)}
        tallies = {j: Counter[str]() for j in positions if j not in whole or len(whole) <= _MOST_DOUBTFUL}
        if not tallies or self.sampled_rows < SAMPLE_ROWS:
            return
        room = JUDGED_ROWS
        for block in self.blocks([], list(tallies)):
            for tally, cells in zip(tallies.values(), block.texts, strict=True):
                codes, texts = levels(getattr(cells, "iloc", cells)[:room])
                tally.update(dict(zip(texts, np.bincount(codes).tolist(), strict=True)))
            if (room := room - len(block.numbers)) <= 0:
                break
        for j, tally in tallies.items():
            present = {text: count for text, count in tally.items() if not self.missing.holds(text)}
            kind = kind_of_cells(self.columns[j], j, typical_cells(present))
            if kind in (Kind.NUMBER, Kind.COUNTER):
                counting = len(present) >= LEAST_LEVELS and all(text.removesuffix(".0").isdigit() for text in present)
                kind = Kind.COUNTER if counting or self.kinds[j] is Kind.COUNTER else Kind.NUMBER
            self.kinds[j] = kind

    def _settle_empty(self) -> None:
        found: dict[int, list[str]] = {j: [] for j, kind in enumerate(self.kinds) if kind is Kind.EMPTY}
        for block in self.blocks([], list(found)) if found else ():
            for sample, cells in zip(found.values(), block.texts, strict=True):
                if len(sample) < SAMPLE_ROWS:
                    sample += [cell for cell in levels(cells)[1] if not self.missing.holds(cell)][:SAMPLE_ROWS]
            if all(len(sample) >= SAMPLE_ROWS for sample in found.values()):
                break
        for position, sample in found.items():
            self.kinds[position] = kind_of_cells(self.columns[position], position, sample)

    def _settle_counters(self) -> None:
        if not (suspects := [j for j, kind in enumerate(self.kinds) if kind is Kind.COUNTER]):
            return
        found = [False] * len(suspects)
        with suppress(DataError):  # a stray word is reported when its column is read as a variable
            found = find_counters((block.numbers for block in self._blocks(suspects, [])), len(suspects))
        others = self.kinds.count(Kind.NUMBER) + found.count(False)
        ranks = sum(found) > max(others, 2) or (sum(found) > 1 and not others)  # so many are the data, as ranks
        for position, counts in zip(suspects, found, strict=True):
            self.kinds[position] = Kind.COUNTER if counts and not ranks else Kind.NUMBER


def levels(cells: Any) -> tuple[Int[np.ndarray, " n"], list[str]]:
    """A column as codes into its distinct texts, which are stripped and in order of appearance. Missing is ""."""
    try:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    except TypeError:  # cells that are lists
        codes, distinct = pd.factorize(np.array([str(cell) for cell in cells], dtype=object))
    seen: dict[str, int] = {}
    texts = ("" if absent else _text(cell) for cell, absent in zip(distinct, pd.isna(distinct), strict=True))
    merged = np.array([seen.setdefault(text, len(seen)) for text in texts], dtype=np.intp)
    return merged[codes], list(seen)


def _text(cell: object) -> str:
    """An accent is the same whether it was typed with its letter or, as macOS stores it, after."""
    text = str(cell).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def row_ranges(count: int, width: int) -> Iterator[slice]:
    """Blocks that are small enough to copy freely, and long enough for an efficient matrix product."""
    step = max(_BLOCK_CELLS // max(width, 1), min(2048, 16 * _BLOCK_CELLS // max(width, 1)), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def counted_from(start: int) -> Callable[[int], str]:
    """Places in a block of an array, which has no header and is indexed from zero."""
    return lambda row: f"row {start + row} (counting from 0)"
