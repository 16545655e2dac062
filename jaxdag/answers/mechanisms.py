"""Whether one variable follows its parents in a dataset as it does in a baseline.

The baseline's regression is applied to the dataset's rows. What it leaves is explained in eight ways: the level, the
weights and the noise have each changed or not. Every way is a conjugate normal model, so its evidence is exact and
needs no regression in the dataset itself, which may have fewer rows than the variable has parents.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.answers.strengths import Moments

KINDS = ("level", "weights", "noise")
# No real mechanism repeats exactly, and given enough rows any test says so. These standard deviations count as no
# change: for the level and the weights, as a share of the noise and of what the parents contribute; for the logarithm
# of the noise's variance, what tails like Laplace's add to its error in some 150 rows.
_DRIFT, _NOISE_DRIFT = 0.05, 0.15
_SIZES = 4.0 ** np.arange(-1, 4)  # of a change, in standard deviations of the noise; all are equally likely
_CHANGED_NOISE_DOF = 2.0  # a changed noise is as if it had been seen in two rows
_ROUNDING = 1e-10
_UNSEEN = 1e-3  # the reliability of a variable of which a dataset has no value
_MAD = 1.4826  # of a normal distribution, its standard deviation over its median absolute deviation
_ENOUGH_FOR_SPREAD = 4  # datasets, so that a median can leave one out


class Family(NamedTuple):
    """The moments of some parents and, last, their child."""

    means: Float[np.ndarray, "K size"]
    covariances: Float[np.ndarray, "K size size"]
    dof: Float[np.ndarray, " K"]  # independent rows, less one
    blur: Float[np.ndarray, "K size"]  # the variance that the recording adds

    @classmethod
    def of(cls, moments: Moments, child: int, parents: Int[np.ndarray, " parent"]) -> "Family":
        columns = np.append(parents, child)
        covariances = moments.covariances[:, columns[:, None], columns]
        means = np.zeros(covariances.shape[:2]) if moments.means is None else moments.means[:, columns]
        blur = np.zeros(means.shape) if moments.blur is None else moments.blur[:, columns]
        unseen = (moments.reliability[:, columns] <= _UNSEEN) * np.diagonal(covariances, axis1=1, axis2=2).mean(axis=0)
        return cls(means, covariances, moments.dof, np.maximum(blur, unseen / _UNSEEN))


class Departures(NamedTuple):
    """Each dataset's residuals under the baseline's mechanism, in units of its noise and the dataset's blur.

    The parents are turned and scaled, so that they are uncorrelated in the dataset and standard in the baseline.
    """

    dof: Float[np.ndarray, " K"]
    mean: Float[np.ndarray, " K"]
    squares: Float[np.ndarray, " K"]  # summed, about the mean
    products: Float[np.ndarray, "K parent"]  # summed, with each parent
    variation: Float[np.ndarray, "K parent"]  # each parent's summed squares
    level_slack: Float[np.ndarray, " K"]  # the variances of what counts as no change
    weight_slack: float
    noise_slack: float
    noise: float  # the baseline's, as a standard deviation in the data's units
    unit: Float[np.ndarray, " K"]  # the same with each dataset's blur
    residual: Float[np.ndarray, " size"]  # what the parents and the child are multiplied by to give a residual
    to_weights: Float[np.ndarray, "K parent parent"]  # from slopes on the turned parents to the data's units
    parent_means: Float[np.ndarray, "K parent"]


class Verdict(NamedTuple):
    """What became of one mechanism in each dataset."""

    log_unchanged: Float[np.ndarray, " K"]
    chances: Float[np.ndarray, "K kind"]  # that each of KINDS changed
    sizes: Float[np.ndarray, "K kind"]  # in the data's units
    kind: Int[np.ndarray, " K"]  # the one that matters most


def judge(
    family: Family, reference: int | None, prior: Float[np.ndarray, " K"], usable: Bool[np.ndarray, " K"]
) -> Verdict:
    """Set every dataset against the reference, or against the usual mechanism among the `usable` datasets.

    The usual one is found as in least trimmed squares (Rousseeuw 1984): fit the half of the rows that agree best, then
    take in every dataset that seems unchanged.
    """
    if reference is not None:
        return _verdict(departures(family, np.arange(len(prior)) == reference), prior)
    members, rows = usable, (family.dof + 1) * usable
    for _ in range(2):
        left = departures(family, members)
        misfit = np.log(left.mean**2 + left.squares / np.maximum(left.dof, 1) + _ROUNDING)
        ascending = np.argsort(misfit, kind="stable")
        distance = np.abs(misfit - misfit[ascending[_half(rows[ascending])]])
        nearest = np.argsort(distance, kind="stable")
        members = usable & (distance <= distance[nearest[_half(rows[nearest])]])
    members |= usable & (_verdict(_as_usual(departures(family, members)), prior).log_unchanged > np.log(0.5))
    return _verdict(_as_usual(departures(family, members)), prior)


def _half(rows: Float[np.ndarray, " K"]) -> int:
    """The place by which half of the rows have come."""
    return int(np.searchsorted(np.cumsum(rows), rows.sum() / 2))


def departures(family: Family, members: Bool[np.ndarray, " K"]) -> Departures:
    """Fit one mechanism to the members, and see what it leaves of every dataset."""
    means, covariances, dof, blur = family
    rows, total = (dof + 1) * members, max(dof @ members, _ROUNDING)
    centre, pooled = rows @ means / rows.sum(), np.tensordot(dof * members, covariances, 1) / total
    overall = np.diagonal(covariances, axis1=1, axis2=2).mean(axis=0) + (means - centre).var(axis=0)
    unit = np.sqrt(np.where(np.diag(pooled) > 0, np.diag(pooled), np.where(overall > 0, overall, 1)))
    values, vectors = np.linalg.eigh((pooled / unit / unit[:, None])[:-1, :-1])
    # In a direction in which the baseline's parents never vary, it says nothing, so that one is left out.
    whiten = vectors[:, values > _ROUNDING] / np.sqrt(values[values > _ROUNDING]) / unit[:-1, None]
    slopes, size = pooled[-1, :-1] @ whiten, whiten.shape[1]
    left = max(total - size, 1)
    noise = np.sqrt(max((pooled[-1, -1] - slopes @ slopes) * total / left, _ROUNDING * unit[-1] ** 2))
    residual = np.append(-whiten @ slopes, 1) / noise

    variances, turn = np.linalg.eigh(whiten.T @ covariances[:, :-1, :-1] @ whiten)
    with_residual, to_parents = covariances @ residual, whiten @ turn
    added, blurred = blur @ residual**2, np.vecmat(blur[:, :-1], to_parents**2)
    scale, variances = np.sqrt(1 + added), np.maximum(variances, 0)
    sharp = variances / np.maximum(variances + blurred, np.finfo(float).tiny)  # the share of signal in each parent
    doubt = 1 + (np.median(blurred[members], axis=0).mean() if size else 0)
    weight_slack = doubt / left + _DRIFT**2 * (1 + slopes @ slopes / noise**2 / np.median(scale[members]) ** 2)
    moved = np.square((means - centre)[:, :-1] @ whiten).sum(axis=1)
    # Where the parents have moved, the level also bears the error of the weights and, far out, that of a straight line.
    return Departures(
        dof=dof,
        mean=(means - centre) @ residual / scale,
        squares=dof * np.maximum(with_residual @ residual + added, 0) / scale**2,
        products=(dof / scale)[:, None] * sharp * np.vecmat(with_residual[:, :-1], to_parents),
        variation=dof[:, None] * sharp * variances,
        level_slack=1 / rows.sum() + _DRIFT**2 + weight_slack * moved + (_DRIFT * moved / 2) ** 2,
        weight_slack=weight_slack,
        noise_slack=2 / left + _NOISE_DRIFT**2,
        noise=noise,
        unit=noise * scale,
        residual=residual,
        to_weights=to_parents * noise * scale[:, None, None],
        parent_means=means[:, :-1],
    )


def _as_usual(left: Departures) -> Departures:
    """Where most datasets depart from the baseline, as donors do, only departing further than that is a change."""
    size = left.products.shape[1]
    ample = left.dof > 2 * size + 10  # rows for a regression of their own
    if ample.sum() < _ENOUGH_FOR_SPREAD:
        return left
    dof, variation = left.dof[ample], np.maximum(left.variation[ample], 1)
    slopes = left.products[ample] / variation
    noise = np.maximum(left.squares[ample] - np.vecdot(slopes, left.products[ample]), _ROUNDING) / (dof - size)

    def spread(squares: np.ndarray, sampling: np.ndarray) -> float:
        return float(_MAD**2 * np.median(squares) - np.median(sampling)) if squares.size else 0.0

    return left._replace(
        level_slack=np.maximum(left.level_slack, spread(left.mean[ample] ** 2, 1 / dof)),
        weight_slack=max(left.weight_slack, spread(slopes**2, 1 / variation)),
        noise_slack=max(left.noise_slack, spread(np.log(noise) ** 2, 2 / dof)),
    )


def log_evidence(left: Departures) -> Float[np.ndarray, "K level weights noise"]:
    """The log density of the residuals where each of the three is unchanged (0) or changed (1), up to one constant."""
    from scipy import special

    added = np.append(0, _SIZES**2)
    rows, size = left.dof[:, None] + 1, max(left.products.shape[1], 1)
    level = 1 + rows * (left.level_slack[:, None] + added)
    slack = (left.weight_slack + added / size)[:, None]
    weights = 1 + left.variation[:, None] * slack
    within = np.maximum(left.squares[:, None] - (slack * left.products[:, None] ** 2 / weights).sum(axis=2), 0)
    squares = ((rows * left.mean[:, None] ** 2 / level)[:, :, None] + within[:, None])[..., None]
    volume = (np.log(level)[:, :, None] + np.log(weights).sum(axis=2)[:, None])[..., None]
    firmness, rows = np.array([2 / left.noise_slack, _CHANGED_NOISE_DOF]), rows[..., None, None]
    density = special.gammaln((firmness + rows) / 2) - special.gammaln(firmness / 2) - volume / 2
    density -= rows / 2 * np.log(firmness) + (firmness + rows) / 2 * np.log1p(squares / firmness)
    for axis in (1, 2):
        unchanged, changed = np.split(density, [1], axis)
        changed = np.logaddexp.reduce(changed, axis, keepdims=True) - np.log(len(_SIZES))
        density = np.concatenate([unchanged, changed], axis)
    return density


def _verdict(left: Departures, prior: Float[np.ndarray, " K"]) -> Verdict:
    """`prior` is the chance of any change. Given one, each thing that it touches besides the first halves the odds."""
    ways = 0.5 ** np.indices((2, 2, 2)).sum(axis=0)
    ways[0, 0, 0] = 0
    if not left.products.shape[1]:
        ways[:, 1] = 0
    before = prior[:, None, None, None] * ways / ways.sum()
    before[:, 0, 0, 0] = 1 - prior
    with np.errstate(divide="ignore"):
        joint = log_evidence(left) + np.log(before)
    joint -= np.logaddexp.reduce(joint.reshape(-1, 8), axis=1)[:, None, None, None]
    after = np.exp(joint)
    chances = np.column_stack([after.take(1, axis).sum(axis=(1, 2)) for axis in (1, 2, 3)])

    slopes = left.products / (left.variation + 1)
    explained = slopes * (2 * left.products - slopes * left.variation)
    used = (left.variation / (left.variation + 1)).sum(axis=1)
    ratio = (np.maximum(left.squares - explained.sum(axis=1), 0) + _ROUNDING) / np.maximum(left.dof - used, 1)
    weights = np.matvec(left.to_weights, slopes)
    # A changed weight moves the level too, unless its parent's mean is zero. Only the rest is the level's own.
    own = left.mean - chances[:, 1] * np.vecdot(weights, left.parent_means) / left.unit
    own = np.where(np.abs(own) < np.abs(left.mean) / 2, 0, left.mean)
    # Twice the divergence that each brings to a row.
    divergence = np.column_stack([own**2, explained.sum(axis=1) / np.maximum(left.dof, 1), ratio - 1 - np.log(ratio)])
    largest = np.take_along_axis(np.c_[weights, 0 * own], np.abs(np.c_[weights, 0 * own]).argmax(axis=1)[:, None], 1)
    noise = np.sqrt(np.maximum(left.noise**2 + (ratio - 1) * left.unit**2, 0))
    sizes = np.column_stack([left.mean * left.unit, largest, noise - left.noise])
    likely = chances >= np.minimum(chances.max(axis=1, keepdims=True), 0.5)
    return Verdict(joint[:, 0, 0, 0], chances, sizes, np.where(likely, divergence, -1).argmax(axis=1))
