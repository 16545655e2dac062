"""Tests of whether each link is as strong in one group of datasets as in the other."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdag.answers.edges import Edges
from jaxdag.answers.groups import Split
from jaxdag.answers.names import named
from jaxdag.answers.permutation import LEVEL, pooled_p_values, q_values, smallest_p_value
from jaxdag.answers.pooling import Estimates, Mean, mean_of
from jaxdag.answers.strengths import Moments, strengths

Deals = Bool[np.ndarray, "*deal K"]


def link_table(moments: Moments, edges: Edges, split: Split, dealt: Bool[np.ndarray, "relabelling K"]) -> pd.DataFrame:
    """The table of `Comparison.links`."""
    first, second = _linked(edges, split.datasets)
    every = strengths(moments.lifted_like(split.datasets), edges, first, second)
    estimates = Estimates(*(part[split.datasets] for part in every))
    contrast, centres = _apart(estimates, split) if split.pairs is None else _within(estimates, split.pairs)
    observed = contrast(split.in_other)
    p = pooled_p_values(lambda deals: contrast(deals).evidence(), split.in_other, dealt)
    # Relabelling is not exact between groups that were recorded unequally well. Welch's test must then agree, and
    # q-values allow for errors that links share (Benjamini and Yekutieli 2001).
    if rough := split.pairs is None and _unequally_blurred(moments, split):
        p = np.maximum(p, observed.p_value())
    if (smallest := smallest_p_value(split.in_other, dealt)) >= LEVEL:
        p = np.maximum(p, smallest)  # or one link of many would look significant, where no table can be
    reference, other = np.tanh(centres)
    # Each end of the interval of z is laid about the groups' midpoint, and so brought back to a correlation.
    middle, margin = centres.mean(axis=0), np.where(observed.variance > 0, observed.margin(), np.inf)
    lower, upper = (
        np.tanh(middle + half) - np.tanh(middle - half)
        for half in ((observed.value - margin) / 2, (observed.value + margin) / 2)
    )
    table = pd.DataFrame(
        {
            "first": named(edges.study.variables, first),
            "second": named(edges.study.variables, second),
            "reference": reference,
            "other": other,
            "difference": other - reference,
            "p_value": p,
            "q_value": np.minimum(q_values(p) * (np.sum(1 / np.arange(1, len(p) + 1)) if rough else 1), 1),
            "difference_lower": lower,
            "difference_upper": upper,
        }
    )
    return table.iloc[np.argsort(-observed.evidence(), kind="stable")].reset_index(drop=True)


def _linked(edges: Edges, datasets: Int[np.ndarray, " compared"]) -> tuple[np.ndarray, np.ndarray]:
    """The pairs that are probably linked in one of these datasets, or have half that chance on average."""
    variables, compared = len(edges.study.variables), np.isin(edges.dataset, datasets)
    pair = np.minimum(edges.source, edges.target) * variables + np.maximum(edges.source, edges.target)
    both_ways = (
        edges.probability + np.append(edges.probability, 0)[edges.find(edges.dataset, edges.target, edges.source)]
    )
    common = np.bincount(pair[compared], edges.probability[compared]) >= len(datasets) / 4
    return np.divmod(np.union1d(pair[compared & (both_ways >= 0.5)], np.flatnonzero(common)), variables)


def _unequally_blurred(moments: Moments, split: Split) -> bool:
    """Whether the record keeps a third more of a typical link's information in one group than in the other."""
    kept = np.median(moments.reliability[split.datasets], axis=1) ** 2
    least, most = sorted(np.median(kept[members]) for members in (split.in_other, ~split.in_other))
    return bool(most > least * 4 / 3)


def _apart(estimates: Estimates, split: Split) -> tuple[Callable[[Deals], Mean], np.ndarray]:
    """For independent datasets: the difference under any labels, and each group's mean under the true ones."""
    spread = estimates.spread()  # which sees no labels, so that it holds for every relabelling

    def contrast(in_other: Deals) -> Mean:
        other, reference = mean_of(estimates, spread, in_other), mean_of(estimates, spread, ~in_other)
        difference = other.less(reference)
        return difference._replace(variance=difference.variance * (other.variance > 0) * (reference.variance > 0))

    return contrast, mean_of(estimates, spread, np.array([~split.in_other, split.in_other])).value


def _within(estimates: Estimates, pairs: Int[np.ndarray, "2 subject"]) -> tuple[Callable[[Deals], Mean], np.ndarray]:
    """The same for subjects that were measured twice."""
    before, after = estimates.value[pairs]
    changes = Estimates(after - before, estimates.variance[pairs].sum(axis=0))
    spread, everyone = changes.spread(about_zero=True), np.ones(len(before), bool)

    def contrast(in_other: Deals) -> Mean:
        return mean_of(changes, spread, everyone, np.where(in_other[..., pairs[1]], 1.0, -1.0))

    return contrast, np.array([mean_of(changes._replace(value=own), spread, everyone).value for own in (before, after)])
