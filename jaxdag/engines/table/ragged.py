"""Looking up on a CPU: loops over just the links and rules that exist, with the chains in its vector lanes.

It gives the very numbers that `dense` gives. The loops' lengths depend on the table, never on the chains.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxdag.engines.memo.scalar import native, read, repeat, when, write
from jaxdag.engines.table import matching
from jaxdag.engines.table.layout import Table
from jaxdag.engines.table.matching import Misses
from jaxdag.engines.table.rules import BITS


def _masks(table: Table, positions: Array, slot: Array, limits: Int[Array, " chains"]) -> list[Array]:
    """The words that say which of the slot's candidates stand before a limit."""
    count = read(table.candidate_counts, slot)

    def mark(first: int, bit: Array, word: Array) -> Array:
        earlier = read(positions, read(table.candidates, slot, first + bit)) < limits
        return word | jnp.where(earlier, (1 << bit).astype(jnp.int32), 0)

    firsts = range(0, table.candidates.shape[1], BITS)
    return [repeat(jnp.minimum(count - first, BITS), partial(mark, first), jnp.zeros_like(limits)) for first in firsts]


def _codes(table: Table, labels: Array, slot: Array, masks: Sequence[Array]) -> Array:
    """The slot's code for each mask."""
    first, end = read(table.row_start, slot), read(table.row_start, slot + 1)
    is_narrow = read(table.candidate_counts, slot) <= BITS

    def fold(combine: Callable[..., Array], part: Callable[..., Array], start: Array) -> Array:
        def row_body(words: int, row: Array, total: Array) -> Array:
            def rule(column: int) -> Array:
                def one(array: Array, *rest: int) -> Array:
                    return read(array, row, column, *rest).astype(array.dtype)

                cares = None if table.cares is None else [one(table.cares, word) for word in range(words)]
                needs = [one(table.needs, word) for word in range(words)]
                return part(masks[:words], cares, needs, one(table.codes), one(labels))

            return reduce(combine, map(rule, range(table.codes.shape[1])), total)

        # One wide slot gives every mask more words, which the other slots need not test.
        total = repeat(jnp.where(is_narrow, end, first), partial(row_body, 1), start, start=first)
        if len(masks) == 1:
            return total
        return repeat(jnp.where(is_narrow, first, end), partial(row_body, len(masks)), total, start=first)

    best = fold(jnp.maximum, matching.offer, jnp.zeros(masks[0].shape, table.codes.dtype))
    if table.cares is not None:
        return best

    def term(before: Sequence[Array], _: None, needs: Sequence[Array], code: Array, label: Array) -> Array:
        return matching.term(before, needs, code, best, table.quantum)

    return matching.average(best, fold(jnp.add, term, jnp.zeros(best.shape, jnp.int32)), table.quantum)


def look_up(table: Table, labels: Array, positions: Int[Array, "p chains"]) -> Int[Array, "slots chains"]:
    """See `dense.look_up`."""

    def every_slot(table: Table, labels: Array, positions: Array, codes: Array) -> Array:
        def one_slot(slot: Array, codes: Array) -> Array:
            masks = _masks(table, positions, slot, read(positions, lax.rem(slot, len(positions))))
            return write(codes, _codes(table, labels, slot, masks), slot)

        return repeat(len(codes), one_slot, codes)

    empty = jnp.zeros((len(table.candidates), positions.shape[1]), table.codes.dtype)
    return native(every_slot, (table, labels, positions), empty)


def insertion_steps(
    table: Table, positions: Int[Array, "p chains"], mover: Array, numbers: Int[Array, " chains"], misses: Misses
) -> tuple[Int[Array, "p chains"], Bool[Array, " chains"], Misses]:
    """See `dense.insertion_steps`."""

    def one_link(link: Array, carry: tuple[Array, Array, Misses]) -> tuple[Array, Array, Misses]:
        passing, met, misses = carry
        slot, other = read(table.link_slot, link), read(table.link_other, link)
        before = _masks(table, positions, slot, read(positions, other))
        masks = matching.both_sides(before, read(table.link_bit, link).astype(jnp.int32))
        codes = _codes(table, table.codes, slot, masks)
        gain = matching.plain(codes[1]) - matching.plain(codes[0])
        gain = jnp.where(lax.rem(slot, len(positions)) == mover, gain, -gain)
        if table.chains is not None:
            gain *= matching.counts(read(table.chains, lax.div(slot, len(positions))), numbers)

        def record(carry: tuple[Array, Misses]) -> tuple[Array, Misses]:
            missed = ~matching.is_certified(codes)
            found = matching.report(missed, numbers[None] ^ matching.salt(link).astype(jnp.int32), masks)
            written = (write(whole, part, link) for whole, part in zip(carry[1], found, strict=True))
            return carry[0] | missed[0] | missed[1], Misses(*written)

        if table.cares is not None:
            met, misses = when(~matching.is_certified((codes[0] & codes[1]).min()), record, (met, misses))
        return write(passing, read(passing, other) + gain, other), met, misses

    start = jnp.zeros(positions.shape, table.codes.dtype), jnp.zeros(len(numbers), bool), misses
    passing, met, misses = repeat(
        read(table.link_start, mover + 1), one_link, start, start=read(table.link_start, mover)
    )
    # The mover gains nothing by passing itself, and that zero is the step to the first position.
    is_mover = lax.broadcasted_iota(jnp.int32, positions.shape, 0) == mover
    places = jnp.where(is_mover, 0, matching.place_after(positions, positions[mover][None]))

    def place_row(variable: Array, steps: Array) -> Array:
        def one_chain(chain: Array, steps: Array) -> Array:
            return write(steps, read(passing, variable, chain), read(places, variable, chain), chain)

        return repeat(len(numbers), one_chain, steps)

    return repeat(len(positions), place_row, jnp.zeros_like(passing)), met, misses


def running_sum(values: Int[Array, "p chains"]) -> Int[Array, "p chains"]:
    """Row by row, since XLA's own sums and maxima would run along each chain."""

    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total = carry[1] + read(values, index)
        return write(carry[0], total, index), total

    return repeat(len(values), step, (jnp.zeros_like(values), jnp.zeros_like(values[0])))[0]


def largest(values: Int[Array, "p chains"]) -> Int[Array, " chains"]:
    """See `running_sum`."""
    return repeat(len(values), lambda index, top: jnp.maximum(top, read(values, index)), values[0], start=1)
