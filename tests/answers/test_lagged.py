"""Edges across time steps, against enumeration, least squares and the truth."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import jaxdag
from benchmarks.lagged import f1, simulate
from jaxdag.answers.lagged import lagged_posterior, select_earlier
from jaxdag.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
TRUE = {*((name, name, 1) for name in "wxyz"), ("w", "x", 1), ("x", "y", 2)}


def series(seed, rows=600, push=0.5):
    """Each follows its last value; w moves x a step later, x moves y two steps later, and y moves z at once."""
    values = np.random.default_rng(seed).normal(size=(rows, 4))
    for now in range(2, rows):
        values[now] += 0.6 * values[now - 1] + [0, push * values[now - 1, 0], -0.4 * values[now - 2, 1], 0]
        values[now, 3] += 0.7 * values[now, 2]
    return pd.DataFrame(values * [1, 100, 1, 0.01], columns=list("wxyz"))


def triples(table):
    return set(zip(table.source, table.target, table.lag, strict=True))


@pytest.fixture(scope="module", params=["paper", "adaptive"])
def posterior(request):
    return jaxdag.fit(jaxdag.read([series(0), series(1)], lags=2), method=request.param, workers=1)


def test_the_true_edges_are_found_although_the_link_within_a_step_is_open(posterior):
    table = posterior.lagged_edges()
    assert list(table) == ["dataset", "source", "target", "lag", "probability", "weight"]
    assert [triples(own) for _, own in table.groupby("dataset")] == [TRUE, TRUE]
    assert posterior.edge_probs[:, [2, 3], [3, 2]].min() > 0.2


def test_weights_are_those_of_least_squares_in_the_datas_units(posterior):
    frame = series(0)
    design = np.column_stack([frame.y[1:-1], frame.x[:-2], np.ones(len(frame) - 2)])
    expected = np.linalg.lstsq(design, frame.y[2:])[0]
    weights = posterior.lagged_edges().query("dataset == '0' and target == 'y'").set_index("source").weight
    np.testing.assert_allclose(weights[["y", "x"]], expected[:2], rtol=0.02)


def test_a_loaded_posterior_gives_the_same(posterior, tmp_path):
    posterior.save(tmp_path / "series.nc")
    pd.testing.assert_frame_equal(jaxdag.load(tmp_path / "series.nc").lagged_edges(0), posterior.lagged_edges(0))


@pytest.mark.parametrize("fault", ["gaps", "cap"])
def test_the_adaptive_method_finds_the_edges_between_the_underlying_values(fault, tmp_path):
    frames, rng = [series(0), series(1)], np.random.default_rng(0)
    if fault == "gaps":  # one row in 200 is complete, with its past
        frames = [frame.mask(rng.random(frame.shape) < 0.36) for frame in frames]
    else:
        frames = [frame.assign(x=frame.x.clip(upper=0)) for frame in frames]
    jaxdag.fit(jaxdag.read(frames, lags=2), method="adaptive", workers=1).save(tmp_path / "series.nc")
    table = jaxdag.load(tmp_path / "series.nc").lagged_edges()
    assert triples(table) == TRUE
    np.testing.assert_allclose(table.query("source == 'w' and target == 'x'").weight, 50, rtol=0.25)


def test_a_link_too_weak_for_the_prior_leaves_no_lagged_edge():
    strict = jaxdag.fit(
        jaxdag.read([series(0), series(1)], lags=2), method="paper", prior=jaxdag.Prior(c0=150), workers=1
    )
    assert strict.edges().empty
    assert triples(strict.lagged_edges()) == TRUE


def test_a_study_without_lags_is_told_so():
    with pytest.raises(jaxdag.DataError, match="lags=1"):
        jaxdag.fit([series(0), series(1)], method="paper", workers=1).lagged_edges()


@pytest.mark.parametrize("seed", range(5))
def test_probabilities_are_near_those_of_all_subsets(seed):
    rng, rows, m = np.random.default_rng(seed), 150, 7
    earlier = rng.normal(size=(rows, m))
    earlier[:, 1] = earlier[:, 0] + 0.25 * earlier[:, 1]  # rivals
    parent = earlier[:, 2] + rng.normal(size=rows)
    child = 0.5 * parent + 0.5 * earlier[:, 0] + 0.25 * earlier[:, 3] + rng.normal(size=rows)
    joint, worth = np.corrcoef([child, parent, *earlier.T]), -4.0
    subsets = np.array(list(product([False, True], repeat=m)))
    left = [1 / np.linalg.inv(joint[np.ix_(*[np.r_[True, True, subset]] * 2)])[0, 0] for subset in subsets]
    scores = worth * subsets.sum(axis=1) - rows / 2 * np.log(left)
    family = np.array([0]), np.array([[1, -1]])
    found = select_earlier(joint, *family, np.full((1, m), worth), np.array([rows]), np.zeros(1))
    np.testing.assert_allclose(found.probability[0], softmax(scores) @ subsets, atol=0.1)
    assert found.evidence[0] == pytest.approx(logsumexp(scores), abs=0.15)


def probabilities(datasets, lags=2, knowledge=None, within=()):
    study = jaxdag.read(datasets, lags=lags)
    graphs = np.full((1, len(datasets), len(study.variables), 1), -1)
    for source, target in within:
        graphs[:, :, target] = source
    return lagged_posterior(Model(study, jaxdag.Prior(), knowledge), graphs)[0]


def test_an_edge_that_the_other_datasets_have_needs_less_evidence():
    weak = [series(seed, 150, push=0.17) for seed in range(12)]
    together = probabilities(weak, within=[(2, 3)])[:, 1, 0, 0]
    alone = [probabilities([frame], within=[(2, 3)])[0, 1, 0, 0] for frame in weak]
    assert np.mean(alone) < 0.6 < 0.9 < together.mean()


def test_knowledge_holds_across_steps():
    known = jaxdag.Knowledge(tiers=[["y"], ["x"]], forbidden=[("*", "x")], interventions={"1": ["y"]})
    found = probabilities([series(0), series(1)], knowledge=known, within=[(2, 3)])
    assert found[:, 1, :, 0].max() == found[1, 2].max() == 0
    assert min(found[0, 1, 0, 1], found[0, 2, 1, 1]) > 0.99


def test_constant_copied_and_delayed_columns_do_no_harm():
    frame = series(0).assign(flat=1.0, twin=lambda own: own.w, late=lambda own: own.x.shift())
    with np.errstate(all="raise", under="ignore"):
        found = probabilities([frame, frame * 0], lags=1)
    assert found[0, 4].max() == found[0, :, :, 4].max() == found[1].max() == 0
    assert found[0, 6, 0, 1] > 0.99


def test_independent_series_have_no_edges_but_their_own():
    values = np.random.default_rng(0).normal(size=(3, 300, 12)).cumsum(axis=1)
    assert np.array_equal(probabilities(list(values), lags=1)[:, :, 0] > 0.5, np.tile(np.eye(12), (3, 1, 1)))


def test_the_benchmarks_series_follow_their_graph():
    (values,), true = simulate(5, 50_000, seed=0)
    reduced = np.linalg.lstsq(np.hstack([values[1:-1], values[:-2]]), values[2:])[0].reshape(2, 5, 5)
    assert all(abs(reduced[lag - 1, source, target]) > 0.05 for source, target, lag in true)
    assert f1({(0, 1, 1), (1, 1, 1), (2, 1, 1)}, {(0, 1, 1)}) == 2 / 3
