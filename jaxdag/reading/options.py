"""The options of `read`, checked once."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any

from jaxdag.errors import DataError, listing, suggestion
from jaxdag.study.recording import KINDS

TRANSFORMS = ("log", "log1p", "normalize", "rank")
WHITESPACE = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """See `read`. One name, or any collection of names, becomes a list."""

    by: Any = None
    columns: Any = None
    top: int | None = None
    transform: str | None = None
    adjust: Any = None
    layer: str | None = None
    min_rows: int | None = None
    transpose: bool = False
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheets: Any = None
    name_pattern: str | None = None
    lags: int = 0
    missing: Any = None
    sizes: Any = None
    drop_repeats: bool = False
    perturbations: Any = False
    time: str | None = None
    top_by: str = "within"
    kinds: Any = None
    depth: str | None = None

    def __post_init__(self) -> None:
        for option in ("by", "columns", "adjust", "sheets"):
            setattr(self, option, _names(getattr(self, option), option))
        for option, least in (("top", 1), ("min_rows", 1), ("lags", 0)):
            if (value := getattr(self, option)) is not None:
                if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                    raise DataError(f"`{option}` must be a whole number of at least {least}, not {value!r}.")
                setattr(self, option, int(value))
        self.lags = self.lags or 0
        if self.transform is not None and self.transform not in TRANSFORMS:
            raise DataError(
                f"`transform` must be one of {listing(TRANSFORMS)}, not {self.transform!r}."
                + suggestion(self.transform, TRANSFORMS)
            )
        if self.top_by not in ("within", "total"):
            raise DataError(f"`top_by` must be 'within' or 'total', not {self.top_by!r}.")
        if len(times := _names(self.time, "time")) > 1:
            raise DataError(f"`time` names one column, not {listing(times)}. Join them into one date.")
        self.time = times[0] if times else None
        if len(depths := _names(self.depth, "depth")) > 1:
            raise DataError("`depth` takes the name of one column, which holds each row's library size.")
        self.depth, self.kinds = depths[0] if depths else None, _kinds(self.kinds)
        if self.depth is not None and self.transform != "normalize":
            raise DataError("`depth` is what 'normalize' divides counts by. Set `transform` to 'normalize' too.")
        self.missing, self.sizes = _codes(self.missing), _sizes(self.sizes)
        self.perturbations = _perturbations(self.perturbations)
        self._check_dialect()

    def _check_dialect(self) -> None:
        if self.header is not None and not isinstance(self.header, bool):
            raise DataError(f"`header` must be True or False, not {self.header!r}. Title lines are found unaided.")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"`decimal` must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if not re.fullmatch(r"[\t !#-/:-@\[-`{-~]", str(self.delimiter)):
                raise DataError(f"`delimiter` must be a punctuation mark, 'tab' or 'space', not {self.delimiter!r}.")
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, TypeError):
            raise DataError(f"`encoding` {self.encoding!r} is unknown. Examples: 'utf-8', 'cp1252'.") from None
        try:
            if self.name_pattern is not None and not re.compile(self.name_pattern).groupindex:
                raise DataError("`name_pattern` needs a named group for each column, as in '(?P<donor>[^_]+)_'.")
        except re.error as error:
            raise DataError(f"`name_pattern` is not a regular expression: {error}.") from None

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults, as plain JSON values."""
        defaults = asdict(Options())
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}


def _names(value: Any, option: str) -> list[str]:
    if value is None:
        return []
    names = (
        [str(name) for name in value] if isinstance(value, Iterable) and not isinstance(value, str) else [str(value)]
    )
    if len(set(names)) < len(names):
        advice = "It takes the names of columns, each once, not their values."
        raise DataError(f"`{option}` repeats a name, in {listing(names)}. {advice}")
    return names


def _kinds(value: Any) -> dict[str, str]:
    """A mapping, or texts such as "age=continuous", as the flag gives them."""
    if isinstance(value, list | tuple) and all(isinstance(text, str) and "=" in text for text in value):
        value = dict(text.rsplit("=", 1) for text in value)
    if not isinstance(value, Mapping | None):
        raise DataError(
            f"`kinds` gives columns their kinds, as {{'pain': 'rating'}} or pain=rating does, not {value!r}."
        )
    for name, kind in (value or {}).items():
        if not isinstance(kind, str) or kind not in KINDS:
            offer = suggestion(kind, KINDS) or " For unordered categories, use `adjust`."
            raise DataError(f"`kinds` calls {str(name)!r} {kind!r}, but a kind is one of {listing(KINDS)}.{offer}")
    return {str(name): kind for name, kind in (value or {}).items()}


def _codes(value: Any) -> list[float | str]:
    """Numbers and texts. A text that spells a number, as every flag does, is that number."""
    if isinstance(value, Mapping):
        raise DataError("`missing` takes one list for all columns, such as [-999, '?'].")
    codes: list[float | str] = []
    for code in value if isinstance(value, Iterable) and not isinstance(value, str) else [value]:
        if isinstance(code, bool) or not isinstance(code, Real | str | None):
            raise DataError(f"`missing` takes numbers and texts, such as [-999, '?'], not {code!r}.")
        try:
            number = math.nan if code is None else float(code)
        except ValueError:
            codes.append(str(code).strip())
            continue
        if math.isinf(number):  # JSON has no such number
            codes.append(str(number))
        elif not math.isnan(number):
            codes.append(int(number) if number.is_integer() and abs(number) < 2**53 else number)
    return codes


def _sizes(value: Any) -> int | list[int] | dict[str, int] | None:
    if value is None:
        return None
    if isinstance(value, Mapping):
        return {str(name): _size(size) for name, size in value.items()}
    sizes = (
        [_size(size) for size in value]
        if isinstance(value, Iterable) and not isinstance(value, str)
        else [_size(value)]
    )
    return sizes[0] if len(sizes) == 1 else sizes or _size(value)


def _size(value: Any) -> int:
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if not isinstance(value, Real) or not 2 <= float(value) < 2**53 or not float(value).is_integer():
        raise DataError(f"`sizes` must be whole numbers of at least 2, the rows behind each matrix, not {value!r}.")
    return int(float(value))


def _perturbations(value: Any) -> bool | dict[str, list[str]]:
    if isinstance(value, Mapping):
        return {str(name): _names(targets, "perturbations") for name, targets in value.items()} or True
    if not isinstance(value, bool | None):
        raise DataError(
            f"`perturbations` must be True, or a dict from datasets to their targets, not {value!r}. "
            "The column that holds the labels goes in `by`."
        )
    return bool(value)
