"""The links that the plots and the report show: each dataset's, and the study's. Variables are indices here.

A link is one row whichever way it points, so one that is split between its directions is not lost.
"""

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdag.answers.consensus import OPEN, SURE, UNCONFIRMED
from jaxdag.answers.edges import checked_threshold
from jaxdag.answers.result import Graphs, Result
from jaxdag.views.layout import Layout, lay_out, park

LIKELY = 0.5
_ONE_SIGN = 0.9  # the part of a link's probability, over the datasets, that must have one sign for it to be stated
_FEW_LINKS = 20  # so many can be laid out together without crowding


def summary_order(graphs: Graphs) -> Int[np.ndarray, " p"]:
    """The variables by mean position, causes first."""
    if isinstance(graphs, Result):
        return pd.Index(graphs.study.variables).get_indexer(graphs.ordering_table()["variable"])
    return np.argsort(graphs.precedence.sum(axis=0).round(9), kind="stable")


def supports(graphs: Graphs) -> np.ndarray:
    """The label of each of `graphs.links`. An exact posterior has no checks that could confirm a direction."""
    return graphs.support if isinstance(graphs, Result) else np.where(graphs.links.sure, UNCONFIRMED, OPEN)


def dataset_links(graphs: Graphs, threshold: float) -> pd.DataFrame:
    """Each dataset's links that reach a probability, turned their likelier way. `link` is the row of `graphs.links`.

    A direction has the support that it has in the whole study, unless this dataset leaves it open.
    """
    edges, links = graphs.edges, graphs.links
    reverse = np.append(edges.probability, 0)[edges.find(edges.dataset, edges.target, edges.source)]
    probability = np.minimum(edges.probability + reverse, 1).round(12)
    direction = (edges.probability / (edges.probability + reverse)).round(12)
    as_study, label = edges.source == links.source[links.of_edge], supports(graphs)[links.of_edge]
    table = pd.DataFrame(
        {
            "dataset": edges.dataset,
            "source": edges.source,
            "target": edges.target,
            "probability": probability,
            "direction": direction,
            "support": np.select([direction < SURE, as_study & (label != OPEN)], [OPEN, label], UNCONFIRMED),
            "link": links.of_edge,
        }
    )
    likelier = (direction > 0.5) | ((direction == 0.5) & as_study)
    return table[likelier & (probability >= checked_threshold(threshold))].reset_index(drop=True)


def with_weights(graphs: Graphs, links: pd.DataFrame) -> pd.DataFrame:
    """Rows of `dataset_links` with the weight of their likelier edge, its interval and its `sign`."""
    least = np.min((links["probability"] * links["direction"]).to_numpy(), initial=1)
    edges = by_index(graphs, graphs.edge_table(max(least - 1e-9, 0)))
    table = links.merge(edges[["dataset", "source", "target", "weight", "weight_lower", "weight_upper"]])
    return table.assign(sign=np.sign(table["weight"].fillna(0)).astype(int))


def study_links(graphs: Graphs, weighted: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """The links of the consensus, with `probability` for the share. Their `sign` is 0 where `weighted` disagree."""
    links = graphs.links
    votes, voters = (
        np.bincount(weighted["link"], weighted["probability"] * sign, len(links.share))
        for sign in (weighted["sign"], 1)
    )
    table = pd.DataFrame(
        {
            "source": links.source,
            "target": links.target,
            "probability": links.share,
            "direction": links.direction,
            "support": supports(graphs),
            "sign": (np.sign(votes) * (np.abs(votes) >= (2 * _ONE_SIGN - 1) * voters)).astype(int),
        }
    )
    return table[links.share >= checked_threshold(threshold)]


def common_layout(graphs: Graphs, links: pd.DataFrame, order: Int[np.ndarray, " p"]) -> Layout:
    """One layout for all datasets, from the commonest of these rows of `dataset_links`. `with_places` completes it.

    Were all links to count, the rare ones of many datasets would pull it out of shape.
    """
    shown = np.unique(links["link"])
    shown = shown[np.argsort(-graphs.links.share[shown], kind="stable")]
    typical = np.median(np.bincount(links["dataset"], minlength=len(graphs.study.datasets)))
    deciding = max(np.count_nonzero(graphs.links.share[shown] >= LIKELY), int(0.75 * typical), _FEW_LINKS)
    pairs = np.column_stack([graphs.links.source[shown], graphs.links.target[shown]])
    return lay_out(order, pairs[:deciding])


def with_places(layout: Layout, links: pd.DataFrame, order: Int[np.ndarray, " p"]) -> Layout:
    """A layout in which both ends of each of these links have a place."""
    return park(layout, order[np.isin(order, links[["source", "target"]])])


def by_index(graphs: Graphs, table: pd.DataFrame) -> pd.DataFrame:
    """A table with indices for the names of datasets and variables."""
    study = graphs.study
    known = dict.fromkeys(("source", "target", "first", "second", "variable"), study.variables) | {
        "dataset": study.datasets
    }
    return table.assign(
        **{key: pd.Index(names).get_indexer(table[key]) for key, names in known.items() if key in table}
    )
