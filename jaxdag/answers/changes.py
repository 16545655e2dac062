"""Whose own mechanism differs in each dataset, as opposed to what merely follows from upstream."""

from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdag.answers import orderings
from jaxdag.answers.edges import Edges, checked_threshold
from jaxdag.answers.mechanisms import KINDS, Family, Verdict, departures, judge
from jaxdag.answers.names import index_of, named
from jaxdag.answers.result import Result
from jaxdag.answers.strengths import POSSIBLE, Moments, likeliest
from jaxdag.errors import warn
from jaxdag.model.knowledge import resolve

_ORDERINGS = 48
_ROBUST_STEPS = 20
_KNOWN: WeakKeyDictionary[Result, dict[int | None, pd.DataFrame]] = WeakKeyDictionary()


def change_table(result: Result, reference: str | int | None = None, threshold: float = 0.5) -> pd.DataFrame:
    """The table of `Posterior.changes`."""
    study, threshold = result.study, checked_threshold(threshold)
    constraints = resolve(result.model.knowledge, study)
    declared = constraints.cut | constraints.shifted
    if reference is not None:
        baseline: int | None = index_of(reference, study.datasets, "dataset")
    else:  # of two datasets neither is usual, so it is the one with fewer targets, or else the larger
        baseline = int(np.lexsort((-study.sizes, declared.sum(axis=1)))[0]) if len(declared) <= 2 else None
    if study.means is None and len(declared) > 1:
        warn("This study has no means, so a change of level can't be seen. Fit the rows themselves to find those.")
    if baseline not in (known := _KNOWN.setdefault(result, {})):
        known[baseline] = _every_change(result, baseline, declared)
    return known[baseline][known[baseline]["probability"] >= threshold].reset_index(drop=True)


def _every_change(result: Result, baseline: int | None, declared: Bool[np.ndarray, "K p"]) -> pd.DataFrame:
    study, (datasets, variables) = result.study, declared.shape
    moments = Moments.of(result.model)._replace(covariances=result.model.study.covariances)
    moments = moments.lifted_like(np.array([study.sizes.argmax() if baseline is None else baseline]))
    orders = orderings.counted_orders(result.run)
    positions = orderings.positions(orders[np.linspace(0, len(orders) - 1, _ORDERINGS).astype(int)])
    linked = _linked(result.edges, moments.dof, baseline)
    parents = np.array([likeliest(linked * (own < own[:, None]), moments.dof.max(keepdims=True)) for own in positions])
    if result.model.adaptation is not None:
        moments = _less_factors(moments, result.model.adaptation.loadings, parents[0], baseline)

    # About one change is expected in a dataset, and a declared target is as likely changed as not.
    prior = np.where(declared if baseline is None else declared | declared[baseline], 0.5, 1 / (variables + 1))
    usable = ~declared | declared.all(axis=0)
    verdicts = []
    for child in range(variables):
        distinct, which = np.unique(parents[:, child], axis=0, return_inverse=True)
        families = (Family.of(moments, child, np.flatnonzero(members)) for members in distinct)
        each = [judge(family, baseline, prior[:, child], usable[:, child]) for family in families]
        verdicts.append([np.array(part)[which.ravel()] for part in zip(*each, strict=True)])
    found = Verdict(*(np.stack(part, axis=2) for part in zip(*verdicts, strict=True)))  # ordering, dataset, variable

    share = _shares(found, prior, moments.dof, linked > 0)
    log_unchanged = np.logaddexp.reduce(share + found.log_unchanged, axis=0)
    probability = np.maximum(-np.expm1(log_unchanged), 0)
    listed = np.broadcast_to((np.arange(datasets) != baseline)[:, None], declared.shape)
    dataset, variable = np.nonzero(listed)
    ordering = (np.exp(share) * -np.expm1(found.log_unchanged)).argmax(axis=0)[listed]
    kind = found.kind[ordering, dataset, variable]
    table = pd.DataFrame(
        {
            "dataset": named(study.datasets, dataset),
            "variable": named(study.variables, variable),
            "probability": probability[listed],
            "size": found.sizes[ordering, dataset, variable, kind],
            "what": named(KINDS, kind),
        }
    )
    return table.iloc[np.lexsort((log_unchanged[listed], dataset))].reset_index(drop=True)


def _linked(edges: Edges, dof: Float[np.ndarray, " K"], baseline: int | None) -> Float[np.ndarray, "p p"]:
    """Above zero for the pairs that are linked in a tenth of the rows, or probably in some dataset that can tell."""
    variables = len(edges.study.variables)
    both_ways = (
        edges.probability + np.append(edges.probability, 0)[edges.find(edges.dataset, edges.target, edges.source)]
    )
    share, anywhere = np.zeros((variables, variables)), np.zeros((variables, variables), bool)
    np.add.at(share, (edges.source, edges.target), edges.probability * dof[edges.dataset] / dof.sum())
    shown = (both_ways >= 0.5) & ((dof[edges.dataset] > variables) | (edges.dataset == baseline))
    anywhere[edges.source[shown], edges.target[shown]] = True
    share = share + share.T
    return (share + POSSIBLE) * (anywhere | anywhere.T | (share >= POSSIBLE))


def _shares(
    found: Verdict, prior: Float[np.ndarray, "K p"], dof: Float[np.ndarray, " K"], linked: Bool[np.ndarray, "p p"]
) -> Float[np.ndarray, "ordering K p"]:
    """The log weight of each ordering for each variable: those count most that need few changes around it.

    A link that points the wrong way makes one change look like two. Each change costs its prior odds, and Schwarz's
    half logarithm of the rows for each thing that it touches.
    """
    cost = np.expm1(found.log_unchanged) * np.log(prior / (1 - prior))
    cost += found.chances.sum(axis=3) * np.log1p(dof)[:, None] / 2
    around = -cost @ (linked | np.eye(len(linked), dtype=bool))
    return around - np.logaddexp.reduce(around, axis=0)


def _less_factors(
    moments: Moments, loadings: Float[np.ndarray, "K p factors"], parents: Bool[np.ndarray, "p p"], baseline: int | None
) -> Moments:
    """The means as they would be had the hidden factors not moved between datasets.

    A factor that moves shifts many levels in proportion to their loadings. That is fitted with Cauchy errors, which
    leave the few levels that changed by themselves standing out.
    """
    if moments.means is None or not loadings.any():
        return moments
    members = np.ones(len(loadings), bool) if baseline is None else np.arange(len(loadings)) == baseline
    rows = moments.dof * members
    stacked = np.hstack(list(loadings * np.sqrt(rows / rows.sum())[:, None, None]))
    unit = np.sqrt(
        np.square(stacked).sum(axis=1) + rows @ np.diagonal(moments.covariances, axis1=1, axis2=2) / rows.sum()
    )
    directions, sizes, _ = np.linalg.svd(stacked / np.where(unit > 0, unit, 1)[:, None], full_matrices=False)
    common = (directions * sizes * unit[:, None])[:, : loadings.shape[2]]

    residual, slack = np.zeros((len(parents), len(parents))), np.zeros(moments.means.shape)
    for child, own in enumerate(parents):
        left = departures(Family.of(moments, child, np.flatnonzero(own)), members)
        residual[child, np.append(np.flatnonzero(own), child)] = left.residual
        slack[:, child] = (left.level_slack + 1 / (left.dof + 1)) * (left.unit / left.noise) ** 2
    centre = np.median(moments.means @ residual.T, axis=0) if baseline is None else residual @ moments.means[baseline]
    levels, direct = moments.means @ residual.T - centre, residual @ common
    moved, misfit = np.zeros((len(levels), common.shape[1])), levels
    for _ in range(_ROBUST_STEPS):
        weighted = direct.T / (slack + misfit**2)[:, None]
        precision = weighted @ direct + np.eye(common.shape[1])
        moved = np.linalg.solve(precision, np.matvec(weighted, levels)[..., None])[..., 0]
        misfit = levels - moved @ direct.T
    return moments._replace(means=moments.means - moved @ common.T)
