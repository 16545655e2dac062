"""A study as the adaptive method sees it: what is known before anything is learned."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.model import Knowledge, Model, Prior
from jaxdag.model.knowledge import for_datasets, resolve
from jaxdag.scores.regression import FLOOR
from jaxdag.scores.terms import Terms, build_terms
from jaxdag.study import Study
from jaxdag.study.statistics import Statistics

MOST_PARENTS = 40  # unless `max_parents` says otherwise
ROWS_A_PARENT = 4  # a family's likelihood is taken at its maximum, which needs several rows for each weight
_SHARP = 0.9  # a typical reliability


class Problem(NamedTuple):
    """K counts the graphs: one for each dataset, or a single one for a screen that was pooled."""

    study: Study  # of the underlying values
    prior: Prior
    terms: Terms
    possible: Bool[np.ndarray, "K child parent"]
    required: Bool[np.ndarray, "K child parent"]
    reliability: Float[np.ndarray, "K p"]  # over that of a typical variable
    typical: Float[np.ndarray, " K"]  # the share of its rows' information that a typical link keeps
    blur: Float[np.ndarray, "K p"] | None  # on the scale of correlations; None where a typical link hardly feels it

    @classmethod
    def of(
        cls, observed: Study, statistics: Statistics, knowledge: Knowledge | None, prior: Prior, *, pooled: bool = False
    ) -> "Problem":
        names, covariances, dof, reliability = (
            observed.datasets,
            statistics.covariances,
            statistics.dof,
            statistics.reliability,
        )
        if pooled:
            covariances, reliability = (np.average(each, 0, dof)[None] for each in (covariances, reliability))
            names, dof, knowledge = ["all"], dof.sum(keepdims=True), for_datasets(knowledge, [])
        dof = np.rint(dof).astype(int)
        same = covariances is observed.covariances
        study = replace(observed, dof=dof) if same else Study(observed.variables, names, dof + 1, covariances, dof)
        prior = Prior(alpha=prior.alpha, kappa=prior.kappa, max_parents=prior.max_parents)
        constraints, terms = resolve(knowledge, study), build_terms(Model(study, prior, knowledge))
        varies = np.diagonal(covariances, axis1=1, axis2=2) > 0
        possible = ~constraints.forbidden & ~constraints.precedes.T & varies[:, :, None] & varies[:, None, :]
        possible = (possible & ~np.eye(varies.shape[1], dtype=bool)).mT
        required = constraints.required.mT & possible
        most = MOST_PARENTS if prior.max_parents is None else prior.max_parents
        bounds = np.maximum(np.minimum(dof // ROWS_A_PARENT, most), required.sum(axis=2).max(axis=1))
        typical = np.median(reliability, axis=1)
        terms = terms._replace(bounds=np.minimum(bounds, terms.bounds))
        blur = None
        if statistics.blur is not None and np.median(typical) < _SHARP:
            blur = np.average(statistics.blur, 0, statistics.dof)[None] if pooled else statistics.blur
            blur = blur / np.where(varies, np.diagonal(covariances, axis1=1, axis2=2), np.inf)
        return cls(study, prior, terms, possible, required, reliability / typical[:, None], typical**2, blur)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of graphs, and of variables."""
        return self.reliability.shape[0], self.reliability.shape[1]

    @property
    def slots(self) -> tuple[Int[np.ndarray, " slot"], Int[np.ndarray, " slot"]]:
        """Every graph and child."""
        return np.divmod(np.arange(self.reliability.size), self.shape[1])

    @property
    def deviations(self) -> Float[np.ndarray, "K p"]:
        return np.sqrt(np.diagonal(self.study.covariances, axis1=1, axis2=2))

    def exact_rows(self, independent: Float[np.ndarray, " datasets"]) -> Float[np.ndarray, " K"]:
        """The exact rows behind a typical link of each graph."""
        return np.maximum(independent.reshape(self.shape[0], -1).sum(axis=1) * self.typical, 1)

    def net(self, loadings: Float[np.ndarray, "K p factors"]) -> Float[np.ndarray, "K p p"]:
        """The correlations with the factors held fixed."""
        if not loadings.shape[2]:
            return self.terms.correlations
        left = self.terms.correlations - loadings @ loadings.mT
        scale = np.maximum(np.diagonal(left, axis1=1, axis2=2), FLOOR) ** -0.5
        left *= scale[:, :, None]
        left *= scale[:, None, :]
        return left


def independent_rows(statistics: Statistics) -> Float[np.ndarray, " K"]:
    """The independent rows that each dataset is worth, if neighbouring rows are alike.

    Two series of noise whose neighbours correlate by a have chance correlations (1 + a²) / (1 − a²) times as variable
    (Bartlett 1935). A variable's noise is taken as what all the others leave of it, which needs no graph.
    """
    worth = np.array(statistics.dof, float)
    for dataset, rows in enumerate(statistics.rows or ()):
        rows = rows[:, rows.std(axis=0) > 0][:, :100]
        if (count := len(rows)) < 8 or not rows.size:
            continue
        rows = rows / rows.std(axis=0)
        # Each half is regressed by the other's weights, since its own would absorb some of the slow movement.
        halves, ridge = np.array_split(rows, 2), np.eye(rows.shape[1]) * rows.shape[1]
        pairs = zip(halves, halves[::-1], strict=True)
        noise = np.concatenate([np.linalg.solve(other.T @ other + ridge, own.T).T for own, other in pairs])
        alike = np.mean((noise[1:] * noise[:-1]).sum(axis=0) / np.square(noise).sum(axis=0)) + 1 / count
        neighbours = (1 + min(count / worth[dataset], 1)) / 2  # a sample is drawn in pairs
        memory = min(alike / neighbours, 0.98) ** 2 if alike**2 * noise.size > 9 else 0
        worth[dataset] *= (1 - memory) / (1 + memory)
    return np.maximum(worth, np.minimum(statistics.dof, 8))
