"""Were the targets of declared interventions really cut from their parents?

If a target still follows its parents, a fit that may not say so either leaves that correlation out or turns the edge
round. The first shows in the covariances. The second shows in the means: the supposed effects don't move with it.
"""

import numpy as np
from jaxtyping import Bool

from jaxdag.answers.consensus import COMMON, Links
from jaxdag.checks.graphs import BestGraphs, beyond_chance
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.model import Model
from jaxdag.model.knowledge import resolve

_MEDIAN_SIZE = 0.6745  # of a standard normal value


def soft_interventions(model: Model, graphs: BestGraphs, links: Links) -> tuple[list[Finding], Bool[np.ndarray, " _"]]:
    """The finding, and the links that it puts in doubt: all that are joined to a target, as one technique hit all."""
    if model.knowledge is None or not model.knowledge.interventions:
        return [], np.zeros(len(links.share), bool)
    from scipy.sparse import coo_array, csgraph

    study, names, known = model.study, model.study.variables, resolve(model.knowledge, model.study)
    bar, common = beyond_chance(2 * known.cut.sum() * len(names)), links.share >= COMMON
    seen, targets = [], known.cut.any(axis=0)
    for dataset, target in np.argwhere(known.cut):
        sources = links.source[common & links.sure & (links.target == target)]
        correlation = study.covariances[dataset, target, sources] * graphs.scale[dataset, sources]
        followed = sources[np.abs(correlation) * graphs.scale[dataset, target] * np.sqrt(study.dof[dataset]) > bar]
        unmoved = _unmoved(graphs, dataset, target, known.cut | known.shifted, bar)
        where = f"in {study.datasets[dataset]!r}, {names[target]!r}"
        seen += [f"{where} still follows {listing(names[at] for at in followed)}"] * bool(len(followed))
        seen += [f"{where} moves without {listing(names[at] for at in unmoved)}"] * bool(len(unmoved))
    joined = coo_array((common[common], (links.source[common], links.target[common])), (len(names),) * 2)
    part = csgraph.connected_components(joined, directed=False)[1]
    more = f"; and {len(seen) - 3} more" * (len(seen) > 3)
    message = (
        f"The data contradict the declared interventions: {'; '.join(seen[:3])}{more}. A target taken as cut from its "
        "causes when it is not turns edges round, so no direction near a target is corroborated. Fit with "
        'method="adaptive", and name such targets under `shifts`, not `interventions`. `perturbations` then does so.'
    )
    resting = np.isin(part[links.source], part[targets]) | np.isin(part[links.target], part[targets])
    return [Finding("soft intervention", "warning", message)] * bool(seen), resting & bool(seen)


def _unmoved(graphs: BestGraphs, dataset: int, target: int, pushed: Bool[np.ndarray, "K p"], bar: float) -> np.ndarray:
    """The target's children that made less than half of the move that their edge predicts, beyond chance."""
    study, controls = graphs.study, ~pushed.any(axis=1)
    others = controls if controls.any() else ~pushed[:, target]
    children = np.flatnonzero((graphs.parents[dataset] == target).any(axis=1) & ~pushed[dataset])
    if study.means is None or not others.any() or not len(children):
        return children[:0]
    residual, moved = graphs.residual(dataset)[0], (study.means[dataset] - study.means[others]) * graphs.scale[dataset]
    surprise, push = np.median(residual @ moved.T, axis=1), np.median(moved[:, target])
    predicted = -residual[children, np.full_like(children, target)] * push
    sampling = np.sqrt((1 + push**2) / study.dof[dataset] + 1 / np.median(study.dof[others]))
    # Between donors or batches every mean differs, and then only a surprise well beyond the usual one counts.
    rest = np.delete(surprise, [target, *children])
    error = max(sampling, np.median(np.abs(rest)) / _MEDIAN_SIZE if len(rest) else 0)
    shortfall = -surprise[children] * np.sign(predicted)
    return children[shortfall > np.maximum(np.abs(predicted) / 2, bar * error)]
