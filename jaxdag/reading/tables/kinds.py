"""Which columns are measurements, judged from their names and a sample of their cells."""

import re
from collections.abc import Mapping, Sequence
from enum import Enum
from itertools import groupby, islice

import numpy as np
from jaxtyping import Float

from jaxdag.reading.tables.counters import LEAST_LEVELS, may_count
from jaxdag.reading.tables.numerals import MISSING, are_truths, has_fraction, is_number, is_word

SAMPLE_ROWS = 200


class Kind(Enum):
    """What a column holds. The value is the reason given for leaving it out."""

    NUMBER = "numbers"
    ROW_NAMES = "row names"
    IDENTIFIER = "identifier"
    COUNTER = "counts the rows or groups"
    WEIGHT = "named as weights of the rows"
    TRUTH = "two-valued: true/false or yes/no"
    CODED = "codes for labelled categories"
    DATE = "dates"
    TEXT = "text"
    EMPTY = "empty"
    UNNAMED = "no name"
    FEATURE = "not gene expression"
    BLANK = "neither name nor values"
    ANNOTATION = "annotation of cells"
    NUMERIC_ANNOTATION = "numeric annotation of cells"


_UNNAMED = re.compile(r"|Unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid|barcode)|id[\W_][a-z]+|index|idx|level_0|seqn|mrn|row[\W_]?names?|#|no\.|"
    r"(u?subj|pat|pt|[ipsu]|case|resp|user|study|hh|person)id|serial([\W_]?(no\.?|nr|num|number))?|"
    r"(row|obs|record|sample|subject|patient|participant|respondent|donor|cell|batch|replicate)[\W_]?(id|no\.?|nr|num|number)?)"
    r"|.*[a-z](ID|Id)"
)
_DATE_NAME = re.compile(r"(.*[\W_])?(date|datetime|timestamp)|date[\W_].*", re.IGNORECASE)
_DATE = re.compile(
    r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}\b|\d\d?:\d\d|(19|20)\d\d(-[01]\d|-?Q[1-4])$|"
    r"(\d\d? )?(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*[ -](\d\d?, )?(19|20)\d\d\b"
)
COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_WHOLE = re.compile(r"-?[0-9]+(\.0)?")  # pandas writes 7.0 in a column that has gaps
_PADDED = re.compile(r"0\d+")
_GROUP_NAME = re.compile(
    r"(.*[\W_])?(subj|sub|subject|person|individual|indiv|participant|patient|respondent|donor|animal|mouse|rat|"
    r"family|household|litter|twin|pair|school|class|site|cent(er|re)|clinic|hospital|firm|unit|country|state|region|"
    r"county|plot|block|plate|well|lane|run|batch|pool|cluster|leiden|louvain|group|stratum|session|rater|cage)s?"
    r"([\W_]?(id|no\.?|nr|num|number|code))?",
    re.IGNORECASE,
)
# Not "weight" or "final weight", which are as likely those of a body: `columns.weights` looks at their values.
_OF_ROWS = (
    r"(sampl(e|ing)|samp|smp|survey|svy|case|row|obs|design|person|per|household|hh|post[\W_]?strat\w*|freq\w*|ipw|"
    r"iptw|rak(e|ed|ing)|calib\w*|rep(licate)?|pop(ulation)?|analy(sis|tic)|non[\W_]?response|propensity)"
)
_WEIGHT_NAME = re.compile(
    rf"{_OF_ROWS}[\W_]?(weight|wgt|wght|wt)s?\d*|(weight|wgt|wght|wt)s?[\W_]?{_OF_ROWS}|[pfad][\W_]?(weight|wgt|wght)s?|"
    r"(final|base)[\W_]?(wgt|wght)|weights|s?ipt?w|expansion[\W_]?factor|factor[\W_]?exp\w*|fexp|pondera\w*|"
    # Those of public surveys: NHANES, the census, CPS, GSS, NHIS, BRFSS, ESS and PISA.
    r"wt(int|mec|saf|dr)(\dyr|prp|d1|2d)|fnlwgt|p?wgtp\d*|asecwt|wtfinl|wtss\w*|wtfa(_\w+)?|_?llcpwt|pspwght|anweight|"
    r"w_fstu\w+",
    re.IGNORECASE,
)


def names_groups(name: str) -> bool:
    """Whether whole numbers under this name are labels, and not amounts."""
    counted = re.match(r"(n|num|number|count)[\W_]", name, re.IGNORECASE)
    return not counted and bool(_IDENTIFIER_NAME.fullmatch(name) or _GROUP_NAME.fullmatch(name))


def kind_of_numbers(name: str, position: int, sample: Float[np.ndarray, " n"]) -> Kind:
    """The kind of a column whose type is numeric. A `COUNTER` is only suspected, until `Table.settle` reads on."""
    present = sample[np.isfinite(sample)]
    if _UNNAMED.fullmatch(name) or np.isnan(sample).all():
        return _kind_without_content(name, position, filled=len(present) > 0)
    if _DATE_NAME.fullmatch(name):
        return Kind.DATE
    if len(present) and np.all(present == np.floor(present)):
        if _IDENTIFIER_NAME.fullmatch(name):
            return Kind.IDENTIFIER
        if len(present) >= LEAST_LEVELS and all(COMPACT_DATE.fullmatch(f"{value:.0f}") for value in present):
            return Kind.DATE
        if may_count(present) and not _WEIGHT_NAME.fullmatch(name):
            return Kind.COUNTER
    return Kind.WEIGHT if _WEIGHT_NAME.fullmatch(name) else Kind.NUMBER


def kind_of_cells(name: str, position: int, sample: Sequence[str]) -> Kind:
    """The kind of a column of stripped text. Words among numbers leave it numeric, so that reading it fails."""
    present = [cell for cell in sample if cell.lower() not in MISSING]
    if _UNNAMED.fullmatch(name) or not present:
        return _kind_without_content(name, position, filled=bool(present))
    if are_truths(present):
        return Kind.TRUTH
    if not holds_numbers(present):
        return Kind.DATE if _DATE.match(present[0]) else Kind.TEXT
    if all(_WHOLE.fullmatch(cell) for cell in present):
        if any(_PADDED.fullmatch(cell) for cell in present):
            return Kind.IDENTIFIER
        return kind_of_numbers(name, position, np.array(present, dtype=np.float64))
    if _IDENTIFIER_NAME.fullmatch(name) and not any(is_number(cell) and has_fraction(cell) for cell in present):
        return Kind.IDENTIFIER
    if _WEIGHT_NAME.fullmatch(name):
        return Kind.WEIGHT
    return Kind.DATE if _DATE_NAME.fullmatch(name) else Kind.NUMBER


def could_change(kind: Kind, sample: Sequence[str]) -> bool:
    """Whether further cells might overturn what these showed. Fractions, or many different words, settle it."""
    if kind is Kind.TEXT:
        return len(set(sample)) < LEAST_LEVELS or any(map(is_number, sample))
    if kind not in (Kind.NUMBER, Kind.COUNTER) or any(map(has_fraction, sample)):
        return kind in (Kind.IDENTIFIER, Kind.TRUTH)
    in_runs = len(list(groupby(sample))) == len(set(sample)) < len(sample)
    return in_runs or (len(set(map(len, sample))) == 1 and len(sample[0]) > 2)  # as codes with leading zeros are


def typical_cells(tally: Mapping[str, int]) -> list[str]:
    """A sample that does not depend on the order of rows: evenly spaced cells, and one of each sort that decides."""
    texts = sorted(tally)
    ends = np.cumsum([tally[text] for text in texts])
    total = int(ends[-1]) if texts else 0
    places = np.searchsorted(ends, np.linspace(0, total - 1, min(total, SAMPLE_ROWS)), side="right")
    sample = [texts[place] for place in places]
    for sort in (has_fraction, _PADDED.fullmatch, is_number, is_word, lambda text: not are_truths([text])):
        sample += [] if any(map(sort, sample)) else islice(filter(sort, texts), 1)
    return sample


def holds_numbers(present: Sequence[str]) -> bool:
    """Whether half of the cells are numbers, or some are plainly measurements and the rest are words like "<LOD"."""
    if all(map(is_number, present[: len(present) // 2 + 1])):
        return True
    numbers = [cell for cell in present if is_number(cell.lstrip("<>≤≥ "))]
    fractions = {cell for cell in numbers if has_fraction(cell)}
    return 2 * len(numbers) >= len(present) or len(fractions) >= min(len(present) / 4, max(3, len(present) / 20))


def _kind_without_content(name: str, position: int, *, filled: bool) -> Kind:
    if not _UNNAMED.fullmatch(name):
        return Kind.EMPTY
    if not filled:
        return Kind.BLANK
    return Kind.ROW_NAMES if position == 0 or name.startswith("__index") else Kind.UNNAMED
