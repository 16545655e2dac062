"""The Metropolis moves: propose one new ordering, and accept it or not."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool

from jaxdag.engines.memo.chain import Chain, change, settle
from jaxdag.engines.memo.scalar import read
from jaxdag.engines.moves import Choice, allowed_range, reinsert
from jaxdag.scores.terms import Terms


def metropolis(terms: Terms, chain: Chain, choice: Choice, beta: Array) -> Chain:
    """Propose to move the variable at position `first` to `second`, or, if `swaps`, to exchange the two."""
    positions, source, target = chain.positions, choice.first, choice.second
    swapped = jnp.where(positions == source, target, jnp.where(positions == target, source, positions))
    proposal = jnp.where(choice.swaps, swapped.astype(positions.dtype), reinsert(positions, source, target))
    places = source, jnp.where(choice.swaps, target, source)
    first, second = (jnp.where(positions == place, jnp.arange(len(positions)), 0).max() for place in places)

    def is_allowed(variable: Array) -> Bool[Array, ""]:
        low, high = allowed_range(terms, proposal, variable)
        return (low < read(proposal, variable)) & (read(proposal, variable) < high)

    proposal = jnp.where(is_allowed(first) & is_allowed(second), proposal, positions)
    chain, gain = change(terms, chain, proposal, (first, second))
    accepted = jnp.log(choice.uniform) < beta * gain
    return settle(terms, chain, jnp.where(accepted, proposal, chain.positions), (first, second))
