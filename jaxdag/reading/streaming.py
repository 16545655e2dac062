"""Rows handed over as they are read, for work that needs every one of them and no summary."""

from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdag.reading.accumulate.transforms import transformed_block
from jaxdag.reading.columns.grouping import Grouping
from jaxdag.reading.columns.plan import make_plans
from jaxdag.reading.options import Options
from jaxdag.reading.sources import Sources


class Streamed(NamedTuple):
    unassigned: int  # rows with no value in the `by` column
    files: list[Path]


def can_stream(options: Options) -> bool:
    """Whether each row's values follow from that row alone."""
    return not (options.adjust or options.lags or options.drop_repeats or options.transform == "rank")


def stream(
    source: Any, options: Options, labels: Collection[str], visit: Callable[[str, Float[np.ndarray, "n p"]], None]
) -> Streamed:
    """Call `visit` for each block of a dataset, with its name and the transformed rows, in which a gap is NaN.

    `labels` are columns that describe whole datasets, and so add nothing to a library size.
    """
    with ExitStack() as open_files:
        sources, unassigned = Sources(options, open_files), 0
        sources.open(source)
        plans = make_plans(sources.tables, sources.names, options, [])
        grouping = Grouping(plans)
        for whole in plans:
            plan = replace(whole, library=[j for j in whole.library if whole.table.columns[j] not in labels])
            for block in plan.blocks(plan.variables, [], options.transform):
                values, parts = transformed_block(plan, block, options.transform), grouping.split(plan, block)
                names, unassigned = grouping.names, unassigned + len(values)
                for dataset, rows in parts:
                    visit(names[dataset], own := values[rows])
                    unassigned -= len(own)
        return Streamed(unassigned, sources.files)
