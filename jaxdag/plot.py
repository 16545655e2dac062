"""Plots of a posterior, for readers with any colour vision. They need the `plot` extra.

Each function draws in the axes given as `ax`, or in a new figure, and returns the axes.
"""

from typing import TYPE_CHECKING, Protocol

from jaxdag.answers.names import Names
from jaxdag.answers.result import Graphs, Result
from jaxdag.views.plots import draws, matrices
from jaxdag.views.plots import network as networks
from jaxdag.views.plots.groups import differences, edge_counts, group_differences
from jaxdag.views.plots.network import Truth

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "consensus",
    "differences",
    "edge_counts",
    "edge_matrix",
    "group_differences",
    "network",
    "positions",
    "precedence",
    "traces",
]


class Posterior(Protocol):
    """What `fit`, `exact` or `load` returned."""

    _graphs: Graphs


def consensus(
    posterior: Posterior, *, threshold: float = 0.5, around: Names | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The study's network: the rows of `Posterior.consensus`, which this runs if it has not been run.

    Colour gives a link's sign, and thickness its share. Only a corroborated or given direction is a solid arrow, and an
    open one has no arrow. Variables with no link are left out.

    Args:
        posterior: What `fit` returned.
        threshold: The least share that is drawn.
        around: Draw only the links of this variable, or these.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> jaxdag.plot.consensus(posterior).figure.savefig("network.pdf")
    """
    result = _sampled(posterior)
    posterior.consensus(threshold)  # type: ignore[attr-defined]
    return networks.consensus(result, threshold=threshold, around=around, ax=ax)


def network(
    posterior: Posterior,
    dataset: str | int | None = None,
    *,
    threshold: float = 0.5,
    around: Names | None = None,
    truth: Truth | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """One dataset's network. All datasets are drawn on one layout, so that their panels can be compared.

    Colour gives a link's sign, and thickness its probability. Its line and head tell the support for its direction, as
    in `Posterior.consensus`: one that is less than 95% sure has no arrow. Until `consensus` has run its checks, sure
    directions are dashed. A variable that has links only in other datasets is pale.

    Args:
        posterior: What `fit` or `exact` returned.
        dataset: A name or an index. Default: links by their mean probability over datasets.
        threshold: Draw the links whose probability, both ways together, is at least this.
        around: Draw only the links of this variable, or these.
        truth: A known graph: (source, target) pairs, a table with those columns, or a (source, target) matrix. Colour
            then tells which edges were found, reversed, missed, or are not in the truth. Unless it has a cycle, the
            columns follow it.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> ax = jaxdag.plot.network(posterior, 'sub001')
    """
    return networks.network(_graphs(posterior), dataset, threshold=threshold, around=around, truth=truth, ax=ax)


def edge_matrix(posterior: Posterior, dataset: str | int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A heat map of edge probabilities, with sources in rows and targets in columns.

    Variables follow the summary ordering, so an edge below the diagonal runs against it.

    Args:
        posterior: What `fit` or `exact` returned.
        dataset: A name or an index. Default: the mean over datasets.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> ax = jaxdag.plot.edge_matrix(posterior)
    """
    return matrices.edge_matrix(_graphs(posterior), dataset, ax=ax)


def precedence(posterior: Posterior, *, ax: "Axes | None" = None) -> "Axes":
    """A heat map of the probability that the row's variable comes before the column's.

    Variables follow the summary ordering. Pale blocks are sets of variables whose order the data leave open.

    Args:
        posterior: What `fit` or `exact` returned.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> ax = jaxdag.plot.precedence(posterior)
    """
    return matrices.precedence(_graphs(posterior), ax=ax)


def positions(posterior: Posterior, *, ax: "Axes | None" = None) -> "Axes":
    """Each variable's mean position in the ordering, with the range that holds 95% of its sampled positions.

    Args:
        posterior: What `fit` returned.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> ax = jaxdag.plot.positions(posterior)
    """
    return draws.positions(_sampled(posterior), ax=ax)


def traces(posterior: Posterior, variable: str | int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A line for each island: the mean over its chains, draw by draw. After convergence they are level and overlap.

    Args:
        posterior: What `fit` returned.
        variable: Follow this variable's position. Default: the log posterior, less that of the best draw.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> ax = jaxdag.plot.traces(posterior)
    """
    return draws.traces(_sampled(posterior), variable, ax=ax)


def _graphs(posterior: Posterior) -> Graphs:
    if not isinstance(graphs := getattr(posterior, "_graphs", None), Graphs):
        raise TypeError(f"This plot needs what jaxdag.fit or jaxdag.exact returns, not {type(posterior).__name__}.")
    return graphs


def _sampled(posterior: Posterior) -> Result:
    if not isinstance(result := getattr(posterior, "_graphs", None), Result):
        raise TypeError(f"This plot needs the draws of what jaxdag.fit returns, not {type(posterior).__name__}.")
    return result
