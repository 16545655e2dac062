"""Each dataset's graph under the best ordering, and what it leaves unexplained. All is on the scale of correlations."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxdag.answers.weights import by_size
from jaxdag.model.families import NO_PARENT, sort_parents
from jaxdag.study import Study

RIDGE = 1e-8  # so that collinear columns can be solved for
FALSE_ALARM = 0.005  # of one check in one study, so that all of them together warn of fewer than one clean study in 30
_EXAMINED, _FIRST = 6, 400  # datasets, and variables of the ordering, where a check needs every pair of them


@dataclass(frozen=True, eq=False)
class BestGraphs:
    """What the checks of a fit share."""

    study: Study
    order: Int[np.ndarray, " p"]
    parents: Int[np.ndarray, "K p depth"]

    @cached_property
    def scale(self) -> Float[np.ndarray, "K p"]:
        """What standardises each column: zero for a constant one."""
        deviations = np.sqrt(np.diagonal(self.study.covariances, axis1=1, axis2=2))
        return np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)

    @cached_property
    def counts(self) -> Int[np.ndarray, " K"]:
        """Edges in each dataset."""
        return (self.parents != NO_PARENT).sum(axis=(1, 2))

    @property
    def examined(self) -> Int[np.ndarray, " chosen"]:
        """A few datasets, from the sparsest to the densest."""
        return np.argsort(self.counts, kind="stable")[evenly(len(self.counts), _EXAMINED)]

    @cached_property
    def misfit(self) -> Float[np.ndarray, "chosen first first"]:
        """Correlations between the first variables' residuals, in standard errors. True graphs leave none."""
        first, sizes = self.order[:_FIRST], []
        for dataset in self.examined:
            residual = self.residual(dataset)[0][first].multiply(self.scale[dataset]).tocsr()
            sizes.append(residual @ (residual @ self.study.covariances[dataset]).T * np.sqrt(self.study.dof[dataset]))
        return np.array(sizes) * (1 - np.eye(len(first)))

    def residual(self, dataset: int) -> tuple[Any, Float[np.ndarray, " p"]]:
        """The sparse matrix from standardised variables to standardised residuals, and the residuals' deviations."""
        from scipy.sparse import csr_array

        parents, children = self.parents[dataset], np.arange(len(self.order))[:, None]
        weights, left = self.regress(np.full(len(parents), dataset), children, parents)
        deviations, columns = np.sqrt(np.maximum(left[:, 0], RIDGE)), np.hstack([children, parents])
        values, held = np.hstack([np.ones_like(deviations), -weights[..., 0]]) / deviations, columns != NO_PARENT
        return csr_array((values[held], (np.nonzero(held)[0], columns[held]))), deviations[:, 0]

    def regress(
        self, dataset: Int[np.ndarray, " item"], ends: Int[np.ndarray, "item end"], given: Int[np.ndarray, "item width"]
    ) -> tuple[Float[np.ndarray, "item width end"], Float[np.ndarray, "item end end"]]:
        """The weights of `given` for each end, zero for padding, and the covariances that are left."""
        weights, left = np.zeros((*given.shape, ends.shape[1])), self.correlations(dataset, ends, ends)
        for rows, size in by_size(given):
            at, members = dataset[rows], given[rows, :size]
            overlap = self.correlations(at, members, ends[rows])
            among = self.correlations(at, members, members) + RIDGE * np.eye(size)
            weights[rows, :size] = np.linalg.solve(among, overlap)
            left[rows] -= overlap.mT @ weights[rows, :size]
        return weights, left

    def others(self, dataset: Int[np.ndarray, " pair"], ends: Int[np.ndarray, "pair 2"]) -> Int[np.ndarray, "pair _"]:
        """The other parents of both ends. What they leave of a pair is the same whichever of the two is the cause."""
        union = np.sort(self.parents[dataset[:, None], ends].reshape(len(ends), 2 * self.parents.shape[2]), axis=1)
        needless = (np.diff(union, axis=1, prepend=NO_PARENT) == 0) | (union[..., None] == ends[:, None]).any(axis=2)
        return sort_parents(np.where(needless, NO_PARENT, union)).astype(np.intp)

    def partial(self, dataset: Int[np.ndarray, " pair"], ends: Int[np.ndarray, "pair 2"]) -> Float[np.ndarray, " pair"]:
        """The size of each pair's correlation given those other parents."""
        left = self.regress(dataset, ends, self.others(dataset, ends))[1]
        return np.abs(left[:, 0, 1]) / np.sqrt(np.maximum(left[:, 0, 0] * left[:, 1, 1], RIDGE**2))

    def correlations(self, dataset: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """For each item, those between two lists of variables."""
        at = dataset[:, None]
        covariances = self.study.covariances[at[:, :, None], first[:, :, None], second[:, None, :]]
        return covariances * self.scale[at, first][:, :, None] * self.scale[at, second][:, None, :]


def beyond_chance(tests: int, false_alarms: float = FALSE_ALARM) -> float:
    """The size, in standard errors, that so many tests exceed so often in all."""
    return -NormalDist().inv_cdf(false_alarms / 2 / max(tests, 1))


def evenly(size: int, most: int) -> Int[np.ndarray, " chosen"]:
    """At most `most` indices below `size`, evenly spread. It bounds the work of a check."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
