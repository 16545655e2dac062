"""What a score may know of a study, once the way it was recorded is allowed for."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.study.study import findings_for, notes_for

__all__ = ["Statistics", "findings_for", "notes_for", "without_ties"]


class Statistics(NamedTuple):
    """The moments of the values that act, and how much of their information the record keeps.

    A link between variables i and j of dataset k rests on `dof[k] * reliability[k, i] * reliability[k, j]` exact rows.
    """

    means: Float[np.ndarray, "K p"] | None
    covariances: Float[np.ndarray, "K p p"]  # in the data's units, and positive semidefinite
    dof: Float[np.ndarray, " K"]  # incomplete rows count too
    reliability: Float[np.ndarray, "K p"]  # in (0, 1]; one is exact
    rows: tuple[Float[np.ndarray, "sampled p"], ...] | None  # centred and in order, with a draw in each gap
    exact: Bool[np.ndarray, " p"]  # continuous columns that were recorded exactly, so that their shape can be read
    reason: str  # what was corrected, in words; empty if nothing was
    past: Float[np.ndarray, "K lags p lags+1 p"] | None = None  # as `Study.past`, if that was corrected
    blur: Float[np.ndarray, "K p"] | None = None  # the variance of added noise that would cost as much information
    lift: Float[np.ndarray, "K p p"] | None = None  # the part of the covariances that only keeps them positive


def without_ties(datasets: Iterable[Float[np.ndarray, "n p"]]) -> Bool[np.ndarray, " p"]:
    """The columns in which, in most datasets, no one value fills a twentieth of the rows."""
    return np.mean([_tied(rows) for rows in datasets], axis=0) < 0.5


def _tied(rows: Float[np.ndarray, "n p"]) -> Bool[np.ndarray, " p"]:
    ascending, run = np.sort(rows, axis=0), max(len(rows) // 20, 4)
    return (ascending[run:] == ascending[:-run]).any(axis=0)
