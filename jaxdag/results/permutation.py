"""Permutation tests of a difference between two groups' means, and control of false discoveries."""

import math
from itertools import combinations

import numpy as np
from jaxtyping import Bool, Float

MOST_RELABELLINGS = 20_000


def relabellings(in_other: Bool[np.ndarray, " K"], rng: np.random.Generator) -> Bool[np.ndarray, "relabelling K"]:
    """Every way to deal out the labels, or a random sample of them. The observed one is always among them."""
    total, chosen = len(in_other), int(in_other.sum())
    if math.comb(total, chosen) > MOST_RELABELLINGS:
        return np.vstack([in_other, rng.permuted(np.tile(in_other, (MOST_RELABELLINGS - 1, 1)), axis=1)])
    members = np.array(list(combinations(range(total), chosen)))
    dealt = np.zeros((len(members), total), bool)
    np.put_along_axis(dealt, members, True, axis=1)
    return dealt


def p_values(
    values: Float[np.ndarray, "K tests"], in_other: Bool[np.ndarray, " K"], dealt: Bool[np.ndarray, "relabelling K"]
) -> Float[np.ndarray, " tests"]:
    """For each column, the share of relabellings whose groups differ at least as much, in either direction."""
    # Of centred values, one group's sum is a fixed multiple of the difference between the means.
    centred = values - values.mean(axis=0)
    observed = np.abs(in_other @ centred) - 1e-9  # ties must count, whatever the rounding
    blocks = np.array_split(dealt, min(len(dealt), 1 + len(dealt) * values.shape[1] // 1_000_000))
    as_extreme = [np.count_nonzero(np.abs(block @ centred) >= observed, axis=0) for block in blocks]
    return np.sum(as_extreme, axis=0) / len(dealt)


def q_values(p: Float[np.ndarray, " tests"]) -> Float[np.ndarray, " tests"]:
    """Benjamini and Hochberg's adjustment. SciPy has it, but in a module that takes a second to import."""
    descending = np.argsort(-p)
    q = np.empty(len(p))
    q[descending] = np.minimum.accumulate(p[descending] * (len(p) / np.arange(len(p), 0, -1)))
    return q
