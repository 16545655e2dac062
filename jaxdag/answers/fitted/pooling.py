"""What datasets can lend each other about one quantity, such as an edge's weight: empirical Bayes for many at once.

A dataset's value is normal about the item's typical value, or else an exception. Each item has its own spread, drawn
from a distribution on a grid that all items share and that is learned from them, as in Stephens (2017, "False discovery
rates: a new deal"). So datasets that agree are pooled, and datasets that differ keep their own values.

Values come in a unit in which one is a large difference: standardised weights, standard deviations, or logarithms.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

_ROUNDS = 4  # of finding the exceptions
_STEPS = 40  # of EM for the distribution of spreads
_MOST_SPREADS = 16
_TRACE = 1e-9  # of weight that every estimate keeps, so that an item with nothing but exceptions still has a value


class Pooled(NamedTuple):
    """For each estimate, the normal prior that the other datasets amount to; for each item, its typical value."""

    centre: Float[np.ndarray, " estimate"]
    precision: Float[np.ndarray, " estimate"]
    excess: Float[np.ndarray, " estimate"]  # posterior variance that comes of not knowing how far to pool
    usual: Float[np.ndarray, " estimate"]  # the probability that it is no exception
    typical: Float[np.ndarray, " item"]
    judged: Float[np.ndarray, " estimate"]  # how far it counts in the evidence
    evidence: float  # the log density of each estimate given the others, added up

    def posterior(self, value: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each true value."""
        own = 1 / (1 + self.precision * variance)
        return own * value + (1 - own) * self.centre, own * variance + self.excess


def pool(
    item: Int[np.ndarray, " estimate"],
    value: Float[np.ndarray, " estimate"],
    variance: Float[np.ndarray, " estimate"],
    presence: Float[np.ndarray, " estimate"],
    shareable: Float[np.ndarray, " estimate"],
) -> Pooled:
    """Pool estimates of items that are numbered from zero without gaps.

    An estimate counts toward its item by `presence`. Where `shareable` is zero it is known to be an exception.
    """
    if not len(item):
        return Pooled(value, value, value, value, value, value, 0.0)
    median = _medians(item, value, presence * shareable + _TRACE)
    value = value - median[item]
    deviation = _medians(item, np.abs(value), presence * shareable + _TRACE)
    # Exceptions would hide each other, so the start leaves out what is far from the median: 6 deviations are 4 sigma.
    usual = shareable * (value**2 <= 16 * variance + 36 * deviation[item] ** 2)
    spreads = _grid(variance, value)
    total = variance[:, None] + spreads
    as_exception = -np.log(np.pi * (1 + value**2))  # Cauchy
    for _ in range(_ROUNDS):
        weight = (presence * usual + _TRACE)[:, None]
        terms = weight / total, weight * value[:, None] / total, weight * (np.log(total) + value[:, None] ** 2 / total)
        sums = [np.column_stack([np.bincount(item, column) for column in term.T]) for term in terms]
        likelihood = _log_likelihood(*sums)
        prior = np.log(_mixing(likelihood, np.clip(np.bincount(item, weight[:, 0]) - 1, 0, 1)))

        # Each estimate against what the others predict, under each spread.
        precision, shift, misfit = (whole[item] - own for whole, own in zip(sums, terms, strict=True))
        precision = np.maximum(precision, _TRACE / total)
        centre, doubt = shift / precision, 1 / precision + spreads
        joint = _normalised(prior + _log_likelihood(precision, shift, misfit))[0]
        wide = doubt + variance[:, None]
        joint, as_usual = _normalised(joint - ((value[:, None] - centre) ** 2 / wide + np.log(2 * np.pi * wide)) / 2)
        # Where the others hardly have the item, they can't make an exception of anything.
        judged = shareable * np.clip(np.bincount(item, presence * shareable)[item] - presence * shareable, 0, 1)
        rate = (np.sum(presence * judged * (1 - usual)) + 0.5) / (np.sum(presence * judged) + 10)
        density = np.logaddexp(np.log1p(-rate) + as_usual, np.log(rate) + as_exception)
        usual = shareable - judged * np.exp(np.log(rate) + as_exception - density)

    chance, pull = np.exp(joint) * usual[:, None], variance[:, None] / wide
    moves = pull * (centre - value[:, None])
    pulled, moved = np.sum(chance * pull, axis=1), np.sum(chance * moves, axis=1)
    return Pooled(
        centre=median[item] + value + moved / np.maximum(pulled, np.finfo(float).tiny),
        precision=pulled / np.maximum(1 - pulled, _TRACE) / variance,
        excess=np.maximum(np.sum(chance * moves**2, axis=1) - moved**2, 0),
        usual=usual,
        typical=median + np.sum(np.exp(_normalised(prior + likelihood)[0]) * sums[1] / sums[0], axis=1),
        judged=presence * judged,
        evidence=float(np.sum(presence * judged * density)),
    )


def pool_variances(
    variances: Float[np.ndarray, "K p"], dof: Float[np.ndarray, "K #p"], exceptions: Bool[np.ndarray, "K p"]
) -> Float[np.ndarray, "2 K p"]:
    """What turns each variance into its posterior mean, and the probability that it is no exception."""
    from scipy.special import polygamma

    varying, found = variances > 0, np.zeros((2, *variances.shape))
    error = np.broadcast_to(polygamma(1, np.maximum(dof, 2) / 2), variances.shape)[varying]
    value = np.log(variances[varying]) + error / 2  # which undoes the bias of a logarithm
    item = np.unique(np.nonzero(varying)[1], return_inverse=True)[1]
    pooled = pool(item, value, error, np.ones(len(item)), 1.0 * ~exceptions[varying])
    mean, doubt = pooled.posterior(value, error)
    found[:, varying] = np.exp(mean + doubt / 2) / variances[varying], pooled.usual
    return found


def _medians(item: np.ndarray, value: np.ndarray, weight: np.ndarray) -> Float[np.ndarray, " item"]:
    """Each item's weighted median: the midpoint, where there are two."""
    order = np.lexsort((value, item))
    reached = np.cumsum((weight / np.bincount(item, weight)[item])[order])
    halves = np.arange(item.max() + 1) + 0.5
    return value[order[np.searchsorted(reached, [halves - 1e-6, halves + 1e-6])]].mean(axis=0)


def _grid(variance: np.ndarray, value: np.ndarray) -> Float[np.ndarray, " spread"]:
    """Variances between datasets: none, then in steps of about four from too small to matter to as large as any."""
    least = np.quantile(variance, 0.1) / 8
    most = max(4 * np.max(value**2), 16 * least)
    return np.append(0, np.geomspace(least, most, min(int(np.log(most / least) / np.log(4)) + 2, _MOST_SPREADS)))


def _log_likelihood(precision: np.ndarray, shift: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Of each spread, with the typical value integrated out under a flat prior."""
    return (shift**2 / precision - misfit - np.log(precision)) / 2


def _mixing(likelihood: Float[np.ndarray, "item spread"], counts: np.ndarray) -> Float[np.ndarray, " spread"]:
    """The likeliest distribution of spreads, with one item's worth of doubt dealt evenly among them."""
    relative = np.exp(likelihood - likelihood.max(axis=1, keepdims=True))
    shares = np.full(likelihood.shape[1], 1 / likelihood.shape[1])
    for _ in range(_STEPS):
        shares = (shares * ((counts / (relative @ shares)) @ relative) + 1 / len(shares)) / (counts.sum() + 1)
    return shares


def _normalised(logs: Float[np.ndarray, "row spread"]) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of each row's shares, and of its sum."""
    peak = logs.max(axis=1, keepdims=True)
    total = peak + np.log(np.exp(logs - peak).sum(axis=1, keepdims=True))
    return logs - total, total[:, 0]
