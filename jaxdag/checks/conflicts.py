"""Does one ordering fit every dataset?

A dataset is at odds with the rest when freeing it from the shared ordering gains more log posterior than chance
would: what it loses itself, plus what it makes the others lose. Such datasets are set aside one at a time. Quick greedy
searches propose the orderings, and the model that was sampled scores them.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers.orderings import best_order
from jaxdag.checks.conflicts_search import Found, alone, among, chance_loss, search
from jaxdag.engines.pool import place
from jaxdag.engines.workers import default_workers
from jaxdag.errors import listing, whole_number
from jaxdag.findings import Finding
from jaxdag.methods.listed import listing_also, score_orders
from jaxdag.model import Model
from jaxdag.model.families import NO_PARENT, pad_parents
from jaxdag.sampling.run import Run
from jaxdag.scores.terms import build_terms

_LEAST_CUT = 1.5  # in edge costs: one edge more or less is never a conflict
_REPLICATES, _TAIL = 40, 10  # the largest losses among the replicates give the slope of the tail
_FALSE_ALARM = 0.05  # for all the datasets of a study together
_SUSPECTS = 3  # tried in each round, besides the dataset that loses most
_FULL_ROUNDS = 4  # later rounds try that dataset only, which bounds the work when many conflict
_PAIRS = 10
_NARROW = 1.5  # the cut is a rough estimate of a heavy tail, so a loss within this factor of it is weak evidence
_MOST_WORKERS = 8  # each holds a memo, and the searches are too short to gain from more


def find_conflicts(model: Model, run: Run, *, workers: int | None = None) -> pd.DataFrame:
    """A row for each dataset: `dataset, loss, flagged, cut, pairs`. The same run always gives the same table."""
    study, cores = model.study, default_workers(place("auto")[1])
    workers = min(cores, _MOST_WORKERS) if workers is None else whole_number("workers", workers, 1)
    cuts = np.broadcast_to(_LEAST_CUT * np.median(model.prior._costs(study), axis=(1, 2)), len(study.datasets))
    families = None if model.adaptation is None else model.adaptation.families
    # A screen that was given one graph has no second ordering to prefer.
    if min(study.covariances.shape) == 1 or (families is not None and not families.dataset.any()):
        return pd.DataFrame({"dataset": study.datasets, "loss": 0.0, "flagged": False, "cut": cuts, "pairs": ""})

    peeling = _Peeling(model, np.argsort(best_order(run)), workers)
    # Simulation can only raise a cut, so it is spared when not even all the losses together reach one.
    if peeling.losses().sum() > cuts.min():
        cuts = np.maximum(cuts, peeling.chance_losses(study.dof))
        peeling.peel(cuts)
    losses = peeling.losses()
    flagged = losses > cuts
    shared = peeling.shared()
    pairs = [
        _at_odds(own, shared, study.variables) if flag else "" for own, flag in zip(peeling.own, flagged, strict=True)
    ]
    return pd.DataFrame({"dataset": study.datasets, "loss": losses, "flagged": flagged, "cut": cuts, "pairs": pairs})


def conflict_findings(table: pd.DataFrame) -> list[Finding]:
    """A table of conflicts as a finding. It is serious when the shared ordering suits no majority."""
    flagged = table.loc[table["flagged"], "dataset"]
    if flagged.empty:
        return []
    again = f"Look at the pairs at odds, and fit again without {'it' if len(flagged) == 1 else 'them'}."
    if len(flagged) <= max(1, len(table) / 4) and (table["loss"] <= _NARROW * table["cut"]).all():
        seen = f"The shared ordering fits {listing(flagged)} a little worse than expected, but that may be chance."
        return [Finding("conflict", "note", f"{seen} {again}")]
    if 2 * len(flagged) < len(table):
        seen = f"The shared ordering doesn't fit {listing(flagged)}, which can turn edges round in the other datasets."
        return [Finding("conflict", "warning", f"{seen} Check for swapped columns or undeclared experiments. {again}")]
    message = (
        f"The datasets {listing(table['dataset'])} disagree on the ordering, and with two there is no telling which is "
        "the odd one. Fit them separately."
        if len(table) == 2
        else f"No single ordering fits: {len(flagged)} of {len(table)} datasets prefer another. Hidden causes, "
        "feedback and nonlinear effects all do this, so trust which variables are linked more than the directions. "
        "Adjust for covariates, declare what you know, or fit groups of similar datasets separately."
    )
    return [Finding("conflict", "serious", message)]


class _Peeling:
    """Every good ordering found so far, with each dataset's score under it, and the datasets that are still kept."""

    def __init__(self, model: Model, start: Int[np.ndarray, " p"], workers: int) -> None:
        self._terms, self._workers, datasets = build_terms(model), workers, len(model.study.datasets)
        self._kept = np.ones(datasets, bool)
        self._positions, self._scores = np.empty((0, len(start)), int), np.empty((0, datasets))
        # A draw is not the best ordering, and the gap between them is no dataset's fault.
        best = search(self._terms, start, 0).positions
        self.own = self._each(lambda k: search(alone(self._terms, k), best, 0), range(datasets))
        self._model, self._own_scores = model, np.array([own.score for own in self.own])
        if model.adaptation is not None and model.adaptation.families is not None:
            depth = max(own.parents.shape[2] for own in self.own)
            found = np.concatenate([pad_parents(own.parents, depth) for own in self.own])
            self._model = listing_also(model, found, place("auto")[0])
            self._own_scores = score_orders(self._model, np.argsort([own.positions for own in self.own])).diagonal()
        self._record([best, start])

    def shared(self) -> Int[np.ndarray, " p"]:
        """Positions in the best ordering for the kept datasets."""
        return self._positions[self._best(self._kept)]

    def losses(self, kept: Bool[np.ndarray, " K"] | None = None) -> Float[np.ndarray, " K"]:
        """What each dataset loses under the best ordering for the kept ones."""
        best = np.maximum(self._own_scores, self._scores.max(axis=0))
        return (best - self._scores[self._best(self._kept if kept is None else kept)]).round(4) + 0.0

    def chance_losses(self, dof: Int[np.ndarray, " K"]) -> Float[np.ndarray, " K"]:
        """Losses that chance takes any dataset beyond in one study of twenty. Simulations are pooled, per edge.

        That is too far out to count, so the tail is taken to be exponential.
        """
        edges = np.array([max(1, (own.parents != NO_PARENT).sum()) for own in self.own])
        # Spread evenly from the sparsest to the densest, whatever order the datasets came in.
        ranked = np.lexsort((np.array([own.score for own in self.own]), edges))
        sources = ranked[((np.arange(_REPLICATES) + 0.5) * len(ranked) / _REPLICATES).astype(int)]

        def per_edge(replicate: int) -> float:
            k = sources[replicate]
            return chance_loss(alone(self._terms, k), self.own[k], max(1, int(dof[k])), replicate) / edges[k]

        foot, *tail = np.sort(self._each(per_edge, range(_REPLICATES)))[-_TAIL - 1 :]
        return (foot + (np.mean(tail) - foot) * np.log(_TAIL / _REPLICATES * len(edges) / _FALSE_ALARM)) * edges

    def peel(self, cuts: Float[np.ndarray, " K"]) -> None:
        """Set aside the dataset whose leaving gains most, while that beats its cut and a majority remains."""
        for round_ in range((len(self._kept) - 1) // 2):
            losses, kept = self.losses(), np.flatnonzero(self._kept)
            if losses[kept].sum() <= cuts[kept].min():
                return
            # A stranger that has its way loses nothing, so the datasets that agree least with the rest are tried too.
            agreement = _agreement([self.own[k] for k in kept]) if round_ < _FULL_ROUNDS else np.empty(0)
            suspects = kept[np.argsort(agreement)[:_SUSPECTS]]
            candidates = list(dict.fromkeys([*suspects, kept[(losses - cuts)[kept].argmax()]]))
            rests = [self._kept & (np.arange(len(self._kept)) != k) for k in candidates]
            self._record(self._each(lambda rest: search(among(self._terms, rest), self.shared(), 0).positions, rests))
            gains = self.losses()[kept].sum() - np.array([self.losses(rest)[rest].sum() for rest in rests])
            if (excess := gains - cuts[candidates]).max() <= 0:
                return
            self._kept = rests[excess.round(2).argmax()]

    def _best(self, kept: Bool[np.ndarray, " K"]) -> int:
        """Of equally good orderings for the kept datasets, the one that suits the others best."""
        totals = self._scores[:, kept].sum(axis=1)
        return int(np.where(totals > totals.max() - 1e-4, self._scores.sum(axis=1), -np.inf).argmax())

    def _record(self, positions: list[Int[np.ndarray, " p"]]) -> None:
        self._positions = np.concatenate([self._positions, positions])
        self._scores = np.concatenate([self._scores, score_orders(self._model, np.argsort(positions))])

    def _each(self, job: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        with ThreadPoolExecutor(self._workers, thread_name_prefix="jaxdag") as threads:
            return list(threads.map(job, items))


def _agreement(own: list[Found]) -> Float[np.ndarray, " K"]:
    """How far the precedences that each dataset is sure of on its own are those that the others are sure of."""

    def leaning(found: Found) -> Float[np.ndarray, "p p"]:
        precedence = np.mean([np.less.outer(row, row) for row in found.typical], axis=0)
        cubed = (precedence - precedence.T) ** 3  # the cube mutes pairs that lean one way by chance
        return cubed / (np.linalg.norm(cubed) or 1.0)

    total = sum(map(leaning, own))
    return np.array([np.sum(mine * (total - mine)) for mine in map(leaning, own)])


def _at_odds(own: Found, shared: Int[np.ndarray, " p"], variables: list[str]) -> str:
    """The edges of a dataset's own graph that the shared ordering turns round, those that it is surest of first."""
    target, place = np.nonzero(own.parents[0] != NO_PARENT)
    source = own.parents[0, target, place]
    sureness = (own.typical[:, source] < own.typical[:, target]).mean(axis=0) * (shared[source] > shared[target])
    # An edge that the dataset's own orderings turn either way is not what it objects to.
    sure = np.flatnonzero((sureness > 0) & (sureness >= min(0.9, sureness.max(initial=0))))
    sure = sure[np.argsort(-sureness[sure], kind="stable")]
    spelled = ", ".join(f"{variables[source[edge]]} → {variables[target[edge]]}" for edge in sure[:_PAIRS])
    return spelled + (f" and {len(sure) - _PAIRS} more" if len(sure) > _PAIRS else "")
