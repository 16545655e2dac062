"""Linear graphs with hidden factors: standard normal parents of every variable, fitted by EM from correlations alone.

In each dataset, x = weights · x + direct · factors + noise. Call these with 64-bit types enabled.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxdag.model.families import NO_PARENT, pad_parents
from jaxdag.scores.compiling import jit
from jaxdag.scores.regression import FLOOR, inverse, least_squares, regress

# The least share of a variable's variance, given its parents, that is its own noise. Without it a factor may become
# a copy of one variable, where the likelihood has no proper maximum (a Heywood case).
LEAST_NOISE = 0.05
_SIZES = (4, 12, 24)  # parents and factors are padded to these, so that little is compiled


class FactorFit(NamedTuple):
    """Fitted factors, on the scale of correlations."""

    loadings: Float[np.ndarray, "K p factors"]  # covariances with the factors, along all paths
    deviance: Float[np.ndarray, " K"]  # −2 log likelihood for each row, up to a constant
    direct: Float[np.ndarray, "K p factors"]  # the factors' weights, in units of each variable's noise
    precision: Float[np.ndarray, "K p factors"]  # of those, for each row


def fit_factors(
    correlations: Float[np.ndarray, "K p p"],
    parents: Int[np.ndarray, "K p depth"],
    loadings: Float[np.ndarray, "K p factors"],
    steps: int,
    rows: Float[np.ndarray, " K"] | None = None,
) -> FactorFit:
    """Raise the likelihood of these graphs by `steps` of parameter-expanded EM (Liu, Rubin and Wu 1998).

    With the datasets' `rows`, a variable's direct loadings are drawn towards their mean over the datasets, as far as
    their spread allows. `correlations − loadings · loadingsᵀ` must be positive semidefinite, and stays so.
    """
    datasets, variables, factors = loadings.shape
    if not factors:
        slots = np.divmod(np.arange(datasets * variables), variables)
        logs = regress(correlations, *slots, parents.reshape(datasets * variables, -1)).log_residual
        return FactorFit(loadings, logs.reshape(datasets, variables).sum(axis=1) + variables, loadings, loadings)
    padded = np.pad(loadings, ((0, 0), (0, 0), (0, _padded(factors) - factors)))
    parents = pad_parents(parents, _padded(max(parents.shape[2], _SIZES[1]))).astype(np.int32)
    lending = np.full(datasets, np.inf) if rows is None or datasets == 1 else rows.astype(float)
    deviance, *parts = map(np.asarray, _fit(correlations, parents, padded, lending, steps))
    return FactorFit(parts[0][:, :, :factors], deviance, *(part[:, :, :factors] for part in parts[1:]))


def _padded(size: int) -> int:
    return next((each for each in _SIZES if each >= size), -(-size // 20) * 20)


def _times(first: Array, second: Array) -> Array:
    """A product of small matrices, as a sum that XLA can fuse."""
    return (first[..., :, :, None] * second[..., None, :, :]).sum(axis=-2)


@jit
def _fit(correlations: Array, parents: Array, loadings: Array, rows: Array, steps: int) -> tuple[Array, ...]:
    datasets, variables, factors = loadings.shape
    identity, numbers = jnp.eye(factors), jnp.arange(datasets)
    each_child = jax.vmap(least_squares, (None, None, 0, 0))
    plain = jax.vmap(each_child, (None, 0, None, 0))(correlations, numbers, jnp.arange(variables), parents)
    plain_weights, plain_noise, precision = plain

    def step(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        loadings, (usual, pull) = state[1], state[4:]
        # M step: regress each variable on its parents and the factors, with the parents partialled out first.
        of_parents = jnp.where(parents[..., None] == NO_PARENT, 0, loadings[numbers[:, None, None], parents])
        slopes = _times(precision, of_parents)
        overlap = loadings - (plain_weights[..., None] * of_parents).sum(axis=2)
        taken = _times(of_parents.mT, slopes)
        normal = identity[None, None] * (1 + FLOOR + pull[:, None, None, :]) - taken
        direct = (jax.vmap(jax.vmap(inverse))(normal) * (overlap + pull[:, None] * usual)[:, :, None]).sum(axis=3)
        weights = plain_weights - (slopes * direct[:, :, None]).sum(axis=3)
        moved = (direct * (taken * direct[:, :, None]).sum(axis=3)).sum(axis=2)
        noise = plain_noise + (direct * (direct - 2 * overlap)).sum(axis=2) - moved
        noise = jnp.maximum(noise, LEAST_NOISE * plain_noise)

        # E step: the factors given a row are normal about `row · scores`, with covariance `doubt`.
        scaled = direct / noise[..., None]
        information = identity[None] + direct.mT @ scaled
        doubt = jax.vmap(inverse)(information)
        signal = scaled.at[numbers[:, None, None], parents].add(-weights[..., None] * scaled[:, :, None])
        scores = signal @ doubt
        covariance = correlations @ scores
        values, vectors = jnp.linalg.eigh(doubt + scores.mT @ covariance)
        deviance = (jnp.log(noise) + (plain_noise + moved) / noise).sum(axis=1) - (signal * covariance).sum(axis=(1, 2))
        deviance += 2 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(information), axis1=1, axis2=2)).sum(axis=1)
        loadings = covariance @ (vectors * jax.lax.rsqrt(values)[:, None] @ vectors.mT)
        deviations = jnp.sqrt(noise)[..., None]
        known = (1 - jnp.diagonal(taken, axis1=2, axis2=3)) * (1 - jnp.diagonal(doubt, axis1=1, axis2=2))[:, None]
        return deviance, loadings, direct / deviations, known, *_lent(direct, deviations, rows, pull)

    start = jnp.zeros(datasets), loadings, loadings, loadings, jnp.zeros_like(loadings), jnp.zeros((datasets, factors))
    return jax.lax.fori_loop(0, steps, step, start)[:4]


def _lent(direct: Array, deviations: Array, rows: Array, pull: Array) -> tuple[Array, Array]:
    """The prior of the direct loadings, in units of each variable's noise: its mean, and its weight beside the rows."""
    standard, doubt = direct / deviations, 1 / (rows[:, None] * (1 + pull))
    usual = standard.mean(axis=0, keepdims=True)
    spread = (jnp.square(standard - usual).mean(axis=1) + doubt).sum(axis=0) / max(len(direct) - 1, 1)
    return usual * deviations, 1 / (rows[:, None] * (spread[None] + FLOOR))


@jit
def principal_components(correlations: Float[Array, "K p p"], start: Float[Array, "K p count"]) -> tuple[Array, Array]:
    """The largest eigenvalues, descending, and each variable's covariance with those components, by power steps."""
    basis = jax.lax.fori_loop(0, 12, lambda _, basis: jnp.linalg.qr(correlations @ basis)[0], start)
    image = correlations @ basis
    values, vectors = jnp.linalg.eigh(basis.mT @ image)
    values, vectors = jnp.maximum(values[:, ::-1], FLOOR), vectors[:, :, ::-1]
    return values, image @ vectors * jax.lax.rsqrt(values)[:, None]


def sparsest_start(correlations: Float[np.ndarray, "K p p"], rows: Float[np.ndarray, " K"]) -> np.ndarray:
    """The loadings of one factor that explains most of the partial correlations, whatever the others are.

    A factor takes an outer product from a sparse precision matrix (Chandrasekaran, Parrilo and Willsky 2012). That
    product is fitted with Cauchy weights. Unlike the leading component, it is not drawn to the strongest edges.
    """
    identity = np.eye(correlations.shape[1])
    precision = np.linalg.inv(correlations + identity / rows[:, None, None])
    scale = np.sqrt(np.diagonal(precision, axis1=1, axis2=2))[:, :, None]
    partials = identity - precision / scale / scale.mT
    typical = np.median(np.abs(partials), axis=(1, 2), keepdims=True) + 1e-6
    vector = np.linalg.eigh(np.tanh(partials / typical))[1][:, :, -1:] * np.sqrt(typical * len(identity))
    for width in np.geomspace(2, 0.3, 30):
        spread = (width * typical) ** 2 + 4 / rows[:, None, None]
        weights = (1 - identity) / (1 + np.square(partials - vector * vector.mT) / spread)
        vector = (vector + (weights * partials) @ vector / (weights @ vector**2 + 1e-12)) / 2
    loadings = correlations @ (vector * scale)
    return loadings / np.sqrt(1 + (vector * scale).mT @ loadings)


def factor_scores(correlations: Float[np.ndarray, "p p"], loadings: Float[np.ndarray, "p factors"]) -> np.ndarray:
    """What a standardised row is multiplied by to give its likeliest factors."""
    return np.linalg.solve(correlations + 1e-8 * np.eye(len(correlations)), loadings) if loadings.size else loadings


def loadings_in(
    covariances: Float[np.ndarray, "K p p"], pooled: Float[np.ndarray, "p p"], loadings: Float[np.ndarray, "p factors"]
) -> Float[np.ndarray, "K p factors"]:
    """Each dataset's covariances with factors that were fitted to the pooled correlations: one E step."""
    scores = factor_scores(pooled, loadings)
    crossed = covariances @ scores
    values, vectors = np.linalg.eigh(np.eye(loadings.shape[1]) - loadings.T @ scores + scores.T @ crossed)
    return crossed @ (vectors / np.sqrt(np.maximum(values, FLOOR))[:, None] @ vectors.mT)


def without(loadings: Float[np.ndarray, "K p factors"], direction: Float[np.ndarray, "K factors"]) -> np.ndarray:
    """One factor fewer: the one that lies in this direction of each dataset's factor space is left out."""
    return loadings @ np.linalg.svd(direction[:, None, :]).Vh[:, 1:].mT


def aligned(loadings: Float[np.ndarray, "K p factors"]) -> Float[np.ndarray, "K p factors"]:
    """Rotate each dataset's factors, which changes no fit, so that they mean the same in all as far as they can.

    They come strongest first, each with mostly positive loadings.
    """
    if not loadings.any():
        return loadings
    factors = loadings.shape[2]
    target = np.linalg.svd(np.concatenate(list(loadings), axis=1), full_matrices=False)
    common = target.U[:, :factors] * target.S[:factors]
    common *= np.where((common**3).sum(axis=0) < 0, -1, 1)
    left, _, right = np.linalg.svd(loadings.mT @ common)
    return loadings @ left @ right
