from itertools import combinations

import numpy as np
import pytest
from scipy.stats import kendalltau

from jaxdag import simulation

TRUTH = np.array([[[0, 1, 1], [0, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 0, 1], [0, 0, 0]]], bool)
# The first dataset has one edge nearly right and one reversed; nothing is found in the second.
ESTIMATE = np.array([[[0, 0.8, 0], [0.2, 0, 0], [1, 0, 0]], np.zeros((3, 3))])


def test_edge_measures_on_a_worked_example():
    assert simulation.hamming(ESTIMATE, TRUTH) == pytest.approx((2.4 + 1) / 2)
    assert simulation.hamming(TRUTH[0].T, TRUTH[0]) == 4
    assert simulation.true_positive_rate(ESTIMATE, TRUTH) == pytest.approx((0.4 + 0) / 2)
    assert simulation.false_discovery_rate(ESTIMATE, TRUTH) == pytest.approx((0.6 + 0) / 2)
    assert simulation.false_positive_rate(ESTIMATE, TRUTH) == pytest.approx((0.3 + 0) / 2)
    assert np.isnan(simulation.true_positive_rate(ESTIMATE, np.zeros_like(TRUTH)))


def test_tau_and_similarity_against_scipy():
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(9), (2, 3, 1)), axis=2)
    positions = np.argsort(orders.reshape(6, 9))
    assert simulation.kendall_tau(orders, orders[0, 1]) == pytest.approx(
        np.mean([kendalltau(each, positions[1])[0] for each in positions])
    )
    assert simulation.order_similarity(orders) == pytest.approx(
        np.mean([kendalltau(*pair)[0] for pair in combinations(positions, 2)])
    )


def test_calibration_finds_probabilities_that_are_too_high():
    rng = np.random.default_rng(0)
    probabilities = rng.choice([0, 0.3, 0.7], (20, 30, 30))
    table = simulation.calibration(probabilities, rng.random(probabilities.shape) < probabilities**2).set_index(
        "centre"
    )
    assert table["edges"].sum() == 20 * 30 * 29
    assert table["edges"][0.5] == 0 and np.isnan(table["share_true"][0.5])
    assert table["probability"][0.7] == pytest.approx(0.7)
    assert table["share_true"][0.7] == pytest.approx(0.49, abs=4 * 0.5 / np.sqrt(table["edges"][0.7]))


def test_gelman_rubin_from_means_equals_the_formula_on_draws():
    draws = np.random.default_rng(0).random((4, 50, 3)) < np.array([0.2, 0.3, 0.5, 0.8])[:, None, None]
    within, between = draws.var(axis=1, ddof=1).mean(axis=0), 50 * draws.mean(axis=1).var(axis=0, ddof=1)
    assert simulation.gelman_rubin(draws.mean(axis=1), 50) == pytest.approx(
        np.sqrt((49 / 50 * within + between / 50) / within)
    )
    assert simulation.gelman_rubin([[0, 1, 0], [0, 1, 1]], 50).tolist() == [1, 1, np.inf]


@pytest.mark.parametrize(
    ("measure", "arguments", "message"),
    [
        (simulation.hamming, (ESTIMATE[0], TRUTH), "must both be"),
        (simulation.hamming, (-ESTIMATE, TRUTH), "probabilities"),
        (simulation.hamming, (ESTIMATE * np.nan, TRUTH), "probabilities"),
        (simulation.kendall_tau, ([0, 1, 1], [0, 1, 2]), "once"),
        (simulation.kendall_tau, ([0, 1], [0, 1, 2]), "one ordering of 2"),
        (simulation.order_similarity, ([0, 1],), "two orderings"),
        (simulation.gelman_rubin, ([[0.5]], 10), "two chains"),
    ],
)
def test_mismatched_input_is_refused(measure, arguments, message):
    with pytest.raises(ValueError, match=message):
        measure(*arguments)


def test_probabilities_in_place_of_graphs_are_never_rounded_up():
    first, second = np.array([[[0, 0.6], [0.4, 0]], [[0, 0.5], [0.25, 0]]])
    assert simulation.hamming(first, second) == pytest.approx(0.25)
    with pytest.raises(ValueError, match="only True and False"):
        simulation.true_positive_rate(first, second)
