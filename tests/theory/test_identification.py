import math
from itertools import combinations_with_replacement, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from jaxdag import theory
from jaxdag.simulation import simulate
from jaxdag.theory import constraints
from tests.theory import brute
from tests.theory.brute import edges_of, graph, quick, studies


def always_before(orders):
    positions = np.argsort(list(orders), axis=1)
    return (positions[:, :, None] < positions[:, None, :]).all(axis=0)


def colliders_along(order):
    """One graph for each variable from the third on, in which the two before it point at it."""
    return np.array([graph(len(order), (a, c), (b, c)) for a, b, c in zip(order, order[1:], order[2:], strict=False)])


def test_orderings_of_a_graph_and_of_its_class():
    for dag in brute.small_dags():
        for equivalent, expected in (False, brute.orderings_of(dag)), (True, brute.class_orderings(dag)):
            assert sorted(theory.orderings(dag, equivalent=equivalent)) == sorted(expected)
            assert theory.count_orderings(dag, equivalent=equivalent) == len(expected)


def test_every_pair_of_graphs_on_one_ordering():
    """Lemma 2, Theorem 1, and that the first two variables can always trade places."""
    met = 0
    for pair in combinations_with_replacement(brute.dags_on(range(4)), 2):
        remaining = brute.class_orderings(pair[0]) & brute.class_orderings(pair[1])
        arrows = [np.all(brute.class_of(dag), axis=0) for dag in pair]
        assert set(theory.orderings(pair, equivalent=True)) == remaining
        assert np.array_equal(theory.identified_precedences(pair), always_before(remaining))
        assert {(0, 1, 2, 3), (1, 0, 2, 3)} <= remaining <= brute.orderings_of(arrows[0] | arrows[1])
        missing = theory.missing_arrows(pair, range(4))
        assert set(missing) == {(0, 2), (1, 2), (2, 3)} - edges_of(arrows[0] | arrows[1])
        assert missing or len(remaining) == 2
        met += not missing
    assert met > 100


@quick
@given(studies())
def test_larger_studies_against_skeletons_and_colliders(study):
    dags, order, _ = study
    true_colliders = [brute.colliders(dag) for dag in dags]
    remaining = [
        candidate
        for candidate in permutations(range(len(order)))
        if all(
            brute.colliders(brute.oriented(dag, candidate)) == own
            for dag, own in zip(dags, true_colliders, strict=True)
        )
    ]
    assert sorted(theory.orderings(dags, equivalent=True)) == remaining
    assert theory.count_orderings(dags, equivalent=True) == len(remaining)
    assert np.array_equal(theory.identified_precedences(dags), always_before(remaining))
    assert all(brute.fits(candidate, theory.essential_arrows(dag)) for dag in dags for candidate in remaining[::7])
    union = nx.from_numpy_array(dags.any(axis=0), create_using=nx.DiGraph)
    assert set(theory.orderings(dags)) == set(map(tuple, nx.all_topological_sorts(union)))


@quick
@given(studies(5, 30))
def test_theorem_1_leaves_two_orderings_at_any_size(study):
    dags, order, _ = study
    enough = np.concatenate([dags, colliders_along(order)])
    assert theory.missing_arrows(enough, order) == []
    assert set(theory.orderings(enough, equivalent=True)) == {order, (order[1], order[0], *order[2:])}
    assert theory.identified_precedences(enough).sum() == math.comb(len(order), 2) - 1


def test_the_condition_of_theorem_1_is_not_necessary():
    chain_and_fork = [graph(3, (0, 1), (1, 2)), graph(3, (0, 1), (0, 2))]
    assert not any(theory.essential_arrows(dag).any() for dag in chain_and_fork)
    assert theory.missing_arrows(chain_and_fork, [0, 1, 2]) == [(0, 2), (1, 2)]
    assert set(theory.orderings(chain_and_fork, equivalent=True)) == {(0, 1, 2), (1, 0, 2)}


def test_identical_graphs_identify_nothing_more():
    for dag in brute.all_dags(3):
        assert set(theory.orderings([dag] * 3, equivalent=True)) == brute.class_orderings(dag)


def test_no_misspecified_ordering_means_a_class_of_one():
    for dag in brute.small_dags():
        misspecified = theory.count_orderings(dag, equivalent=True) - theory.count_orderings(dag)
        assert (misspecified == 0) == (len(brute.class_of(dag)) == 1)


def test_example_4_holds_for_some_graphs_but_not_for_all():
    def misspecified(pair):
        return [set(theory.orderings(pair, equivalent=True)) - set(theory.orderings(dag)) for dag in pair]

    pictured = [graph(3, (0, 1), (1, 2)), graph(3, (0, 1), (0, 2))]
    assert misspecified(pictured) == [{(1, 0, 2)}, {(1, 0, 2)}]
    assert misspecified([graph(2), graph(2, (0, 1))]) == [set(), {(1, 0)}]


def test_counts_reach_far_past_enumeration():
    chain = np.eye(200, k=1)
    assert theory.count_orderings(np.zeros((30, 30))) == math.factorial(30)
    assert theory.count_orderings(chain) == 1
    # Ending anywhere but at one of the two ends of what is left would make a collider.
    assert theory.count_orderings(chain[:60, :60], equivalent=True) == 2**59


def test_a_count_that_is_out_of_reach_is_refused(monkeypatch):
    monkeypatch.setattr(constraints, "_MOST_ENDINGS", 100)
    with pytest.raises(ValueError, match="identified_precedences"):
        theory.count_orderings(graph(10, *((0, leaf) for leaf in range(1, 10))), equivalent=True)


def test_identified_precedences_are_true_at_scale():
    truth = simulate(200, 20, 1)
    precedes = theory.identified_precedences(truth.graphs)
    assert brute.fits(truth.order, precedes)
    assert all(precedes[theory.essential_arrows(dag)].all() for dag in truth.graphs)


def test_graphs_that_share_no_ordering():
    conflicting = [graph(40, (0, 1), (2, 1)), graph(40, (1, 0), (2, 0))]
    assert list(theory.orderings(conflicting, equivalent=True)) == []
    assert theory.count_orderings(conflicting, equivalent=True) == 0
    with pytest.raises(ValueError, match="No ordering fits"):
        theory.identified_precedences(conflicting)
    with pytest.raises(ValueError, match="Graph 0 has the edge 2 → 1"):
        theory.missing_arrows(conflicting, range(40))


@pytest.mark.parametrize("order", [[0, 1], [0, 1, 1], [0.0, 1.0, 2.0], "abc", [[0, 1, 2]]])
def test_what_is_not_an_ordering_is_refused(order):
    with pytest.raises(ValueError, match="indices 0 to 2 once"):
        theory.missing_arrows(graph(3), order)
