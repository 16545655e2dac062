"""Drawing a laid-out network in matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdag.errors import optional, warn
from jaxdag.views.layout import Layout
from jaxdag.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points, at full scale.
FONT, NODE_HEIGHT, ROW_HEIGHT, HEAD_LENGTH, MARGIN = 9.0, 15.0, 19.0, 5.5, 10.0
NARROWEST_GAP, WIDEST_GAP = 26.0, 260.0
ILLEGIBLE = 4.0


class Link(NamedTuple):
    """A line between two variables, with an arrowhead at the target."""

    source: int
    target: int
    both_ways: bool  # an arrowhead at the source too
    colour: str
    dashed: bool
    strength: float  # from 0 to 1


class Grid(NamedTuple):
    """Where a layout's columns and rows fall, in the axes' data coordinates."""

    left: Float[np.ndarray, " column"]
    right: Float[np.ndarray, " column"]
    row_height: float
    scale: float  # points for one unit


def column_widths(layout: Layout, names: Sequence[str]) -> Float[np.ndarray, " column"]:
    """Each column is as wide as its longest name."""
    ruler = optional("matplotlib.textpath", "plot").text_to_path
    font = optional("matplotlib.font_manager", "plot").FontProperties(size=FONT)
    text = [ruler.get_text_width_height_descent(names[index], font, ismath=False)[0] for index in layout.variables]
    widths = np.zeros(layout.column.max(initial=0) + 1)
    np.maximum.at(widths, layout.column, 1.05 * np.array(text) + 10)
    return widths


def figure_size(layout: Layout, widths: Float[np.ndarray, " column"]) -> tuple[float, float]:
    """Inches in which the network can be read, within reason, with room for a title and a legend."""
    height = max(1.15 * ROW_HEIGHT * layout.height, 150) + 90
    width = max(widths.sum() + 1.6 * NARROWEST_GAP * len(widths), height, 500)
    shrink = min(1, 1150 / width, 1000 / height)
    return max(shrink * width, 500) / 72, max(shrink * height, 240) / 72


def draw(
    ax: "Axes", layout: Layout, names: Sequence[str], widths: Float[np.ndarray, " column"], links: Sequence[Link]
) -> None:
    """Fill the axes with the network. Later links are drawn over earlier ones."""
    from matplotlib.patches import FancyBboxPatch

    grid = _fit(ax, layout, widths)
    _draw_links(ax, layout, grid, links)
    box: dict[str, Any] = {"fc": "white", "ec": style.GREY, "lw": 0.7 * grid.scale, "zorder": 3, "in_layout": False}
    text: dict[str, Any] = {
        "ha": "center",
        "color": style.INK,
        "size": FONT * grid.scale,
        "zorder": 4,
        **style.AS_TYPED,
    }
    for variable, column, row in zip(layout.variables, layout.column, layout.row * grid.row_height, strict=True):
        corner = (grid.left[column], row - NODE_HEIGHT / 2)
        ax.add_artist(FancyBboxPatch(corner, widths[column], NODE_HEIGHT, "round,pad=0,rounding_size=4", **box))
        ax.text(corner[0] + widths[column] / 2, row + 0.34 * FONT, names[variable], in_layout=False, **text)
    if FONT * grid.scale < ILLEGIBLE:
        warn(
            f"To fit {len(layout.variables):,} variables, their names are only {FONT * grid.scale:.1f} points high. "
            "Use larger axes or a higher threshold, or draw a part of the network with around=."
        )


def _fit(ax: "Axes", layout: Layout, widths: Float[np.ndarray, " column"]) -> Grid:
    """Take the largest scale that fits, and spread the columns and rows over what room is left."""
    figure = ax.figure.figure
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)  # text is sized in points, so the axes must have their final size first
    across, down = style.room(ax)
    gaps, used = max(len(widths) - 1, 1), widths.sum() + 2 * MARGIN
    scale = min(1.2, across / (used + NARROWEST_GAP * gaps), down / (ROW_HEIGHT * layout.height + 2 * MARGIN))
    across, down = across / scale, down / scale
    gap = min(WIDEST_GAP, (across - used) / gaps)
    row_height = min(2.2 * ROW_HEIGHT, (down - 2 * MARGIN) / max(layout.height, 1))
    right = np.cumsum(widths + gap) - gap
    x, y = right[-1] / 2, layout.height * row_height / 2
    ax.set(xlim=(x - across / 2, x + across / 2), ylim=(y + down / 2, y - down / 2))
    return Grid(right - widths, right, row_height, scale)


def _draw_links(ax: "Axes", layout: Layout, grid: Grid, links: Sequence[Link]) -> None:
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import to_rgba

    node = {variable: index for index, variable in enumerate(layout.variables.tolist())}
    lines, colours, heads, head_colours = [], [], [], []
    for link in links:
        forwards = layout.column[node[link.source]] < layout.column[node[link.target]]
        first, last = (link.source, link.target) if forwards else (link.target, link.source)
        lanes = layout.lanes.get((first, last), [])
        columns = np.r_[layout.column[node[first]] + np.arange(len(lanes) + 1), layout.column[node[last]]]
        y = grid.row_height * np.r_[layout.row[node[first]], lanes, layout.row[node[last]]]
        # Links fan out over the side of a name, so that their arrowheads do not all coincide.
        y[[0, -1]] += 0.36 * NODE_HEIGHT * np.tanh((y[[1, -2]] - y[[0, -1]]) / (3 * grid.row_height))
        leave, enter = grid.right[columns[:-1]], grid.left[columns[1:]]

        colours.append(to_rgba(link.colour, 0.3 + 0.6 * link.strength))
        for x, end, side, pointed in ((leave, 0, 1, not forwards), (enter, -1, -1, forwards)):
            if pointed or link.both_ways:
                base = x[end] + side * HEAD_LENGTH
                heads.append([(x[end], y[end]), (base, y[end] - 2.3), (base, y[end] + 2.3)])
                head_colours.append(to_rgba(link.colour))
                x[end] = base
        lines.append(_curves(leave, enter, y))
    widths = [grid.scale * (0.4 + 0.75 * link.strength) for link in links]
    dashes = [(0, (3.5, 2.5)) if link.dashed else "solid" for link in links]
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=widths, linestyles=dashes), autolim=False)
    ax.add_collection(PolyCollection(heads, facecolors=head_colours, linewidths=0, zorder=2.5), autolim=False)


def _curves(
    leave: Float[np.ndarray, " gap"], enter: Float[np.ndarray, " gap"], y: Float[np.ndarray, " gap+1"]
) -> Float[np.ndarray, "point 2"]:
    """A line that crosses each gap between columns in a cubic Bézier curve, level at both its ends."""
    t = np.linspace(0, 1, 24)
    across, down = 1.5 * t * (1 - t) + t**3, t**2 * (3 - 2 * t)
    xs = leave[:, None] + np.outer(enter - leave, across)
    ys = y[:-1, None] + np.outer(np.diff(y), down)
    return np.column_stack([xs.ravel(), ys.ravel()])
