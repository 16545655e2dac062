"""Normal distributions for each dataset's rows, and for those of a dataset that has not been seen."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.answers.fitted.misfit import standardised, whitening
from jaxdag.answers.fitted.pooling import pool

_BATCH = 1 << 22  # entries of the matrices for rows with gaps


class Normal(NamedTuple):
    """A distribution of rows. A variable without variance is left out of every density."""

    mean: Float[np.ndarray, " p"]
    covariance: Float[np.ndarray, "p p"]

    def log_density(self, rows: Float[np.ndarray, "n p"]) -> Float[np.ndarray, " n"]:
        """That of the values which each row has: a NaN is integrated out."""
        white, scale, constants = self._whitened()
        missing = np.isnan(rows) & (scale > 0)
        whitened = np.nan_to_num((rows - self.mean) * scale) @ white.T
        halves = np.sum(whitened**2, axis=1) / 2 + ~missing @ constants - np.log(np.diagonal(white)).sum()
        precision, counts = white.T @ white, missing.sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for batch in np.array_split(alike, 1 + len(alike) * count**2 // _BATCH):
                gaps = np.nonzero(missing[batch])[1].reshape(-1, count)
                among, pull = (
                    precision[gaps[:, :, None], gaps[:, None]],
                    np.take_along_axis(whitened[batch] @ white, gaps, 1),
                )
                explained = np.vecdot(pull, np.linalg.solve(among, pull[..., None])[..., 0])
                halves[batch] += (np.linalg.slogdet(among)[1] - explained) / 2
        return -halves

    def mean_log_density(self, mean: Float[np.ndarray, " p"], scatter: Float[np.ndarray, "p p"]) -> float:
        """The mean over rows that have this mean, and this mean product about it."""
        white, scale, _ = self._whitened()
        return float(self.log_density(mean[None])[0] - np.sum(white * scale @ scatter * scale * white) / 2)

    def _whitened(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        correlations, spread = standardised(self.covariance)
        varying, spread = spread > 0, np.where(spread > 0, spread, 1)
        return whitening(correlations), varying / spread, varying * np.log(np.sqrt(2 * np.pi) * spread)


def unfrozen(covariances: Float[np.ndarray, "K p p"]) -> Float[np.ndarray, "K p p"]:
    """A variable that happened to be constant in a dataset may not stay so. It gets the study's mean variance."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    if variances.all():
        return covariances
    return covariances + ((variances == 0) * variances.mean(axis=0))[:, :, None] * np.eye(variances.shape[1])


def newcomer(means: Float[np.ndarray, "K p"], within: Float[np.ndarray, "p p"]) -> Normal:
    """A row of a new dataset, whose mean is not known. `within` is the datasets' mean covariance."""
    (datasets, variables), centre = means.shape, means.mean(axis=0)
    correlations, spread = standardised(within)
    spread = np.where(spread > 0, spread, 1)
    # Few datasets show few of the directions in which means differ. The others are taken to differ as much, on average,
    # and the two accounts are weighed as a Wishart prior of p degrees of freedom would.
    deviations = (means - centre) / spread
    alike = np.mean((deviations @ whitening(correlations).T) ** 2) * correlations
    seen = (datasets - 1) / (datasets - 1 + variables)
    alone = np.diag(np.mean(deviations**2, axis=0))
    between = seen * deviations.T @ deviations / datasets + (1 - seen) * (alone + alike) / 2
    widening = (datasets + 1) / max(datasets - 3, 1)  # the variance of a t prediction
    return Normal(centre, within + widening * between * np.outer(spread, spread))


class Levels(NamedTuple):
    """Means that datasets have lent each other."""

    means: Float[np.ndarray, "K p"]
    typical: Float[np.ndarray, " p"]
    doubt: Float[np.ndarray, " K"]  # the variance of a mean's error, over that of a row


def pooled_levels(
    means: Float[np.ndarray, "K p"],
    covariances: Float[np.ndarray, "K p p"],
    rows: Float[np.ndarray, "K #p"],
    perturbed: Bool[np.ndarray, "K p"],
) -> Levels:
    """Pool intercepts: each variable's mean given those before it, so that a shift counts once, where it starts."""
    datasets, variables = means.shape
    correlations, spread = standardised(covariances.mean(axis=0))
    unit, white, centre = np.where(spread > 0, spread, 1), whitening(correlations), np.median(means, axis=0)
    intercepts = ((means - centre) / unit @ white.T).ravel()
    noise = np.array([np.vecdot(white / unit @ own, white / unit) for own in covariances]).clip(1e-6)
    errors = (noise / rows).ravel()
    pooled = pool(
        np.tile(np.arange(variables), datasets), intercepts, errors, np.ones(means.size), 1.0 * ~perturbed.ravel()
    )
    shrunk, doubt = (each.reshape(means.shape) for each in pooled.posterior(intercepts, errors))
    restored = centre + np.linalg.solve(white, np.vstack([shrunk, pooled.typical]).T).T * unit
    constant = np.diagonal(covariances, axis1=1, axis2=2) == 0
    return Levels(np.where(constant, means, restored[:-1]), restored[-1], np.mean(doubt / noise, axis=1))
