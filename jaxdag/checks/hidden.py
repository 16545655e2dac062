"""Would `hidden="auto"` find factors, and do without many of the edges?"""

from dataclasses import replace

import numpy as np

from jaxdag.checks._interim import hidden_factors
from jaxdag.checks.graphs import BestGraphs, beyond_chance
from jaxdag.checks.prior import weakest
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.model import Model, Prior
from jaxdag.model.families import NO_PARENT
from jaxdag.study.study import subset, with_variables

_MOST_VARIABLES = 100  # bounds the work
_MANY, _MOST = 0.1, 0.5  # the shares of needless edges for a warning, and for a serious one


def hidden_causes(model: Model, graphs: BestGraphs) -> list[Finding]:
    """A fit that chose its own factors has had its say. Otherwise they are sought if the graphs leave correlations."""
    if model.method.hidden == "auto" or not graphs.counts.any():
        return []
    # Squares of standard normal values have mean 1 and variance 2.
    if np.square(graphs.misfit).mean() < 1 + beyond_chance(1) * np.sqrt(2 / graphs.misfit.size):
        return []
    # The first variables of an ordering hold their own parents, so the graphs are a whole model of them.
    first, number = graphs.order[:_MOST_VARIABLES], np.append(np.argsort(graphs.order), NO_PARENT)
    study = with_variables(replace(subset(graphs.study, graphs.examined), _rows=None), first)
    order, parents = np.arange(len(first)), number[graphs.parents[graphs.examined][:, first]]
    count, loadings = hidden_factors(Model(study, Prior()), order)
    dataset, child, place = np.nonzero(parents != NO_PARENT)
    if not count or not len(child):
        return []
    net = BestGraphs(replace(study, covariances=study.covariances - loadings @ loadings.mT), order, parents)
    ends, needed = np.column_stack([parents[dataset, child, place], child]), weakest(model)[graphs.examined][dataset]
    before, after = (each.partial(dataset, ends) >= needed for each in (BestGraphs(study, order, parents), net))
    if (needless := np.mean(before & ~after)) < _MANY:
        return []
    strongest = np.argsort(-np.square(loadings * graphs.scale[graphs.examined][:, first, None]).sum(axis=(0, 2)))[:4]
    remedy = 'hidden="auto"' if model.method.name == "adaptive" else 'method="adaptive" or hidden="auto"'
    message = (
        f"With {'one hidden factor' if count == 1 else f'{count} hidden factors'} the data are explained better than "
        f"by the graphs alone, and {needless:.0%} of the edges are needless, most of all around "
        f"{listing(study.variables[at] for at in strongest)}. Many edges and directions probably reflect an unmeasured "
        "common cause, such as a batch, cell state, sequencing depth or the weather. "
        f"Fit with {remedy}, or remove known causes with `adjust`."
    )
    return [Finding("hidden causes", "serious" if needless > _MOST else "warning", message)]
