"""From orderings to parents, scores and moves: by the memo on a CPU, or by the table on any device."""

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.pool import Pool
from jaxdag.model import Model
from jaxdag.model.families import sort_parents
from jaxdag.scores.terms import build_terms

__all__ = ["local_scores", "parent_sets"]


def local_scores(model: Model, orders: Int[np.ndarray, "draws p"]) -> Float[np.ndarray, "draws K p"]:
    """Each node's score under each ordering. They add up to its log posterior."""
    with Pool(build_terms(model)) as pool:
        return pool.scores(np.argsort(orders, axis=1))


def parent_sets(model: Model, orders: Int[np.ndarray, "draws p"]) -> Int[np.ndarray, "draws K p depth"]:
    """Each node's parents under each ordering: ascending, then padded with NO_PARENT."""
    with Pool(build_terms(model)) as pool:
        return sort_parents(pool.parents(np.argsort(orders, axis=1)))
