"""Whatever `read` is given, opened as named tables."""

import os
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxdag.decoding import NoNumbersError, TextFile, open_bytes
from jaxdag.errors import DataError, listing
from jaxdag.reading.cells.annotated import anndata_table, is_anndata, stored_table
from jaxdag.reading.cells.layers import layer_name, one_layer
from jaxdag.reading.cells.market import market_table
from jaxdag.reading.cells.runs import MARKET_NAME, is_matrix, is_raw, one_for_each_sample
from jaxdag.reading.cells.stores import HDF5_MARK, decoding, is_zarr, open_store
from jaxdag.reading.cells.tenx import tenx_table
from jaxdag.reading.formats.excel import read_sheets
from jaxdag.reading.formats.frames import FrameTable, ParquetTable
from jaxdag.reading.formats.labelled import LabelledTable, is_labelled
from jaxdag.reading.formats.matrices import UNFILTERED, MatrixTable, from_scipy
from jaxdag.reading.formats.text import TextTable
from jaxdag.reading.formats.triangles import triangle_table
from jaxdag.reading.limits import check_datasets, check_variables
from jaxdag.reading.objects import ACCEPTED, frame_or_array, named_items
from jaxdag.reading.options import Options
from jaxdag.reading.paths import PART, dataset_names, distinct, expand, is_litter
from jaxdag.reading.strays import Stray, sample_sheets
from jaxdag.reading.tables.kinds import Kind
from jaxdag.reading.tables.table import Table
from jaxdag.reading.tables.turning import turned_frame, turned_text

_FORMAT_OPTIONS = {
    "layer": "AnnData and folders of several matrices",
    "sheets": "Excel workbooks",
    "name_pattern": "single-cell matrices",
}


@dataclass
class Sources:
    """The tables behind a source, in order."""

    options: Options
    open_files: ExitStack
    tables: list[Table] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of the dataset that each table is, without `by`
    files: list[Path] = field(default_factory=list)
    given: list[str] = field(default_factory=list)  # the paths as they were typed
    notes: list[str] = field(default_factory=list)
    _used: set[str] = field(default_factory=set)  # the options that some format took
    _several_files: bool = False

    def open(self, source: Any) -> None:
        items = named_items(source, self.notes)
        check_datasets(len(items))
        files = self._find_files(items)
        paths = [path for found in files.values() for path in found]
        check_datasets(len(paths))
        self._several_files = len(paths) > 1
        stems = iter(dataset_names(paths))
        strays = []
        for index, (key, item) in enumerate(items):
            if index not in files:
                self._add_object(str(index) if key is None else key, item)
                continue
            self.given.append(os.fspath(item))
            for path in files[index]:
                stem = next(stems)
                alone = len(files[index]) == 1
                try:
                    self._add_file(stem if key is None else key if alone else f"{key}/{stem}", path)
                except NoNumbersError as error:
                    strays.append(Stray(path, error, chosen=alone))
        self._pass_over(strays)
        if not self.tables:
            raise DataError(f"There is nothing to read: the source is empty. {ACCEPTED}")
        for option, formats in _FORMAT_OPTIONS.items():
            if getattr(self.options, option) and option not in self._used:
                raise DataError(f"`{option}` applies only to {formats}, and {self.tables[0].origin} is not that.")
        if twice := [path for path, count in Counter(map(os.path.realpath, paths)).items() if count > 1]:
            self.notes.append(f"Given more than once, so counted more than once: {listing(twice)}.")
        if len(parts := [path for path in paths if PART.fullmatch(path.name)]) > 1 and not self.options.by:
            self.notes.append(
                f"Each of {listing((path.name for path in parts), 3)} is read as a dataset. If they are the parts of "
                "one table, name their folder."
            )
        self.names = distinct(self.names)

    def _find_files(self, items: list[tuple[str | None, Any]]) -> dict[int, list[Path]]:
        """The files of each item that is a path. A shell makes many items of one glob, so they are weighed together."""
        typed = {index: item for index, (_, item) in enumerate(items) if isinstance(item, str | os.PathLike)}
        files = {
            index: [] if len(items) > 1 and is_litter(Path(item)) else expand(item, self.notes)
            for index, item in typed.items()
        }
        unnamed = [index for index in files if items[index][0] is None]
        for together in (unnamed, *([index] for index in files if items[index][0] is not None)):
            matrices = [path for i in together for path in files[i] if is_matrix(path)]
            kept = one_for_each_sample(one_layer(matrices, self.options.layer, self.notes), self.notes)
            files |= {i: [path for path in files[i] if path in kept or not is_matrix(path)] for i in together}
        return files

    def _pass_over(self, strays: list[Stray]) -> None:
        if sheets := sample_sheets(self.tables):
            self.notes.append(f"Passed over tables that hold none of the genes: {listing(t.origin for t in sheets)}.")
            self.names = [name for name, table in zip(self.names, self.tables, strict=True) if table not in sheets]
            self.tables = [table for table in self.tables if table not in sheets]
        for stray in strays:
            if not self.tables or not stray.is_harmless(self.tables[0], allow_empty=bool(self.options.min_rows)):
                raise stray.error
        if strays:
            self.notes.append(f"Passed over files with no rows of numbers: {listing(str(s.path) for s in strays)}.")

    def _add(self, name: str, table: Table) -> None:
        self.names.append(name)
        self.tables.append(table)
        if not self.options.top and not self.options.columns:  # before the other files are opened, and are as wide
            check_variables(table.kinds.count(Kind.NUMBER) - len(self.options.by + self.options.adjust))
        if not table.stated_size:
            table.settle(self.options.by)

    def _add_file(self, name: str, path: Path) -> None:
        self.files.append(path)
        magic = b"" if path.is_dir() else _first_bytes(path)
        if magic.startswith(HDF5_MARK) or path.suffix in (".h5ad", ".h5") or is_zarr(path):
            self._used |= {"layer", "name_pattern"}
            root = open_store(path, self.open_files)
            with decoding(path):
                stored = (stored_table if "obs" in root and "var" in root else tenx_table)(path, root, self.options)
            self._add_matrix(name, stored, path)
        elif magic.startswith(b"%%MatrixMarket") or MARKET_NAME.fullmatch(path.name):
            self._used |= {"name_pattern", *["layer"] * (layer_name(path) == self.options.layer)}
            table, lists = market_table(path, self.options, self.open_files)
            self.files += lists
            self._add_matrix(name, table, path)
        elif magic.startswith(b"PK\x03\x04"):
            self._add_workbook(name, path)
        elif magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError(f"{path} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV.")
        elif magic.startswith(b"PAR1\x15") or path.suffix == ".parquet" or path.is_dir():
            parquet: Table = ParquetTable(path, self.options)
            if self.options.transpose:
                parquet = turned_frame(str(path), pd.read_parquet(path), self.options)
            self._add(name, parquet)
        elif is_labelled(path, magic):
            if self.options.transpose:
                raise DataError(f"{path} has its variables in columns, as Stata and SPSS do. Leave `transpose` out.")
            self._add(name, LabelledTable(path, magic, self.options))
        else:
            text = TextFile(path, str(path), self.options.encoding)
            self._add(name, triangle_table(text) or self._turned(TextTable(text, self.options)))

    def _add_matrix(self, name: str, table: Table, path: Path) -> None:
        if is_raw(path):
            table.notes.append(UNFILTERED)
        self._add(name, table)

    def _add_workbook(self, name: str, path: Path) -> None:
        self._used.add("sheets")
        sheets, passed_over = read_sheets(path, self.options.sheets, self.options.decimal)
        tables, dialect = {}, replace(self.options, delimiter="\t", decimal=".")
        for title, text in sheets.items():
            try:
                tables[title] = self._turned(TextTable(text, dialect, unit="row"))
            except NoNumbersError:
                if self.options.sheets:
                    raise
                passed_over.append(title)
        if not tables:
            raise DataError(f"{path} has no visible sheet with numbers.")
        if passed_over:
            self.notes.append(f"{path}: passed over sheets that are hidden or hold no numbers: {listing(passed_over)}.")
        for title, table in tables.items():
            alone = len(tables) == 1 and not self.options.sheets
            self._add(name if alone else f"{name}/{title}" if self._several_files else title, table)

    def _turned(self, table: TextTable) -> Table:
        return turned_text(table, self.options) if self.options.transpose else table

    def _add_object(self, name: str, item: Any) -> None:
        origin, turn = f"Dataset {name!r}" if not self.options.by else f"Table {name!r}", self.options.transpose
        codes = self.options.missing
        if is_anndata(item):
            self._used |= {"layer", "name_pattern"}
            self._add(name, anndata_table(origin, item, self.options))
        elif hasattr(item, "tocsr") and item.ndim == 2:
            self._add(name, MatrixTable(origin, from_scipy(item.T if turn else item), codes=codes))
        elif isinstance(table := frame_or_array(item, origin), pd.DataFrame):
            self._add(name, (turned_frame if turn else FrameTable)(origin, table, self.options))
        else:
            self._add(name, MatrixTable(origin, table.T if turn else table, codes=codes))


def _first_bytes(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(16)
