"""The shape of a family's residual: how much likelier its rows are under their own density than under a normal one.

For each row that is the residual's negentropy, here in Hyvärinen's (1998) approximation from one measure of tails and
one of skew. Residuals that mix several noises are closer to normal, so the true direction of an edge scores highest.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdag.model.families import NO_PARENT, pad_parents
from jaxdag.scores.compiling import jit
from jaxdag.scores.regression import entries_at_once

# The mean of log cosh for a standard normal variable, and the weights that make each term ½χ² / rows for one.
NORMAL_TAILS, TAILS_WEIGHT, SKEW_WEIGHT = 0.374567, 79.047, 7.4129
# Standardising m rows lightens their tails: it adds −E[log cosh · He₄] / 4m to that mean, to first order.
_STANDARDISING = 0.0909


def half_of(rows: Float[np.ndarray, "n p"], half: int) -> Float[np.ndarray, "half p"]:
    """The first or the second half of a dataset's sampled rows. In a series, neighbours stay in one half."""
    middle = len(rows) // 2
    return rows[middle:] if half else rows[:middle]


def departures(
    rows: Sequence[Float[np.ndarray, "_ p"]],
    dataset: Int[np.ndarray, " family"],
    child: Int[np.ndarray, " family"],
    parents: Int[np.ndarray, "family depth"],
    weights: Float[np.ndarray, "family depth"],
) -> Float[np.ndarray, "family 3 2"]:
    """The tails and skew of `child − weights · parents`: on all the rows, on their first half, and on their second.

    For a normal residual each has mean zero and variance 1 / rows. The negentropy is half the sum of their squares.
    """
    results, pending = np.zeros((len(child), 3, 2)), []
    sizes, depth = (parents != NO_PARENT).sum(axis=1), -(-parents.shape[1] // 40) * 40
    for index, table in enumerate(rows):
        # Padding lets datasets of similar size share their compiled code.
        halves, length = [half_of(table, half) for half in (0, 1)], 2 ** max(7, (len(table) - 1).bit_length() - 1)
        columns = np.zeros((2 ** max(5, (table.shape[1] - 1).bit_length()), 2, length), np.float32)
        for half, part in enumerate(halves):
            columns[: table.shape[1], half, : len(part)] = part.T
        counts, on_device = np.array([len(part) for part in halves], np.float32), jax.device_put(columns)
        members, size = np.flatnonzero(dataset == index), entries_at_once(on_device) // length
        members = members[np.argsort(sizes[members], kind="stable")]
        for start in range(0, len(members), size):
            batch = np.resize(chosen := members[start : start + size], size)
            slopes = np.pad(weights[batch], ((0, 0), (0, depth - weights.shape[1]))).astype(np.float32)
            family = child[batch].astype(np.int32), pad_parents(parents[batch], depth).astype(np.int32), slopes
            pending.append((chosen, _departures(on_device, counts, *family, np.int32(sizes[batch].max()))))
    for chosen, values in pending:
        results[chosen] = np.asarray(values)[: len(chosen)]
    return results


@jit
def _departures(
    columns: Float[Array, "p 2 rows"], counts: Array, children: Array, parents: Array, weights: Array, depth: Array
) -> Array:
    def subtract(place: Array, residuals: Array) -> Array:
        return residuals - weights[:, place, None, None] * columns[parents[:, place]]

    residuals = jax.lax.fori_loop(jnp.int32(0), depth, subtract, columns[children])
    real, counts = (jnp.arange(columns.shape[2])[None] < counts[:, None])[None], jnp.maximum(counts, 1)[None]
    # Each half is standardised by itself, so that neither says anything of the other.
    centred = jnp.where(real, residuals - (residuals.sum(axis=2) / counts)[..., None], 0)
    variance = jnp.square(centred).sum(axis=2) / counts
    standard = centred * jax.lax.rsqrt(variance + 1e-30)[..., None]
    size = jnp.abs(standard)
    tails = (size + jnp.log(0.5 + 0.5 * jnp.exp(-2 * size))).sum(axis=2)
    tails = (tails - _STANDARDISING) / counts - NORMAL_TAILS
    skew = (standard * jnp.exp(-0.5 * size * size)).sum(axis=2) / counts
    halves = jnp.stack([(2 * TAILS_WEIGHT) ** 0.5 * tails, (2 * SKEW_WEIGHT) ** 0.5 * skew], axis=2)
    parts = jnp.concatenate([halves.mean(axis=1, keepdims=True), halves], axis=1)
    # A residual that is no more than rounding noise has no shape.
    return jnp.where(variance.min(axis=1)[:, None, None] > 1e-7, parts, 0)
