"""Stata and SPSS files, whose columns can declare codes for "missing" and give their numbers labels."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.errors import DataError, listing, optional
from jaxdag.reading.formats.frames import TypedTable
from jaxdag.reading.limits import MAX_NUMBERS
from jaxdag.reading.options import Options
from jaxdag.reading.tables.kinds import SAMPLE_ROWS, Kind, names_groups
from jaxdag.reading.tables.table import Block, counted_from

_PIECE_CELLS = 1 << 20
_LEAST_POINTS = 5  # of a scale that stands alone
_DEGREE = re.compile(
    r".*(\d|\b(never|always|daily|none|not|very|neutral|agree|poor|good|low|high|mild|severe|secondary)\b).*", re.I
)


def is_labelled(path: Path, magic: bytes) -> bool:
    return magic.startswith((b"<stata_dta>", b"$FL2", b"$FL3")) or path.suffix.lower() in (".dta", ".sav", ".zsav")


def _grades(labels: Collection[str]) -> bool:
    """Whether labels read like a scale: they hold numbers or words of degree, or one qualifies another."""
    words = [set(label.casefold().split()) for label in labels]
    qualified = any(one < other for one in words[:12] for other in words[:12])
    return len(labels) >= _LEAST_POINTS and (qualified or any(map(_DEGREE.fullmatch, labels)))


class LabelledTable(TypedTable):
    """Read a piece at a time. A column gives its numbers as a variable, and its labels in `by` and `adjust`."""

    def __init__(self, path: Path, magic: bytes, options: Options) -> None:
        library = optional("pyreadstat", "spss")
        spss = magic.startswith(b"$FL") or (not magic.startswith(b"<stata") and path.suffix.lower() != ".dta")
        self._path, self._reader = path, library.read_sav if spss else library.read_dta
        _, about = self._read(metadataonly=True, user_missing=True)
        self._height: int | None = about.number_rows
        if (self._height or 0) * about.number_columns > MAX_NUMBERS:
            raise DataError(f"{path} has over {MAX_NUMBERS:,} cells, the limit for its format. Save it as CSV.")
        head, _ = self._read(row_limit=SAMPLE_ROWS)
        if head.empty:
            raise DataError(f"{path} has no rows.")
        self._fields, self._labels, self._about = list(head.columns), about.variable_value_labels, about
        super().__init__(str(path), head, options)
        self.doubtful = [j for j in self.doubtful if self._fields[j] not in self._labels]

    def settle(self, by: Collection[str] = ()) -> None:
        self._find_categories()
        super().settle(by)

    def _blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        fields = list(dict.fromkeys(self._fields[j] for j in (*numbers, *texts))) or self._fields[:1]
        start, step = 0, max(SAMPLE_ROWS, _PIECE_CELLS // len(fields))
        while start != self._height:
            frame, _ = self._read(usecols=fields, row_offset=start, row_limit=step)
            if len(frame):
                place = counted_from(start)
                values = self._numbers(frame[[self._fields[j] for j in numbers]], numbers, place)
                yield Block(values, [self._labelled(frame[self._fields[j]]) for j in texts], place)
            if len(frame) < step:
                return
            start += step

    def _read(self, **how: Any) -> tuple[pd.DataFrame, Any]:
        """Declared missing values arrive as NaN."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                frame, about = self._reader(str(self._path), **how)
        except MemoryError:
            raise
        except Exception as error:  # pyreadstat's own two classes, and whatever decoding its text raises
            advice = "Unzip it if it is compressed, or save it again."
            raise DataError(f"{self._path} is not a readable Stata or SPSS file ({error}). {advice}") from None
        return frame.infer_objects(), about

    def _labelled(self, column: pd.Series) -> pd.Series:
        if column.dtype.kind not in "fiu":
            return column
        labels = self._labels.get(column.name, {})
        # SPSS stores donor 7 as 7.0. A value in `missing` stays a number, to be known as one.
        plain = {value: f"{value:.15g}" for value in column.dropna().unique()}
        return column.map({v: text if self.missing.is_code(text) else labels.get(v, text) for v, text in plain.items()})

    def _answers(self, name: str) -> dict[float, str]:
        """A column's labels, less those of the codes for "missing". Stata's are letters."""
        ranges = self._about.missing_ranges.get(name, ())
        return {
            value: label
            for value, label in self._labels[name].items()
            if not isinstance(value, str)
            and not self.missing.is_code(str(value))
            and not any(own["lo"] <= value <= own["hi"] for own in ranges)
        }

    def _find_categories(self) -> None:
        """Where every value has a label, the numbers are codes for categories or the points of a scale."""
        # The first rows of a sorted file can make a column look empty, or like a counter.
        open_kinds = (Kind.NUMBER, Kind.COUNTER, Kind.EMPTY)
        answers = {
            j: self._answers(name)
            for j, name in enumerate(self._fields)
            if name in self._labels
            and self.kinds[j] in open_kinds
            and self._about.readstat_variable_types[name] != "string"
        }
        positions, full = list(answers), set(answers)
        for block in self.blocks(positions, []) if positions else ():
            for j, values in zip(positions, block.numbers.T, strict=True):
                present = set(values[~np.isnan(values)].tolist())
                if present and self.kinds[j] is Kind.EMPTY:
                    self.kinds[j] = Kind.NUMBER
                if not present.issubset(answers[j]):
                    full.discard(j)
            if not full:
                return
        wordings = {j: tuple(answers[j].items()) for j in sorted(full) if self.kinds[j] is not Kind.EMPTY}
        shared, scales, measures = Counter(wordings.values()), [], self._about.variable_measure
        for j, wording in wordings.items():
            ordered = measures.get(self._fields[j]) == "ordinal" or shared[wording] > 1 or _grades(answers[j].values())
            if ordered and not names_groups(self.columns[j]):
                self.kinds[j] = Kind.NUMBER
                scales.append(self.columns[j])
            else:
                self.kinds[j] = Kind.CODED
        if scales:
            self.notes.append(
                f"the numbers behind the labels of {listing(scales)} were taken for the points of a scale. If they are "
                "categories with no order, leave them out with `columns`."
            )
