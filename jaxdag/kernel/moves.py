"""A sweep of insertions for one chain, in the manner of BlackJAX."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from jaxdag.engines.table import dense, layout, matching
from jaxdag.engines.table.sweep import make_moves

_insertions = jax.jit(partial(make_moves, "insert"))


class Table(NamedTuple):
    """What is known of a study's scores. It is a pytree: pass it to compiled functions as an argument.

    Examples:
        >>> table = jaxdag.kernel.Builder(study).table
        >>> state = jaxdag.kernel.init(np.arange(9), table)
    """

    rules: layout.Table
    reference: Int[Array, " slots"]  # each slot's code in a good ordering, from which log densities are measured


class State(NamedTuple):
    """One chain.

    Attributes:
        positions: Each variable's place in the ordering. The first is 0.
        log_density: The log posterior less `Builder.offset`, at a temperature of 1. A grown table has another offset.
        certified: Whether `log_density` is exact, as opposed to an estimate from the scores that are known.

    Examples:
        >>> table = jaxdag.kernel.Builder(study).table
        >>> jaxdag.kernel.init(np.arange(9), table).positions.shape
        (9,)
    """

    positions: Int[Array, " p"]
    log_density: Float[Array, ""]
    certified: Bool[Array, ""]


class Info(NamedTuple):
    """What happened in a step.

    Attributes:
        certified: Whether every score that the step weighed was exact, so that it was a true Gibbs sweep.
        missed_moves: How many of its p moves weighed an estimate.

    Examples:
        >>> jaxdag.kernel.Info._fields
        ('certified', 'missed_moves')
    """

    certified: Bool[Array, ""]
    missed_moves: Int[Array, ""]


class Algorithm(NamedTuple):
    """`init(positions) -> state` and `step(key, state) -> (state, info)`, for one table and temperature.

    Examples:
        >>> table = jaxdag.kernel.Builder(study).table
        >>> init, step = jaxdag.kernel.insertion(table)
    """

    init: Callable[[Int[ArrayLike, " p"]], State]
    step: Callable[[PRNGKeyArray, State], tuple[State, Info]]


def random_positions(key: PRNGKeyArray, table: Table) -> Int[Array, " p"]:
    """A random ordering that the knowledge allows.

    Examples:
        >>> import jax
        >>> table = jaxdag.kernel.Builder(study).table
        >>> jaxdag.kernel.random_positions(jax.random.key(0), table).shape
        (9,)
    """
    earlier = jnp.asarray(table.rules.sides) < 0
    own = jax.random.uniform(key, earlier.shape[1:], jnp.float32)
    # A variable takes the latest key among those that must precede it, and then goes after them.
    keys = jnp.maximum(own, jnp.where(earlier, own[None], 0).max(axis=1))
    forerunners = jnp.broadcast_to(earlier.sum(axis=1, dtype=jnp.int32), keys.shape)
    return jnp.argsort(jnp.lexsort((forerunners, keys))).astype(jnp.int32)


def init(positions: Int[ArrayLike, " p"], table: Table) -> State:
    """The state at an ordering.

    Examples:
        >>> builder = jaxdag.kernel.Builder(study)
        >>> state = jaxdag.kernel.init(np.arange(9), builder.grow(np.arange(9)))
        >>> abs(builder.offset + float(state.log_density) - jaxdag.score(study, range(9))) < 0.01
        True
    """
    positions, rules = jnp.asarray(positions, jnp.int32), jax.tree.map(jnp.asarray, table.rules)
    chex.assert_shape(positions, (len(rules.link_start) - 1,))
    codes = dense.look_up(rules, rules.codes, positions[:, None])[:, 0]
    steps = (matching.plain(codes) - table.reference).astype(jnp.float32).sum()
    return State(positions, steps * rules.quantum, matching.is_certified(codes).all())


def step(key: PRNGKeyArray, state: State, table: Table, beta: ArrayLike = 1.0) -> tuple[State, Info]:
    """One sweep: each variable in turn is drawn from its conditional under the posterior to the power `beta`.

    The variables go in a fixed order, so that chains under `vmap` read the same rules at the same time.

    Examples:
        >>> import jax
        >>> table = jaxdag.kernel.Builder(study).table
        >>> state = jaxdag.kernel.init(np.arange(9), table)
        >>> state, info = jaxdag.kernel.step(jax.random.key(0), state, table, beta=0.5)
        >>> sorted(state.positions.tolist()) == list(range(9))
        True
    """
    chex.assert_rank([state.positions, beta], [1, 0])
    variables = len(state.positions)
    uniforms, movers = jax.random.uniform(key, (variables, 1), jnp.float32), jnp.arange(variables, dtype=jnp.int32)
    only_chain = jnp.zeros(1, jnp.int32)
    rules, beta = jax.tree.map(jnp.asarray, table.rules), jnp.asarray(beta, jnp.float32)
    swept = _insertions(rules, state.positions[:, None], movers, uniforms, beta, only_chain)
    missed = swept.missed_moves[0]
    return init(swept.positions[:, 0], table), Info(state.certified & (missed == 0), missed)


def insertion(table: Table, beta: ArrayLike = 1.0) -> Algorithm:
    """`init` and `step` with the table and the temperature filled in.

    Examples:
        >>> import jax
        >>> sampler = jaxdag.kernel.insertion(jaxdag.kernel.Builder(study).table)
        >>> state, info = sampler.step(jax.random.key(0), sampler.init(np.arange(9)))
    """
    return Algorithm(partial(init, table=table), partial(step, table=table, beta=beta))
