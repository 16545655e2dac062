"""What the plots share: axes, titles, and text that is drawn as typed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from jaxdag.answers.names import index_of, printable
from jaxdag.answers.result import Graphs
from jaxdag.errors import optional
from jaxdag.views.looks import GREY, PALE
from jaxdag.views.verdict import doubt

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Without these, matplotlib reads what lies between dollar signs as mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
LONGEST_NAME = 28
SMALLEST_FONT = 6.5


def axes(ax: "Axes | None", width: float, height: float) -> "Axes":
    """The caller's axes, or those of a new figure of this size in inches."""
    if ax is None:
        _, ax = optional("matplotlib.pyplot", "plot").subplots(figsize=(width, height), layout="constrained")
    return ax


def room(ax: "Axes") -> tuple[float, float]:
    """The width and height of the axes, in points."""
    return 72 * ax.bbox.width / ax.figure.dpi, 72 * ax.bbox.height / ax.figure.dpi


def short(name: object) -> str:
    """A name that fits in a label. Its end is kept, since that is often what tells names apart."""
    text = "".join(map(_drawable, printable(" ".join(str(name).split()))))
    return text if len(text) <= LONGEST_NAME else f"{text[: LONGEST_NAME - 11]}…{text[-10:]}"


def _drawable(letter: str) -> str:
    """A letter that none of matplotlib's chosen fonts has, such as an emoji, is spelled out as Python would."""
    if letter.isascii():
        return letter
    fonts = optional("matplotlib.font_manager", "plot")
    files = (fonts.findfont(fonts.FontProperties(family=[name])) for name in fonts.FontProperties().get_family())
    return letter if any(fonts.get_font(file).get_char_index(ord(letter)) for file in files) else ascii(letter)[1:-1]


def choose_dataset(graphs: Graphs, dataset: str | int | None) -> tuple[int | None, str]:
    """The index of the dataset to draw, or None for the mean of several, and a title."""
    names, caution = graphs.study.datasets, doubt(graphs)
    if dataset is None and len(names) > 1:
        return None, f"Mean of {len(names)} datasets{caution}"
    index = index_of(0 if dataset is None else dataset, names, "dataset")
    return index, f"Dataset {short(names[index])}{caution}"


def title(ax: "Axes", text: str) -> None:
    """Set the title, which may hold names."""
    ax.set_title(text, fontsize=11, **AS_TYPED)


def say(ax: "Axes", text: str) -> None:
    """Explain why the axes are empty."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, ha="center", color=GREY, transform=ax.transAxes)


def name_ticks(ax: "Axes", which: Literal["x", "y"], names: Sequence[str]) -> None:
    """Put `short` names at 0, 1, 2 and so on: all of them if they can be read, or else at regular steps."""
    spacing = room(ax)[which == "y"] / len(names)
    step = int(np.ceil(1.15 * SMALLEST_FONT / spacing))
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_tick_params(
        length=2 if step > 1 else 0, labelsize=float(np.clip(0.85 * spacing * step, SMALLEST_FONT, 10))
    )
    labels = names[::step]
    upright = which == "x" and 8 * max(map(len, labels)) > spacing
    axis.set_ticks(range(0, len(names), step), labels, rotation=90 if upright else 0, **AS_TYPED)


def lighten(ax: "Axes", grid: Literal["x", "y"]) -> None:
    """Leave the data as the darkest thing in the axes."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.grid(axis=grid, color=PALE, linewidth=0.7)
    ax.set_axisbelow(True)


def legend(ax: "Axes", entries: Sequence[tuple["Artist", str]], **options: Any) -> None:
    """Add a legend whose labels may be names."""
    # Labels are set afterwards, since matplotlib leaves out any that starts with an underscore.
    box = ax.legend([handle for handle, _ in entries], [" "] * len(entries), frameon=False, fontsize=9, **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set(text=label, **AS_TYPED)
