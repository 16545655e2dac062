"""Short searches for the best ordering of one dataset or several, and what such a search gains by chance."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines.pool import place
from jaxdag.engines.search import Search
from jaxdag.model.families import NO_PARENT
from jaxdag.scores.terms import RIDGE, Terms
from jaxdag.study.subsample import wishart_root

_CHAINS = 4
# Each round anneals from the best ordering so far: a hot one can find another mode, and a warm one improves on it.
_BETAS = np.geomspace([0.05, 0.25], 2.0, 8).T


class Found(NamedTuple):
    """The outcome of a search."""

    positions: Int[np.ndarray, " p"]  # of the best ordering
    score: float
    gain: float  # over the start
    parents: Int[np.ndarray, "K p depth"]
    typical: Int[np.ndarray, "draws p"]  # positions in other good orderings


def search(terms: Terms, start: Int[np.ndarray, " p"], seed: int) -> Found:
    """Look for the best ordering. It is never worse than `start`, and respects whatever knowledge `start` does."""
    random, typical = np.random.default_rng(seed), []
    with Search(terms, engine=place("auto")[0], workers=1) as chains:
        best, best_score = start, (start_score := chains.scores(start[None]).sum())
        for betas in _BETAS:
            visited, scores = chains.anneal(np.tile(best, (_CHAINS, 1)), betas, int(random.integers(2**31)))
            if scores.max() > best_score:
                best, best_score = visited.reshape(scores.size, -1)[scores.argmax()], scores.max()
            typical.extend(visited[betas >= 1])
        return Found(best, best_score, best_score - start_score, chains.parents(best[None])[0], np.concatenate(typical))


def alone(terms: Terms, dataset: int) -> Terms:
    """The terms of one dataset."""
    sliced = ("correlations", "hurdles", "weights", "bounds", "offsets")
    return terms._replace(
        **{name: getattr(terms, name)[[dataset]] for name in sliced}, datasets=np.asarray(1, np.int64)
    )


def among(terms: Terms, kept: Bool[np.ndarray, " K"]) -> Terms:
    """Terms in which only the kept datasets have a say. The rest can have no edges, so no shape changes."""
    return terms._replace(hurdles=np.where(kept[:, None, None], terms.hurdles, np.inf))


def chance_loss(terms: Terms, own: Found, dof: int, seed: int) -> float:
    """What a new dataset like this one loses under an ordering that is in truth its own."""
    replicate = _replicate(terms.correlations[0], own, dof, np.random.default_rng([seed, 1]))
    return search(terms._replace(correlations=replicate[None]), own.positions, seed).gain


def _replicate(
    correlations: Float[np.ndarray, "p p"], own: Found, dof: int, random: np.random.Generator
) -> Float[np.ndarray, "p p"]:
    """Sample correlations from the dataset's best graph, with its fitted weights and noise.

    The weights get new signs. The graph's ordering won a search with the old ones, so with those it would win again,
    and hide how often a true ordering loses.
    """
    variables = len(correlations)
    columns = wishart_root(dof, variables, random)
    columns /= np.linalg.norm(columns, axis=0)
    for child in np.argsort(own.positions):
        parents = own.parents[0, child][own.parents[0, child] != NO_PARENT]
        weights = np.linalg.solve(correlations[np.ix_(parents, parents)], correlations[parents, child])
        noise = np.sqrt(max(1 - weights @ correlations[parents, child], RIDGE))
        column = columns[:, parents] @ (weights * random.choice([-1, 1], len(parents))) + noise * columns[:, child]
        columns[:, child] = column / np.linalg.norm(column)
    return (columns.T @ columns + RIDGE * np.eye(variables)) / (1 + RIDGE)
