"""Heat maps over pairs of variables."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from jaxdag.answers.result import Graphs
from jaxdag.errors import optional
from jaxdag.views.looks import BLUE, GREY, ORANGE, PALE, SKY
from jaxdag.views.networks import summary_order
from jaxdag.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def edge_matrix(graphs: Graphs, dataset: str | int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The work of `jaxdag.plot.edge_matrix`."""
    index, title = style.choose_dataset(graphs, dataset)
    probabilities = graphs.edges.dense().mean(axis=0) if index is None else graphs.edges.dense()[index]
    ax = _heat_map(graphs, probabilities, ["white", SKY, "#003d66"], "Edge probability", ax)
    ax.set(xlabel="Target", ylabel="Source")
    style.title(ax, title)
    return ax


def precedence(graphs: Graphs, *, ax: "Axes | None" = None) -> "Axes":
    """The work of `jaxdag.plot.precedence`."""
    colours = [ORANGE, "white", BLUE]
    return _heat_map(graphs, graphs.precedence, colours, "P(row comes before column)", ax)


def _heat_map(
    graphs: Graphs, values: Float[np.ndarray, "p p"], colours: list[str], meaning: str, ax: "Axes | None"
) -> "Axes":
    order, variables = summary_order(graphs), graphs.study.variables
    side = float(np.clip(3.5 + 0.12 * len(order), 4.5, 10))
    ax = style.axes(ax, side + 1, side)
    cells = np.ma.masked_array(values[np.ix_(order, order)], np.eye(len(order), dtype=bool))
    scale = optional("matplotlib.colors", "plot").LinearSegmentedColormap.from_list(meaning, colours)
    ax.set_facecolor(PALE)  # shows through on the diagonal
    image = ax.imshow(
        cells, cmap=scale, vmin=0, vmax=1, interpolation="nearest" if len(order) <= 300 else "antialiased"
    )
    ax.figure.colorbar(image, ax=ax, label=meaning, shrink=0.75, aspect=28).set_ticks([0, 0.25, 0.5, 0.75, 1])
    ax.spines[:].set_color(GREY)
    names = [style.short(variables[index]) for index in order]
    style.name_ticks(ax, "x", names)
    style.name_ticks(ax, "y", names)
    return ax
