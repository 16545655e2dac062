"""The loop: find orderings; update the factors and the priors from their graphs; list and score the families again."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.findings import Finding
from jaxdag.methods.adaptive import reasons as say
from jaxdag.methods.adaptive.hidden import EM_STEPS, FactorSearch
from jaxdag.methods.adaptive.links import Links
from jaxdag.methods.adaptive.listing import list_families, reorientations
from jaxdag.methods.adaptive.problem import Problem, independent_rows
from jaxdag.methods.adaptive.score import Score, Searcher, links_under
from jaxdag.methods.adaptive.screens import Experiment, Means, learn_means, net_levels, one_graph
from jaxdag.methods.adaptive.shapes import SHAPE_WEIGHT, Shape, learn_shape, shape_rows
from jaxdag.model import Knowledge, Model, Prior
from jaxdag.model.adaptation import Adaptation, Learned, Method, ScoredFamilies
from jaxdag.model.families import Families, as_graphs, as_matrices
from jaxdag.model.knowledge import resolve
from jaxdag.model.learned import LearnedPrior
from jaxdag.scores.factors import aligned, fit_factors, loadings_in
from jaxdag.scores.listed import Listed
from jaxdag.study import Study
from jaxdag.study.statistics import Statistics

ROUNDS, _SWEEPS = 3, 10


class State(NamedTuple):
    """All that one round hands to the next, and so all that a checkpoint needs."""

    round: int
    loadings: Float[np.ndarray, "K p factors"]  # on the scale of correlations
    positions: Int[np.ndarray, "chains p"]  # the best first
    costs: Float[np.ndarray, "K p p"]
    rows: Float[np.ndarray, " K"]
    factors_reason: str
    crowded: bool  # a factor more than may be fitted would have paid
    pooled: bool  # the datasets share one graph

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in self._asdict().items()}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "State":
        values: dict[str, Any] = {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}
        return cls(**values)


class Loop:
    """Learns what a method leaves to the data."""

    def __init__(
        self,
        observed: Study,
        statistics: Statistics,
        knowledge: Knowledge | None,
        prior: Prior,
        method: Method,
        engine: str,
        workers: int | None,
    ) -> None:
        self._observed, self._statistics, self._knowledge, self._prior = observed, statistics, knowledge, prior
        self._method, self._adaptive, self._place = method, method.name == "adaptive", (engine, workers)
        constraints = resolve(knowledge, observed)
        independent = independent_rows(statistics) if self._adaptive else statistics.dof
        self._experiment = Experiment(statistics, independent, constraints.shifted | constraints.cut)
        # The edges that a hard intervention removes are evidence that a pooled graph would lose.
        screen = constraints.shifted.any() or bool(observed.options.get("perturbations"))
        self._may_pool = self._adaptive and screen and not constraints.cut.any() and len(independent) > 1
        self._problem: Problem
        self._searcher: Searcher

    def start(self) -> State:
        """Orderings and factors under plain costs, for a screen's one graph if it has one."""
        for pooled in (True, False)[not self._may_pool :]:
            problem = self._pose(pooled)
            rows = self._first_rows()
            fit, reason, crowded = FactorSearch(problem, rows, self._searcher).find(self._method.hidden)
            state = State(0, fit.loadings, fit.positions, fit.costs, rows, reason, crowded, pooled)
            if pooled and one_graph(problem, self._experiment, self._graphs(state)[0])[0]:
                break
        return state

    def resume(self, state: State) -> State:
        self._pose(state.pooled)
        return state

    def loadings(self, state: State) -> Float[np.ndarray, "K p factors"]:
        """Each dataset's, in the data's units."""
        problem, loadings = self._problem, aligned(state.loadings)
        if not state.pooled:
            return loadings * problem.deviations[:, :, None]
        scale = np.divide(1, problem.deviations[0], out=np.zeros(problem.shape[1]), where=problem.deviations[0] > 0)
        own = self._statistics.covariances * scale[:, None] * scale
        return loadings_in(own, problem.terms.correlations[0], loadings[0]) * problem.deviations[0, :, None]

    def run(self, state: State, prior: Prior, reached: Callable[[State], None]) -> Model:
        """The remaining rounds, and the listed model. The paper's method keeps the `prior`'s costs."""
        problem, searcher = self._problem, self._searcher
        if not self._adaptive:
            state = state._replace(costs=np.broadcast_to(prior._costs(self._observed), state.costs.shape))
        while True:
            graphs, links = self._graphs(state), None
            if self._adaptive:
                state, links = self._updated(state, graphs)
            score, means, means_reason = self._with_means(state, graphs[0])
            shape, shape_reason = self._shape(state, score, graphs[0])
            if state.round == ROUNDS - 1 or not (self._adaptive or shape):
                break
            listed = None
            if shape or means:  # selection is blind to both, so the orderings that they favour are found on a list
                wide = list_families(score, self._seeds(state, score), reorientations(score, as_graphs(graphs[0])))
                listed = Listed(*_scored(score, shape, wide)[0])
            positions = searcher.anneal(score, state.positions, _SWEEPS, state.round + 1, listed)
            reached(state := state._replace(round=state.round + 1, positions=positions))

        reasons, findings = {"hidden factors": state.factors_reason}, self.findings(state)
        if not (self._adaptive or shape):
            reasons["noise"] = shape_reason
            adaptation = Adaptation(self._method, self.loadings(state), 0.0, reasons, findings=findings)
            return Model.of(self._observed, prior, self._knowledge, adaptation)
        families, shapes = _scored(score, shape, list_families(score, self._seeds(state, score)))
        independent = self._experiment.independent
        worth = independent * state.rows / self._first_rows()
        reasons |= {
            "edges": say.edges(links, families, independent, worth, self._statistics.dof),
            "noise": shape_reason,
        }
        if links is not None:
            reasons |= {"means": means_reason, "screen": say.ONE_GRAPH * state.pooled}
            reasons |= {"recorded values": self._statistics.reason}
            prior = learned_prior(self._observed, prior, links, self._statistics.dof / worth)
        learned = Learned(
            independent,
            worth,
            state.rows,
            state.loadings,
            state.positions,
            shapes,
            means and np.array(means),
            one_graph(problem, self._experiment, graphs[0])[1] if state.pooled else None,
        )
        adaptation = Adaptation(
            self._method,
            self.loadings(state),
            SHAPE_WEIGHT if shape else 0.0,
            {topic: reason for topic, reason in reasons.items() if reason},
            families,
            self._statistics,
            learned,
            (*findings, *say.parent_limits(score, searcher, state.positions, graphs[0])),
        )
        return Model.of(self._observed, prior, self._knowledge, adaptation)

    def findings(self, state: State) -> tuple[Finding, ...]:
        return (say.too_many_factors(state.loadings.shape[2]),) * state.crowded

    def _pose(self, pooled: bool) -> Problem:
        self._problem = Problem.of(self._observed, self._statistics, self._knowledge, self._prior, pooled=pooled)
        self._searcher = Searcher(self._problem, *self._place)
        return self._problem

    def _first_rows(self) -> Float[np.ndarray, " K"]:
        return self._problem.exact_rows(self._experiment.independent)

    def _score(self, state: State) -> Score:
        return Score(self._problem, self._problem.net(state.loadings), state.rows, state.costs)

    def _graphs(self, state: State) -> Int[np.ndarray, "few K p depth"]:
        return self._searcher.parents(self._score(state), state.positions)

    def _seeds(self, state: State, score: Score) -> Families:
        return self._searcher.seeds(score, state.positions, ROUNDS + state.round)

    def _updated(self, state: State, graphs: Int[np.ndarray, "few K p depth"]) -> tuple[State, Links]:
        problem, loadings = self._problem, state.loadings
        if loadings.shape[2]:
            correlations = problem.terms.correlations
            loadings = fit_factors(correlations, graphs[0], aligned(loadings), 2 * EM_STEPS, state.rows).loadings
        links = links_under(problem, problem.net(loadings), self._first_rows(), state.positions, graphs)
        costs = as_matrices(links.costs, problem.shape[1])
        return state._replace(loadings=loadings, costs=costs, rows=links.rows), links

    def _with_means(self, state: State, graphs: Int[np.ndarray, "K p depth"]) -> tuple[Score, Means | None, str]:
        score = self._score(state)
        means, reason = learn_means(score, self._experiment, state.loadings, graphs) if self._adaptive else (None, "")
        levels = means and net_levels(self._experiment.levels(self._problem, means), state.loadings)
        return score._replace(levels=levels), means, reason

    def _shape(self, state: State, score: Score, graphs: Int[np.ndarray, "K p depth"]) -> tuple[Shape | None, str]:
        if self._method.noise == "gaussian":
            return None, "The residuals were taken to be Gaussian, as asked."
        if self._statistics.rows is None:
            return None, "The shape of the residuals was not used: it needs rows, and there are only covariances."
        careful = self._method.noise == "auto"
        rows = shape_rows(self._problem, self._statistics.rows, state.loadings)
        return learn_shape(score, rows, self._statistics.exact, graphs, careful)


def _scored(score: Score, shape: Shape | None, families: Families) -> tuple[ScoredFamilies, np.ndarray | None]:
    """The families with their log weights, and the shape's part in these."""
    family = families[:3]
    shapes = None if shape is None else shape.terms(score.correlations, *family).astype(np.float32)
    return ScoredFamilies(*family, score.of(*family) + (0 if shapes is None else shapes[:, 0])), shapes


def learned_prior(study: Study, asked: Prior, links: Links, dispersion: Float[np.ndarray, " K"]) -> LearnedPrior:
    """The costs as a prior that a user can read."""
    shared = links.probabilities.mean(axis=0) > 0.5

    def typical(pairs: np.ndarray) -> float | None:
        return round(float(np.median(links.costs[:, pairs])), 2) if pairs.any() else None

    hyperparameters = {
        "shared_pairs": int(shared.sum()),
        "shared_cost": typical(shared),
        "other_cost": typical(~shared),
        "rates": links.rates,
        "strengths": links.strengths,
        "noise": np.sqrt(dispersion).round(2).tolist(),
    }
    costs = np.broadcast_to(as_matrices(links.costs, len(study.variables)), study.covariances.shape)
    return LearnedPrior(
        alpha=asked.alpha,
        kappa=asked.kappa,
        max_parents=asked.max_parents,
        variables=list(study.variables),
        datasets=list(study.datasets),
        costs=costs,
        hyperparameters=hyperparameters,
    )
