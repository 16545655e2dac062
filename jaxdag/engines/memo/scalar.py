"""Scalar programming in JAX.

A tree walk is a chain of dependent loads, which no batch of array operations does well on a CPU. XLA normally runs a
loop by dispatching each operation in turn, but it can compile a whole call, loops included, into one native function.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.typing import ArrayLike

from jaxdag.errors import warn
from jaxdag.scores.compiling import jit

State = TypeVar("State")
Index = ArrayLike
_use_attribute = ContextVar("use_attribute", default=True)


class native_jit:
    """`jax.jit` for a function that calls `native`. Where XLA cannot compile that, it warns and does without."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        def without_attribute(*arguments: Any) -> Any:
            token = _use_attribute.set(False)
            try:
                return function(*arguments)
            finally:
                _use_attribute.reset(token)

        self.native, self.plain = jit(function, **options), jit(without_attribute, **options)
        self._refused: set[tuple[Any, ...]] = set()

    def __call__(self, *arguments: Any) -> Any:
        if not self._refused or _signature(arguments) not in self._refused:
            try:
                return self.native(*arguments)
            except jax.errors.JaxRuntimeError as error:
                # Once a call has begun to run, it has consumed the arguments that were donated to it.
                ran = any(isinstance(leaf, Array) and leaf.is_deleted() for leaf in jax.tree.leaves(arguments))
                if ran or "RESOURCE_EXHAUSTED" in str(error):
                    raise
                self._refused.add(_signature(arguments))
                warn(
                    f"JAX {jax.__version__} could not compile the sampler into one function ({str(error)[:120]}). The "
                    "results are the same, but come many times more slowly. Please report this, with the study's size."
                )
        return self.plain(*arguments)


def _signature(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(leaf.shape if hasattr(leaf, "shape") else type(leaf) for leaf in jax.tree.leaves(arguments))


def native(function: Callable[..., State], constants: tuple[Any, ...], state: State) -> State:
    """`function(*constants, state)` as one piece of machine code. It may not sort or scatter.

    The attributes affect speed alone: a compiler that ignores them computes the same result.
    """
    if not _use_attribute.get():
        return function(*constants, state)

    def call(constants: tuple[Any, ...], state: State) -> tuple[Array, State]:
        # XLA aborts on a native call that leaves an argument unused, so one more output depends on them all.
        corners = [leaf[(0,) * leaf.ndim].astype(float) for leaf in jax.tree.leaves(constants)]
        return jnp.stack(corners), function(*constants, state)

    corners, state = jax.jit(call)(constants, state)
    # An output's metadata goes on the call that made it, and the barrier keeps JAX from pruning that output.
    corners = set_xla_metadata(corners, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier((corners, state))[1]


def _start(index: tuple[Index, ...], rest: tuple[int, ...]) -> list[Array]:
    # XLA clamps every index, and an unsigned one at only one end.
    return [lax.convert_element_type(each, jnp.uint64) for each in (*index, *(0 for _ in rest))]


def read(array: Array | np.ndarray, *index: Index) -> Array:
    """`array[index]`, with indices clamped into range, and integers widened to 64 bits."""
    rest = array.shape[len(index) :]
    value = lax.dynamic_slice(
        array, _start(index, rest), (1,) * len(index) + rest, allow_negative_indices=False
    ).reshape(rest)
    return value.astype(jnp.int64) if not rest and jnp.issubdtype(value.dtype, jnp.integer) else value


def write(array: Array, value: Array | int | float, *index: Index) -> Array:
    """`array` with `value` at `index`, in place."""
    rest = array.shape[len(index) :]
    update = lax.convert_element_type(value, array.dtype).reshape((1,) * len(index) + rest)
    return lax.dynamic_update_slice(array, update, _start(index, rest), allow_negative_indices=False)


def add(array: Array, value: Array, index: Index) -> Array:
    """`array` with `value` added at `index`, in place."""
    return write(array, read(array, index) + value, index)


def after(array: Array, value: Array) -> Array:
    """The integer `value`, made to wait until `array` is written. XLA sees a dependence, and LLVM folds it away."""
    return value + ((read(array, *(0,) * array.ndim) == 0).astype(value.dtype) >> 1)


def when(condition: Array, action: Callable[[State], State], state: State) -> State:
    """`action(state)` if `condition` holds. Written as a loop, since `lax.cond` copies the arrays that pass through."""
    start: tuple[ArrayLike, State] = condition, state
    return lax.while_loop(lambda carry: carry[0], lambda carry: (False, action(carry[1])), start)[1]


def repeat(count: Index, body: Callable[[Array, State], State], state: State, *, start: Index = 0) -> State:
    """`state = body(index, state)` for each index from `start` up to `count`."""

    def step(carry: tuple[Array, State]) -> tuple[Array, State]:
        return carry[0] + 1, body(*carry)

    return lax.while_loop(lambda carry: carry[0] < count, step, (jnp.asarray(start, jnp.int64), state))[1]


def sort(array: Array, first: Array, end: Array) -> Array:
    """`array` with its entries from `first` up to `end` ascending, by insertion."""

    def sink(index: Array, array: Array) -> Array:
        def is_lower(state: tuple[Array, Array, Array]) -> Array:
            array, gap, value = state
            return (gap > first) & (value < read(array, gap - 1))

        def shift(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            array, gap, value = state
            return write(array, read(array, gap - 1), gap), gap - 1, value

        array, gap, value = lax.while_loop(is_lower, shift, (array, index, read(array, index)))
        return write(array, value, gap)

    return repeat(end, sink, array, start=first + 1)
