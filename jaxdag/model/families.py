"""A distribution over graphs, held as the parent sets that each node takes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

NO_PARENT = -1


class Families(NamedTuple):
    """Distinct (dataset, child, parent set) triples and the probability of each.

    The probabilities of one (dataset, child) add up to one. The empty parent set is listed like any other.
    """

    dataset: Int[np.ndarray, " family"]
    child: Int[np.ndarray, " family"]
    parents: Int[np.ndarray, "family depth"]  # ascending, then padded with NO_PARENT
    probability: Float[np.ndarray, " family"]
    saturated: Bool[np.ndarray, " family"]  # the forward phase ended at its bound on parents

    def edge_probs(self, datasets: int, variables: int) -> Float[np.ndarray, "K p p"]:
        """The probability of each (dataset, source, target)."""
        edges, probability = self.edges(variables)
        dense = np.zeros(datasets * variables * variables)
        dense[edges] = probability
        return dense.reshape(datasets, variables, variables)

    def edges(self, variables: int) -> tuple[Int[np.ndarray, " edge"], Float[np.ndarray, " edge"]]:
        """Flat (dataset, source, target) indices of the edges that occur, ascending, and their probabilities."""
        family, place = np.nonzero(self.parents != NO_PARENT)
        flat = (self.dataset[family].astype(np.int64) * variables + self.parents[family, place]) * variables
        edges, which = np.unique(flat + self.child[family], return_inverse=True)
        return edges, np.minimum(np.bincount(which, self.probability[family], len(edges)), 1.0)


def pad_parents(parents: Int[np.ndarray, "... depth"], depth: int) -> Int[np.ndarray, "... wider"]:
    """Widen the last axis to `depth`."""
    widths = [(0, 0)] * (parents.ndim - 1) + [(0, depth - parents.shape[-1])]
    return np.pad(parents, widths, constant_values=NO_PARENT)


def sort_parents(parents: Int[np.ndarray, "... depth"]) -> Int[np.ndarray, "... narrower"]:
    """Put each set in ascending order, with its padding last and no more of it than the largest set needs."""
    ascending = np.sort(parents.astype(np.uint16), axis=-1).astype(np.int16)  # unsigned, NO_PARENT is the largest
    return ascending[..., : (ascending != NO_PARENT).sum(axis=-1).max(initial=1)]


def merge(parts: Sequence[Families], scale: float = 1.0) -> Families:
    """Add up the probabilities of equal families, times `scale`. The result's row order is canonical."""
    depth = max(part.parents.shape[1] for part in parts)
    alike = [part._replace(parents=pad_parents(part.parents, depth)) for part in parts]
    joined = Families(*map(np.concatenate, zip(*alike, strict=True)))
    if not len(joined.child):
        return joined
    parents = sort_parents(joined.parents)
    rows = np.column_stack([joined.dataset, joined.child, parents])
    by_row = np.lexsort(rows.T[::-1])
    starts = np.flatnonzero(np.r_[True, np.diff(rows[by_row], axis=0).any(axis=1)])
    first = by_row[starts]
    return Families(
        joined.dataset[first].astype(np.int32),
        joined.child[first].astype(np.int32),
        parents[first],
        np.add.reduceat(joined.probability[by_row], starts) * scale,
        np.logical_or.reduceat(joined.saturated[by_row], starts),
    )


def as_parents(masks: Bool[np.ndarray, "*family p"]) -> Int[np.ndarray, "*family depth"]:
    """The variables that each mask marks: ascending, then padded with NO_PARENT."""
    first = np.argsort(~masks, axis=-1, kind="stable")[..., : masks.sum(axis=-1).max(initial=1)]
    return np.where(np.take_along_axis(masks, first, axis=-1), first, NO_PARENT)


def as_graphs(parents: Int[np.ndarray, "K p depth"]) -> Bool[np.ndarray, "K child parent"]:
    """Parent sets as masks."""
    dataset, child, place = np.nonzero(parents != NO_PARENT)
    graphs = np.zeros((*parents.shape[:2], parents.shape[1]), bool)
    graphs[dataset, child, parents[dataset, child, place]] = True
    return graphs


def as_matrices(pairs: np.ndarray, variables: int, diagonal: float = 0) -> np.ndarray:
    """(K, pair), with pairs in the order of `numpy.triu_indices`, as symmetric (K, p, p)."""
    first, second = np.triu_indices(variables, 1)
    matrices = np.full((len(pairs), variables, variables), diagonal, pairs.dtype)
    matrices[:, first, second] = matrices[:, second, first] = pairs
    return matrices
