"""Directions come from differences between the datasets' graphs. Are there any?"""

import numpy as np

from jaxdag.answers.consensus import COMMON, Links
from jaxdag.answers.edges import Edges
from jaxdag.checks.graphs import BestGraphs, evenly
from jaxdag.findings import Finding

_FAINT = 1.65  # standard errors, at which a link shows in a dataset though the prior keeps it out
_NEARLY_ALL = 0.75
_ALL_BUT_CHANCE = 0.9
_OFTEN, _LEAST_FAINT = 0.1, 6
_LEAST_LINKS = 3  # fewer can coincide by chance
_MOST_DATASETS = 24


def same_graph(edges: Edges, links: Links, graphs: BestGraphs, given: np.ndarray, advice: str) -> list[Finding]:
    """A note if nearly every link is in nearly every dataset, strongly or faintly.

    It is a warning if many are faint and the model is sure of directions, since it takes a link that drops out for a
    difference between graphs.
    """
    study, total = edges.study, links.share.sum()
    common = np.flatnonzero(links.share >= COMMON)
    if len(study.datasets) == 1 or len(common) < _LEAST_LINKS or given[common].all():
        return []
    probability = links.presence(edges)[:, common]
    datasets = np.argsort(probability.sum(axis=1), kind="stable")[evenly(len(probability), _MOST_DATASETS)]
    found = probability[datasets] >= 0.5
    row, column = np.nonzero(~found)
    ends = np.column_stack([links.source[common[column]], links.target[common[column]]])
    faint = np.zeros_like(found)
    faint[row, column] = graphs.partial(datasets[row], ends) * np.sqrt(study.dof[datasets[row]]) > _FAINT
    everywhere = (found | faint).mean(axis=0) >= _NEARLY_ALL
    alike, dropped = links.share[common[everywhere]].sum() / total, faint[:, everywhere].sum()
    if alike < _NEARLY_ALL:
        return []
    seen = (
        f"The datasets have much the same graph: {alike:.0%} of their edges are on {everywhere.sum()} links that show "
        "in nearly all of them."
    )
    if (
        alike >= _ALL_BUT_CHANCE
        and dropped >= max(_OFTEN * found.size, _LEAST_FAINT)
        and (links.sure & ~given)[common].any()
    ):
        harm = "Directions then rest on which weak links happened to drop out, and even a sure one can be backwards."
        return [Finding("same graph", "warning", f"{seen} {harm} {advice}")]
    harm = "More such datasets will not settle more directions."
    return [Finding("same graph", "note", f"{seen} {harm} {advice}")]
