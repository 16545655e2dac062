"""Looking up with no loop: every variable takes the shapes of the busiest. For accelerators, and for `vmap`."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxdag.engines.table import matching
from jaxdag.engines.table.layout import Table
from jaxdag.engines.table.matching import Misses
from jaxdag.engines.table.rules import BITS


def masks(table: Table, positions: Array, slots: Array, limits: Int[Array, "slot chains"]) -> list[Array]:
    """The words that say which of each slot's candidates stand before a limit."""
    names = table.candidates[slots].reshape(len(slots), -1, BITS)
    bits = 1 << lax.broadcasted_iota(jnp.int32, (1, 1, BITS, 1), 2)
    words = jnp.where(positions[names] < limits[:, None, None], bits, 0).sum(axis=2, dtype=jnp.int32)
    return list(jnp.moveaxis(words, 1, 0))


def _codes(
    table: Table, labels: Array, sides: Sequence[Int[Array, "item sides chains"]], items: Array, rows: Array
) -> Int[Array, "item sides chains"]:
    """Each item's code, from jobs that pair it with each row of its slot. A job whose item is out of range is idle."""

    def words(of_rules: Array) -> list[Array]:
        return list(jnp.moveaxis(of_rules[rows], 2, 0)[..., None, None])

    before, needs, codes = [word[items, None] for word in sides], words(table.needs), table.codes[rows, :, None, None]
    cares = None if table.cares is None else words(table.cares)
    offers = matching.offer(before, cares, needs, codes, labels[rows, :, None, None]).max(axis=1)
    best = jnp.zeros(sides[0].shape, codes.dtype).at[items].max(offers, mode="drop")
    if cares is not None:
        return best
    terms = matching.term(before, needs, codes, best[items, None], table.quantum).sum(axis=1, dtype=jnp.int32)
    return matching.average(best, jax.ops.segment_sum(terms, items, len(best)), table.quantum)


def look_up(table: Table, labels: Array, positions: Int[Array, "p chains"]) -> Int[Array, "slots chains"]:
    """Every slot's code, in which a certified rule gives its label."""
    assert table.jobs is not None
    slots = jnp.arange(len(table.candidates), dtype=jnp.int32)
    before = [word[:, None] for word in masks(table, positions, slots, positions[slots % len(positions)])]
    return _codes(table, labels, before, table.jobs.row_slot, jnp.arange(len(labels), dtype=jnp.int32))[:, 0]


def insertion_steps(
    table: Table, positions: Int[Array, "p chains"], mover: Array, numbers: Int[Array, " chains"], misses: Misses
) -> tuple[Int[Array, "p chains"], Bool[Array, " chains"], Misses]:
    """The change in log posterior as the mover goes to each position from the one before, and who met a miss."""
    jobs = table.jobs
    assert jobs is not None
    links, job = table.link_start[mover] + jobs.link_window, jobs.start[mover] + jobs.job_window
    used = links < table.link_start[mover + 1]
    slots, others = table.link_slot[links], table.link_other[links]
    sides = matching.both_sides(masks(table, positions, slots, positions[others]), table.link_bit[links])
    items = jnp.where(job < jobs.start[mover + 1], jobs.link[job], len(links))
    codes = _codes(table, table.codes, lax.optimization_barrier(sides), items, jobs.row[job])

    gains = matching.plain(codes[:, 1]) - matching.plain(codes[:, 0])
    gains = jnp.where((slots % len(positions) == mover)[:, None], gains, -gains)
    if table.chains is not None:
        gains *= matching.counts(table.chains[slots // len(positions)], numbers[None])
    places = jnp.where(used[:, None], matching.place_after(positions[others], positions[mover][None]), len(positions))
    chains = lax.broadcasted_iota(jnp.int32, places.shape, 1)
    steps = jnp.zeros(positions.shape, gains.dtype).at[places, chains].add(gains, mode="drop")
    if table.cares is None:
        return steps, jnp.zeros(len(numbers), bool), misses
    missed = used[:, None, None] & ~matching.is_certified(codes)
    found = matching.report(missed, numbers[None, None] ^ matching.salt(links)[:, None, None], sides)
    entries = jnp.where(used, links, len(misses.claim))
    misses = Misses(*(whole.at[entries].set(part, mode="drop") for whole, part in zip(misses, found, strict=True)))
    return steps, missed.any(axis=(0, 1)), misses


def running_sum(values: Int[Array, "p chains"]) -> Int[Array, "p chains"]:
    """For each chain."""
    return jnp.cumsum(values, axis=0, dtype=values.dtype)


def largest(values: Int[Array, "p chains"]) -> Int[Array, " chains"]:
    """For each chain."""
    return values.max(axis=0)
