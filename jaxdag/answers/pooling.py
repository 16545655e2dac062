"""Means over datasets whose estimates differ in precision, and in truth: the random-effects model of meta-analysis."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.answers.weights import TAIL

_LEAST_DOUBTED = 0.01  # which makes the t distribution as good as normal


class Estimates(NamedTuple):
    """A figure for each link in each unit, which is a dataset or a subject's pair of them."""

    value: Float[np.ndarray, "unit link"]
    variance: Float[np.ndarray, "unit link"]  # from the rows alone; infinite where a unit says nothing

    def spread(self, *, about_zero: bool = False) -> Float[np.ndarray, " link"]:
        """The variance of the true figures between units, by the moments of DerSimonian and Laird (1986)."""
        precision = 1 / self.variance
        total, units = precision.sum(axis=0), np.count_nonzero(precision, axis=0)
        if about_zero:
            return np.maximum(_ratio((precision * self.value**2).sum(axis=0) - units, total), 0)
        centre = _ratio((precision * self.value).sum(axis=0), total)
        excess = (precision * (self.value - centre) ** 2).sum(axis=0) - (units - 1)
        return np.maximum(_ratio(excess, total - _ratio((precision**2).sum(axis=0), total)), 0) * (units > 1)


class Mean(NamedTuple):
    """An estimate whose error follows a t distribution."""

    value: Float[np.ndarray, "*deal link"]
    variance: Float[np.ndarray, "*deal link"]
    dof: Float[np.ndarray, "*deal link"]

    def less(self, other: "Mean") -> "Mean":
        """The difference from an independent mean, with Satterthwaite's degrees of freedom."""
        variance = self.variance + other.variance
        doubt = self.variance**2 / self.dof + other.variance**2 / other.dof
        return Mean(self.value - other.value, variance, np.where(doubt > 0, _ratio(variance**2, doubt), 1.0))

    def margin(self) -> Float[np.ndarray, "*deal link"]:
        """Half the width of the 95% interval."""
        from scipy import special

        return special.stdtrit(self.dof, 1 - TAIL) * np.sqrt(self.variance)

    def p_value(self) -> Float[np.ndarray, "*deal link"]:
        """Two-sided, for a true value of zero."""
        from scipy import special

        return 2 * special.stdtr(self.dof, -np.sqrt(_ratio(self.value**2, self.variance)))

    def evidence(self) -> Float[np.ndarray, "*deal link"]:
        """The square of the normal deviate that is about as rare as this distance from zero (Wallace 1959)."""
        return (self.dof - 0.5) * np.log1p(_ratio(self.value**2, self.variance) / self.dof)


def mean_of(
    estimates: Estimates,
    spread: Float[np.ndarray, " link"],
    members: Bool[np.ndarray, "*deal unit"],
    signs: Float[np.ndarray, "*deal unit"] | float = 1.0,
) -> Mean:
    """The members' weighted mean, with each value times its sign.

    Its variance comes from how the members scatter (Hartung and Knapp 2001), but is never less than their rows allow.
    With one member there is no scatter to see, and the rows are all that counts.
    """
    weight, chosen = 1 / (estimates.variance + spread), members.astype(float)
    total, units = chosen @ weight, chosen @ (weight > 0)
    value = _ratio((chosen * signs) @ (weight * estimates.value), total)
    scatter = _ratio(chosen @ (weight * estimates.value**2) - total * value**2, total * (units - 1))
    least = _ratio(chosen @ (weight * (1 - weight * spread)), total**2)
    variance = np.maximum(scatter, least)
    # Only the part beyond what the rows explain is in doubt. With units − 1 degrees of freedom for all of it, four
    # small datasets against twelve large ones gave p < 0.05 for 0.2% of unchanged links; with these, for 3.5%.
    doubted = np.maximum(1 - _ratio(least, variance) ** 2, _LEAST_DOUBTED)
    return Mean(value, variance, np.maximum(units - 1, 1) / doubted)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.inf)
