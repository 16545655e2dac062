"""pandas and Polars frames, and Parquet files."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.errors import DataError, optional
from jaxdag.reading.options import Options
from jaxdag.reading.tables.kinds import SAMPLE_ROWS, Kind, could_change, kind_of_cells, kind_of_numbers
from jaxdag.reading.tables.missing import Missing
from jaxdag.reading.tables.numerals import detect_numerals
from jaxdag.reading.tables.table import Block, Table, counted_from, levels, row_ranges

_PARQUET_CELLS = 1 << 19


class TypedTable(Table):
    """Columns that have types. Those of text may still hold numbers."""

    def __init__(self, origin: str, head: pd.DataFrame, options: Options, index_columns: Sequence[str] = ()) -> None:
        names = [column_name(label) for label in head.columns]
        missing = Missing(options.missing)
        super().__init__(origin, names, [Kind.TEXT] * len(names), sampled_rows=len(head), missing=missing)
        types = list(head.dtypes)
        numeric = [j for j, dtype in enumerate(types) if dtype.kind in "fiu"]
        for j, values in zip(numeric, head.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan).T, strict=True):
            self.kinds[j] = kind_of_numbers(names[j], j, values)
            if self.kinds[j] is Kind.IDENTIFIER:
                self.doubtful.append(j)
        samples = {}
        for j, dtype in enumerate(types):
            if dtype.kind in "Mm":
                self.kinds[j] = Kind.DATE
            elif dtype.kind == "c":
                raise DataError(f"{origin}, column {names[j]!r} holds complex numbers. Pass real ones.")
            elif dtype.kind not in "fiu":
                indices, texts = levels(head.iloc[:, j])
                samples[j] = self.missing.blanked([texts[index] for index in indices])
                kind = kind_of_cells(names[j], j, samples[j])
                if kind is Kind.TRUTH or not isinstance(dtype, pd.CategoricalDtype):
                    self.kinds[j] = kind
                if not isinstance(dtype, pd.CategoricalDtype) and could_change(kind, samples[j]):
                    self.doubtful.append(j)
        for j, name in enumerate(names):
            if name in index_columns:
                self.kinds[j] = Kind.ROW_NAMES
        # A typed number among text says nothing of the decimal mark.
        written = [
            [text if isinstance(cell, str) else "1" for cell, text in zip(head.iloc[:, j], sample, strict=True)]
            for j, sample in samples.items()
            if self.kinds[j] is Kind.NUMBER
        ]
        self._numerals, self.notes = detect_numerals(written, "", origin, options.decimal)
        if 0 in samples and self.kinds[0] is not Kind.NUMBER:
            self.row_names = samples[0]

    def _numbers(self, frame: pd.DataFrame, numbers: Sequence[int], place: Callable[[int], str]) -> np.ndarray:
        """A frame of the columns at `numbers`, as an array."""
        if all(dtype.kind in "fiub" for dtype in frame.dtypes):
            return frame.to_numpy(np.float64, na_value=np.nan)
        values = np.empty(frame.shape, order="F")
        for index, (position, (_, column)) in enumerate(zip(numbers, frame.items(), strict=True)):
            if column.dtype.kind in "fiub":
                values[:, index] = column.to_numpy(np.float64, na_value=np.nan)
            else:
                values[:, index] = self.parsed(column, position, self._numerals, place)
        return values


class FrameTable(TypedTable):
    """A pandas DataFrame. The named levels of its index can serve as `by` or `adjust`."""

    def __init__(self, origin: str, frame: pd.DataFrame, options: Options) -> None:
        self._index = frame.index
        if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
            frame = frame.rename_axis("index")  # so that `time` can name it
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        self._frame = frame.reset_index(level=named) if named else frame
        super().__init__(origin, self._frame.iloc[:SAMPLE_ROWS], options)
        self.kinds[: len(named)] = [Kind.ANNOTATION] * len(named)
        if frame.index.nlevels == 1 and frame.index.dtype.kind == "O":
            self.row_names = [str(name) for name in frame.index[:SAMPLE_ROWS]]

    def _blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        for rows in row_ranges(len(self._frame), len(numbers) + 4 * len(texts)):
            part, place = self._frame.iloc[rows], partial(self._place, rows.start)
            values = self._numbers(part.iloc[:, list(numbers)], numbers, place)
            yield Block(values, [part.iloc[:, j] for j in texts], place)

    def _place(self, start: int, row: int) -> str:
        return f"row {self._index[start + row : start + row + 1].tolist()[0]!r}"


class ParquetTable(TypedTable):
    """A Parquet file, or a folder of the parts of one table, read a batch of rows at a time."""

    def __init__(self, path: Path, options: Options) -> None:
        self._path = path
        first: list[Any] = []
        for batch in self._batches(SAMPLE_ROWS, None):
            first.append(batch)
            if sum(map(len, first)) >= SAMPLE_ROWS:
                break
        if not first:
            raise DataError(f"{path} has no rows.")
        head = optional("pyarrow", "parquet").Table.from_batches(first)[:SAMPLE_ROWS]
        self._fields = head.schema.names
        index = (head.schema.pandas_metadata or {}).get("index_columns", [])
        super().__init__(str(path), _from_arrow(head), options, [name for name in index if isinstance(name, str)])

    def _blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        fields = list(dict.fromkeys(self._fields[j] for j in (*numbers, *texts)))
        start = 0
        for batch in self._batches(max(256, _PARQUET_CELLS // len(fields)), fields):
            frame, place = _from_arrow(batch), counted_from(start)
            values = self._numbers(frame[[self._fields[j] for j in numbers]], numbers, place)
            yield Block(values, [frame[self._fields[j]] for j in texts], place)
            start += len(frame)

    def _batches(self, rows: int, fields: list[str] | None) -> Iterator[Any]:
        arrow, parquet = optional("pyarrow", "parquet"), optional("pyarrow.parquet", "parquet")
        try:
            if self._path.is_dir():
                datasets = optional("pyarrow.dataset", "parquet")
                parts = datasets.dataset(self._path, partitioning=datasets.HivePartitioning.discover(True))
                for part in parts.get_fragments():
                    for batch in filter(len, part.to_batches(parts.schema, fields, batch_size=rows, batch_readahead=1)):
                        # A partition for rows without a value puts null among the categories, which pandas refuses.
                        columns = [
                            own.dictionary_decode().dictionary_encode() if hasattr(own, "dictionary") else own
                            for own in batch.columns
                        ]
                        yield arrow.record_batch(columns, batch.schema.names, metadata=batch.schema.metadata)
            else:
                with parquet.ParquetFile(self._path, buffer_size=1 << 16, pre_buffer=False) as file:
                    yield from filter(len, file.iter_batches(rows, columns=fields))
        except (OSError, UnicodeError, arrow.ArrowException) as error:
            raise DataError(f"{self._path} is not a whole Parquet file ({error}). Write it again.") from None


def column_name(label: object) -> str:
    """A column's label as text. The levels of a MultiIndex are joined."""
    parts = label if isinstance(label, tuple) else (label,)
    return "_".join(text for part in parts if (text := str(part).strip()))


def as_pandas(source: Any) -> pd.DataFrame | None:
    """A pandas, Polars or Arrow table as a pandas one; None for anything else."""
    if isinstance(source, pd.DataFrame):
        return source
    library = type(source).__module__.partition(".")[0]
    if library == "pyarrow" and hasattr(source, "schema"):
        return _from_arrow(source)
    if library == "polars" and hasattr(source, "lazy"):
        return pd.DataFrame({column.name: _from_polars(column) for column in source.lazy().collect()}, copy=False)
    return None


def _from_arrow(batch: Any) -> pd.DataFrame:
    # Whole numbers with gaps must not turn into floats: as `by` values they would become "7.0".
    return batch.to_pandas(ignore_metadata=True, integer_object_nulls=True)


def _from_polars(column: Any) -> Any:
    """Without `to_pandas`, which needs pyarrow."""
    if column.dtype.is_integer() and column.null_count():
        return pd.array(column.to_list(), dtype="Int64")
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return pd.Categorical(column.to_list()) if str(column.dtype).startswith(("Cat", "Enum")) else column.to_numpy()
