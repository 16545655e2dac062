"""Least squares for many families at once, from correlations. Call these with 64-bit types enabled."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdag.model.families import NO_PARENT, pad_parents
from jaxdag.scores.compiling import jit

# A residual share of variance below this is rounding noise.
FLOOR = 1e-12
# Batches have one of a few shapes, so that little is compiled.
_DEPTHS = (4, 12, 40)
_CPU_ENTRIES, _DEVICE_ENTRIES = 2**16, 2**22


class Regressed(NamedTuple):
    """A child regressed on its parents."""

    weights: Float[np.ndarray, "family depth"]
    log_residual: Float[np.ndarray, " family"]  # of the share of variance that is left


def regress(
    correlations: Float[np.ndarray, "K p p"],
    dataset: Int[np.ndarray, " family"],
    child: Int[np.ndarray, " family"],
    parents: Int[np.ndarray, "family depth"],
) -> Regressed:
    """Fit every family. Parents come first in their row, and padding last."""
    fitted = batched(_regress, correlations, dataset, child, parents, width=parents.shape[1] + 1, breadth=0)
    return Regressed(fitted[:, 1:], fitted[:, 0])


def partial_correlations(
    correlations: Float[np.ndarray, "K p p"],
    dataset: Int[np.ndarray, " family"],
    child: Int[np.ndarray, " family"],
    parents: Int[np.ndarray, "family depth"],
    candidates: Int[np.ndarray, "K p candidate"] | None = None,
) -> Float[np.ndarray, "family candidate"]:
    """The child's correlation with each candidate (by default every variable), given its other parents."""
    count = (correlations if candidates is None else candidates).shape[2]
    constants = correlations, None if candidates is None else candidates.astype(np.int32)
    return batched(_partial_correlations, constants, dataset, child, parents, width=count, breadth=count)


def batched(
    function: Callable[..., Array],
    constants: Any,
    dataset: Int[np.ndarray, " family"],
    child: Int[np.ndarray, " family"],
    parents: Int[np.ndarray, "family depth"],
    *,
    width: int,
    breadth: int,
) -> Float[np.ndarray, "family width"]:
    """Call `function(constants, datasets, children, parents)` on families of like depth, in batches of one size.

    `breadth` is how many numbers it works on for each parent.
    """
    depths = (*_DEPTHS, max(parents.shape[1], _DEPTHS[-1]))
    kind = np.searchsorted(depths, (parents != NO_PARENT).sum(axis=1))
    results, constants, pending = np.zeros((len(child), width)), jax.device_put(constants), []
    for number, depth in enumerate(depths):
        members = np.flatnonzero(kind == number)
        size = max(entries_at_once(constants) // (depth * max(depth, breadth // 4)), 8)
        for start in range(0, len(members), size):
            rows = members[start : start + size]
            batch = np.resize(rows, size)
            columns = dataset[batch], child[batch], pad_parents(parents[batch, :depth], depth)
            pending.append((rows, function(constants, *(column.astype(np.int32) for column in columns))))
    for rows, values in pending:
        results[rows, : values.shape[1]] = np.asarray(values)[: len(rows), :width]
    return results


def entries_at_once(arrays: Any) -> int:
    """A CPU is fastest on what fits its cache, and an accelerator on few, wide calls."""
    (device,) = jax.tree.leaves(arrays)[0].devices()
    return _CPU_ENTRIES if device.platform == "cpu" else _DEVICE_ENTRIES


def inverse(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """Of a small positive definite matrix, by Gauss-Jordan steps, which batch well on every device."""
    places = jnp.arange(len(matrix))

    def eliminate(place: int, swept: Array) -> Array:
        own, pivot = places == place, jnp.maximum(swept[place, place], FLOOR)
        column = jnp.where(own, -1, swept[place])
        return jnp.where(own[:, None] | own[None, :], 0, swept) - jnp.outer(column, column) / pivot

    return -jax.lax.fori_loop(0, len(matrix), eliminate, matrix)


def precision_among(correlations: Array, dataset: Array, parents: Array) -> Float[Array, "depth depth"]:
    """The inverse of the parents' correlations. Padding has zeros in its row and column."""
    held = parents != NO_PARENT
    both = held[:, None] & held[None, :]
    among = jnp.where(both, correlations[dataset, parents[:, None], parents[None, :]], jnp.eye(len(parents)))
    return jnp.where(both, inverse(among), 0)


def least_squares(correlations: Array, dataset: Array, child: Array, parents: Array) -> tuple[Array, Array, Array]:
    """One family's weights, its residual variance, and the precision of its parents."""
    precision, with_child = precision_among(correlations, dataset, parents), correlations[dataset, child, parents]
    weights = (precision * with_child[None]).sum(axis=1)
    # The variance of the residual that these weights leave: an error in them then matters only to second order.
    among = correlations[dataset, parents[:, None], parents[None, :]]
    residual = 1 - (weights * (2 * with_child - (among * weights[None]).sum(axis=1))).sum()
    return weights, jnp.clip(residual, FLOOR, 1), precision


@jit
def _regress(correlations: Array, datasets: Array, children: Array, parent_sets: Array) -> Array:
    def one(dataset: Array, child: Array, parents: Array) -> Array:
        weights, residual, _ = least_squares(correlations, dataset, child, parents)
        return jnp.append(jnp.log(residual), weights)

    return jax.vmap(one)(datasets, children, parent_sets)


@jit
def _partial_correlations(constants: tuple[Array, Any], datasets: Array, children: Array, sets: Array) -> Array:
    correlations, candidates = constants

    def one(dataset: Array, child: Array, parents: Array) -> Array:
        others = jnp.arange(correlations.shape[2]) if candidates is None else candidates[dataset, child]
        weights, residual, precision = least_squares(correlations, dataset, child, parents)
        rows = correlations[dataset, parents[:, None], others[None, :]]
        variances = 1 - (rows * (precision @ rows)).sum(axis=0)
        covariances = correlations[dataset, child, others] - (weights[:, None] * rows).sum(axis=0)
        added = jnp.where(variances > FLOOR, covariances * jax.lax.rsqrt(jnp.abs(variances) * residual), 0)
        # For a parent, the same quantity follows from its weight and that weight's standard error.
        kept = weights * jax.lax.rsqrt(weights**2 + residual * jnp.maximum(jnp.diagonal(precision), 1))
        same = parents[:, None] == others[None, :]
        partial = jnp.where(same.any(axis=0), (same * kept[:, None]).sum(axis=0), added)
        return jnp.where(others == child, 0, jnp.clip(partial, FLOOR - 1, 1 - FLOOR))

    return jax.vmap(one)(datasets, children, sets)
