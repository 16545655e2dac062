"""Arrays and single-cell matrices, dense or sparse, with a frame of annotations beside them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdag.errors import DataError
from jaxdag.reading.tables.kinds import SAMPLE_ROWS, Kind
from jaxdag.reading.tables.missing import Codes, Missing
from jaxdag.reading.tables.table import Block, Table, counted_from, row_ranges
from jaxdag.study.covariances import default_variables

PIECE_ENTRIES = 1 << 21
UNFILTERED = "not filtered, so most barcodes are empty droplets. Read the filtered matrix instead."
_EMPTY = 20  # times fewer genes than a full droplet has; shallow cells have about five times fewer than deep ones
_NO_ANNOTATIONS = pd.DataFrame()


class Entries(NamedTuple):
    """Some of a sparse matrix's stored values, in any order."""

    rows: Int[np.ndarray, " m"]
    columns: Int[np.ndarray, " m"]
    values: Float[np.ndarray, " m"]


class Sparse(NamedTuple):
    """A sparse matrix that is never held whole."""

    shape: tuple[int, int]
    entries: Callable[[], Iterator[Entries]]


class MatrixTable(Table):
    """Its columns are the matrix's, and then those of the annotations.

    `matrix` is `Sparse`, or anything whose slices of rows are arrays.
    """

    def __init__(
        self,
        origin: str,
        matrix: Any,
        variables: Sequence[str] | None = None,
        annotations: pd.DataFrame | None = None,
        codes: Codes = (),
    ) -> None:
        self.matrix = matrix
        self.height, self.width = (int(size) for size in matrix.shape)
        self._annotations = _NO_ANNOTATIONS if annotations is None else annotations
        names = default_variables(self.width) if variables is None else list(variables)
        types = () if annotations is None else annotations.dtypes
        kinds = [Kind.NUMERIC_ANNOTATION if dtype.kind in "fiu" else Kind.ANNOTATION for dtype in types]
        columns = names + [str(name) for name in self._annotations.columns]
        super().__init__(origin, columns, [Kind.NUMBER] * self.width + kinds, is_matrix=True, missing=Missing(codes))
        self.of_cells = annotations is not None or isinstance(matrix, Sparse)
        self.sampled_rows = min(self.height, SAMPLE_ROWS)
        self._totals: dict[tuple[int, ...], np.ndarray] = {}
        self._checked = False

    def settle(self, by: Collection[str] = ()) -> None:
        """Nothing is left to find out: names were made distinct, and types are known."""

    def _blocks(self, numbers: Sequence[int], texts: Sequence[int]) -> Iterator[Block]:
        measured = [j for j in numbers if j < self.width]
        source = self._chosen(measured) if isinstance(self.matrix, Sparse) else self.matrix
        whole = measured == list(range(self.width))
        for rows in row_ranges(self.height, source.shape[1] if measured else len(texts)):
            if not measured:
                values = np.empty((rows.stop - rows.start, 0))
            elif isinstance(self.matrix, Sparse):
                values = source[rows].toarray()
            else:
                with self._stored():
                    values = np.asarray(source[rows])
                values = (values if whole else values[:, measured]).astype(np.float64, copy=False)
            if len(measured) < len(numbers):
                matrix_values, values = values, np.empty((len(values), len(numbers)))
                values[:, np.less(numbers, self.width)] = matrix_values
                for index in np.flatnonzero(np.greater_equal(numbers, self.width)).tolist():
                    values[:, index] = self._annotation_numbers(numbers[index], rows)
            cells = [self._annotation(j, rows) for j in texts]
            yield Block(values, cells, partial(self.place, start=rows.start))

    def sized_blocks(self, numbers: Sequence[int], texts: Sequence[int], library: Sequence[int]) -> Iterator[Block]:
        if not isinstance(self.matrix, Sparse):
            yield from super().sized_blocks(numbers, texts, library)
            return
        totals, start = self.totals(library), 0
        for block in self.blocks(numbers, texts):
            yield replace(block, totals=totals[start : (start := start + len(block.numbers))])

    def totals(self, library: Sequence[int]) -> Float[np.ndarray, " n"]:
        """Each row's sum over these columns of a sparse matrix."""
        if (key := tuple(library)) not in self._totals:
            totals = np.zeros(self.height)
            for rows, columns, values in self.entries(library):
                if (wrong := np.flatnonzero((values < 0) | np.isinf(values))).size:
                    raise self.not_a_count(self.place(rows[wrong[0]]), library[columns[wrong[0]]], values[wrong[0]])
                totals += np.bincount(rows, np.where(np.isnan(values), 0, values), self.height)
            self._totals[key] = totals
        return self._totals[key]

    def entries(self, chosen: Sequence[int]) -> Iterator[Entries]:
        """A sparse matrix's entries in the chosen columns, which are numbered as chosen."""
        numbering = np.full(self.width, -1, dtype=np.int32)
        numbering[list(chosen)] = np.arange(len(chosen))
        for rows, columns, values in self._stored_entries() if chosen else ():
            columns = numbering[columns]
            kept = slice(None) if len(chosen) == self.width else np.flatnonzero(columns >= 0)
            yield Entries(rows[kept], columns[kept], self.missing.masked(values[kept].astype(np.float64)))

    def place(self, row: int, start: int = 0) -> str:
        if len(self._annotations):
            return f"cell {str(self._annotations.index[start + row])!r}"
        return counted_from(start)(row)

    def _stored_entries(self) -> Iterator[Entries]:
        """The first pass checks them, and counts the genes that each cell shows."""
        genes = None if self._checked else np.zeros(self.height, dtype=np.int64)
        with self._stored():
            for piece in self.matrix.entries():
                if genes is not None and len(piece.rows):
                    sides = ((piece.rows, self.height), (piece.columns, self.width))
                    if not all(0 <= own.min() <= own.max() < end for own, end in sides):
                        raise DataError(f"{self.origin} is damaged: an entry lies outside the matrix. Write it again.")
                    genes += np.bincount(piece.rows, minlength=self.height)
                yield piece
        self._checked = True
        if genes is not None and len(genes) and np.quantile(genes, 0.999) > _EMPTY * (np.median(genes) + 1):
            self.notes += [UNFILTERED] * (UNFILTERED not in self.notes)

    @contextmanager
    def _stored(self) -> Iterator[None]:
        """Damage to a stored matrix shows only where it is read, as whatever its decompressor raises."""
        try:
            yield
        except (DataError, MemoryError):
            raise
        except Exception as error:
            raise DataError(f"Reading the matrix of {self.origin} failed ({error}). Is it damaged?") from None

    def _chosen(self, columns: Sequence[int]) -> Any:
        from scipy.sparse import csr_array

        shape = (self.height, len(columns))
        if not (pieces := list(self.entries(columns))):
            return csr_array(shape)
        rows, positions, values = (np.concatenate(parts) for parts in zip(*pieces, strict=True))
        return csr_array((values, (rows, positions)), shape=shape)

    def _annotation(self, position: int, rows: slice) -> pd.Series:
        if position < self.width:
            raise DataError(f"{self.origin}: {self.columns[position]!r} is a variable, and cannot define groups.")
        return self._annotations.iloc[rows, position - self.width]

    def _annotation_numbers(self, position: int, rows: slice) -> Float[np.ndarray, " n"]:
        if self.kinds[position] is not Kind.NUMERIC_ANNOTATION:
            raise DataError(f"{self.origin}: {self.columns[position]!r} is not numeric, so it cannot be a variable.")
        return self._annotation(position, rows).to_numpy(np.float64, na_value=np.nan)


def compressed(shape: Sequence[int], data: Any, indices: Any, pointers: Any, *, by_row: bool) -> Sparse:
    """A CSR or CSC matrix whose three arrays are in memory or in a file."""

    def entries() -> Iterator[Entries]:
        bounds = np.asarray(pointers[:], dtype=np.int64)
        fits = len(bounds) == shape[0 if by_row else 1] + 1 and bounds[-1] <= min(data.shape[0], indices.shape[0])
        if not fits or bounds[0] or (np.diff(bounds) < 0).any():
            raise ValueError("its pointers do not fit its entries")
        for start in range(0, bounds[-1], PIECE_ENTRIES):
            stop = min(start + PIECE_ENTRIES, int(bounds[-1]))
            major = np.repeat(np.arange(len(bounds) - 1, dtype=np.int32), np.diff(bounds.clip(start, stop)))
            minor, values = indices[start:stop], data[start:stop]
            yield Entries(major, minor, values) if by_row else Entries(minor, major, values)

    return Sparse((int(shape[0]), int(shape[1])), entries)


def from_scipy(matrix: Any) -> Sparse:
    if matrix.format not in ("csr", "csc") or not matrix.has_canonical_format:
        matrix = matrix.tocoo().tocsr()  # adds up repeated entries, in a copy
    return compressed(matrix.shape, matrix.data, matrix.indices, matrix.indptr, by_row=matrix.format == "csr")
