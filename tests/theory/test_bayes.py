import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from scipy.special import logsumexp

import jaxdag
from jaxdag import Prior, Study, theory
from jaxdag.simulation import simulate
from tests.theory import brute
from tests.theory.brute import quick, studies

ORDERS = list(permutations(range(4)))
# Enough rows for the weakest partial correlation of any ordering: assumption (A4).
ROWS = 10**10


def population(dags):
    return Study.from_covariances([brute.covariance_of(dag, seed) for seed, dag in enumerate(dags)], [ROWS] * len(dags))


def literal_score(rows, dag, prior):
    """φ, from least squares on the rows."""
    centred = rows - rows.mean(axis=0)
    total = -(prior.c0 * math.log(len(dag)) + math.log(1 + prior.alpha / prior.gamma) / 2) * dag.sum()
    for child, parents in zip(centred.T, dag.T, strict=True):
        residuals = child - centred[:, parents] @ np.linalg.lstsq(centred[:, parents], child)[0]
        total -= (prior.alpha * len(rows) + prior.kappa) / 2 * math.log(residuals @ residuals)
    return total


@pytest.mark.parametrize("prior", [Prior(c0=0.5, kappa=2, alpha=0.8, gamma=0.3), Prior(c0=0.2, max_parents=1)])
def test_example_3_against_every_dag_of_the_ordering(prior):
    datasets, order = simulate(4, 2, [30, 50], edge_prob=0.6).datasets, (2, 0, 3, 1)
    allowed = [dag for dag in brute.dags_on(order) if dag.sum(axis=0).max() <= (prior.max_parents or 3)]
    scores = np.array([[literal_score(rows, dag, prior) for dag in allowed] for rows in datasets])
    selected = jaxdag.graphs(datasets, order, prior=prior)
    expected = {
        "best": scores.max(axis=1).sum(),
        "all": logsumexp(scores, axis=1).sum(),
        "selected": sum(literal_score(rows, dag, prior) for rows, dag in zip(datasets, selected, strict=True)),
    }
    for over, value in expected.items():
        assert theory.bayesian_score(datasets, order, prior=prior, over=over) == pytest.approx(value, abs=1e-8)


def test_proposition_1_theorem_2_and_corollary_1_for_every_dag():
    for dag in brute.dags_on(range(4)):
        study = population([dag])
        scores = {order: theory.bayesian_score(study, order, over="best") for order in ORDERS}
        factors = theory.log_bayes_factor(study, range(4), ORDERS)
        assert factors == pytest.approx([scores[0, 1, 2, 3] - score for score in scores.values()], abs=0.01)
        for order, score in scores.items():
            # Every I-map fits the population perfectly, so all that is lost is the cost of the extra edges.
            extra = theory.minimal_imap(dag, order).sum() - dag.sum()
            assert scores[0, 1, 2, 3] - score == pytest.approx(extra * Prior().edge_cost(4), abs=0.01)
            assert (extra == 0) == (order in brute.class_orderings(dag))
            earlier = map(tuple, theory.neighbours(order, move="r2r_earlier"))
            assert brute.fits(order, dag) or max(map(scores.get, earlier)) > score - 0.01


def test_proposition_2_selection_finds_the_minimal_imap_of_every_dag():
    order, dags = (2, 0, 3, 1), brute.all_dags(4)
    for start in range(0, len(dags), 32):
        some = dags[start : start + 32]
        assert np.array_equal(jaxdag.graphs(population(some), order), [theory.minimal_imap(dag, order) for dag in some])


@quick
@given(studies(4, 6))
def test_theorem_2_the_bayes_factor_is_one_on_the_classes_and_a_power_of_p_elsewhere(study):
    dags, order, other = study
    p = len(order)
    others = [other, next(theory.orderings(dags, equivalent=True)), *theory.neighbours(order).tolist()]
    for candidate, factor in zip(others, theory.log_bayes_factor(population(dags), order, others), strict=True):
        in_classes = all(brute.colliders(brute.oriented(dag, candidate)) == brute.colliders(dag) for dag in dags)
        assert abs(factor) < 0.01 if in_classes else factor > Prior().c0 * math.log(p)
    assert np.array_equal(jaxdag.graphs(population(dags), other), [theory.minimal_imap(dag, other) for dag in dags])


def test_equivalent_dags_score_alike_on_any_sample():
    rows = np.random.default_rng(0).exponential(size=(20, 4))
    for members in brute.classes(4).values():
        assert np.ptp([literal_score(rows, dag, Prior()) for dag in theory.equivalence_class(members[0])]) < 1e-9


def test_counterexample_with_few_rows_selection_is_neither_best_nor_equivalent():
    """The child is the difference of two near copies, so neither helps alone."""
    mixing = np.linalg.inv(np.eye(3) - np.array([[0, 1, -1], [0, 0, 1], [0, 0, 0]]))
    study = Study.from_covariances([mixing.T @ np.diag([1, 0.01, 0.001]) @ mixing], [200])
    best = [theory.bayesian_score(study, order, over="best") for order in permutations(range(3))]
    assert theory.bayesian_score(study, [0, 1, 2]) < best[0] - 100
    assert theory.log_bayes_factor(study, [0, 1, 2], [0, 2, 1]) < -100


def test_orderings_by_name_and_one_against_one():
    datasets = simulate(4, 2, 100, edge_prob=0.7).datasets
    factor = theory.log_bayes_factor(datasets, ["x3", "x1", "x0", "x2"], [0, 1, 2, 3])
    assert isinstance(factor, float) and factor != 0
    assert factor == pytest.approx(jaxdag.score(datasets, [3, 1, 0, 2]) - jaxdag.score(datasets, [0, 1, 2, 3]))
    assert theory.joint_score(theory.bayesian_score, datasets, range(4)) == pytest.approx(
        jaxdag.score(datasets, range(4))
    )


def test_bad_requests_say_what_to_do():
    datasets = simulate(20, 1, 50).datasets
    with pytest.raises(ValueError, match="max_parents"):
        theory.bayesian_score(datasets, range(20), over="all")
    with pytest.raises(ValueError, match="over must be"):
        theory.bayesian_score(datasets, range(20), over="sum")
    with pytest.raises(ValueError, match="prior must be"):
        theory.log_bayes_factor(datasets, range(20), range(20), prior="learned")
    with pytest.raises(ValueError, match="lacks 'x19'"):
        theory.log_bayes_factor(datasets, range(20), [range(19)])
