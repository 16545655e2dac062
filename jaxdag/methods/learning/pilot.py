"""Learning what each edge should cost, from a short pilot run."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines.pool import place
from jaxdag.errors import warn
from jaxdag.methods.device import on_device
from jaxdag.methods.learning.evidence import noise_levels, ordering_evidence
from jaxdag.methods.learning.mixture import SHARED, fit_mixture, hyperparameters
from jaxdag.model import Knowledge, Model, Prior
from jaxdag.model.families import as_matrices
from jaxdag.model.learned import LearnedPrior
from jaxdag.sampling import sample
from jaxdag.sampling.run import Settings
from jaxdag.scores.terms import correlations
from jaxdag.study import Study
from jaxdag.study.study import with_variables

# An edge costs about what the extended BIC charges: log p for being chosen, and ½ log n for its weight.
_PILOT_PRIOR, _PILOT = Prior(c0=1.5), Settings(chains=24, warmup=20, sweeps=1)
_BEST = 4  # pilot orderings over which evidence is averaged
_CHEAPEST = 1.0
_PLAIN_EDGE = 4.5  # a |z| that noise hardly ever reaches
# A threshold decides rightly whether to select an edge, but overcharges an edge far above it, and so hides from the
# orderings how much likelier a shared edge is than a new one. No edge costs more than this, less its log rate.
_EDGE_PRICE = 4.5


def learn_prior(
    study: Study, knowledge: Knowledge | None, *, engine: str = "auto", workers: int | None = None
) -> Prior:
    """A cost for every edge of every dataset, by empirical Bayes from the other datasets.

    The result depends on the data and the knowledge alone: not on a seed, nor on the order of the columns.
    """
    if len(study.datasets) == 1:
        warn("A learned prior needs other datasets to learn from, and there is only one. The default prior is used.")
        return Prior()
    if len(study.variables) == 1:
        warn("With one variable there is no edge whose cost could be learned. The default prior is used.")
        return Prior()

    # With the columns sorted by the data, the pilot's random numbers meet the same variables.
    dependence = np.square(correlations(study)).sum(axis=(0, 1))
    arranged, variables = with_variables(study, np.lexsort((study.variables, dependence.round(8)))), len(dependence)

    def model(costs: Float[np.ndarray, "K p p"]) -> Model:
        return Model(arranged, LearnedPrior._of(arranged, costs, {}), knowledge)

    # Even the first pilot's costs are spelled out for every edge, so that it runs the code compiled for the fit itself.
    first = model(np.full(study.covariances.shape, _PILOT_PRIOR.edge_cost(variables)))
    prior, shared = _learn(first, _best_orders(first, workers), None, engine)
    # A wrong ordering can beat the true one where greedy selection stalls under the latter. With shared edges nearly
    # free it seldom stalls, so a second pilot can undo such errors. One at the learned costs would confirm them.
    lenient = model(np.where(shared, _CHEAPEST, Prior().edge_cost(variables)))
    prior, _ = _learn(model(prior.costs), _best_orders(lenient, workers), shared, engine)
    return LearnedPrior._of(study, prior._costs(study), prior.hyperparameters)


def learn_under(study: Study, knowledge: Knowledge | None, orders: Int[np.ndarray, "draws p"], engine: str) -> Prior:
    """The same in one pass and with no pilot, where good orderings are known."""
    return _learn(Model(study, _PILOT_PRIOR, knowledge), orders, None, engine)[0]


def _best_orders(model: Model, workers: int | None) -> Int[np.ndarray, "draws p"]:
    """Of a short annealed run. So few chains can't keep a GPU busy, so it stays on the CPU where it may."""
    run = sample(model, _PILOT, engine=place("auto")[0], workers=workers)
    return run.orders[np.argsort(-run.log_posterior[:, -1].round(4), kind="stable")[:_BEST], -1]


def _learn(
    model: Model, orders: Int[np.ndarray, "draws p"], shared: Bool[np.ndarray, "K p p"] | None, engine: str
) -> tuple[LearnedPrior, Bool[np.ndarray, "K p p"]]:
    """One pass: the prior that the model's graphs under these orderings give, and the pairs that it finds shared."""
    study, variables = model.study, len(model.study.variables)
    with on_device(engine):
        z, selected = ordering_evidence(model, orders, shared)
        noise = noise_levels(z, selected)
        z = z / noise[:, None]
        mixture = fit_mixture(z, study.dof)
    common = mixture.rates > SHARED
    thresholds = np.minimum(mixture.thresholds, np.sqrt(2 * (_EDGE_PRICE - np.log(mixture.rates))))
    # Parents whose effects cancel look weak one at a time. Where that hid a plain edge in another dataset, only a
    # low cost lets the forward phase take the first step.
    hidden = (np.abs(z) > _PLAIN_EDGE) & ~selected
    thresholds[common & (hidden.sum(axis=0) - hidden > 0)] = 0
    costs = _costs_at(np.maximum(thresholds, np.sqrt(2 * _CHEAPEST)) * noise[:, None], study)
    prior = LearnedPrior._of(study, as_matrices(costs, variables, costs.max()), hyperparameters(mixture, noise, costs))
    return prior, as_matrices(common, variables, common.max())


def _costs_at(thresholds: Float[np.ndarray, "K pair"], study: Study) -> Float[np.ndarray, "K pair"]:
    """What an edge gains when its z is at the threshold: −weight · log(1 − r²), with r = tanh(z / √(dof − 2))."""
    default = Prior()
    fisher = thresholds / np.sqrt(np.maximum(study.dof - 2, 1))[:, None]
    gains = 2 * default._weights(study)[:, None] * (np.logaddexp(fisher, -fisher) - np.log(2))
    return np.minimum(gains, default.edge_cost(len(study.variables))).round(2)
