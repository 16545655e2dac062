"""Plots of the sampled orderings."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdag.answers.names import index_of
from jaxdag.answers.result import Result
from jaxdag.views.islands import island_traces, relative_log_posterior
from jaxdag.views.looks import BLUE, SKY, VERMILLION
from jaxdag.views.plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def positions(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The work of `jaxdag.plot.positions`."""
    table = result.ordering_table()
    rows = np.arange(len(table))
    ax = style.axes(ax, 6.5, float(np.clip(1.2 + 0.22 * len(rows), 2.5, 11)))
    thickness = min(6.0, 0.6 * style.room(ax)[1] / len(rows))
    ax.hlines(rows, table["lower"], table["upper"], color=SKY, alpha=0.6, linewidth=thickness, capstyle="round")
    ax.plot(table["mean_position"], rows, "o", color=BLUE, markersize=max(thickness, 2.5), markeredgewidth=0)
    ax.set(xlabel="Position in the ordering, causes first (mean and 95% range)", ylim=(len(rows) - 0.3, -0.7))
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    style.name_ticks(ax, "y", [style.short(name) for name in table["variable"]])
    style.lighten(ax, "x")
    return ax


def traces(result: Result, variable: str | int | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The work of `jaxdag.plot.traces`."""
    if variable is None:
        series, meaning = relative_log_posterior(result), "Log posterior − best"
    else:
        index = index_of(variable, result.study.variables, "variable")
        series = (result.run.orders == index).argmax(axis=-1) + 1.0
        meaning = f"Position of {style.short(result.study.variables[index])}"
    ax = style.axes(ax, 6.5, 3.4)
    islands, entries = island_traces(result, series), []
    for counted, colour, dashes, label in (
        (True, BLUE, "-", "counted"),
        (False, VERMILLION, "--", "missed the best mode, left out"),
    ):
        if values := [trace.values for trace in islands if trace.counted == counted]:
            look: dict[str, Any] = {"color": colour, "linestyle": dashes, "marker": "." if series.shape[1] == 1 else ""}
            opacity = float(np.clip(1.6 / len(values) ** 0.5, 0.15, 0.9))
            lines = ax.plot(np.arange(series.shape[1]) + 1, np.transpose(values), linewidth=1, alpha=opacity, **look)
            entries.append((lines[0], f"{len(values)} of {len(islands)} islands {label}"))
    ax.set_xlabel("Draw")
    ax.set_ylabel(meaning, **style.AS_TYPED)
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10])
    style.legend(ax, entries, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    style.lighten(ax, "y")
    return ax
