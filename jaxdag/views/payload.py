"""The data behind the report's pictures and tables."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from jaxdag.answers.comparison import LEVEL, Comparison
from jaxdag.answers.consensus import SUPPORTS
from jaxdag.answers.names import printable
from jaxdag.answers.result import Result
from jaxdag.views import looks, tables
from jaxdag.views.islands import island_traces, relative_log_posterior
from jaxdag.views.networks import LIKELY, common_layout, dataset_links, summary_order, with_places
from jaxdag.views.verdict import doubt, unlike

STEP = 0.05  # of the slider, and its lowest setting
MOST_LINKS = 40_000  # about 2 MB. With more, the slider stops higher up, though never above `LIKELY`
MOST_VARIABLES = 250  # with more in the first picture, it opens on the best-connected one
MOST_POINTS, MOST_TRACES = 200, 64

_COLOURS = ("ink", "grey", "pale", "blue", "sky", "vermillion")
_THRESHOLDED = ("probability", "share", "direction")


def payload(result: Result, comparison: Comparison | None, baseline: str | None = None) -> dict[str, Any]:
    """All that the page's scripts read."""
    study, order = result.study, summary_order(result)
    links = dataset_links(result, STEP)
    steps = np.arange(STEP, LIKELY, STEP).round(2).tolist()
    floor = next((step for step in steps if (links["probability"] >= step).sum() <= MOST_LINKS), LIKELY)
    links = links[links["probability"] >= floor]
    shown = tables.of_result(result, links, floor, comparison, baseline)
    return {
        "variables": [printable(name) for name in study.variables],
        "datasets": [printable(name) for name in study.datasets],
        "positions": np.argsort(order).tolist(),
        "supports": SUPPORTS,
        "looks": {support: look._asdict() for support, look in looks.LOOKS.items()},
        "signs": {sign: {"label": label, "colour": colour} for sign, (label, colour) in looks.SIGNS.items()},
        "colours": {name: getattr(looks, name.upper()) for name in _COLOURS},
        "doubt": doubt(result),
        "floor": floor,
        "start": _start(shown, floor),
        "layout": _layout(result, links, order),
        "tables": {name: _columns(table) for name, table in shown.items()},
        "traces": _traces(result),
        "groups": None if comparison is None else _groups(comparison),
    }


def _start(shown: dict[str, pd.DataFrame], floor: float) -> dict[str, Any]:
    """Open on the consensus, at a share low enough for it to be half as rich as a typical dataset's network."""
    consensus, sizes = shown["consensus"], shown["datasets"]["links"].to_numpy()
    steps = np.arange(LIKELY, floor - STEP / 2, -STEP).round(2).tolist()
    share = next((step for step in steps if (consensus["share"] >= step).sum() >= np.median(sizes) / 2), floor)
    first, dataset = consensus[consensus["share"] >= share], len(sizes)
    if first.empty and sizes.any():
        dataset = int((sizes > 0).argmax())
        first = shown["edges"].query(f"dataset == {dataset} and probability >= {LIKELY}")
    degrees = pd.concat([first["source"], first["target"]]).value_counts()
    variable = int(degrees.index[0]) if len(degrees) > MOST_VARIABLES else None
    return {"dataset": dataset, "variable": variable, "threshold": LIKELY, "share": share}


def _layout(result: Result, links: pd.DataFrame, order: Int[np.ndarray, " p"]) -> dict[str, Any]:
    """The variables of the common links come first, then those of the other likely ones, then the rest."""
    likely = links[links["probability"] >= LIKELY]
    core = common_layout(result, likely, order)
    layout = with_places(with_places(core, likely, order), links, order)
    places = {name: getattr(layout, name).tolist() for name in ("variables", "column", "row")}
    lanes = {f"{earlier},{later}": rows for (earlier, later), rows in layout.lanes.items()}
    return {**places, "lanes": lanes, "core": len(core.variables)}


def _columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """A table as short JSON values."""
    columns: dict[str, list[Any]] = {}
    for name, values in table.items():
        if name == "support":
            columns[name] = pd.Index(SUPPORTS).get_indexer(values).tolist()
        elif name in _THRESHOLDED:
            # Rounded down, so that the page and the library agree on which rows reach a threshold.
            columns[name] = (np.floor((1000 * values.astype(float)).round(10)) / 1000).tolist()
        elif values.dtype.kind == "f":
            columns[name] = _rounded(values.to_numpy())
        else:
            columns[name] = [printable(cell) if isinstance(cell, str) else cell for cell in values.tolist()]
    return columns


def _rounded(values: np.ndarray) -> list[float | None]:
    return [float(f"{value:.5g}") if np.isfinite(value) else None for value in values.tolist()]


def _traces(result: Result) -> dict[str, Any] | None:
    """Each island's log posterior, draw by draw, if there is more than one draw."""
    if result.run.log_posterior.shape[1] == 1:
        return None
    # When there are too many to draw, keep the whole range of their levels.
    traces = sorted(island_traces(result, relative_log_posterior(result)), key=lambda trace: trace.values.mean())
    draws = _evenly(len(traces[0].values), MOST_POINTS)
    kept = (traces[index] for index in _evenly(len(traces), MOST_TRACES))
    islands = [{"values": _rounded(trace.values[draws]), "counted": trace.counted} for trace in kept]
    return {"draws": (draws + 1).tolist(), "islands": islands}


def _evenly(size: int, most: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def _groups(comparison: Comparison) -> dict[str, Any]:
    labels = comparison.reference, comparison.other
    means = comparison.edge_counts.pivot(index="threshold", columns="group", values="mean")
    return {
        "labels": [printable(str(label)) for label in labels],
        "thresholds": means.index.tolist(),
        "counts": [_rounded(means[label].to_numpy()) for label in labels],
        "level": LEVEL,
        "testable": comparison.testable,
        "caution": unlike(comparison),
    }
