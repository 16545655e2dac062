"""One chain at a time against the memo, as scalar code."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from jaxdag.engine.interface import Choice, Move, Operations
from jaxdag.engine.memo.scalar import Index, add, native, read, repeat, when, write
from jaxdag.engine.memo.tree import NEXT_BITS, OK, UNKNOWN, Memo, Predecessors, grow, leaf_score
from jaxdag.model.terms import Terms

Carry = TypeVar("Carry")
Visitor = Callable[[Array, Array, Array, Carry], Carry]
NO_VARIABLE = -1
ROOT = 0


class Chain(NamedTuple):
    """A chain during one sweep. Between sweeps, its positions are all that is kept."""

    memo: Memo
    positions: Int[Array, " p"]
    leaves: Int[Array, " slots"]
    scores: Float[Array, " slots"]  # those of the leaves, close at hand
    # The certificate, inverted: for each variable, a bit for each slot that has tested it. Bits are only ever set,
    # since a needless look at a slot finds no change, and each sweep starts clean.
    watchers: Int[Array, "p words"]


class Block(NamedTuple):
    """The chains of one compiled call, and how far it has come."""

    positions: Int[Array, "block p"]
    log_posterior: Float[Array, " block"]
    row: Int[Array, ""]
    step: Int[Array, ""]  # moves made in that row


def _walk(
    memo: Memo, slot: Array, predecessors: Predecessors, visit: Visitor, carry: Carry, start: Index = ROOT
) -> tuple[Array, Carry]:
    """The slot's leaf. `visit(place in the table, variable, taken, carry)` sees each variable that is tested."""

    def step(walk: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
        at, entry, carry = walk
        variable = entry >> 32
        taken = predecessors.hold(variable)
        following = lax.select(taken, entry & NEXT_BITS, at + 1)
        return following, read(memo.table, following), visit(at, variable, taken, carry)

    first = jnp.where(start == ROOT, read(memo.table, 1 + slot), start)
    leaf, _, carry = lax.while_loop(lambda walk: walk[1] >= 0, step, (first, read(memo.table, first), carry))
    return leaf, carry


def _look_up(
    terms: Terms, memo: Memo, slot: Array, predecessors: Predecessors, visit: Visitor, carry: Carry, start: Index = ROOT
) -> tuple[Memo, Array, Carry]:
    """As `_walk`, growing the tree where it ends too soon. Then `visit` sees some variables twice."""

    def mend(found: tuple[Memo, Array, Carry]) -> tuple[Memo, Array, Carry]:
        memo = grow(terms, found[0], slot, predecessors)
        return memo, *_walk(memo, slot, predecessors, visit, found[2], start)

    leaf, carry = _walk(memo, slot, predecessors, visit, carry, start)
    return when(read(memo.table, leaf) == UNKNOWN, mend, (memo, leaf, carry))


def _ignore(at: Array, variable: Array, taken: Array, carry: None) -> None:
    return None


def _watch(slot: Array, at: Array, variable: Array, taken: Array, watchers: Array) -> Array:
    word = slot >> 6
    return write(watchers, read(watchers, variable, word) | (1 << (slot & 63)), variable, word)


def _for_bits(word: Array, base: Array, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    def step(rest: tuple[Array, Carry]) -> tuple[Array, Carry]:
        word, carry = rest
        return word & (word - 1), body(base + lax.population_count(~word & (word - 1)), carry)

    return lax.while_loop(lambda rest: rest[0] != 0, step, (word, carry))[1]


def _for_watchers(terms: Terms, words: Array, body: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """`body(slot, carry)` for each set bit, in rising order."""
    in_use = (terms.datasets * terms.correlations.shape[-1] + 63) >> 6
    return repeat(in_use, lambda index, carry: _for_bits(read(words, index), index << 6, body, carry), carry)


def _for_slots(terms: Terms, body: Callable[[Array, Array, Carry], Carry], carry: Carry) -> Carry:
    """`body(slot, child, carry)` for each slot that is not padding."""
    width = terms.correlations.shape[-1]

    def dataset_body(dataset: Array, carry: Carry) -> Carry:
        return repeat(terms.variables, lambda child, carry: body(dataset * width + child, child, carry), carry)

    return repeat(terms.datasets, dataset_body, carry)


def _for_affected(
    terms: Terms,
    chain: Chain,
    positions: Array,
    moved: tuple[Array, Array],
    body: Callable[[Array, Predecessors, Carry], Carry],
    carry: Carry,
) -> Carry:
    """`body(slot, new predecessors, carry)` for the moved variables' slots, and for those that they pass and watch."""
    width = len(positions)
    old, new = read(chain.positions, moved[0]), read(positions, moved[0])
    low, high = jnp.minimum(old, new), jnp.maximum(old, new)

    def own(dataset: Array, words: Array) -> Array:
        for variable in moved:
            slot = dataset * width + variable
            words = write(words, read(words, slot >> 6) | (1 << (slot & 63)), slot >> 6)
        return words

    def visit(slot: Array, carry: Carry) -> Carry:
        limit = read(positions, lax.rem(slot, width))
        predecessors = Predecessors(positions, limit, jnp.int64(NO_VARIABLE))
        return when((low <= limit) & (limit <= high), lambda carry: body(slot, predecessors, carry), carry)

    words = repeat(terms.datasets, own, read(chain.watchers, moved[0]) | read(chain.watchers, moved[1]))
    return _for_watchers(terms._replace(datasets=jnp.where(old == new, 0, terms.datasets)), words, visit, carry)


class _Stack(NamedTuple):
    """The parents on a walk that stand later than all before them, each as `position << 32 | place in the table`."""

    below: Int[Array, " depth"]
    size: Int[Array, ""]
    top: Int[Array, ""]  # -1 when empty


class _Retreat(NamedTuple):
    memo: Memo
    steps: Float[Array, " p"]
    stack: _Stack
    limit: Int[Array, ""]
    resume: Int[Array, ""]
    later_score: Float[Array, ""]


def insertion_steps(terms: Terms, chain: Chain, variable: Array) -> tuple[Chain, Float[Array, " p"]]:
    """See `Operations`."""
    positions, width = chain.positions, len(chain.positions)
    home = read(positions, variable)

    def other(slot: Array, carry: tuple[Memo, Array]) -> tuple[Memo, Array]:
        memo, steps = carry
        position = read(positions, lax.rem(slot, width))
        memo, leaf, _ = _look_up(terms, memo, slot, Predecessors(positions, position, variable), _ignore, None)
        change = leaf_score(memo, leaf) - read(chain.scores, slot)
        follows = position > home
        return memo, add(steps, lax.select(follows, change, -change), position + ~follows)

    def push(at: Array, parent: Array, taken: Array, stack: _Stack) -> _Stack:
        item = read(positions, parent) << 32 | at
        rises = taken & (item > stack.top)
        return _Stack(write(stack.below, stack.top, stack.size), stack.size + rises, lax.select(rises, item, stack.top))

    def own(dataset: Array, carry: tuple[Memo, Array, Array]) -> tuple[Memo, Array, Array]:
        # The variable retreats from the end of the ordering. Nothing changes until it passes the latest parent that it
        # added; then the walk resumes from where it took that one.
        def retreat(state: _Retreat) -> _Retreat:
            predecessors = Predecessors(positions, state.limit, jnp.int64(NO_VARIABLE))
            slot = dataset * width + variable
            memo, leaf, stack = _look_up(terms, state.memo, slot, predecessors, push, state.stack, state.resume)
            score = leaf_score(memo, leaf)
            step = jnp.where(state.limit < width, state.later_score - score, 0.0)
            steps = add(state.steps, step, state.limit + (state.limit < home))
            popped = _Stack(stack.below, stack.size - 1, read(stack.below, stack.size - 1))
            return _Retreat(memo, steps, popped, stack.top >> 32, (stack.top & NEXT_BITS) + 1, score)

        memo, steps, below = carry
        stack = _Stack(below, jnp.int64(0), jnp.int64(-1))
        start = _Retreat(memo, steps, stack, jnp.int64(width), jnp.int64(ROOT), jnp.float64(0))
        end = lax.while_loop(lambda state: state.limit >= 0, retreat, start)
        return end.memo, end.steps, end.stack.below

    carry = _for_watchers(terms, read(chain.watchers, variable), other, (chain.memo, jnp.zeros(width)))
    memo, steps, _ = repeat(terms.datasets, own, (*carry, jnp.zeros(len(chain.memo.added) + 1, jnp.int64)))
    return chain._replace(memo=memo), steps


def change(terms: Terms, chain: Chain, positions: Array, moved: tuple[Array, Array]) -> tuple[Chain, Array]:
    """See `Operations`."""

    def rescore(slot: Array, predecessors: Predecessors, carry: tuple[Memo, Array]) -> tuple[Memo, Array]:
        memo, leaf, _ = _look_up(terms, carry[0], slot, predecessors, _ignore, None)
        return memo, carry[1] + (leaf_score(memo, leaf) - read(chain.scores, slot))

    memo, total = _for_affected(terms, chain, positions, moved, rescore, (chain.memo, jnp.float64(0)))
    return chain._replace(memo=memo), total


def settle(terms: Terms, chain: Chain, positions: Array, moved: tuple[Array, Array]) -> Chain:
    """See `Operations`."""
    positions = jnp.where(chain.memo.status == OK, positions, chain.positions)

    def update(
        slot: Array, predecessors: Predecessors, carry: tuple[Array, Array, Array]
    ) -> tuple[Array, Array, Array]:
        leaves, scores, watchers = carry
        leaf, watchers = _walk(chain.memo, slot, predecessors, partial(_watch, slot), watchers)
        return write(leaves, leaf, slot), write(scores, leaf_score(chain.memo, leaf), slot), watchers

    return Chain(chain.memo, positions, *_for_affected(terms, chain, positions, moved, update, chain[2:]))


def _running_sum(values: Float[Array, " p"]) -> Float[Array, " p"]:
    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total = carry[1] + read(values, index)
        return write(carry[0], total, index), total

    return repeat(len(values), step, (jnp.zeros_like(values), jnp.float64(0)))[0]


OPERATIONS = Operations(lambda function: function, _running_sum, insertion_steps, change, settle)


def _start(terms: Terms, memo: Memo, positions: Array) -> Chain:
    def select(slot: Array, child: Array, chain: Chain) -> Chain:
        predecessors = Predecessors(positions, read(positions, child), jnp.int64(NO_VARIABLE))
        memo, leaf, watchers = _look_up(terms, chain.memo, slot, predecessors, partial(_watch, slot), chain.watchers)
        return Chain(
            memo,
            positions,
            write(chain.leaves, leaf, slot),
            write(chain.scores, leaf_score(memo, leaf), slot),
            watchers,
        )

    datasets, width, _ = terms.correlations.shape
    watchers = jnp.zeros((width, -(-datasets * width // 64)), jnp.int64)
    return _for_slots(
        terms,
        select,
        Chain(memo, positions, jnp.zeros(datasets * width, jnp.int32), jnp.zeros(datasets * width), watchers),
    )


@partial(jax.jit, static_argnums=0, donate_argnums=(2, 3))
def sweep(
    move: Move | None,
    terms: Terms,
    memo: Memo,
    leaves: Int[Array, "block slots"],
    block: Block,
    choices: Choice,
    rows: Array,
    steps: Array,
    beta: Array,
) -> tuple[Memo, Int[Array, "block slots"], Block]:
    """Bring each of the first `rows` chains to `steps` moves, and record its leaves.

    If the memo runs out of room or depth, the block says where to resume.
    """

    def run(terms: Terms, choices: Choice, rows: Array, steps: Array, beta: Array, carry: Carry) -> Carry:
        def run_chain(carry: tuple[Memo, Array, Block]) -> tuple[Memo, Array, Block]:
            memo, leaves, block = carry
            chain, step = _start(terms, memo, read(block.positions, block.row)), block.step

            def make_move(state: tuple[Chain, Array]) -> tuple[Chain, Array]:
                choice = Choice(*(read(numbers, block.row, state[1]) for numbers in choices))
                chain = move(OPERATIONS, terms, state[0], choice, beta)
                return chain, state[1] + (chain.memo.status == OK)

            if move is not None:
                chain, step = lax.while_loop(
                    lambda state: (state[1] < steps) & (state[0].memo.status == OK), make_move, (chain, step)
                )
            total = _for_slots(terms, lambda slot, _, total: total + read(chain.scores, slot), 0.0)
            done = chain.memo.status == OK
            positions = write(block.positions, chain.positions, block.row)
            after = Block(
                positions, write(block.log_posterior, total, block.row), block.row + done, jnp.where(done, 0, step)
            )
            return chain.memo, write(leaves, chain.leaves, block.row), after

        return lax.while_loop(lambda carry: (carry[2].row < rows) & (carry[0].status == OK), run_chain, carry)

    return native(run, (terms, choices, rows, steps, beta), (memo, leaves, block))
