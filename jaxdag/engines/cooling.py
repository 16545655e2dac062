"""Taking islands from one temperature to the next. The same code runs in NumPy and inside compiled sweeps."""

from typing import Any

from jaxtyping import Float

from jaxdag.engines.protocol import Population

# An edge costs 10 to 25, so by this β the chains have chosen their modes, and the rest of the way can be quick.
FROZEN_BETA = 0.35
# Weights are counted in these steps of an island's largest. Whole numbers add up alike in any order.
STEPS = 2**40


def cool(
    population: Population,
    log_posterior: Float[Any, " chains"],
    betas: Float[Any, " 2"],
    uniforms: Float[Any, " islands"],
) -> Population:
    """Reweight, and resample an island once half of its weights' effective size is gone, or on reaching β = 1.

    The resampling is systematic: a chain's copies are within one of its share of the weight.
    """
    xp, (positions, island, log_weights, log_evidence) = log_posterior.__array_namespace__(), population
    members = island == xp.arange(len(log_evidence))[:, None]
    log_weights = log_weights + (betas[1] - betas[0]) * log_posterior
    top = xp.where(members, log_weights, -xp.inf).max(axis=1)
    weights, squares = ((xp.exp(power * (log_weights - top[island])) * STEPS).astype(xp.int64) for power in (1, 2))
    size, total, total_squares = ((members * values).sum(axis=1) for values in (1, weights, squares))
    log_mean = top + xp.log(total / size / STEPS)
    due = ((betas[1] == 1) | ((total / STEPS) ** 2 < total_squares / STEPS * size / 2))[island]

    chains = xp.arange(len(island))
    within = (uniforms[island] + (chains - (size.cumsum() - size)[island])) * (total / size)[island]
    marks = (total.cumsum() - total)[island] + xp.minimum(within.astype(xp.int64), total[island] - 1)
    survivors = xp.where(due, (weights.cumsum()).searchsorted(marks, side="right"), chains)
    log_weights = xp.where(due, 0, log_weights - log_mean[island])
    return Population(positions[survivors], island, log_weights, log_evidence + log_mean)
