"""A batch of chains that selects again only where the certificate says a move can matter.

The slots that need a look are compacted into tiles of fixed size. Each trip round a data-dependent loop costs an
accelerator a wait for the host, so a move has just two such loops: one to score it, and one to settle it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt32

from jaxdag.engine.direct.select import Selection, select
from jaxdag.engine.families import NO_PARENT
from jaxdag.engine.interface import Choice, Move, Operations, Selections
from jaxdag.model.terms import Terms

Slots = tuple[Int[Array, " tile"], Int[Array, " tile"], Int[Array, " tile"]]  # chain, dataset, child


class Chains(NamedTuple):
    """A batch of chains during one sweep."""

    positions: Int[Array, "chains p"]
    scores: Float[Array, "chains K p"]
    tested: UInt32[Array, "chains words K p"]
    too_deep: Bool[Array, ""]


def _select_tile(terms: Terms, depth: int, datasets: Array, children: Array, precedes: Array) -> Selection:
    return jax.vmap(partial(select, terms, depth))(datasets, children, precedes)


def _tiles(mask: Bool[Array, "chains K p"], size: int) -> tuple[Array, Callable[[Array], Slots]]:
    """How many tiles the set slots fill, and a function from a tile's number to its slots.

    Spare lanes get a chain out of range: what they read is clamped, and what they write is dropped.
    """
    ends = jnp.cumsum(mask.ravel(), dtype=jnp.int32)

    def tile(number: Array) -> Slots:
        ranks = (number * size + jnp.arange(size)).astype(jnp.int32)
        flat = jnp.searchsorted(ends, ranks, side="right", method="scan_unrolled").astype(jnp.int64)
        rest, child = jnp.divmod(flat, mask.shape[2])
        return *jnp.divmod(rest, mask.shape[1]), child

    return (ends[-1].astype(jnp.int64) + size - 1) // size, tile


def _pack(bits: Bool[Array, "tile p"]) -> UInt32[Array, "tile words"]:
    words = jnp.pad(bits, ((0, 0), (0, -bits.shape[1] % 32))).reshape(len(bits), -1, 32).astype(jnp.uint32)
    return (words << jnp.arange(32, dtype=jnp.uint32)).sum(axis=2, dtype=jnp.uint32)


def _watchers(chains: Chains, variables: Int[Array, " chains"]) -> Bool[Array, "chains K p"]:
    """The slots that tested each chain's variable."""
    words = chains.tested[jnp.arange(len(variables)), variables // 32]
    return (words >> (variables % 32).astype(jnp.uint32)[:, None, None] & 1).astype(bool)


def _refresh(terms: Terms, depth: int, chains: Chains, stale: Bool[Array, "chains K p"]) -> Chains:
    count, tile = _tiles(stale, 2 * stale.shape[0] * stale.shape[1])
    positions = chains.positions

    def body(number: Array, chains: Chains) -> Chains:
        chain, dataset, child = tile(number)
        found = _select_tile(terms, depth, dataset, child, positions[chain] < positions[chain, child][:, None])
        return Chains(
            positions,
            chains.scores.at[chain, dataset, child].set(found.score),
            chains.tested.at[chain, :, dataset, child].set(_pack(found.tested)),
            chains.too_deep | (found.too_deep & (chain < len(positions))).any(),
        )

    return lax.fori_loop(0, count, body, chains)


def _moved_to(terms: Terms, depth: int, chains: Chains, positions: Array, moved: tuple[Array, Array]) -> Chains:
    rows, children = jnp.arange(len(positions)), jnp.arange(positions.shape[1])
    old, new = (places[rows, moved[0]][:, None] for places in (chains.positions, positions))
    passed = (jnp.minimum(old, new) <= positions) & (positions <= jnp.maximum(old, new)) & (old != new)
    own = (children == moved[0][:, None]) | (children == moved[1][:, None])
    stale = passed[:, None, :] & (own[:, None, :] | _watchers(chains, moved[0]) | _watchers(chains, moved[1]))
    return _refresh(terms, depth, chains._replace(positions=positions), stale)


def _change(
    terms: Terms, depth: int, chains: Chains, positions: Array, moved: tuple[Array, Array]
) -> tuple[Chains, Float[Array, " chains"]]:
    proposed = _moved_to(terms, depth, chains, positions, moved)
    return chains._replace(too_deep=proposed.too_deep), (proposed.scores - chains.scores).sum(axis=(1, 2))


class _Profile(NamedTuple):
    trip: Int[Array, ""]
    flipped_scores: Float[Array, "chains K p"]  # with the variable on each child's other side
    own_steps: Float[Array, "chains K p"]
    limits: Int[Array, " own"]  # for each (chain, dataset), how far back the variable has retreated; -1 when done
    later_scores: Float[Array, " own"]
    too_deep: Bool[Array, ""]


def _insertion_steps(terms: Terms, depth: int, chains: Chains, variables: Array) -> tuple[Chains, Array]:
    positions = chains.positions
    count, datasets, width = chains.scores.shape
    rows, everyone, lanes = jnp.arange(count), jnp.arange(width), count * datasets
    homes = positions[rows, variables]
    tiles, tile = _tiles(_watchers(chains, variables), lanes)
    own_chain, own_dataset = jnp.divmod(jnp.arange(lanes), datasets)

    def trip(profile: _Profile) -> _Profile:
        # Half of the lanes take the variable across the children that tested it. The other half take its own nodes
        # back past the latest parent that they added, since no other step of its retreat changes their score.
        chain, dataset, child = tile(profile.trip)
        across = (positions[chain] < positions[chain, child][:, None]) != (everyone == variables[chain][:, None])
        limits = profile.limits
        found = _select_tile(
            terms,
            depth,
            jnp.concatenate([dataset, own_dataset]),
            jnp.concatenate([child, variables[own_chain]]),
            jnp.concatenate([across, positions[own_chain] < limits[:, None]]),
        )
        scores, added = found.score[lanes:], found.added[lanes:]
        places = jnp.where(limits >= 0, limits + (limits < homes[own_chain]), width)
        return _Profile(
            profile.trip + 1,
            profile.flipped_scores.at[chain, dataset, child].set(found.score[:lanes]),
            profile.own_steps.at[own_chain, own_dataset, places].add(profile.later_scores - scores),
            jnp.where(added == NO_PARENT, -1, positions[own_chain[:, None], added]).max(axis=1).astype(limits.dtype),
            scores,
            profile.too_deep | (found.too_deep & jnp.concatenate([chain < count, limits >= 0])).any(),
        )

    own = jnp.zeros_like(chains.scores), jnp.full(lanes, width, jnp.int64), jnp.zeros(lanes)
    start = _Profile(jnp.int64(0), chains.scores, *own, chains.too_deep)
    profile = lax.while_loop(lambda profile: (profile.trip < tiles) | (profile.limits >= 0).any(), trip, start)
    changes = (profile.flipped_scores - chains.scores).sum(axis=1)
    follows = positions > homes[:, None]
    places = jnp.where(everyone == variables[:, None], width, positions + ~follows)
    steps = profile.own_steps.sum(axis=1).at[rows[:, None], places].add(jnp.where(follows, changes, -changes))
    return chains._replace(too_deep=profile.too_deep), steps


def _operations(depth: int) -> Operations:
    def at_depth(function: Callable) -> Callable:
        return lambda terms, *rest: function(terms, depth, *rest)

    return Operations(jax.vmap, jnp.cumsum, at_depth(_insertion_steps), at_depth(_change), at_depth(_moved_to))


@partial(jax.jit, static_argnums=(0, 1))
def sweep(
    move: Move, depth: int, terms: Terms, positions: Int[Array, "chains p"], choices: Choice, beta: Array
) -> tuple[Int[Array, "chains p"], Float[Array, " chains"], Bool[Array, ""]]:
    """Make p moves in every chain. Returns positions, log posteriors less the offsets, and whether depth ran out."""
    (count, width), datasets = positions.shape, len(terms.weights)
    tested = jnp.zeros((count, -(-width // 32), datasets, width), jnp.uint32)
    chains = Chains(positions, jnp.zeros((count, datasets, width)), tested, jnp.bool_(False))
    chains = _refresh(terms, depth, chains, jnp.ones(chains.scores.shape, bool))
    by_move = Choice(*(numbers.T for numbers in choices))
    chains, _ = lax.scan(
        lambda chains, choice: (move(_operations(depth), terms, chains, choice, beta), None), chains, by_move
    )
    return chains.positions, chains.scores.sum(axis=(1, 2)), chains.too_deep


@partial(jax.jit, static_argnums=0)
def select_all(depth: int, terms: Terms, positions: Int[Array, "rows p"]) -> tuple[Selections, Bool[Array, ""]]:
    """Select for every node of every row, a child at a time. Also says whether depth ran out."""
    (count, width), datasets = positions.shape, len(terms.weights)
    row, dataset = jnp.divmod(jnp.arange(count * datasets), datasets)

    def one_child(child: Array) -> tuple[Array, ...]:
        precedes = (positions < positions[:, child, None])[row]
        found = _select_tile(terms, depth, dataset, jnp.full_like(row, child), precedes)
        return found.score, found.parents.astype(jnp.int16), found.saturated, found.too_deep

    *found, too_deep = lax.map(one_child, jnp.arange(width))
    by_row = (jnp.moveaxis(part.reshape(width, count, datasets, *part.shape[2:]), 0, 2) for part in found)
    return Selections(*by_row), too_deep.any()  # type: ignore[arg-type]
