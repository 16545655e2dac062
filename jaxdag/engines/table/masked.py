"""Forward-backward selection for one node, as masked loops of fixed depth."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxdag.model.families import NO_PARENT
from jaxdag.scores import selection
from jaxdag.scores.selection import NO_GAIN, VARIABLE_BITS, Regression
from jaxdag.scores.terms import Terms


class Selection(NamedTuple):
    """What selection found for one node of one dataset."""

    score: Float[Array, ""]
    parents: Int[Array, " depth"]  # with NO_PARENT in unused places
    added: Int[Array, " depth"]  # the same, before the backward phase
    tested: Bool[Array, " p"]  # moving any other variable cannot change this result
    saturated: Bool[Array, ""]
    too_deep: Bool[Array, ""]  # the loop ended before selection did, so the rest is void


class _Forward(NamedTuple):
    regression: Regression
    factors: Float[Array, "depth p"]
    pivots: Float[Array, " depth"]
    added: Int[Array, " depth"]
    tested: Bool[Array, " p"]
    active: Bool[Array, ""]


def _toggle_if(
    active: Array, regression: Regression, column: Array, variable: Array
) -> tuple[Regression, Float[Array, " p"], Float[Array, ""]]:
    pivot = jnp.where(active, regression.spread[variable], 1.0)
    toggled, factor = selection.toggle(regression, column, variable, pivot, regression.cross[variable])
    kept = Regression(*(jnp.where(active, new, old) for new, old in zip(toggled, regression, strict=True)))
    return kept, jnp.where(active, factor, 0.0), pivot


def select(terms: Terms, depth: int, dataset: Array, child: Array, precedes: Bool[Array, " p"]) -> Selection:
    """Choose the child's parents among the variables that precede it."""
    correlations, all_hurdles = jnp.asarray(terms.correlations), jnp.asarray(terms.hurdles)
    hurdles, bound = all_hurdles[dataset, child % all_hurdles.shape[1]], jnp.asarray(terms.bounds)[dataset]
    variables = jnp.arange(len(precedes))

    def forward(step: Array, state: _Forward) -> _Forward:
        ranks = selection.rank_addition(state.regression.spread[child], *state.regression, hurdles, variables)
        ranks = jnp.where(state.active & (step < bound) & (variables != child), ranks, NO_GAIN)
        best = jnp.where(precedes, ranks, NO_GAIN).min()
        active = best != NO_GAIN
        variable = jnp.where(active, best & VARIABLE_BITS, child)
        shares = state.factors[:, variable] / state.pivots
        column = correlations[dataset, variable] - (shares[:, None] * state.factors).sum(axis=0)
        regression, factor, pivot = _toggle_if(active, state.regression, column, variable)
        return _Forward(
            regression,
            state.factors.at[step].set(factor),
            state.pivots.at[step].set(pivot),
            state.added.at[step].set(jnp.where(active, variable, NO_PARENT)),
            state.tested | ((ranks != NO_GAIN) & (ranks <= best)),
            active,
        )

    start = Regression(jnp.ones(len(variables)), correlations[dataset, child])
    empty = jnp.zeros((depth, len(variables))), jnp.ones(depth), jnp.full(depth, NO_PARENT, jnp.int64)
    found = lax.fori_loop(0, depth, forward, _Forward(start, *empty, jnp.zeros_like(precedes), jnp.bool_(True)))

    # The backward phase needs only the parents and the child, so it works on that small block of the swept matrix.
    used = jnp.append(found.added != NO_PARENT, False)
    members = jnp.where(used, jnp.append(found.added, child), child)
    factors = found.factors[:, members]
    projected = ((factors / found.pivots[:, None])[:, :, None] * factors[:, None, :]).sum(axis=0)
    swept = correlations[dataset, members[:, None], members[None, :]] - projected

    def backward(_: Array, state: tuple[Regression, Array]) -> tuple[Regression, Array]:
        regression, swept = state
        ranks = selection.rank_removal(regression.spread[-1], *regression, hurdles[members], members)
        ranks = jnp.where(used, ranks, NO_GAIN)
        place = ranks.argmin()
        regression, factor, pivot = _toggle_if(ranks[place] != NO_GAIN, regression, swept[place], place)
        return regression, swept - jnp.outer(factor / pivot, factor)

    block = Regression(found.regression.spread[members], found.regression.cross[members])
    block, _ = lax.fori_loop(0, depth - 1, backward, (block, swept))
    kept = used & (block.spread < 0)
    log_hurdles = jnp.where(kept, selection.log_hurdle(hurdles[members]), 0.0).sum()
    score = selection.local_score(jnp.asarray(terms.weights)[dataset], block.spread[-1], log_hurdles)
    parents = jnp.where(kept[:-1], found.added, NO_PARENT)
    return Selection(score, parents, found.added, found.tested, used.sum() == bound, found.active)
