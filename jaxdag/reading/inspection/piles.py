"""Gaps that were filled: with a mean or a zero, which leaves a pile inside a column's range, or from the row above."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.findings import Finding
from jaxdag.study.wording import in_datasets, worst_variables

_NOTABLE, _HARMFUL = 0.02, 0.05  # shares of the rows
_MOST_CARRIED = 0.75  # of the rows; longer runs are groups, and show as autocorrelation
_LEAST_VALUES = 10  # with fewer, a common value is just a common answer
_GLANCE = 512  # rows, in which even the smallest pile shows as a tie
_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)
_SHOWN = 12


class Pile(NamedTuple):
    dataset: int
    column: int
    value: float
    share: float
    elsewhere: bool = False  # whether other columns hold the value in earnest, so that `missing` would do harm


def find_piles(k: int, values: Float[np.ndarray, "n p"], chance: float) -> list[Pile]:
    """The values that are far commoner than their neighbours on both sides. Rounding makes neighbours common too."""
    from scipy.special import bdtrc

    glance = np.sort(values[:: 1 + len(values) // _GLANCE], axis=0)
    columns = np.flatnonzero(((glance[2:] == glance[:-2]) & (glance[2:] > glance[0])).any(axis=0))
    if not len(columns):
        return []
    n, ascending = len(values), np.sort(values.T[columns], axis=1)
    starts = np.flatnonzero(np.diff(ascending, axis=1, prepend=-np.inf))
    counts, (column, below), value = (
        np.diff(starts, append=ascending.size),
        np.divmod(starts, n),
        ascending.flat[starts],
    )
    # A mean among whole numbers stands out by its fraction, however common they are.
    fraction = value != np.floor(value)
    odd = fraction & (np.bincount(column, fraction)[column] == 1) & (np.bincount(column)[column] > 2)
    odd &= 2 * value != np.floor(2 * value)
    inside = np.minimum(below, n - below - counts) >= _NOTABLE * n
    at = np.flatnonzero(inside & (counts >= _NOTABLE * n) & (odd | (np.bincount(column)[column] >= _LEAST_VALUES)))
    around = (at[:, None] + _NEIGHBOURS).clip(0, len(counts) - 1)
    usual = (counts[around] * (column[around] == column[at, None])).max(axis=1, initial=1)
    usual = np.where(value[at] == 0, 2 * usual - 1, usual)  # cutting off decimals gives zero the rows on both sides
    # Every value that is there came once, so only its repeats are evidence. Each neighbour counts as the commonest.
    repeats = counts[at] - 1
    by_chance = bdtrc(repeats - 1, repeats + len(_NEIGHBOURS) * (usual - 1), 1 / (1 + len(_NEIGHBOURS)))
    at = at[odd[at] | ((counts[at] > 2 * usual) & (by_chance < chance))]
    # People heap their answers on round numbers, on several at once.
    heaped = np.bincount(column[at], 2 * value[at] == np.floor(2 * value[at]), len(columns)) > 2
    piles = [Pile(k, int(columns[column[i]]), float(value[i]), counts[i] / n) for i in at if not heaped[column[i]]]
    rest = np.delete(values, [pile.column for pile in piles], axis=1) if piles else values
    return [pile._replace(elsewhere=bool(((rest == pile.value).mean(axis=0) > 0.01).any())) for pile in piles]


def find_carried(values: Float[np.ndarray, "n p"], positions: Int[np.ndarray, " n"]) -> Bool[np.ndarray, " p"]:
    """The columns that often repeat the row above, though they seldom repeat other rows, or take small steps."""
    tied = (values[1:] == values[:-1]) & (np.diff(positions) == 1)[:, None]
    ties = tied[~tied.all(axis=1)].sum(axis=0)  # whole rows that repeat have a finding of their own
    carried = (ties > max(_HARMFUL * len(values), _LEAST_VALUES)) & (ties < _MOST_CARRIED * len(values))
    if carried.any():
        carried &= ties > 5 * (values == np.roll(values, len(values) // 2, axis=0)).sum(axis=0)
    for j in np.flatnonzero(carried):
        steps = np.diff(values[:, j])
        sizes = np.unique(np.abs(steps[steps != 0]).astype(np.float32), return_counts=True)[1]
        varied = len(np.unique(values[1:][tied[:, j], j])) > ties[j] / 5  # not just runs of zeros
        carried[j] = varied and steps.min() < 0 < steps.max() and ties[j] > 5 * sizes.max()
    return carried


def carried_values(
    carried: Bool[np.ndarray, "K p"], variables: Sequence[str], datasets: Sequence[str]
) -> list[Finding]:
    if not carried.any():
        return []
    message = (
        f"Values that were probably filled in from the row above, {in_datasets(carried, datasets)}: "
        f"{worst_variables(carried, variables)}. A filled value follows none of its causes, so false edges go round "
        "it. If those cells were missing, leave them empty. If the rows are groups, name those in `adjust`."
    )
    return [Finding("filled values", "warning", message)]


def filled_values(piles: Sequence[Pile], variables: Sequence[str], datasets: Sequence[str]) -> list[Finding]:
    if not piles:
        return []
    shares = np.zeros((len(datasets), len(variables)))
    np.add.at(shares, ([pile.dataset for pile in piles], [pile.column for pile in piles]), [p.share for p in piles])
    worst = max(piles, key=lambda pile: pile.share)
    spelled = list(dict.fromkeys(repr(pile.value).removesuffix(".0") for pile in piles))
    nameable = len(spelled) <= _SHOWN and not any(pile.elsewhere for pile in piles)
    option = f", or set `missing` to {', '.join(spelled)}" * nameable
    message = (
        f"Values that were probably filled in, {in_datasets(shares > 0, datasets)}: "
        f"{worst_variables(shares > 0, variables)}. In {datasets[worst.dataset]!r}, {worst.share:.0%} of the values of "
        f"{variables[worst.column]!r} are exactly {worst.value:.6g}. A filled value follows none of its causes, so "
        f"false edges go round it. If those cells were missing, leave them empty{option}."
    )
    harmful = max(shares.mean(axis=0).max(), shares.max() / 2) >= _HARMFUL
    return [Finding("filled values", "warning" if harmful else "note", message)]
