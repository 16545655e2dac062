"""Simulated studies that each break one assumption of the model, with their true graphs."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.simulation import Simulation, simulate

Column = Float[np.ndarray, " n"]
# A variable from the weighted sum of its parents, and a draw of standard normal noise.
Mechanism = Callable[[Column, Column], Column]


class Faulty(NamedTuple):
    datasets: list[Float[np.ndarray, "n p"]]
    graphs: Bool[np.ndarray, "K p p"]


def hidden_factors(p: int, K: int, n: int, seed: int, factors: int = 1) -> Faulty:
    """Factors with loadings N(0, 0.7²) add to the noise of every variable."""
    truth, random = simulate(p, K, n, seed=seed), np.random.default_rng([seed, 1])
    datasets = [
        rows + random.standard_normal((n, factors)) @ random.normal(0, 0.7, (factors, p)) @ np.linalg.inv(np.eye(p) - w)
        for rows, w in zip(truth.datasets, truth.weights, strict=True)
    ]
    return Faulty(datasets, truth.graphs)


def one_graph(p: int, K: int, n: int, seed: int, noise: str = "gaussian") -> Faulty:
    """Every dataset has the same p edges, with weights of its own."""
    truth = simulate(p, K, n, seed=seed, common=p, noise=noise)
    return Faulty(truth.datasets, truth.graphs)


def weak_edges(p: int, K: int, n: int, seed: int) -> Faulty:
    """Weights of 3.5 to 6 standard errors, of which the default prior keeps many out."""
    truth = simulate(p, K, n, seed=seed, low=3.5 / np.sqrt(n), high=6 / np.sqrt(n))
    return Faulty(truth.datasets, truth.graphs)


def sound(p: int, K: int, n: int, seed: int) -> Faulty:
    """The standard simulation, for faults that lie in the options of `fit`."""
    truth = simulate(p, K, n, seed=seed)
    return Faulty(truth.datasets, truth.graphs)


def strangers(p: int, K: int, n: int, seed: int) -> Faulty:
    """The last dataset follows an unrelated ordering."""
    kin, other = simulate(p, K - 1, n, seed=seed), simulate(p, 1, n, seed=seed + 10**6, edge_prob=4 / p)
    return Faulty([*kin.datasets, *other.datasets], np.concatenate([kin.graphs, other.graphs]))


def curved(p: int, K: int, n: int, seed: int) -> Faulty:
    """Every effect levels off, as a receptor's does."""
    return _drawn(simulate(p, K, n, seed=seed), seed, lambda cause, noise: 2 * np.tanh(2 * cause) + noise / 2)


def u_shaped(p: int, K: int, n: int, seed: int) -> Faulty:
    """The last variable also follows the square of the first, which no straight edge can show."""
    truth = simulate(p, K, n, seed=seed)
    for rows in truth.datasets:
        rows[:, truth.order[-1]] += rows[:, truth.order[0]] ** 2
    return Faulty(truth.datasets, truth.graphs)


def stretched(p: int, K: int, n: int, seed: int) -> Faulty:
    """A linear system, half of whose variables are measured on an exponential scale."""
    truth = simulate(p, K, n, seed=seed)
    odd = np.arange(p) % 2 == 1
    return Faulty([np.where(odd, np.exp(0.7 * rows / rows.std(axis=0)), rows) for rows in truth.datasets], truth.graphs)


def uneven_noise(p: int, K: int, n: int, seed: int) -> Faulty:
    """One graph, in which the noise grows with the size of the cause."""
    truth = simulate(p, K, n, seed=seed, common=p)
    return _drawn(
        truth, seed, lambda cause, noise: cause + noise * (0.3 + np.abs(cause)) / 1.2 if cause.any() else noise
    )


def _drawn(truth: Simulation, seed: int, mechanism: Mechanism) -> Faulty:
    random, datasets = np.random.default_rng([seed, 1]), []
    for shaped, weights in zip(truth.datasets, truth.weights, strict=True):
        rows = np.zeros_like(shaped)
        for child in truth.order:
            rows[:, child] = mechanism(rows @ weights[:, child], random.standard_normal(len(rows)))
        datasets.append(rows)
    return Faulty(datasets, truth.graphs)


def hubs(p: int, K: int, n: int, seed: int, count: int = 1) -> Faulty:
    """No fault: the first variables cause nearly all the others, as a factor would, but they are measured."""
    truth, random = simulate(p, K, n, seed=seed), np.random.default_rng([seed, 2])
    first, rest, weights = truth.order[:count], truth.order[count:], truth.weights.copy()
    weights[:, first[:, None], rest] = random.uniform(0.5, 1, (K, count, p - count)) * (random.random(p - count) < 0.9)
    return _drawn(replace(truth, weights=weights), seed, np.add)
