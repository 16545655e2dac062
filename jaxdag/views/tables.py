"""The report's tables. They have the library's columns, with indices for the names of datasets and variables."""

import warnings

import numpy as np
import pandas as pd

from jaxdag.answers.changes import change_table
from jaxdag.answers.comparison import Comparison
from jaxdag.answers.experiments import experiment_table
from jaxdag.answers.result import Result
from jaxdag.errors import JaxdagWarning
from jaxdag.views.effects import largest_effects
from jaxdag.views.networks import LIKELY, by_index, study_links, with_weights

MOST_ROWS = 10_000  # of a table that has a row for each dataset and more; the likeliest are kept


def of_result(
    result: Result, links: pd.DataFrame, floor: float, comparison: Comparison | None, baseline: str | None
) -> dict[str, pd.DataFrame]:
    """Those that apply to this study, by name. `links` are the rows of `dataset_links` that reach `floor`."""
    links = with_weights(result, links)
    likely = links[links["probability"] >= LIKELY]
    found_in = np.bincount(likely["link"], minlength=len(result.links.share))[links["link"]]
    edges = links.assign(datasets=found_in).drop(columns="link")
    marks = study_links(result, links, floor)[["source", "target", "sign"]]
    if pairs := result.run.diagnostics.unsettled_links:
        marks["unsettled"] = result.links.among(pairs, result.study.variables)[marks.index]
    ordering = result.ordering_table()
    tables = {
        "consensus": by_index(result, result.consensus_table(floor)).merge(marks),
        "edges": edges.sort_values(["probability", "datasets"], ascending=False, kind="stable"),
        "effects": largest_effects(result),
        "variables": by_index(result, ordering.assign(kind=ordering["variable"].map(result.study.kinds))),
        "datasets": _datasets(result, likely, comparison),
    }
    if comparison is not None:
        tables |= {"links": by_index(result, comparison.links), "nodes": by_index(result, comparison.nodes)}
    if result.study.past is not None:
        tables["lags"] = _likeliest(by_index(result, result.lagged.table(LIKELY)))
    if len(result.shifts):
        tables["shifts"] = _shifts(result)
    if len(result.study.datasets) > 1:
        with warnings.catch_warnings(action="ignore", category=JaxdagWarning):  # the page says it itself
            tables["changes"] = _likeliest(by_index(result, change_table(result, baseline, LIKELY)))
    if len(experiments := experiment_table(result).query("settles > 0")):
        tables["experiments"] = by_index(result, experiments)
    return tables


def _shifts(result: Result) -> pd.DataFrame:
    """The largest first, by their `unit`: the target's usual standard deviation."""
    table = by_index(result, result.shifts.drop(columns="miss"))
    deviations = np.sqrt(np.median(np.diagonal(result.study.covariances, axis1=1, axis2=2), axis=0))
    table["unit"] = np.where(deviations > 0, deviations, 1)[table["target"]]
    size = table[["modelled_shift", "measured_shift"]].abs().max(axis=1) / table["unit"]
    return table.loc[size.nlargest(MOST_ROWS).index]


def _datasets(result: Result, likely: pd.DataFrame, comparison: Comparison | None) -> pd.DataFrame:
    """Those in conflict come first."""
    names = result.study.datasets
    links = np.bincount(likely["dataset"], minlength=len(names))
    table = pd.DataFrame({"dataset": names, "rows": result.study.sizes, "links": links})
    if comparison is not None:
        table["group"] = [str(comparison.groups.get(name, "left out")) for name in names]
    if result.conflicts is not None:
        flagged = result.conflicts["flagged"]
        conflicts = result.conflicts[["dataset", "loss", "flagged"]]
        if flagged.any():
            conflicts = conflicts.assign(pairs=result.conflicts["pairs"].where(flagged, ""))
        table = table.merge(conflicts).sort_values("flagged", ascending=False, kind="stable")
    return by_index(result, table)


def _likeliest(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("probability", ascending=False, kind="stable").head(MOST_ROWS)
