"""How each variable is made from its parents, given the sampled graphs: weights and noise, with their doubt.

Edges, effects, densities and simulations all read these. Under the adaptive method the datasets lend each other
weights and noise as far as they agree. That is safe only now that the graphs are drawn: within the score, a prior
centred on one direction's weight would lock that direction in.
"""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.answers.edges import Edges, weight_mixtures
from jaxdag.answers.fitted.pooling import Pooled, pool, pool_variances
from jaxdag.answers.fitted.screen import ScreenRegressions
from jaxdag.answers.weights import Borrowed, Regressions, by_size
from jaxdag.model.families import Families
from jaxdag.model.knowledge import Constraints, resolve
from jaxdag.model.model import Model

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAST_PROBABILITY = 0.01  # rarer edges are most of the list, and would change no typical weight


class Drawn(NamedTuple):
    """Draws of a weighted graph, and of its noise variances."""

    weights: "csr_array"  # (source, target), with a block on the diagonal for each draw
    noise: Float[np.ndarray, "draws p"]  # before the datasets lend each other any: see `Mechanisms.lent_noise`
    datasets: Int[np.ndarray, "draws p"]  # whose mechanism each variable has


class Mechanisms:
    """The parameters of a model, given the probabilities of its families."""

    def __init__(self, model: Model, families: Families, edges: Edges) -> None:
        self.model, self._families, self._edges = model, families, edges
        self.statistics = None if model.adaptation is None else model.adaptation.statistics
        self.own = Regressions(
            model.study, model.prior, None if self.statistics is None else self.statistics.reliability
        )
        # A file of format 2 has no statistics, and keeps the weights that it has always given.
        self.adapts = model.method.name == "adaptive" and self.statistics is not None
        self.pools = self.adapts and len(model.study.datasets) > 1
        self._one_graph = model.adaptation is not None and model.adaptation.one_graph

    @cached_property
    def regressions(self) -> Regressions:
        """Those that every answer reads."""
        if not self.pools:
            return self.own
        if self._one_graph:
            return ScreenRegressions(self.model, self._families, self.own.reliability, self.perturbed)
        return Regressions(self.model.study, self.model.prior, self.own.reliability, self._lend)

    @cached_property
    def known(self) -> Constraints:
        return resolve(self.model.knowledge, self.model.observed)

    @cached_property
    def perturbed(self) -> Bool[np.ndarray, "K p"]:
        """The mechanisms that an experiment is known to have touched. They neither lend nor borrow."""
        return self.known.cut | self.known.shifted

    @cached_property
    def usual(self) -> Float[np.ndarray, "K p"]:
        """The probability that a variable's weights and noise are no exception among the datasets."""
        usual = self._pooled_noise[1].copy()
        if self._one_graph:
            return usual
        edges, (rows, _, pooled) = self._edges, self._pooled_weights
        np.minimum.at(
            usual, (edges.dataset[rows], edges.target[rows]), 1 - edges.probability[rows] * (1 - pooled.usual)
        )
        return usual

    def draw(
        self,
        dataset: int | None,
        graphs: Int[np.ndarray, "orderings K p depth"],
        repeats: int,
        rng: np.random.Generator,
    ) -> Drawn:
        """Draw the weights of one dataset's graph under each ordering, `repeats` times over.

        None is a typical dataset: it takes each variable's mechanism from one in which that is no exception.
        """
        from scipy.sparse import csr_array

        orderings, datasets, variables, _ = graphs.shape
        ordering, child = np.divmod(np.arange(orderings * variables), variables)
        if dataset is None:
            chances = (self.usual + 1e-9) / (self.usual + 1e-9).sum(axis=0)
            lender = np.column_stack([rng.choice(datasets, orderings, p=own) for own in chances.T]).ravel()
        else:
            lender = np.full(len(child), dataset)
        parents, noise = graphs[ordering, lender, child], self.own.spread[lender, child] ** 2
        sources, targets, weights = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for nodes, size in by_size(parents):
            rows = np.column_stack([lender[nodes], child[nodes], parents[nodes, :size]])
            _, first, family = np.unique(
                rows.view(f"V{rows[0].nbytes}").ravel(), return_index=True, return_inverse=True
            )
            posterior = self.regressions.weights(rows[first, 0], rows[first, 1], rows[first, 2:])
            noise[nodes] = posterior.noise[family]
            for repeat in range(repeats):
                node = nodes + repeat * len(parents)
                sources.append(((node - rows[:, 1])[:, None] + rows[:, 2:]).ravel())
                targets.append(node.repeat(size))
                weights.append(posterior.draw(family, rng).ravel())
        entries = np.concatenate(weights), (np.concatenate(sources), np.concatenate(targets))
        matrix = csr_array(entries, shape=(repeats * len(parents),) * 2)
        return Drawn(matrix, *(np.tile(each, repeats).reshape(-1, variables) for each in (noise, lender)))

    def lent_noise(self, drawn: Drawn) -> Float[np.ndarray, "draws p"]:
        """The drawn noise variances, pooled as far as the datasets agree."""
        return drawn.noise * (np.take_along_axis(self._pooled_noise[0], drawn.datasets, 0) if self.pools else 1)

    @cached_property
    def _pooled_weights(self) -> tuple[Int[np.ndarray, " pooled"], Float[np.ndarray, " pooled"], Pooled]:
        """Rows of the edges, the unit of each, and what the other datasets say of its weight in that unit."""
        edges, spread = self._edges, self.own.spread
        varying = (spread[edges.dataset, edges.source] > 0) & (spread[edges.dataset, edges.target] > 0)
        chosen = (edges.probability >= _LEAST_PROBABILITY) & varying
        rows, own = np.flatnonzero(chosen), weight_mixtures(edges, chosen, self.own, self._families)
        dataset, source, target = edges.dataset[rows], edges.source[rows], edges.target[rows]
        item = np.unique(source * spread.shape[1] + target, return_inverse=True)[1]
        value, variance, presence = own.mean(), own.variance(), edges.probability[rows]
        shareable = 1.0 * ~self.perturbed[dataset, target]

        def typical(scale: np.ndarray) -> np.ndarray:
            return np.exp(np.bincount(item, np.log(scale)) / np.bincount(item))[item]

        # Datasets share a weight in the data's units or, if each has its own scale, in that. The target's scale is its
        # noise: its whole spread would move with the estimate, and make the datasets seem to agree.
        common = typical(spread[dataset, target] / spread[dataset, source])
        scale = np.sqrt(self._noise(self.own)[dataset, target]) / spread[dataset, source]
        units = common, common * scale / typical(scale)
        found = [(unit, pool(item, value / unit, variance / unit**2, presence, shareable)) for unit in units]
        unit, pooled = max(found, key=lambda each: each[1].evidence - each[1].judged @ np.log(each[0]))
        # The datasets share their doubt about the target's other parents, so more of them don't average it away.
        between = np.maximum(variance - np.bincount(own.mixture, own.share * own.scale**2), 0) / unit**2
        return rows, unit, pooled._replace(precision=pooled.precision / (1 + pooled.precision * between))

    def _lend(self, dataset: np.ndarray, source: np.ndarray, target: np.ndarray) -> Borrowed:
        return Borrowed(*self._priors[:, self._edges.find(dataset, source, target)])

    @cached_property
    def _priors(self) -> Float[np.ndarray, "3 edges"]:
        """The fields of `Borrowed` for each edge, and a last, flat prior for any edge that isn't listed."""
        rows, unit, pooled = self._pooled_weights
        priors = np.zeros((3, len(self._edges.dataset) + 1))
        priors[:, rows] = pooled.centre * unit, pooled.precision / unit**2, pooled.excess * unit**2
        return priors

    @cached_property
    def _pooled_noise(self) -> Float[np.ndarray, "2 K p"]:
        """What multiplies each noise variance, and the chance that it is usual."""
        rows = self.model.study.dof[:, None] * self.own.reliability**2
        return pool_variances(self._noise(self.regressions), rows, self.perturbed)

    def _noise(self, regressions: Regressions) -> Float[np.ndarray, "K p"]:
        """Each variable's noise variance, averaged over its sets of parents."""
        families, spread = self._families, self.own.spread
        noise = spread[families.dataset, families.child] ** 2
        for rows, size in by_size(families.parents):
            own = families.dataset[rows], families.child[rows], families.parents[rows, :size]
            noise[rows] = regressions.weights(*own).noise
        slot = families.dataset.astype(np.int64) * spread.shape[1] + families.child
        return np.bincount(slot, families.probability * noise, spread.size).reshape(spread.shape)
