"""What a family is worth, and the search for orderings under that score."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.search import Search
from jaxdag.engines.starts import random_positions
from jaxdag.methods.adaptive.links import Links, learn_links
from jaxdag.methods.adaptive.problem import Problem
from jaxdag.model.families import NO_PARENT, Families, as_graphs, as_parents, sort_parents
from jaxdag.sampling.convergence.effort import MENDED_VARIABLES
from jaxdag.scores.levels import Levels, level_scores
from jaxdag.scores.listed import Listed
from jaxdag.scores.regression import partial_correlations, regress
from jaxdag.scores.terms import Terms


class Score(NamedTuple):
    """A family scores `−rows / 2 · log(residual variance) − its edges' costs + the log density of its levels`."""

    problem: Problem
    correlations: Float[np.ndarray, "K p p"]  # net of the factors
    rows: Float[np.ndarray, " K"]  # the independent, exact rows behind a typical link
    costs: Float[np.ndarray, "K p p"]  # the same in both directions, so that equivalent graphs tie
    levels: Levels | None = None

    @property
    def weights(self) -> Float[np.ndarray, " K"]:
        return (self.problem.prior.alpha * (self.rows + 1) + self.problem.prior.kappa) / 2

    def of(self, dataset: np.ndarray, child: np.ndarray, parents: np.ndarray) -> Float[np.ndarray, " family"]:
        """Each family's log weight, without the shape of its residual."""
        scores = -self.weights[dataset] * regress(self.correlations, dataset, child, parents).log_residual
        if self.levels is not None:
            scores += level_scores(self.correlations, self.levels, dataset, child, parents)
        family, place = np.nonzero(parents != NO_PARENT)
        return scores - np.bincount(
            family, self.costs[dataset[family], child[family], parents[family, place]], len(child)
        )

    def terms(self, cheapest: float) -> Terms:
        """For greedy selection, which finds about the likeliest family, and needs every edge to cost something."""
        problem = self.problem
        hurdles = np.exp(np.minimum(np.maximum(self.costs, cheapest) / self.weights[:, None, None], 700))
        hurdles[~problem.possible], hurdles[problem.required] = np.inf, 0
        return problem.terms._replace(correlations=self.correlations, weights=self.weights, hurdles=hurdles)


class Searcher:
    """Runs the engines on variables sorted by the data, so that what is learned ignores the order of the columns."""

    def __init__(self, problem: Problem, engine: str, workers: int | None) -> None:
        dependence = np.square(problem.terms.correlations).sum(axis=(0, 1))
        self._columns = np.lexsort((problem.study.variables, dependence.round(6)))
        self._rank = np.argsort(self._columns)
        self._problem, self._engine, self._workers = problem, "memo" if engine == "memo" else "auto", workers
        # More chains find better orderings, and cost a small study next to nothing.
        self.chains = int(np.clip(2 ** int(np.log2(max(1, 12_000 / problem.reliability.size))), 4, 16))

    def starts(self) -> Int[np.ndarray, "chains p"]:
        sides = self._sorted(self._problem.terms.sides)
        return random_positions(np.random.default_rng(0), self.chains, sides)[:, self._rank]

    def anneal(
        self, score: Score, positions: Int[np.ndarray, "chains p"], sweeps: int, seed: int, listed: Listed | None = None
    ) -> Int[np.ndarray, "chains p"]:
        """Heat the chains and cool them again. The best of what they found and had before comes first."""
        betas = np.r_[np.geomspace(min(0.03, 8 / np.median(score.weights)), 0.4, sweeps - 2), 1, 1]
        if listed is not None:
            listed = listed._replace(child=self._rank[listed.child], parents=self._numbered(listed.parents, self._rank))
        before = positions[:, self._columns]
        # An edge that cost nothing would let orderings that need it tie with those that don't.
        with self._search(score.terms(1.0), listed) as search:
            found = np.concatenate([search.anneal(before, betas, seed, scored=False)[0][-1], before[:1]])
            if len(self._rank) >= MENDED_VARIABLES:
                found = search.mend(found, seed)
            scores = search.scores(found).sum(axis=1)
        return found[np.argsort(-scores.round(3), kind="stable")[:-1]][:, self._rank]

    def parents(self, score: Score, positions: Int[np.ndarray, "rows p"]) -> Int[np.ndarray, "rows K p depth"]:
        """The likeliest graphs under some orderings."""
        with self._search(score.terms(1e-3), workers=1) as search:
            return self._numbered(search.parents(positions[:, self._columns])[:, :, self._rank], self._columns)

    def seeds(self, score: Score, positions: Int[np.ndarray, "chains p"], seed: int) -> Families:
        """The families that selection finds in and around these orderings. Cooler orderings weigh more."""
        betas, starts = (
            np.array([0.1, 0.2, 0.4, 0.7, 1.0, 1.0]),
            np.resize(positions, (2 * self.chains, len(self._rank))),
        )
        with self._search(score.terms(1e-3)) as search:
            visited, _ = search.anneal(starts[:, self._columns], betas, seed, scored=False)
            rows = np.concatenate([positions[:, self._columns], *visited])
            weights = np.r_[np.ones(len(positions)), np.repeat(betas, len(starts))]
            found = search.families(rows, weights[:, None] / weights.sum())
        return found._replace(child=self._columns[found.child], parents=self._numbered(found.parents, self._columns))

    def _search(self, terms: Terms, listed: Listed | None = None, workers: int | None = None) -> Search:
        square = {name: self._sorted(getattr(terms, name)) for name in ("correlations", "hurdles", "sides")}
        terms = terms._replace(offsets=terms.offsets[:, self._columns], **square)
        return Search(terms, listed=listed, engine=self._engine, workers=workers or self._workers)

    def _sorted(self, matrices: np.ndarray) -> np.ndarray:
        matrices = matrices.take(self._columns, axis=-1)
        return matrices.take(self._columns, axis=-2) if matrices.shape[-2] > 1 else matrices

    @staticmethod
    def _numbered(parents: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return sort_parents(np.append(numbers, NO_PARENT)[parents])


def links_under(
    problem: Problem,
    correlations: Float[np.ndarray, "K p p"],
    rows: Float[np.ndarray, " K"],
    positions: Int[np.ndarray, "few p"],
    parents: Int[np.ndarray, "few K p depth"],
) -> Links:
    """Learn from each pair's partial correlation, given the later one's parents, on average over some orderings.

    Under the best ordering alone, the costs would favour it for no better reason than that they came from it.
    """
    datasets, variables = problem.shape
    first, second = np.triu_indices(variables, 1)
    total, count, spare = np.zeros((3, datasets, len(first)), np.float32)
    for position, own in zip(positions, parents, strict=True):
        # Holding fixed what other datasets select keeps a parent that this one missed from lending its part to a proxy.
        graphs = as_graphs(own)
        given = graphs | (problem.possible & (graphs.mean(axis=0) >= 0.5))
        given = np.where(given.sum(axis=2, keepdims=True) <= problem.terms.bounds[:, None, None], given, graphs)
        found = partial_correlations(correlations, *problem.slots, as_parents(given.reshape(-1, variables)))
        child, parent = np.where(position[first] > position[second], (first, second), (second, first))
        speaks = problem.possible[:, child, parent]
        total += found.reshape(correlations.shape)[:, child, parent] * speaks
        spare += np.maximum(1 - (given.sum(axis=2)[:, child] + 1) / problem.study.dof[:, None], 0) * speaks
        count += speaks
    count = np.maximum(count, 1)
    information = spare / count * problem.reliability[:, first] * problem.reliability[:, second]
    return learn_links(np.clip(total / count, -0.9999, 0.9999), rows, information, variables)
