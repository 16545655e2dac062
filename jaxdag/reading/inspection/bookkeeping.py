"""Variables that may be bookkeeping. The plain cases were left out before; these could be measurements too."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.findings import Finding
from jaxdag.reading.tables.counters import LEAST_LEVELS
from jaxdag.study.wording import worst_variables

FLAT = 2.2  # kurtosis: an even spread has 1.8, and a bell curve 3
_LEAST_ROWS = 100  # to tell those two apart


def is_handed_out(column: Float[np.ndarray, " n"]) -> bool:
    """Whether an evenly spread column has each value equally often, as identifiers and clocks do."""
    steps = np.diff(np.sort(column))
    rises = steps[steps > 0]
    if len(rises) + 1 < LEAST_LEVELS:
        return False
    if not (rises.max() < 1.02 * rises.min() or (len(column) >= _LEAST_ROWS and (column == np.floor(column)).all())):
        return False
    return bool(np.ptp(np.unique(column, return_counts=True)[1]) == 0)


def bookkeeping(handed_out: Bool[np.ndarray, "K p"], variables: Sequence[str]) -> list[Finding]:
    numbering = handed_out.mean(axis=0) > 0.5
    if not 0 < 2 * numbering.sum() < len(variables):  # so many are the data, as ranks
        return []
    message = (
        f"Spread evenly, like identifiers or a clock: {worst_variables(numbering[None], variables)}. They are fitted "
        "as variables. If they measure nothing, leave them out with `columns`."
    )
    return [Finding("bookkeeping", "warning", message)]
