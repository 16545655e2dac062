"""Mending a chain's local faults with the parts that another ordering has right.

A large sparse posterior is nearly a product of small ones. Each has a small chance to stick in a poor mode, so nearly
every chain is stuck somewhere, and to copy the best chain would copy its faults too. But a graph's score is a sum over
its slots. So a chain can take a donor's parents in just the slots where they gain, if that closes no cycle.

This is a search, not a reversible move. It belongs in the warm-up.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines.cooling import FROZEN_BETA
from jaxdag.engines.protocol import Graph

Edges = Int[np.ndarray, "2 edge"]  # sources, then targets
Graphs = Callable[[Int[np.ndarray, "rows p"]], list[Graph]]
# Equivalent graphs score alike but for rounding, which must decide nothing.
TIE = 1e-3
# A gain beyond this was a fault: the old mode has under 1% of the new one's density.
FAULT = 5.0
DONORS = 16  # of an island's chains, the best so many
# In a try, the chance to turn a covered edge, and to make a triangle's corner its sink; and the most sinks a variable.
TURNED, SUNK, MOST_SUNK = 0.2, 0.3, 0.02


def mend(
    graphs: Graphs,
    islands: Sequence[Int[np.ndarray, "chains p"]],
    randoms: Sequence[np.random.Generator],
    sides: Int[np.ndarray, "#p p"],
    patience: int,
    elders: Int[np.ndarray, "islands p"] | None = None,
) -> Int[np.ndarray, "chains p"]:
    """Each island builds its best graph, and each of its chains takes from that what it lacks. Islands share nothing.

    The search for the best ends after `patience` tries in a row that mend no fault. An island's elder, if
    it has one, is one more donor.
    """
    order, own = _order_edges(sides), [graphs(positions) for positions in islands]
    older = [] if elders is None or not len(elders) else graphs(elders)
    best = [_best_of(chains + older[island : island + 1], order) for island, chains in enumerate(own)]
    best = _wander(graphs, best, randoms, order, patience)
    # Two modes that differ little must both keep their chains. Cooling has weighed them by exp(β × score), for the β at
    # which they froze, so a chain declines a gain of g with the rest of that weight, exp(−(1 − β) g).
    return np.array(
        [
            graft(chain, donor, TIE + random.exponential(1 / (1 - FROZEN_BETA), len(chain.scores)), order).positions
            for chains, donor, random in zip(own, best, randoms, strict=True)
            for chain in chains
        ]
    )


def _best_of(chains: list[Graph], order: Edges) -> Graph:
    best, *donors = sorted(chains, key=lambda chain: -chain.scores.sum().round(3))[:DONORS]
    for donor in donors:
        best = graft(best, donor, TIE, order)
    return best


def _wander(
    graphs: Graphs, best: list[Graph], randoms: Sequence[np.random.Generator], order: Edges, patience: int
) -> list[Graph]:
    """Walk among equivalent graphs, and keep what gains. Some faults are in every chain, and no donor can mend them."""
    idle = np.zeros(len(best), int)
    while len(busy := np.flatnonzero(idle < patience).tolist()):
        turned = graphs(np.array([turn_edges(best[island], randoms[island], order) for island in busy]))
        for island, donor in zip(busy, turned, strict=True):
            before, best[island] = best[island], graft(best[island], donor, -TIE, order)
            idle[island] = 0 if (best[island].scores - before.scores).sum() > FAULT else idle[island] + 1
    return best


def graft(own: Graph, donor: Graph, hurdles: float | Float[np.ndarray, " slots"], order: Edges) -> Graph:
    """`own`, with the donor's parents in each part that gains more than its hurdle. Both must follow `order`.

    A part starts as the slots that disagree on a link's direction. Parts that close a cycle between them become one.
    """
    variables, slots = len(own.positions), len(own.scores)
    source, slot = np.r_[own.source, donor.source], np.r_[own.slot, donor.slot]
    target, donated = slot % variables, np.arange(len(slot)) >= len(own.slot)
    # Every cycle has an edge that goes against each of the two orderings.
    disputed = np.flatnonzero(
        (own.positions[source] > own.positions[target]) | (donor.positions[source] > donor.positions[target])
    )
    low, high = np.sort([source[disputed], target[disputed]], axis=0)
    joined = _stars(slot[disputed], low * variables + high)
    while True:
        part = _components(joined, slots, "weak")
        taken = (np.bincount(part, donor.scores - own.scores, slots) > hurdles)[part]
        kept = taken[slot] == donated
        edges = np.hstack([[source[kept], target[kept]], order])
        cycle = _components(edges, _nodes(variables, order), "strong")
        culprits = disputed[kept[disputed] & (cycle[source[disputed]] == cycle[target[disputed]])]
        if not len(culprits):
            scores = np.where(taken, donor.scores, own.scores)
            return Graph(_sorted(edges, own.positions), source[kept], slot[kept], scores)
        joined = np.hstack([joined, _stars(slot[culprits], cycle[target[culprits]])])


def turn_edges(graph: Graph, random: np.random.Generator, order: Edges) -> Int[np.ndarray, " p"]:
    """An ordering in which some random edges point the other way, and take along whatever has to follow them.

    An edge is covered if its ends have the same other parents, so that turning it gives an equivalent graph (Chickering
    1995). Insertions do that too, but only when the ends happen to stand close, which among thousands is seldom. And a
    collider that points the wrong way needs an edge between its parents, so a fault shows as a triangle with the wrong
    corner last. Half of the tries turn covered edges, and half put other corners last. Covered edges give way to both.
    """
    variables, source, slot = len(graph.positions), graph.source, graph.slot
    target, tags = slot % variables, random.integers(2**40, size=variables).astype(float)
    sets, from_slot = np.bincount(slot, tags[source], len(graph.scores)), slot - target + source
    covered = sets[slot] == sets[from_slot] + tags[source]
    if random.random() < 0.5:
        wanted = covered & (random.random(len(slot)) < TURNED)
    else:
        wanted = _in_triangles(np.array([from_slot, slot]), len(sets))
        wanted &= random.random(len(sets))[from_slot] < min(SUNK, MOST_SUNK * variables / max(wanted.sum(), 1) + 0.01)
    links, link = np.unique(source * variables + target, return_inverse=True)
    edges = np.array(np.divmod(links, variables))
    turned, firm = (np.bincount(link, marks, len(links)) > 0 for marks in (wanted, ~covered))
    while True:
        now = np.hstack([edges[:, firm & ~turned], edges[::-1, turned], order])
        cycle = _components(now, _nodes(variables, order), "strong")
        culprits = np.flatnonzero(turned & (cycle[edges[0]] == cycle[edges[1]]))
        if not len(culprits):
            return _sorted(now, graph.positions)
        turned[random.permutation(culprits)[::2]] = False


def _in_triangles(edges: Edges, nodes: int) -> Bool[np.ndarray, " edge"]:
    """Whether each edge's ends have a common neighbour."""
    linked = _matrix(np.hstack([edges, edges[::-1]]), nodes)
    return linked[edges[0]].multiply(linked[edges[1]]).sum(axis=1) > 0


def _order_edges(sides: Int[np.ndarray, "#p p"]) -> Edges:
    """What must precede what. Variables with the same forerunners follow one extra node, so tiers take few edges."""
    later, variables = np.flatnonzero((sides < 0).any(axis=1)), sides.shape[1]
    _, first, kind = np.unique(np.packbits(sides[later] < 0, axis=1), return_index=True, return_inverse=True, axis=0)
    node, earlier = np.nonzero(sides[later[first]] < 0)
    return np.hstack([[earlier, variables + node], [variables + kind.ravel(), later]])


def _nodes(variables: int, order: Edges) -> int:
    return order.max(initial=variables - 1) + 1


def _stars(members: Int[np.ndarray, " member"], groups: Int[np.ndarray, " member"]) -> Edges:
    """Edges that join each member to the first of its group."""
    _, first, which = np.unique(groups, return_index=True, return_inverse=True)
    return np.array([members, members[first][which]])


def _matrix(edges: Edges, nodes: int) -> Any:
    from scipy.sparse import csr_array  # slow to import, and small studies do without

    return csr_array((np.ones(edges.shape[1]), tuple(edges)), (nodes, nodes))


def _components(edges: Edges, nodes: int, connection: str) -> Int[np.ndarray, " node"]:
    from scipy.sparse.csgraph import connected_components

    return connected_components(_matrix(edges, nodes), connection=connection)[1]


def _sorted(edges: Edges, positions: Int[np.ndarray, " p"]) -> Int[np.ndarray, " p"]:
    """The positions, with each variable put off until just after its last parent if it came before."""
    (source, target), variables = edges, len(positions)
    keys = np.pad(positions.astype(np.int64) * variables, (0, _nodes(variables, edges) - variables))
    while len(late := np.flatnonzero(keys[source] >= keys[target])):
        np.maximum.at(keys, target[late], keys[source[late]] + 1)
    return keys[:variables].argsort(kind="stable").argsort().astype(np.int32)
