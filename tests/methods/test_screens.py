"""Experiments under the adaptive method: soft interventions, and the datasets' means as evidence."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import cauchy, norm

import jaxdag
from jaxdag.model.families import NO_PARENT
from jaxdag.scores.levels import Levels, level_scores
from jaxdag.simulation import hamming, simulate, simulate_screen
from tests.builders import K, P, quick_fit
from tests.studies import quiet

pytestmark = quiet


def adaptive(data, **options):
    return quick_fit(data, method="adaptive", **options)


def test_the_score_of_the_means_is_its_formula():
    random = np.random.default_rng(0)
    correlations = np.corrcoef(random.normal(size=(4, 12)))
    departures, doubt, shifted = random.normal(0, 0.3, (3, 4)), np.array([0.01, 0.02, 0.05]), random.random((3, 4))
    levels = Levels(departures[None], doubt[None], np.array([0.03]), shifted[None], correlations[None])
    family = np.zeros(1, int), np.ones(1, int), np.array([[0, 3, NO_PARENT]])
    with jax.enable_x64(True):
        found = level_scores(correlations[None], levels, *family)
    precision, moved = np.linalg.inv(correlations[np.ix_([0, 3], [0, 3])]), departures[:, [0, 3]]
    weights = precision @ correlations[1, [0, 3]]
    variance = (1 - weights @ correlations[1, [0, 3]]) * (doubt + 0.03 * np.diag(moved @ precision @ moved.T))
    shift = departures[:, 1] - moved @ weights
    densities = (1 - shifted[:, 1]) * norm.pdf(shift, 0, np.sqrt(variance)) + shifted[:, 1] * cauchy.pdf(shift)
    assert found[0] == pytest.approx(np.log(densities).sum())


@pytest.mark.parametrize("cut", [0, 0.6, 1])
def test_a_knockdown_points_the_edge_into_its_target_however_far_it_is_cut(cut):
    random, tables = np.random.default_rng(0), {}
    for name in ("control", "ko_x2", "ko_x5"):
        rows = random.normal(size=(400, P))
        for child in (1, 2, 4, 5):
            pushed = name == f"ko_x{child}"
            rows[:, child] += 0.7 * rows[:, child - 1] * (random.random(400) >= cut * pushed) - 1.5 * pushed
        tables[name] = pd.DataFrame(rows).add_prefix("x")
    found = adaptive(jaxdag.read(tables, perturbations=True)).edge_probs
    assert min(found[0, 1, 2], found[0, 4, 5]) > 0.95
    assert max(found[0, 1, 0], found[0, 4, 3]) < 0.85
    assert found[1, 1, 2] == pytest.approx(float(cut < 1), abs=0.2)


@pytest.mark.parametrize("declared", [True, False])
def test_the_means_orient_a_screen_whether_or_not_its_targets_are_declared(declared):
    screen = simulate_screen(P, P, 250, seed=1, edge_prob=0.15)
    tables = screen.data | {"again": simulate_screen(P, 0, 200, seed=1, edge_prob=0.15).data["control"]}
    true = screen.graphs[[0] * K]
    posterior = adaptive(tables, knowledge=screen.knowledge if declared else None)
    centred = adaptive({name: table - table.mean() for name, table in tables.items()})
    assert "help to orient" in posterior.choices["means"]
    assert hamming(posterior.edge_probs, true) < 0.3 < 1.5 < hamming(centred.edge_probs, true)


def test_donors_whose_every_mean_differs_lose_nothing():
    datasets, random = simulate(P, K, 250, common=7, seed=1).datasets, np.random.default_rng(0)
    donors, centred = adaptive([rows + random.normal(0, 0.5, P) for rows in datasets]), adaptive(datasets)
    assert "as between donors" in donors.choices["means"]
    np.testing.assert_allclose(donors.edge_probs, centred.edge_probs, atol=1e-3)
