"""From open tables to a study: choose the columns, sum the rows, and keep the datasets that are large enough."""

from collections.abc import Sequence

import numpy as np

from jaxdag.errors import DataError, listing, suggestion
from jaxdag.findings import Finding
from jaxdag.reading.accumulate.gathering import Gathered, gather
from jaxdag.reading.accumulate.summary import Dataset, Summary
from jaxdag.reading.columns.covariates import find_categorical
from jaxdag.reading.columns.grouping import Grouping, Labels, doubts
from jaxdag.reading.columns.long import check_not_long
from jaxdag.reading.columns.plan import Plan, make_plans
from jaxdag.reading.columns.screening import most_variable
from jaxdag.reading.columns.survey import find_numeric_labels, without_labels
from jaxdag.reading.columns.timeline import find_timeline
from jaxdag.reading.columns.weights import without_weights
from jaxdag.reading.inspection.counts import count_notes, short_library
from jaxdag.reading.inspection.inspector import Inspector
from jaxdag.reading.limits import check_datasets, check_variables
from jaxdag.reading.options import Options
from jaxdag.reading.recorded.account import take_account
from jaxdag.reading.recorded.findings import recording_findings
from jaxdag.reading.summaries import refuse_covariance
from jaxdag.reading.tables.table import Table
from jaxdag.study.degeneracy import degeneracy_notes, find_dependences
from jaxdag.study.redundancy import redundancy_findings
from jaxdag.study.study import Study

_SMALLEST_VARIANCE = 1e-290  # below this, products of values have lost digits to underflow
_SHOWN_SMALL = 20
_LEAST_VALUES = 10
_SCANT = 0.1  # complete rows for each incomplete one


def study_of_rows(tables: Sequence[Table], names: Sequence[str], options: Options) -> Study:
    """The study of tables that hold observations. Its notes leave out those that the tables keep."""
    notes: list[str] = []
    plans = make_plans(tables, names, options, notes)
    grouping, labels = Grouping(plans), Labels()
    plans = _choose_variables(plans, grouping, labels, options, notes)
    categorical = find_categorical(plans, grouping, options, notes)
    timeline = find_timeline(plans, categorical, grouping, options, notes)
    gathered = gather(plans, categorical, grouping, labels, options, timeline.positions)
    notes += grouping.notes()
    names, variables = grouping.names, plans[0].variable_names
    summaries = gathered.summaries
    usable = sum(summary.incomplete for summary in summaries.values())
    notes += gathered.losses.notes(names, {k: summary.rows for k, summary in summaries.items()}, usable)
    kept = _large_enough(gathered, names, options, notes)
    datasets = [names[k] for k in kept]
    patchy = _is_patchy([summaries[k] for k in kept], len(variables))
    account = take_account(plans, categorical, grouping, timeline.positions, gathered, kept, options)

    covariances, (sizes, dof) = np.empty((len(kept), len(variables), len(variables))), np.empty((2, len(kept)), int)
    inspector, rows, means, pasts = Inspector(plans[0], datasets, options), [], [], []
    for index, k in enumerate(kept):
        summary = summaries.pop(k)  # popped, so that one Gram matrix is held at a time
        dataset = account.stand_in(index) if patchy and summary.incomplete else summary.finish()
        _check(dataset, variables, names[k])
        if options.by and dataset.size == len(variables) > 2:
            refuse_covariance(dataset.values, f"Dataset {names[k]!r}")
        np.divide(dataset.gram, dataset.dof, out=covariances[index])
        sizes[index], dof[index] = dataset.size, dataset.dof
        inspector.measure(index, dataset)
        rows.append(dataset.residuals)
        means.append(dataset.means)
        pasts.append(dataset.past / dataset.dof)

    findings = _count_findings(plans[0], bool(gathered.whole.all()), inspector, options, notes)
    findings += recording_findings(account, variables, datasets, inspector, patchy=patchy)
    findings += timeline.findings
    said = {finding.kind for finding in findings}
    findings += [new for new in redundancy_findings(variables, datasets, covariances, dof) if new.kind not in said]
    if tiny := [name for name, freedom in zip(datasets, dof, strict=True) if freedom < 2]:
        notes.append(f"Too few rows to show any edge in {listing(tiny)}. Leave such datasets out with `min_rows`.")
    dependences = find_dependences(covariances, dof)
    notes += degeneracy_notes(variables, datasets, dependences)
    return Study(
        variables,
        datasets,
        sizes,
        covariances,
        dof,
        labels.of(kept),
        notes,
        {},
        tuple(findings),
        None if patchy else tuple(rows),
        _dependences=dependences,
        means=np.array(means),
        kinds=dict(zip(variables, account.recorded.kinds, strict=True)),
        depths=account.depths,
        gaps=account.gaps,
        _recording=account.recording and account.recording._replace(covariances=covariances),
        past=np.array(pasts) if options.lags else None,
    )


def _choose_variables(
    plans: list[Plan], grouping: Grouping, labels: Labels, options: Options, notes: list[str]
) -> list[Plan]:
    width = len(plans[0].variables)
    check_variables(min(width, options.top or width))
    check_datasets(len(grouping), min(width, options.top or width) ** 2)
    find_numeric_labels(plans, grouping, labels)
    plans = without_labels(plans, labels, bool(options.columns), notes)
    if not options.columns:
        plans = without_weights(plans, notes)
        check_not_long(plans[0])
    width = len(plans[0].variables)
    if options.top is None or options.top == width:
        return plans
    if options.top > width:
        notes.append(f"`top` asks for {options.top:,} variables, but there are only {width:,}. All are kept.")
        return plans
    if options.transform == "rank":
        notes.append("Ranks all have one variance, so `top` chose by the variance of the values before ranking.")
    chosen = most_variable(plans, grouping, options, notes)
    return [plan.keeping(chosen) for plan in plans]


def _count_findings(plan: Plan, whole: bool, inspector: Inspector, options: Options, notes: list[str]) -> list[Finding]:
    """Whether the transform suits values that are, or are not, whole numbers."""
    if options.transform is None and whole:
        skew = float(np.median(inspector.skews))
        notes += count_notes(inspector.low, inspector.high, skew, len(plan.library), plan.table.of_cells)
    if options.transform != "normalize":
        return []
    if not whole:
        notes.append("'normalize' is for raw counts, but these values have fractions. Are they normalized already?")
    return [] if plan.depth else short_library(len(plan.library))


def _large_enough(gathered: Gathered, names: list[str], options: Options, notes: list[str]) -> list[int]:
    """The numbers of the datasets to keep."""
    sizes, least = [gathered.summaries[k].size() for k in range(len(names))], options.min_rows or 0
    if not names:
        raise DataError("There are no rows with a value in the `by` column.")
    summaries = list(gathered.summaries.values())
    if max(sizes) < least and _is_patchy(summaries, len(gathered.whole)):  # only the adaptive method can go on
        sizes = [size + gathered.summaries[k].incomplete for k, size in enumerate(sizes)]
    if max(sizes) < least:
        cause = _why_so_few(gathered, sum(sizes), options.lags)
        raise DataError(f"`min_rows` is {least:,}, but the largest dataset has {max(sizes):,} rows.{cause}")
    doubted = doubts(names, sizes) if options.by else {}
    if strays := [
        doubt for k, doubt in doubted.items() if least <= sizes[k] < 2 and not _usable_in_part(gathered.summaries[k])
    ]:
        raise DataError(" ".join(strays[:3]))
    notes += list(doubted.values())[:_SHOWN_SMALL]
    if small := [f"{name!r} ({size})" for name, size in zip(names, sizes, strict=True) if size < least]:
        more = f" and {len(small) - _SHOWN_SMALL} more" * (len(small) > _SHOWN_SMALL)
        notes.append(f"Left out datasets with fewer than {least:,} rows: {', '.join(small[:_SHOWN_SMALL])}{more}.")
    kept = [k for k, size in enumerate(sizes) if size >= least]
    if unusable := [names[k] for k in kept if sizes[k] < 2 and not _usable_in_part(gathered.summaries[k])]:
        cause = _why_so_few(gathered, sum(sizes), options.lags)
        advice = " Leave small datasets out with `min_rows`." if max(sizes) > 1 else ""
        # A label that is one of a numbered series is like all the others, and no slip.
        if options.by and not any(map(str.isdigit, unusable[0])):
            cause = suggestion(unusable[0], (names[k] for k in kept if sizes[k] >= 2)) + cause
        raise DataError(f"Fewer than 2 complete rows, the least for a dataset, in {listing(unusable)}.{cause}{advice}")
    return kept


def _usable_in_part(summary: Summary) -> bool:
    """Whether incomplete rows give every variable enough values."""
    return summary.incomplete > 0 and bool((np.isfinite(summary.glance().values).sum(axis=0) >= _LEAST_VALUES).all())


def _is_patchy(summaries: Sequence[Summary], width: int) -> bool:
    """Whether only incomplete rows can give an answer: one dataset has nothing else, or most have next to nothing."""
    spare = [(own.spare(), own.incomplete) for own in summaries if _usable_in_part(own)]
    scant = [dof < width and dof < _SCANT * incomplete for dof, incomplete in spare]
    return any(dof < 1 for dof, _ in spare) or 2 * sum(scant) > len(summaries)


def _why_so_few(gathered: Gathered, rows: int, lags: int) -> str:
    """Sentences, each with a leading space."""
    gaps, unassigned = gathered.losses.worst_columns(), gathered.losses.unassigned
    cause = f" Rows that miss a value are dropped, and the gaps are in {gaps}: see `columns`." if gaps else ""
    if unassigned > rows:  # as when a spreadsheet's cells were merged
        cause += f" {unassigned:,} rows have no value in the `by` column: fill it in on every row."
    return cause + f" With `lags`, a row counts only if the {lags} before it are complete too." * (lags > 0)


def _check(dataset: Dataset, variables: list[str], name: str) -> None:
    if dataset.dof < 1:
        raise DataError(
            f"Dataset {name!r} has no degrees of freedom left after `adjust` and `lags`: it has too few rows for "
            "that many covariates, categories or earlier values. Use fewer, or leave it out with `min_rows`."
        )
    squares = np.diagonal(dataset.gram)
    if (extreme := ~np.isfinite(squares) | ((squares != 0) & (squares < _SMALLEST_VARIANCE))).any():
        raise DataError(
            f"In dataset {name!r}, the values of {listing(variables[j] for j in np.flatnonzero(extreme))} are too "
            "large or too small to be squared. Change their unit."
        )
