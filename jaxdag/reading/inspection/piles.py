"""A pile of equal values inside a column's range, as filling its gaps with a mean or a zero leaves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdag.findings import Finding
from jaxdag.study.wording import in_datasets, worst_variables

_NOTABLE, _HARMFUL = 0.02, 0.05  # shares of the rows
_LEAST_VALUES = 10  # with fewer, a common value is just a common answer
_GLANCE = 512  # rows, in which even the smallest pile shows as a tie
_SHOWN = 12


class Pile(NamedTuple):
    dataset: int
    column: int
    value: float
    share: float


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
    around = (at[:, None] + [-2, -1, 1, 2]).clip(0, len(counts) - 1)
    usual = (counts[around] * (column[around] == column[at, None])).max(axis=1, initial=0)
    at = at[odd[at] | ((counts[at] > 2 * usual) & (bdtrc(counts[at] - 1, counts[at] + usual, 0.5) < chance))]
    # People heap their answers on round numbers, on several at once.
    heaped = np.bincount(column[at], 2 * value[at] == np.floor(2 * value[at]), len(columns)) > 2
    return [Pile(k, int(columns[column[i]]), float(value[i]), counts[i] / n) for i in at if not heaped[column[i]]]


def filled_values(piles: Sequence[Pile], variables: Sequence[str], datasets: Sequence[str]) -> list[Finding]:
    if not piles:
        return []
    shares = np.zeros((len(datasets), len(variables)))
    np.add.at(shares, ([pile.dataset for pile in piles], [pile.column for pile in piles]), [p.share for p in piles])
    worst = max(piles, key=lambda pile: pile.share)
    spelled = list(dict.fromkeys(repr(pile.value).removesuffix(".0") for pile in piles))
    option = f", or set `missing` to {', '.join(spelled)}" * (len(spelled) <= _SHOWN)
    message = (
        f"Values that were probably filled in, {in_datasets(shares > 0, datasets)}: "
        f"{worst_variables(shares > 0, variables)}. In {datasets[worst.dataset]!r}, {worst.share:.0%} of the values of "
        f"{variables[worst.column]!r} are exactly {worst.value:.6g}. A filled value follows none of its causes, so "
        f"false edges go round it. If those cells were missing, leave them empty{option}."
    )
    return [Finding("filled values", "warning" if shares.max() >= _HARMFUL else "note", message)]
