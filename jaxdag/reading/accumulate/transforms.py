"""What `transform` does to values, and the values that it refuses."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdag.errors import DataError
from jaxdag.reading.columns.plan import Plan
from jaxdag.reading.tables.table import Block

LIBRARY_SIZE = 10_000  # counts in each cell after `normalize`
_FLOORS = {"log": 0.0, "log1p": -1.0}


def transformed(
    values: np.ndarray, transform: str | None, totals: np.ndarray | None, refuse: Callable[[int, str], DataError]
) -> np.ndarray:
    """Transform values of any shape, one by one. NaN stays NaN, and fills a cell that has no counts.

    `refuse` makes the error for the value at a flat index. Ranks need whole datasets, and are taken later.
    """
    if not all_finite(values) and (infinite := np.isinf(values)).any():
        raise refuse(int(np.argmax(infinite)), "the value is infinite. Correct it, or leave it empty if it is missing.")
    if transform in _FLOORS and (low := values <= _FLOORS[transform]).any():
        index = int(np.argmax(low))
        raise refuse(index, no_logarithm(values.flat[index], transform))
    if totals is not None:
        return np.log1p(values * (LIBRARY_SIZE / np.where(totals > 0, totals, np.nan)))
    return np.log(values) if transform == "log" else np.log1p(values) if transform == "log1p" else values


def transformed_block(plan: Plan, block: Block, transform: str | None) -> Float[np.ndarray, "n p"]:
    """The transformed variables, which are a block's first columns."""
    width = len(plan.variables)

    def refuse(index: int, fault: str) -> DataError:
        return plan.table.cell_error(block.place(index // width), plan.variables[index % width], fault)

    totals = None if block.totals is None else block.totals[:, None]
    return transformed(block.numbers[:, :width], transform, totals, refuse)


def as_typed(values: np.ndarray, transform: str | None) -> np.ndarray:
    """Values with their logarithm undone."""
    return np.exp(values) if transform == "log" else np.expm1(values) if transform == "log1p" else values


def no_logarithm(value: float, transform: str) -> str:
    advice = "'log1p' allows zeros" if value == 0 else "'rank' allows negative values"
    return f"{transform} is not defined at {value:g}. Choose another `transform`: {advice}."


def all_finite(values: np.ndarray) -> bool:
    """False if any value is NaN or infinite, and for some near overflow. A product is faster than `isfinite`."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(np.ones(len(values)) @ values).all())


def normal_scores(values: Float[np.ndarray, "n p"]) -> Float[np.ndarray, "n p"]:
    """Van der Waerden's scores, Φ⁻¹(rank / (n + 1)), with tied values sharing their mean rank. NaN stays."""
    from scipy.special import ndtri

    return ndtri(pd.DataFrame(values).rank().to_numpy() / (np.count_nonzero(~np.isnan(values), axis=0) + 1))
