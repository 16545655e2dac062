"""From what was recorded to the values that act.

One recipe serves every kind of column: estimate the covariance of the underlying values, and the blur, which is the
covariance of added noise that would have cost as much information. `filling` does so for cells that are open, and
`coarse` for columns of counts and ratings. Covariates and earlier values are then regressed out of the result.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.errors import listing
from jaxdag.scores.recorded import coarse
from jaxdag.scores.recorded.filling import Filled, fill
from jaxdag.study import Study
from jaxdag.study.covariates import regressed, regression
from jaxdag.study.recording import Record, Recording
from jaxdag.study.statistics import Statistics, without_ties

__all__ = ["underlying"]

_LEAST_RELIABILITY = 1e-3
_HOLD = 3


class _Corrected(NamedTuple):
    """One dataset's part of `Statistics`."""

    means: Float[np.ndarray, " p"]
    covariance: Float[np.ndarray, "p p"]
    dof: float
    reliability: Float[np.ndarray, " p"]
    rows: Float[np.ndarray, "sampled p"]
    past: Float[np.ndarray, "lags p lags+1 p"]
    blur: Float[np.ndarray, " p"]
    lift: Float[np.ndarray, "p p"]


_KNOWN: WeakKeyDictionary[Record, _Corrected] = WeakKeyDictionary()


def underlying(study: Study) -> Statistics:
    """The statistics of the values behind the record. Each dataset is worked out once, and from its own rows alone."""
    continuous = np.array([kind == "continuous" for kind in study.kinds.values()])
    if not (recording := study._recording):
        exact = continuous & (study._rows is not None and without_ties(study._rows))
        ones = np.ones(study.covariances.shape[:2])
        return Statistics(study.means, study.covariances, study.dof.astype(float), ones, study._rows, exact, "")
    for record in recording.records:
        if record not in _KNOWN:
            _KNOWN[record] = _corrected(record, recording)
    parts = (_KNOWN[record] for record in recording.records)
    means, covariances, dof, reliability, rows, past, blur, lift = zip(*parts, strict=True)
    columns = recording.columns
    return Statistics(
        np.array(means)[:, columns],
        np.array(covariances)[:, columns[:, None], columns],
        np.array(dof),
        np.array(reliability)[:, columns],
        tuple(own[:, columns] for own in rows),
        continuous & without_ties(record.sample[:, columns] for record in recording.records),
        _reason(study, recording),
        np.array(past)[:, :, columns][..., columns] if recording.steps > 1 else None,
        np.array(blur)[:, columns],
        np.array([own[columns[:, None], columns] for own in lift]) if any(own.any() for own in lift) else None,
    )


def _corrected(record: Record, recording: Recording) -> _Corrected:
    p, series = len(recording.kinds), len(recording.kinds) * recording.steps
    filled = fill(record, recording.steps)
    covariance, rows, spent = regressed(filled.covariance, filled.sample - filled.means, series)
    covariance = covariance * record.size / max(record.size - 1 - spent, 1)
    # A sample of the open rows stands for them all, and is worth what its weights leave (Kish 1965).
    worth = record.size**2 / (record.settled + record.unsettled * record.weight)
    columns, means, gain = _coarse_columns(record, recording, filled, np.diagonal(covariance))
    lift = np.zeros_like(covariance)
    if columns.noise.any():
        covariance, lift = coarse.sharpen(covariance, columns, worth)
    blur = filled.blur[:series, :series] + np.diag(columns.noise)
    lagged, past = 0, (covariance * gain * gain[:, None])[p:].reshape(-1, p, recording.steps, p)
    if series > p:
        slopes = regression(covariance, p)[1]
        covariance, rows, lagged = regressed(covariance, rows, p)
        taken = np.vstack([np.eye(p), -slopes])
        blur, lift = taken.T @ blur @ taken, taken.T @ lift @ taken
    spare = max(record.size - 1 - spent, 1)
    left = max(spare - lagged, 1)
    covariance = covariance * spare / left
    dof = max(left * worth / record.size, 1)
    unseen = np.isnan(record.open_rows[:, :p]).all(axis=0) & (not record.settled)
    return _Corrected(
        means[:p],
        covariance * gain[:p] * gain[:p, None],
        dof,
        np.where(unseen, _LEAST_RELIABILITY, _reliability(covariance, blur, dof)),
        rows * gain[:p],
        past * spare / left,
        np.diagonal(blur).clip(0) * gain[:p] ** 2,
        (lift * spare / left * gain[:p] * gain[:p, None]).astype(np.float32),
    )


def _coarse_columns(
    record: Record, recording: Recording, filled: Filled, left: Float[np.ndarray, " series"]
) -> tuple[coarse.Coarse, np.ndarray, np.ndarray]:
    """How the columns follow their underlying values, those values' means, and the factors into the data's units.

    `left` is the variance that covariates leave of each.
    """
    kinds, counting = np.tile(recording.kinds, recording.steps), np.tile(record.noise, recording.steps)
    total, means = np.diagonal(filled.covariance)[: len(left)], filled.means[: len(left)].copy()
    terms, noise, gain = np.zeros((coarse.ORDER - 1, len(left))), np.zeros(len(left)), np.ones(len(left))
    for j in np.flatnonzero((kinds == "rating") & (left > 0)):
        terms[:, j], noise[j] = coarse.of_ratings(record.sample[:, j], total[j], left[j])
    if len(counts := np.flatnonzero((kinds == "count") & (left > 0))):
        signal = left[counts] - counting[counts]
        within = coarse.lognormal_rates(means[counts], signal)
        terms[:, counts], noise[counts] = coarse.of_counts(within, signal, counting[counts])
        overall = coarse.lognormal_rates(means[counts], total[counts] - counting[counts])
        means[counts], gain[counts] = coarse.before_counting(overall, record.unit, logged=recording.logged)
    if not recording.logged:
        constant = (kinds == "count") & (left <= 0)
        means[constant] = np.expm1(means[constant])
    return coarse.Coarse(terms, noise), means, gain


def _reliability(covariance: Float[np.ndarray, "p p"], blur: Float[np.ndarray, "p p"], dof: float) -> np.ndarray:
    """The share of signal in what the others leave of each variable, which is what a link is judged by."""
    reliability, varying = np.ones(len(blur)), np.diagonal(covariance) > 0
    if not blur.any() or not varying.any():
        return reliability
    scale, block = np.sqrt(np.diagonal(covariance)[varying]), np.ix_(varying, varying)
    correlation, blur = covariance[block] / scale / scale[:, None], blur[block] / scale / scale[:, None]
    shrinkage = 1e-6 + min(len(scale) / dof, 1) ** 2 / 2
    # Each row is a variable's regression on the others, held back from directions that the blur swamps.
    held = correlation + min(_HOLD * np.sqrt(len(scale) / dof), 1) * blur
    residuals = np.linalg.inv((1 - shrinkage) * held + shrinkage * np.eye(len(scale)))
    signal, noise = (np.sum(residuals @ own * residuals, axis=1).clip(0) for own in (correlation, blur))
    given = np.divide(
        signal, signal + noise, out=np.ones(len(scale)), where=noise > 1e-9 * np.square(residuals).sum(axis=1)
    )
    reliability[varying] = np.maximum(given, _LEAST_RELIABILITY)
    return reliability


def _reason(study: Study, recording: Recording) -> str:
    def named(chosen: Bool[np.ndarray, " p"]) -> str:
        names = [name for name, own in zip(study.variables, chosen, strict=True) if own]
        return "all variables" if len(names) == len(study.variables) > 1 else listing(names, 4)

    kinds, records = recording.kinds[recording.columns], recording.records
    wild = np.any([record.wild[recording.columns] for record in records], axis=0)
    gaps = np.zeros(len(kinds), bool) if study.gaps is None else study.gaps.any(axis=0)
    parts = [
        f"{what} in {named(np.asarray(chosen))}"
        for what, chosen in (
            ("counting noise and depth" if recording.depth_terms else "counting noise", kinds == "count"),
            ("the steps of a rating", kinds == "rating"),
            ("a cap or detection limit", kinds == "capped"),
            ("missing values", gaps),
            ("wild values, taken as missing,", wild),
        )
        if chosen.any()
    ]
    reason = f"The graphs are those of the underlying values. Allowed for: {'; '.join(parts)}." if parts else ""
    if gaps.any():
        reason += f" All {sum(record.size for record in records):,} rows count, complete or not."
    if sampled := [len(record.open_rows) for record in records if record.weight > 1]:
        reason += f" In {len(sampled):,} of the datasets, {min(sampled):,} rows with a gap or a cap stand for all such."
    return reason.strip()
