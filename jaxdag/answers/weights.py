"""The posterior of edge weights, given the parents.

With `ν = α·n + κ`, a child's noise variance ω is inverse gamma with shape ν/2 and scale α·RSS/2. Given ω, its weights
are normal around least squares, with covariance `ω / (α + γ) · G[S, S]⁻¹`. Together they make a t distribution.
What other datasets lend enters as a normal prior on each weight.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.model.families import NO_PARENT
from jaxdag.model.prior import Prior
from jaxdag.study import Study

TAIL = 0.025  # every interval leaves this much out on each side

# Required edges can make parents exactly collinear. Their weights then share the effect, with very wide intervals.
_SMALLEST_EIGENVALUE = 1e-12


class Weights(NamedTuple):
    """A multivariate t distribution for each family's weights, in the data's units."""

    mean: Float[np.ndarray, "family size"]
    root: Float[np.ndarray, "family size size"]  # times its transpose, the scale matrix
    dof: Float[np.ndarray, " family"]
    noise: Float[np.ndarray, " family"]  # the variance that the parents leave, allowing for their having been fitted

    @property
    def scale(self) -> Float[np.ndarray, "family size"]:
        """The scale of each weight's own t distribution."""
        return np.hypot.reduce(self.root, axis=2, initial=0)

    def draw(self, family: Int[np.ndarray, " draw"], rng: np.random.Generator) -> Float[np.ndarray, "draw size"]:
        """Independent draws, one for each listed family."""
        dof = self.dof[family]
        noise = rng.standard_normal((len(family), self.mean.shape[1])) * np.sqrt(dof / rng.chisquare(dof))[:, None]
        return self.mean[family] + np.einsum("dij,dj->di", self.root[family], noise)


class Borrowed(NamedTuple):
    """A normal prior for each weight of some families, in the data's units."""

    centre: Float[np.ndarray, "family size"]
    precision: Float[np.ndarray, "family size"]
    excess: Float[np.ndarray, "family size"]  # is added to the posterior's variance


class Moments(NamedTuple):
    """What the regressions of some families rest on. A family's members are its parents, and then its child."""

    covariances: Float[np.ndarray, "family members members"]
    reliability: Float[np.ndarray, "family members"]
    rows: Int[np.ndarray, " family"]
    dof: Float[np.ndarray, " family"]  # of the t distribution


class Regressions:
    """Regressions of children on their parents in one study.

    A weight rests on the share of its dataset's rows that is the product of the `reliability` of its two ends.
    `lender` gives the prior of each (dataset, parent, child).
    """

    def __init__(
        self,
        study: Study,
        prior: Prior,
        reliability: Float[np.ndarray, "K p"] | None = None,
        lender: Callable[[np.ndarray, np.ndarray, np.ndarray], Borrowed] | None = None,
    ) -> None:
        self.study, self._lender = study, lender
        self.spread = np.sqrt(np.diagonal(study.covariances, axis1=1, axis2=2))
        self.reliability = np.ones_like(self.spread) if reliability is None else reliability
        # A tiny alpha with few rows would give a t distribution whose quantiles overflow.
        self._dof = np.maximum(2 * prior._weights(study), 1.0)
        self._shrinkage = prior.alpha / (prior.alpha + prior.gamma)

    def weights(
        self,
        dataset: Int[np.ndarray, " family"],
        child: Int[np.ndarray, " family"],
        parents: Int[np.ndarray, "family size"],
    ) -> Weights:
        """The posterior for families that all have the same number of parents."""
        block, reliability, rows, dof = self._moments(dataset, np.column_stack([parents, child]))
        # Work on correlations, so that the columns' units can't harm the solve.
        spread = np.sqrt(np.diagonal(block, axis1=1, axis2=2))
        inverse_spread = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
        block = block * inverse_spread[:, :, None] * inverse_spread[:, None, :]
        among, size = block[:, :-1, :-1], parents.shape[1]
        root = _inverse_root(among)
        whitened = np.matvec(root, block[:, :-1, -1])
        mean = np.matvec(root, whitened)
        residual = np.maximum(1 - np.square(whitened).sum(axis=1), np.finfo(float).eps)
        error = np.sqrt((self._shrinkage * residual / dof)[:, None] / reliability[:, :-1] / reliability[:, -1:])
        unit = spread[:, -1:] * inverse_spread[:, :-1]
        fitted = np.full(len(child), float(size))  # the degrees of freedom that the weights take from this dataset
        if self._lender is not None:
            lent, step = self._lender(dataset[:, None], parents, child[:, None]), unit * error
            precision = lent.precision * step**2
            root = _inverse_root(among + precision[:, :, None] * np.eye(size))
            doubt = root @ root
            move = error * np.matvec(doubt, lent.precision * step * (lent.centre - unit * mean))
            mean, residual = mean + move, residual + np.vecdot(move, np.matvec(among, move))
            fitted -= np.vecdot(np.diagonal(doubt, axis1=1, axis2=2), precision)
            own = np.diagonal(doubt, axis1=1, axis2=2) * step**2
            root = root * np.sqrt(1 + np.divide(lent.excess, own, out=np.zeros_like(own), where=own > 0))[:, :, None]
        noise = residual * rows / np.maximum(rows - fitted, 1) * spread[:, -1] ** 2
        return Weights(unit * mean, (unit * error)[:, :, None] * root, dof, noise)

    def _moments(self, dataset: Int[np.ndarray, " family"], members: Int[np.ndarray, "family members"]) -> Moments:
        covariances = self.study.covariances[dataset[:, None, None], members[:, :, None], members[:, None, :]]
        return Moments(
            covariances, self.reliability[dataset[:, None], members], self.study.dof[dataset], self._dof[dataset]
        )


def _inverse_root(matrices: Float[np.ndarray, "family size size"]) -> Float[np.ndarray, "family size size"]:
    """The symmetric root is unique, so draws don't depend on the signs that LAPACK gives to eigenvectors."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors / np.sqrt(np.maximum(values, _SMALLEST_EIGENVALUE))[:, None, :] @ vectors.mT


def by_size(parents: Int[np.ndarray, "family depth"]) -> list[tuple[Int[np.ndarray, " chosen"], int]]:
    """Batches of families with equally many parents: their rows, and that number. Empty families are in none."""
    sizes = (parents != NO_PARENT).sum(axis=1)
    batches = []
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = np.flatnonzero(sizes == size)
        batches += [(part, size) for part in np.array_split(rows, 1 + len(rows) * size**2 // 2_000_000)]
    return batches


class Mixtures(NamedTuple):
    """Mixtures of t distributions, as one list of components."""

    mixture: Int[np.ndarray, " component"]  # numbered from zero, with no gaps
    share: Float[np.ndarray, " component"]  # adds up to one in each mixture
    centre: Float[np.ndarray, " component"]
    scale: Float[np.ndarray, " component"]
    dof: Float[np.ndarray, " component"]

    def mean(self) -> Float[np.ndarray, " mixture"]:
        """The mean of each mixture."""
        return np.bincount(self.mixture, self.share * self.centre)

    def variance(self) -> Float[np.ndarray, " mixture"]:
        """The variance of each mixture, taking its components for normal."""
        return np.bincount(self.mixture, self.share * (self.scale**2 + (self.centre - self.mean()[self.mixture]) ** 2))

    def quantile(self, level: float) -> Float[np.ndarray, " mixture"]:
        """A quantile of each mixture, by Newton's method inside a bracket that shrinks."""
        from scipy import special

        distinct, which = np.unique(self.dof, return_inverse=True)
        own = self.centre + self.scale * special.stdtrit(distinct, level)[which]
        peak = (1 / np.sqrt(distinct) / special.beta(0.5, distinct / 2))[which]
        guess = np.bincount(self.mixture, self.share * own)
        low, high = guess.copy(), guess.copy()
        np.minimum.at(low, self.mixture, own)
        np.maximum.at(high, self.mixture, own)
        unsettled = (low < high) & (np.bincount(self.mixture) > 1)
        for _ in range(100):
            if not unsettled.any():
                break
            active = unsettled[self.mixture]
            mixture, share, centre, scale, dof = (column[active] for column in self)
            t = (guess[mixture] - centre) / scale
            excess = np.bincount(mixture, share * special.stdtr(dof, t), len(guess)) - level
            density = peak[active] / scale * np.exp(-(dof + 1) / 2 * np.log1p(t * t / dof))
            low, high = np.where(excess < 0, guess, low), np.where(excess > 0, guess, high)
            with np.errstate(all="ignore"):  # between far-apart components the density is zero
                newton = guess - excess / np.bincount(mixture, share * density, len(guess))
            step = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            unsettled &= (np.abs(excess) > 1e-9) & (step != guess)
            guess = np.where(unsettled, step, guess)
        return guess
