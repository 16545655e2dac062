"""Predictions that need no network, for a fit to be measured against.

They share means and variances between datasets just as the adaptive method does, so a fit can lead them only by what
it knows of how the variables go together.
"""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxdag.answers.fitted.densities import Normal, newcomer, pooled_levels, unfrozen
from jaxdag.answers.fitted.misfit import pooled_correlations, standardised, variance_tails
from jaxdag.answers.fitted.pooling import pool_variances
from jaxdag.study.rows import pairwise_covariance

Rows = Sequence[Float[np.ndarray, "n p"]]
Predictor = Callable[[int | None], Normal]  # of a dataset's rows, or for None of a new dataset's

_OWN = np.linspace(0, 1, 11)
_IDENTITY = np.array([1e-6, 1e-4, 0.001, 0.003, 0.01, 0.03, 0.06, *np.linspace(0.1, 1, 10)])
_INNER_FOLDS = 3


def baselines(rows: Rows, *, new_datasets: bool) -> dict[str, Predictor]:
    """Each is fitted to these rows, in which a NaN is a missing value."""
    sizes, means, covariances = _moments(rows)
    (own, spread), pooled = standardised(covariances), pooled_correlations(covariances, sizes)
    dof = (sizes[:, None] - 1) / [variance_tails(each) for each in rows]
    variances = spread**2 * pool_variances(spread**2, dof, np.zeros(means.shape, bool))[0]

    def predictor(of_own: float, of_identity: float) -> Predictor:
        correlations = (1 - of_identity) * (of_own * own + (1 - of_own) * pooled) + of_identity * np.eye(len(pooled))
        within = unfrozen(correlations * np.sqrt(variances[:, :, None] * variances[:, None]))
        levels = pooled_levels(means, within, sizes[:, None], np.zeros(means.shape, bool))
        return lambda k: (
            newcomer(means, within.mean(axis=0))
            if k is None
            else Normal(levels.means[k], within[k] * (1 + levels.doubt[k]))
        )

    return {
        "shrunken covariance": predictor(*shrinkage(rows, new_datasets=new_datasets)),
        "pooled covariance": predictor(0, _IDENTITY[0]),
        "independent variables": predictor(0, 1),
    }


def shrinkage(rows: Rows, *, new_datasets: bool = False) -> tuple[float, float]:
    """A dataset's share beside the pooled correlations, and then the identity's beside both, by cross-validation."""
    scores = np.zeros((len(_OWN), len(_IDENTITY)))
    for fold in range(_INNER_FOLDS):
        held = [np.arange(len(own)) * _INNER_FOLDS // len(own) == fold for own in rows]
        sizes, means, covariances = _moments([own[~out] for own, out in zip(rows, held, strict=True)])
        pooled = pooled_correlations(covariances, sizes)
        for k, (own, spread) in enumerate(zip(*standardised(covariances), strict=True)):
            tested = np.nan_to_num((rows[k][held[k]] - means[k]) / np.where(spread > 0, spread, np.inf))
            if new_datasets and len(rows) > 1:
                own = (pooled * sizes.sum() - own * sizes[k]) / (sizes.sum() - sizes[k])
            for row, share in enumerate([1] if new_datasets else _OWN):
                values, vectors = np.linalg.eigh(share * own + (1 - share) * pooled)
                values = (1 - _IDENTITY[:, None]) * values + _IDENTITY[:, None]
                scores[row] -= len(tested) * np.log(values).sum(axis=1) + 1 / values @ np.sum(
                    (tested @ vectors) ** 2, axis=0
                )
    best = np.unravel_index(scores[: 1 if new_datasets else None].argmax(), scores.shape)
    return float(_OWN[best[0]]), float(_IDENTITY[best[1]])


def _moments(rows: Rows) -> tuple[Float[np.ndarray, " K"], Float[np.ndarray, "K p"], Float[np.ndarray, "K p p"]]:
    """Sizes, means and covariances."""
    means = np.array([np.nansum(own, axis=0) / np.maximum(np.sum(~np.isnan(own), axis=0), 1) for own in rows])
    covariances = [
        pairwise_covariance(own) if np.isnan(own).any() else np.atleast_2d(np.cov((own - own[0]).T)) for own in rows
    ]
    return np.array([len(own) for own in rows], float), means, np.array(covariances)
