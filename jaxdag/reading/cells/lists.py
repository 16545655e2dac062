"""The lists of genes and of cells beside a Matrix Market file, as Cell Ranger, pandas and R write them."""

import os
import re
from collections.abc import Sequence
from itertools import islice, product, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.decoding import TextFile
from jaxdag.errors import DataError, listing
from jaxdag.reading.cells.features import ID_HEADING, SYMBOL_HEADING, SYMBOLS, TYPES
from jaxdag.reading.layout.records import records
from jaxdag.reading.options import WHITESPACE
from jaxdag.reading.tables.numerals import NotANumberError, detect_numerals, is_missing, is_number

Rows = list[list[str]]

_ENDING = r"\.(tsv|csv|txt)(\.gz|\.bz2|\.xz)?"
# The usual names, and then those that count only where these are absent.
_FILES = {
    "genes": ("features|genes|gene_?names", "(?<![a-z])(var|var_names|gene_?(list|ids|info|metadata))"),
    "cells": ("barcodes|cells|cell_?names", "(?<![a-z])(obs|obs_names|cell_?(list|ids|info|metadata))", "metadata"),
}
_EXPECTED = {"genes": "features.tsv, genes.tsv or *GeneNames.csv", "cells": "barcodes.tsv or *CellNames.csv"}
_ACCESSION = re.compile(r"(ENS[A-Z]*[GT]|FBgn|WBGene)\d+(\.\d+)?")
_BARCODE = re.compile(r".*[ACGT]{8}.*")
_DEFAULT_HEADING = re.compile(r"|x|[VX]?\d+")
_PADDED = re.compile(r"0\d")
_PIECE = 1 << 22
_JUDGED = 200  # lines


def companions(matrix: Path) -> list[Path]:
    """The list of genes and the list of cells."""
    return [_companion(matrix, what) for what in _FILES]


def read_lists(
    matrix: Path, lists: Sequence[Path], shape: tuple[int, int], encoding: str | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Frames like AnnData's `var` and `obs`. The matrix's shape settles whether a list has a header."""
    genes, cells = (_rows(path, encoding) for path in lists)
    choices = list(product(_header_lines(genes), _header_lines(cells)))
    for above_genes, above_cells in choices:
        if sorted(shape) == sorted([len(genes) - above_genes, len(cells) - above_cells]):
            return _features(*_columns(genes, above_genes)), _cells(*_columns(cells, above_cells))
    raise DataError(
        f"{matrix} is {shape[0]:,} × {shape[1]:,}, but {lists[0].name} lists {len(genes) - choices[0][0]:,} genes and "
        f"{lists[1].name} {len(cells) - choices[0][1]:,} cells. The three files must come from one run."
    )


def _companion(matrix: Path, what: str) -> Path:
    """The list beside a matrix whose name starts as the matrix's does."""
    names = sorted(name for name in os.listdir(matrix.parent) if not name.startswith("."))
    for words in _FILES[what]:
        pattern = re.compile(rf"(.*?)({words}){_ENDING}", re.IGNORECASE)
        if matches := [match for name in names if (match := pattern.fullmatch(name))]:
            fitting = [match for match in matches if matrix.name.startswith(match[1])]
            if fitting or len(matches) == 1:
                return matrix.with_name(max(fitting or matches, key=lambda match: len(match[1]))[0])
            break
    found = f" It could be any of {listing(match[0] for match in matches)}." if matches else ""
    raise DataError(f"{matrix} needs a list of its {what} beside it: {_EXPECTED[what]}, plain or gzipped.{found}")


def _rows(path: Path, encoding: str | None) -> Rows:
    text = "".join(TextFile(path, str(path), encoding).pieces(_PIECE, _PIECE))
    text = re.sub(r"\Asep=.\n", "", text)
    return [row.cells for row in records(text, _delimiter(text, path), str(path))]


def _delimiter(text: str, path: Path) -> str:
    """R writes spaces whatever the file is called. But "cell 1" and "cell 2" are names."""
    lines = [line for line in text.split("\n", _JUDGED)[:_JUDGED] if line.strip()]
    if 2 * sum("\t" in line for line in lines) > len(lines):
        return "\t"
    usual = "," if ".csv" in path.name.lower() else "\t"
    for mark in (";", ",", WHITESPACE):
        try:
            rows = [row.cells for row in islice(records("\n".join(lines), mark, ""), 1, None)]
        except DataError:
            continue
        distinct = mark == usual or len({row[0] for row in rows}) == len(rows)
        if len({len(row) for row in rows}) == 1 and len(rows[0]) > 1 and distinct and (mark != ";" or ";" in lines[0]):
            return mark
    return usual


def _header_lines(rows: Rows) -> tuple[int, ...]:
    """How many lines the header may have, the likelier first."""
    if len(rows) < 2 or any(_ACCESSION.fullmatch(cell) or _BARCODE.fullmatch(cell) for cell in rows[0]):
        return (0,)
    if not rows[0][0]:
        return (1,)
    named = any(ID_HEADING.fullmatch(cell) or SYMBOL_HEADING.fullmatch(cell) or cell == "x" for cell in rows[0])
    return (1, 0) if named or len(rows[0]) < len(rows[1]) else (0, 1)


def _columns(rows: Rows, above: int) -> tuple[list[str], list[tuple[str, ...]]]:
    """The headings, which are empty where there are none, and the columns: names first, and no row numbers."""
    columns = list(zip_longest(*rows[above:], fillvalue="")) or [()]
    headings = ([""] * len(columns) + (rows[0] if above else []))[-len(columns) :]  # R leaves out that of the row names
    numbered = all(map(str.isdigit, columns[0]))
    if not numbered and (_are_names(columns[0]) or _BARCODE.fullmatch(columns[0][0])):
        return headings, columns
    if named := [j for j in range(1, len(columns)) if headings[j] == "x" or _are_names(columns[j])]:
        order = [named[0], *(j for j in range(len(columns)) if j != named[0] and (j or not numbered))]
        return [headings[j] for j in order], [columns[j] for j in order]
    return headings, columns


def _are_names(column: Sequence[str]) -> bool:
    filled = [cell for cell in column if not is_missing(cell)]
    return 2 * len(set(filled)) > max(len(filled), 2) and not all(map(is_number, filled))


def _are_accessions(column: Sequence[str]) -> bool:
    return 2 * sum(bool(_ACCESSION.fullmatch(cell)) for cell in column) > len(column)


def _are_symbols(column: Sequence[str]) -> bool:
    """Not descriptions, and not places on a chromosome."""
    worded = sum(" " in cell or ":" in cell for cell in column)
    return _are_names(column) and not _are_accessions(column) and 2 * worded < len(column)


def _features(headings: list[str], columns: list[tuple[str, ...]]) -> pd.DataFrame:
    ids, *rest = columns
    others = {heading: own for heading, own in zip(headings, columns, strict=True) if heading}
    symbols = next((own for heading, own in others.items() if SYMBOL_HEADING.fullmatch(heading)), None)
    if symbols is None and _are_accessions(ids):
        symbols = next(filter(_are_symbols, rest), None)
    elif rest and all(map(_DEFAULT_HEADING.fullmatch, headings)):
        # 10x writes an accession of any kind, and then the symbol. pandas starts with the symbol.
        if _are_accessions(rest[0]):
            others["feature_id"] = rest[0]
        elif _are_names(rest[0]):
            symbols = rest[0]
    if types := next((own for own in columns if "Gene Expression" in own or "Antibody Capture" in own), None):
        others[TYPES] = types
    others.pop(SYMBOLS, None)
    names = ids if symbols is None else [own if not is_missing(own) else ids[j] for j, own in enumerate(symbols)]
    return pd.DataFrame(others | {"id": ids}, index=list(names))


def _cells(headings: list[str], columns: list[tuple[str, ...]]) -> pd.DataFrame:
    named = {heading: _typed(own) for heading, own in zip(headings[1:], columns[1:], strict=True) if heading}
    return pd.DataFrame(named, index=pd.Index(columns[0], dtype=object))


def _typed(column: Sequence[str]) -> Any:
    """Numbers, if that loses nothing: 007 is a label."""
    distinct = sorted(cell for cell in set(column) if not is_missing(cell))
    if not distinct or any(map(_PADDED.match, distinct)):
        return pd.Categorical(column)
    try:
        values = detect_numerals([distinct], "", "", None)[0].parse(column)
    except (NotANumberError, DataError):
        return pd.Categorical(column)
    if not all(cell.lstrip("-").isdigit() for cell in distinct):
        return values
    return pd.array(values, dtype="Int64") if np.nanmax(np.abs(values)) < 2**53 else pd.Categorical(column)
