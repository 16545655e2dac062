"""The prior on links, by empirical Bayes: from every pair's partial correlations to what each edge costs.

A pair of variables has a *rate*, the share of datasets that link it, and a *strength* about which their partial
correlations vary. How common each rate and strength is, is fitted. A dataset's own edge is then judged under what the
other datasets say of its pair, so they lend it both the link and its weight.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdag.model import Prior
from jaxdag.scores.compiling import jit

# Cohen's (1988) "small" correlation. No model of real data is exact, and a misfit that recurs in every dataset would
# add up to a sure edge. So strengths begin here, and weaker ones that recur count as misfit.
SMALL = 0.1
_RATES = np.array([0.003, 0.015, 0.06, 0.18, 0.4, 0.65, 0.88, 0.998])
_STRENGTHS = SMALL * 1.3 ** np.arange(0.5, 10)
_MISFITS = SMALL * np.array([-1.7, -1.0, -0.55, -0.25, 0, 0.25, 0.55, 1.0, 1.7])
_EXACT = len(_MISFITS) // 2
# How a link varies between datasets: its spread as a share of its strength, and the chance of a positive sign.
_STYLES = np.array([(0.2, 1.0), (0.2, 0.0), (0.55, 1.0), (0.55, 0.0), (0.35, 0.5), (0.6, 0.5)])
# Chance correlations may be this many times as variable as the rows explain.
_EXCESSES = (1.0, 1.25, 1.6, 2.2, 3.2, 5.0, 8.0, 14.0, 25.0)
SURE = 5.0  # log odds beyond which an edge is not in doubt
_SURE_Z, _DULL_PAIRS = 5.5, 512


class Links(NamedTuple):
    """What was learned."""

    costs: Float[np.ndarray, "K pair"]  # may be negative: a shared edge is likelier present than absent
    probabilities: Float[np.ndarray, "K pair"]
    rows: Float[np.ndarray, " K"]  # what each dataset is worth, once misfit is allowed for
    rates: dict[str, float]  # the share of pairs with each rate
    strengths: dict[str, float]  # the share of links with each strength


def learn_links(
    partials: Float[np.ndarray, "K pair"],
    rows: Float[np.ndarray, " K"],
    information: Float[np.ndarray, "K pair"],
    variables: int,
) -> Links:
    """`information` is the share of a dataset's rows that speak of each pair; zero where it is silent."""
    if not partials.size:
        return Links(partials, partials, rows, {}, {})
    fisher, squares = np.arctanh(partials), np.square(partials) * information * rows[:, None]
    chosen, counts = _shortlist(squares)

    def observations(excess: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        worth = 1 / (1 / rows + (excess - 1) / np.median(rows))
        return fisher[:, chosen].T.astype(np.float32), (information[:, chosen].T * worth).astype(np.float32), worth

    # Excess that is not there costs weak edges, so each step of it must be evident.
    excess, (weights, evidence) = 1.0, _fit(*observations(1.0)[:2], counts)
    for wider in _EXCESSES[1:]:
        other, more = _fit(*observations(wider)[:2], counts)
        if more < evidence + SURE:
            break
        excess, weights, evidence = wider, other, more
    values, precisions, worth = observations(excess)
    costs, probabilities = np.empty((2, *partials.shape), np.float32)
    found = np.asarray(_judge(values, precisions, weights, math.log(variables), Prior().edge_cost(variables)))
    for whole, part in zip((costs, probabilities), found, strict=True):
        if (counts > 1).any():
            whole[:] = np.median(part[counts > 1], axis=0)[:, None]
        whole[:, chosen[counts == 1]] = part[counts == 1].T
    # A gain is taken at face value, so an edge of which the rows say less must gain that much more.
    costs = np.where(costs > 0, costs / np.where(information > 0, information, 1), costs)
    linked = np.asarray(weights[len(_MISFITS) :], float).reshape(len(_RATES), len(_STRENGTHS), -1).sum(axis=2)
    rates = _named(np.r_[0, _RATES], np.r_[1 - linked.sum(), linked.sum(axis=1)])
    return Links(
        costs, probabilities * (information > 0), worth, rates, _named(np.tanh(_STRENGTHS), linked.sum(axis=0))
    )


def _named(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    return {f"{value:.3g}": float(f"{share:.3g}") for value, share in zip(values, weights / weights.sum(), strict=True)}


def _shortlist(squares: Float[np.ndarray, "K pair"]) -> tuple[np.ndarray, Float[np.ndarray, " listed"]]:
    """Pairs to fit, and how many each stands for: striking ones for themselves, and a few dull ones for the rest."""
    datasets, pairs = squares.shape
    # A pair can strike by one large z, or by many that add up.
    striking = np.maximum(
        squares.max(axis=0) - 2 * math.log(datasets), (squares.sum(axis=0) - datasets) * datasets**-0.5
    )
    size = 2 ** max(5, int(min(pairs, (striking > 3 * SURE).sum() + 4 * _DULL_PAIRS) - 1).bit_length())
    ranked = np.argsort(-striking, kind="stable")
    if pairs <= size:
        return np.resize(ranked, size), (np.arange(size) < pairs).astype(np.float32)
    borders = np.r_[np.arange(size - _DULL_PAIRS), np.linspace(size - _DULL_PAIRS, pairs, _DULL_PAIRS + 1).astype(int)]
    return ranked[(borders[:-1] + borders[1:]) // 2], np.diff(borders).astype(np.float32)


def _densities(values: Float[Array, " K"], precisions: Float[Array, " K"]) -> tuple[Array, Array, Array]:
    """Each dataset's density under each kind of pair, without and with its edge, and the log of the unit of both."""

    def log_normal(means: np.ndarray, spreads: np.ndarray) -> Array:
        centres, widths = (jnp.asarray(each, jnp.float32)[None] for each in (means, spreads))
        wider = 1 + precisions[:, None] * widths**2
        return -(precisions[:, None] * (values[:, None] - centres) ** 2 / wider + jnp.log(wider)) / 2

    strengths, (spreads, positive) = np.repeat(_STRENGTHS, len(_STYLES)), np.tile(_STYLES, (len(_STRENGTHS), 1)).T
    absent = log_normal(_MISFITS, 0.3 * _MISFITS)
    signed = [log_normal(sign * strengths, spreads * strengths) for sign in (1, -1)]
    unit = jnp.concatenate([absent, *signed], axis=1).max(axis=1, keepdims=True)
    # The floor keeps clear of subnormal numbers, which are very slow.
    absent, up, down = (jnp.exp(jnp.maximum(logs - unit, -50)) for logs in (absent, *signed))
    positive, rates = jnp.asarray(positive, jnp.float32)[None], jnp.asarray(_RATES, jnp.float32)[None, :, None]
    present = rates * (positive * up + (1 - positive) * down)[:, None]
    missing = jnp.broadcast_to((1 - rates) * absent[:, _EXACT, None, None], present.shape)
    without = jnp.concatenate([absent, missing.reshape(len(values), -1)], axis=1)
    return without, jnp.concatenate([jnp.zeros_like(absent), present.reshape(len(values), -1)], axis=1), unit[:, 0]


@jit
def _fit(values: Array, precisions: Array, counts: Array) -> tuple[Float[Array, " kind"], Float[Array, ""]]:
    """How common each kind of pair is, by EM, and the log likelihood. Rate, strength and style are independent."""

    def one_pair(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        without, present, unit = _densities(*pair)
        logs = jnp.log(without + present).sum(axis=0)
        return jnp.exp(jnp.maximum(logs - logs.max(), -40)), logs.max() + (unit + jnp.log(pair[1] + 1e-9) / 2).sum()

    likelihood, units = jax.lax.map(one_pair, (values, precisions), batch_size=_batch(values))
    grid, styles = (len(_RATES), len(_STRENGTHS), len(_STYLES)), jnp.array([1, 0, 3, 2, 4, 5])

    misfits, small = jnp.asarray(_MISFITS, jnp.float32), np.abs(_MISFITS) < SMALL
    borders = jnp.asarray(np.r_[-1, (_MISFITS[1:] + _MISFITS[:-1]) / 2, 1], jnp.float32)

    def weights_from(pairs: Array) -> Array:
        # The prior is worth a few pairs, most of them unlinked. The two signs are alike.
        unlinked, linked = pairs[: len(_MISFITS)], pairs[len(_MISFITS) :].reshape(grid)
        unlinked = (unlinked + unlinked[::-1]) / 2 + jnp.where(misfits == 0, 3, 0.1 * small)
        # A large misfit can't be told from a link. It is as common as a normal law of the small ones' spread makes it.
        spread = jnp.sqrt(unlinked @ misfits**2 / unlinked.sum())
        tails = jnp.diff(jax.scipy.special.ndtr(borders / spread))
        unlinked = jnp.where(small, unlinked, unlinked.sum() * tails + 1e-12)
        rate, strength, style = (linked.sum(axis=others) + 0.25 for others in ((1, 2), (0, 2), (0, 1)))
        style = (style + style[styles]) / 2
        linked = rate[:, None, None] * (strength / strength.sum())[None, :, None] * (style / style.sum())[None, None]
        return jnp.concatenate([unlinked, linked.ravel()]) / (unlinked.sum() + rate.sum())

    def step(_: int, weights: Array) -> Array:
        return weights_from(weights * (counts / (likelihood @ weights) @ likelihood))

    weights = jax.lax.fori_loop(0, 80, step, weights_from(jnp.zeros(likelihood.shape[1], jnp.float32)))
    return weights, counts @ (jnp.log(likelihood @ weights) + units)


def _batch(values: Array) -> int:
    return min(len(values), 2 ** max(12 - values.shape[1].bit_length(), 0))


@jit
def _judge(values: Array, precisions: Array, weights: Array, choice: float, most: float) -> Float[Array, "2 pair K"]:
    """Each edge's cost and probability. `choice` is the price of naming a pair, and `most` the highest cost."""
    rates = jnp.asarray(np.r_[0 * _MISFITS, np.repeat(_RATES, len(_STRENGTHS) * len(_STYLES))], jnp.float32)

    def one_pair(pair: tuple[Array, Array]) -> Array:
        without, present, _ = _densities(*pair)
        logs = jnp.log(without + present)
        logs = (jnp.log(weights) + logs.sum(axis=0))[None] - logs
        others = jnp.exp(jnp.maximum(logs - logs.max(axis=1, keepdims=True), -30))
        odds = jnp.log((others * present).sum(axis=1)) - jnp.log((others * without).sum(axis=1))
        gains, probabilities = pair[1] * pair[0] ** 2 / 2, jax.nn.sigmoid(odds)
        # In doubt, an edge costs what gives it the right odds. Beyond doubt its cost only weighs orderings against each
        # other, so it pays for its weight, and for its share of the pair's being linked at all.
        rate = others @ rates / others.sum(axis=1)
        naming = jnp.maximum(jnp.log((1 - rate) / rate), choice / jnp.maximum(probabilities.sum(), 1))
        whole = jnp.log1p(pair[1] * SMALL) / 2 + naming
        doubtful = jnp.maximum(gains - odds, jnp.minimum(whole, gains - SURE))
        costs = jnp.where((gains > _SURE_Z**2 / 2) & (odds > SURE), whole, doubtful)
        return jnp.stack([jnp.minimum(costs, most), probabilities])

    return jnp.moveaxis(jax.lax.map(one_pair, (values, precisions), batch_size=_batch(values)), 1, 0)
