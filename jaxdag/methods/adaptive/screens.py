"""Experiments: whether the datasets' means are evidence, and whether a screen has one graph."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit

from jaxdag.methods.adaptive.links import SMALL, SURE
from jaxdag.methods.adaptive.problem import Problem
from jaxdag.methods.adaptive.score import Score
from jaxdag.model.families import NO_PARENT
from jaxdag.scores.levels import Levels, level_residuals, log_densities
from jaxdag.study.statistics import Statistics

_SHARES = np.array([1e-9, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 0.9])
_DRIFTS = np.r_[0, SMALL * 2.0 ** np.arange(-2, 5, 0.5)]
_MOST_SHARE, _MOST_DRIFT = 0.2, SMALL * 1.5


class Means(NamedTuple):
    """How the levels of mechanisms differ between datasets."""

    share: float  # of those that were shifted, though nobody declared it
    drift: float  # of the others, in units of their noise


class Experiment(NamedTuple):
    """The datasets, each on its own, whether or not they share a graph."""

    statistics: Statistics
    independent: Float[np.ndarray, " K"]  # rows
    targets: Bool[np.ndarray, "K p"]

    def levels(self, problem: Problem, means: Means) -> Levels:
        statistics, (graphs, variables) = self.statistics, problem.shape
        assert statistics.means is not None
        deviations = np.broadcast_to(np.where(problem.deviations > 0, problem.deviations, np.inf), self.targets.shape)
        usual, worth = self._usual()
        departures = ((statistics.means - usual) / deviations).reshape(graphs, -1, variables)
        doubt = (1 / self.independent + 1 / worth + means.drift**2).reshape(graphs, -1)
        # A weight is in doubt by its standard error, and by a small misfit.
        slack = 1 / (self.independent.reshape(graphs, -1).sum(axis=1) * problem.typical) + SMALL**2
        shifted = np.where(self.targets, 1 - 1e-9, means.share).reshape(departures.shape)
        recording = 1 / np.minimum(problem.reliability * np.sqrt(problem.typical)[:, None], 1) - 1
        observed = problem.terms.correlations + recording[:, :, None] * np.eye(variables)
        return Levels(departures, doubt, slack, shifted, observed)

    def _usual(self) -> tuple[Float[np.ndarray, " p"], float]:
        """The means of the most typical dataset without a target, refined by those that agree; and their rows."""
        means, rows = self.statistics.means, self.independent
        assert means is not None
        variances = np.average(np.diagonal(self.statistics.covariances, axis1=1, axis2=2), 0, rows) + 1e-300
        distances = (np.abs(means - np.median(means, axis=0)) / np.sqrt(variances)).sum(axis=1)
        base = np.lexsort((distances, self.targets.any(axis=1)))[0]
        usual = means[base]
        for _ in range(3):
            squares = np.square(means - usual) / variances / (1 / rows + 1 / rows[base])[:, None]
            weights = rows[:, None] * expit(SURE - squares / 2) * ~self.targets + 1e-9 * (rows == rows[base])[:, None]
            usual = (weights * means).sum(axis=0) / weights.sum(axis=0)
        return usual, float(max(np.median(weights.sum(axis=0)), rows[base]))


def net_levels(levels: Levels, loadings: Float[np.ndarray, "K p factors"]) -> Levels:
    """In the units of the correlations that the factors leave."""
    if not loadings.shape[2]:
        return levels
    scale = np.maximum(1 - np.square(loadings).sum(axis=2), 1e-12) ** -0.5
    observed = levels.observed * scale[:, :, None] * scale[:, None, :]
    return levels._replace(departures=levels.departures * scale[:, None], observed=observed)


def learn_means(
    score: Score, experiment: Experiment, loadings: np.ndarray, parents: Int[np.ndarray, "K p depth"]
) -> tuple[Means | None, str]:
    """The means are evidence where something was pushed, and most mechanisms kept their level."""
    problem, unused = score.problem, "The datasets' means were not used:"
    if experiment.statistics.means is None or len(experiment.independent) < 2:
        return None, f"{unused} there are no two to compare."
    levels, (dataset, child) = net_levels(experiment.levels(problem, Means(0, 0)), loadings), problem.slots
    shift, noise, leverage = level_residuals(
        score.correlations, levels, dataset, child, parents.reshape(len(child), -1)
    )
    variance = noise * (levels.doubt[dataset] + levels.slack[dataset, None] * leverage)
    varies, declared = (problem.deviations > 0).reshape(-1, 1), levels.shifted[dataset, :, child] > 0.5
    free = varies & ~declared
    evidence = np.zeros((len(_DRIFTS), len(_SHARES)))
    for row, drift in zip(evidence, _DRIFTS, strict=True):
        holds, moved = log_densities(np, shift[free], (variance + noise * drift**2)[free])
        row[:] = [np.logaddexp(np.log1p(-share) + holds, np.log(share) + moved).sum() for share in _SHARES]
    drift, share = np.unravel_index(evidence.argmax(), evidence.shape)
    if _SHARES[share] > _MOST_SHARE or _DRIFTS[drift] > _MOST_DRIFT:
        return None, f"{unused} too many mechanisms differ in level, as between donors, for a shift to show its source."
    holds, moved = log_densities(np, shift[declared & varies], variance[declared & varies])
    if evidence.max() - evidence[:, 0].max() + np.maximum(moved - holds, 0).sum() < 2 * SURE:
        return None, f"{unused} no variable stands out as having been pushed."
    # A level is judged by the others, so that a wrong graph's one shift can't vouch for itself, under Jeffreys's prior.
    others = max(_SHARES[share] * free.sum() - 1, 0)
    means = Means(float((others + 0.5) / (free.sum() + 1)), float(_DRIFTS[drift]))
    return means, (
        f"The datasets' means help to orient edges: what moves when a variable is pushed lies downstream of it. Apart "
        f"from declared targets, {_SHARES[share]:.1%} of the mechanisms differ in level."
    )


def one_graph(
    pooled: Problem, experiment: Experiment, parents: Int[np.ndarray, "1 p depth"]
) -> tuple[bool, Float[np.ndarray, "K p"]]:
    """Whether BIC prefers this graph's weights to each dataset's own; and each target's chance of being cut."""
    child, covariances = pooled.slots[1], experiment.statistics.covariances
    parents, rows = parents[0], (experiment.independent * pooled.typical)[:, None]
    deviations = np.where(pooled.deviations[0] > 0, pooled.deviations[0], np.inf)
    held = parents != NO_PARENT
    # A family that holds a target says nothing of the rest, since the link to it may yet be turned round.
    untouched = ~experiment.targets & ~(experiment.targets[:, parents] & held).any(axis=2)
    units = np.where(held, 1 / deviations[parents], 0)
    among = covariances[:, parents[:, :, None], parents[:, None, :]] * units[:, :, None] * units[:, None, :]
    among += np.eye(parents.shape[1]) * 1e-9
    with_child = covariances[:, child[:, None], parents] * units / deviations[:, None]
    own, share = np.diagonal(covariances, axis1=1, axis2=2) / deviations**2 + 1e-12, rows * (untouched + 1e-6)
    common = [np.einsum("kp,kp...->p...", share, each) for each in (among, with_child[..., None])]
    weights = np.linalg.solve(*common)[..., 0]
    overlap, spread = np.vecdot(with_child, weights), np.vecdot(np.matvec(among, weights), weights)
    least = own - np.vecdot(with_child, np.linalg.solve(among, with_child[..., None])[..., 0])
    gains = rows / 2 * np.log(np.maximum(own - 2 * overlap + spread, 1e-12) / np.maximum(least, 1e-12))
    prices = held.sum(axis=1) * np.log(rows + 1) / 2 * (1 - 1 / len(rows))
    # A target that still follows its parents correlates with what they predict, by up to as much as in the rest.
    kept = rows / 2 * np.maximum(overlap, 0) ** 2 / (own * spread + 1e-12)
    cut = expit(np.log1p(rows * spread / own) / 2 - kept) * experiment.targets * held.any(axis=1)
    return bool((gains - prices)[untouched].sum() <= 0), cut
