"""The memo engine's one compiled function: a sweep of a block of chains, one chain after another."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import UInt32

from jaxdag.engines.memo import links
from jaxdag.engines.memo.chain import Chain, blank_chain, log_posterior, start
from jaxdag.engines.memo.growth import Memo
from jaxdag.engines.memo.insertion import insert
from jaxdag.engines.memo.metropolis import metropolis
from jaxdag.engines.memo.scalar import native, native_jit, read, write
from jaxdag.engines.memo.tree import FULL, OK
from jaxdag.engines.moves import Choice
from jaxdag.scores.terms import Terms

MOVES = {"insert": insert, "metropolis": metropolis}


class Kept(NamedTuple):
    """What stays on the device from call to call."""

    memo: Memo
    link_rows: UInt32[Array, "capacity 3"]
    leaves: UInt32[Array, "block slots"]  # those of each row that is done


class Block(NamedTuple):
    """The chains of one compiled call, and how far it has come. Its arrays are NumPy's on the host."""

    positions: Any
    log_posterior: Any
    row: Any
    step: Any  # moves made in that row


class Task(NamedTuple):
    """Bring each of the first `rows` chains to `steps` moves."""

    choices: Choice
    rows: Any
    steps: Any
    beta: Any


@partial(native_jit, static_argnums=0, donate_argnums=3)
def sweep(move: str, terms: Terms, task: Task, kept: Kept, block: Block) -> tuple[Kept, Block]:
    """Do the task, and record each chain's leaves. If the memo runs out of room or depth, the block says where."""
    return native(partial(_run_block, move), (terms, task), (kept, block))


def _run_block(move: str, terms: Terms, task: Task, work: tuple[Kept, Block]) -> tuple[Kept, Block]:
    def run_row(state: tuple[Chain, Array, Block]) -> tuple[Chain, Array, Block]:
        chain, leaves, block = state
        chain = start(terms, chain, read(block.positions, block.row))
        chain, step = _make_moves(move, terms, task, chain, block.row, block.step)
        # A row whose links have overflowed is not done. It comes round again, and starts with fresh ones.
        done = (chain.memo.trees.status == OK) & (step == task.steps)
        after = Block(
            write(block.positions, chain.positions, block.row),
            write(block.log_posterior, log_posterior(terms, chain), block.row),
            block.row + done,
            jnp.where(done, 0, step),
        )
        return chain, write(leaves, chain.leaves, block.row), after

    def goes_on(state: tuple[Chain, Array, Block]) -> Array:
        return (state[2].row < task.rows) & (state[0].memo.trees.status == OK)

    kept, block = work
    chain, leaves, block = lax.while_loop(
        goes_on, run_row, (blank_chain(terms, kept.memo, kept.link_rows), kept.leaves, block)
    )
    return Kept(chain.memo, chain.links.rows, leaves), block


def _make_moves(move: str, terms: Terms, task: Task, chain: Chain, row: Array, step: Array) -> tuple[Chain, Array]:
    def make_move(state: tuple[Chain, Array]) -> tuple[Chain, Array]:
        chain, step = state
        choice = Choice(*(read(numbers, row, step) for numbers in task.choices))
        chain = MOVES[move](terms, chain, choice, task.beta)
        return chain, step + (chain.memo.trees.status == OK)

    def goes_on(state: tuple[Chain, Array]) -> Array:
        chain, step = state
        return (step < task.steps) & (chain.memo.trees.status == OK) & ~links.overflowed(chain.links)

    trees = chain.memo.trees
    no_room = links.overflowed(chain.links) & (step < task.steps)  # even for fresh links
    memo = chain.memo._replace(trees=trees._replace(status=jnp.where(no_room, FULL, trees.status)))
    return lax.while_loop(goes_on, make_move, (chain._replace(memo=memo), step))
