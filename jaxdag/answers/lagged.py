"""Effects across time steps.

`lags` takes every earlier value out of each row, and the fit finds the graph within a step. Here each variable is
regressed on its parents in that graph and on a few earlier values, and the posterior is over which those are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers.edges import checked_threshold
from jaxdag.answers.names import named
from jaxdag.answers.orderings import counted_orders
from jaxdag.errors import DataError
from jaxdag.methods.listed import graphs_under
from jaxdag.model.families import NO_PARENT
from jaxdag.model.knowledge import resolve
from jaxdag.model.model import Model
from jaxdag.model.prior import Prior
from jaxdag.sampling.run import Run
from jaxdag.study import Study
from jaxdag.study.degeneracy import EXACT

_DRAWS = 200  # graphs
_ROUNDS = 3  # of selection, with the prior learned again between them
_RATES = np.array([1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99])  # the shares of the datasets that an edge may be in
_BATCH = 1 << 17  # (family, earlier value) pairs that are weighed at once


@dataclass(frozen=True, eq=False)
class Lagged:
    """The posterior of the edges from earlier time steps."""

    study: Study
    probability: Float[np.ndarray, "K target lag source"]
    weight: Float[np.ndarray, "K target lag source"]  # if the edge is there, in the data's units

    @classmethod
    def of(cls, model: Model, run: Run) -> "Lagged":
        """Average over graphs that are drawn from a run."""
        study = model.observed
        if study.past is None:
            cause = "this file is older than lagged edges" if study.options.get("lags") else "this study has none"
            raise DataError(f"Edges across time steps need `lags`, and {cause}. Read the data with lags=1 and fit it.")
        orders, rng = counted_orders(run), np.random.default_rng(0)
        if type(model.prior) is Prior:  # a weak link that a strict prior leaves out would come back as a lagged edge
            model = replace(model, prior=replace(model.prior, c0=min(model.prior.c0, 1)))
        graphs = graphs_under(model, orders[rng.integers(len(orders), size=_DRAWS)], random=rng)
        return cls(study, *lagged_posterior(model, graphs))

    def table(self, threshold: float) -> pd.DataFrame:
        """The table of `Posterior.lagged_edges`."""
        chosen = (self.probability >= checked_threshold(threshold)) & (self.probability > 0)
        dataset, target, lag, source = np.nonzero(chosen)
        table = pd.DataFrame(
            {
                "dataset": named(self.study.datasets, dataset),
                "source": named(self.study.variables, source),
                "target": named(self.study.variables, target),
                "lag": lag + 1,
                "probability": self.probability[chosen],
                "weight": self.weight[chosen],
            }
        )
        return table.iloc[np.lexsort((lag, target, source, -self.probability[chosen], dataset))].reset_index(drop=True)


def lagged_posterior(
    model: Model, graphs: Int[np.ndarray, "draws K p depth"]
) -> tuple[Float[np.ndarray, "K target lag source"], Float[np.ndarray, "K target lag source"]]:
    """Each lagged edge's probability and weight, given draws of the graphs within a step."""
    from scipy.special import logit

    series = [_Series(model, k, graphs[:, k]) for k in range(graphs.shape[1])]
    p = graphs.shape[2]
    lags = len(series[0].spread) // p - 1
    # Each lag has a prior for a variable's own past, and another for that of the others.
    own = np.tile(np.eye(p, dtype=bool), lags)
    kind = 2 * np.arange(lags).repeat(p) + own
    known = resolve(model.knowledge, model.observed)
    fixed = known.cut | np.array([one.constant for one in series])
    allowed = ~(np.tile(known.forbidden.mT, lags) & ~own | fixed[:, :, None])
    odds = np.broadcast_to(np.where(kind == 1, 0, -np.log(p * lags)), allowed.shape)
    parts = _reversible_parts(graphs)
    for left in reversed(range(_ROUNDS)):
        found = [one.select(np.where(allowed[k], odds[k], -np.inf)) for k, one in enumerate(series)]
        evidence = np.sum([each.evidence[one.drawn] for one, each in zip(series, found, strict=True)], axis=0)
        shares = _draw_shares(evidence, parts)
        probability, weight = np.swapaxes(
            [one.mean(each, shares) for one, each in zip(series, found, strict=True)], 0, 1
        )
        if left:
            odds = _learned_odds(logit(probability.clip(1e-12, 1 - 1e-12)) - odds, allowed, kind)
    return probability.clip(0, 1).round(12).reshape(-1, p, lags, p), weight.reshape(-1, p, lags, p)


def _reversible_parts(graphs: Int[np.ndarray, "draws K p depth"]) -> Int[np.ndarray, " p"]:
    """Labels for the groups of variables that are joined by links which the draws point both ways."""
    from scipy.sparse.csgraph import connected_components

    p = graphs.shape[2]
    seen = np.zeros((p + 1, p), dtype=bool)  # the last row takes NO_PARENT
    seen[graphs, np.arange(p)[:, None]] = True
    return connected_components(seen[:p] & seen[:p].T, directed=False)[1]


def _draw_shares(evidence: Float[np.ndarray, "draws p"], parts: Int[np.ndarray, " p"]) -> Float[np.ndarray, "draws p"]:
    """Importance weights for each variable's drawn parents.

    A link that is turned the wrong way needs extra lagged edges, so the past can settle what the fit left open. The
    parts of an equivalence class turn independently (Andersson, Madigan and Perlman 1997), so each is weighed alone.
    """
    from scipy.special import softmax

    return softmax(evidence @ (parts[:, None] == np.arange(parts.max() + 1)), axis=0)[:, parts]


def _learned_odds(
    evidence: Float[np.ndarray, "K p m"], allowed: Bool[np.ndarray, "K p m"], kind: Int[np.ndarray, "p m"]
) -> Float[np.ndarray, "K p m"]:
    """Each edge's prior log odds, given the log Bayes factors of all edges, and of itself in the other datasets."""
    from scipy.special import logit, softmax

    def likelihood(k: int) -> Float[np.ndarray, "p m rate"]:
        return np.log1p(_RATES * np.expm1(evidence[k] * allowed[k])[..., None])

    total = sum(map(likelihood, range(len(evidence))), np.zeros(1))
    mixing = np.ones((kind.max() + 1, len(_RATES)))
    for index, shares in enumerate(mixing):
        fits = softmax(total[(kind == index) & allowed.any(axis=0)], axis=1) if (kind == index).any() else mixing[:0]
        for _ in range(200):  # EM, with one imagined edge spread over the rates
            shares[:] = (shares * ((1 / (fits @ shares)) @ fits) + 1 / len(_RATES)) / (len(fits) + 1)
    total += np.log(mixing)[kind]
    return logit([softmax(total - likelihood(k), axis=2) @ _RATES for k in range(len(evidence))])


class _Selection(NamedTuple):
    """For each family within a step, its earlier parents."""

    evidence: Float[np.ndarray, " family"]  # the log Bayes factor of a few earlier parents against all of them
    probability: Float[np.ndarray, "family m"]
    weighted: Float[np.ndarray, "family m"]  # the weight times the probability, in standard deviations


class _Series:
    """One dataset: the correlations of p present and m earlier values, and the families that were drawn for it."""

    def __init__(self, model: Model, k: int, graphs: Int[np.ndarray, "draws p depth"]) -> None:
        draws, p, _ = graphs.shape
        statistics = model.adaptation.statistics if model.adaptation else None
        study = statistics if statistics and statistics.past is not None else model.observed
        assert study.past is not None
        past = study.past[k].reshape(-1, study.past.shape[3] * p)
        scale = np.sqrt(np.diagonal(past, p))
        scale = np.where(scale > 0, scale, 1)
        cross, earlier = past[:, :p] / scale[:, None], past[:, p:] / scale / scale[:, None]
        explained = cross.T @ np.linalg.pinv(earlier, EXACT, hermitian=True) @ cross
        spread = np.sqrt(np.diagonal(explained + study.covariances[k]))
        self.constant, spread = spread == 0, np.where(spread > 0, spread, 1)
        self.spread, units = np.r_[spread, scale], np.outer(spread, spread)
        # Graphs describe what is left of a step without hidden factors. Those still blur the lagged weights.
        self._within = model.study.covariances[k] / units
        self._blur = study.covariances[k] / units - self._within
        cross = cross / spread
        self._joint = np.block([[explained / units + self._within, cross.T], [cross, earlier]])
        # For each child, the independent and exact rows. Those that taking out the whole past spent count again.
        reliability = statistics.reliability[k] if statistics else np.ones(p)
        self._rows = (study.dof[k] + len(earlier)) * model.study.dof[k] / study.dof[k] * reliability
        listed = np.column_stack([np.tile(np.arange(p), draws), graphs.reshape(draws * p, -1)])
        families, which = np.unique(listed, axis=0, return_inverse=True)
        self._child, self._parents, self.drawn = families[:, 0], families[:, 1:], which.reshape(draws, p)

    def select(self, odds: Float[np.ndarray, "p m"]) -> _Selection:
        """Every family's earlier parents, given their prior log odds."""
        count = len(self._child)
        batches = np.array_split(np.arange(count), min(count, 1 + count * odds.shape[1] // _BATCH))
        found = [self._select(self._child[rows], self._parents[rows], odds) for rows in batches]
        return _Selection(*map(np.concatenate, zip(*found, strict=True)))

    def mean(self, found: _Selection, shares: Float[np.ndarray, "draws p"]) -> Float[np.ndarray, "2 p m"]:
        """Probabilities and weights, over each child's families."""
        p = shares.shape[1]
        share = np.bincount(self.drawn.ravel(), shares.ravel())[:, None]
        starts = np.searchsorted(self._child, np.arange(p))
        probability, weighted = (np.add.reduceat(share * own, starts) for own in found[1:])
        units = self.spread[:p, None] / self.spread[p:]
        return np.array([probability, units * weighted / np.maximum(probability, 1e-300)])

    def _select(self, child: np.ndarray, parents: np.ndarray, odds: Float[np.ndarray, "p m"]) -> _Selection:
        p = len(odds)
        _, slopes, left = _regress(self._within, parents)
        each = np.arange(len(child))
        contrast = np.zeros((len(child), p + 1))
        contrast[each[:, None], parents], contrast[each, child] = -slopes[each, :, child], 1
        blur = np.maximum(((contrast[:, :p] @ self._blur) * contrast[:, :p]).sum(axis=1), 0)
        # A unit-information prior on the weight costs each edge half the log of the rows.
        rows = self._rows[child]
        found = select_earlier(self._joint, child, parents, odds[child] - np.log1p(rows)[:, None] / 2, rows, blur)
        with_all = -rows / 2 * np.log(np.maximum(left[each, child] + blur, EXACT))
        return found._replace(evidence=found.evidence - with_all)


def select_earlier(
    joint: Float[np.ndarray, "p+m p+m"],
    child: Int[np.ndarray, " family"],
    parents: Int[np.ndarray, "family depth"],
    worth: Float[np.ndarray, "family m"],
    rows: Float[np.ndarray, " family"],
    blur: Float[np.ndarray, " family"],
) -> _Selection:
    """The posterior over sets S of earlier values, whose score is Σ worth[S] − rows/2 · log(variance left + blur).

    It climbs to the best set by adding, dropping and swapping. Then it sums over the sets around that one, as if each
    member were dropped or swapped, and each other value added, independently.
    """
    from scipy.special import expit, logsumexp, softmax

    count, m = worth.shape
    chosen, active = np.full((count, 1), NO_PARENT), np.arange(count)
    while len(active):
        if (chosen[:, -1] != NO_PARENT).any():  # the last place is kept empty, for additions
            chosen = np.pad(chosen, ((0, 0), (0, 1)), constant_values=NO_PARENT)
        moves = _moves(joint, child[active], parents[active], chosen[active], worth[active], rows[active], blur[active])
        gains = moves.gain.reshape(len(active), -1)
        place, value = np.divmod(gains.argmax(axis=1), m + 1)
        better = gains.max(axis=1) > 1e-3
        active = active[better]
        chosen[active, place[better]] = np.where(value == m, NO_PARENT, value)[better]
        chosen = -np.sort(-chosen, axis=1)
    chosen = np.pad(chosen, ((0, 0), (0, 1)), constant_values=NO_PARENT)
    score, gain, weight = _moves(joint, child, parents, chosen, worth, rows, blur)
    filled = chosen != NO_PARENT
    chance = softmax(gain, axis=2)[..., :m] * filled[..., None]
    chance[:, -1] = expit(gain[:, -1, :m])
    evidence = score + (logsumexp(gain, axis=2) * filled).sum(axis=1)
    evidence += np.logaddexp(0, gain[:, -1, :m]).sum(axis=1)
    probability = 1 - (1 - chance).prod(axis=1)
    mean = (chance * weight).sum(axis=1) / np.maximum(chance.sum(axis=1), 1e-300)
    return _Selection(evidence, probability, probability * mean)


class _Moves(NamedTuple):
    """A set's score, and what comes of putting another earlier value, or last of all none, in each of its places."""

    score: Float[np.ndarray, " family"]
    gain: Float[np.ndarray, "family place m+1"]
    weight: Float[np.ndarray, "family place m"]


def _moves(
    joint: np.ndarray,
    child: np.ndarray,
    parents: np.ndarray,
    chosen: Int[np.ndarray, "family place"],
    worth: np.ndarray,
    rows: np.ndarray,
    blur: np.ndarray,
) -> _Moves:
    each, p, depth = np.arange(len(child)), len(joint) - worth.shape[1], parents.shape[1]
    given = np.hstack([parents, np.where(chosen == NO_PARENT, NO_PARENT, chosen + p)])
    precision, slopes, left = _regress(joint, given)
    shared = joint[child, p:] - np.einsum("fs,fsm->fm", joint[child[:, None], given], slopes[..., p:])
    # Emptying a place gives back to each variance and covariance what that place explained.
    freed = slopes[:, depth:] / np.sqrt(precision[:, depth:, None])
    of_child, of_earlier = freed[each, :, child][..., None], freed[..., p:]
    variance, covariance = left[:, None, p:] + of_earlier**2, shared[:, None] + of_earlier * of_child
    weight = covariance / np.maximum(variance, EXACT)
    now = left[each, child] + blur
    emptied = now[:, None, None] + of_child**2
    log_left = np.log(np.maximum(np.concatenate([emptied - weight * covariance, emptied], axis=2), EXACT))
    score = -rows / 2 * np.log(np.maximum(now, EXACT))
    gain = -rows[:, None, None] / 2 * log_left - score[:, None, None]
    here = chosen[..., None] == np.arange(worth.shape[1])
    free = (variance > EXACT) & (here == here.any(axis=1, keepdims=True))
    gain[..., :-1] += np.where(free, worth[:, None], -np.inf)
    held = np.where(chosen == NO_PARENT, 0, worth[each[:, None], chosen])
    return _Moves(score + held.sum(axis=1), gain - held[..., None], weight)


def _regress(
    covariance: Float[np.ndarray, "q q"], given: Int[np.ndarray, "family size"]
) -> tuple[Float[np.ndarray, "family size"], Float[np.ndarray, "family size q"], Float[np.ndarray, "family q"]]:
    """Every variable on each padded set: the set's precisions, the slopes, and the variance that is left."""
    real = given != NO_PARENT
    rows = covariance[given] * real[..., None]
    block = np.take_along_axis(rows, given[:, None], axis=2) * real[:, None]
    inverse = np.linalg.inv(block + np.eye(given.shape[1]) * np.where(real, EXACT / 1e3, 1)[:, None])
    slopes = inverse @ rows
    left = np.diagonal(covariance) - np.einsum("fsq,fsq->fq", slopes, rows)
    return np.diagonal(inverse, axis1=1, axis2=2), slopes, left
