"""Numbers as people write them: either decimal mark, thousands separators, and the spellings of "missing"."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdag.errors import DataError

MISSING = frozenset({"", "na", "n/a", "nan", "-nan", "null", "#n/a", "<na>", ".", "*"})
# Excel writes TRUE and FALSE in the language that it is set to.
_TRUE = ("true", "yes", "t", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar")
_FALSE = ("false", "no", "f", "n", "falsch", "faux", "falso", "onwaar")
TRUTHS = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)
_SPACERS = " \u00a0\u202f\u2009'’"
_MINUS = str.maketrans("−–‐‑－", "-----")


def _pattern(decimal: str, separators: str) -> re.Pattern[str]:
    # Separators must fall where a locale puts them (the Indian 12,34,567 included), so "1,5" is never fifteen.
    grouped = rf"[1-9]\d{{0,2}}(?:[{separators}]\d{{3}})+"
    if "," in separators:
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    mark = re.escape(decimal)
    number = rf"(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:e[-+−]?\d+)?"
    return re.compile(rf"[-+−–‐‑－]?(?:{number}|inf|infinity)", re.ASCII | re.IGNORECASE)


_OTHER = {".": ",", ",": "."}
_GROUPED = {mark: _pattern(mark, _SPACERS + other) for mark, other in _OTHER.items()}
_SPACED = {mark: _pattern(mark, _SPACERS) for mark in _OTHER}
_FRACTION = re.compile(r"[.,]\d*[1-9]|[eE][-−]")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_number(cell: str) -> bool:
    """Whether a stripped cell is a number under either decimal mark."""
    return bool(_GROUPED["."].fullmatch(cell) or _GROUPED[","].fullmatch(cell))


def is_word(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def are_truths(cells: Iterable[str]) -> bool:
    """Whether the cells that are not missing, and there are some, all say true or false, or yes or no."""
    spelled = (word for word in map(str.lower, cells) if word not in MISSING)
    return next(spelled, "") in TRUTHS and all(word in TRUTHS for word in spelled)


def has_fraction(number: str) -> bool:
    return bool(_FRACTION.search(number))


def with_point(cell: str) -> str:
    """A number with a decimal comma as one with a point. Other text stays as it is."""
    return cell.replace(".", "").replace(",", ".") if _GROUPED[","].fullmatch(cell) else cell


class NotANumberError(Exception):
    """A cell that is neither a number nor missing."""

    def __init__(self, row: int, cell: str) -> None:
        self.row, self.cell = row, cell


@dataclass(frozen=True)
class Numerals:
    """One table's way of writing numbers. Until the decimal mark is `certain`, the other mark is refused."""

    decimal: str = "."
    certain: bool = False

    def parse(self, cells: Any, missing: Callable[[str], bool] = is_missing) -> Float[np.ndarray, " n"]:
        """The values of a column of cells, with NaN for the missing ones."""
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        pattern = (_GROUPED if self.certain else _SPACED)[self.decimal]
        plain = _MINUS | str.maketrans(self.decimal, ".", _SPACERS + _OTHER[self.decimal])
        values = np.full(len(distinct) + 1, np.nan)  # the last serves code −1, a cell that pandas knows as missing
        for index, cell in enumerate(distinct):
            if isinstance(cell, float | int) and not isinstance(cell, bool):
                values[index] = cell
            elif pattern.fullmatch(text := str(cell).strip()):
                values[index] = float(text.translate(plain))
            elif not missing(text):
                raise NotANumberError(int(np.argmax(codes == index)), text)
        return values[codes]


def detect_numerals(
    columns: Iterable[Sequence[str]], delimiter: str, origin: str, stated: str | None
) -> tuple[Numerals, list[str]]:
    """The `stated` decimal mark, or the one that sample cells point to, and a note if it had to be assumed."""
    if stated:
        return Numerals(stated, certain=True), []
    votes = dict.fromkeys(_OTHER, 0)
    doubtful, among_integers = "", False
    for cells in columns:
        for cell in cells:
            if "." in cell or "," in cell:
                marks = [mark for mark in _OTHER if _GROUPED[mark].fullmatch(cell)]
                if len(marks) == 1:
                    votes[marks[0]] += 1
                    break
                if marks and cell != doubtful:
                    doubtful = cell
        among_integers |= doubtful in cells and any(cell.isdigit() and cell != "0" for cell in cells)
    if any(votes.values()):
        return Numerals(max(votes, key=votes.__getitem__), certain=True), []
    usual = "," if delimiter == ";" else "."
    if not doubtful or ("." in doubtful and usual == "."):
        return Numerals(usual), []
    # Every marked cell is like 1,234, which is either a little over one or over a thousand.
    mark = "," if "," in doubtful else "."
    if delimiter == ",":
        numerals = Numerals(".", certain=True)
    elif mark == usual or not among_integers:
        numerals = Numerals(mark)
    else:
        raise DataError(
            f"{origin}: {doubtful!r} could hold a decimal mark or a thousands separator. "
            "Set `decimal` to the decimal mark, '.' or ','."
        )
    return numerals, [f"read {doubtful!r} as {numerals.parse([doubtful])[0]:g}. If that is wrong, set `decimal`."]
