"""Plots of a posterior, for readers with any colour vision. They need the `plot` extra.

Each function draws in the axes given as `ax`, or in a new figure, and returns the axes.
"""

from jaxdag.views.plots.draws import positions, traces
from jaxdag.views.plots.groups import edge_counts, group_differences
from jaxdag.views.plots.matrices import edge_matrix, precedence
from jaxdag.views.plots.network import network

__all__ = ["edge_counts", "edge_matrix", "group_differences", "network", "positions", "precedence", "traces"]
