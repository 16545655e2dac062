"""The insertion move: score every position of one variable at once, and draw one."""

import jax.numpy as jnp
from jax import Array, lax

from jaxdag.engines.memo import links, tree, walks
from jaxdag.engines.memo.chain import Chain, child_position, follow, gain
from jaxdag.engines.memo.conditional import Conditional, draw, step_at
from jaxdag.engines.memo.scalar import add, read, repeat
from jaxdag.engines.memo.tree import OK
from jaxdag.engines.memo.walks import Walk, Walks
from jaxdag.engines.moves import Choice, allowed_range, reinsert
from jaxdag.scores.terms import Terms


def insert(terms: Terms, chain: Chain, choice: Choice, beta: Array) -> Chain:
    """Draw the position of variable `choice.first` from its conditional over all insertions."""
    variable, uniform = choice.first, choice.uniform
    home = read(chain.positions, variable)
    flips = _walk_flipped(chain, variable)
    found = _begin_own(terms, chain, flips, variable)
    memo, found, _ = walks.finish(walks.SPLIT, terms, chain.memo, chain.positions, found, None, variable)
    chain = chain._replace(memo=memo, walks=found)

    low, high = allowed_range(terms, chain.positions, variable)
    conditional = _conditional(chain, flips.size, home)
    conditional, target = draw(conditional, jnp.int64(low + 1), jnp.int64(high), beta * memo.unit, uniform)
    target = lax.select(memo.trees.status == OK, target, home)

    def applies(number: Array, walk: Walk) -> Array:
        limit, end = walk.limit, walk.end
        passed = (jnp.minimum(home, target) <= limit) & (limit <= jnp.maximum(home, target))
        covered = (_target(limit, home) <= target) & (target < _target(end, home))
        return lax.select(number < flips.size, passed, covered)

    # A variable that stays where it was changes no slot.
    found = found._replace(size=jnp.where(target == home, 0, found.size))
    positions = reinsert(chain.positions, home, target)
    return follow(chain._replace(positions=positions, walks=found, conditional=conditional), applies)


def _walk_flipped(chain: Chain, variable: Array) -> Walks:
    """Walk each slot that tests the variable, from that test on, as if the variable were on the child's other side."""
    trees, home = chain.memo.trees, read(chain.positions, variable)

    def begin(slot: Array, place: Array, is_valid: Array, found: Walks) -> Walks:
        limit, place = child_position(chain, slot), place * is_valid  # a stale link is not worth a cache miss
        other_way = lax.select(home < limit, place + 1, tree.branch_of(read(trees.table, place)))
        return walks.begin(trees, found, Walk(slot, other_way, limit, limit + 1), is_valid)

    begun = links.for_links(chain.links, variable, begin, walks.cleared(chain.walks))
    return walks.run(walks.DESCEND, trees, chain.positions, begun, None)[0]


def _begin_own(terms: Terms, chain: Chain, found: Walks, variable: Array) -> Walks:
    """Add a walk for each of the variable's own slots, for every limit from no predecessors to all."""

    def begin(dataset: Array, found: Walks) -> Walks:
        slot, trees = dataset * len(chain.positions) + variable, chain.memo.trees
        return walks.begin(trees, found, Walk(slot, tree.root(trees, slot), jnp.int64(0), terms.variables + 1))

    return repeat(terms.datasets, begin, found)


def _target(limit: Array, home: Array) -> Array:
    """Where a variable from `home` lands if it is to follow those whose position is now below `limit`."""
    return limit - (limit > home)


def _conditional(chain: Chain, flips: Array, home: Array) -> Conditional:
    """Add up the finished walks, of which the first `flips` are flipped ones and the rest the variable's own."""

    def add_flipped(number: Array, conditional: Conditional) -> Conditional:
        walk = walks.get(chain.walks, number)
        child, change = walk.limit, gain(chain, walk)
        return step_at(conditional, _target(child + 1, home), lax.select(child > home, change, -change))

    def add_own(number: Array, conditional: Conditional) -> Conditional:
        walk = walks.get(chain.walks, number)
        first, end = _target(walk.limit, home), _target(walk.end, home)
        score = tree.leaf_score(chain.memo.trees, walk.place)
        # Where one range ends the next begins, and marks the step.
        return step_at(conditional._replace(steps=add(conditional.steps, -score, end)), first, score)

    return repeat(chain.walks.size, add_own, repeat(flips, add_flipped, chain.conditional), start=flips)
