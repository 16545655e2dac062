"""Small studies that several test modules share, so that they share compiled code too."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import jaxdag
from jaxdag.simulation import simulate

EXAMPLES = Path(__file__).parents[1] / "examples"

# For runs that are short on purpose.
quiet = pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")

# Weak edges and a mild prior spread the posterior over many orderings, so that a wrong sampler shows.
MILD = jaxdag.Prior(c0=0.5, gamma=0.5)

KNOWLEDGE = jaxdag.Knowledge(
    tiers=[["x4"], ["x0", "x2"]],
    forbidden=[("x1", "x3"), ("x3", "x1")],
    required=[("x2", "x5")],
    interventions={"1": ["x3"]},
)


@cache
def diffuse():
    return simulate(6, 3, [40, 60, 50], seed=4, edge_prob=0.5, low=0.2, high=0.7).datasets


@cache
def dense(p=28, seed=0):
    """Nearly complete graphs, in which the last variables have more than 20 parents."""
    random = np.random.default_rng(seed)
    datasets = []
    for rows in (900, 1500):
        weights = np.triu(random.uniform(0.3, 0.6, (p, p)) * random.choice([-1, 1], (p, p)), 1)
        datasets.append(random.standard_normal((rows, p)) @ np.linalg.inv(np.eye(p) - weights))
    return datasets
