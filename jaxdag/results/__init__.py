"""Draws to answers: edges, orderings, effects, group comparisons, and the file that holds them."""

from jaxdag.results.comparison import Comparison
from jaxdag.results.graph_posterior import ExactPosterior
from jaxdag.results.posterior import Posterior, load

__all__ = ["Comparison", "ExactPosterior", "Posterior", "load"]
