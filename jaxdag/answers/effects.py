"""Total causal effects, from draws of orderings, their graphs and their weights."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers.fitted.mechanisms import Mechanisms
from jaxdag.answers.names import named
from jaxdag.answers.orderings import counted_orders, precedence
from jaxdag.answers.weights import TAIL, Regressions
from jaxdag.methods.listed import graphs_under
from jaxdag.model.families import NO_PARENT
from jaxdag.model.model import Model
from jaxdag.sampling.run import Run
from jaxdag.study.degeneracy import EXACT

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DRAWS = 1000  # of weights. The orderings are fewer when selecting their graphs would be slow, and are then reused.
MOST_ROWS = 20_000_000
_ORDERINGS = (1000, 500, 250, 200, 125, 100)  # divisors of DRAWS, so that every ordering has an equal say
_SELECTIONS = 1_000_000  # the (ordering, dataset, variable) triples that are worth a few seconds
_BLOCK = 20_000_000  # the most (source, draw, target) triples that are held at once


class GraphDraws(NamedTuple):
    """Orderings, and each dataset's graph under each."""

    orders: Int[np.ndarray, "orderings p"]
    parents: Int[np.ndarray, "orderings K p depth"]


def draw_graphs(model: Model, run: Run) -> GraphDraws:
    """The graphs of orderings that are spread evenly over the counted chains and their draws."""
    orders = counted_orders(run)
    nodes = len(model.study.datasets) * len(model.study.variables)
    count = next((count for count in _ORDERINGS if count * nodes <= _SELECTIONS), _ORDERINGS[-1])
    # One from each equal stretch: a fixed stride could pick the same sweep of every chain.
    picks = (np.arange(count) + np.random.default_rng(0).random(count)) * len(orders) / count
    orders = orders[picks.astype(int)]
    return GraphDraws(orders, graphs_under(model, orders, random=np.random.default_rng(1)))


def check_size(datasets: int, sources: int, targets: int) -> None:
    if (rows := datasets * sources * targets) > MOST_ROWS:
        raise ValueError(f"These effects would take {rows:,} rows. Ask for some, with source= or target=.")


def effect_table(
    mechanisms: Mechanisms,
    graphs: GraphDraws,
    datasets: Int[np.ndarray, " datasets"],
    sources: Int[np.ndarray, " sources"],
    targets: Int[np.ndarray, " targets"],
) -> pd.DataFrame:
    """The table of `Posterior.effects`, without the measured shifts.

    A graph that lacks a path says only that no path was strong enough to see. So where the source may come first
    without one, the interval also holds every effect that the dataset itself can't rule out.
    """
    study, summaries = mechanisms.model.study, effect_summaries(mechanisms, graphs, datasets, sources, targets)
    first = precedence(graphs.orders)[np.ix_(sources, targets)]
    forbidden = np.broadcast_to(mechanisms.known.forbidden, study.covariances.shape)
    for k, summary in zip(datasets.tolist(), summaries, strict=True):
        unseen = (first - summary[..., 3] > TAIL) & _reachable(~forbidden[k], sources)[:, targets]
        centre, reach = _adjusted(mechanisms.own, k, graphs.parents[:, k], sources, targets)
        np.minimum(summary[..., 1], centre - reach, out=summary[..., 1], where=unseen)
        np.maximum(summary[..., 2], centre + reach, out=summary[..., 2], where=unseen)
    distinct = np.broadcast_to(sources[:, None] != targets, summaries.shape[:3])
    dataset, source, target = np.nonzero(distinct)
    return pd.DataFrame(
        {
            "dataset": named(study.datasets, datasets[dataset]),
            "source": named(study.variables, sources[source]),
            "target": named(study.variables, targets[target]),
            **dict(zip(("mean", "lower", "upper", "probability"), summaries[distinct].T, strict=True)),
        },
        copy=False,
    )


def effect_summaries(
    mechanisms: Mechanisms,
    graphs: GraphDraws,
    datasets: Int[np.ndarray, " datasets"],
    sources: Int[np.ndarray, " sources"],
    targets: Int[np.ndarray, " targets"],
) -> Float[np.ndarray, "datasets sources targets 4"]:
    """The mean, the two ends of the interval, and the probability of a path, as the drawn networks give them."""
    summaries = np.zeros((len(datasets), len(sources), len(targets), 4))
    for dataset, summary in zip(datasets.tolist(), summaries, strict=True):
        weights = weight_draws(mechanisms, graphs, dataset)
        # Walk from the shorter list: a target's causes are its effects in the reversed graph.
        if len(sources) <= len(targets):
            summary[:] = _summarise(weights, sources, targets)
        else:
            summary[:] = _summarise(weights.T.tocsr(), targets, sources).swapaxes(0, 1)
    return summaries


def weight_draws(mechanisms: Mechanisms, graphs: GraphDraws, dataset: int | None) -> "csr_array":
    """`DRAWS` weighted graphs of one dataset, or of a typical one, as the blocks of a (source, target) matrix."""
    # The seed depends on nothing but the dataset, so a pair's figures don't depend on what else was asked for.
    rng = np.random.default_rng(graphs.parents.shape[1] if dataset is None else dataset)
    return mechanisms.draw(dataset, graphs.parents, DRAWS // len(graphs.orders), rng).weights


def _reachable(allowed: Bool[np.ndarray, "p p"], sources: Int[np.ndarray, " sources"]) -> Bool[np.ndarray, "sources p"]:
    """Whether knowledge leaves any path."""
    reached, steps = allowed[sources], allowed.astype(np.float32)
    while ((wider := reached | (reached @ steps > 0)) != reached).any():
        reached = wider
    return reached


def _adjusted(
    regressions: Regressions,
    dataset: int,
    parents: Int[np.ndarray, "orderings p depth"],
    sources: Int[np.ndarray, " sources"],
    targets: Int[np.ndarray, " targets"],
) -> Float[np.ndarray, "2 sources targets"]:
    """Each target's slope on each source, given the source's likely parents, and half the width of its interval.

    That is the total effect whatever the rest of the graph is (Maathuis, Kalisch and Bühlmann 2009).
    """
    from scipy.special import stdtrit

    study, spread, reliability = regressions.study, regressions.spread[dataset], regressions.reliability[dataset]
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    correlations, found = study.covariances[dataset] * scale * scale[:, None], np.zeros((2, len(sources), len(targets)))
    for row, source in enumerate(sources):
        drawn = parents[:, source]
        # The parents of nine draws in ten: a target that the source may precede is seldom among them.
        given = np.flatnonzero(np.bincount(drawn[drawn != NO_PARENT]) > 0.9 * len(drawn))
        links = correlations[given]
        slopes = np.linalg.solve(links[:, given] + EXACT * np.eye(len(given)), links)
        left, shared = (
            np.maximum(1 - np.sum(links * slopes, axis=0), EXACT),
            correlations[source] - links[:, source] @ slopes,
        )
        slope, dof = shared / left[source], max(study.dof[dataset] - len(given) - 1, 1)
        variance = np.maximum(left - slope * shared, EXACT) / left[source] / (dof * reliability * reliability[source])
        found[:, row] = (np.array([slope, stdtrit(dof, 1 - TAIL) * np.sqrt(variance)]) * spread * scale[source])[
            :, targets
        ]
    return found


def _summarise(
    weights: "csr_array", starts: Int[np.ndarray, " starts"], ends: Int[np.ndarray, " ends"]
) -> Float[np.ndarray, "starts ends 4"]:
    """The mean, the interval and the probability of a path, from each start to each end."""
    variables = weights.shape[0] // DRAWS
    summary = np.zeros((len(starts), variables, 4))
    for start, end, draws in total_effects(weights, starts):
        draws.sort(axis=1)
        cut = round(TAIL * DRAWS) - 1  # the 25th of 1000 draws has 2.5% of the distribution below it
        figures = draws.mean(axis=1), draws[:, cut], draws[:, -1 - cut], (draws != 0).mean(axis=1)
        summary[start, end] = np.column_stack(figures)
    return summary[:, ends]


def total_effects(
    weights: "csr_array", starts: Int[np.ndarray, " starts"]
) -> Iterator[tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"], Float[np.ndarray, "pair draws"]]]:
    """Blocks of the pairs that a path ever joins: the place in `starts`, the variable reached, and the draws."""
    from scipy.sparse import csr_array

    variables = weights.shape[0] // DRAWS
    step = max(1, _BLOCK // weights.shape[0])
    for offset in range(0, len(starts), step):
        nodes = starts[offset : offset + step, None] + variables * np.arange(DRAWS)
        layout = np.ones(nodes.size), nodes.ravel(), np.arange(len(nodes) + 1) * DRAWS
        paths = csr_array(layout, shape=(len(nodes), weights.shape[0]))
        total = csr_array(paths.shape)
        # Paths of one edge, of two, and so on. Every graph is acyclic, so they run out.
        while (paths := paths @ weights).nnz:
            total += paths
        entries = total.tocoo()
        draw, end = np.divmod(entries.col, variables)
        pair = entries.row * variables + end
        joined = np.bincount(pair) > 0
        draws = np.zeros((joined.sum(), DRAWS))
        draws[np.cumsum(joined)[pair] - 1, draw] = entries.data
        start, reached = np.divmod(np.flatnonzero(joined), variables)
        yield offset + start, reached, draws
