"""A sweep against the table. All chains move the same variable, and are the last axis throughout."""

from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdag.engines.memo.scalar import native, native_jit
from jaxdag.engines.table import dense, matching, ragged
from jaxdag.engines.table.layout import Table
from jaxdag.engines.table.matching import Misses

STAY = -1.0  # in place of a uniform number: score the insertions, but make none


class Swept(NamedTuple):
    """Chains after a sweep, and what the table lacked."""

    positions: Int[Any, "p chains"]
    missed_moves: Int[Any, " chains"]
    misses: Misses


def _way(table: Table) -> ModuleType:
    """The way of looking up that a table was laid out for."""
    return ragged if table.jobs is None else dense


class _Insertions(NamedTuple):
    """Every place to which one variable could go."""

    places: Int[Array, "p 1"]
    gains: Int[Array, "p chains"]  # in log posterior, over the first place
    allowed: Bool[Array, "p chains"]


def _score(table: Table, swept: Swept, mover: Array, numbers: Array) -> tuple[Swept, _Insertions]:
    way, positions = _way(table), swept.positions
    steps, missed, misses = way.insertion_steps(table, positions, mover, numbers, swept.misses)
    places, allowed = lax.broadcasted_iota(jnp.int32, (len(positions), 1), 0), jnp.ones(steps.shape, bool)
    if len(table.sides) > 1:
        sides = table.sides[mover][:, None]
        low = way.largest(jnp.where(sides < 0, positions, -1))
        high = -way.largest(jnp.where(sides > 0, -positions, -len(positions)))
        allowed = (low[None] < places) & (places < high[None])
    swept = Swept(positions, swept.missed_moves + missed.astype(jnp.int32), misses)
    return swept, _Insertions(places, way.running_sum(steps), allowed)


def _moved(positions: Array, mover: Array, target: Int[Array, " chains"]) -> Array:
    rest = positions - (positions > positions[mover][None]).astype(jnp.int32)
    is_mover = lax.broadcasted_iota(jnp.int32, (len(positions), 1), 0) == mover
    return jnp.where(is_mover, target[None], rest + (rest >= target[None]).astype(jnp.int32))


def _insert(table: Table, beta: Array, numbers: Array, swept: Swept, mover: Array, uniforms: Array) -> Swept:
    """Draw the mover's position from its conditional."""
    way, positions = _way(table), swept.positions
    swept, (places, gains, allowed) = _score(table, swept, mover, numbers)
    below = gains - way.largest(jnp.where(allowed, gains, jnp.iinfo(gains.dtype).min))[None]
    # Whole numbers again, so that the draw does not depend on how a device orders the sum.
    mass = jnp.exp(below.astype(jnp.float32) * (beta * table.quantum)) * (2**30 // len(positions))
    ends = way.running_sum(jnp.where(allowed, mass + 0.5, 0).astype(jnp.int32))
    mark = jnp.minimum((uniforms * ends[-1].astype(jnp.float32)).astype(jnp.int32), ends[-1] - 1)
    target = jnp.where(uniforms < 0, positions[mover], way.largest(jnp.where(ends <= mark[None], places + 1, 0)))
    return swept._replace(positions=_moved(positions, mover, target))


def _metropolis(
    move: str, table: Table, beta: Array, numbers: Array, swept: Swept, movers: Int[Array, " 2"], uniforms: Array
) -> Swept:
    """Every chain proposes a place of its own for the first mover, or to exchange the two. Proposals are symmetric."""
    way, before, variables = _way(table), swept.positions, len(swept.positions)
    home, (luck, threshold) = before[movers[0]], uniforms
    if move == "transposition":
        targets = [before[movers[1]], home]
    elif move == "adjacent":
        targets = [jnp.where(luck < 0.5, home - 1, home + 1)]
    else:
        # A step to the next place is also the neighbour's step back, so it is proposed half as often.
        half_places = jnp.minimum((luck * (2 * variables)).astype(jnp.int32), 2 * variables - 1)
        target = half_places >> 1
        targets = [jnp.where((jnp.abs(target - home) == 1) & (half_places & 1 == 1), home, target)]
    gain, is_allowed = jnp.zeros(len(home), jnp.float32), jnp.ones(len(home), bool)
    for turn, target in enumerate(targets):
        swept, (places, gains, allowed) = _score(table, swept, movers[turn], numbers)
        least = jnp.iinfo(gains.dtype).min
        there, here = (
            way.largest(jnp.where(allowed & (places == place[None]), gains, least))
            for place in (target, swept.positions[movers[turn]])
        )
        gain, is_allowed = gain + (there - here).astype(jnp.float32), is_allowed & (there != least)
        swept = swept._replace(positions=_moved(swept.positions, movers[turn], target))
    accepted = is_allowed & (jnp.log(threshold) < gain * (beta * table.quantum))
    return swept._replace(positions=jnp.where(accepted[None], swept.positions, before))


def no_misses(table: Table) -> Misses:
    """An empty record. A table that averages never misses."""
    links = 1 if table.cares is None else len(table.link_slot)
    return Misses(jnp.full((links, 2), -1, jnp.int32), jnp.zeros((links, 2, table.needs.shape[2]), jnp.int32))


def make_moves(
    move: str,
    table: Table,
    positions: Int[Array, "p chains"],
    movers: Int[Array, "moves *pair"],
    uniforms: Float[Array, "moves *pair chains"],
    beta: Float[Array, ""],
    numbers: Int[Array, " chains"],
) -> Swept:
    """Move each mover in turn. A Metropolis move takes two of each. `numbers` are the chains' in the whole run."""
    make = _insert if move == "insert" else partial(_metropolis, move)

    def moves(table: Table, movers: Array, uniforms: Array, beta: Array, numbers: Array, start: Swept) -> Swept:
        def one(swept: Swept, own: tuple[Array, Array]) -> tuple[Swept, None]:
            return make(table, beta, numbers, swept, *own), None

        return lax.scan(one, start, (movers, uniforms))[0]

    constants = table, movers, uniforms, beta, numbers
    start = Swept(positions, jnp.zeros_like(numbers), no_misses(table))
    return native(moves, constants, start) if table.jobs is None else moves(*constants, start)


def rules_of(table: Table, positions: Int[Array, "p chains"]) -> Int[Array, "slots chains"]:
    """Every slot's code, in which a certified rule gives its number instead of its score."""
    return _way(table).look_up(table, table.numbers, positions)


@native_jit
def likeliest(table: Table, positions: Int[Array, "p chains"]) -> Int[Array, "slots chains"]:
    """In a table that averages, the number of each slot's best rule that holds. Rules must be numbered worst first."""
    return matching.plain(rules_of(table._replace(cares=table.needs), positions))


@native_jit
def insertions(table: Table, positions: Array, movers: Array, uniforms: Array, beta: Array, numbers: Array) -> Swept:
    """One sweep of `make_moves`, as a call of its own."""
    return make_moves("insert", table, positions, movers, uniforms, beta, numbers)


look_up = native_jit(rules_of)
