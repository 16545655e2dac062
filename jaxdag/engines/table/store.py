"""A table on the workers' devices: sweeping against it, and looking orderings up in it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.cooling import cool
from jaxdag.engines.protocol import Hosts, Path, Population, Stretch
from jaxdag.engines.table import advance as device
from jaxdag.engines.table import sweep as compiled
from jaxdag.engines.table.advance import MOST_SWEEPS, Report, Task, Worth
from jaxdag.engines.table.layout import DENSE_WIDTH, Layout, lay_out
from jaxdag.engines.table.matching import Misses
from jaxdag.engines.table.rules import Rules
from jaxdag.engines.table.selecting import DEEPENING, batch_lanes
from jaxdag.engines.table.sweep import Swept
from jaxdag.engines.workers import Workers

CPU_BLOCK = 64  # chains in one call. With fewer, LLVM unrolls the loop over them and leaves it scalar.
WIDE_BLOCK = 1024  # orderings in one look-up on an accelerator, unless there are few. Each width is compiled.
# A call can't be interrupted, so it makes at most about this many moves in each chain.
MOST_MOVES = 2**13
# The depth of the selections within a sweep. Each depth compiles the whole sweep, so the first is a generous one.
FIRST_DEPTH = 12


class Advanced(NamedTuple):
    """What came of a stretch, and what the table lacked."""

    population: Population
    path: Path  # its log posteriors are those of `Report`
    missed_share: float  # of all the moves
    misses: Misses


def is_dense(device: jax.Device) -> bool:
    """Whether a device looks rules up with no loop."""
    return device.platform != "cpu"


def free_bytes(device: jax.Device) -> int:
    """The memory that a block of chains may take: half of what an accelerator has free."""
    stats = device.memory_stats() or {}
    return (stats["bytes_limit"] - stats.get("bytes_in_use", 0)) // 2 if "bytes_limit" in stats else 2**28


def merge_misses(parts: list[Misses]) -> Misses:
    """The record that one block of all the chains would have made."""
    claim, masks = parts[0]
    for part in parts[1:]:
        claim, masks = np.maximum(claim, part.claim), np.where((part.claim > claim)[..., None], part.masks, masks)
    return Misses(claim, masks)


class Store:
    """Rules, laid out and sent to the devices whenever they have changed. Chains are rows here, as on all the host."""

    def __init__(
        self,
        rules: Rules,
        sides: Int[np.ndarray, "#p p"],
        workers: Workers,
        *,
        averaged: bool,
        chains: Int[np.ndarray, "K 2"] | None = None,
    ) -> None:
        self.rules, self._sides, self._workers, self._chains = rules, sides, workers, chains
        self._options = {"averaged": averaged, "dense": is_dense(workers.devices[0])}
        self._layout: Layout | None = None
        self._laid_out: tuple[Rules, int] | None = None
        self._kept_share = 1.0  # of the rules, that a layout must hold
        self._depth = min(FIRST_DEPTH, sides.shape[1])
        self._terms: list[Any] = [None] * workers.count  # for the selections within a sweep

    @property
    def layout(self) -> Layout:
        """The rules as they stand."""
        stale = (
            self._laid_out is None
            or self._laid_out[0] is not self.rules
            or self._laid_out[1] < len(self.rules) * self._kept_share
        )
        if self._layout is None or stale:
            self._layout = lay_out(self.rules, self._sides, like=self._layout and self._layout.table, **self._options)
            table, self._laid_out = self._layout.table._replace(chains=self._chains), (self.rules, len(self.rules))
            self._tables, self._worths = self._workers.copies(table), self._workers.copies(self._worth(self._layout))
        return self._layout

    @contextmanager
    def lagging(self) -> Iterator[None]:
        """Let the layout lack the newest rules. For a few orderings, to select again is quicker than to lay out."""
        self._kept_share = 0.8
        try:
            yield
        finally:
            self._kept_share = 1.0

    def _worth(self, layout: Layout) -> Worth:
        if self._options["averaged"]:
            return Worth(np.float64(layout.table.quantum), np.zeros(len(layout.lowest), np.int64), None)
        # So fine a power of two that a total a hundred times the largest that is known would still not overflow.
        most = len(layout.lowest) * (np.abs(self.rules.score).max() + 2**10)
        unit = min(2 ** (np.ceil(np.log2(most)) - 56), np.float64(layout.table.quantum))
        scores = np.zeros(layout.table.codes.size, np.int64)
        scores[: len(self.rules)] = np.rint(self.rules.score / unit)
        return Worth(unit, np.rint(layout.lowest / unit).astype(np.int64), scores)

    def advance(self, hosts: Hosts, population: Population, stretch: Stretch, sweeps: int, selects: bool) -> Advanced:
        """Make up to this many of the stretch's sweeps, on the table as it stands. Each host makes its share."""
        (chains, variables), randoms = population.positions.shape, stretch.randoms
        sweeps = min(sweeps, len(stretch.betas) - 1, MOST_SWEEPS, max(1, MOST_MOVES // variables))
        task = Task(
            seed=randoms[0].integers(2**32, size=2, dtype=np.uint32),
            first=np.int32(0),
            end=np.int32(sweeps),
            betas=np.pad(stretch.betas[: sweeps + 1].astype(float), (0, MOST_SWEEPS - sweeps)),
            selects=np.bool_(selects),
            resamples=np.bool_(stretch.resamples),
            uniforms=np.column_stack([random.random(MOST_SWEEPS) for random in randoms]),
        )
        # Only a block that holds every chain can resample. Otherwise the host does that, between single sweeps.
        if self._options["dense"] and hosts.size == 1 and self._block_size(-(-chains // self._workers.count)) == chains:
            (population, report), *_ = self._blocks(stretch.move, task, population, slice(0, chains), whole=True)
            reports = [
                report._replace(positions=report.positions[:sweeps], log_posterior=report.log_posterior[:sweeps])
            ]
        else:
            reports = []
            for first in range(0, sweeps, step := 1 if stretch.resamples else sweeps):
                part = task._replace(first=np.int32(first), end=np.int32(first + step))
                reports.append(report := self._everywhere(hosts, stretch.move, part, population))
                population = population._replace(positions=report.positions[-1].astype(np.int32))
                if stretch.resamples:
                    population = cool(population, report.log_posterior[0], task.betas[first:], task.uniforms[first])
        path = Path(*(np.concatenate([report[field] for report in reports]) for field in range(2)))
        missed = sum(int(report.missed_moves.sum()) for report in reports)
        return Advanced(population, path, missed / path.positions.size, reports[-1].misses)

    def _everywhere(self, hosts: Hosts, move: str, task: Task, population: Population) -> Report:
        """All learn of every miss, so that all grow the same table."""
        mine, parts = hosts.share(len(population.positions)), []
        if count := mine.stop - mine.start:
            reports = [report for _, report in self._blocks(move, task, population, mine, whole=False)]
            path = (
                np.hstack([part[field][task.first : task.end] for part in reports])[:, :count] for field in range(2)
            )
            missed = np.hstack([report.missed_moves for report in reports])[:count]
            parts = [*path, missed, *merge_misses([report.misses for report in reports])]
        *columns, claims, masks = zip(*filter(None, hosts.exchange(parts)), strict=True)
        positions, log_posterior, missed = map(np.hstack, columns)
        return Report(positions, log_posterior, missed, merge_misses(list(map(Misses, claims, masks))), False, 0)

    def _blocks(
        self, move: str, task: Task, population: Population, chains: slice, *, whole: bool
    ) -> list[tuple[Population, Report]]:
        if not whole:  # what only resampling reads takes one shape, so that fewer are compiled
            task = task._replace(uniforms=np.zeros((MOST_SWEEPS, 1)))

        call: Callable[..., Any] = device.advance if self._options["dense"] else device.in_steps

        def one_block(worker: int, rows: np.ndarray) -> tuple[Population, Report]:
            numbers, held = (chains.start + rows).astype(np.int32), (self._tables, self._worths, self._terms)
            block = population if whole else Population.of(population.positions[numbers])
            return call(move, tile, whole, *(copies[worker] for copies in held), task, block, numbers)

        count = chains.stop - chains.start
        while True:
            tile = batch_lanes(self._sides.shape[1], self._depth, self._workers.devices[0].platform), self._depth
            done = self._by_rows(count, -(-count // self._workers.count), one_block)
            if not any(report.too_deep for _, report in done):
                return done
            self._depth = min(DEEPENING * self._depth, self._sides.shape[1])

    def sweep(
        self, positions: Int[np.ndarray, "chains p"], uniforms: Float[np.ndarray, "chains p"], beta: float
    ) -> Swept:
        """Insert the variables in their own order, with random numbers from the host."""
        uniforms, movers = uniforms.astype(np.float32), np.arange(positions.shape[1], dtype=np.int32)

        def one_block(table: Any, columns: np.ndarray, rows: np.ndarray) -> Swept:
            numbers = rows.astype(np.int32)
            return compiled.insertions(table, columns, movers, uniforms[rows].T, np.float32(beta), numbers)

        moved, missed, misses = zip(*self.blockwise(positions, one_block), strict=True)
        chains = len(positions)
        return Swept(np.hstack(moved).T[:chains], np.hstack(missed)[:chains], merge_misses(list(misses)))

    def look_up(self, positions: Int[np.ndarray, "chains p"]) -> Int[np.ndarray, "slots chains"]:
        """See `sweep.rules_of`."""
        blocks = self.blockwise(positions, lambda table, columns, _: compiled.look_up(table, columns))
        return (blocks[0] if len(blocks) == 1 else np.hstack(blocks))[:, : len(positions)]

    def blockwise(self, positions: Int[np.ndarray, "chains p"], call: Callable[..., Any]) -> list[Any]:
        """`call(table, positions as columns, rows)` on blocks of one size. The last is filled with its last chain."""

        def one_block(worker: int, rows: np.ndarray) -> Any:
            return call(self._tables[worker], positions[rows].T.astype(np.int32), rows)

        return self._by_rows(len(positions), CPU_BLOCK if len(positions) <= CPU_BLOCK else WIDE_BLOCK, one_block)

    def _by_rows(self, count: int, wanted: int, call: Callable[[int, np.ndarray], Any]) -> list[Any]:
        size = self._block_size(wanted)

        def one_block(worker: int, block: slice) -> Any:
            return jax.device_get(call(worker, np.minimum(block.start + np.arange(size), block.stop - 1)))

        return self._workers.blockwise(count, size, one_block)

    def _block_size(self, wanted: int) -> int:
        table = self.layout.table
        if table.jobs is None:
            return CPU_BLOCK
        cells = max(2 * len(table.jobs.job_window), len(table.codes)) * DENSE_WIDTH + 4 * table.candidates.size
        fitting = max(1, free_bytes(self._workers.devices[0]) // table.codes.itemsize // cells)
        return min(wanted, 2 ** (fitting.bit_length() - 1))
