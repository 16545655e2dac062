"""Whether the shape of the residuals counts, for which variables, and for how much.

Only continuous columns that were recorded exactly take part, as children or as parents. So no other column, however
odd its values, can gain from a place in the ordering.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.methods.adaptive.links import SURE
from jaxdag.methods.adaptive.problem import Problem
from jaxdag.methods.adaptive.score import Score
from jaxdag.model.families import NO_PARENT, sort_parents
from jaxdag.scores.dependence import dependence, standardised, uneven
from jaxdag.scores.factors import factor_scores
from jaxdag.scores.regression import FLOOR, regress
from jaxdag.scores.shape import departures, half_of

# The likelihood of the shape is raised to this power. It rests on more assumptions than the Gaussian part does, so it
# should settle what that leaves open, and seldom overrule it.
SHAPE_WEIGHT = 0.25
MOST_ROWS = 4096  # that a dataset's shape counts for, however many of them were sampled
_EXAMINED_EDGES = 400
_SHARES, _SIZES = np.array([0.25, 0.5, 0.75, 0.999]), np.geomspace(0.001, 0.5, 10)


class Shape(NamedTuple):
    """With probability `share` a noise is not Gaussian, and then its tails and skew are normal about `usual`."""

    rows: Sequence[Float[np.ndarray, "_ p"]]  # standardised, and net of the hidden factors
    scored: Bool[np.ndarray, " p"]
    sampled: Float[np.ndarray, " K"]  # the independent rows in each sample
    counted: Float[np.ndarray, " K"]  # those that it stands for
    share: float = 1.0
    usual: tuple[float, float] = (0.0, 0.0)
    size: float = 0.0  # the variance about that

    def terms(
        self, correlations: np.ndarray, dataset: np.ndarray, child: np.ndarray, parents: np.ndarray
    ) -> Float[np.ndarray, "family 3"]:
        """What each family gains on all the rows, on their first half, and on their second."""
        factors = self.log_factors(self.measured(correlations, dataset, child, parents), dataset)
        return SHAPE_WEIGHT * factors * (self.counted / self.sampled)[dataset, None] * self.scored[child, None]

    def measured(
        self, correlations: np.ndarray, dataset: np.ndarray, child: np.ndarray, parents: np.ndarray
    ) -> np.ndarray:
        parents = sort_parents(np.where(self.scored[parents], parents, NO_PARENT))
        own, found = self.scored[child], np.zeros((len(child), 3, 2))
        family = dataset[own], child[own], parents[own]
        found[own] = departures(self.rows, *family, regress(correlations, *family).weights)
        return found

    def log_factors(
        self, measured: Float[np.ndarray, "family 3 2"], dataset: np.ndarray
    ) -> Float[np.ndarray, "family 3"]:
        """Log Bayes factors against a Gaussian noise."""
        rows = self.sampled[dataset, None] * np.array([1, 0.5, 0.5])
        wider, apart = 1 + rows * self.size, np.square(measured - self.usual).sum(axis=2)
        other = rows / 2 * (np.square(measured).sum(axis=2) - apart / wider) - np.log(wider)
        return np.logaddexp(np.log(self.share) + other, np.log1p(-self.share))


def shape_rows(
    problem: Problem, rows: Sequence[Float[np.ndarray, "_ p"]], loadings: Float[np.ndarray, "K p factors"]
) -> list[Float[np.ndarray, "_ p"]]:
    """Each graph's rows less what their factors explain, in the units of the correlations that these leave."""
    if len(rows) > problem.shape[0]:
        step = -(-sum(map(len, rows)) // MOST_ROWS)
        rows = [np.concatenate([half_of(own, half)[::step] for half in (0, 1) for own in rows])]
    result = []
    for own, deviations, matrix, factors in zip(
        rows, problem.deviations, problem.terms.correlations, loadings, strict=True
    ):
        own = np.nan_to_num(own / np.where(deviations > 0, deviations, np.inf))
        left = np.maximum(1 - np.square(factors).sum(axis=1), FLOOR)
        result.append((own - own @ factor_scores(matrix, factors) @ factors.T) / np.sqrt(left))
    return result


def learn_shape(
    score: Score,
    rows: Sequence[Float[np.ndarray, "_ p"]],
    exact: Bool[np.ndarray, " p"],
    parents: Int[np.ndarray, "K p depth"],
    careful: bool,
) -> tuple[Shape | None, str]:
    """Fit the prior of the shapes to the residuals of these graphs. If `careful`, leave out what would mislead."""
    problem, unused = score.problem, "The shape of the residuals was not used:"
    if exact.sum() < 2:
        return None, f"{unused} the data are counts, ratings or capped values, whose shape misleads."
    worth = np.minimum(score.rows / problem.typical / problem.study.dof, 1)
    sampled, counted = worth * [len(own) for own in rows], worth * np.minimum(problem.study.dof + 1, MOST_ROWS)
    shape, (dataset, child) = Shape(rows, exact, sampled, counted), problem.slots
    parents = parents.reshape(len(child), -1)

    def fitted(shape: Shape) -> tuple[float, Shape]:
        measured, own = shape.measured(score.correlations, dataset, child, parents), shape.scored[child]
        mean = measured[own, 0].mean(axis=0)
        priors = [
            shape._replace(share=float(share), usual=tuple(alike * mean / share), size=float(size))
            for share, alike, size in product(_SHARES, (0, 1), _SIZES)
        ]
        evidence = [prior.log_factors(measured[own], dataset[own])[:, 0].sum() for prior in priors]
        return max(evidence), priors[int(np.argmax(evidence))]

    evidence, shape = fitted(shape)
    if evidence > 2 * SURE and careful and not (even := _even(score.correlations, shape, parents)).all():
        if (exact & even).sum() < max(2, exact.sum() / 2):
            return None, f"{unused} their size depends on the causes, and then it misleads."
        evidence, shape = fitted(shape._replace(scored=exact & even))
    if evidence <= 2 * SURE:
        return None, f"{unused} they look Gaussian, so it says nothing."
    return shape, (
        f"The shape of the residuals helps to orient edges, at weight {SHAPE_WEIGHT}: they are skewed, or have tails "
        f"that are not Gaussian. It was read for {shape.scored.sum()} of {len(exact)} variables."
    )


def _even(correlations: np.ndarray, shape: Shape, parents: Int[np.ndarray, "slot depth"]) -> Bool[np.ndarray, " p"]:
    """The variables along most of whose links the noise is independent of the cause, in one direction at least."""
    variables = len(shape.scored)
    edges = np.argwhere((parents != NO_PARENT) & shape.scored[parents] & np.resize(shape.scored, len(parents))[:, None])
    if not len(edges):
        return np.ones(variables, bool)
    slot, place = edges[:: len(edges) // _EXAMINED_EDGES + 1].T
    dataset, child = np.divmod(slot, variables)
    others = sort_parents(np.where(np.arange(parents.shape[1]) == place[:, None], NO_PARENT, parents[slot]))
    ends = np.column_stack([parents[slot, place], child])
    weights = np.stack([regress(correlations, dataset, end, others).weights for end in ends.T], axis=1)
    measures, sizes = np.empty(len(ends)), np.array([len(shape.rows[index]) for index in dataset])
    for edge, (index, pair, given, own) in enumerate(zip(dataset, ends, others, weights, strict=True)):
        columns = shape.rows[index].T
        source, target = standardised(columns[pair] - own @ columns[given])
        slope = np.mean(source * target)
        series = standardised(np.array([source, target - slope * source, target, source - slope * target]))
        measures[edge] = dependence(series[None])[0]
    if uneven(measures, sizes):
        return np.zeros(variables, bool)
    touching = ((ends == variable).any(axis=1) for variable in range(variables))
    return np.array([not uneven(measures[own], sizes[own]) for own in touching])
