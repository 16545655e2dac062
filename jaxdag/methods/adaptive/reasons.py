"""What the adaptive method chose, and which of its limits bound, in words."""

import numpy as np
from jaxtyping import Float, Int

from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.methods.adaptive.links import SURE, Links
from jaxdag.methods.adaptive.listing import MOST_FAMILIES
from jaxdag.methods.adaptive.problem import MOST_PARENTS, ROWS_A_PARENT
from jaxdag.methods.adaptive.score import Score, Searcher
from jaxdag.model.adaptation import ScoredFamilies
from jaxdag.model.families import as_graphs
from jaxdag.scores.regression import partial_correlations

ONE_GRAPH = (
    "The screen's datasets were given one graph, as their own weights would not pay for themselves. The data decided "
    "for each target whether it still follows its parents."
)


def edges(
    links: Links | None,
    families: ScoredFamilies,
    independent: Float[np.ndarray, " K"],
    worth: Float[np.ndarray, " K"],
    dof: Float[np.ndarray, " K"],
) -> str:
    """How edges were judged."""
    if links is None:
        return "Parent sets were averaged under the prior that was given."
    counts, graphs = links.probabilities.sum(axis=0), len(links.probabilities)
    each = counts.sum() / graphs
    reason = f"Parent sets were averaged under a prior learned from the study, which shows {each:,.1f} edges a dataset"
    if graphs > 1 and each >= 1:
        sharing = (np.square(counts).sum() - np.square(links.probabilities).sum()) / (counts.sum() * (graphs - 1))
        reason += f"; any two datasets share about {sharing:.0%} of them"
    if (share := np.median(independent / dof)) < 0.9:
        reason += f". Neighbouring rows are alike, so each counts for {share:.0%} of an independent one"
    if (share := np.median(worth / independent)) < 0.9:
        reason += f". Variables with no edge correlate by more than chance, so the evidence counts for {share:.0%}"
    _, listed = np.unique(families.dataset.astype(np.int64) << 32 | families.child, return_counts=True)
    if (full := np.mean(listed >= MOST_FAMILIES)) >= 0.01:
        reason += f". For {full:.0%} of the variables only the {MOST_FAMILIES} likeliest parent sets were weighed"
    return f"{reason}."


def too_many_factors(factors: int) -> Finding:
    """The limit on hidden factors bound."""
    return Finding(
        "hidden causes",
        "warning",
        f"The data suggest more hidden causes than the {factors} that can be told from edges in a study of this size, "
        "so some links may be false. Fit more variables, regress out the causes that you know with `adjust`, or set "
        f"hidden={factors + 1} and see which links remain.",
    )


def parent_limits(
    score: Score, searcher: Searcher, positions: Int[np.ndarray, "chains p"], parents: Int[np.ndarray, "K p depth"]
) -> list[Finding]:
    """The variables that would surely have more parents than they may."""
    problem, graphs = score.problem, as_graphs(parents)
    study, bounds = problem.study, problem.terms.bounds
    wider = np.maximum(bounds, np.minimum(study.dof // 2, min(2 * MOST_PARENTS, len(study.variables) - 1)))
    # Under a limit, the parents that don't fit become children. So neighbours count, and the ordering is sought again.
    if not ((graphs | graphs.mT).sum(axis=2) >= bounds[:, None])[wider > bounds].any():
        return []
    free = score._replace(problem=problem._replace(terms=problem.terms._replace(bounds=wider)))
    parents = searcher.parents(free, searcher.anneal(free, positions, 8, 0)[:1])[0]
    counts = (graphs := as_graphs(parents)).sum(axis=2)
    dataset, child = np.nonzero(counts > bounds[:, None])
    partials = partial_correlations(score.correlations, dataset, child, parents[dataset, child])
    weights = score.weights[dataset] * (1 - counts[dataset, child] / study.dof[dataset])
    gains = -weights[:, None] * np.log1p(-np.square(partials)) - score.costs[dataset, child].clip(0)
    if not (bound := ((gains > SURE) & graphs[dataset, child]).sum(axis=1) > bounds[dataset]).any():
        return []
    limit, asked = int(bounds[dataset[bound]].max()), problem.prior.max_parents
    if limit < (MOST_PARENTS if asked is None else asked):
        why, advice = f"one for every {ROWS_A_PARENT} rows", "Use larger datasets, or fewer variables"
    else:
        why, advice = "the limit" if asked is None else "max_parents", "Raise it with Prior(max_parents=...)"
    names = listing(study.variables[each] for each in np.unique(child[bound]))
    message = (
        f"{names} would have more than {limit} parents ({why}), so only the strongest were kept. That loses edges, and "
        f"can turn others round. {advice}."
    )
    return [Finding("parent limit", "warning", message)]
