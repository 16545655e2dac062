"""A study's sampled rows, and the study of some of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.study.study import Study


def sampled_rows(study: Study) -> tuple[Float[np.ndarray, "sampled p"], ...] | None:
    """Each dataset's sampled rows as recorded, in order and less `study.means`. A missing value is NaN."""
    return study._rows


def with_rows(study: Study, keep: Sequence[Bool[np.ndarray, " sampled"]]) -> Study:
    """The study of some of `sampled_rows` alone. What `adjust` and `lags` took out stays out."""
    assert study._rows is not None and study.means is not None
    kept = [rows[chosen] for rows, chosen in zip(study._rows, keep, strict=True)]
    shifts = np.array([rows[0] + (rows - rows[0]).mean(axis=0) for rows in kept])  # exact for a constant column
    centred = tuple(rows - shift for rows, shift in zip(kept, shifts, strict=True))
    sizes = np.array([len(rows) for rows in kept])
    dof = np.maximum(np.round((sizes - 1) * study.dof / (study.sizes - 1)), 1).astype(int)
    covariances = np.array([rows.T @ rows for rows in centred]) / dof[:, None, None]
    return replace(study, sizes=sizes, dof=dof, covariances=covariances, means=study.means + shifts, _rows=centred)
