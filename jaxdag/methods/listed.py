"""A model whose families are listed: its graphs and scores under orderings, and its variants for the checks."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines import local_scores, parent_sets
from jaxdag.methods.adaptive.loop import learned_prior
from jaxdag.methods.adaptive.problem import Problem
from jaxdag.methods.adaptive.score import Score, links_under
from jaxdag.methods.adaptive.screens import Experiment, Means, net_levels
from jaxdag.methods.device import on_device
from jaxdag.model import Model
from jaxdag.model.adaptation import Learned, ScoredFamilies
from jaxdag.model.families import NO_PARENT, Families, merge, pad_parents, sort_parents
from jaxdag.model.knowledge import for_datasets, resolve
from jaxdag.model.learned import LearnedPrior
from jaxdag.study.study import subset


def _families(model: Model) -> ScoredFamilies | None:
    return None if model.adaptation is None else model.adaptation.families


def _learned(model: Model) -> Learned | None:
    return None if model.adaptation is None else model.adaptation.learned


def _cut(model: Model) -> Float[np.ndarray, "K p"] | None:
    return None if (learned := _learned(model)) is None else learned.cut


def in_each_dataset(model: Model, families: Families) -> Families:
    """A screen's one graph as each dataset's own, in which a target may lack its parents."""
    if _families(model) is not None:  # the engine's shares are in single precision
        slot = families.dataset.astype(np.int64) * len(model.study.variables) + families.child
        families = families._replace(probability=families.probability / np.bincount(slot, families.probability)[slot])
    if (cut := _cut(model)) is None:
        return families
    each = Families(*(np.tile(column, (len(cut), 1)[: column.ndim]) for column in families))
    each = each._replace(dataset=np.repeat(np.arange(len(cut), dtype=np.int32), len(families.child)))
    each = each._replace(probability=each.probability * (1 - cut[each.dataset, each.child]))
    dataset, child = np.nonzero(cut)
    alone = Families(
        dataset, child, np.full((len(child), 1), NO_PARENT), cut[dataset, child], np.zeros(len(child), bool)
    )
    return merge([each, alone])


def _by_slot(families: ScoredFamilies, variables: int) -> tuple[ScoredFamilies, np.ndarray, np.ndarray]:
    """The families sorted by dataset and child; the number of each one's slot; and where each slot starts."""
    slot = families.dataset.astype(np.int64) * variables + families.child
    by_slot = np.argsort(slot, kind="stable")
    starts = np.searchsorted(slot[by_slot], np.arange(slot.max() + 1))
    return ScoredFamilies(*(column[by_slot] for column in families)), slot[by_slot], starts


def _allowed(families: ScoredFamilies, positions: Int[np.ndarray, " p"]) -> Int[np.ndarray, " allowed"]:
    return np.flatnonzero((np.append(positions, -1)[families.parents.T] < positions[families.child]).all(axis=0))


def _chosen(
    families: ScoredFamilies, orders: Int[np.ndarray, "orderings p"], random: np.random.Generator | None = None
) -> Int[np.ndarray, "orderings graphs p depth"]:
    families, slot, starts = _by_slot(families, orders.shape[1])
    chosen = np.empty((len(orders), len(starts)), int)
    for row, positions in zip(chosen, np.argsort(orders, axis=1), strict=True):
        holds = _allowed(families, positions)
        # The largest of the scores plus Gumbel noise is a draw in proportion to their exponentials.
        keys = families.score[holds] + (0 if random is None else random.gumbel(size=len(holds)))
        winners = holds[keys == np.maximum.reduceat(keys, np.searchsorted(holds, starts))[slot[holds]]]
        row[:] = winners[np.searchsorted(winners, starts)]
    return sort_parents(families.parents[chosen].reshape(len(orders), -1, orders.shape[1], families.parents.shape[1]))


def graphs_under(
    model: Model, orders: Int[np.ndarray, "orderings p"], *, random: np.random.Generator | None = None
) -> Int[np.ndarray, "orderings K p depth"]:
    """Each child's parents under each ordering: ascending, then padded with NO_PARENT.

    Where the model averages over parent sets, these are the likeliest, or with `random` a draw from their posterior.
    """
    if (families := _families(model)) is None:
        distinct, which = np.unique(orders, axis=0, return_inverse=True)
        return parent_sets(model, distinct)[which.ravel()]
    parents = _chosen(families, orders, random)
    if (cut := _cut(model)) is None:
        return parents
    lacks = cut > (0.5 if random is None else random.random((len(orders), *cut.shape)))
    return np.where(lacks[..., None], NO_PARENT, parents).astype(parents.dtype)


def score_orders(model: Model, orders: Int[np.ndarray, "orderings p"]) -> Float[np.ndarray, "orderings K"]:
    """Each dataset's part in the log posterior. Datasets that were given one graph have equal parts."""
    if (families := _families(model)) is None:
        return local_scores(model, orders).sum(axis=2)
    datasets, variables = model.study.covariances.shape[:2]
    families, _, starts = _by_slot(families, variables)
    scores = np.empty((len(orders), datasets))
    for row, positions in zip(scores, np.argsort(orders, axis=1), strict=True):
        allowed, holds = np.full(len(families.score), -np.inf), _allowed(families, positions)
        allowed[holds] = families.score[holds]
        graphs = np.logaddexp.reduceat(allowed, starts).reshape(-1, variables).sum(axis=1)
        row[:] = graphs * len(graphs) / datasets
    return scores


def _score(model: Model, learned: Learned) -> Score:
    """The score of which the model's families are a list."""
    assert model.adaptation is not None and model.adaptation.statistics is not None
    study, statistics, prior = model.observed, model.adaptation.statistics, model.prior
    problem = Problem.of(study, statistics, model.knowledge, prior, pooled=learned.cut is not None)
    costs = prior._by_name(study) if isinstance(prior, LearnedPrior) else prior._costs(study)
    costs = np.broadcast_to(costs, study.covariances.shape)[: problem.shape[0]]
    levels = None
    if learned.means is not None:
        constraints = resolve(model.knowledge, study)
        experiment = Experiment(statistics, learned.independent, constraints.shifted | constraints.cut)
        levels = net_levels(experiment.levels(problem, Means(*learned.means)), learned.standard_loadings)
    return Score(problem, problem.net(learned.standard_loadings), learned.rows, costs, levels)


def _relisted(model: Model, families: ScoredFamilies, learned: Learned | None) -> Model:
    assert model.adaptation is not None
    return replace(model, adaptation=replace(model.adaptation, families=families, learned=learned))


def restricted(model: Model, datasets: Int[np.ndarray, " chosen"], engine: str = "auto") -> Model:
    """The model of these datasets alone, with the costs learned again from them. It needs no rows."""
    study, adaptation = subset(model.observed, datasets), model.adaptation
    knowledge = for_datasets(model.knowledge, study.datasets)
    if adaptation is None:
        return Model.of(study, model.prior, knowledge, None)
    families, statistics, learned = adaptation.families, adaptation.statistics, adaptation.learned
    graphs = datasets if _cut(model) is None else np.zeros(1, int)
    if families is not None:
        number = np.full(len(model.study.datasets), -1)
        number[graphs] = np.arange(len(graphs))
        kept = number[families.dataset] >= 0
        families = ScoredFamilies(number[families.dataset[kept]], *(column[kept] for column in families[1:]))
    if statistics is not None and learned is not None:
        names = ("means", "covariances", "dof", "reliability", "past", "blur", "lift")
        chosen: dict[str, Any] = {name: _of(getattr(statistics, name), datasets) for name in names}
        statistics = statistics._replace(rows=None, **chosen)
        part = 1 if learned.cut is None else learned.independent[datasets].sum() / learned.independent.sum()
        learned = learned._replace(
            independent=learned.independent[datasets],
            worth=learned.worth[datasets],
            rows=learned.rows[graphs] * part,
            standard_loadings=learned.standard_loadings[graphs],
            shapes=None if learned.shapes is None else learned.shapes[kept] * part,
            cut=_of(learned.cut, datasets),
        )
    parts: dict[str, Any] = {"families": families, "statistics": statistics, "learned": learned}
    smaller = Model.of(
        study, model.prior, knowledge, replace(adaptation, loadings=adaptation.loadings[datasets], **parts)
    )
    if families is None or learned is None or not isinstance(model.prior, LearnedPrior):
        return smaller
    with on_device(engine):
        score, selected = _score(smaller, learned), _chosen(families, np.argsort(learned.positions, axis=1))
        rows = score.problem.exact_rows(learned.independent)
        links = links_under(score.problem, score.correlations, rows, learned.positions, selected)
        prior = learned_prior(study, model.prior, links, study.dof / learned.worth)
        scores = score._replace(rows=links.rows, costs=prior.costs).of(*families[:3])
    families = families._replace(score=scores + (0 if learned.shapes is None else learned.shapes[:, 0]))
    return _relisted(replace(smaller, prior=prior), families, learned._replace(rows=links.rows))


def _of(array: np.ndarray | None, datasets: Int[np.ndarray, " chosen"]) -> np.ndarray | None:
    return None if array is None else array[datasets]


def with_shape_from(model: Model, half: int | None) -> Model:
    """The model with its shape term from one half of the rows (see `scores.shape.half_of`), or with none."""
    families, learned = _families(model), _learned(model)
    if families is None or learned is None or learned.shapes is None:
        return model
    shapes = learned.shapes.copy()
    shapes[:, 0] = 0 if half is None else shapes[:, 1 + half]
    families = families._replace(score=families.score - learned.shapes[:, 0] + shapes[:, 0])
    return _relisted(model, families, learned._replace(shapes=shapes))


def listing_also(model: Model, parents: Int[np.ndarray, "K p depth"], engine: str = "auto") -> Model:
    """The model with these graphs' families listed too.

    The rows may be gone, so a new family takes the shape term of the listed one that differs from it least.
    """
    families, learned = _families(model), _learned(model)
    if families is None or learned is None or learned.cut is not None:
        return model
    parents = sort_parents(parents.reshape(-1, parents.shape[2]))
    depth, slot = (
        max(parents.shape[1], families.parents.shape[1]),
        families.dataset * len(model.study.variables) + families.child,
    )
    listed, parents = pad_parents(families.parents, depth), pad_parents(parents, depth)
    common = sum(((listed == column[slot, None]) & (listed != NO_PARENT)).any(axis=1) for column in parents.T)
    distance = (listed != NO_PARENT).sum(axis=1) + (parents != NO_PARENT).sum(axis=1)[slot] - 2 * common
    ranked = np.lexsort((-families.score, distance, slot))
    nearest = ranked[np.searchsorted(slot[ranked], np.arange(len(parents)))]
    nearest = nearest[distance[nearest] > 0]
    new = families.dataset[nearest], families.child[nearest], parents[slot[nearest]]
    with on_device(engine):
        scores = _score(model, learned).of(*new)
    if (shapes := learned.shapes) is not None:
        scores, shapes = scores + shapes[nearest, 0], np.concatenate([shapes, shapes[nearest]])
    joined = map(np.concatenate, zip(families._replace(parents=listed), (*new, scores), strict=True))
    return _relisted(model, ScoredFamilies(*joined), learned._replace(shapes=shapes))
