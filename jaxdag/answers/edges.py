"""Tables of edges, and networks made from them."""

from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers.names import named
from jaxdag.answers.weights import TAIL, Mixtures, Regressions, by_size
from jaxdag.model.families import NO_PARENT, Families
from jaxdag.study import Study

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges that have any probability, in ascending order of (dataset, source, target)."""

    study: Study
    dataset: Int[np.ndarray, " edge"]
    source: Int[np.ndarray, " edge"]
    target: Int[np.ndarray, " edge"]
    probability: Float[np.ndarray, " edge"]

    @classmethod
    def of(cls, study: Study, families: Families) -> "Edges":
        """The edges of a distribution over graphs."""
        flat, probability = families.edges(len(study.variables))
        # Sums of shares miss 0.5 or 1 by a rounding error, which must not decide whether a threshold is met.
        probability = probability.round(13)
        occurs = probability > 0
        dataset, source, target = np.unravel_index(flat[occurs], study.covariances.shape)
        return cls(study, dataset, source, target, probability[occurs])

    def dense(self) -> Float[np.ndarray, "K p p"]:
        """The probability of each (dataset, source, target)."""
        dense = np.zeros(self.study.covariances.shape)
        dense[self.dataset, self.source, self.target] = self.probability
        return dense

    def at_least(self, threshold: float) -> Bool[np.ndarray, " edge"]:
        """Which edges reach a probability."""
        return self.probability >= checked_threshold(threshold)

    def among(self, parents: Int[np.ndarray, "K p depth"]) -> Bool[np.ndarray, " edge"]:
        """Which edges are in some graphs."""
        return (parents[self.dataset, self.target] == self.source[:, None]).any(axis=1)

    def find(self, dataset: np.ndarray, source: np.ndarray, target: np.ndarray) -> Int[np.ndarray, "..."]:
        """The rows of some edges. One that isn't listed gets the row past the last."""
        shape = self.study.covariances.shape
        listed = np.ravel_multi_index((self.dataset, self.source, self.target), shape)
        wanted = np.ravel_multi_index((dataset, source, target), shape)
        rows = np.searchsorted(listed, wanted)
        return np.where(np.append(listed, -1)[rows] == wanted, rows, len(listed))


def checked_threshold(threshold: float) -> float:
    if not isinstance(threshold, Real) or not 0 <= threshold <= 1:
        raise ValueError(f"threshold must be a probability between 0 and 1, not {threshold!r}.")
    return threshold


def edge_table(
    edges: Edges, chosen: Bool[np.ndarray, " edge"], regressions: Regressions, families: Families
) -> pd.DataFrame:
    """The table of `Posterior.edges`, for the chosen edges."""
    dataset, source, target = edges.dataset[chosen], edges.source[chosen], edges.target[chosen]
    weights = weight_mixtures(edges, chosen, regressions, families)
    table = pd.DataFrame(
        {
            "dataset": named(edges.study.datasets, dataset),
            "source": named(edges.study.variables, source),
            "target": named(edges.study.variables, target),
            "probability": edges.probability[chosen],
            "weight": weights.mean().astype(float),
            "weight_lower": weights.quantile(TAIL).astype(float),
            "weight_upper": weights.quantile(1 - TAIL).astype(float),
            "reverse_probability": np.append(edges.probability, 0)[edges.find(dataset, target, source)],
        }
    )
    return table.iloc[np.lexsort((-edges.probability[chosen], dataset))].reset_index(drop=True)


def weight_mixtures(
    edges: Edges, chosen: Bool[np.ndarray, " edge"], regressions: Regressions, families: Families
) -> Mixtures:
    """Each chosen edge's weight, with a component for every family that holds the edge."""
    family, place = np.nonzero((families.parents != NO_PARENT) & (families.probability > 0)[:, None])
    edge = edges.find(families.dataset[family], families.parents[family, place], families.child[family])
    wanted = np.append(chosen, False)[edge]
    family, place, mixture = family[wanted], place[wanted], np.cumsum(chosen)[edge[wanted]] - 1

    needed, which = np.unique(family, return_inverse=True)
    dataset, child, parents = families.dataset[needed], families.child[needed], families.parents[needed]
    centre, scale, dof = np.zeros(parents.shape), np.zeros(parents.shape), np.zeros(len(needed))
    for rows, size in by_size(parents):
        weights = regressions.weights(dataset[rows], child[rows], parents[rows, :size])
        centre[rows, :size], scale[rows, :size], dof[rows] = weights.mean, weights.scale, weights.dof
    share = families.probability[family] / np.bincount(mixture, families.probability[family])[mixture]
    return Mixtures(mixture, share, centre[which, place], scale[which, place], dof[which])


def shared_edge_table(edges: Edges, threshold: float) -> pd.DataFrame:
    """The table of `Posterior.shared_edges`."""
    variables = edges.study.variables
    pair = edges.source * len(variables) + edges.target
    counts = np.bincount(pair[edges.at_least(threshold)], minlength=len(variables) ** 2).reshape(len(variables), -1)
    total = np.bincount(pair, edges.probability, counts.size).reshape(counts.shape)
    source, target = np.nonzero(counts)
    table = pd.DataFrame(
        {
            "source": named(variables, source),
            "target": named(variables, target),
            "datasets": counts[source, target],
            "reverse_datasets": counts[target, source],
            "mean_probability": total[source, target] / len(edges.study.datasets),
        }
    )
    return table.sort_values(["datasets", "mean_probability"], ascending=False, ignore_index=True)


def network(table: pd.DataFrame, variables: list[str], dataset: str, *, dag: bool) -> "networkx.DiGraph":
    """One dataset's rows of an edge table, most probable first, as a graph."""
    import networkx

    graph = networkx.DiGraph(dataset=dataset)
    graph.add_nodes_from(variables)
    for row in table.drop(columns="dataset").to_dict("records"):
        source, target = row.pop("source"), row.pop("target")
        if not (dag and networkx.has_path(graph, target, source)):
            graph.add_edge(source, target, **row)
    return graph
