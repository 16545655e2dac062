"""The posterior as its formulas read: least squares on the rows, and a loop over all orderings."""

import itertools
from functools import cache

import numpy as np
from scipy.special import softmax


class Reference:
    """`forbidden` and `required` hold (dataset, parent, child); `costs` is (K, parent, child)."""

    def __init__(
        self,
        datasets,
        c0=3.0,
        alpha=0.99,
        gamma=0.01,
        kappa=0.0,
        max_parents=None,
        forbidden=(),
        required=(),
        costs=None,
    ):
        self.data = [x - x.mean(axis=0) for x in datasets]
        self.K, self.p = len(datasets), datasets[0].shape[1]
        cost = c0 * np.log(self.p) + np.log(1 + alpha / gamma) / 2
        self.costs = np.full((self.K, self.p, self.p), cost) if costs is None else costs
        self.alpha, self.kappa = alpha, kappa
        self.max_parents = self.p if max_parents is None else max_parents
        self.forbidden, self.required = set(forbidden), set(required)
        self.dropped = 0
        self.select = cache(self._select)

    def local(self, k, j, parents):
        x, parents = self.data[k], sorted(parents)
        design = x[:, parents] / x[:, parents].std(axis=0)
        residual = x[:, j] - design @ np.linalg.lstsq(design, x[:, j], rcond=None)[0]
        return -self.costs[k, parents, j].sum() - (self.alpha * len(x) + self.kappa) / 2 * np.log(residual @ residual)

    def _select(self, k, j, predecessors):
        fixed = {i for i in predecessors if (k, i, j) in self.required}
        allowed = {i for i in predecessors if (k, i, j) not in self.forbidden}
        parents = set(fixed)
        while len(parents) < min(self.max_parents, len(self.data[k]) - 2):
            best = max(
                (parents | {i} for i in sorted(allowed - parents)), key=lambda s: self.local(k, j, s), default=None
            )
            if best is None or self.local(k, j, best) <= self.local(k, j, parents):
                break
            parents = best
        while parents - fixed:
            best = max((parents - {i} for i in sorted(parents - fixed)), key=lambda s: self.local(k, j, s))
            if self.local(k, j, best) <= self.local(k, j, parents):
                break
            parents = best
            self.dropped += 1
        return sorted(parents), self.local(k, j, parents)

    def evaluate(self, order):
        """The log posterior and the graphs of an ordering."""
        total, graphs = 0.0, np.zeros((self.K, self.p, self.p), bool)
        for k, (position, j) in itertools.product(range(self.K), enumerate(order)):
            parents, local = self.select(k, j, frozenset(order[:position]))
            graphs[k, parents, j] = True
            total += local
        return total, graphs

    def brute_force(self, precedes=()):
        """Edge probabilities, precedence and log evidence, over orderings that keep these (earlier, later) pairs."""
        orders = [o for o in itertools.permutations(range(self.p)) if all(o.index(a) < o.index(b) for a, b in precedes)]
        scores, graphs = map(np.array, zip(*map(self.evaluate, orders), strict=True))
        positions, weights = np.argsort(orders, axis=1), softmax(scores)
        before = positions[:, :, None] < positions[:, None, :]
        return np.tensordot(weights, graphs, 1), np.tensordot(weights, before, 1), np.logaddexp.reduce(scores)


def shape_gain(residual):
    """The number of rows times Hyvärinen's approximation of negentropy."""
    z = (residual - residual.mean()) / residual.std()
    tails = np.log(np.cosh(z)).mean() - 0.374567 - 0.0909 / len(z)
    return len(z) * (79.047 * tails**2 + 7.4129 * np.mean(z * np.exp(-z * z / 2)) ** 2)
