"""A study's sampled rows, and the study of some of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.study.recording import Record, Recording
from jaxdag.study.study import Study

_LEAST_EIGENVALUE = 0.02  # of correlations that were taken pair by pair, and so need not fit together


def sampled_rows(study: Study) -> tuple[Float[np.ndarray, "sampled p"], ...] | None:
    """Each dataset's sampled rows as recorded, in order and less `study.means`. A missing or wild value is NaN."""
    if not (recording := study._recording):
        return study._rows
    assert study.means is not None
    own = (_less_covariates(as_recorded(recording, record), len(recording.kinds)) for record in recording.records)
    return tuple(rows[:, recording.columns] - means for rows, means in zip(own, study.means, strict=True))


def with_rows(study: Study, keep: Sequence[Bool[np.ndarray, " sampled"]]) -> Study:
    """The study of some of `sampled_rows` alone. What `adjust` and `lags` took out stays out."""
    sampled = sampled_rows(study)
    assert sampled is not None and study.means is not None
    kept = [rows[chosen] for rows, chosen in zip(sampled, keep, strict=True)]
    complete = [rows[~np.isnan(rows).any(axis=1)] for rows in kept]
    patchy = study._rows is None or min(map(len, complete)) < 2
    kept = kept if patchy else complete
    shifts = np.array([_means(rows) for rows in kept])
    centred = tuple(rows - shift for rows, shift in zip(kept, shifts, strict=True))
    sizes = np.array([len(rows) for rows in kept])
    dof = np.maximum(np.round((sizes - 1) * study.dof / (study.sizes - 1)), 1).astype(int)
    grams = [pairwise_covariance(rows) * (len(rows) - 1) if patchy else rows.T @ rows for rows in centred]
    covariances = np.array(grams) / dof[:, None, None]
    if recording := study._recording:
        pairs = zip(recording.records, keep, strict=True)
        records = tuple(record.of_rows(record.sample[chosen], recording.steps) for record, chosen in pairs)
        recording = recording._replace(records=records, covariances=covariances)
    return replace(
        study,
        sizes=sizes,
        dof=dof,
        covariances=covariances,
        means=study.means + shifts,
        _rows=None if patchy else centred,
        _recording=recording,
    )


def as_recorded(recording: Recording, record: Record) -> Float[np.ndarray, "sampled width"]:
    """A copy of a record's sample, with counts as the user's transform gives them and without the depth terms."""
    series = recording.steps * len(recording.kinds)
    rows = np.delete(record.sample, np.s_[series : series + recording.depth_terms], axis=1)
    counts = np.flatnonzero(np.tile(recording.kinds == "count", recording.steps))
    if recording.depth_terms:
        rows[:, counts] = np.log1p(np.expm1(rows[:, counts]) * record.unit)
    elif not recording.logged:
        rows[:, counts] = np.expm1(rows[:, counts]).round()
    return rows


def pairwise_covariance(rows: Float[np.ndarray, "n width"]) -> Float[np.ndarray, "width width"]:
    """Each pair's covariance over the rows that have both, mended to be positive semidefinite."""
    present, centred = (~np.isnan(rows)).astype(float), np.nan_to_num(rows - _means(rows))
    covariance = centred.T @ centred / np.maximum(present.T @ present - 1, 1)
    deviations = np.sqrt(np.diagonal(covariance))
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    # Indicators add up to one in every row, and must stay so.
    values = np.where(np.abs(values) < 1e-9, 0, np.maximum(values, _LEAST_EIGENVALUE))
    mended = (vectors * values) @ vectors.T
    scale = deviations / np.sqrt(np.maximum(np.diagonal(mended), 1e-300))
    return (mended + mended.T) / 2 * np.outer(scale, scale)


def _means(rows: Float[np.ndarray, "n width"]) -> Float[np.ndarray, " width"]:
    """Over the values that each column has, and exact for a constant one."""
    present = ~np.isnan(rows)
    first = np.nan_to_num(rows[present.argmax(axis=0), np.arange(rows.shape[1])])
    return first + np.nansum(rows - first, axis=0) / np.maximum(present.sum(axis=0), 1)


def _less_covariates(rows: Float[np.ndarray, "n width"], p: int) -> Float[np.ndarray, "n p"]:
    """The first p columns, less their fit on the others but with their means. A missing covariate counts as average."""
    if rows.shape[1] == p:
        return rows
    centred = np.nan_to_num(rows - _means(rows))
    covariates = centred[:, p:] / np.maximum(centred[:, p:].std(axis=0), 1e-300)
    slopes = np.linalg.lstsq(covariates, centred[:, :p], rcond=1e-7)[0]
    return rows[:, :p] - covariates @ slopes / np.maximum(np.mean(~np.isnan(rows[:, :p]), axis=0), 1 / len(rows))
