"""The score of a residual's shape, against its formula and its distribution under Gaussian noise."""

import jax
import numpy as np
import pytest

from jaxdag.model.families import NO_PARENT
from jaxdag.scores.shape import departures
from jaxdag.simulation.equations import NOISES
from tests.reference import shape_gain


def gains(rows, children, parents, weights, part=0):
    with jax.enable_x64(True):
        dataset = np.zeros(len(children), int)
        found = departures([rows], dataset, *map(np.array, (children, parents, weights)))
    return len(rows) / 2 * np.square(found[:, part]).sum(axis=1)


@pytest.mark.parametrize("half", [0, 1])
def test_the_formula_on_each_half_of_the_rows(half):
    rows = np.random.default_rng(0).exponential(size=(300, 5))
    own = np.split(rows, 2)[half]
    expected = shape_gain(own[:, 4] - 0.5 * own[:, 0] + 2 * own[:, 2]), shape_gain(own[:, 1])
    found = gains(rows, [4, 1], [[0, 2], [NO_PARENT] * 2], [[0.5, -2], [0, 0]], part=1 + half)
    np.testing.assert_allclose(found / 2, expected, rtol=1e-3)


def test_gaussian_noise_gains_a_standard_exponential():
    count = 1000
    rows = np.random.default_rng(1).standard_normal((500, count))
    found = gains(rows, range(count), [[NO_PARENT]] * count, [[0]] * count)
    assert found.mean() == pytest.approx(1, abs=4 / np.sqrt(count))
    assert (found > 3).mean() == pytest.approx(np.exp(-3), abs=4 * np.sqrt(np.exp(-3) / count))


def test_few_gaussian_rows_do_not_seem_to_have_light_tails():
    count, rows = 4000, np.random.default_rng(2).standard_normal((60, 4000))
    with jax.enable_x64(True):
        found = departures(
            [rows], np.zeros(count, int), np.arange(count), np.full((count, 1), NO_PARENT), 0 * rows[:1].T
        )
    np.testing.assert_allclose(found[:, 0].mean(axis=0), 0, atol=4 / np.sqrt(rows.size))


@pytest.mark.parametrize("noise", ["uniform", "laplace", "exponential"])
def test_the_true_direction_scores_higher(noise):
    rows = NOISES[noise](np.random.default_rng(2), (500, 5))
    rows[:, 1] += rows[:, 0]
    slopes = [[0], [1], [0], [0.5]]
    cause, forward, effect, backward = gains(rows, [0, 1, 1, 0], [[NO_PARENT], [0], [NO_PARENT], [1]], slopes)
    assert cause + forward > effect + backward + 5
