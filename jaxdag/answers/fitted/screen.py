"""The weights of a screen whose datasets were given one graph.

A child has one set of weights, from all the datasets that don't target it. If the fit used the means, so do the
weights: a dataset in which a parent has moved shows how far the child follows, and counting noise doesn't blur that.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.answers.weights import Moments, Regressions, Weights
from jaxdag.model.families import NO_PARENT, Families
from jaxdag.model.model import Model
from jaxdag.study.degeneracy import EXACT

# An experiment may also move the child itself. So a level's error follows a t distribution, whose outliers have
# little say, with the degrees of freedom that Lange, Little and Taylor (1989) found to serve widely.
_LEVEL_DOF, _STEPS = 4, 10


class ScreenRegressions(Regressions):
    """A target keeps its own regression in the dataset that targets it."""

    def __init__(
        self, model: Model, families: Families, reliability: Float[np.ndarray, "K p"], targets: Bool[np.ndarray, "K p"]
    ) -> None:
        super().__init__(model.study, model.prior, reliability)
        assert model.adaptation and model.adaptation.families and model.adaptation.learned
        listed, learned, variables = model.adaptation.families, model.adaptation.learned, targets.shape[1]
        self._shares = ~targets & (self.spread > 0)
        self._rows = self.study.dof[:, None] * self._shares
        self._mean_reliability = np.average(reliability, 0, self.study.dof)

        # Each child's moments are kept only for itself and the variables that may be its parents.
        needed = np.eye(variables, variables + 1, dtype=bool)
        for each in (listed, families):
            needed[each.child[:, None], each.parents] = True
        self._place = np.cumsum(needed[:, :-1], axis=1) - 1
        self._covariances = np.zeros((variables, *[self._place.max() + 1] * 2))
        usual = np.flatnonzero(families.dataset == self._rows.argmax(axis=0)[families.child])
        for child in np.flatnonzero(self._shares.any(axis=0)).tolist():
            used, rows = np.flatnonzero(needed[child, :-1]), self._rows[:, child]
            covariance = np.tensordot(rows / rows.sum(), self.study.covariances[:, used[:, None], used], 1)
            if learned.means is not None:
                own = usual[families.child[usual] == child]
                parents = families.parents[own[families.probability[own].argmax()]]
                parents = self._place[child, parents[parents != NO_PARENT]]
                covariance += self._between(covariance, used, child, parents, learned.means[1])
            self._covariances[child, : len(used), : len(used)] = covariance

    def _between(
        self,
        within: Float[np.ndarray, "used used"],
        used: Int[np.ndarray, " used"],
        child: int,
        parents: Int[np.ndarray, " size"],
        drift: float,
    ) -> Float[np.ndarray, "used used"]:
        """The covariance of the datasets' means, with each counted as far as the child's level holds in it."""
        assert self.study.means is not None
        spread, rows, place = np.sqrt(within.diagonal()), self._rows[:, child], self._place[child, child]
        spread = np.where(spread > 0, spread, 1)
        within, means = within / spread / spread[:, None], self.study.means[:, used] / spread
        exact = rows * self._mean_reliability[child]
        worth = exact / (1 + exact * drift**2)  # the precision of a level, over that of the noise
        # Within datasets, a weight also loses what the recording hides of the parent.
        total = exact.sum() * np.median(self._mean_reliability[used])

        def contrast(moments: np.ndarray) -> np.ndarray:
            among = moments[np.ix_(parents, parents)] + EXACT * np.eye(len(parents))
            found = 1.0 * (np.arange(len(used)) == place)
            found[parents] = -np.linalg.solve(among, moments[parents, place])
            return found

        noise = max(contrast(within) @ within[place], EXACT)
        levels = means @ contrast(within)
        levels -= np.median(levels[rows > 0])
        for _ in range(_STEPS):
            counts = worth * (_LEVEL_DOF + 1) / (_LEVEL_DOF + worth * levels**2 / noise)
            departures = means - counts @ means / counts.sum()
            between = departures.T * counts @ departures / total
            levels = departures @ contrast(within + between)
        return between * spread * spread[:, None]

    def _moments(self, dataset: Int[np.ndarray, " family"], members: Int[np.ndarray, "family members"]) -> Moments:
        moments, shared = super()._moments(dataset, members), self._shares[dataset, members[:, -1]]
        child = members[shared, -1]
        places = self._place[child[:, None], members[shared]]
        moments.covariances[shared] = self._covariances[child[:, None, None], places[:, :, None], places[:, None]]
        moments.reliability[shared] = self._mean_reliability[members[shared]]
        moments.rows[shared], moments.dof[shared] = self._rows.sum(axis=0)[child], (self._dof @ self._shares)[child]
        return moments

    def weights(
        self,
        dataset: Int[np.ndarray, " family"],
        child: Int[np.ndarray, " family"],
        parents: Int[np.ndarray, "family size"],
    ) -> Weights:
        """The noise is still each dataset's own: what the shared weights leave there."""
        found = super().weights(dataset, child, parents)
        contrast = np.column_stack([-found.mean, np.ones(len(child))])
        own = super()._moments(dataset, np.column_stack([parents, child])).covariances
        left = np.maximum(np.vecdot(contrast, np.matvec(own, contrast)), EXACT * own[:, -1, -1])
        return found._replace(noise=np.where(self._shares[dataset, child], left, found.noise))
