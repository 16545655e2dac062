"""What the datasets' means say of a family: a child's level, less what its parents' levels explain, seldom moves.

What moves when a variable is pushed lies downstream of it. Under a wrong ordering, more levels must have been shifted.
"""

from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdag.model.families import NO_PARENT
from jaxdag.scores.compiling import jit
from jaxdag.scores.regression import batched, least_squares


class Levels(NamedTuple):
    """The means of the datasets that each graph serves, as departures from the usual ones, in standard deviations."""

    departures: Float[np.ndarray, "K served p"]
    doubt: Float[np.ndarray, "K served"]  # the variance of a level that holds, over its noise's
    slack: Float[np.ndarray, " K"]  # the variance of a weight's error, on the same scale
    shifted: Float[np.ndarray, "K served p"]  # the prior probability that a level was moved from outside
    observed: Float[np.ndarray, "K p p"]  # the covariances behind the means, with factors and recording noise in them


def level_residuals(
    correlations: Float[np.ndarray, "K p p"],
    levels: Levels,
    dataset: Int[np.ndarray, " family"],
    child: Int[np.ndarray, " family"],
    parents: Int[np.ndarray, "family depth"],
) -> Float[np.ndarray, "3 family served"]:
    """The unexplained shift of the child in each dataset, the variance of one row of it, and its parents' leverage."""
    served = levels.doubt.shape[1]
    constants = correlations, levels
    found = batched(_residuals, constants, dataset, child, parents, width=3 * served, breadth=served)
    return np.moveaxis(found.reshape(len(child), 3, served), 1, 0)


def level_scores(
    correlations: Float[np.ndarray, "K p p"],
    levels: Levels,
    dataset: Int[np.ndarray, " family"],
    child: Int[np.ndarray, " family"],
    parents: Int[np.ndarray, "family depth"],
) -> Float[np.ndarray, " family"]:
    """The log density of each family's unexplained shifts."""
    return batched(_scores, (correlations, levels), dataset, child, parents, width=1, breadth=levels.doubt.shape[1])[
        :, 0
    ]


def log_densities(xp: ModuleType, shift: Any, variance: Any) -> tuple[Any, Any]:
    """Of a level that holds, up to a normal error; and of one moved by a standard Cauchy amount."""
    return -(shift**2 / variance + xp.log(2 * xp.pi * variance)) / 2, -xp.log(xp.pi * (1 + shift**2))


def _residual(constants: tuple[Array, Levels], dataset: Array, child: Array, parents: Array) -> Array:
    correlations, levels = constants
    weights, _, precision = least_squares(correlations, dataset, child, parents)
    members, contrast = jnp.append(parents, child), jnp.append(-weights, 1.0)
    moved = jnp.where((members != NO_PARENT)[None], levels.departures[dataset][:, members], 0)
    noise = contrast @ levels.observed[dataset, members[:, None], members[None, :]] @ contrast
    leverage = (moved[:, :-1] @ precision * moved[:, :-1]).sum(axis=1)
    return jnp.stack([moved @ contrast, jnp.full_like(leverage, jnp.maximum(noise, 1e-12)), leverage])


@jit
def _residuals(constants: tuple[Array, Levels], datasets: Array, children: Array, parent_sets: Array) -> Array:
    return jax.vmap(_residual, (None, 0, 0, 0))(constants, datasets, children, parent_sets).reshape(len(children), -1)


@jit
def _scores(constants: tuple[Array, Levels], datasets: Array, children: Array, parent_sets: Array) -> Array:
    def one(dataset: Array, child: Array, parents: Array) -> Array:
        levels, (shift, noise, leverage) = constants[1], _residual(constants, dataset, child, parents)
        variance = noise * (levels.doubt[dataset] + levels.slack[dataset] * leverage)
        (holds, moved), shifted = log_densities(jnp, shift, variance), levels.shifted[dataset, :, child]
        return jnp.logaddexp(jnp.log1p(-shifted) + holds, jnp.log(shifted) + moved).sum(keepdims=True)

    return jax.vmap(one)(datasets, children, parent_sets)
