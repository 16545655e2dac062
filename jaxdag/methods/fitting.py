"""From the options of `fit` to a model, and the things that are done alike to a model of any method."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import jax
import numpy as np
from jaxtyping import Float

from jaxdag.engines.pool import place
from jaxdag.engines.workers import cpu_devices
from jaxdag.errors import DataError
from jaxdag.methods.adaptive.hidden import check_hidden
from jaxdag.methods.adaptive.loop import ROUNDS, Loop, State
from jaxdag.methods.device import on_device
from jaxdag.methods.learning.pilot import learn_prior
from jaxdag.methods.listed import in_each_dataset
from jaxdag.model import Knowledge, Model, Prior
from jaxdag.model.adaptation import PAPER, Adaptation, Method, net_of_factors
from jaxdag.model.learned import LearnedPrior
from jaxdag.sampling import sample
from jaxdag.sampling.run import Run, Settings
from jaxdag.sampling.runtime.checkpoint import Checkpoint
from jaxdag.sampling.runtime.progress import progress_bar
from jaxdag.scores.factors import factor_scores
from jaxdag.scores.listed import Listed
from jaxdag.scores.recorded import underlying
from jaxdag.scores.terms import correlations
from jaxdag.study import Study
from jaxdag.study.statistics import Statistics, without_ties

PriorOption = Prior | Literal["learned"]


def check_method(study: Study, method: Method) -> None:
    """Refuse what the study can't support."""
    if method.noise == "any" and study._rows is None:
        raise DataError(
            'noise="any" needs the rows, and this study has only covariances. Read the tables themselves, or use '
            'noise="auto", which goes without.'
        )
    check_hidden(study, method.hidden)


def build_model(
    study: Study,
    prior: PriorOption,
    knowledge: Knowledge | None,
    method: Method,
    *,
    engine: str = "auto",
    workers: int | None = None,
    checkpoint: Checkpoint | None = None,
    progress: bool | None = False,
) -> Model:
    """Learn from the study whatever the options leave to it. A checkpoint keeps each step of that."""
    check_method(study, method)
    if method == PAPER and isinstance(prior, Prior):
        return Model(study, prior, knowledge)
    saved = checkpoint.learning if checkpoint else None
    if saved and "model" in saved:
        return _restored(saved, study, prior, knowledge)

    with progress_bar(progress, "") as bar, on_device(engine):

        def reached(state: State) -> None:
            if checkpoint:
                checkpoint.save_learning(state.arrays())
            bar.update(state.round + 1 - bar.n)

        def resolved(net: Study) -> Prior:
            return prior if isinstance(prior, Prior) else learn_prior(net, knowledge, engine=engine, workers=workers)

        bar.total, bar.unit = ROUNDS + 1, "step"
        bar.set_description("Learning from the study")
        if method == PAPER:
            model = Model(study, resolved(study), knowledge)
        else:
            asked, adaptive = prior if isinstance(prior, Prior) else Prior(), method.name == "adaptive"
            loop = Loop(
                study, underlying(study) if adaptive else _as_read(study), knowledge, asked, method, engine, workers
            )
            reached(state := loop.resume(State.of(saved)) if saved else loop.start())
            model = loop.run(
                state, asked if adaptive else resolved(net_of_factors(study, loop.loadings(state))), reached
            )
    if checkpoint:
        checkpoint.save_learning(_record(model))
    return model


def _as_read(study: Study) -> Statistics:
    """The paper's method takes every number at face value."""
    shape, rows = study.covariances.shape[:2], study._rows
    exact = np.zeros(shape[1], bool) if rows is None else without_ties(rows)
    return Statistics(study.means, study.covariances, study.dof.astype(float), np.ones(shape), rows, exact, "")


def _record(model: Model) -> dict[str, np.ndarray]:
    values, arrays = model.adaptation.to_record() if model.adaptation else (None, {})
    prior = model.prior if isinstance(model.prior, LearnedPrior) else None
    text = json.dumps({"adaptation": values, "prior": prior and prior.to_dict()})
    return arrays | {"model": np.array(text)} | ({"costs": prior.costs} if prior else {})


def _restored(saved: Mapping[str, np.ndarray], study: Study, asked: PriorOption, knowledge: Knowledge | None) -> Model:
    values = json.loads(saved["model"].item())
    prior = LearnedPrior(**values["prior"], costs=saved["costs"]) if values["prior"] else asked
    adaptation = values["adaptation"] and Adaptation.from_record(values["adaptation"], saved)
    return Model.of(study, prior if isinstance(prior, Prior) else Prior(), knowledge, adaptation)


def sample_model(
    model: Model,
    settings: Settings,
    *,
    engine: str = "auto",
    workers: int | None = None,
    checkpoint: Checkpoint | None = None,
    progress: bool | None = False,
    distributed: bool = False,
) -> Run:
    """Draw orderings from the posterior of a model of any method."""
    families = None if model.adaptation is None else model.adaptation.families
    run = sample(
        model,
        settings,
        listed=None if families is None else Listed(*families),
        engine=engine,
        workers=workers,
        checkpoint=checkpoint,
        progress=progress,
        distributed=distributed,
    )
    return replace(run, families=in_each_dataset(model, run.families))


def engine_after(run: Run) -> str:
    """The engine for further fits. Where a run kept off the GPU, they do too."""
    kept_off = jax.default_backend() != "cpu" and "cpu" in run.environment.get("device", "")
    return "memo" if kept_off and cpu_devices() else "auto"


def refit(model: Model, run: Run, study: Study, *, workers: int | None = None) -> tuple[Model, Run]:
    """Fit another study as the model's was fitted, learning everything afresh.

    Where the rows are gone, as after `load`, the shape of the residuals can't count, as the new model's reasons say.
    """
    method, prior, engine = model.method, model.prior, engine_after(run)
    if method.noise == "any" and study._rows is None:
        method = method._replace(noise="auto")
    relearn = isinstance(prior, LearnedPrior) and method.name == "paper"  # its costs depend on each dataset's size
    other = build_model(study, "learned" if relearn else prior, model.knowledge, method, engine=engine, workers=workers)
    return other, sample_model(other, run.settings, engine=engine, workers=workers)


def hidden_factors(model: Model) -> tuple[int, Float[np.ndarray, "K p factors"]]:
    """The factors that `hidden="auto"` finds in the model's study, with their loadings in the data's units."""
    study, method, engine = model.observed, Method(hidden="auto"), place("auto")[0]
    with on_device(engine):
        loop = Loop(study, _as_read(study), model.knowledge, Prior(), method, engine, 1)
        loadings = loop.loadings(loop.start())
    return loadings.shape[2], loadings


def net_rows(model: Model) -> list[Float[np.ndarray, "_ p"]] | None:
    """Each dataset's sampled rows as the method sees them: centred, and less what their likeliest factors explain."""
    observed, adaptation = model.observed, model.adaptation
    if observed._rows is None:
        return None
    statistics = underlying(observed) if model.method.name == "adaptive" else _as_read(observed)
    assert statistics.rows is not None
    if adaptation is None or not adaptation.factors:
        return list(statistics.rows)
    result, matrices = [], correlations(replace(observed, covariances=statistics.covariances))
    for rows, covariance, matrix, own in zip(
        statistics.rows, statistics.covariances, matrices, adaptation.loadings, strict=True
    ):
        scale = np.where(covariance.diagonal() > 0, covariance.diagonal(), np.inf) ** -0.5
        result.append(rows - np.nan_to_num(rows * scale) @ factor_scores(matrix, own * scale[:, None]) @ own.T)
    return result
