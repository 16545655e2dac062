"""Plots of a comparison between two groups of datasets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxdag.answers.comparison import LEVEL, Comparison
from jaxdag.errors import whole_number
from jaxdag.views.looks import BLUE, GREY, INK, VERMILLION
from jaxdag.views.plots import style
from jaxdag.views.verdict import unlike

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def edge_counts(comparison: Comparison, *, ax: "Axes | None" = None) -> "Axes":
    """Each group's mean number of edges in a dataset against the threshold, with a band of one standard error.

    Args:
        comparison: What `Posterior.compare` returned.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> groups = {name: "first" if at < 4 else "second" for at, name in enumerate(study.datasets)}
        >>> ax = jaxdag.plot.edge_counts(posterior.compare(groups))
    """
    table = _checked(comparison).edge_counts
    ax = style.axes(ax, 6, 3.8)
    entries = []
    for label, colour, dashes in ((comparison.reference, BLUE, "-"), (comparison.other, VERMILLION, "--")):
        group = table[table["group"] == label]
        threshold, mean, error = group["threshold"], group["mean"], group["standard_error"]
        ax.fill_between(threshold, mean - error, mean + error, color=colour, alpha=0.15, linewidth=0)
        (line,) = ax.plot(threshold, mean, color=colour, linestyle=dashes, linewidth=1.8)
        entries.append((line, f"{style.short(label)} (about {comparison.sizes[label]:,} rows a dataset)"))
    ax.set(xlabel="Probability threshold", ylabel="Edges in a dataset (mean ± s.e.)", xlim=(0, 1))
    ax.set_ylim(0, 1.1 * (table["mean"] + table["standard_error"]).max() or 1.0)
    style.legend(ax, entries, loc="lower left")
    style.lighten(ax, "y")
    _caution(ax, comparison)
    return ax


def differences(comparison: Comparison, *, top: int = 20, ax: "Axes | None" = None) -> "Axes":
    """The links whose strength differs most clearly between the groups: each difference, with its 95% interval.

    A filled dot marks a q-value of 0.05 or less. Each group's own strength stands at the right.

    Args:
        comparison: What `Posterior.compare` returned.
        top: How many rows of `comparison.links` to show.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> groups = {name: "first" if at < 4 else "second" for at, name in enumerate(study.datasets)}
        >>> ax = jaxdag.plot.differences(posterior.compare(groups))
    """
    links = _checked(comparison).links.head(whole_number("top", top, 1))
    names = [f"{style.short(link.first)} – {style.short(link.second)}" for link in links.itertuples()]
    longest = max(map(len, names), default=0)
    reference, other = style.short(comparison.reference), style.short(comparison.other)
    width = max(5.6, 3.2 + 0.15 * len(reference + other)) + 0.09 * longest
    ax = style.axes(ax, width, float(np.clip(1.6 + 0.24 * len(links), 2.5, 11)))
    if links.empty:
        style.say(ax, "No link to compare.")
        return ax
    rows, found = np.arange(len(links)), (links["q_value"] <= LEVEL).to_numpy()
    entries = []
    for chosen, colour, fill, label in (
        (found, BLUE, BLUE, f"beyond chance (q ≤ {LEVEL})"),
        (~found, GREY, "white", "could be chance" if comparison.testable else "too few datasets to test"),
    ):
        if chosen.any():
            ax.hlines(rows[chosen], links["difference_lower"][chosen], links["difference_upper"][chosen], colour)
            (dots,) = ax.plot(links["difference"][chosen], rows[chosen], "o", color=colour, mfc=fill)
            entries.append((dots, label))
    _about_zero(ax, comparison, "Difference in strength", names, entries)
    strengths = [f"{link.reference:z.2f} → {link.other:z.2f}".replace("-", "−") for link in links.itertuples()]
    side = ax.secondary_yaxis("right")
    side.set_ticks(shown := ax.get_yticks().astype(int), [strengths[row] for row in shown], size=8, color=GREY)
    side.set_ylabel("Strength in each group", color=GREY, size=9)
    side.tick_params(length=0)
    ax.annotate(f"{reference} → {other}", (1, 1), (4, 2), ax.transAxes, "offset points", size=8, **style.AS_TYPED)
    side.spines[:].set_visible(False)
    return ax


def group_differences(comparison: Comparison, *, top: int = 20, ax: "Axes | None" = None) -> "Axes":
    """The variables whose connectivity differs most between the groups. A dark bar marks a q-value of 0.05 or less.

    Args:
        comparison: What `Posterior.compare` returned.
        top: How many variables to show.
        ax: The axes to draw in. Default: those of a new figure.

    Examples:
        >>> groups = {name: "first" if at < 4 else "second" for at, name in enumerate(study.datasets)}
        >>> ax = jaxdag.plot.group_differences(posterior.compare(groups))
    """
    nodes = _checked(comparison).nodes.head(whole_number("top", top, 1))
    rows, found = np.arange(len(nodes)), (nodes["q_value"] <= LEVEL).to_numpy()
    ax = style.axes(ax, 6, float(np.clip(1.5 + 0.22 * len(rows), 2.5, 11)))
    entries = []
    for chosen, fill, edge, label in (
        (found, BLUE, BLUE, f"beyond chance (q ≤ {LEVEL})"),
        (~found, "#eef1f4", GREY, "could be chance" if comparison.testable else "too few datasets to test"),
    ):
        if chosen.any():
            bars = ax.barh(rows[chosen], nodes["difference"][chosen], 0.62, color=fill, edgecolor=edge, linewidth=0.8)
            entries.append((bars[0], label))
    _about_zero(ax, comparison, "Edges in and out", [style.short(name) for name in nodes["variable"]], entries)
    return ax


def _about_zero(
    ax: "Axes", comparison: Comparison, quantity: str, names: Sequence[str], entries: Sequence[tuple["Artist", str]]
) -> None:
    """Finish a plot that has a row for each difference."""
    reach = 1.08 * np.abs(ax.dataLim.intervalx).max() or 1.0
    ax.axvline(0, color=INK, linewidth=0.8, zorder=1)
    ax.set(xlim=(-reach, reach), ylim=(len(names) - 0.3, -0.7))
    ax.set_xlabel(
        f"{quantity}: {style.short(comparison.other)} − {style.short(comparison.reference)}", **style.AS_TYPED
    )
    style.name_ticks(ax, "y", names)
    style.legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    style.lighten(ax, "x")
    _caution(ax, comparison)


def _checked(comparison: Comparison) -> Comparison:
    if not isinstance(comparison, Comparison):
        raise TypeError(f"This plot needs what posterior.compare(groups) returns, not {type(comparison).__name__}.")
    return comparison


def _caution(ax: "Axes", comparison: Comparison) -> None:
    """A picture travels without the warning that came with its numbers, so it carries its own."""
    if text := unlike(comparison):
        ax.annotate(
            text, (0.5, 0), (0, -4), ax.xaxis.label, "offset points", ha="center", va="top", size=9, style="italic"
        )
