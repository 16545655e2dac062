"""The temperatures through which chains cool towards the posterior."""

import numpy as np
from jaxtyping import Float

from jaxdag.engines.cooling import FROZEN_BETA
from jaxdag.scores.terms import Terms

# Chains start where the strongest edges, whose worth grows with a dataset's weight, count for only a few units.
FIRST_BETA, FIRST_WEIGHT = 0.01, 3.0
SLOW_SHARE = 0.8
# Time at β = 1, in which the copies that resampling made drift apart.
SETTLING_SHARE = 0.08
# A run that recombines takes longer at β = 1, to learn the steps of the modes that it has found.
LEARNING_SHARE = 0.16


def schedule(terms: Terms, warmup: int, *, recombines: bool = False) -> Float[np.ndarray, " warmup"]:
    """The inverse temperature of each warm-up sweep: geometric, slowly at first and then fast."""
    hottest = min(FIRST_BETA, FIRST_WEIGHT / np.median(terms.weights))
    shares = np.arange(warmup) / max(warmup - 1, 1)
    shares /= 1 - LEARNING_SHARE * recombines
    return np.exp(np.interp(shares, [0, SLOW_SHARE, 1 - SETTLING_SHARE], np.log([hottest, FROZEN_BETA, 1])))
