"""Scoring new data, which are read as the fitted data were."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdag.answers.result import Result
from jaxdag.errors import DataError, listing, warn
from jaxdag.reading.options import Options
from jaxdag.reading.reader import read_quietly
from jaxdag.reading.streaming import can_stream, stream
from jaxdag.study.study import Study, with_variables

_CHOICES = ("top", "top_by", "columns", "min_rows", "perturbations", "sizes", "kinds")  # were made once, for the fit
_OF_FILES = ("layer", "sheets", "header", "delimiter", "decimal", "encoding", "name_pattern")
_MEANING = ("transform", "adjust", "lags")


class Scored(NamedTuple):
    scores: pd.Series
    files: list[Path]  # every file that was read


def score_data(result: Result, data: Any) -> Scored:
    """The work of `Posterior.log_score`."""
    fitted, files = result.study, list[Path]()
    if isinstance(data, Study):
        scores = _of_study(result, data)
    else:
        options = _options(fitted, data)
        try:
            scores, files = _of_source(result, data, options)
        except DataError as error:
            if not options.by:
                raise
            try:  # the data may come split already
                scores, files = _of_source(result, data, replace(options, by=None))
            except DataError:
                raise error from None
    if frozen := listing(np.array(fitted.variables, object)[~fitted.covariances.any(axis=(0, 1))]):
        warn(f"The score leaves out {frozen}, which never varied within a fitted dataset.")
    if len(fitted.datasets) == 1 and list(scores) != fitted.datasets:
        warn("One fitted dataset can't show how datasets differ, so the new ones were scored as if they were it.")
    return Scored(pd.Series(scores, name="log_score").rename_axis("dataset"), files)


def _options(fitted: Study, data: Any) -> Options:
    known = {each.name for each in fields(Options)} - set(_CHOICES)
    several = list(data.values()) if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else [data]
    if all(isinstance(table, pd.DataFrame | np.ndarray) for table in several):
        known -= set(_OF_FILES)
    if not fitted.options.get("lags"):
        known -= {"time"}
    return Options(**{name: value for name, value in fitted.options.items() if name in known}, columns=fitted.variables)


def _of_source(result: Result, data: Any, options: Options) -> tuple[dict[str, float], list[Path]]:
    predictive, places = result.predictive, {name: k for k, name in enumerate(result.study.datasets)}
    if not can_stream(options):
        study, files = read_quietly(data, options)
        for note in study.notes:
            if note not in result.study.notes:
                warn(note)
        return _of_study(result, study), files

    totals: dict[str, float] = {}
    counts, empty, normal = Counter[str](), Counter[str](), cache(predictive.recorded)

    def add(name: str, rows: np.ndarray) -> None:
        told = ~np.isnan(rows).all(axis=1)
        totals[name] = totals.get(name, 0) + normal(places.get(name)).log_density(rows[told]).sum()
        counts[name], empty[name] = counts[name] + told.sum(), empty[name] + (~told).sum()

    unassigned, files = stream(data, options, result.study.labels, add)
    if blank := listing(name for name in totals if not counts[name]) or "the data" * (not totals):
        raise DataError(f"There is no row to score in {blank}.")
    if skipped := unassigned + empty.total():
        warn(f"The score leaves out {skipped:,} rows that hold no value, or belong to no dataset.")
    return {name: total / counts[name] for name, total in totals.items()}, files


def _of_study(result: Result, new: Study) -> dict[str, float]:
    predictive, fitted = result.predictive, result.study
    for option in _MEANING:
        if (theirs := new.options.get(option)) != (ours := fitted.options.get(option)):
            raise DataError(
                f"This study was read with `{option}` {theirs!r}, and the fitted one with {ours!r}. Read both alike."
            )
    places = {name: place for place, name in enumerate(new.variables)}
    if absent := listing(name for name in fitted.variables if name not in places):
        raise DataError(f"This study lacks the fitted variables {absent}. Read it with columns=posterior.variables.")
    if new.means is None:
        raise DataError("This study has only covariances. To be scored, it needs its rows.")
    if new.variables != fitted.variables:
        new = with_variables(new, np.array([places[name] for name in fitted.variables]))
    return dict(zip(new.datasets, predictive.log_scores(new), strict=True))
