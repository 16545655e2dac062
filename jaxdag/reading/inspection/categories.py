"""Whole numbers that behave as unordered codes: the other variables jump about from one number to the next."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.reading.tables.kinds import names_groups

_MOST_CODES = 60  # enough for states, and for the weeks of a year
_LEAST_ROWS = 5  # with one code
_MOST_COLUMNS = 50  # more columns of small whole numbers are counts or answers, so only their names can accuse them
_CHANCE = 0.002  # of a false finding in a study
_HARMFUL = 0.03  # of another variable's variance


class Categories:
    """Sums over datasets of how badly a steady trend in each column of whole numbers fits each other variable."""

    def __init__(self, variables: Sequence[str], overruled: Sequence[str]) -> None:
        self._variables = variables
        self._open = np.array([name not in overruled for name in variables])
        self._named = np.array([names_groups(name) for name in variables])
        self._sums: dict[int, Float[np.ndarray, "3 p"]] = {}  # chi-square, its degrees of freedom, and the rows

    def measure(self, values: Float[np.ndarray, "n p"], scores: Float[np.ndarray, "n p"]) -> None:
        whole = self._open & (values[:_MOST_CODES] == np.floor(values[:_MOST_CODES])).all(axis=0)
        for j in np.flatnonzero(whole if whole.sum() <= _MOST_COLUMNS else whole & self._named).tolist():
            codes, code, counts = np.unique(values[:, j], return_inverse=True, return_counts=True)
            common = np.flatnonzero(counts >= _LEAST_ROWS)
            if len(codes) <= _MOST_CODES and len(common) > 2 and (codes == np.floor(codes)).all():
                member = (code == common[:, None]).astype(scores.dtype) / counts[common, None].astype(scores.dtype)
                means = (member @ scores).astype(np.float64)
                variances = np.maximum(member @ (scores * scores) - means**2, 0)
                # Heavy tails must not make a rare code's mean look sure.
                pooled = counts[common] @ variances / (counts[common].sum() - len(common))
                weights = counts[common, None] / np.maximum(np.maximum(variances, pooled), 1e-3)
                misfit = _misfit(means, weights) * (np.arange(len(pooled)) != j)
                self._sums[j] = self._sums.get(j, 0) + np.stack(np.broadcast_arrays(misfit, len(common) - 1, len(code)))

    def findings(self) -> list[Finding]:
        from scipy.special import chdtrc

        moved = {}
        for j, (misfit, freedom, rows) in sorted(self._sums.items()):
            beyond_chance = chdtrc(freedom, misfit) < _CHANCE / len(self._sums) / len(misfit)
            if (found := beyond_chance & (misfit - freedom > _HARMFUL * rows)).any():
                moved[self._variables[j]] = [self._variables[i] for i in np.flatnonzero(found).tolist()]
        if not moved:
            return []
        first = max(moved, key=lambda name: len(moved[name]))
        message = (
            f"Whole numbers that look like codes for categories: {listing(moved)}. From one value of {first!r} to the "
            f"next, {listing(moved[first])} go up and down with no trend. Fitted as amounts, such codes leave false "
            f"edges among what they affect. If they are categories, name them in `adjust`, as {f'factor({first})'!r}."
        )
        return [Finding("categories", "warning", message)]


def _misfit(means: Float[np.ndarray, "code p"], weights: Float[np.ndarray, "code p"]) -> Float[np.ndarray, " p"]:
    """The weighted squares that are left by the best of a rising curve, a falling one, and a parabola."""
    fits = [_rising(means, weights), -_rising(-means, weights)]
    if len(means) > 4:  # through fewer points, a parabola is no sign of order
        powers = np.vander(np.linspace(-1, 1, len(means)), 3)
        normal = np.einsum("ci,cp,cj->pij", powers, weights, powers)
        fits.append(powers @ np.linalg.solve(normal, ((weights * means).T @ powers)[..., None])[..., 0].T)
    return np.min([(weights * (means - fit) ** 2).sum(axis=0) for fit in fits], axis=0)


def _rising(means: Float[np.ndarray, "code p"], weights: Float[np.ndarray, "code p"]) -> Float[np.ndarray, "code p"]:
    """Isotonic regression of each column: at i, the max over s ≤ i of the min over t ≥ i of the mean of s..t."""
    sums, totals = (np.pad(own, ((1, 0), (0, 0))).cumsum(axis=0) for own in (weights * means, weights))
    ordered = np.triu(np.ones((len(means), len(means)), dtype=bool))[..., None]
    between = (sums[1:] - sums[:-1, None]) / np.where(ordered, totals[1:] - totals[:-1, None], 1)
    least = np.minimum.accumulate(between[:, ::-1], axis=1)[:, ::-1]
    return np.where(ordered, least, -np.inf).max(axis=0)
