"""Markdown tables and small pictures."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.paper.published import Figure
from jaxdag.errors import optional
from jaxdag.files import replacing


def summary(values: pd.Series) -> Figure:
    return values.mean(), values.sem()


def plus_minus(figure: Figure, digits: int = 2) -> str:
    mean, error = figure
    return f"{mean:.{digits}f}" + ("" if pd.isna(error) else f" ± {error:.{digits}f}")


def markdown(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def effort(results: pd.DataFrame, cell: list[str]) -> str:
    """A sentence on how much was run, read from the results themselves."""

    def span(values: pd.Series) -> str:
        return f"{values.min():.0f}" if values.min() == values.max() else f"{values.min():.0f} to {values.max():.0f}"

    parts = [f"Replicates: {span(results.groupby(cell).size())}"]
    parts += [f"{name}: {span(results[name])}" for name in ("chains", "warmup", "sweeps") if name in results]
    return "; ".join(parts) + f". CPU time: {results['cpu_seconds'].sum() / 60:.1f} min."


@contextmanager
def picture(path: Path, panels: int, *, width: float = 3.2, **options: Any) -> Iterator[list[Any]]:
    """A row of axes, saved when the block ends."""
    figure = optional("matplotlib.figure", "plot").Figure((width * panels, 3.1), dpi=100, layout="constrained")
    row = list(figure.subplots(1, panels, squeeze=False, **options)[0])
    for axes in row:
        axes.spines[["top", "right"]].set_visible(False)
    yield row
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png")


def link(path: Path, description: str) -> str:
    return f"![{description}]({path.parent.name}/{path.name})"


def spliced(page: str, name: str, block: str) -> str:
    """The page with whatever stood between an experiment's two markers replaced."""
    between = re.compile(rf"(<!-- results: {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    return between.sub(lambda match: f"{match[1]}\n{block}\n\n{match[2]}", page)
