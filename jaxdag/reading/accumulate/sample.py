"""A bounded random sample of a dataset's rows, drawn as they stream past."""

import numpy as np
from jaxtyping import Float, Int, UInt64

MOST_ROWS = 4096  # of one dataset
MOST_CELLS = 1 << 23  # of all datasets together: 64 MB
_NO_BAR = np.uint64(2**64 - 1)


def cells_each(datasets: int) -> int:
    """A dataset's share of the cells. It falls in halves, so that samples are seldom cut as datasets turn up."""
    return MOST_CELLS >> max(datasets - 1, 0).bit_length()


class Sample:
    """The rows whose positions hash lowest: the same ones, however the rows were cut into blocks.

    Neighbours are drawn in pairs, so that the sample can show autocorrelation. A hash of the content would not
    depend on the order of rows, but it would take all the copies of a row or none, which ruins a sample of counts.
    """

    def __init__(self, most: int = MOST_ROWS) -> None:
        self._most, self._cells, self._width = most, MOST_CELLS, 1
        self._bar = _NO_BAR  # a row whose key is higher can no longer get in
        self._rows: list[Float[np.ndarray, "n width"]] = []
        self._positions: list[Int[np.ndarray, " n"]] = []
        self._count = 0

    def add(self, rows: Float[np.ndarray, "n width"], positions: Int[np.ndarray, " n"]) -> None:
        """Take in rows, with their rising positions. Columns that earlier rows lacked count as zero in those."""
        self._width = rows.shape[1]
        if len(chosen := self._lowest(positions)):
            self._rows.append(rows[chosen])
            self._positions.append(positions[chosen])
            self._count += len(chosen)
        if self._count > 1.25 * self._room:
            self._cut()

    def limit(self, cells: int) -> None:
        """Hold no more than this many cells from now on."""
        self._cells = cells
        if self._count > self._room:
            self._cut()

    def finish(self) -> tuple[Float[np.ndarray, "sampled width"], Int[np.ndarray, " sampled"]]:
        """The rows in their original order, and their positions."""
        if not self._rows:
            return np.empty((0, self._width)), np.empty(0, np.int64)
        if len(self._rows) > 1 or self._count > self._room:
            self._cut()
        return self._rows[0], self._positions[0]

    @property
    def _room(self) -> int:
        return max(2, min(self._most, self._cells // self._width))

    def _lowest(self, positions: Int[np.ndarray, " n"]) -> Int[np.ndarray, " chosen"]:
        if len(positions) <= self._room and self._bar == _NO_BAR:
            return np.arange(len(positions))
        keys = _keys(positions)
        if np.count_nonzero(keys <= self._bar) > self._room:
            self._bar = np.partition(keys, self._room - 1)[self._room - 1]
        return np.flatnonzero(keys <= self._bar)

    def _cut(self) -> None:
        positions = np.concatenate(self._positions)
        kept = self._lowest(positions)
        self._rows, self._positions, self._count = [stacked(self._rows)[kept]], [positions[kept]], len(kept)


def stacked(parts: list[Float[np.ndarray, "n _"]]) -> Float[np.ndarray, "rows width"]:
    """Blocks of rows as one, with zeros in the columns that earlier blocks lacked."""
    width = parts[-1].shape[1]
    return np.vstack([np.pad(part, ((0, 0), (0, gap))) if (gap := width - part.shape[1]) else part for part in parts])


def _keys(positions: Int[np.ndarray, " n"]) -> UInt64[np.ndarray, " n"]:
    """SplitMix64 (Steele, Lea and Flood 2014) of each pair's number. The last bit tells a pair's two rows apart."""
    keys = ((positions >> 1) + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (keys & ~np.uint64(1)) | (positions & 1).astype(np.uint64)
