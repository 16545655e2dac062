"""Cross-validation of a fit against plain baselines."""

import warnings
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers.fitted.baselines import Predictor, baselines
from jaxdag.api.inference import fit
from jaxdag.errors import DataError, JaxdagWarning, listing, one_of, warn, whole_number
from jaxdag.model.knowledge import Knowledge, for_datasets, resolve
from jaxdag.reading.options import Options
from jaxdag.reading.reader import read_for
from jaxdag.study.rows import sampled_rows, with_rows
from jaxdag.study.study import Study, subset

FIT, NETWORK_ALONE = "fit", "network alone"
# Rows are held out in unbroken runs, since neighbours may be near copies; and in several, since a table may be sorted.
_RUNS_A_FOLD = 4
_LEAST_ROWS = 8


class _Fold(NamedTuple):
    study: Study  # to fit
    rows: list[Float[np.ndarray, "n p"]]  # the same, for the baselines
    held: list[tuple[int, int | None, Bool[np.ndarray, " sampled"]]]  # a dataset, its place in `study`, and which rows


def validate(data: Any, *, hold_out: str = "rows", folds: int = 5, **options: Any) -> pd.DataFrame:
    """Test whether a fit predicts data that it has not seen, and whether it does so better than no network would.

    Each fold is fitted afresh, so this takes `folds` times as long as `fit`. Graphs that differ only in directions
    can predict equally well: a good score speaks for the links and their weights, not for the arrows.

    Args:
        data: A `Study`, or anything that `read` accepts.
        hold_out: "rows" holds out a part of every dataset. "datasets" holds out whole ones, such as donors.
        folds: The number of parts. There are never more than there are datasets to hold out.
        **options: Those of `fit`, such as `method="adaptive"`.

    Returns:
        Columns `model, log_score, standard_error`: the mean log density of a held-out row, with datasets counting
        equally. `behind` is the fit's lead over that model, and `behind_error` its standard error. The rows are:

        - "fit".
        - "shrunken covariance": each dataset's correlations, blended with the pooled ones and with none, in the shares
            that predict best.
        - "pooled covariance": one set of correlations for all datasets.
        - "independent variables".

        The adaptive method allows for correlations that its network misses. `.attrs["network alone"]` is the fit's
        score without that allowance.

    Examples:
        >>> table = jaxdag.validate(study, folds=2).set_index("model")
        >>> bool(table.loc["independent variables", "behind"] > 1)
        True
    """
    one_of("hold_out", hold_out, ("rows", "datasets"))
    folds = whole_number("folds", folds, 2)
    if reading := listing(options.keys() & {each.name for each in fields(Options)}):
        raise ValueError(f"validate takes the options of fit, not {reading}. Give it what jaxdag.read returns.")
    if options.get("checkpoint") is not None:
        raise ValueError("validate makes several fits, which can't share a `checkpoint`. Leave it out.")
    study, knowledge = read_for(data, corrected=options.get("method") == "adaptive"), options.pop("knowledge", None)
    rows = _checked_rows(study, hold_out, folds)
    if isinstance(knowledge, Knowledge):
        resolve(knowledge, study)  # a fold would pass over a misspelt dataset
    runs = [np.arange(len(own)) * min(len(own), _RUNS_A_FOLD * folds) // len(own) for own in rows]
    scores: dict[str, list[np.ndarray]] = {}
    unconverged = 0
    for fold in _row_folds(study, rows, runs, folds) if hold_out == "rows" else _dataset_folds(study, rows, folds):
        own = for_datasets(knowledge, fold.study.datasets) if isinstance(knowledge, Knowledge) else knowledge
        with warnings.catch_warnings(action="ignore", category=JaxdagWarning):
            posterior = fit(fold.study, knowledge=own, **options)
        unconverged += not posterior.converged
        recorded = posterior._result.predictive.recorded
        models: dict[str, Predictor] = {FIT: recorded, NETWORK_ALONE: partial(recorded, misfit=False)}
        for name, predictor in (models | baselines(fold.rows, new_datasets=hold_out == "datasets")).items():
            found = scores.setdefault(name, [np.zeros(len(own)) for own in rows])
            for dataset, place, held in fold.held:
                found[dataset][held] = predictor(place).log_density(rows[dataset][held])
    if unconverged:
        warn(f"{unconverged} of the fits did not converge, so the fit's score may be lower than it could be.")

    alone, summary = scores.pop(NETWORK_ALONE), partial(_mean_and_error, runs=runs if hold_out == "rows" else None)
    table = pd.DataFrame(
        [(name, *summary(own), *summary(list(map(np.subtract, scores[FIT], own)))) for name, own in scores.items()],
        columns=["model", "log_score", "standard_error", "behind", "behind_error"],
    )
    table.attrs[NETWORK_ALONE] = summary(alone)[0]
    return table


def _checked_rows(study: Study, hold_out: str, folds: int) -> list[Float[np.ndarray, "sampled p"]]:
    if (sampled := sampled_rows(study)) is None or study.means is None:
        raise DataError("Validation needs rows, and this study has only covariances. Read the tables themselves.")
    if hold_out == "datasets" and len(sampled) < 2:
        raise DataError('There is only one dataset, so none can be held out. Use hold_out="rows".')
    least = max(_LEAST_ROWS, folds if hold_out == "rows" else 0)
    if small := listing(name for name, own in zip(study.datasets, sampled, strict=True) if len(own) < least):
        raise DataError(f"Validation needs {least} rows in each dataset, and {small} have fewer. See `min_rows`.")
    if any(len(own) < size for own, size in zip(sampled, study.sizes, strict=True)):
        warn(f"Validation uses a random sample of the larger datasets' rows: at most {max(map(len, sampled)):,} each.")
    return [own + mean for own, mean in zip(sampled, study.means, strict=True)]


def _row_folds(study: Study, rows: list[np.ndarray], runs: list[np.ndarray], folds: int) -> Iterator[_Fold]:
    for fold in range(folds):
        kept = [own % folds != fold for own in runs]
        fitted = [own[chosen] for own, chosen in zip(rows, kept, strict=True)]
        yield _Fold(with_rows(study, kept), fitted, [(k, k, ~chosen) for k, chosen in enumerate(kept)])


def _dataset_folds(study: Study, rows: list[np.ndarray], folds: int) -> Iterator[_Fold]:
    everything = [np.ones(len(own), bool) for own in rows]
    sampled = with_rows(study, everything)  # the fit must see no more than the baselines do
    for fold in range(min(folds, len(rows))):
        kept = np.flatnonzero(np.arange(len(rows)) % folds != fold)
        held = [(k, None, everything[k]) for k in range(fold, len(rows), folds)]
        yield _Fold(subset(sampled, kept), [rows[k] for k in kept], list(held))


def _mean_and_error(scores: list[np.ndarray], runs: list[Int[np.ndarray, " sampled"]] | None) -> tuple[float, float]:
    """The mean over datasets. Its error is judged between runs of rows, or without them between datasets."""
    means = np.array([own.mean() for own in scores])
    if runs is None:
        return float(means.mean()), float(means.std(ddof=1) / np.sqrt(len(means)))
    of_runs = [np.bincount(run, own) / np.bincount(run) for own, run in zip(scores, runs, strict=True)]
    return float(means.mean()), float(np.sqrt(sum(own.var(ddof=1) / len(own) for own in of_runs)) / len(means))
