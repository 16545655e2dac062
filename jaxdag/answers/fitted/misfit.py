"""How far each dataset's covariance departs from what its network implies.

No sparse linear model is exact (Wu and Browne 2015). So a prediction blends the network's correlations with the
dataset's own and with the other datasets', in the shares that have the least estimated risk. As in Ledoit and Wolf
(2004), that is the misfit to the dataset plus twice what each part owes to having been fitted to it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdag.study import Study
from jaxdag.study.rows import sampled_rows

# The network keeps at least half, so that no direction's variance falls below half of what it implies. Later rows
# drift in ways that no sampling error foresees: see the river in benchmarks/held_out.py.
_MOST_MISFIT = 0.5
_RIDGE = 1e-10  # on correlations, for columns that are exactly collinear
_WORTH = np.append(np.geomspace(1e-2, 1e2, 25), np.inf)  # rows that the network is worth, over a dataset's
_POOLED = np.linspace(0, 1, 21)
_STRETCHES, _DRIFTS = 4, np.append(0, np.geomspace(1e-6, 1, 61))


class Blend(NamedTuple):
    """Each dataset's shares of its own correlations and of the other datasets'. The rest is the network's."""

    own: Float[np.ndarray, " K"]
    pooled: Float[np.ndarray, " K"]


class Tails(NamedTuple):
    """What a prediction needs to know of the rows, beyond their moments."""

    # What heavy tails multiply sampling variances by. Gaussian rows give one.
    correlations: Float[np.ndarray, " K"]
    variances: Float[np.ndarray, "K p"]
    drift: Float[np.ndarray, " 1"]  # how far a variable's level wanders along the rows, as a share of its variance


def standardised(covariances: Float[np.ndarray, "... p p"]) -> tuple[np.ndarray, Float[np.ndarray, "... p"]]:
    """Correlations and standard deviations. A constant variable is uncorrelated with the others."""
    spread = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    correlations = covariances * scale[..., None] * scale[..., None, :]
    return np.where(np.eye(spread.shape[-1], dtype=bool), 1, correlations), spread


def root_of(correlations: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    """The Cholesky factor."""
    return np.linalg.cholesky(correlations + _RIDGE * np.eye(len(correlations)))


def whitening(correlations: Float[np.ndarray, "p p"]) -> Float[np.ndarray, "p p"]:
    """The inverse of `root_of`."""
    from scipy.linalg import solve_triangular

    return solve_triangular(root_of(correlations), np.eye(len(correlations)), lower=True)


def pooled_correlations(covariances: Float[np.ndarray, "K p p"], rows: Float[np.ndarray, " K"]) -> np.ndarray:
    """Their mean, weighted by rows."""
    parts = (share * standardised(own)[0] for share, own in zip(rows / rows.sum(), covariances, strict=True))
    return sum(parts, np.zeros(covariances.shape[1:]))


def variance_tails(rows: Float[np.ndarray, "n p"]) -> Float[np.ndarray, " p"]:
    """Half of each column's kurtosis less one, and at least one. A NaN is a missing value."""
    present = ~np.isnan(rows)
    counts = np.maximum(present.sum(axis=0), 1)
    centred = np.where(present, rows - np.nansum(rows, axis=0) / counts, 0)
    squares = np.square(centred / np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny))
    return np.maximum((counts * np.sum(squares**2, axis=0) / np.maximum(squares.sum(axis=0), 1) ** 2 - 1) / 2, 1)


def tails_of(study: Study) -> Tails:
    """A study without rows is taken for Gaussian."""
    if (sampled := sampled_rows(study)) is None:
        return Tails(np.ones(len(study.datasets)), np.ones(study.covariances.shape[:2]), np.zeros(1))
    pooled, found, stretches = pooled_correlations(study.covariances, study.dof), [], []
    white, axes = whitening(0.9 * pooled + 0.1 * np.eye(len(pooled))), np.linalg.eigh(pooled)[1]
    for rows in map(np.nan_to_num, sampled):
        rows = rows / np.maximum(rows.std(axis=0), np.finfo(float).tiny ** 0.5)
        whitened, turned = rows @ white.T, rows @ axes
        lengths, squares = np.sum(whitened**2, axis=1), np.sum((whitened.T @ whitened / len(rows)) ** 2)
        found.append((np.mean(lengths**2) - squares) / max(squares + lengths.mean() ** 2, _RIDGE))
        if len(rows) >= 2 * _STRETCHES:
            levels = [stretch.mean(axis=0) for stretch in np.array_split(turned, _STRETCHES)]
            stretches.append([np.var(levels, axis=0, ddof=1), turned.var(axis=0) * _STRETCHES / len(rows) + _RIDGE])
    # The likeliest drift is what the levels of stretches of rows vary by, beyond chance. It shows best, and matters
    # most, along axes that hardly vary, as between two gauges on one river.
    losses = [
        sum(np.sum(np.log(chance + own) + seen / (chance + own)) for seen, chance in stretches) for own in _DRIFTS
    ]
    variances = np.array([variance_tails(rows) for rows in sampled])
    return Tails(np.maximum(found, 1), variances, _DRIFTS[[np.argmin(losses)]])


def choose_blend(
    implied: Float[np.ndarray, "K p p"],
    measured: Float[np.ndarray, "K p p"],
    rows: Float[np.ndarray, " K"],
    fitted: Float[np.ndarray, " K"],
    tails: Float[np.ndarray, " K"],
) -> Blend:
    """`fitted` is the variance of the network's correlations, in the metric in which a dataset's have p(p − 1)/rows."""
    datasets, variables, _ = implied.shape
    own = _MOST_MISFIT * (rows / (rows + np.median(rows) * _WORTH[:, None]))[:, None]
    own, pooled = np.broadcast_arrays(own, (_MOST_MISFIT - own) * _POOLED[:, None] * (datasets > 1))
    shares = np.stack([1 - own - pooled, own, pooled], axis=-1).reshape(-1, datasets, 3)
    everyone, risk = pooled_correlations(measured, rows), np.zeros(len(shares))
    for k in range(datasets):
        parts, spread = _parts(implied[k], measured[k], everyone, rows[k] / rows.sum())
        white = whitening((parts[0] + parts[2]) / 2)  # a metric that owes little to the dataset's own noise
        seen = parts[1] * np.outer(*[standardised(measured[k])[1] / np.where(spread > 0, spread, 1)] * 2)
        misfits = (white @ (parts - np.where(np.outer(spread, spread) > 0, seen, parts[1])) @ white.T).reshape(3, -1)
        optimism = tails[k] * np.array([fitted[k], variables * (variables - 1) / rows[k], 0])
        risk += (
            rows[k]
            / tails[k]
            * (np.vecdot(shares[:, k] @ (misfits @ misfits.T), shares[:, k]) + 2 * shares[:, k] @ optimism)
        )
    return Blend(*shares[risk.argmin(), :, 1:].T)


def blended(
    implied: Float[np.ndarray, "K p p"],
    measured: Float[np.ndarray, "K p p"],
    rows: Float[np.ndarray, " K"],
    blend: Blend,
) -> Float[np.ndarray, "K p p"]:
    """The network's variances, with blended correlations."""
    everyone, covariances = pooled_correlations(measured, rows), np.empty_like(implied)
    for k, (own, pooled) in enumerate(zip(*blend, strict=True)):
        parts, spread = _parts(implied[k], measured[k], everyone, rows[k] / rows.sum())
        covariances[k] = np.tensordot([1 - own - pooled, own, pooled], parts, 1) * np.outer(spread, spread)
    return covariances


def _parts(
    implied: np.ndarray, measured: np.ndarray, everyone: np.ndarray, share: float
) -> tuple[Float[np.ndarray, "3 p p"], Float[np.ndarray, " p"]]:
    """The correlations of the network, the dataset and the others; and the network's standard deviations."""
    (network, spread), own = standardised(implied), standardised(measured)[0]
    return np.array([network, own, network if share == 1 else (everyone - share * own) / (1 - share)]), spread
