"""Moments of rows that have open cells, by EM (Dempster, Laird and Rubin 1977).

Given the rest of its row, a gap is Gaussian. A cell in a pile is a Gaussian that is cut at the cap, and expectation
propagation (Minka 2001) stands a Gaussian site in for that cut, so that nothing is drawn at random.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Bool, Float, Int

from jaxdag.scores.compiling import jit
from jaxdag.study.degeneracy import eigenvalues_exceed
from jaxdag.study.recording import Record, sides_of

_PADDED_WIDTH = 16  # columns come in multiples of this, and open cells in powers of two, so that shapes are few
_CELLS = 1 << 12  # open cells in a batch, at most
_ROWS = 256
_DAMPING = 0.8  # sites of one row that are updated together overshoot
_TOLERANCE = 0.05  # standard errors of a correlation, in one step
_MOST_STEPS = 100
_RIDGE = 1e-9


class Filled(NamedTuple):
    """The moments that the rows would have had, in the units in which they were recorded."""

    means: Float[np.ndarray, " width"]
    covariance: Float[np.ndarray, "width width"]  # over the number of rows
    blur: Float[np.ndarray, "width width"]  # the covariance of added noise that would have cost as much information
    sample: Float[np.ndarray, "sampled width"]  # with a draw in each gap, and the expected value in each pile


class _Batch(NamedTuple):
    """Rows with about as many open cells each."""

    values: Float[Array, "rows width"]
    real: Bool[Array, " rows"]
    columns: Int[Array, "rows open"]
    is_open: Bool[Array, "rows open"]
    sides: Float[Array, "rows open"]  # as `sides_of`
    bounds: Float[Array, "rows open"]


class _Rows:
    """Standardised rows in batches, with the sites of their piled cells."""

    def __init__(self, rows: np.ndarray, sides: np.ndarray, bounds: Float[np.ndarray, "2 width"]) -> None:
        self._shape, is_open = rows.shape, np.isnan(rows) | (sides != 0)
        counts = is_open.sum(axis=1)
        self._padding = -rows.shape[1] % _PADDED_WIDTH
        rows, is_open, sides = (np.pad(own, ((0, 0), (0, self._padding))) for own in (rows, is_open, sides))
        bounds, order = np.pad(bounds, ((0, 0), (0, self._padding))), np.argsort(-counts, kind="stable")
        self._batches, self._places, self._sites = [], [], []
        while len(order):
            most = min(max(4, 1 << int(max(counts[order[0]], 1) - 1).bit_length()), rows.shape[1])
            height = min(_ROWS, max(_CELLS // most, 1))
            chosen, order = order[:height], order[height:]
            self._places.append(chosen)
            real, chosen = np.arange(height) < len(chosen), np.resize(chosen, height)
            columns = np.argsort(~is_open[chosen], axis=1, kind="stable")[:, :most]
            own = sides[chosen[:, None], columns].astype(float)
            values, cells = np.where(is_open[chosen], 0, rows[chosen]), is_open[chosen[:, None], columns]
            ends = bounds[(own > 0).astype(int), columns]
            self._batches.append(_Batch(*jax.device_put((values, real, columns, cells, own, ends))))
            # A first site as if the cell had been measured, loosely, a little beyond its bound.
            self._sites.append(np.abs(own) * np.array([np.ones_like(own), ends + own / 2]))

    def expect(self, means: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows with expected values in their open cells, and the sum of those values' covariances."""
        width = self._shape[1]
        precision = np.eye(width + self._padding)
        precision[:width, :width] = np.linalg.inv(covariance)
        model = jax.device_put((np.pad(means, (0, self._padding)), precision))
        results = [_expect(*model, batch, sites) for batch, sites in zip(self._batches, self._sites, strict=True)]
        rows, doubt = np.empty(self._shape), np.zeros((width, width))
        for index, (values, own, self._sites[index]) in enumerate(results):
            rows[self._places[index]] = np.asarray(values)[: len(self._places[index]), :width]
            doubt += np.asarray(own)[:width, :width]
        return rows, doubt


@jit
def _expect(
    means: Float[Array, " width"],
    precision: Float[Array, "width width"],
    batch: _Batch,
    sites: Float[Array, "2 rows open"],
) -> tuple[Float[Array, "rows width"], Float[Array, "width width"], Float[Array, "2 rows open"]]:
    """One E-step of a batch, and one update of its sites."""
    values, real, columns, is_open, sides, bounds = batch
    row, pairs = jnp.arange(len(values))[:, None], (columns[:, :, None], columns[:, None, :])
    both = is_open[:, :, None] & is_open[:, None, :]
    pull = ((means - values) @ precision)[row, columns] * is_open
    block = precision[pairs] * both + (sites[0] + ~is_open)[:, :, None] * jnp.eye(columns.shape[1])
    doubt = jnp.linalg.inv(block)
    expected = jnp.einsum("nij,nj->ni", doubt, pull + sites[1])

    variance = jnp.diagonal(doubt, axis1=1, axis2=2)
    cavity = jnp.maximum(1 / variance - sites[0], 1e-6)  # what the rest of the row says of a cell, as a precision
    centre = (expected / variance - sites[1]) / cavity
    inside = jnp.maximum(sides * (centre - bounds) * jnp.sqrt(cavity), -30)
    mills = jnp.exp(jax.scipy.stats.norm.logpdf(inside) - log_ndtr(inside))
    cut = cavity / (1 - mills * (mills + inside))
    wanted = jnp.stack([cut - cavity, cut * (centre + sides * mills / jnp.sqrt(cavity)) - cavity * centre])
    sites = jnp.where(sides != 0, sites + _DAMPING * (wanted - sites), 0)

    total = jnp.zeros_like(precision).at[pairs].add(doubt * (both & real[:, None, None]))
    return values.at[row, columns].add(expected * is_open), total, sites


def fill(record: Record, steps: int) -> Filled:
    """The moments of a record's rows, had every cell been known."""
    origin, variances = record.moments()
    if not record.unsettled:
        return Filled(record.means, record.gram / record.size, np.zeros_like(record.gram), record.sample)
    varying = np.flatnonzero(variances > 0)
    scale, square = np.sqrt(variances[varying]), np.ix_(varying, varying)
    means, covariance, blur = origin.copy(), np.zeros_like(record.gram), np.zeros_like(record.gram)
    sample = np.where(variances > 0, record.sample, origin)
    if not len(varying):
        return Filled(means, covariance, blur, sample)

    def standardised(rows: np.ndarray) -> np.ndarray:
        return (rows[..., varying] - origin[varying]) / scale

    def sides(rows: np.ndarray) -> np.ndarray:
        return sides_of(rows, record.piles, steps)[:, varying]

    bounds, squares = np.nan_to_num(standardised(_bounds(record, steps))), np.outer(scale, scale)
    settled = standardised(record.means) * (record.settled > 0)
    with jax.enable_x64(True):
        rows = _Rows(standardised(record.open_rows), sides(record.open_rows), bounds)
        known = np.mean(~np.isnan(record.open_rows[:, varying])) * record.unsettled + record.settled
        # Where few rows have both of two columns, cells are filled in by correlations that are drawn towards zero.
        shrinkage = _RIDGE + min(len(varying) * record.size / known**2, 1) ** 2 / 2
        centre, own, doubt, model = _maximise(record, rows, settled, record.gram[square] / squares, shrinkage)
        drawn = _drawn(standardised(record.sample), sides(record.sample), bounds, centre, model)
    means[varying], covariance[square], sample[:, varying] = (
        origin[varying] + centre * scale,
        own * squares,
        origin[varying] + drawn * scale,
    )
    # With noise of covariance B, the expected values would have had the covariance M (M + B)⁻¹ M, which is M - doubt.
    told = model - (1 - shrinkage) * doubt
    blur[square] = (doubt + doubt @ np.linalg.solve(told, doubt)) * squares
    return Filled(means, covariance, blur, sample)


def _maximise(
    record: Record, rows: _Rows, settled: np.ndarray, gram: np.ndarray, shrinkage: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the covariance, the part of it that is doubt, and the covariance by which cells are filled in."""
    width, share = len(gram), record.weight / record.size
    # The steps are taken in the moments of the columns and a constant, since means and slopes are slow together.
    guess = moments = np.eye(width + 1)
    momentum = 0
    for _ in range(_MOST_STEPS):
        means = guess[0, 1:]
        expected, doubt = rows.expect(means, guess[1:, 1:] - np.outer(means, means))
        means = record.settled / record.size * settled + share * expected.sum(axis=0)
        expected -= means
        covariance = (gram + record.settled * np.outer(settled - means, settled - means)) / record.size
        covariance += share * (expected.T @ expected + (doubt + doubt.T) / 2)
        model = (1 - shrinkage) * covariance + shrinkage * np.diag(np.diagonal(covariance))
        earlier, moments = moments, np.outer(np.r_[1, means], np.r_[1, means]) + np.pad(model, (1, 0))
        # A change counts in each direction's own variance, since partial correlations rest on the smallest.
        step, stride = np.linalg.solve(moments, np.array([moments - guess, moments - earlier]))
        if max(np.sum(step * step.T), np.sum(stride * stride.T)) * record.size < _TOLERANCE**2 * width:
            break
        # Nesterov's momentum, dropped when it leads astray, takes about the root of the number of plain steps.
        momentum = (momentum + 1) * (np.sum(step * stride.T) > 0)
        guess = moments + max(momentum - 2, 0) / (momentum + 1) * (moments - earlier)
        if not eigenvalues_exceed(guess - moments / 2, 0):
            guess, momentum = moments, 0
    return means, covariance, share * doubt, model


def _bounds(record: Record, steps: int) -> Float[np.ndarray, "2 width"]:
    """Where each pile's interval ends: half a step beyond the nearest other value, or at the pile if that is nearer.

    So a pile may be written as zero, or as half of a detection limit, and its neighbours may be rounded.
    """
    bounds = record.piles.copy()
    for side, j in np.argwhere(~np.isnan(bounds)):
        sign = 1 - 2 * side
        values = np.unique(sign * np.concatenate([record.sample[:, j], record.open_rows[:, j]]))
        if len(nearest := values[values > sign * bounds[side, j]][:2]) == 2:
            bounds[side, j] = sign * max(1.5 * nearest[0] - 0.5 * nearest[1], sign * bounds[side, j])
    return np.pad(np.tile(bounds, steps), ((0, 0), (0, len(record.means) - steps * bounds.shape[1])))


def _drawn(rows: np.ndarray, sides: np.ndarray, bounds: np.ndarray, means: np.ndarray, model: np.ndarray) -> np.ndarray:
    """Standardised rows, with the expected value in each pile and a draw in each gap."""
    if (piled := sides.any(axis=1)).any():
        own = _Rows(rows[piled], sides[piled], bounds)
        expected = [own.expect(means, model)[0] for _ in range(4)][-1]
        rows[piled] = np.where(sides[piled] != 0, expected, rows[piled])
    if (gappy := np.isnan(rows).any(axis=1)).any():
        # A draw from the whole model, moved to agree with the row, is a draw given the row. Each column takes its
        # random numbers by its values, so the order of columns changes nothing.
        values, vectors = np.linalg.eigh(model)
        ranks = np.argsort(np.argsort(np.nansum(np.abs(rows - 0.1), axis=0)))
        noise = np.random.default_rng(len(rows)).standard_normal((gappy.sum(), len(model)))[:, ranks]
        free = noise @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
        moved = free + _Rows(rows[gappy] - free, 0 * sides[gappy], bounds).expect(means, model)[0]
        rows[gappy] = np.where(np.isnan(rows[gappy]), moved, rows[gappy])
    return rows
