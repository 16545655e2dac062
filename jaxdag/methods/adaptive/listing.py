"""Which parent sets to average over.

There are too many to score them all. Selection finds the best under many plausible orderings, and each of these
*seeds* is varied by adding and dropping the parents that are in doubt (Occam's window, Madigan and Raftery 1994).
"""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.methods.adaptive.score import Score
from jaxdag.model.families import NO_PARENT, Families, as_parents, merge
from jaxdag.scores.regression import partial_correlations

# A variant is listed when it is at least a hundredth as likely as its seed.
WINDOW = math.log(100)
# Every combination of this many of a seed's most doubtful parents is considered. The others vary one at a time.
_COMBINED = 7
# Of one variable in one dataset. The sampler's time grows with both, and it tests candidates in words of 31.
MOST_FAMILIES, _WORD = 256, 31
_MOST_SEEDS = 96
_TURNED, _TURNED_USE = 5, 0.01  # the neighbours of a variable that `reorientations` varies, and the rank of each result
_SEEDS_AT_ONCE = 2**14


def list_families(score: Score, seeds: Families, *others: Families) -> Families:
    """The seeds, their variants, the others, and each variable's barest family. `probability` ranks their use."""
    problem, candidates = score.problem, _candidates(score, seeds)
    listed = np.zeros(score.costs.shape, bool)
    np.put_along_axis(listed, candidates, True, axis=2)

    def trimmed(families: Families) -> Families:
        kept = listed[families.dataset[:, None], families.child[:, None], families.parents]
        return families._replace(parents=np.where(kept, families.parents, NO_PARENT))

    seeds = merge([trimmed(seeds)])
    seeds = _take(seeds, _ranks(seeds) < _MOST_SEEDS)
    dataset, child = problem.slots
    parts = [_families(dataset, child, as_parents(problem.required[dataset, child]), np.full(len(child), np.inf))]
    for start in range(0, len(seeds.child), _SEEDS_AT_ONCE):
        parts.append(merge(_variants(score, _take(seeds, slice(start, start + _SEEDS_AT_ONCE)), candidates)))
    families = merge([*parts, *map(trimmed, others)])
    families = _take(families, (families.parents != NO_PARENT).sum(axis=1) <= problem.terms.bounds[families.dataset])
    return _take(families, _ranks(families) < MOST_FAMILIES)


def reorientations(score: Score, graphs: Bool[np.ndarray, "K child parent"]) -> Families:
    """Each variable with every subset of its closest neighbours as parents: these graphs with any edges turned round.

    Selection offers only what covariances favour, and shapes or means may favour something far from it.
    """
    problem, variables = score.problem, graphs.shape[1]
    linked = (graphs | graphs.mT | (2 * (graphs | graphs.mT).mean(axis=0) > 1)) & ~problem.required
    closeness = np.where(linked & problem.possible, np.abs(score.correlations), -1).reshape(-1, variables)
    turned = np.argsort(-closeness, axis=1, kind="stable")[:, :_TURNED]
    kept = (graphs | problem.required).reshape(-1, variables)
    free = np.take_along_axis(closeness, turned, axis=1) >= 0
    np.put_along_axis(kept, turned, np.take_along_axis(kept, turned, axis=1) & ~free, axis=1)
    subsets = _subsets(turned.shape[1])
    slot, subset = np.nonzero(~free @ subsets.T == 0)
    parents = np.column_stack([as_parents(kept)[slot], np.where(subsets[subset], turned[slot], NO_PARENT)])
    return merge([_families(*np.divmod(slot, variables), parents, np.full(len(slot), _TURNED_USE))])


def _candidates(score: Score, seeds: Families) -> Int[np.ndarray, "K p candidate"]:
    """Each child's likeliest parents: those that the seeds use most, and then the cheapest edges."""
    problem, (family, place) = score.problem, np.nonzero(seeds.parents != NO_PARENT)
    use = np.exp(-np.clip(score.costs, WINDOW / 2, 60), dtype=np.float32) + 2 * problem.required
    np.add.at(
        use, (seeds.dataset[family], seeds.child[family], seeds.parents[family, place]), seeds.probability[family]
    )
    use[~problem.possible] = -1
    count = min(_WORD * max(1, -(-2 * int((use > 0.25).sum(axis=2).max()) // _WORD)), use.shape[2])
    return np.argpartition(-use, count - 1, axis=2)[:, :, :count]


def _subsets(size: int) -> Int[np.ndarray, "subset size"]:
    return (np.arange(2**size)[:, None] >> np.arange(size)) & 1


def _variants(score: Score, seeds: Families, candidates: Int[np.ndarray, "K p candidate"]) -> list[Families]:
    dataset, child, parents, share, _ = seeds
    partials, others = (
        partial_correlations(score.correlations, dataset, child, parents, candidates),
        candidates[dataset, child],
    )
    edges = dataset[:, None], child[:, None], others
    gains, costs = -score.weights[dataset, None] * np.log1p(-np.square(partials)), score.costs[edges]
    held = (parents[:, :, None] == others[:, None, :]).any(axis=1)
    free = score.problem.possible[edges] & ~score.problem.required[edges]
    # What the seed loses by each change. A variable that would gain much was no predecessor, or selection would have
    # taken it; where it is one, other seeds have it.
    losses = np.maximum(np.where(held, gains - costs, costs - gains), 0)
    losses[~free | (~held & (gains > np.maximum(costs, 0) + WINDOW))] = np.inf

    def changed(seed: np.ndarray, toggled: Int[np.ndarray, "variant changes"], loss: np.ndarray) -> Families:
        joined = np.sort(np.column_stack([parents[seed], toggled.astype(parents.dtype)]), axis=1)
        twice = joined[:, 1:] == joined[:, :-1]
        joined[:, 1:][twice] = joined[:, :-1][twice] = NO_PARENT
        return _families(dataset[seed], child[seed], joined, share[seed] * np.exp(-loss))

    doubtful = np.argsort(losses, axis=1, kind="stable")[:, :_COMBINED]
    subsets = _subsets(doubtful.shape[1])
    totals = np.minimum(np.take_along_axis(losses, doubtful, axis=1), WINDOW) @ subsets.T
    seed, subset = np.nonzero(totals < WINDOW)
    toggled = np.where(subsets[subset], np.take_along_axis(others, doubtful, axis=1)[seed], NO_PARENT)
    combined = changed(seed, toggled, totals[seed, subset])
    np.put_along_axis(losses, doubtful, np.inf, axis=1)
    # Going without any one parent is listed however much it loses, so that an ordering a step away has a fair score.
    seed, place = np.nonzero((losses < WINDOW) | (held & free))
    return [combined, changed(seed, others[seed, place, None], np.minimum(losses[seed, place], WINDOW))]


def _ranks(families: Families) -> Int[np.ndarray, " family"]:
    """0 for the most used family of each variable in each dataset, 1 for the next, and so on."""
    slot = families.dataset.astype(np.int64) << 32 | families.child
    ranked, ranks = np.lexsort((-families.probability, slot)), np.empty(len(slot), int)
    ranks[ranked] = np.arange(len(slot)) - np.searchsorted(slot[ranked], slot[ranked])
    return ranks


def _families(
    dataset: np.ndarray, child: np.ndarray, parents: np.ndarray, use: Float[np.ndarray, " family"]
) -> Families:
    return Families(dataset, child, parents, use, np.zeros(len(child), bool))


def _take(families: Families, rows: np.ndarray | slice) -> Families:
    return Families(*(column[rows] for column in families))
