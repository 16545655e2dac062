"""How strongly each dataset speaks for an edge between each pair of variables."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines import parent_sets
from jaxdag.model import Model
from jaxdag.model.families import as_graphs, as_parents
from jaxdag.model.knowledge import resolve
from jaxdag.scores.regression import partial_correlations
from jaxdag.scores.terms import correlations

_NORMAL_MEDIAN = 0.6745  # of |z|


def ordering_evidence(
    model: Model, orders: Int[np.ndarray, "draws p"], shared: Bool[np.ndarray, "K p p"] | None
) -> tuple[Float[np.ndarray, "K pair"], Bool[np.ndarray, "K pair"]]:
    """Each pair's mean z over the orderings, and whether it was selected under any of them."""
    study = model.study
    matrices = correlations(study)
    varies = np.diagonal(study.covariances, axis1=1, axis2=2) > 0
    possible = ~resolve(model.knowledge, study).forbidden & varies[:, :, None] & varies[:, None, :]
    first, second = np.triu_indices(len(study.variables), 1)
    total, count = np.zeros((2, len(study.datasets), len(first)), np.float32)
    selected = np.zeros(total.shape, bool)
    for position, parents in zip(np.argsort(orders, axis=1), parent_sets(model, orders), strict=True):
        graphs = as_graphs(parents).mT
        allowed = possible & np.less.outer(position, position)
        # Holding fixed what other datasets select keeps a parent that this one missed from lending its z to a proxy.
        given = graphs | (allowed & (graphs.mean(axis=0) >= 0.2 if shared is None else shared))
        affordable = given.sum(axis=1, keepdims=True) <= study.dof[:, None, None] / 4
        z = pair_evidence(matrices, study.dof, np.where(affordable, given, graphs), allowed)
        total += np.nan_to_num(z)
        count += ~np.isnan(z)
        selected |= graphs[:, first, second] | graphs[:, second, first]
    return total / np.where(count > 0, count, np.nan), selected


def pair_evidence(
    correlations: Float[np.ndarray, "K p p"],
    dof: Int[np.ndarray, " K"],
    given: Bool[np.ndarray, "K source target"],
    allowed: Bool[np.ndarray, "#K source target"],
) -> Float[np.ndarray, "K pair"]:
    """Fisher's z of each allowed edge, given the target's other `given` sources: standard normal without an edge.

    At most one direction of a pair may be allowed. Pairs come in the order of `numpy.triu_indices`, and NaN
    marks those on which a dataset is silent.
    """
    variables, given = correlations.shape[-1], given.mT
    slots = np.divmod(np.arange(len(dof) * variables), variables)
    partials = partial_correlations(correlations, *slots, as_parents(given.reshape(-1, variables))).reshape(given.shape)
    spare = (dof[:, None, None] - given.sum(axis=2, keepdims=True) - 2 + given).astype(np.float32)
    z = np.arctanh(partials).astype(np.float32) * np.sqrt(np.where(spare > 0, spare, np.nan))
    first, second = np.triu_indices(variables, 1)
    backward = np.where(allowed[:, second, first], z[:, first, second], np.nan)
    return np.where(allowed[:, first, second], z[:, second, first], backward)


def noise_levels(z: Float[np.ndarray, "K pair"], selected: Bool[np.ndarray, "K pair"]) -> Float[np.ndarray, " K"]:
    """The standard deviation of z without an edge, from the pairs that were not selected; at least one.

    Rows that are not independent, such as a time series, widen it. Ignoring that would make weak edges of every pair.
    """
    rest = (np.abs(row[~skip & ~np.isnan(row)]) for row, skip in zip(z, selected, strict=True))
    return np.array([max(1.0, np.median(sizes) / _NORMAL_MEDIAN) if len(sizes) else 1.0 for sizes in rest])
