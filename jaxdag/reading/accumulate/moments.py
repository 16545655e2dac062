"""Sums of squares and products, gathered a block of rows at a time."""

import numpy as np
from jaxtyping import Float

_BLOCK_CELLS = 1 << 16  # a block and its shifted copy stay in the processor's cache
_BLOCK_ROWS = 2048  # fewer rows would leave a wide block's product waiting for memory
_ORIGIN_ROWS = 64


class Moments:
    """The centred Gram matrix of all the rows added so far.

    Rows are measured from an origin near their mean, so a mean of 1e9 with a spread of 1 loses no digits.
    """

    def __init__(self) -> None:
        self.count = 0
        self._origin, self._sums, self._products = np.zeros(0), np.zeros(0), np.zeros((0, 0))

    def add(self, rows: Float[np.ndarray, "n width"]) -> None:
        """Take in rows of finite numbers. Columns that earlier rows lacked count as zero in those."""
        if not len(rows):
            return
        if self.count and (extra := rows.shape[1] - len(self._sums)):
            self._origin, self._sums, self._products = (
                np.pad(array, (0, extra)) for array in (self._origin, self._sums, self._products)
            )
        step = max(_BLOCK_ROWS, _BLOCK_CELLS // max(rows.shape[1], 1))
        with np.errstate(over="ignore", invalid="ignore"):  # an overflow is reported by name from the result
            if not self.count:
                # Going through the first row makes a constant column's origin that very constant, to the last bit.
                self._origin = rows[0] + (rows[:_ORIGIN_ROWS] - rows[0]).mean(axis=0)
            for start in range(0, len(rows), step):
                block = rows[start : start + step] - self._origin
                sums, products = np.ones(len(block)) @ block, block.T @ block
                if self.count:
                    sums += self._sums
                    products += self._products
                self.count, self._sums, self._products = self.count + len(block), sums, products

    def means(self) -> Float[np.ndarray, " width"]:
        return self._origin + self._sums / self.count

    def centred(self, rows: Float[np.ndarray, "n width"]) -> Float[np.ndarray, "n width"]:
        """Rows less the mean. Those from before the last columns turned up are zero there."""
        if extra := len(self._sums) - rows.shape[1]:
            rows = np.pad(rows, ((0, 0), (0, extra)))
        centred = rows - self._origin
        centred -= self._sums / self.count
        return centred

    def gram(self) -> Float[np.ndarray, "width width"]:
        with np.errstate(over="ignore", invalid="ignore"):
            excess = self._sums / np.sqrt(self.count)
            correction = np.outer(excess, excess)
            return np.subtract(self._products, correction, out=correction)
