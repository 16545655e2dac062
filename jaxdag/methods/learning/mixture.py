"""Empirical Bayes over pairs of variables: from every dataset's z statistics to the z that each edge must reach.

A pair is of one *kind*, which says in what share of the datasets it is an edge, how strong that edge is, and whether
its sign is the same everywhere. The kinds are a fixed grid; how common each is, is fitted.
"""

import math
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

# z is tabulated in steps of _STEP. Beyond _LIMIT an edge is beyond doubt, and the outermost bins take all the rest.
_STEP, _LIMIT = 0.1, 8.0
_CENTRE = round(_LIMIT / _STEP)
_SILENT = 2 * _CENTRE + 1  # the bin of a dataset that says nothing about a pair
SHARED = 0.3  # a pair is shared when its edge is expected in this share of the datasets
_FOLDS = 4
_ROWS = 512  # pairs that stand for one fold in the fit: a fixed number, so that one compilation serves every study
_ENTRIES_AT_ONCE = 2**18
# The prior on the kinds' weights, in pairs: it decides only in studies of a handful of variables.
_UNLINKED_PAIRS, _OTHER_PAIRS = 10.0, 2.0


class Kinds(NamedTuple):
    """Where a pair is an edge, its z is normal about `strength` with the chance `positive`, else about −`strength`."""

    rate: Float[np.ndarray, " kind"]  # the share of datasets that have the edge
    strength: Float[np.ndarray, " kind"]  # for a dataset of the study's median size
    variation: Float[np.ndarray, " kind"]  # of the strength between datasets, as a share of it
    positive: Float[np.ndarray, " kind"]


def _kinds(*rates: float) -> Kinds:
    strengths = (2.0, 2.8, 4.0, 6.0, 9.0, 14.0)
    kinds = [(1e-5, 7.0, 0.55, 0.5)]  # unlinked pairs
    kinds += [(rate, strength, 0.55, 0.5) for rate, strength in product(rates, (4.0, 7.0, 12.0))]
    # An edge that is both rare and weak looks like noise, and a kind for it would only fit the noise.
    kinds += [(rate, z, 0.3, 0.5) for rate, z in product(rates, strengths) if rate * z**2 >= 0.3 or z >= 4]
    kinds += [(rate, z, 0.15, sign) for rate, z, sign in product(rates, strengths, (0.0, 1.0)) if rate >= 0.3]
    return Kinds(*np.array(kinds).T)


KINDS = _kinds(0.01, 0.04, 0.12, 0.3, 0.5, 0.7, 0.85, 0.98)


class Mixture(NamedTuple):
    """What was learned from the z statistics."""

    thresholds: Float[np.ndarray, "K pair"]  # the |z| at which an edge is as likely as not; infinite if there is none
    rates: Float[np.ndarray, "K pair"]  # the chance of an edge, before the dataset's own z is seen
    weights: Float[np.ndarray, " kind"]  # the share of pairs that are of each kind


def fit_mixture(z: Float[np.ndarray, "K pair"], dof: Int[np.ndarray, " K"]) -> Mixture:
    """Find each edge's threshold, which depends in no way on that edge's own z.

    A pair's kind is inferred from the other datasets, and the kinds' weights from the pairs of the other folds.
    """
    (datasets, pairs), kinds = z.shape, KINDS
    bins = np.where(np.isnan(z), _SILENT, np.rint(z.clip(-_LIMIT, _LIMIT) / _STEP) + _CENTRE).astype(np.uint8)
    absent, present = _bin_probabilities(dof, kinds)
    log_ratios = np.log(1 - kinds.rate + kinds.rate * present / absent[:, None])
    log_ratios = np.pad(log_ratios, ((0, 0), (0, 1), (0, 0))).astype(np.float32)  # zero for _SILENT
    weights = _cross_fit(bins, log_ratios)

    # The sign of a dataset's own z is its own evidence too, so the odds are those of |z|.
    either_sign = (present[:, _CENTRE:] + present[:, _CENTRE::-1]) / 2
    with_edge = (kinds.rate * either_sign / absent[_CENTRE:, None]).astype(np.float32)
    edge_over_none = with_edge - (1 - kinds.rate).astype(np.float32)
    levels = np.r_[np.arange(_CENTRE + 1) * _STEP, np.inf].astype(np.float32)
    thresholds, rates = np.empty((2, *z.shape), np.float32)
    for batch in np.array_split(np.arange(pairs), math.ceil(z.size * len(kinds.rate) / _ENTRIES_AT_ONCE)):
        own = log_ratios[np.arange(datasets)[:, None], bins[:, batch]]
        belief = _relative(np.log(weights[batch % _FOLDS]) + own.sum(axis=0) - own)
        against = belief @ edge_over_none.transpose(0, 2, 1) < 0
        thresholds[:, batch] = levels[against.sum(axis=-1)]  # the odds rise with |z|
        rates[:, batch] = belief @ kinds.rate.astype(np.float32) / belief.sum(axis=-1)
    return Mixture(thresholds, rates, weights.mean(axis=0))


def _relative(logs: Float[np.ndarray, "... kind"]) -> Float[np.ndarray, "... kind"]:
    """exp(logs) over the largest of them. The floor keeps clear of subnormal numbers, which are very slow."""
    return np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), -50))


def _bin_probabilities(
    dof: Int[np.ndarray, " K"], kinds: Kinds
) -> tuple[Float[np.ndarray, " bin"], Float[np.ndarray, "K bin kind"]]:
    """The distribution of z without an edge, and with one. An edge's z grows as the root of the dataset's size."""
    from scipy.special import ndtr

    borders = np.r_[-np.inf, (np.arange(-_CENTRE, _CENTRE) + 0.5) * _STEP, np.inf][:, None]
    mean = np.sqrt(dof / np.median(dof))[:, None, None] * kinds.strength
    deviation = np.hypot(1, kinds.variation * mean)
    positive = np.diff(ndtr((borders - mean) / deviation), axis=1)
    lower_half = np.diff(ndtr(borders[: _CENTRE + 2, 0]))  # the upper tail would be lost to rounding
    absent = np.r_[lower_half, lower_half[-2::-1]]
    return absent, kinds.positive * positive + (1 - kinds.positive) * positive[:, ::-1]


def _cross_fit(
    bins: Int[np.ndarray, "K pair"], log_ratios: Float[np.ndarray, "K bin kind"]
) -> Float[np.ndarray, "fold kind"]:
    """For each fold of pairs, the kinds' weights that the other folds give."""
    likelihood = np.ones((_FOLDS, _ROWS, log_ratios.shape[2]))
    counts = np.zeros((_FOLDS, _ROWS))
    for fold in range(_FOLDS):
        chosen, stands_for = _representatives(bins[:, fold::_FOLDS])
        own = log_ratios[np.arange(len(bins))[:, None], chosen]
        logs = own.sum(axis=0)
        likelihood[fold, : len(stands_for)], counts[fold, : len(stands_for)] = _relative(logs), stands_for
    others = (counts[:, :, None] * (1 - np.eye(_FOLDS))[:, None, :]).reshape(-1, _FOLDS)
    with jax.enable_x64(True):
        return np.asarray(_fit_weights(likelihood.reshape(_FOLDS * _ROWS, -1), others)).T


def _representatives(bins: Int[np.ndarray, "K pair"]) -> tuple[Int[np.ndarray, "K row"], Int[np.ndarray, " row"]]:
    """At most _ROWS pairs, and how many each stands for: the most striking for themselves, the dull for many."""
    pairs = bins.shape[1]
    striking = np.where(bins == _SILENT, 0, (bins.astype(np.int32) - _CENTRE) ** 2).sum(axis=0)
    ranked = np.argsort(-striking, kind="stable")
    rows = min(pairs, _ROWS)
    borders = np.arange(rows + 1) + np.rint((pairs - rows) * np.linspace(0, 1, rows + 1) ** 5).astype(int)
    return bins[:, ranked[(borders[:-1] + borders[1:]) // 2]], np.diff(borders)


@jax.jit
def _fit_weights(likelihood: Float[Array, "row kind"], counts: Float[Array, "row fold"]) -> Float[Array, "kind fold"]:
    """The most probable mixture weights, for each column of counts. The problem has no false optimum."""
    import optax  # slow to import, and most fits do without

    kinds, steps = likelihood.shape[1], 150
    prior = jnp.full((kinds, 1), _OTHER_PAIRS / kinds).at[0].set(_UNLINKED_PAIRS)
    optimiser = optax.adam(optax.cosine_decay_schedule(0.4, steps, alpha=0.05), b1=0.8, b2=0.95)

    def loss(logits: Float[Array, "kind fold"]) -> Float[Array, ""]:
        log_weights = jax.nn.log_softmax(logits, axis=0)
        return -jnp.sum(counts * jnp.log(likelihood @ jnp.exp(log_weights))) - jnp.sum(prior * log_weights)

    def step(_: int, state: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        logits, moments = state
        updates, moments = optimiser.update(jax.grad(loss)(logits), moments)
        return optax.apply_updates(logits, updates), moments

    start = jnp.log(prior) + jnp.zeros((1, counts.shape[1]))
    return jax.nn.softmax(jax.lax.fori_loop(0, steps, step, (start, optimiser.init(start)))[0], axis=0)


def hyperparameters(
    mixture: Mixture, noise: Float[np.ndarray, " K"], costs: Float[np.ndarray, "K pair"]
) -> dict[str, Any]:
    def margin(values: Float[np.ndarray, " kind"], weights: Float[np.ndarray, " kind"]) -> dict[str, float]:
        shares = weights / weights.sum()
        return {f"{value:g}": float(f"{shares[values == value].sum():.3g}") for value in np.unique(values)}

    def typical(pairs: Bool[np.ndarray, " pair"]) -> float | None:
        return round(float(np.median(costs[:, pairs])), 2) if pairs.any() else None

    shared, rates = mixture.rates.mean(axis=0) > SHARED, KINDS.rate
    return {
        "shared_pairs": int(shared.sum()),
        "shared_cost": typical(shared),
        "other_cost": typical(~shared),
        "rates": margin(rates, mixture.weights),
        "strengths": margin(KINDS.strength, mixture.weights * rates),
        "noise": [round(float(level), 2) for level in noise],
    }
