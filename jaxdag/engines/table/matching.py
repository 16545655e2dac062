"""Testing rules against predecessors: the arithmetic that both ways of looking up share.

A slot's code is the largest that any of its rules offers. A rule whose certificate holds offers its code with a high
bit set, so it wins. Failing that the look-up is a *miss*, and the best rule whose needs are all met stands in.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Int

from jaxdag.engines.table.rules import BITS

# An average's terms are counted in these steps of its largest, so that they too add up alike in any order.
TERM_STEPS = 2**16


class Misses(NamedTuple):
    """For each link, without its candidate and with it, one chain that found no certificate there."""

    claim: Int[Any, "links 2"]  # the chain's number ^ `salt`, or -1 if none missed
    masks: Int[Any, "links 2 words"]  # the candidates that preceded the child


def certified_bit(dtype: jnp.dtype) -> int:
    """The flag of a code that is exact."""
    return 1 << (jnp.iinfo(dtype).bits - 2)


def is_certified(codes: Any) -> Bool[Any, "..."]:
    """Whether a certificate gave each code."""
    return codes >= certified_bit(codes.dtype)


def plain(codes: Any) -> Any:
    """Codes without their flag."""
    return codes & (certified_bit(codes.dtype) - 1)


def holds(before: Sequence[Array], cares: Sequence[Array], needs: Sequence[Array]) -> Bool[Array, "..."]:
    """Whether, of the candidates cared about, just those needed precede the child. Each argument lists its words."""
    return reduce(jnp.logical_and, (mask & care == need for mask, care, need in zip(before, cares, needs, strict=True)))


def offer(
    before: Sequence[Array], cares: Sequence[Array] | None, needs: Sequence[Array], code: Array, label: Array
) -> Array:
    """What a rule offers: `label`, flagged, if its certificate holds; else `code` if it can stand in; else 0."""
    stand_in = jnp.where(holds(before, needs, needs), code, 0)
    if cares is None:
        return stand_in
    return jnp.where(holds(before, cares, needs), label | certified_bit(code.dtype), stand_in)


def term(before: Sequence[Array], needs: Sequence[Array], code: Array, best: Array, quantum: Array) -> Array:
    """A rule's part in its slot's average, relative to the `best` code that holds."""
    share = jnp.exp(jnp.minimum(code - best, 0).astype(jnp.float32) * quantum)
    return jnp.where(holds(before, needs, needs), share * TERM_STEPS + 0.5, 0).astype(jnp.int32)


def average(best: Array, terms: Array, quantum: Array) -> Array:
    """The code of a slot that averages, from the sum of its terms. It is exact, as nothing is ever missing."""
    above = jnp.log(jnp.maximum(terms, TERM_STEPS).astype(jnp.float32) / TERM_STEPS) / quantum
    return (best + above.astype(best.dtype)) | certified_bit(best.dtype)


def salt(link: Any) -> Any:
    """Scrambles the chains' numbers, so that each link reports the miss of another chain."""
    return link * 40503 & 0xFFFF


def report(missed: Bool[Array, "... chains"], claims: Array, before: Sequence[Array]) -> Misses:
    """The miss of the chain with the highest claim, which is the same however the chains are split into blocks."""
    claim = jnp.where(missed, claims, -1).max(axis=-1)
    chosen = claims == claim[..., None]
    return Misses(claim, jnp.stack([jnp.where(chosen, word, 0).max(axis=-1) for word in before], axis=-1))


def both_sides(before: Sequence[Array], bit: Array) -> list[Int[Array, "... 2 chains"]]:
    """Masks without and with one candidate."""
    sides = []
    for index, word in enumerate(before):
        own = jnp.where(bit // BITS == index, 1 << bit % BITS, 0)[..., None, None]
        side = lax.broadcasted_iota(jnp.int32, (*bit.shape, 2, 1), bit.ndim)
        sides.append(word[..., None, :] & ~own | own * side)
    return sides


def counts(chains: Int[Array, "... 2"], numbers: Int[Array, " chains"]) -> Bool[Array, "... chains"]:
    """Whether each chain is in each range of `Table.chains`."""
    return (chains[..., :1] <= numbers) & (numbers < chains[..., 1:])


def place_after(passed: Array, home: Array) -> Array:
    """The position that a variable from `home` has when it stands right after the one now at `passed`."""
    return passed + (passed < home).astype(passed.dtype)
