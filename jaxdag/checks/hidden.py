"""Could causes that nobody measured stand behind the edges?"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxdag.checks.graphs import BestGraphs, beyond_chance, evenly
from jaxdag.checks.prior import weakest
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.methods.fitting import hidden_factors
from jaxdag.model import Model, Prior
from jaxdag.model.families import NO_PARENT
from jaxdag.scores.dependence import CLIP
from jaxdag.study.study import subset, with_variables

_MOST_VARIABLES, _MOST_SLOTS = 100, 300  # these bound the work; a slot is one variable in one dataset
_LEAST_VARIABLES = 9  # fewer can all be one another's neighbours
_PERVASIVE = 0.35  # standard errors for the average pair. Simulated factors on a third of the variables leave more
_MANY, _MOST = 0.1, 0.5  # the shares of needless edges for a warning, and for a serious one
_HARM = "an unmeasured common cause, such as a batch, cell state, sequencing depth or the weather"


def hidden_causes(model: Model, graphs: BestGraphs) -> list[Finding]:
    """A fit that chose its own factors has had its say. Otherwise they are sought if the graphs leave correlations."""
    sought = model.method.hidden != "auto" and graphs.counts.any() and _pervasive(graphs.misfit)
    return (_factors(model, graphs) if sought else []) or _moving_together(model, graphs)


def _pervasive(misfit: Float[np.ndarray, "chosen first first"]) -> bool:
    """Whether what the graphs leave is beyond chance, and runs through many variables, as missed edges do not."""
    misfit = misfit[:, :_MOST_VARIABLES, :_MOST_VARIABLES]
    tests = misfit.size - misfit[0].shape[0] * len(misfit)  # each pair stands twice, and a square has variance 2
    beyond = np.square(misfit).sum() > tests + beyond_chance(1) * 2 * np.sqrt(tests)
    return beyond and np.linalg.eigvalsh(misfit.clip(-CLIP, CLIP))[:, -1].mean() > _PERVASIVE * misfit.shape[1]


def _factors(model: Model, graphs: BestGraphs) -> list[Finding]:
    """Would `hidden="auto"` keep factors, and do without many of the edges?"""
    # The first variables of an ordering hold their own parents, so the graphs are a whole model of them.
    first, number = graphs.order[:_MOST_VARIABLES], np.append(np.argsort(graphs.order), NO_PARENT)
    chosen = evenly(len(graphs.counts), max(3, _MOST_SLOTS // len(first)))
    study = with_variables(replace(subset(graphs.study, chosen), _rows=None), first)
    plain = BestGraphs(study, np.arange(len(first)), number[graphs.parents[chosen][:, first]])
    count, loadings = hidden_factors(Model(study, Prior()))
    dataset, child, place = np.nonzero(plain.parents != NO_PARENT)
    if not count or not len(child):
        return []
    net = replace(plain, study=replace(study, covariances=study.covariances - loadings @ loadings.mT))
    ends, needed = np.c_[plain.parents[dataset, child, place], child], weakest(model)[chosen][dataset]
    if (needless := np.mean(net.partial(dataset, ends) < np.minimum(needed, plain.partial(dataset, ends)))) < _MANY:
        return []
    strongest = np.argsort(-np.square(loadings * plain.scale[..., None]).sum(axis=(0, 2)))[:4]
    remedy = 'hidden="auto"' if model.method.name == "adaptive" else 'method="adaptive" or hidden="auto"'
    message = (
        f"With {'one hidden factor' if count == 1 else f'{count} hidden factors'} the data are explained better than "
        f"by the graphs alone, and {needless:.0%} of the edges are needless, most of all around "
        f"{listing(study.variables[at] for at in strongest)}. Many edges and directions probably reflect {_HARM}. "
        f"Fit with {remedy}, or remove known causes with `adjust`."
    )
    return [Finding("hidden causes", "serious" if needless > _MOST else "warning", message)]


def _moving_together(model: Model, graphs: BestGraphs) -> list[Finding]:
    """Causes that each reach a few neighbours are too many for factors to pay. Together they still correlate nearly
    everything, and leave graphs with more edges than it takes to connect them, but with no measured hub."""
    variables, parents = len(graphs.order), graphs.parents[graphs.parents != NO_PARENT]
    dense = variables >= _LEAST_VARIABLES and np.median(graphs.counts) >= variables
    if not dense or np.bincount(parents).max() > len(graphs.counts) * variables / 2:
        return []
    some = np.tile(graphs.order[:_MOST_VARIABLES], (len(graphs.examined), 1))
    values, vectors = np.linalg.eigh(replace(graphs, study=model.observed).correlations(graphs.examined, some, some))
    held = values[:, -1:] * vectors[..., -1] ** 2
    if np.median(np.quantile(held, 0.1, axis=1)) < 0.25:  # a correlation of a half with nine variables in ten
        return []
    seen = f"Nearly all variables rise and fall together: one component holds {held.mean():.0%} of their variance."
    harm = f"Many edges and directions may reflect {_HARM}; feedback loops can look the same."
    if model.method.hidden != 0:
        advice = "Hidden factors take out only a part of that. Remove known causes with `adjust`."
        return [Finding("dense graphs", "warning", f"{seen} {harm} {advice}")]
    count = int(np.median((values > 1).sum(axis=1)))  # Kaiser's rule
    advice = f"Remove known causes with `adjust`, or see what remains with hidden={count}."
    return [Finding("hidden causes", "warning", f"{seen} {harm} {advice}")]
