"""Does a direction survive when half of the data are left out?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxdag.answers.consensus import Links
from jaxdag.answers.edges import Edges
from jaxdag.answers.orderings import best_order
from jaxdag.checks.shape import LEAST_ROWS
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.methods.fitting import engine_after, sample_model
from jaxdag.methods.learning.pilot import learn_under
from jaxdag.methods.listed import restricted, with_shape_from
from jaxdag.model import Model, Prior
from jaxdag.model.knowledge import for_datasets
from jaxdag.model.learned import LearnedPrior
from jaxdag.sampling.run import Run, Settings
from jaxdag.study import Study
from jaxdag.study.study import subset
from jaxdag.study.subsample import subsample

_REFITS = 16
_LEAST_DATASETS = 6  # halves of fewer have too few graphs to differ, so the rows are halved instead
_CHAINS, _WARMUP, _SWEEPS = 4, 16, 2
_SHAKY = 0.8
_LEAST_LINKS = 3


def stability(
    model: Model, run: Run, links: Links, *, with_shape: bool, workers: int | None = None
) -> Float[np.ndarray, " link"]:
    """`Evidence.stability`. The refits start from random orderings, so one that misses its mode counts against."""
    forwards, either = np.zeros((2, len(links.share)))
    for seed, half in enumerate(_halves(model, run, with_shape)):
        settings = Settings(_CHAINS, _WARMUP, _SWEEPS, seed=seed)
        refit = sample_model(half, settings, engine=engine_after(run), workers=workers)
        found = Edges.of(half.study, refit.families)
        totals = np.zeros(half.study.covariances.shape[1:])
        np.add.at(totals, (found.source, found.target), found.probability)
        forwards += totals[links.source, links.target]
        either += totals[links.source, links.target] + totals[links.target, links.source]
    return np.divide(forwards, either, out=np.full(len(either), np.nan), where=either > 0).round(12)


def _halves(model: Model, run: Run, with_shape: bool) -> Iterator[Model]:
    """Models that know nothing of the half that they leave out: neither its costs nor the shape of its residuals."""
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
    for split in range(min(_REFITS, 2**datasets) // 2):
        shaped = with_shape_from(model, split % 2 if with_shape else None)
        # Both halves of a split are fitted, so that every dataset has an equal say.
        for half in random.permutation(np.argsort(study.datasets, kind="stable"))[: datasets // 2 * 2].reshape(2, -1):
            yield restricted(shaped, half, engine) if listed else selecting(subset(study, half))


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
