"""Studies whose true graphs are known, and measures of how far an estimate is from them."""

from jaxdag.simulation.cells import simulate_cells, simulate_counts
from jaxdag.simulation.equations import Simulation
from jaxdag.simulation.generators import simulate, simulate_high_dimensional, simulate_unfaithful
from jaxdag.simulation.measures import (
    calibration,
    false_discovery_rate,
    false_positive_rate,
    gelman_rubin,
    hamming,
    kendall_tau,
    order_similarity,
    true_positive_rate,
)
from jaxdag.simulation.networks import simulate_network
from jaxdag.simulation.screens import Screen, simulate_screen

__all__ = [
    "Screen",
    "Simulation",
    "calibration",
    "false_discovery_rate",
    "false_positive_rate",
    "gelman_rubin",
    "hamming",
    "kendall_tau",
    "order_similarity",
    "simulate",
    "simulate_cells",
    "simulate_counts",
    "simulate_high_dimensional",
    "simulate_network",
    "simulate_screen",
    "simulate_unfaithful",
    "true_positive_rate",
]
