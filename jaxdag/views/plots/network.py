"""A network laid out along the ordering."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdag.answers.consensus import OPEN, UNCONFIRMED
from jaxdag.answers.names import Names, index_of, indices_of
from jaxdag.answers.result import Graphs, Result
from jaxdag.errors import DataError
from jaxdag.views.layout import lay_out
from jaxdag.views.looks import BLUE, INK, LOOKS, ORANGE, SIGNS, VERMILLION, Look
from jaxdag.views.networks import common_layout, dataset_links, study_links, summary_order, with_places, with_weights
from jaxdag.views.plots import style
from jaxdag.views.plots.drawing import Key, Link, draw
from jaxdag.views.verdict import doubt

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Truth: TypeAlias = pd.DataFrame | np.ndarray | Iterable[tuple[str | int, str | int]]
Pairs = set[tuple[int, int]]

# Later ones are drawn on top. Dashes tell the two warm colours apart.
OUTCOMES = {
    "missed": ("#aab2bc", Look("", (3.5, 2.5))),
    "found": (BLUE, Look("")),
    "found, direction open": (BLUE, LOOKS[OPEN]),
    "not in the truth": (ORANGE, Look("", (3.5, 2.5))),
    "reversed": (VERMILLION, Look("")),
}


def network(
    graphs: Graphs,
    dataset: str | int | None = None,
    *,
    threshold: float = 0.5,
    around: Names | None = None,
    truth: Truth | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The work of `jaxdag.plot.network`."""
    index, title = style.choose_dataset(graphs, dataset)
    variables, order = graphs.study.variables, summary_order(graphs)
    centre = indices_of(around, variables, "variable")
    every = with_weights(graphs, _near(dataset_links(graphs, threshold), centre))
    shown = _near(study_links(graphs, every, threshold), centre) if index is None else every[every["dataset"] == index]
    if truth is None:
        # One legend for all datasets, or their panels would differ in size.
        links, key = _by_support(shown), _key(graphs, shown if index is None else every)
        layout = common_layout(graphs, every, order)
    else:
        near = set(centre.tolist())
        known = {pair for pair in _pairs(truth, variables) if near & set(pair)}
        links, key = _by_outcome(shown, known)
        usual = _near(study_links(graphs, every, threshold), centre)[["source", "target"]].to_numpy().tolist()
        layout = lay_out(_following(known, order), np.array([*known, *usual], int))
    if index is not None or truth is None:
        layout = with_places(layout, every, order)
    return draw(ax, layout, variables, links, key, f"{title}: links with probability ≥ {threshold:g}")


def consensus(result: Result, *, threshold: float, around: Names | None, ax: "Axes | None") -> "Axes":
    """The work of `jaxdag.plot.consensus`."""
    every = with_weights(result, dataset_links(result, threshold))
    shown = _near(study_links(result, every, threshold), indices_of(around, result.study.variables, "variable"))
    layout = lay_out(summary_order(result), shown[["source", "target"]].to_numpy())
    title = f"The study's network{doubt(result)}: links with share ≥ {threshold:g}"
    return draw(ax, layout, result.study.variables, _by_support(shown), _key(result, shown), title)


def _near(links: pd.DataFrame, centre: Int[np.ndarray, " chosen"]) -> pd.DataFrame:
    return links[links["source"].isin(centre) | links["target"].isin(centre)]


def _by_support(links: pd.DataFrame) -> list[Link]:
    return [
        Link(link.source, link.target, SIGNS[link.sign][1], LOOKS[link.support], link.probability)
        for link in links.sort_values("probability", kind="stable").itertuples()
    ]


def _key(graphs: Graphs, links: pd.DataFrame) -> Key:
    """The signs and the kinds of support that occur."""
    looks = dict(LOOKS)
    if not isinstance(graphs, Result) or graphs.awaits_refits:
        looks[UNCONFIRMED] = looks[UNCONFIRMED]._replace(label="direction sure, but not checked")
    key = [(colour, Look(label, head=())) for sign, (label, colour) in SIGNS.items() if (links["sign"] == sign).any()]
    return key + [(INK, look) for support, look in looks.items() if (links["support"] == support).any()]


def _by_outcome(shown: pd.DataFrame, truth: Pairs) -> tuple[list[Link], Key]:
    pointed = {(link.source, link.target): link.support != OPEN for link in shown.itertuples()}

    def outcome(pair: tuple[int, int]) -> str:
        if pair not in truth and pair[::-1] not in truth:
            return "not in the truth"
        return "found, direction open" if not pointed[pair] else "found" if pair in truth else "reversed"

    outcomes = {pair: outcome(pair) for pair in pointed}
    outcomes |= {pair: "missed" for pair in sorted(truth) if pair not in pointed and pair[::-1] not in pointed}
    links, key = [], []
    for name, (colour, look) in OUTCOMES.items():
        pairs = [pair for pair in outcomes if outcomes[pair] == name]
        headless, strength = look._replace(head=()), 0.7 if name == "missed" else 1.0
        links += [Link(*pair, colour, look if pointed.get(pair, True) else headless, strength) for pair in pairs]
        if pairs or look.head:
            key.append((colour, look._replace(label=f"{len(pairs)} {name}")))
    return links, key[1:] + key[:1]


def _following(truth: Pairs, order: Int[np.ndarray, " p"]) -> Int[np.ndarray, " p"]:
    """An ordering near the given one in which true edges point forwards, so that reversed ones stand out."""
    import networkx

    graph = networkx.DiGraph(list(truth))
    graph.add_nodes_from(order.tolist())
    if not networkx.is_directed_acyclic_graph(graph):
        return order
    return np.array(list(networkx.lexicographical_topological_sort(graph, key=np.argsort(order).__getitem__)))


def _pairs(truth: Truth, variables: list[str]) -> Pairs:
    if isinstance(truth, pd.DataFrame):
        if not {"source", "target"} <= set(truth.columns):
            raise DataError("A table of true edges needs the columns 'source' and 'target'.")
        truth = truth[["source", "target"]].astype(str).to_numpy().tolist()
    elif isinstance(truth, np.ndarray) and truth.dtype.kind in "biuf":
        if truth.shape != (len(variables),) * 2:
            raise DataError(f"A matrix of true edges must have shape {(len(variables),) * 2}, not {truth.shape}.")
        return {(source, target) for source, target in np.argwhere(truth).tolist() if source != target}
    pairs = {(index_of(a, variables, "variable"), index_of(b, variables, "variable")) for a, b in truth}
    return {(source, target) for source, target in pairs if source != target}
