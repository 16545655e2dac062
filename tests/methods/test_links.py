"""The learned prior on links, against Bayes' rule with the prior from which the test drew its pairs."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

from jaxdag.methods.adaptive.links import learn_links

K, VARIABLES, PAIRS, ROWS = 12, 45, 990, 200


def learned(fisher, rows=ROWS):
    with jax.enable_x64(True):
        return learn_links(np.tanh(fisher), np.full(K, float(rows)), np.ones(fisher.shape), VARIABLES)


def planted(rate, strength):
    """Fisher's transform of every pair's partial correlations, the true edges, and their true probabilities."""
    random, error = np.random.default_rng(0), ROWS**-0.5
    typical = random.choice([0, strength, -strength], PAIRS, p=[0.9, 0.05, 0.05])
    edges = (random.random((K, PAIRS)) < rate) & (typical != 0)
    fisher = edges * typical * random.normal(1, 0.2, edges.shape) + random.normal(0, error, edges.shape)
    absent = norm.pdf(fisher, 0, error)
    present = norm.pdf(fisher, np.array([strength, -strength])[:, None, None], np.hypot(error, 0.2 * strength))
    either = rate * present + (1 - rate) * absent
    linked = 0.05 * either.prod(axis=1, keepdims=True)
    return fisher, edges, (linked * rate * present / either).sum(0) / (linked.sum(0) + 0.9 * absent.prod(axis=0))


@pytest.mark.parametrize(("rate", "strength"), [(1, 0.16), (0.7, 0.2), (0.2, 0.3)])
def test_the_probabilities_are_nearly_as_good_as_those_of_the_true_prior(rate, strength):
    fisher, edges, ideal = planted(rate, strength)
    links = learned(fisher)
    assert np.square(links.probabilities - edges).sum() < 1.15 * np.square(ideal - edges).sum() + 5
    assert sum(float(rate) * share for rate, share in links.rates.items()) == pytest.approx(edges.mean(), rel=0.2)


def test_a_doubtful_edges_gain_less_its_cost_is_its_log_odds():
    fisher, _, ideal = planted(0.7, 0.2)
    doubtful, odds = (ideal > 0.1) & (ideal < 0.9), ROWS * fisher**2 / 2 - learned(fisher).costs
    assert doubtful.sum() > 100
    assert np.abs(1 / (1 + np.exp(-odds)) - ideal)[doubtful].mean() < 0.1


def test_noise_that_is_wider_than_the_rows_explain_makes_no_edges():
    links = learned(np.random.default_rng(1).normal(0, ROWS**-0.5, (K, PAIRS)), rows=5 * ROWS)
    assert links.rows == pytest.approx(ROWS, rel=0.3)
    assert links.probabilities.max() < 0.5
