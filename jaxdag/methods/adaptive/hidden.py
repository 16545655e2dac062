"""How many hidden factors there are: the number that, with the best graphs for it, describes the study most briefly."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betaln

from jaxdag.errors import DataError
from jaxdag.methods.adaptive.problem import Problem
from jaxdag.methods.adaptive.score import Score, Searcher
from jaxdag.model.adaptation import Hidden
from jaxdag.model.families import NO_PARENT, as_graphs
from jaxdag.scores.factors import aligned, fit_factors, loadings_in, principal_components, sparsest_start, without
from jaxdag.scores.recorded.likelihood import blurred_deviance
from jaxdag.scores.regression import regress
from jaxdag.study import Study

MOST_CHOSEN = 20
_HUB_DISCOUNT = 0.4  # on the costs of selection; the graphs that it finds pay their whole price
EM_STEPS, _TURNS = 12, 6
# Among so few variables an ordering can bend to a missing factor and hide it, so each rival gets its own.
_FEW_VARIABLES = 64


class Fit(NamedTuple):
    """Factors and orderings, and what the best ordering's graphs are worth with them."""

    loadings: Float[np.ndarray, "K p factors"]  # on the scale of correlations
    positions: Int[np.ndarray, "chains p"]  # the best first
    costs: Float[np.ndarray, "K p p"]
    worth: float  # the log likelihood, less the price of the edges and the loadings

    @property
    def factors(self) -> int:
        return self.loadings.shape[2]


def most_factors(study: Study, *, chosen: bool = False) -> int:
    """The most that the study can identify, or that may be `chosen` from it.

    Loadings can't outnumber the correlations (Ledermann's bound), and each factor takes a row. To be told apart from
    edges, factors and a connected graph must leave half of the correlations free to test them.
    """
    variables = len(study.variables)
    pairs, counts = math.comb(variables, 2), np.arange(1, variables)
    loadings = counts * variables - counts * (counts - 1) // 2
    fits = loadings + variables - 1 <= pairs / 2 if chosen else loadings <= pairs
    most = max(0, min(int(fits.sum()), int(study.dof.min()) - 2))
    return min(most, MOST_CHOSEN) if chosen else most


def check_hidden(study: Study, hidden: Hidden) -> None:
    """Refuse more factors than the study can identify."""
    if hidden != "auto" and hidden > (most := most_factors(study)):
        raise DataError(
            f"hidden={hidden} is more than this study can identify: {len(study.variables)} variables and "
            f'{study.sizes.min():,} rows allow at most {most}. Ask for fewer, or use hidden="auto".'
        )


class FactorSearch:
    """Structural EM (Friedman 1997) at one number of factors after another."""

    def __init__(self, problem: Problem, rows: Float[np.ndarray, " K"], searcher: Searcher) -> None:
        self._problem, self._rows, self._searcher = problem, rows, searcher
        self._correlations = problem.terms.correlations
        datasets, variables = problem.shape
        self._whole = np.log(rows + 1) / 2 + math.log(variables) + 1  # the extended BIC's price of an edge
        self._doubt = 1 / (problem.reliability[:, :, None] * problem.reliability[:, None, :])
        # A search begins as if every edge had a sharer, or weak ones would never be found to have any.
        self._lenient = self._whole[:, None, None] / min(datasets, 2) * self._doubt

    def find(self, hidden: Hidden) -> tuple[Fit, str, bool]:
        """The fit with this many factors, or with as many as pay; the reason; and whether a limit kept one out."""
        study = self._problem.study
        most = most_factors(study, chosen=True) if hidden == "auto" else hidden
        loadings = np.zeros((*self._problem.shape, 0))
        if most:
            # Factors that tower over the rest are there from the start, as the graphs without them are slow to search.
            values, components = self._components(self._correlations, min(most + 1, self._problem.shape[1]))
            towering = np.flatnonzero(np.median(values[:, :-1] / values[:, 1:], axis=0) > 2).max(initial=-1) + 1
            loadings = 0.9 * components[:, :, : towering if hidden == "auto" else most]
            empty = np.full((*self._problem.shape, 1), NO_PARENT)
            loadings = fit_factors(self._correlations, empty, loadings, EM_STEPS).loadings
        fit = self._reordered(Fit(loadings, self._searcher.starts(), self._lenient, -np.inf), 16)
        if fit.factors:
            fit = self._reordered(fit, 8)
        if hidden != "auto":
            return fit, f"{_counted(hidden)} fitted, as asked." if hidden else "No hidden factor was asked for.", False

        if fit.factors and loadings.shape[1] <= _FEW_VARIABLES:  # a hub and its descendants can tower too
            fit = _better(fit, self._reordered(Fit(loadings[:, :, :0], self._searcher.starts(), self._lenient, 0), 12))
        more, fewer = np.inf, 0.0  # what is lost with one factor more, and with one fewer
        while fit.factors < min(most + 1, most_factors(study)):
            fit, rival = self._on_equal_terms(fit, self._with_another(fit))
            if (more := fit.worth - rival.worth) >= 0 or fit.factors == most:
                break
            fit, more, fewer = rival, np.inf, -more
        while fit.factors:
            fit, rival = self._on_equal_terms(fit, self._with_one_fewer(fit))
            if (fewer := fit.worth - rival.worth) > 0:
                break
            fit, more = rival, -fewer
        crowded = more < -self._price(fit.factors)
        if not most:
            return (
                fit,
                "No hidden factor was fitted: there are too few variables or rows to tell one from edges.",
                crowded,
            )
        if not fit.factors:
            return (
                fit,
                f"No hidden factor was kept: one would lower the penalised log likelihood by {more:,.0f}.",
                False,
            )
        beyond = "one more does not pay" if 0 <= more < np.inf else "the study allows no more"
        lowers = f"one fewer lowers the penalised log likelihood by {fewer:,.0f}"
        return fit, f"{_counted(fit.factors)} kept: {lowers}, and {beyond}.", crowded

    def _on_equal_terms(self, fit: Fit, rival: Fit) -> tuple[Fit, Fit]:
        """A poor ordering hides a fit's worth, and also makes a factor seem worth the edges that a better one saves."""
        if rival.worth > fit.worth - self._price(fit.factors) / 2:
            rival = _better(rival, self._reordered(rival, 8))
            fit = _better(fit, self._refined(fit._replace(positions=rival.positions)))
        return fit, rival

    def _with_another(self, fit: Fit) -> Fit:
        """The new factor starts from the correlations that the others leave: the study's, or each dataset's."""
        deviations = np.sqrt(np.maximum(1 - np.square(fit.loadings).sum(axis=2, keepdims=True), 0))
        left, count = self._problem.net(fit.loadings), min(4, deviations.shape[1])
        pooled = np.broadcast_to(np.average(left, 0, self._rows), left.shape)
        (own, new), (common, shared) = (self._components(each, count) for each in (left, pooled))
        alike = common[0, 0] - 1 > (own[:, 0].mean() - 1) / 2

        def started(start: np.ndarray) -> Fit:
            start = loadings_in(left, pooled[0], start[0]) if alike else start
            return fit._replace(loadings=np.concatenate([fit.loadings, start * deviations], 2), costs=self._lenient)

        leading = started(0.8 * (shared if alike else new)[:, :, :1])
        if left.shape[1] > _FEW_VARIABLES:
            return self._refined(leading, fit.worth)
        sparse = (
            sparsest_start(pooled[:1], self._rows.sum(keepdims=True)) if alike else sparsest_start(left, self._rows)
        )
        return _better(self._reordered(leading, 8), self._reordered(started(sparse), 8))

    def _with_one_fewer(self, fit: Fit) -> Fit:
        """Without the weakest factor; or with a measured hub, the variable most like the factors, in one's place."""
        weakest = np.linalg.svd(fit.loadings, full_matrices=False).Vh[:, -1]
        hub = np.median(np.square(fit.loadings).sum(axis=2), axis=0).argmax()
        free = not (self._problem.terms.sides[hub % len(self._problem.terms.sides)] < 0).any()
        early = np.where(np.arange(fit.positions.shape[1]) == hub, -1, fit.positions).argsort(axis=1).argsort(axis=1)
        rivals = [fit._replace(loadings=without(fit.loadings, weakest))][: fit.factors > 1 or not free]
        rivals += [fit._replace(loadings=without(fit.loadings, fit.loadings[:, hub]), positions=early)] * free
        rival = _better(*(self._refined(rival, fit.worth) for rival in rivals))
        if self._problem.blur is None or fit.loadings.shape[1] > _FEW_VARIABLES:
            return rival
        # A hub's children leave little of it unexplained, so its reliability is low, and selection misses its edges.
        lenient = rival._replace(costs=self._lenient * _HUB_DISCOUNT)
        return _better(rival, self._reordered(lenient, 8, _HUB_DISCOUNT))

    def _components(self, correlations: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        # Starting from the most correlated variables makes the result independent of the order of the columns.
        busiest = np.argsort(-np.square(correlations).sum(axis=2), axis=1, kind="stable")[:, None, :count]
        values, components = principal_components(correlations, np.take_along_axis(correlations, busiest, axis=2))
        return np.asarray(values), np.asarray(components)

    def _score(self, fit: Fit) -> Score:
        return Score(self._problem, self._problem.net(fit.loadings), self._rows, fit.costs)

    def _reordered(self, fit: Fit, sweeps: int, discount: float = 1.0) -> Fit:
        positions = self._searcher.anneal(self._score(fit), fit.positions, sweeps, 0)
        return self._refined(fit._replace(positions=positions), discount=discount)

    def _refined(self, fit: Fit, to_beat: float = -np.inf, discount: float = 1.0) -> Fit:
        """Select graphs under the best ordering and fit the factors, in turn, until that gains next to nothing."""
        problem, worth = self._problem, -np.inf
        for turn in range(_TURNS):
            parents = self._searcher.parents(self._score(fit), fit.positions[:1])[0]
            fitted = fit_factors(self._correlations, parents, aligned(fit.loadings), EM_STEPS)
            loadings, deviance, net = fitted.loadings, fitted.deviance, problem.net(fitted.loadings)
            if problem.blur is not None:
                deviance = blurred_deviance(net, loadings, parents, problem.blur) / problem.typical
            costs, price = self._prices(as_graphs(parents), self._weights(parents, net))
            own = _own_value(fitted.direct, fitted.precision.clip(1e-6) * self._rows[:, None, None], axis=(0, 1))
            price += sum(map(self._price, range(fit.factors), own))
            before, worth = worth, float(-self._rows @ deviance / 2 - price)
            if worth < before:
                break
            fit = Fit(loadings, fit.positions, costs * discount, worth)
            if worth - before < self._price(0) / 20 or worth + (_TURNS - turn) * (worth - before) < to_beat:
                break
        return fit

    def _price(self, earlier: int, own: float = 1.0) -> float:
        """A factor is priced as edges that all datasets share. Rotation frees it of a loading for each earlier one."""
        datasets, variables = self._problem.shape
        return (variables - earlier) * ((datasets - 1) * own + 1 + math.log(self._rows.sum() + 1) / 2)

    def _weights(self, parents: Int[np.ndarray, "K p depth"], net: np.ndarray) -> Float[np.ndarray, "K p p"]:
        """In units of the child's noise."""
        (dataset, child), parents = self._problem.slots, parents.reshape(-1, parents.shape[2])
        fitted, weights = (
            regress(net, dataset, child, parents),
            np.zeros(self._correlations.shape),
        )
        slot, place = np.nonzero(parents != NO_PARENT)
        values = fitted.weights[slot, place] * np.exp(-fitted.log_residual[slot] / 2)
        weights[dataset[slot], child[slot], parents[slot, place]] = values
        return weights

    def _prices(self, graphs: np.ndarray, weights: np.ndarray) -> tuple[Float[np.ndarray, "K p p"], float]:
        """What each edge should cost in selection, and the length of these graphs' description.

        A pair's edges are described one by one, or once and then by which datasets have it, and with what value.
        """
        datasets, linked, whole = len(graphs), graphs | graphs.mT, self._whole[:, None]
        first, second = np.nonzero(np.triu(linked.any(axis=0)))
        linked, weights = linked[:, first, second], weights[:, first, second] + weights[:, second, first]
        count, own = linked.sum(axis=0), _own_value(weights, linked * self._rows[:, None], axis=(0,))
        others, costs = count - linked, np.tile(whole[:, None], (1, *graphs.shape[1:]))
        presence = np.log(np.maximum((datasets - others) / (others + 1), 1))
        costs[:, first, second] = np.minimum((whole + others * own) / (others + 1) + presence, whole)
        costs[:, second, first] = costs[:, first, second]
        apart = (linked * whole).sum(axis=0)
        together = apart / count + (count - 1) * own - betaln(count + 1, datasets - count + 1)
        # Naming the children of one variable costs the less for each, the more there are: a hub stays a hub.
        children = graphs.sum(axis=1)
        saved = (children * np.log(np.maximum(children, 1))).sum() / datasets
        doubt = self._doubt[:, first, second].mean(axis=0) if self._problem.blur is None else 1
        return costs * self._doubt, float((np.minimum(apart, together) * doubt).sum() - saved)


def _better(*fits: Fit) -> Fit:
    return max(fits, key=lambda fit: fit.worth)


def _own_value(values: np.ndarray, precisions: np.ndarray, axis: tuple[int, ...]) -> np.ndarray:
    """The price of one more dataset's value of a weight: its entropy about their mean, in standard errors."""
    squares = precisions * np.square(values - np.average(values, 0, precisions))
    spare = ((precisions > 0).sum(axis=0, keepdims=True) - 1).sum(axis=axis)
    return (1 + np.log(np.maximum(squares.sum(axis=axis) / np.maximum(spare, 1), 1))) / 2


def _counted(factors: int) -> str:
    return "1 hidden factor was" if factors == 1 else f"{factors} hidden factors were"
