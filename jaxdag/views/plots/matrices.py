"""Heat maps over pairs of variables."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxdag.errors import optional
from jaxdag.views.networks import AnyPosterior, summary_order
from jaxdag.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def edge_matrix(posterior: AnyPosterior, dataset: str | int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A heat map of edge probabilities, with sources in rows and targets in columns.

    Variables follow the summary ordering, so an edge below the diagonal runs against it.

    Args:
        posterior: What `fit` or `exact` returned.
        dataset: A name or an index. Default: the mean over datasets.
        ax: The axes to draw in. Default: those of a new figure.
    """
    index, title = style.choose_dataset(posterior, dataset)
    probabilities = posterior.edge_probs.mean(axis=0) if index is None else posterior.edge_probs[index]
    ax = _heat_map(posterior, probabilities, ["white", style.SKY, "#003d66"], "Edge probability", ax)
    ax.set(xlabel="Target", ylabel="Source")
    style.title(ax, title)
    return ax


def precedence(posterior: AnyPosterior, *, ax: "Axes | None" = None) -> "Axes":
    """A heat map of the probability that the row's variable comes before the column's.

    Variables follow the summary ordering. Pale blocks are sets of variables whose order the data leave open.

    Args:
        posterior: What `fit` or `exact` returned.
        ax: The axes to draw in. Default: those of a new figure.
    """
    colours = [style.ORANGE, "white", style.BLUE]
    return _heat_map(posterior, posterior.precedence, colours, "P(row comes before column)", ax)


def _heat_map(
    posterior: AnyPosterior, values: Float[np.ndarray, "p p"], colours: list[str], meaning: str, ax: "Axes | None"
) -> "Axes":
    order, variables = summary_order(posterior), posterior.variables
    side = float(np.clip(3.5 + 0.12 * len(order), 4.5, 10))
    ax = style.axes(ax, side + 1, side)
    cells = np.ma.masked_array(values[np.ix_(order, order)], np.eye(len(order), dtype=bool))
    scale = optional("matplotlib.colors", "plot").LinearSegmentedColormap.from_list(meaning, colours)
    ax.set_facecolor(style.PALE)  # shows through on the diagonal
    image = ax.imshow(
        cells, cmap=scale, vmin=0, vmax=1, interpolation="nearest" if len(order) <= 300 else "antialiased"
    )
    ax.figure.colorbar(image, ax=ax, label=meaning, shrink=0.75, aspect=28).set_ticks([0, 0.25, 0.5, 0.75, 1])
    ax.spines[:].set_color(style.GREY)
    names = [variables[index] for index in order]
    style.name_ticks(ax, "x", names)
    style.name_ticks(ax, "y", names)
    return ax
