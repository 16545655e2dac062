"""What the experiments ask of jaxdag."""

import warnings
from typing import Any

import numpy as np

import jaxdag
from jaxdag.simulation import Simulation, false_discovery_rate, hamming, kendall_tau, true_positive_rate

QUICK_SHAPE = {"p": 6, "K": 3}
QUICK_EFFORT = {"chains": 8, "warmup": 4, "sweeps": 4}


def fit(data: Any, seed: int, **options: Any) -> "jaxdag.Posterior":
    """A run of fixed length on one thread. Its warnings are dropped: what they say is measured and reported."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
        return jaxdag.fit(data, seed=seed, workers=1, progress=False, **options)


def edge_errors(edge_probs: np.ndarray, graphs: np.ndarray) -> dict[str, float]:
    return {
        "hamming": hamming(edge_probs, graphs),
        "tpr": true_positive_rate(edge_probs, graphs),
        "fdr": false_discovery_rate(edge_probs, graphs),
    }


def accuracy(truth: Simulation, seed: int, **options: Any) -> dict[str, float]:
    """Δ and τ of a fit."""
    posterior = fit(truth.datasets, seed, **options)
    return {"hamming": hamming(posterior.edge_probs, truth.graphs), "tau": kendall_tau(posterior.orders, truth.order)}
