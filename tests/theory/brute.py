"""The paper's definitions, by enumeration and with NetworkX. Nothing here uses jaxdag.theory."""

import functools
from collections import defaultdict
from itertools import combinations, permutations

import networkx as nx
import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

quick = settings(max_examples=30, deadline=None, derandomize=True)


def graph(p, *edges):
    matrix = np.zeros((p, p), bool)
    for source, target in edges:
        matrix[source, target] = True
    return matrix


def edges_of(matrix):
    return frozenset(map(tuple, np.argwhere(matrix).tolist()))


def dags_on(order):
    pairs = list(combinations(order, 2))
    return [graph(len(order), *edges) for size in range(len(pairs) + 1) for edges in combinations(pairs, size)]


@functools.cache
def all_dags(p):
    return list({edges_of(dag): dag for order in permutations(range(p)) for dag in dags_on(order)}.values())


def small_dags():
    """Every DAG with at most four variables."""
    return [dag for p in (1, 2, 3, 4) for dag in all_dags(p)]


def independences(dag):
    """CI(G): each (i, j, given) that is d-separated, with i < j."""
    return _independences(len(dag), edges_of(dag))


@functools.cache
def _independences(p, edges):
    network = nx.empty_graph(p, nx.DiGraph)
    network.add_edges_from(edges)
    return frozenset(
        (i, j, frozenset(given))
        for i, j in combinations(range(p), 2)
        for size in range(p - 1)
        for given in combinations(set(range(p)) - {i, j}, size)
        if nx.is_d_separator(network, i, j, set(given))
    )


@functools.cache
def classes(p):
    members = defaultdict(list)
    for dag in all_dags(p):
        members[independences(dag)].append(dag)
    return members


def class_of(dag):
    return classes(len(dag))[independences(dag)]


def fits(order, dag):
    return not np.tril(dag[np.ix_(order, order)]).any()


def orderings_of(dag):
    """L(G)."""
    return _orderings_of(len(dag), edges_of(dag))


@functools.cache
def _orderings_of(p, edges):
    return frozenset(o for o in permutations(range(p)) if all(o.index(i) < o.index(j) for i, j in edges))


def class_orderings(dag):
    """The union of L(G) over the class."""
    return frozenset().union(*map(orderings_of, class_of(dag)))


def colliders(dag):
    adjacent = dag | dag.T
    return {
        (a, child, b)
        for child in range(len(dag))
        for a, b in combinations(np.flatnonzero(dag[:, child]), 2)
        if not adjacent[a, b]
    }


def oriented(dag, order):
    position = np.argsort(order)
    return (dag | dag.T) & (position[:, None] < position)


def covariance_of(dag, seed=0):
    """Faithful with probability one."""
    rng = np.random.default_rng(seed)
    mixing = np.linalg.inv(np.eye(len(dag)) - dag * rng.uniform(0.5, 1, dag.shape) * rng.choice([-1, 1], dag.shape))
    return mixing.T @ np.diag(rng.uniform(0.5, 2, len(dag))) @ mixing


def residual_variance(covariance, child, parents):
    parents = list(parents)
    explained = covariance[child, parents] @ np.linalg.solve(
        covariance[np.ix_(parents, parents)], covariance[parents, child]
    )
    return covariance[child, child] - explained


@st.composite
def studies(draw, least=5, most=6, datasets=3):
    """Up to `datasets` DAGs on one ordering, that ordering, and another."""
    p, count = draw(st.integers(least, most)), draw(st.integers(1, datasets))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    order, position = tuple((shuffled := rng.permutation(p)).tolist()), np.argsort(shuffled)
    dags = (rng.random((count, p, p)) < draw(st.sampled_from([0.3, 0.15, 0.5, 0.8]))) & (position[:, None] < position)
    return dags, order, tuple(rng.permutation(p).tolist())
