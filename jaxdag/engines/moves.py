"""The moves by name, and the random numbers that each takes where every chain makes its own."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdag.scores.terms import Terms


class Choice(NamedTuple):
    """The random numbers of one move of one chain. On the host, each is an array by (chain, move)."""

    first: Int[Any, "..."]  # an insertion's variable, or the position that a Metropolis proposal starts from
    second: Int[Any, "..."]  # the position that the proposal goes to
    swaps: Bool[Any, "..."]  # whether it exchanges two variables, or moves one
    uniform: Float[Any, "..."]  # the quantile of an insertion's conditional, or the threshold for accepting


def reinsert(positions: Int[Array, " p"], source: Array, target: Array) -> Int[Array, " p"]:
    """Take out the variable at position `source` and put it at `target`."""
    source, target = source.astype(positions.dtype), target.astype(positions.dtype)
    without = positions - (positions > source)
    return jnp.where(positions == source, target, without + (without >= target))


def allowed_range(terms: Terms, positions: Int[Array, " p"], variable: Array) -> tuple[Array, Array]:
    """The positions of the last variable that must precede this one, and of the first that must follow."""
    if len(terms.sides) == 1:
        return jnp.asarray(-1), jnp.asarray(terms.variables)
    sides = lax.dynamic_index_in_dim(jnp.asarray(terms.sides), variable, keepdims=False, allow_negative_indices=False)
    return jnp.where(sides < 0, positions, -1).max(), jnp.where(sides > 0, positions, terms.variables).min()


def _scan(random: np.random.Generator, shape: tuple[int, int]) -> Choice:
    variables = random.permuted(np.broadcast_to(np.arange(shape[1], dtype=np.int32), shape), axis=1)
    return Choice(variables, variables, np.zeros(shape, bool), random.random(shape))


def _r2r_pairs(random: np.random.Generator, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    # The (p - 1)² cells of a square: those on or above its diagonal move a variable later, and those below move one
    # earlier by at least two, since moving it earlier by one is the same as moving its neighbour later.
    row, column = random.integers(shape[1] - 1, size=(2, *shape))
    later = column >= row
    return np.where(later, row, row + 1), np.where(later, column + 1, column)


def _adjacent_pairs(random: np.random.Generator, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    first = random.integers(shape[1] - 1, size=shape)
    return first, first + 1


def _any_pairs(random: np.random.Generator, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    first = random.integers(shape[1], size=shape)
    return first, (first + random.integers(1, shape[1], size=shape)) % shape[1]


def _proposals(
    pairs: Callable[..., tuple[np.ndarray, np.ndarray]],
    swaps: bool,
    random: np.random.Generator,
    shape: tuple[int, int],
) -> Choice:
    first, second = pairs(random, shape) if shape[1] > 1 else np.zeros((2, *shape), int)
    # Where every swap is accepted, a fixed number of them keeps an ordering's parity for ever.
    # Half of the sweeps therefore stay put in their last move.
    second[:, -1] = np.where(random.random(shape[0]) < 0.5, first[:, -1], second[:, -1])
    return Choice(first.astype(np.int32), second.astype(np.int32), np.full(shape, swaps), random.random(shape))


class Sampler(NamedTuple):
    """A move, and how to draw the choices of a sweep for (chains, p)."""

    move: str  # which of the memo's kernels makes it
    choices: Callable[[np.random.Generator, tuple[int, int]], Choice]


SAMPLERS = {
    "insert": Sampler("insert", _scan),
    "r2r": Sampler("metropolis", partial(_proposals, _r2r_pairs, False)),
    "adjacent": Sampler("metropolis", partial(_proposals, _adjacent_pairs, False)),
    "transposition": Sampler("metropolis", partial(_proposals, _any_pairs, True)),
}
