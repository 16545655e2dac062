"""Hidden factors: their number, their loadings, and the edges that are left."""

import numpy as np
import pandas as pd
import pytest

import jaxdag
from jaxdag.methods.fitting import build_model
from jaxdag.model.adaptation import Method
from jaxdag.simulation import hamming, simulate, simulate_cells, simulate_counts
from tests.builders import quick_fit
from tests.studies import quiet

pytestmark = quiet
P, K, N = 20, 6, 600


def count(datasets):
    return build_model(jaxdag.read(datasets), jaxdag.Prior(), None, Method(hidden="auto")).adaptation.factors


@pytest.mark.parametrize("hidden", [0, 1, 2])
def test_the_number_is_chosen_rightly(hidden):
    assert count(simulate(P, K, N, hidden=hidden, seed=1).datasets) == hidden


def test_none_is_found_in_noise_or_in_dense_graphs():
    assert count(simulate(P, K, N, edge_prob=0).datasets) == 0
    assert count(simulate(P, K, N, edge_prob=0.3).datasets) == 0


@pytest.mark.parametrize("measured", [True, False])
def test_a_cause_of_everything_is_a_factor_only_if_it_is_not_measured(measured):
    random = np.random.default_rng(0)
    datasets = []
    for _ in range(K):
        rows = random.standard_normal((N, P + 1))
        rows[:, 1:] += rows[:, :1] * random.uniform(0.6, 1.2, P)
        datasets.append(rows[:, :P] if measured else rows[:, 1:])
    posterior = quick_fit(datasets, method="adaptive")
    assert posterior.loadings()["factor"].nunique() == (not measured)
    expected = np.zeros((K, P, P))
    expected[:, 0, 1:] = measured
    linked = posterior.edge_probs + posterior.edge_probs.mT
    assert hamming(np.triu(linked).clip(0, 1), expected) < 1


def test_the_papers_method_takes_factors_from_covariances_alone():
    truth = simulate(P, K, N, hidden=1, seed=2)
    study = jaxdag.read([np.cov(rows.T) for rows in truth.datasets], sizes=N)
    errors = [hamming(quick_fit(study, hidden=hidden).edge_probs, truth.graphs) for hidden in (0, 1)]
    assert errors[0] > 15
    assert errors[1] < 4


def test_loadings_are_the_correlations_with_the_cause_in_any_units_and_order():
    random, names = np.random.default_rng(3), [f"g{number}" for number in range(P)]
    true = pd.Series(np.linspace(-0.3, 0.8, P), names)
    shuffled, units = random.permutation(names), 10.0 ** random.integers(-3, 4, P)

    def table():
        rows = random.standard_normal((N, 1)) * true.values + random.standard_normal((N, P)) * np.sqrt(
            1 - true.values**2
        )
        return pd.DataFrame(rows * units, columns=names)[shuffled]

    loadings = quick_fit([table() for _ in range(K)], hidden=1).loadings()
    found = loadings.groupby("variable")["loading"].mean()[names]
    np.testing.assert_allclose(found, true, atol=4 / np.sqrt(N * K))


def test_cell_types_leave_no_edge():
    posterior = quick_fit(simulate_cells(P, K, 1500, types=3), method="adaptive")
    assert (posterior.edge_probs > 0.5).sum() / K <= 1


def test_true_edges_survive_in_counts():
    truth = simulate_counts(30, K, 1500, types=2)
    found = quick_fit(jaxdag.read(truth.datasets, transform="log1p"), method="adaptive").edge_probs
    assert (found + found.mT)[truth.graphs].mean() > 0.85
    assert found[truth.graphs].mean() > 0.7


@pytest.mark.parametrize(
    ("hidden", "message"), [(P, "at most 14"), (-1, "hidden"), (1.5, "hidden"), (True, "hidden"), ("two", '"auto"')]
)
def test_a_senseless_number_is_refused(hidden, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jaxdag.fit(simulate(P, K, N).datasets, hidden=hidden)
