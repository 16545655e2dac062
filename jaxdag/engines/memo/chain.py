"""One chain against the memo: the leaf that each slot is at, and how that follows a change of ordering."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from jaxdag.engines.memo import links, tree, walks
from jaxdag.engines.memo.conditional import Conditional, flat_conditional
from jaxdag.engines.memo.growth import Memo
from jaxdag.engines.memo.links import Links
from jaxdag.engines.memo.scalar import read, repeat, write
from jaxdag.engines.memo.tree import OK
from jaxdag.engines.memo.walks import NO_VARIABLE, Walk, Walks
from jaxdag.scores.terms import Terms

SlotList = tuple[UInt32[Array, " walks"], Int[Array, ""]]  # an array, and how much of it is in use


class Chain(NamedTuple):
    """A chain during one sweep. Between sweeps, its positions are all that is kept."""

    memo: Memo
    positions: Int[Array, " p"]
    leaves: UInt32[Array, " slots"]
    scores: Int[Array, " slots"]  # those of the leaves, close at hand
    links: Links
    walks: Walks  # those of the move in progress
    conditional: Conditional  # likewise
    listed: UInt32[Array, " walks"]  # room for a list of slots
    last_listed: UInt32[Array, " slots"]  # and for where each one stands in it


def blank_chain(terms: Terms, memo: Memo, link_rows: Array) -> Chain:
    """Room for a chain."""
    datasets, width, _ = terms.correlations.shape
    by_slot = jnp.zeros(datasets * width, jnp.uint32)
    no_links = Links(link_rows, jnp.int64(0), jnp.zeros(width, jnp.uint32), by_slot)
    no_walks = walks.no_walks(len(by_slot))
    scratch = no_walks, flat_conditional(width), jnp.zeros(len(no_walks.rows), jnp.uint32), by_slot
    return Chain(memo, jnp.zeros(width, jnp.int16), by_slot, by_slot.astype(jnp.int64), no_links, *scratch)


def child_position(chain: Chain, slot: Array) -> Array:
    return read(chain.positions, lax.rem(slot.astype(jnp.uint32), jnp.uint32(len(chain.positions))))


def start(terms: Terms, chain: Chain, positions: Array) -> Chain:
    """The chain at these positions, with every slot selected."""
    chain = chain._replace(positions=positions, links=links.cleared(chain.links), walks=walks.cleared(chain.walks))

    def begin_dataset(dataset: Array, chain: Chain) -> Chain:
        first = dataset * len(positions)
        return repeat(terms.variables, lambda child, chain: _restart(chain, first + child), chain)

    chain = repeat(terms.datasets, begin_dataset, chain)
    found = walks.finish(
        links.DESCEND_AND_LINK, terms, chain.memo, positions, chain.walks, chain.links, jnp.int64(NO_VARIABLE)
    )
    return _take_leaves(chain._replace(memo=found[0], walks=found[1], links=found[2]))


def _restart(chain: Chain, slot: Array) -> Chain:
    """Forget the slot's path, and begin a walk from its root."""
    trees, limit = chain.memo.trees, child_position(chain, slot)
    begun = walks.begin(trees, chain.walks, Walk(slot, tree.root(trees, slot), limit, limit + 1))
    return chain._replace(walks=begun, links=links.expire(chain.links, slot))


def _take_leaves(chain: Chain) -> Chain:
    def take(number: Array, chain: Chain) -> Chain:
        slot, leaf, *_ = walks.get(chain.walks, number)
        score = tree.leaf_score(chain.memo.trees, leaf)
        return chain._replace(leaves=write(chain.leaves, leaf, slot), scores=write(chain.scores, score, slot))

    return repeat(chain.walks.size, take, chain)


def follow(chain: Chain, applies: Callable[[Array, Walk], Array]) -> Chain:
    """Bring the slots up to date with the new positions. `applies(number, walk)` picks the walks that hold there.

    Few of those end at another leaf than their slot is at. Only they are walked again, to link their new paths.
    """

    def list_if_changed(number: Array, slots: SlotList) -> SlotList:
        walk = walks.get(chain.walks, number)
        return _append(slots, walk.slot, applies(number, walk) & (walk.place != read(chain.leaves, walk.slot)))

    finished = jnp.where(chain.memo.trees.status == OK, chain.walks.size, 0)
    listed, count = repeat(finished, list_if_changed, (chain.listed, jnp.int64(0)))
    chain = chain._replace(walks=walks.cleared(chain.walks), listed=listed)
    chain = repeat(count, lambda index, chain: _restart(chain, read(listed, index)), chain)
    found, linked = walks.run(links.DESCEND_AND_LINK, chain.memo.trees, chain.positions, chain.walks, chain.links)
    return _take_leaves(chain._replace(walks=found, links=linked))


def change(terms: Terms, chain: Chain, positions: Array, moved: tuple[Array, Array]) -> tuple[Chain, Float[Array, ""]]:
    """What the log posterior would gain at these positions. Without the `moved` variables, the ordering is the same.

    It leaves a finished walk for each slot that may change, for `settle` to use.
    """
    trees, proposed = chain.memo.trees, chain._replace(positions=positions)
    listed, count = _list_affected(terms, chain, positions, moved)
    last_listed = repeat(count, lambda index, last: write(last, index, read(listed, index)), chain.last_listed)

    def begin_once(index: Array, found: Walks) -> Walks:
        slot = read(listed, index)
        limit, is_last = child_position(proposed, slot), read(last_listed, slot) == index
        return walks.begin(trees, found, Walk(slot, tree.root(trees, slot), limit, limit + 1), is_last)

    found = repeat(count, begin_once, walks.cleared(chain.walks))
    memo, found, _ = walks.finish(walks.DESCEND, terms, chain.memo, positions, found, None, jnp.int64(NO_VARIABLE))
    chain = chain._replace(memo=memo, walks=found, listed=listed, last_listed=last_listed)
    return chain, memo.unit * repeat(
        found.size, lambda number, total: total + gain(chain, walks.get(found, number)), jnp.int64(0)
    )


def _list_affected(terms: Terms, chain: Chain, positions: Array, moved: tuple[Array, Array]) -> SlotList:
    """The moved variables' own slots, and those that they pass and are tested in. A swap may list a slot twice."""
    old, new = read(chain.positions, moved[0]), read(positions, moved[0])

    def list_if_passed(slot: Array, wanted: Array | bool, slots: SlotList) -> SlotList:
        child = child_position(chain, slot)
        return _append(slots, slot, wanted & (jnp.minimum(old, new) <= child) & (child <= jnp.maximum(old, new)))

    def list_for(which: Array, slots: SlotList) -> SlotList:
        variable, width = lax.select(which == 0, *moved), len(positions)
        slots = repeat(terms.datasets, lambda dataset, slots: _append(slots, dataset * width + variable, True), slots)
        return links.for_links(
            chain.links, variable, lambda slot, _, is_valid, slots: list_if_passed(slot, is_valid, slots), slots
        )

    return repeat(jnp.where(old == new, 0, 1 + (moved[0] != moved[1])), list_for, (chain.listed, jnp.int64(0)))


def _append(slots: SlotList, slot: Array, wanted: Array | bool) -> SlotList:
    listed, count = slots
    return write(listed, slot, count), count + wanted


def settle(terms: Terms, chain: Chain, positions: Array, moved: tuple[Array, Array]) -> Chain:
    """The chain at these positions, which are its own or those just given to `change`."""
    moves = (read(positions, moved[0]) != read(chain.positions, moved[0])) & (chain.memo.trees.status == OK)
    found = chain.walks._replace(size=jnp.where(moves, chain.walks.size, 0))
    chain = chain._replace(positions=jnp.where(moves, positions, chain.positions), walks=found)
    return follow(chain, lambda number, walk: jnp.bool_(True))


def gain(chain: Chain, walk: Walk) -> Int[Array, ""]:
    """What a finished walk's slot would gain at that walk's leaf."""
    return tree.leaf_score(chain.memo.trees, walk.place) - read(chain.scores, walk.slot)


def log_posterior(terms: Terms, chain: Chain) -> Float[Array, ""]:
    """The sum of the scores, less the offsets."""
    in_use = terms.datasets * len(chain.positions)
    return chain.memo.unit * repeat(in_use, lambda slot, total: total + read(chain.scores, slot), jnp.int64(0))
