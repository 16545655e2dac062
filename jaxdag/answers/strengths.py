"""How strong each link is in each dataset, whether or not that dataset's graph has it.

The fit decides only which other variables are held fixed, and those are the same in every dataset. The figure itself
comes from the dataset's own covariances, so no threshold enters it, and nothing that the datasets lent each other.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.answers.edges import Edges
from jaxdag.answers.pooling import Estimates, mean_of
from jaxdag.model.families import NO_PARENT, Families
from jaxdag.model.knowledge import resolve
from jaxdag.model.model import Model

# Holding a needless variable fixed costs one row, and leaving out a cause biases the figure, so the bar is low. It is
# above the 5% that a sure direction leaves to the reverse, so that known effects are not held fixed.
POSSIBLE = 0.1
MOST_HELD = 20  # the work grows with the cube of this
_ROUNDING = 1e-10  # of a variable's variance
_SELDOM = 1e-3  # a source that is a parent less often than this says nothing of the other parents
_ENTRIES_AT_ONCE = 4_000_000


class Moments(NamedTuple):
    """What each dataset says by itself of the values that act. Hidden factors are still in them."""

    means: Float[np.ndarray, "K p"] | None
    covariances: Float[np.ndarray, "K p p"]
    dof: Float[np.ndarray, " K"]  # independent rows
    reliability: Float[np.ndarray, "K p"]
    blur: Float[np.ndarray, "K p"] | None = None  # as in `Statistics`, like the lift
    lift: Float[np.ndarray, "K p p"] | None = None

    @classmethod
    def of(cls, model: Model) -> "Moments":
        observed, dof = model.observed, model.study.dof.astype(float)
        if model.adaptation is None or (own := model.adaptation.statistics) is None:
            return cls(observed.means, observed.covariances, dof, np.ones(observed.covariances.shape[:2]))
        return cls(own.means, own.covariances, dof, own.reliability, own.blur, own.lift)

    def lifted_like(self, datasets: Int[np.ndarray, " some"]) -> "Moments":
        """With these datasets' mean lift in place of each one's own, which is larger if it is small or shallow."""
        if self.lift is None:
            return self
        return self._replace(covariances=self.covariances - self.lift + self.lift[datasets].mean(axis=0), lift=None)


class Residuals(NamedTuple):
    """The two ends of each link, less what the variables that are held fixed explain of them."""

    first: Float[np.ndarray, "K link"]  # variances, which are zero where nothing but rounding is left
    second: Float[np.ndarray, "K link"]
    covariance: Float[np.ndarray, "K link"]
    dof: Float[np.ndarray, "K link"]  # left after fitting the link too
    blur: Float[np.ndarray, "K link 2"]  # the variance that the recording adds to each end


def residuals(
    moments: Moments,
    first: Int[np.ndarray, " link"],
    second: Int[np.ndarray, " link"],
    held: Bool[np.ndarray, "link p"],
) -> Residuals:
    """Regress both ends of every link on the variables that it holds fixed, in every dataset."""
    deviations = np.sqrt(np.abs(np.diagonal(moments.covariances, axis1=1, axis2=2)))
    inverse = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 0)
    blur = np.zeros_like(deviations) if moments.blur is None else moments.blur
    # Blur scatters the eigenvalues of what is held by 2 √(size / rows) of itself. All share one ridge.
    ridge = 2 * np.quantile(blur / np.sqrt(moments.dof)[:, None], 0.75, axis=0) * inverse**2
    ends, sizes, blur = np.column_stack([first, second]), held.sum(axis=1), blur * inverse**2
    left, added = np.zeros((len(deviations), len(ends), 2, 2)), blur[:, ends]
    for size in np.unique(sizes).tolist():
        alike = np.flatnonzero(sizes == size)
        for links in np.array_split(alike, 1 + len(alike) * len(left) * (size + 2) ** 2 // _ENTRIES_AT_ONCE):
            columns = np.hstack([ends[links], np.nonzero(held[links])[1].reshape(len(links), size)])
            block = moments.covariances[:, columns[:, :, None], columns[:, None, :]]
            block = block * inverse[:, columns, None] * inverse[:, columns[:, None]]
            firm = (_ROUNDING + np.sqrt(size) * ridge[:, columns[:, 2:], None]) * np.eye(size)
            slopes = np.linalg.solve(block[..., 2:, 2:] + firm, block[..., 2:, :2])
            left[:, links] = block[..., :2, :2] - block[..., :2, 2:] @ slopes
            added[:, links] += np.vecmat(blur[:, columns[:, 2:]], slopes**2)
    varies = (np.abs(np.diagonal(left, axis1=2, axis2=3)) > 100 * _ROUNDING) * deviations[:, ends]
    left *= varies[..., None] * varies[..., None, :]
    return Residuals(
        left[..., 0, 0], left[..., 1, 1], left[..., 0, 1], moments.dof[:, None] - sizes - 1, added * varies**2
    )


def likeliest(chance: Float[np.ndarray, "link p"], dof: Float[np.ndarray, " K"]) -> Bool[np.ndarray, "link p"]:
    """The variables whose chance is at least POSSIBLE, or as many of the likeliest as a typical dataset can afford."""
    most = int(min(MOST_HELD, np.median(dof) // 4))
    if most >= chance.shape[1]:
        return chance >= POSSIBLE
    # Variables that tie for the last place are all left out, so that the order of the columns decides nothing.
    return (chance >= POSSIBLE) & (chance > -np.partition(-chance, most, axis=1)[:, most, None])


def mean_probabilities(edges: Edges) -> Float[np.ndarray, "source target"]:
    """Each edge's probability, averaged over the datasets."""
    datasets, variables = edges.study.covariances.shape[:2]
    total = np.bincount(edges.source * variables + edges.target, edges.probability, variables**2)
    return total.reshape(variables, variables) / datasets


def strengths(
    moments: Moments, edges: Edges, first: Int[np.ndarray, " link"], second: Int[np.ndarray, " link"]
) -> Estimates:
    """Fisher's z of each pair's partial correlation, given whatever may be a parent of either end.

    A change further up then leaves it alone, and so does one further down where the directions are known.
    """
    parent = mean_probabilities(edges).T
    chance, link = np.maximum(parent[first], parent[second]), np.arange(len(first))
    chance[link, first] = chance[link, second] = 0
    left = residuals(moments, first, second, likeliest(chance, moments.dof))
    variances, dof = np.stack([left.first, left.second], axis=2), np.maximum(left.dof, 2)
    # Against the usual variance, since a dataset's own errs with its correlation, and would favour the low ones.
    usual = np.median(variances, axis=0).clip(0)
    noisiness = np.divide(left.blur, usual, out=np.zeros_like(variances), where=usual > 0)
    doubt = noisiness * np.sqrt(2 / dof)[..., None]  # the relative error that the blur brings to a variance
    scale = np.sqrt(np.maximum(variances, np.minimum(doubt, 1) * usual)).prod(axis=2)
    most = 1 / (1 + _ROUNDING + doubt.mean(axis=2))
    correlation = np.clip(left.covariance / np.where(scale > 0, scale, np.inf), -most, most)
    # The second term is the bias of z (Fisher 1921), which would make small datasets look stronger.
    value = np.arctanh(correlation) - correlation / (2 * (dof + 1))
    square, (one, two) = np.median(correlation, axis=0) ** 2, np.moveaxis(noisiness, 2, 0)
    blurred = ((one + two) * (1 - square) + one * two + square * (one**2 + two**2) / 2) / (1 - square) ** 2
    return Estimates(value, np.where(left.dof >= 2, (1 + blurred) / (dof - 1), np.inf))


def typical_weights(
    model: Model, families: Families, source: Int[np.ndarray, " link"], target: Int[np.ndarray, " link"]
) -> dict[str, Float[np.ndarray, " link"]]:
    """Each arrow's mean weight over datasets, its 95% interval, and the standard deviation of the true weights.

    Every dataset counts whose target was left alone, also one whose graph lacks the edge. As in `edges`, any hidden
    factors are held fixed, and the target's other parents: the dataset's own, and those that most datasets have.
    """
    moments, variables = Moments.of(model)._replace(covariances=model.study.covariances), len(model.study.variables)
    usual, each = _beside(families, source, target, variables), []
    for dataset, rows in enumerate(_by_dataset(families, len(moments.dof))):
        own = Moments(None, *(part[dataset, None] for part in moments[1:4]))
        chance = np.maximum(usual, _beside(Families(*(part[rows] for part in families)), source, target, variables))
        # A variable that is a parent less often than not may be a child, and holding a child fixed biases the weight.
        each.append(residuals(own, source, target, likeliest(chance * (chance >= 0.5), own.dof)))
    left, known = Residuals(*map(np.vstack, zip(*each, strict=True))), resolve(model.knowledge, model.study)
    pushed = known.cut | known.shifted & ~(known.cut | known.shifted).all(axis=0)
    usable = (left.first > 0) & (left.second > 0) & ~pushed[:, target]
    variation = np.where(usable, left.first, 1)
    value = usable * left.covariance / variation
    noise = np.maximum(left.second - value * left.covariance, _ROUNDING * left.second)
    rows = np.maximum(left.dof, 1) * moments.reliability[:, source] * moments.reliability[:, target]
    estimates = Estimates(value, np.where(usable & (left.dof >= 1), noise / variation / rows, np.inf))
    spread = estimates.spread()
    mean = mean_of(estimates, spread, np.ones(len(value), bool))
    weight, margin = np.where(mean.variance > 0, mean.value, np.nan), mean.margin()
    return {
        "weight": weight,
        "weight_lower": weight - margin,
        "weight_upper": weight + margin,
        "weight_spread": np.sqrt(spread),
    }


def _by_dataset(families: Families, datasets: int) -> list[Int[np.ndarray, " family"]]:
    ascending = np.argsort(families.dataset, kind="stable")
    return np.split(ascending, np.searchsorted(families.dataset[ascending], np.arange(1, datasets)))


def _beside(
    families: Families, source: Int[np.ndarray, " link"], target: Int[np.ndarray, " link"], variables: int
) -> Float[np.ndarray, "link p"]:
    """The chance that each other variable is a parent of the target, given that the source is, if it ever is."""
    from scipy import sparse

    family, place = np.nonzero(families.parents != NO_PARENT)
    parent, count = families.parents[family, place].astype(np.int64), len(families.child)
    holds = sparse.csr_array((np.ones(len(family)), (family, parent)), (count, variables))
    of_target = sparse.csr_array((families.probability, (families.child, np.arange(count))), (variables, count))[target]
    with_source = of_target * holds.T.tocsr()[source] + _SELDOM * of_target
    chance = (with_source @ holds).toarray() / np.maximum(with_source.sum(axis=1), np.finfo(float).tiny)[:, None]
    chance[np.arange(len(source)), source] = 0
    return chance.round(9)
