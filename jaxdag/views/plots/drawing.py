"""Drawing a laid-out network in matplotlib axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdag.errors import optional, warn
from jaxdag.views.layout import Layout, route
from jaxdag.views.looks import GREY, INK, PALE, Look
from jaxdag.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points, at full scale.
FONT, NODE_HEIGHT, ROW_HEIGHT, HEAD_LENGTH, MARGIN = 9.0, 15.0, 19.0, 5.5, 10.0
NARROWEST_GAP, WIDEST_GAP, BULGE = 26.0, 260.0, 16.0
TITLE_AND_LEGEND = 70.0
ILLEGIBLE = 4.0
PANEL_TEXT = 0.88  # panels yet to be drawn take room from this one. A margin for that gives all one size of text

Key = list[tuple[str, Look]]  # the legend: a colour and a look for each entry


class Link(NamedTuple):
    """A line between two variables. Its arrowhead, if it has one, is at the target."""

    source: int
    target: int
    colour: str
    look: Look
    strength: float  # from 0 to 1


class Grid(NamedTuple):
    """Where a layout's columns and rows fall, in the axes' data coordinates."""

    left: Float[np.ndarray, " column"]
    right: Float[np.ndarray, " column"]
    row_height: float
    scale: float  # points for one unit


def draw(
    ax: "Axes | None", layout: Layout, variables: Sequence[str], links: Sequence[Link], key: Key, title: str
) -> "Axes":
    """Fill the axes with the network. Later links are drawn over earlier ones, and variables without any are pale."""
    names = [style.short(variables[index]) for index in layout.variables]
    widths = _column_widths(layout, names)
    ax = style.axes(ax, *_figure_size(layout, widths))
    ax.set_axis_off()
    style.title(ax, title)
    if not names or not key:
        style.say(ax, "No link. Lower the threshold.")
        return ax
    _legend(ax, key)
    grid = _fit(ax, layout, widths)
    _draw_links(ax, layout, grid, links)
    _draw_names(ax, layout, grid, names, {end for link in links for end in link[:2]})
    if FONT * grid.scale < ILLEGIBLE:
        warn(
            f"To fit {len(names):,} variables, their names are only {FONT * grid.scale:.1f} points high. "
            "Use larger axes or a higher threshold, or draw a part of the network with around=."
        )
    return ax


def _column_widths(layout: Layout, names: Sequence[str]) -> Float[np.ndarray, " column"]:
    """Each column is as wide as its longest name."""
    ruler = optional("matplotlib.textpath", "plot").text_to_path
    font = optional("matplotlib.font_manager", "plot").FontProperties(size=FONT)
    text = [ruler.get_text_width_height_descent(name, font, ismath=False)[0] for name in names]
    widths = np.zeros(layout.column.max(initial=0) + 1)
    np.maximum.at(widths, layout.column, 1.05 * np.array(text) + 10)
    return widths


def _figure_size(layout: Layout, widths: Float[np.ndarray, " column"]) -> tuple[float, float]:
    """Inches in which the network can be read, within reason."""
    height = max(1.15 * ROW_HEIGHT * layout.height, 150) + 2 * MARGIN + TITLE_AND_LEGEND
    width = max(widths.sum() + 1.6 * NARROWEST_GAP * len(widths), height, 500)
    shrink = min(1, 1150 / width, 1000 / height)
    return max(shrink * width, 500) / 72, max(shrink * height, 240) / 72


def _panel(ax: "Axes") -> tuple[float, float]:
    """The points that the axes can expect. Unlike their present size, that is alike for all panels of a grid."""
    if ax.figure.figure.get_layout_engine() is None or (cell := ax.get_subplotspec()) is None:
        return style.room(ax)
    rows, columns = cell.get_gridspec().get_geometry()
    across = 72 * ax.figure.bbox.width / ax.figure.dpi * len(cell.colspan) / columns
    down = 72 * ax.figure.bbox.height / ax.figure.dpi * len(cell.rowspan) / rows
    return across, max(down - TITLE_AND_LEGEND, down / 2)


def _fit(ax: "Axes", layout: Layout, widths: Float[np.ndarray, " column"]) -> Grid:
    """Take the largest scale that fits, and spread the columns and rows over what room is left."""
    across, down = _panel(ax)
    gaps, used = max(len(widths) - 1, 1), widths.sum() + 2 * MARGIN
    scale = min(1.2, across / (used + NARROWEST_GAP * gaps), down / (ROW_HEIGHT * layout.height + 2 * MARGIN))
    across, down = across / scale, down / scale
    gap = min(WIDEST_GAP, (across - used) / gaps)
    row_height = min(2.2 * ROW_HEIGHT, (down - 2 * MARGIN) / max(layout.height, 1))
    right = np.cumsum(widths + gap) - gap
    x, y = right[-1] / 2, layout.height * row_height / 2
    ax.set(xlim=(x - across / 2, x + across / 2), ylim=(y + down / 2, y - down / 2))
    if (engine := ax.figure.figure.get_layout_engine()) is not None:
        if len(ax.figure.axes) > 1:
            scale *= PANEL_TEXT
        engine.execute(ax.figure.figure)  # text is sized in points, so the axes must have their final size first
    return Grid(right - widths, right, row_height, min(scale, *np.divide(style.room(ax), (across, down))))


def _draw_names(ax: "Axes", layout: Layout, grid: Grid, names: Sequence[str], linked: set[int]) -> None:
    from matplotlib.patches import FancyBboxPatch

    box: dict[str, Any] = {"fc": "white", "lw": 0.7 * grid.scale, "zorder": 3, "in_layout": False}
    text: dict[str, Any] = {"ha": "center", "size": FONT * grid.scale, "zorder": 4, "in_layout": False}
    for name, variable, column, row in zip(names, layout.variables, layout.column, layout.row, strict=True):
        left, width, y = grid.left[column], grid.right[column] - grid.left[column], row * grid.row_height
        edge, ink = (GREY, INK) if variable in linked else (PALE, GREY)
        corner = (left, y - NODE_HEIGHT / 2)
        ax.add_artist(FancyBboxPatch(corner, width, NODE_HEIGHT, "round,pad=0,rounding_size=4", ec=edge, **box))
        ax.text(left + width / 2, y + 0.34 * FONT, name, color=ink, **text, **style.AS_TYPED)


def _draw_links(ax: "Axes", layout: Layout, grid: Grid, links: Sequence[Link]) -> None:
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import to_rgba

    node = {variable: index for index, variable in enumerate(layout.variables.tolist())}
    lines, heads = [], []
    for link in links:
        line, side = _path(layout, grid, node[link.source], node[link.target])
        if link.look.head:
            heads.append(line[-1] + HEAD_LENGTH * np.array(link.look.head) * [side, 1])
            line[-1, 0] += side * HEAD_LENGTH
        lines.append(_curves(line, side))
    pointed = [link for link in links if link.look.head]
    shafts = LineCollection(
        lines,
        colors=[to_rgba(link.colour, 0.3 + 0.6 * link.strength) for link in links],
        linewidths=[grid.scale * (0.4 + 0.75 * link.strength) for link in links],
        linestyles=[(0, link.look.dashes or None) for link in links] or "solid",
    )
    tips = PolyCollection(
        heads,
        facecolors=["white" if link.look.hollow else link.colour for link in pointed],
        edgecolors=[link.colour for link in pointed],
        linewidths=0.6 * grid.scale,
        zorder=2.5,
    )
    ax.add_collection(shafts, autolim=False)
    ax.add_collection(tips, autolim=False)


def _path(layout: Layout, grid: Grid, source: int, target: int) -> tuple[Float[np.ndarray, "point 2"], int]:
    """Where a link leaves and enters each column, and the side of the target at which it arrives: 1 is the right."""
    start, end = layout.column[[source, target]]
    if start == end:
        side = 1 if start < len(grid.left) - 1 else -1
        x, rows = np.full(2, (grid.right if side > 0 else grid.left)[start]), layout.row[[source, target]]
    else:
        side = 1 if start > end else -1
        first, last = (source, target)[::-side]
        columns = np.arange(min(start, end), max(start, end))
        x = np.column_stack([grid.right[columns], grid.left[columns + 1]]).ravel()[::-side]
        rows = np.r_[layout.row[first], np.repeat(route(layout, first, last), 2), layout.row[last]][::-side]
    y = grid.row_height * rows
    # Links fan out over the side of a name, so that their arrowheads do not all coincide.
    y[[0, -1]] += 0.36 * NODE_HEIGHT * np.tanh((rows[[1, -2]] - rows[[0, -1]]) / 3)
    return np.column_stack([x, y]), side


def _curves(points: Float[np.ndarray, "point 2"], side: int) -> Float[np.ndarray, "step 2"]:
    """A line that crosses each gap in a cubic Bézier curve, level at both its ends. Within a column it is a loop."""
    t, leave, enter = np.linspace(0, 1, 24), points[::2], points[1::2]
    steps = np.column_stack([1.5 * t * (1 - t) + t**3, t**2 * (3 - 2 * t)])
    curves = leave[:, None] + (enter - leave)[:, None] * steps
    if abs(points[-1, 0] - points[0, 0]) < 2 * HEAD_LENGTH:
        curves[..., 0] += side * BULGE * 4 * t * (1 - t)
    return curves.reshape(-1, 2)


def _legend(ax: "Axes", key: Key) -> None:
    from matplotlib.lines import Line2D

    entries = []
    for colour, look in key:
        line = Line2D([], [], color=colour, linestyle=(0, look.dashes) if look.dashes else "-", linewidth=1.2)
        if look.head:
            outline = np.array([*look.head, look.head[0]]) * [-1, 1]
            line.set(marker=outline - outline.min(axis=0) * [0.5, 0], ms=7, mfc="white" if look.hollow else colour)
        entries.append((line, look.label))
    widest = max(5 * len(look.label) + 45 for _, look in key)
    columns = int(np.clip(_panel(ax)[0] // widest, 1, len(key)))
    style.legend(ax, entries, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=columns, handlelength=2.8)
