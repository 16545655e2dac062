"""`read`: any source to a `Study`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxdag.errors import DataError, listing
from jaxdag.reading.assembly import study_of_rows
from jaxdag.reading.cells.screens import find_targets
from jaxdag.reading.options import Options
from jaxdag.reading.sources import Sources
from jaxdag.reading.summaries import holds_summaries, study_of_summaries
from jaxdag.reading.tables.table import Table
from jaxdag.reading.tables.turning import looks_turned
from jaxdag.study.study import Study, announced

_TURN = "looks transposed, with variables (genes) in rows and observations in columns. If so, set `transpose`."


def read(
    source: Any,
    *,
    by: str | Iterable[str] | None = None,
    columns: str | Iterable[str] | None = None,
    top: int | None = None,
    transform: str | None = None,
    adjust: str | Iterable[str] | None = None,
    layer: str | None = None,
    min_rows: int | None = None,
    transpose: bool = False,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheets: str | Iterable[str] | None = None,
    name_pattern: str | None = None,
    lags: int = 0,
    missing: float | str | Iterable[float | str] = (),
    sizes: int | Iterable[int] | Mapping[str, int] | None = None,
    drop_repeats: bool = False,
    perturbations: bool | Mapping[str, str | Iterable[str]] = False,
    time: str | None = None,
    top_by: str = "within",
    kinds: Mapping[str, str] | None = None,
    depth: str | None = None,
) -> Study:
    """Read several datasets that measure the same variables.

    Whatever is dropped or assumed gives a `JaxdagWarning`, and is kept in the study's `notes`. What may
    mislead the model is in its `findings`, and gives a warning too unless it is slight.

    Args:
        source: One dataset each: a list of paths, a folder, a glob, a workbook's sheets, a list or dict of
            DataFrames or arrays, or a (K, n, p) array. Or one table, AnnData, .h5ad file, .zarr store or Cell Ranger
            folder, to be split with `by`. A `Study` is returned as it is.
        by: The column, or columns, whose values say which dataset a row belongs to.
        columns: The variables to keep, in this order. Default: every numeric column that is not an identifier.
        top: Keep this many variables: those with the largest variance within datasets, after the transform.
            Variables that vary in every dataset come first. With `perturbations`, the targets are always kept.
        top_by: "total" lets `top` count differences between datasets too, as for genes that a stimulus turns on.
        transform: "log", "log1p", "normalize" (scale each row to 10,000 counts over all genes, then log1p),
            or "rank" (normal scores within each dataset).
        adjust: Covariates to regress out within each dataset, such as batch or cell type. Numbers get a slope
            unless they look like numbered groups; "factor(subject)" or "slope(dose)" says which.
        layer: An AnnData layer, or "raw". Default: X.
        min_rows: Leave out datasets with fewer complete rows.
        transpose: The tables have variables in rows and observations in columns.
        header: Whether text and worksheets start with a row of names. Default: detected.
        delimiter: What separates the cells of text: a character, "tab" or "space". Default: detected.
        decimal: The decimal mark of text, "." or ",". Default: detected.
        encoding: The encoding of text, such as "cp1250". Default: detected.
        sheets: The sheets of a workbook to read. Default: all that are visible and hold numbers.
        name_pattern: A regular expression whose named groups take annotations, for `by` and `adjust`, from the
            names of single cells: "(?P<donor>[^_]+)_" finds the donor in "d7_AAACCTG".
        lags: The rows are a time series: regress this many earlier rows of every variable out of each row, within
            each dataset. `edges` is then the graph within a time step, and `lagged_edges` the one across steps.
        time: The column that holds each row's time, as a number or a date. Rows are put in order, and `lags` pairs
            none across a gap.
        missing: Further numbers or texts that mean "missing", such as `[-999, "?"]`.
        sizes: The tables are covariance or correlation matrices, from this many rows: one number, or one for each
            dataset. Tetrad's covariance files carry their own.
        drop_repeats: Keep one of each set of identical rows within a dataset.
        perturbations: The datasets' names say which variables were set from outside, as "Stat1", "Stat1+Rela" and
            "non-targeting" do, and `fit` treats those as interventions. A dict gives the targets of some datasets.
        kinds: Overrules what columns were detected to be, as in `{"dose": "continuous"}`. The kinds are "continuous",
            "count", "rating", "binary" and "capped" (at either end). The adaptive method acts on them.
        depth: The column that holds each row's library size, for "normalize". It is not a variable.

    Raises:
        DataError: The input cannot be used. The message names the file, column or row, and what to do.

    Examples:
        >>> study = jaxdag.read("examples/fmri9/sub*.csv", columns=["LOCC", "ROCC", "LACC"], lags=1)
        >>> study.variables, int(study.sizes[0])
        (['LOCC', 'ROCC', 'LACC'], 159)
    """
    options = Options(
        by=by,
        columns=columns,
        top=top,
        transform=transform,
        adjust=adjust,
        layer=layer,
        min_rows=min_rows,
        transpose=bool(transpose),
        header=header,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheets=sheets,
        name_pattern=name_pattern,
        lags=lags,
        missing=missing,
        sizes=sizes,
        drop_repeats=bool(drop_repeats),
        perturbations=perturbations,
        time=time,
        top_by=top_by,
        kinds=kinds,
        depth=depth,
    )
    if columns is not None and not options.columns:
        raise DataError("`columns` is empty. Name at least one variable, or leave it out to keep all.")
    if isinstance(source, Study):
        if given := options.given():
            raise DataError(f"A Study no longer has rows, so `{next(iter(given))}` cannot apply. Read the data again.")
        return source
    return announced(read_quietly(source, options).study)


def read_for(source: Any, *, corrected: bool) -> Study:
    """As `read` with no options, but warning only of what bears on a method that is, or is not, `corrected`."""
    return source if isinstance(source, Study) else announced(read_quietly(source, Options()).study, corrected)


class Reading(NamedTuple):
    """A study of which no warning was given yet, with what the command line needs to know besides."""

    study: Study
    files: list[Path]  # every file that was read


def read_quietly(source: Any, options: Options) -> Reading:
    """Open the tables, choose their columns, and sum their rows."""
    with ExitStack() as open_files:
        sources = Sources(options, open_files)
        try:
            sources.open(source)
            return Reading(_summarise(sources, options), sources.files)
        except DataError as error:
            if turned := _turned(sources):
                raise DataError(f"{error} {turned[0].origin} {_TURN}") from None
            raise
        except OSError as error:  # h5py finds damage only where it reads
            raise DataError(f"Reading {listing(sources.files, 3)} failed: {error}") from None


def _summarise(sources: Sources, options: Options) -> Study:
    if holds_summaries(sources.tables, options):
        study = study_of_summaries(sources.tables, sources.names, options)
    else:
        study = study_of_rows(sources.tables, sources.names, options)
        for table in _turned(sources):
            table.notes.append(_TURN)
    notes = _table_notes(sources.tables) + sources.notes + study.notes
    recorded = ({"source": sources.given} if sources.given else {}) | options.given()
    if options.perturbations:
        stated = options.perturbations if isinstance(options.perturbations, dict) else {}
        measured = sources.tables[0].columns
        recorded["perturbations"], remarks = find_targets(study.datasets, study.variables, measured, stated)
        notes += remarks
    return replace(study, notes=notes, options=recorded)


def _turned(sources: Sources) -> list[Table]:
    return [] if sources.options.transpose else [table for table in sources.tables if looks_turned(table)]


def _table_notes(tables: Sequence[Table]) -> list[str]:
    """Each note once, after the first of the tables that it is about."""
    origins = defaultdict(list)
    for table in tables:
        for note in table.notes:
            origins[note].append(table.origin)
    return [f"{first}{f' and {len(rest)} more' * bool(rest)}: {note}" for note, (first, *rest) in origins.items()]
