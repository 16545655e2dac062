"""Does the prior keep real edges out, or let chance ones in?"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
from jaxtyping import Float

from jaxdag.checks.graphs import RIDGE, BestGraphs, beyond_chance
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.methods.listed import graphs_under
from jaxdag.model import Model
from jaxdag.model.families import NO_PARENT, Families
from jaxdag.model.learned import LearnedPrior

_STRICT = 0.3  # a prior that needs a partial correlation above this misses most edges of real data
_FEW = 0.25  # edges for each variable; and missed edges for each one found
_LOOSE = 0.1  # chance edges for each one found


def weakest(model: Model) -> Float[np.ndarray, " K"]:
    """For each dataset, the partial correlation at which an edge just earns the cost that `c0` gives it."""
    study, prior = model.study, model.prior
    return np.sqrt(-np.expm1(-prior.edge_cost(len(study.variables)) / prior._weights(study)))


def loose_prior(model: Model, graphs: BestGraphs) -> list[Finding]:
    """A warning if independent variables would give a good part of the edges that were found."""
    study, prior, found = model.study, model.prior, graphs.counts.mean()
    if _learned(model) or prior.c0 >= 3 or not found:
        return []
    needed = np.arctanh(np.minimum(weakest(model), 1 - RIDGE)) * np.sqrt(np.maximum(study.dof - 2, 1))  # Fisher's z
    chance = np.mean([NormalDist().cdf(-z) for z in needed]) * len(graphs.order) * (len(graphs.order) - 1)
    if chance < max(1, _LOOSE * found):
        return []
    message = (
        f"At c0 = {prior.c0:g}, chance alone would give about {chance:.0f} edges a dataset, against {found:.0f} found. "
        'Many may be false, and they turn true ones round. Fit with a higher `c0`, or with method="adaptive".'
    )
    return [Finding("loose prior", "warning", message)]


def strict_prior(model: Model, graphs: BestGraphs) -> list[Finding]:
    """A note if the graphs are nearly empty, or leave many clear correlations unexplained."""
    study, counts, chosen = model.study, graphs.counts, graphs.examined
    if len(study.variables) == 1:
        return []
    if _learned(model) or model.prior.c0 <= 1:
        remedy = "Weak effects need many rows, so a missing edge is no evidence of no effect."
        return [] if counts.any() else [Finding("no edges", "note", f"No edge was found. {remedy}")]
    needed, misfit = float(np.median(weakest(model))), np.abs(graphs.misfit)
    too_weak = misfit < (weakest(model) * np.sqrt(study.dof))[chosen, None, None]
    missed = np.count_nonzero(too_weak & (misfit > beyond_chance(misfit.size // 2, false_alarms=0.5))) / 2
    if missed > max(2, _FEW * np.sum(graphs.parents[chosen][:, graphs.order[: misfit.shape[1]]] != NO_PARENT)):
        seen = f"At least {missed / len(chosen):.1f} pairs a dataset are correlated beyond chance, yet have no edge."
    elif counts.mean() < (1 if needed > _STRICT else _FEW) * (len(study.variables) - 1):
        seen = "Few edges were found." if counts.any() else "No edge was found."
    else:
        return []
    remedy = 'method="adaptive" or prior="learned"' if len(counts) > 1 else 'method="adaptive" or a lower `c0`'
    message = (
        f"{seen} With {np.median(study.sizes):,.0f} rows, an edge needs a partial correlation of {needed:.2f}, so a "
        f"missing edge is no evidence of no effect. To let weaker ones through, fit with {remedy}."
    )
    return [Finding("strict prior", "note", message)]


def parent_limit(model: Model, families: Families, order: np.ndarray) -> list[Finding]:
    """A warning if selection would have taken more parents than `max_parents`. Listed families report their own."""
    if (limit := model.prior.max_parents) is None or not families.saturated.any():
        return []
    wider = graphs_under(replace(model, prior=replace(model.prior, max_parents=limit + 1)), order[None])[0]
    if not (limited := np.flatnonzero(((wider != NO_PARENT).sum(axis=2) > limit).any(axis=0))).size:
        return []
    message = (
        f"max_parents={limit} kept out further parents of {listing(model.study.variables[at] for at in limited)}. True "
        "edges are missing around there, and others can turn round or appear in their place. Raise `max_parents`, or "
        "leave it out."
    )
    return [Finding("parent limit", "warning", message)]


def _learned(model: Model) -> bool:
    return isinstance(model.prior, LearnedPrior) or model.method.name == "adaptive"
