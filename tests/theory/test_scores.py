import functools
from itertools import combinations, combinations_with_replacement, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from scipy.special import logsumexp

from jaxdag import theory
from tests.theory import brute
from tests.theory.brute import edges_of, graph, quick, studies

ORDERS = list(permutations(range(4)))


def maximisers(score, p):
    scores = {order: score(order) for order in permutations(range(p))}
    best = max(scores.values())
    return {order for order, value in scores.items() if value > best - 1e-11}


def test_the_minimal_imap_is_the_one_imap_inside_all_others():
    """Relabelling makes one ordering and every DAG cover every case."""
    order = (2, 0, 3, 1)
    candidates = [(candidate, brute.independences(candidate)) for candidate in brute.dags_on(order)]
    for dag in brute.all_dags(4):
        implied, minimal = brute.independences(dag), theory.minimal_imap(dag, order)
        assert np.array_equal(minimal, np.all([candidate for candidate, own in candidates if own <= implied], axis=0))
        assert brute.independences(minimal) <= implied
        assert np.array_equal(theory.minimal_imap(brute.covariance_of(dag), order), minimal)


@quick
@given(studies(5, 9, 1))
def test_larger_imaps_against_d_separation(study):
    (dag,), true_order, order = study
    network = nx.from_numpy_array(dag, create_using=nx.DiGraph)
    expected = {
        (i, j)
        for i, j in combinations(order, 2)
        if not nx.is_d_separator(network, i, j, set(order[: order.index(j)]) - {i})
    }
    units = 10.0 ** np.linspace(-8, 8, len(dag))
    assert edges_of(theory.minimal_imap(dag, order)) == expected
    assert edges_of(theory.minimal_imap(brute.covariance_of(dag) * np.outer(units, units), order)) == expected
    assert np.array_equal(theory.minimal_imap(dag, true_order), dag)


def test_the_tolerance_is_a_partial_correlation():
    covariance = brute.covariance_of(np.triu(np.ones((3, 3)), 1))
    precision = np.linalg.inv(covariance)
    partial = abs(precision[0, 2]) / np.sqrt(precision[0, 0] * precision[2, 2])
    assert theory.minimal_imap(covariance, [0, 1, 2], tolerance=partial * 0.999)[0, 2]
    assert not theory.minimal_imap(covariance, [0, 1, 2], tolerance=partial * 1.001)[0, 2]


def test_example_1_the_sparsest_permutation_score_is_equivalent():
    """Every DAG is a relabelling of one on the ordering 0, ..., p − 1."""
    for dag in (dag for p in (2, 3, 4) for dag in brute.dags_on(range(p))):
        best = maximisers(functools.partial(theory.sparsest_permutation_score, dag), len(dag))
        assert best == brute.class_orderings(dag)
        assert {edges_of(theory.minimal_imap(dag, order)) for order in best} == set(map(edges_of, brute.class_of(dag)))


def test_example_2_is_the_best_penalised_likelihood_of_any_dag():
    covariance, order = brute.covariance_of(graph(4, (0, 1), (0, 2), (1, 3), (2, 3))), (3, 1, 0, 2)
    for penalty in 0.0, 0.02, 0.2:
        literal = max(
            -sum(np.log(brute.residual_variance(covariance, j, np.flatnonzero(dag[:, j]))) for j in order) / 2
            - penalty * dag.sum()
            for dag in brute.dags_on(order)
        )
        assert theory.penalised_likelihood_score(covariance, order, penalty=penalty) == pytest.approx(
            literal, abs=1e-12
        )


def test_example_2_is_equivalent_for_a_small_penalty():
    for dag in (dag for p in (2, 3, 4) for dag in brute.dags_on(range(p))):
        score = functools.partial(theory.penalised_likelihood_score, brute.covariance_of(dag), penalty=1e-8)
        assert maximisers(score, len(dag)) == brute.class_orderings(dag)


@quick
@given(studies(5, 7, 1))
def test_larger_graphs_score_best_exactly_on_their_class(study):
    (dag,), true_order, other = study
    likelihood = functools.partial(theory.penalised_likelihood_score, brute.covariance_of(dag), penalty=1e-8)
    for order in other, next(theory.orderings(dag, equivalent=True)):
        in_class = brute.colliders(brute.oriented(dag, order)) == brute.colliders(dag)
        for score in likelihood, functools.partial(theory.sparsest_permutation_score, dag):
            loss = score(true_order) - score(order)
            assert abs(loss) < 1e-11 if in_class else loss > 1e-11


def test_counterexample_a_larger_penalty_prefers_a_wrong_ordering():
    """A faithful triangle whose correlation between 0 and 2 is weak."""
    mixing = np.linalg.inv(np.eye(3) - np.array([[0, 1, -0.9], [0, 0, 1], [0, 0, 0]]))
    covariance = mixing.T @ mixing
    assert all(theory.minimal_imap(covariance, order).sum() == 3 for order in permutations(range(3)))
    score = functools.partial(theory.penalised_likelihood_score, covariance, penalty=0.01)
    assert maximisers(score, 3) == {(0, 2, 1), (2, 0, 1)}


@pytest.mark.parametrize("combine", [sum, logsumexp, lambda scores: 0.1 * scores[0] + 3 * scores[1]])
def test_lemma_1_the_joint_score_is_highest_where_all_classes_agree(combine):
    dags = brute.dags_on(range(4))
    # Scores are looked up, so that all 2,080 pairs stay quick.
    tables = [{order: theory.sparsest_permutation_score(dag, order) for order in ORDERS} for dag in dags]
    step = 1 if combine is sum else 40
    for one, other in list(combinations_with_replacement(range(len(dags)), 2))[::step]:
        best = maximisers(
            functools.partial(theory.joint_score, dict.get, [tables[one], tables[other]], combine=combine), 4
        )
        assert best == brute.class_orderings(dags[one]) & brute.class_orderings(dags[other])


@quick
@given(studies(5, 5))
def test_lemma_1_for_larger_studies(study):
    dags = study[0]
    best = maximisers(functools.partial(theory.joint_score, theory.sparsest_permutation_score, dags), 5)
    assert best == set(theory.orderings(dags, equivalent=True))


def test_counterexample_a_product_of_sparsest_permutation_scores_prefers_the_worst():
    collider = graph(3, (0, 2), (1, 2))
    product = functools.partial(theory.joint_score, theory.sparsest_permutation_score, [collider] * 2, combine=np.prod)
    assert maximisers(product, 3) == set(permutations(range(3))) - brute.class_orderings(collider)


def test_remark_2_cancelling_paths_mislead_one_dataset_but_not_several():
    a, c = 0.8, 0.6
    mixing = np.linalg.inv(np.eye(3) - np.array([[0, a, -c * (1 + a * a) / a], [0, 0, c], [0, 0, 0]]))
    covariance = mixing.T @ mixing
    assert theory.sparsest_permutation_score(covariance, [0, 1, 2]) == -3
    assert edges_of(theory.minimal_imap(covariance, [1, 2, 0])) == {(1, 0), (2, 0)}
    models = [covariance, graph(3, (0, 2), (1, 2)), graph(3, (0, 1), (0, 2))]
    assert maximisers(functools.partial(theory.joint_score, theory.sparsest_permutation_score, models), 3) == {
        (0, 1, 2),
        (1, 0, 2),
    }


@pytest.mark.parametrize("bad", [np.ones((2, 2)), [[1, 0.5], [0.1, 1]], [[1, 0], [0, 0]], [[-1, 0], [0, 1]]])
def test_what_is_not_a_covariance_is_refused(bad):
    with pytest.raises(ValueError, match="positive definite"):
        theory.minimal_imap(bad, [0, 1])


def test_impossible_searches_are_refused():
    with pytest.raises(ValueError, match="too many parent sets"):
        theory.penalised_likelihood_score(np.eye(20), range(20), penalty=0.1)
    with pytest.raises(ValueError, match="penalty"):
        theory.penalised_likelihood_score(np.eye(2), range(2), penalty=-1)
