"""Permutation tests of a difference between two groups' means, and control of false discoveries."""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float, Int

LEVEL = 0.05
MOST_RELABELLINGS = 20_000
_MOST_STATISTICS = 10_000_000  # pooled over tests and relabellings
_LEAST_POOLED = 1000  # relabellings, which allow a q-value of 0.002
_TIE = 1e-9


def relabellings(in_other: Bool[np.ndarray, " K"], rng: np.random.Generator) -> Bool[np.ndarray, "relabelling K"]:
    """Every way to deal out the labels, or a random sample of them. The observed one is always among them."""
    total, chosen = len(in_other), int(in_other.sum())
    if math.comb(total, chosen) > MOST_RELABELLINGS:
        return np.vstack([in_other, rng.permuted(np.tile(in_other, (MOST_RELABELLINGS - 1, 1)), axis=1)])
    members = np.array(list(combinations(range(total), chosen)))
    dealt = np.zeros((len(members), total), bool)
    np.put_along_axis(dealt, members, True, axis=1)
    return dealt


def swaps(pairs: Int[np.ndarray, "2 subject"], rng: np.random.Generator) -> Bool[np.ndarray, "relabelling K"]:
    """The same for paired datasets, whose labels can only change places within a subject."""
    subjects = pairs.shape[1]
    if 2**subjects > MOST_RELABELLINGS:
        swapped = np.vstack([np.zeros(subjects, bool), rng.random((MOST_RELABELLINGS - 1, subjects)) < 0.5])
    else:
        swapped = np.arange(2**subjects)[:, None] >> np.arange(subjects) & 1 == 1
    dealt = np.zeros((len(swapped), 2 * subjects), bool)
    dealt[:, pairs[0]], dealt[:, pairs[1]] = swapped, ~swapped
    return dealt


def pooled_p_values(
    evidence: Callable[[Bool[np.ndarray, "*deal K"]], Float[np.ndarray, "*deal tests"]],
    in_other: Bool[np.ndarray, " K"],
    dealt: Bool[np.ndarray, "relabelling K"],
) -> Float[np.ndarray, " tests"]:
    """For each test, the share of all tests under all relabellings that show as much evidence.

    The evidence must be on one scale for all tests. A test's own relabellings give no p-value below 2 / 12,870 for
    eight datasets against eight, which no correction for a few hundred tests would survive. Pooled, that figure bounds
    the q-value instead, however many tests there are (Storey and Tibshirani 2003).
    """
    observed = evidence(in_other)
    tests = max(len(observed), 1)
    if len(dealt) > (most := max(_MOST_STATISTICS // tests, _LEAST_POOLED)):
        dealt = np.vstack([in_other, np.random.default_rng(0).choice(dealt, most - 1, replace=False)])
    ascending, reached = np.sort(observed) * (1 - _TIE) - _TIE, np.zeros(len(observed) + 1)
    for block in np.array_split(dealt, min(len(dealt), 1 + len(dealt) * tests // 100_000)):
        reached += np.bincount(np.searchsorted(ascending, evidence(block).ravel(), "right"), minlength=len(reached))
    at_least = np.cumsum(reached[::-1])[::-1][1:]
    return at_least[np.searchsorted(np.sort(observed), observed)] / (len(dealt) * tests)


def p_values(
    values: Float[np.ndarray, "K tests"], in_other: Bool[np.ndarray, " K"], dealt: Bool[np.ndarray, "relabelling K"]
) -> Float[np.ndarray, " tests"]:
    """For each column, the share of relabellings whose groups differ more, in either direction, and half the ties.

    Connectivity is nearly a whole number, so ties are common, and counting them in full would halve the test's
    level. The observed split does count in full, and so does every tie with a difference of zero.
    """
    # Of centred values, one group's sum is a fixed multiple of the difference between the means.
    centred = values - values.mean(axis=0)
    observed = np.abs(in_other @ centred)
    halves = np.zeros(len(observed))
    for block in np.array_split(dealt, min(len(dealt), 1 + len(dealt) * len(observed) // 1_000_000)):
        excess = np.abs(block @ centred) - observed
        halves += np.count_nonzero(excess > _TIE, axis=0) + np.count_nonzero(excess >= -_TIE, axis=0)
    return np.where(observed > _TIE, (halves / len(dealt) + smallest_p_value(in_other, dealt)) / 2, 1.0)


def smallest_p_value(in_other: Bool[np.ndarray, " K"], dealt: Bool[np.ndarray, "relabelling K"]) -> float:
    """The share of relabellings that split the datasets as observed, under either naming of the two groups."""
    return float(np.mean((dealt == in_other).all(axis=1) | (dealt != in_other).all(axis=1)))


def q_values(p: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
    """Benjamini and Hochberg's adjustment. SciPy has it, but in a module that takes a second to import."""
    descending = np.argsort(-p)
    q = np.empty(len(p))
    q[descending] = np.minimum.accumulate(p[descending] * (len(p) / np.arange(len(p), 0, -1)))
    return q
