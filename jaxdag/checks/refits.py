"""Does a direction survive when half of the data are left out?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxdag.answers.consensus import OPPOSED, Links
from jaxdag.answers.orderings import best_order
from jaxdag.checks.shape import LEAST_ROWS
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.methods.fitting import engine_after
from jaxdag.methods.learning.pilot import learn_under
from jaxdag.methods.listed import restricted, with_shape_from
from jaxdag.model import Model, Prior
from jaxdag.model.families import NO_PARENT
from jaxdag.model.knowledge import for_datasets
from jaxdag.model.learned import LearnedPrior
from jaxdag.sampling.batch import sample_each
from jaxdag.sampling.convergence.effort import Effort
from jaxdag.sampling.run import Run
from jaxdag.study import Study
from jaxdag.study.study import subset
from jaxdag.study.subsample import subsample

_REFITS, _EFFORT = 8, Effort(chains=4, warmup=16, draws=2)
_LEAST_DATASETS = 6  # halves of fewer have too few graphs to differ, so the rows are halved instead
_SHAKY = 0.8
_LEAST_LINKS = 3


def stability(model: Model, run: Run, links: Links, shape: np.ndarray | None, workers: int | None) -> np.ndarray:
    """`Evidence.stability`. The refits start from random orderings, so one that misses its mode counts against.

    They lean on the residuals' shape only for links where `shape` is clear, and then on half of the rows at a time.
    """
    shaped = shape is not None and getattr(model.adaptation, "shape_weight", 0) > 0
    by_shape = np.asarray(shape) > -OPPOSED if shaped else np.zeros(len(links.share), bool)
    kinds, variables = 1 + by_shape.any(), len(model.study.variables)
    halves = enumerate(_halves(model, run))
    models = (with_shape_from(half, rows) for number, half in halves for rows in (None, number // 2 % 2)[:kinds])
    totals = np.zeros((kinds, variables, variables))
    for number, found in enumerate(sample_each(models, _EFFORT, engine=engine_after(run), workers=workers)):
        family, place = np.nonzero(found.parents != NO_PARENT)
        cell = number % kinds, found.parents[family, place], found.child[family]
        np.add.at(totals, cell, found.probability[family])
    forwards, backwards = totals[1 * by_shape, [links.source, links.target], [links.target, links.source]]
    either = forwards + backwards
    return np.divide(forwards, either, out=np.full(len(either), np.nan), where=either > 0).round(12)


def _halves(model: Model, run: Run) -> Iterator[Model]:
    """Models of half of the data, which learn again whatever costs were learned from the whole."""
    study, random, engine = model.study, np.random.default_rng([run.settings.seed, 2]), engine_after(run)
    datasets = len(study.datasets)

    def selecting(half: Study) -> Model:
        prior, knowledge = model.prior, for_datasets(model.knowledge, half.datasets)
        if isinstance(prior, LearnedPrior):
            learned = learn_under(half, knowledge, best_order(run)[None], engine) if datasets > 1 else Prior()
            prior = replace(learned, max_parents=prior.max_parents)
        return Model(half, prior, knowledge)

    # Parent sets that were scored once from all of a dataset's rows can only be left out with their dataset.
    listed = model.adaptation is not None and model.adaptation.learned is not None
    if datasets < (2 if listed else _LEAST_DATASETS):
        yield from (selecting(_half_of_the_rows(study, run.families.parents.shape[1], random)) for _ in range(_REFITS))
        return
    for _ in range(min(_REFITS, 2**datasets) // 2):
        # Both halves of a split are fitted, so that every dataset has an equal say.
        for half in random.permutation(np.argsort(study.datasets, kind="stable"))[: datasets // 2 * 2].reshape(2, -1):
            yield restricted(model, half, engine) if listed else selecting(subset(study, half))


def _half_of_the_rows(study: Study, parents: int, random: np.random.Generator) -> Study:
    """It is drawn from the covariances, so a loaded posterior gives the same. Room is left for `parents`."""
    kept = np.maximum(study.dof // 2, np.minimum(study.dof, parents + 2))
    covariances = [subsample(*each, random) for each in zip(study.covariances, study.dof, kept, strict=True)]
    return replace(study, covariances=np.array(covariances), dof=kept, sizes=study.sizes - study.dof + kept, _rows=None)


def unstable_directions(study: Study, links: Links, stable: Float[np.ndarray, " link"]) -> list[Finding]:
    """A warning if most directions that the model is sure of, on links that most datasets have, do not survive."""
    judged = links.sure & (links.share > 0.5) & ~np.isnan(stable)
    shaky = np.flatnonzero(judged & (stable < _SHAKY))
    if len(shaky) < _LEAST_LINKS or 2 * len(shaky) <= judged.sum():
        return []
    message = (
        f"{len(shaky)} of the {judged.sum()} sure directions on common links do not hold when half of the data are "
        f"left out: {listing(links.spelled(study.variables, shaky))}. Their probabilities overstate the evidence. Use "
        "only the corroborated directions of the consensus, or state what comes first with `knowledge`."
    )
    return [Finding("unstable directions", "warning", message)]


def small_datasets(study: Study) -> list[Finding]:
    """A warning if the usual dataset is so small that every half of them would be misled alike."""
    if (rows := np.median(study.dof) + 1) >= LEAST_ROWS:
        return []
    message = (
        f"The usual dataset is worth only {rows:.0f} independent rows. Which links show in so few is largely chance, "
        "and over many datasets that adds up to sure directions that can be backwards, so none is corroborated. If "
        "the datasets share one graph, pool them: name their column in `adjust`, not in `by`."
    )
    return [Finding("small datasets", "warning", message)]
