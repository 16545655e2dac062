"""Random edge sets and orderings. An edge is a pair of positions, the earlier one first."""

import numpy as np
from jaxtyping import Float, Int

Edges = tuple[Int[np.ndarray, " edge"], Int[np.ndarray, " edge"]]


def standard_edge_prob(p: int) -> float:
    """The paper's density: a variable has one and a half neighbours on average."""
    return min(1.0, 3 / (2 * p - 2))


def _pairs(indices: Int[np.ndarray, " edge"]) -> Edges:
    """Undo the numbering (0, 1), (0, 2), (1, 2), (0, 3), ... without listing every pair."""
    later = ((1 + np.sqrt(1 + 8 * indices)) // 2).astype(int)
    return indices - later * (later - 1) // 2, later


def independent_edges(rng: np.random.Generator, p: int, edge_prob: float) -> Edges:
    """Each pair of positions is an edge with the same probability."""
    pairs = p * (p - 1) // 2
    return _pairs(rng.choice(pairs, rng.binomial(pairs, edge_prob), replace=False))


def common_and_private_edges(rng: np.random.Generator, p: int, datasets: int, common: int, private: int) -> list[Edges]:
    """Edges that all graphs hold, plus edges that only one holds."""
    pairs, needed = p * (p - 1) // 2, common + datasets * private
    if needed > pairs:
        raise ValueError(
            f"{common} common edges and {private} private ones in each of {datasets} datasets need {needed} pairs, "
            f"and {p} variables have {pairs}. Ask for fewer edges or more variables."
        )
    chosen = rng.choice(pairs, needed, replace=False)
    return [_pairs(np.r_[chosen[:common], own]) for own in np.split(chosen[common:], datasets)]


def scattered_orders(rng: np.random.Generator, p: int, datasets: int, similarity: float) -> Int[np.ndarray, "K p"]:
    """Mallows orderings around 0, ..., p − 1, any two of which have an expected Kendall's tau of `similarity`."""
    if similarity == 1:
        return np.tile(np.arange(p), (datasets, 1))
    dispersion = _mallows_dispersion(p, similarity)
    orders: list[list[int]] = [[] for _ in range(datasets)]
    for variable in range(p):
        odds = dispersion ** np.arange(variable + 1)
        for order, overtaken in zip(orders, rng.choice(variable + 1, datasets, p=odds / odds.sum()), strict=True):
            order.insert(variable - overtaken, variable)
    return np.array(orders)


def _mallows_dispersion(p: int, similarity: float) -> float:
    """The factor by which each inverted pair lowers an ordering's probability."""
    from scipy.optimize import brentq

    gaps = np.arange(1, p)

    def excess(dispersion: float) -> float:
        # Mallows (1957): the chance that a pair keeps its order depends only on its gap.
        sizes = np.arange(1, p + 1)
        in_order: Float[np.ndarray, " gap"] = np.diff(sizes / -np.expm1(sizes * np.log(dispersion)))
        return float(np.average((2 * in_order - 1) ** 2, weights=p - gaps)) - similarity

    tightest, loosest = 1e-300, 1 - 1e-7
    return 1.0 if excess(loosest) >= 0 else brentq(excess, tightest, loosest)
