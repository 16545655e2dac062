"""The public entry points: read the data, build the model, then sample, enumerate or score."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxdag.api.graph_posterior import ExactPosterior
from jaxdag.api.posterior import Posterior
from jaxdag.api.review import reviewed
from jaxdag.checks.convergence import few_rows
from jaxdag.engines.pool import Pool
from jaxdag.errors import DataError, warn
from jaxdag.methods.enumeration import check_size, enumerate_posterior
from jaxdag.methods.fitting import PriorOption, build_model, check_method, sample_model
from jaxdag.methods.listed import graphs_under, score_orders
from jaxdag.model import Knowledge, Model, Prior
from jaxdag.model.adaptation import PAPER, Hidden, Method
from jaxdag.model.families import Families, as_graphs
from jaxdag.model.knowledge import resolve, with_screen
from jaxdag.model.orders import positions_of
from jaxdag.reading import read
from jaxdag.sampling.run import Settings
from jaxdag.sampling.runtime.checkpoint import Checkpoint
from jaxdag.sampling.sampler import plan_workers
from jaxdag.scores.terms import build_terms
from jaxdag.study import Study


def fit(
    data: Any,
    *,
    method: str = "paper",
    hidden: Hidden | None = None,
    noise: str | None = None,
    prior: PriorOption = Prior(),
    knowledge: Knowledge | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    sweeps: int | None = None,
    move: str = "insert",
    anneal: bool = True,
    engine: str = "auto",
    workers: int | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample the ordering that the datasets share, and with it each dataset's graph.

    With `warmup` and `sweeps` left out, the run goes on until independent islands of chains agree, or warns that its
    budget ran out first.

    Args:
        data: A `Study`, or anything that `read` accepts.
        method: "paper" is Chang and Taskin's model. "adaptive" is for real data: it averages over parent sets under a
            prior learned from the study, with `hidden="auto"` and `noise="auto"`.
        hidden: The number of unmeasured causes of many variables at once, such as cell state or a batch, or "auto"
            to choose it from the data. Left out, the method decides.
        noise: "gaussian"; "any", so that skew and heavy tails help to orient edges; or "auto", which uses them if the
            study has rows and its residuals are clearly not Gaussian. Left out, the method decides.
        prior: A `Prior`, or "learned" to make edges cheaper where the other datasets show them. The adaptive method
            learns what edges cost, so it takes only `alpha`, `kappa` and `max_parents` from a `Prior`.
        knowledge: Tiers, forbidden and required edges, and interventions.
        chains: The number of chains in all islands together.
        warmup: Sweeps to discard. A sweep is p moves.
        sweeps: Sweeps to keep. Each gives one draw a chain.
        move: "insert", or a Metropolis step: "r2r", "adjacent" or "transposition".
        anneal: Cool and resample the chains during the warm-up. Otherwise they are independent.
        engine: "table" for GPUs or hundreds of chains, "memo" for CPUs, or "auto" to choose. "direct" is whichever
            of them suits the device. Their draws differ. Averaging over parent sets always uses a table.
        workers: Threads to use. The default is one for each core, or for each GPU.
        seed: The same seed gives the same draws, on any number of workers, devices or hosts.
        checkpoint: A file in which to save progress. The same call resumes from it.
        progress: Show a bar. The default is to show it in a terminal or a notebook.

    Examples:
        >>> jaxdag.fit("examples/fmri9", chains=32).edge_probs.shape
        (9, 9, 9)
    """
    asked, settings = Method.checked(method, hidden, noise), Settings(chains, warmup, sweeps, move, anneal, seed)
    study = read(data)
    # Whatever can be refused is refused before anything is learned.
    plan_workers(study, settings, engine, workers, averages=asked.name == "adaptive")
    check_method(study, asked)
    knowledge, notes = _checked(study, prior, knowledge, asked)
    store = None if checkpoint is None else Checkpoint(checkpoint, study, knowledge, (asked, prior), settings)
    options: dict[str, Any] = {"engine": engine, "workers": workers, "checkpoint": store, "progress": progress}
    model = build_model(study, prior, knowledge, asked, **options)
    run = sample_model(model, settings, **options, distributed=True)
    return reviewed(model, replace(run, notes=notes + run.notes))


def exact(data: Any, *, prior: PriorOption = Prior(), knowledge: Knowledge | None = None) -> ExactPosterior:
    """Compute the posterior without sampling, for at most 20 variables. The arguments are those of `fit`.

    Examples:
        >>> error = np.abs(posterior.edge_probs - jaxdag.exact(study).edge_probs)
        >>> bool(error.max() < 0.05)
        True
    """
    study = read(data)
    check_size(len(study.variables))
    model = _model(study, prior, knowledge)
    if _is_listed(model):
        warn("exact sums over the paper's model with this prior's costs, and not over the fit's own parent sets.")
    families, precedence, log_evidence = enumerate_posterior(model)
    _warned(few_rows(model, families))
    return ExactPosterior(model, families, precedence, log_evidence)


def score(
    data: Any, order: Iterable[int | str], *, prior: PriorOption = Prior(), knowledge: Knowledge | None = None
) -> float:
    """The log posterior of an ordering, which lists variables by index or name, causes first.

    It is minus infinity for an ordering that the knowledge rules out. With `prior=posterior.prior` and the same data,
    it is that of the model that was sampled, by either method.

    Examples:
        >>> jaxdag.score(study, posterior.best_order) > jaxdag.score(study, study.variables)
        True
    """
    study = read(data)
    positions = positions_of(study, order)
    model = _model(study, prior, knowledge)
    if _broken_rule(model, positions):
        return -np.inf
    if _is_listed(model):
        return float(score_orders(model, np.argsort(positions)[None]).sum())
    return _select(model, positions)[0]


def graphs(
    data: Any, order: Iterable[int | str], *, prior: PriorOption = Prior(), knowledge: Knowledge | None = None
) -> Bool[np.ndarray, "K p p"]:
    """Each dataset's graph under an ordering, as (dataset, source, target). The arguments are those of `score`.

    Examples:
        >>> graphs = jaxdag.graphs(study, study.variables)
        >>> bool(np.tril(graphs).any())  # no edge points back
        False
    """
    study = read(data)
    positions = positions_of(study, order)
    model = _model(study, prior, knowledge)
    if rule := _broken_rule(model, positions):
        raise DataError(f"The knowledge rules out this ordering: {rule}.")
    if _is_listed(model):
        return as_graphs(graphs_under(model, np.argsort(positions)[None])[0]).mT
    return _select(model, positions)[1].edge_probs(len(study.datasets), len(positions)) > 0


def _model(study: Study, prior: PriorOption, knowledge: Knowledge | None) -> Model:
    """The paper's model, or the one behind a posterior's prior if that was fitted to these data."""
    if isinstance(prior, Prior) and (fitted := Model.behind(prior)) is not None:
        own = fitted.observed
        same = (own.variables, own.datasets) == (study.variables, study.datasets)
        if same and np.allclose(own.covariances, study.covariances, atol=0) and knowledge in (None, fitted.knowledge):
            return fitted
        warn(
            "This prior was fitted with other data or knowledge, so only its costs are used, in the paper's model. "
            "For the model that was sampled, use posterior.score."
        )
    return build_model(study, prior, _checked(study, prior, knowledge, PAPER)[0], PAPER)


def _checked(
    study: Study, prior: PriorOption, knowledge: Knowledge | None, method: Method
) -> tuple[Knowledge | None, list[str]]:
    """The knowledge with a screen's targets in it, and the warnings that were given."""
    if not isinstance(knowledge, Knowledge | None):
        raise ValueError(f"knowledge must be a Knowledge, not {knowledge!r}. Read a file with Knowledge.from_file.")
    if not (isinstance(prior, Prior) or (isinstance(prior, str) and prior == "learned")):
        raise ValueError(f'prior must be a Prior or "learned", not {prior!r}.')
    knowledge = with_screen(knowledge, study, soft=method.name == "adaptive")
    notes = [] if knowledge is None else _warned(resolve(knowledge, study).notes)
    if method.name == "adaptive" and isinstance(prior, Prior) and (prior.c0, prior.gamma) != (Prior.c0, Prior.gamma):
        notes += _warned(["The adaptive method learns what edges cost, so the prior's c0 and gamma were not used."])
    return knowledge, notes


def _is_listed(model: Model) -> bool:
    return model.adaptation is not None and model.adaptation.families is not None


def _select(model: Model, positions: Int[np.ndarray, " p"]) -> tuple[float, Families]:
    with Pool(build_terms(model)) as pool:
        log_posterior, families = pool.scores(positions[None]).sum(), pool.families(positions[None], np.ones((1, 1)))
    _warned(few_rows(model, families))
    return float(log_posterior), families


def _broken_rule(model: Model, positions: Int[np.ndarray, " p"]) -> str | None:
    if model.knowledge is not None:
        names = model.study.variables
        for earlier, later in np.argwhere(
            resolve(model.knowledge, model.study).precedes & (positions[:, None] > positions)
        ):
            return f"{names[earlier]!r} must precede {names[later]!r}"
    return None


def _warned(messages: Iterable[str]) -> list[str]:
    messages = list(messages)
    for message in messages:
        warn(message)
    return messages
