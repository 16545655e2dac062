"""Cooling a population of chains towards the posterior, with resampling."""

import numpy as np
from jaxtyping import Float, Int

from jaxdag.model.terms import Terms
from jaxdag.sampling.state import State

# The share of the warm-up that is spent at β = 1, where the copies that resampling made drift apart.
SETTLING_SHARE = 0.15


def schedule(terms: Terms, warmup: int) -> Float[np.ndarray, " warmup"]:
    """The inverse temperature of each warm-up sweep."""
    if warmup < 2:
        return np.ones(warmup)
    settling = int(SETTLING_SHARE * warmup)
    return np.r_[np.geomspace(0.01, 1.0, warmup - settling), np.ones(settling)]


def cool(
    state: State,
    island: int,
    chains: slice,
    log_posterior: Float[np.ndarray, " chains"],
    betas: Float[np.ndarray, " 2"],
    random: np.random.Generator,
) -> None:
    """Take one island from `betas[0]` to `betas[1]`: reweight, and resample once half of the weight's ESS is gone."""
    log_weights = state.log_weights[chains] + (betas[1] - betas[0]) * log_posterior[chains]
    weights = np.exp(log_weights - log_weights.max())
    log_mean = log_weights.max() + np.log(weights.mean())
    state.log_evidence[island] += log_mean
    state.log_weights[chains] = log_weights - log_mean
    if betas[1] == 1 or weights.sum() ** 2 < (weights**2).sum() * len(weights) / 2:
        state.positions[chains] = state.positions[chains][systematic_indices(random, weights)]
        state.log_weights[chains] = 0


def systematic_indices(
    random: np.random.Generator, weights: Float[np.ndarray, " chains"]
) -> Int[np.ndarray, " chains"]:
    """Survivors whose counts are each within one of their share of the weight."""
    ends = np.cumsum(weights)
    marks = (random.random() + np.arange(len(weights))) * ends[-1] / len(weights)
    return np.minimum(np.searchsorted(ends, marks, side="right"), len(weights) - 1)
