from itertools import combinations, islice, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from jaxdag import theory
from jaxdag.simulation import simulate
from tests.theory import brute
from tests.theory.brute import edges_of, graph, quick, studies


def test_the_enumeration_has_the_known_sizes():
    assert [len(brute.all_dags(p)) for p in (1, 2, 3, 4)] == [1, 3, 25, 543]
    assert [len(brute.classes(p)) for p in (1, 2, 3, 4)] == [1, 2, 11, 185]


def test_class_arrows_and_cpdag_follow_their_definitions():
    for dag in brute.small_dags():
        members = brute.class_of(dag)
        assert sorted(map(sorted, map(edges_of, theory.equivalence_class(dag)))) == sorted(
            map(sorted, map(edges_of, members))
        )
        assert np.array_equal(theory.essential_arrows(dag), np.all(members, axis=0))
        assert np.array_equal(theory.cpdag(dag), np.any(members, axis=0))


def test_verma_and_pearl_equivalent_means_same_skeleton_and_colliders():
    signatures = [
        {(edges_of(dag | dag.T), frozenset(brute.colliders(dag))) for dag in members}
        for members in brute.classes(4).values()
    ]
    assert all(len(signature) == 1 for signature in signatures)
    assert len(set.union(*signatures)) == len(signatures)


def test_markov_equivalent_means_same_independences():
    for one, other in combinations(brute.all_dags(3), 2):
        assert theory.markov_equivalent(one, other) == (brute.independences(one) == brute.independences(other))


def test_covered_edges_are_the_reversals_that_keep_the_class():
    for dag in brute.small_dags():
        members, edges = set(map(edges_of, brute.class_of(dag))), edges_of(dag)
        assert edges_of(theory.covered_edges(dag)) == {
            (i, j) for i, j in edges if edges - {(i, j)} | {(j, i)} in members
        }


@quick
@given(studies(5, 12, 1))
def test_larger_classes_share_skeleton_colliders_and_essential_arrows(study):
    dag = study[0][0]
    members = list(islice(theory.equivalence_class(dag), 60))
    assert all(brute.colliders(member) == brute.colliders(dag) for member in members)
    assert all(np.array_equal(theory.cpdag(member), theory.cpdag(dag)) for member in members)
    assert len(members) == 60 or np.array_equal(np.any(members, axis=0), theory.cpdag(dag))


def test_cpdags_agree_with_causal_learn():
    convert = pytest.importorskip("causallearn.utils.DAG2CPDAG").dag2cpdag
    from causallearn.graph.Dag import Dag
    from causallearn.graph.GraphNode import GraphNode

    larger = [dag for share in (0.1, 0.25, 0.6) for dag in simulate(12, 10, 1, edge_prob=share).graphs]
    for dag in brute.all_dags(4) + larger:
        nodes = [GraphNode(str(variable)) for variable in range(len(dag))]
        theirs = Dag(nodes)
        for source, target in edges_of(dag):
            theirs.add_directed_edge(nodes[source], nodes[target])
        assert np.array_equal(theory.cpdag(dag), convert(theirs).graph == -1)


@pytest.mark.parametrize("p", [3, 4])
def test_only_the_first_edge_of_an_ordering_can_never_be_essential(p):
    for order in islice(permutations(range(p)), 0, None, 5):
        possible = np.any([theory.essential_arrows(dag) for dag in brute.dags_on(order)], axis=0)
        assert edges_of(possible) == set(combinations(order, 2)) - {order[:2]}


def test_meek_additions_and_covered_reversals_reach_exactly_the_imaps():
    dags = {edges_of(dag): dag for dag in brute.all_dags(4)}
    steps = nx.DiGraph()
    for edges, dag in dags.items():
        steps.add_edges_from((edges, edges - {(i, j)} | {(j, i)}) for i, j in edges_of(theory.covered_edges(dag)))
        steps.add_edges_from((edges - {edge}, edges) for edge in edges)
    implied = {edges: brute.independences(dag) for edges, dag in dags.items()}
    for edges in dags:
        assert nx.descendants(steps, edges) | {edges} == {other for other in dags if implied[other] <= implied[edges]}


def test_counterexample_the_star_has_four_dags_and_twelve_orderings_not_three_and_six():
    star = graph(4, (0, 1), (1, 2), (1, 3))
    printed = [star, graph(4, (2, 1), (1, 0), (1, 3)), graph(4, (3, 1), (1, 0), (1, 2))]
    overlooked = graph(4, (1, 0), (1, 2), (1, 3))
    assert set(map(edges_of, theory.equivalence_class(star))) == set(map(edges_of, [*printed, overlooked]))
    assert theory.count_orderings(star) == 2
    assert theory.count_orderings(star, equivalent=True) == 12
    # The example's point stands: the essential arrows alone allow more.
    assert theory.count_orderings(theory.essential_arrows(star)) == 24


def test_weights_serve_as_a_graph():
    truth = simulate(8, 1, 1, edge_prob=0.4)
    assert np.array_equal(theory.cpdag(truth.weights[0]), theory.cpdag(truth.graphs[0]))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (graph(3, (0, 1), (1, 2), (2, 0)), "cycle 0 → 1 → 2 → 0"),
        (np.eye(2), "cycle"),
        (np.zeros((2, 3)), r"shape \(2, 3\)"),
        (np.zeros((2, 3, 3)), "one"),
        (np.full((2, 2), np.nan), "NaN"),
        ([["a", "b"], ["c", "d"]], "numbers"),
        (nx.DiGraph([("a", "b")]), "to_numpy_array"),
    ],
)
def test_what_is_not_a_dag_is_refused(bad, message):
    for function in theory.cpdag, theory.essential_arrows, theory.covered_edges, theory.equivalence_class:
        with pytest.raises(ValueError, match=message):
            function(bad)
