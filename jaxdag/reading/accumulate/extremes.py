"""Each column's least and greatest value, and rows that were seen before."""

import numpy as np
from jaxtyping import Bool, Float, UInt64

_FOLD = 32  # NumPy is slow down the columns of short rows, so this many are laid end to end


class Extremes:
    """A sample can miss the one wild value that decides a variance. These do not."""

    def __init__(self, width: int) -> None:
        self.low, self.high = np.full(width, np.inf), np.full(width, -np.inf)

    def add(self, rows: Float[np.ndarray, "n p"]) -> None:
        width = rows.shape[1]
        folded = len(rows) // _FOLD * _FOLD if rows.flags.c_contiguous else 0
        for part in (rows[:folded].reshape(-1, _FOLD * width), rows[folded:]):
            if len(part):
                self.low = np.fmin(self.low, np.fmin.reduce(np.fmin.reduce(part).reshape(-1, width)))
                self.high = np.fmax(self.high, np.fmax.reduce(np.fmax.reduce(part).reshape(-1, width)))


def fingerprints(rows: Float[np.ndarray, "n width"]) -> UInt64[np.ndarray, " n"]:
    """A 64-bit hash of each row. Columns of zeros at the end do not change it."""
    bits = (rows + 0.0).view(np.uint64)  # the sum is a copy, in which −0 has become 0
    bits ^= bits >> np.uint64(31)  # small whole numbers differ only in their highest bits
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(29)
    return np.einsum("ij,j->i", bits, np.random.PCG64(0).random_raw(rows.shape[1]) | np.uint64(1))


class Seen:
    """The rows met so far, at 8 bytes each."""

    def __init__(self) -> None:
        self._known = np.empty(0, dtype=np.uint64)  # sorted

    def first_times(self, rows: Float[np.ndarray, "n width"]) -> Bool[np.ndarray, " n"]:
        """Which rows are new. They are not, the next time."""
        distinct, first = np.unique(fingerprints(rows), return_index=True)
        places = np.searchsorted(self._known, distinct)
        new = places == np.searchsorted(self._known, distinct, side="right")
        self._known = np.insert(self._known, places[new], distinct[new])
        return np.bincount(first[new], minlength=len(rows)) > 0
