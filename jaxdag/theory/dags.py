"""The user's matrices and orderings, checked and turned into what the graph algorithms work on."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

# A graph as the parents of each variable.
Parents = list[set[int]]
Ordering = tuple[int, ...]


def as_matrices(matrices: ArrayLike, *, several: bool) -> Float[np.ndarray, "K p p"]:
    """One square matrix, or if allowed a stack of them, as a stack."""
    wanted = "a (p, p) or (K, p, p) array" if several else "one (p, p) array"
    try:
        given = np.asarray(matrices)
        finite = np.isfinite(given).all()
    except (TypeError, ValueError) as error:
        raise ValueError(f"Expected {wanted} of numbers. For a NetworkX graph, use networkx.to_numpy_array.") from error
    if given.ndim not in ((2, 3) if several else (2,)) or given.shape[-1] != given.shape[-2] or not given.size:
        raise ValueError(f"Expected {wanted}, not one of shape {given.shape}.")
    if not finite:
        raise ValueError("The matrix holds NaN or an infinite value. Write 0 where there is no edge.")
    return given.reshape(-1, *given.shape[-2:])


def as_dags(graphs: ArrayLike, *, several: bool = True) -> list[Parents]:
    """The parent sets of each graph, which must be acyclic."""
    dags = [from_edges(len(matrix), np.argwhere(matrix).tolist()) for matrix in as_matrices(graphs, several=several)]
    for index, parents in enumerate(dags):
        try:
            causal_order(parents)
        except CycleError as error:
            which, cycle = f"Graph {index}" if len(dags) > 1 else "The graph", " → ".join(map(str, error.args[1]))
            raise ValueError(f"{which} has the cycle {cycle}. Give a DAG, such as those of jaxdag.graphs.") from None
    return dags


def as_dag(graph: ArrayLike) -> Parents:
    """The parent sets of one acyclic graph."""
    return as_dags(graph, several=False)[0]


def as_covariance(covariance: ArrayLike) -> tuple[Float[np.ndarray, "p p"], Float[np.ndarray, " p"]]:
    """The correlations and variances of a positive definite matrix."""
    matrix = as_matrices(covariance, several=False)[0].astype(float)
    variances = np.diag(matrix)
    if (variances > 0).all():
        correlations = matrix / np.outer(np.sqrt(variances), np.sqrt(variances))
        if np.allclose(correlations, correlations.T) and np.linalg.eigvalsh(correlations)[0] > 1e-13:
            return correlations, variances
    raise ValueError(
        "A covariance must be symmetric and positive definite: no constant or collinear variables, and more rows than "
        "variables. (A graph must have a zero diagonal.)"
    )


def as_ordering(order: ArrayLike, p: int | None = None) -> Ordering:
    """A permutation of 0, ..., p − 1."""
    given = np.asarray(order)
    p = given.size if p is None else p
    if given.ndim != 1 or given.dtype.kind not in "iu" or sorted(given.tolist()) != list(range(p)):
        raise ValueError(f"An ordering must list each of the indices 0 to {p - 1} once, not {given}.")
    return tuple(given.tolist())


def from_edges(p: int, edges: Iterable[Sequence[int]]) -> Parents:
    """Parent sets from (source, target) pairs."""
    parents: Parents = [set() for _ in range(p)]
    for source, target in edges:
        parents[target].add(source)
    return parents


def to_matrix(parents: Parents) -> Bool[np.ndarray, "p p"]:
    """The (source, target) matrix of parent sets."""
    matrix = np.zeros((len(parents), len(parents)), bool)
    for target, sources in enumerate(parents):
        matrix[list(sources), target] = True
    return matrix


def children_of(parents: Parents) -> Parents:
    """The graph with every edge turned round."""
    return from_edges(len(parents), ((child, parent) for child, own in enumerate(parents) for parent in own))


def causal_order(parents: Parents) -> list[int]:
    """Some ordering in which every parent comes before its child."""
    return list(TopologicalSorter(dict(enumerate(parents))).static_order())


def reachable(steps: Parents, starts: Iterable[int]) -> set[int]:
    """The starts and all that repeated steps lead to: ancestors for parent sets, descendants for child sets."""
    found = set(starts)
    frontier = list(found)
    while frontier:
        new = steps[frontier.pop()] - found
        found |= new
        frontier.extend(new)
    return found


def is_covered(parents: Parents, source: int, target: int) -> bool:
    """Whether the target's parents are exactly the source and the source's parents."""
    return parents[target] == parents[source] | {source}


def reverse_edge(parents: Parents, source: int, target: int) -> None:
    """Turn one edge round, in place."""
    parents[target].remove(source)
    parents[source].add(target)
