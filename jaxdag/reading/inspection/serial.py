"""Autocorrelation: rows that resemble the row before."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.errors import listing
from jaxdag.findings import Finding, Severity
from jaxdag.study.wording import in_datasets, worst_variables

_CHANCE = 0.002  # of a false finding in a study
# Two series with autocorrelation r multiply the variance of their correlation by (1 + r²) / (1 − r²) (Bartlett).
_HARMFUL, _SERIOUS = 0.3, 0.7  # by 1.2 and by 3
_LONGEST_LAG, _LEAST_PAIRS = 4, 25


class Serial(NamedTuple):
    """For each variable, sums over neighbouring rows of standardised values."""

    products: Float[np.ndarray, " p"]
    squared_products: Float[np.ndarray, " p"]  # the variance of `products` for independent rows of any distribution
    squares: Float[np.ndarray, " p"]
    copies: tuple[int, ...] = ()  # the columns that hold another column's earlier values


def measure_serial(
    scores: Float[np.ndarray, "n p"], values: Float[np.ndarray, "n p"], positions: Int[np.ndarray, " n"], spent: float
) -> Serial:
    """`spent` is the share of the degrees of freedom that the mean and the covariates took."""
    serial = _neighbour_sums(scores, positions)
    if (np.abs(serial.products) > _HARMFUL * serial.squares).any() and (copies := _earlier_copies(values, positions)):
        # The user made the past a part of each row, so only what that leaves unexplained has to be independent.
        rest = scores - scores[:, copies] @ np.linalg.lstsq(scores[:, copies], scores, rcond=1e-5)[0]
        rest[:, copies] = 0
        return _neighbour_sums(rest, positions)._replace(copies=copies)
    # Sorting by a variable makes neighbours alike in all that goes with it, and does no harm.
    for column in np.flatnonzero(serial.products > 0.9 * serial.squares):
        if (steps := np.diff(values[:, column])).min(initial=0) >= 0 or steps.max(initial=0) <= 0:
            key = scores[:, column]
            rest = scores - np.outer(key, key @ scores / (key @ key))
            serial = _neighbour_sums(rest * (np.abs(rest).max(axis=0) > 1e-3), positions)
            break
    # Taking out means, of pairs of rows for example, leaves negative autocorrelation of up to the share that is spent.
    return serial._replace(
        products=np.maximum(serial.products, np.minimum(serial.products + spent * serial.squares, 0))
    )


def _earlier_copies(values: Float[np.ndarray, "n p"], positions: Int[np.ndarray, " n"]) -> tuple[int, ...]:
    """The columns that repeat, up to their unit, what another held in one of the rows just above."""
    copies = np.zeros(values.shape[1], dtype=bool)
    for lag in range(1, min(_LONGEST_LAG + 1, len(values) - _LEAST_PAIRS)):
        pairs = np.flatnonzero(positions[lag:] - positions[:-lag] == lag)[: 4 * _LEAST_PAIRS]
        if len(pairs) >= _LEAST_PAIRS:
            before, after = np.sign(np.diff([values[pairs], values[pairs + lag]], axis=1)).astype(np.float32)
            for i, j in np.argwhere(before.T @ after > 0.8 * np.abs(after).sum(axis=0)).tolist():
                copies[j] |= i != j and not copies[j] and _is_copy(values[pairs, i], values[pairs + lag, j])
    return tuple(np.flatnonzero(copies).tolist())


def _is_copy(first: Float[np.ndarray, " n"], second: Float[np.ndarray, " n"]) -> bool:
    """Whether most steps in one, which is no clock, are the same multiple of those in the other.

    Not all are, where one subject's series ends and the next begins.
    """
    steps, others = np.diff(first), np.diff(second)
    ratios = others[steps != 0] / steps[steps != 0]
    if len(ratios) < _LEAST_PAIRS / 2 or np.ptp(steps) < 0.1 * np.abs(steps).max():
        return False
    return bool(np.mean(np.abs(ratios - np.median(ratios)) < 1e-3 * np.median(ratios)) > 0.75)


def lag_columns(measured: Sequence[Serial], variables: Sequence[str]) -> list[Finding]:
    if not (copies := sorted({column for serial in measured for column in serial.copies})):
        return []
    message = (
        f"Earlier values of other columns: {listing(variables[j] for j in copies)}. Unless your knowledge does so "
        "already, put them in an earlier tier than the rest. Links among them mean nothing."
    )
    return [Finding("lag columns", "note", message)]


def _neighbour_sums(scores: Float[np.ndarray, "n p"], positions: Int[np.ndarray, " n"]) -> Serial:
    adjacent = np.diff(positions) == 1
    first, second = (scores[:-1], scores[1:]) if adjacent.all() else (scores[:-1][adjacent], scores[1:][adjacent])
    products = first * second
    squares = (np.einsum("ij,ij->j", first, first) + np.einsum("ij,ij->j", second, second)) / 2
    return Serial(products.sum(axis=0), np.einsum("ij,ij->j", products, products), squares)


def autocorrelation(
    measured: Sequence[Serial], variables: Sequence[str], datasets: Sequence[str], lags: int, of_cells: bool
) -> list[Finding]:
    """Each dataset is tested alone, and all together, since short series show it only together."""
    sums = np.array([(own.products, own.squared_products, own.squares) for own in measured], dtype=np.float64)
    products, variances, squares = sums.swapaxes(0, 1)
    alone, correlations = _test(products, variances, squares)
    together, _ = _test(products.sum(axis=0), variances.sum(axis=0), squares.sum(axis=0))
    found = alone | (together & (np.abs(correlations) > _HARMFUL))
    if not found.any():
        return []
    # It takes two such variables in one dataset to make a false edge.
    pairs = found.sum(axis=1) > 1
    runner_up = np.sort(np.abs(correlations) * found, axis=1)[:, -2:][:, 0]
    grave = np.mean(pairs & (runner_up > _SERIOUS)) >= 0.5
    severity: Severity = "serious" if grave else "warning" if pairs.any() else "note"
    cure = f"raise `lags` to {lags + 1} or more" if lags else "set `lags` to 1"
    if not lags and any(serial.copies for serial in measured):
        cure = "add columns with their earlier values too"
    series = f"For a time series, {cure}; if the rows"
    groups = "If the cells are sorted by type or batch" if of_cells else f"{series} are sorted into groups"
    message = (
        f"Autocorrelated rows {in_datasets(found, datasets)}: {worst_variables(found, variables)}. "
        f"The autocorrelation from one row to the next is about {np.median(correlations[found]):.2f}. Rows count as "
        f"independent, so chance links can look like certain edges. {groups}, name the groups in `adjust`."
    )
    return [Finding("autocorrelation", severity, message)]


def _test(products: np.ndarray, variances: np.ndarray, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the autocorrelation is both harmful and beyond chance, and its size."""
    bar = -NormalDist().inv_cdf(_CHANCE / 4 / products.size)
    correlations = products / np.where(squares > 0, squares, 1)
    return (np.abs(correlations) > _HARMFUL) & (products**2 > bar**2 * variances), correlations
