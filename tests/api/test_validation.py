import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jaxdag
from jaxdag.api import validation
from tests.answers.known import draw, sure_of
from tests.builders import correlated_study

CHAIN = 0.7 * np.eye(12, k=1)


@pytest.fixture
def fitted(monkeypatch):
    """The studies that were fitted. Each fit is sure of the true graph."""
    studies = []
    monkeypatch.setattr(validation, "fit", lambda study, **_: studies.append(study) or sure_of(study, CHAIN))
    return studies


def datasets(count=4, rows=40, weights=CHAIN):
    rng = np.random.default_rng(0)
    return [draw(rng, weights, rows) for _ in range(count)]


@pytest.mark.parametrize("hold_out", ["rows", "datasets"])
def test_the_true_graph_leads_the_baselines_and_trails_the_truth(fitted, hold_out):
    data, total = datasets(), np.linalg.inv(np.eye(12) - CHAIN)
    table = jaxdag.validate(data, hold_out=hold_out, folds=4).set_index("model")
    assert list(table)[:2] == ["log_score", "standard_error"]
    assert table.index.tolist() == ["fit", "shrunken covariance", "pooled covariance", "independent variables"]
    true = multivariate_normal(cov=total.T @ total).logpdf(np.vstack(data))
    # Estimating 35 parameters from 120 rows costs 35 / 120 / 2, and not knowing that they are shared a little more.
    assert 0 < true.mean() - table.log_score["fit"] < 0.5
    assert (table.behind > 2 * table.behind_error)[1:].all()
    np.testing.assert_allclose(table.behind, table.log_score["fit"] - table.log_score, atol=1e-12)
    assert table.standard_error["fit"] == pytest.approx(true.std() / np.sqrt(160), rel=0.7)


@pytest.mark.parametrize("hold_out", ["rows", "datasets"])
def test_every_row_is_held_out_exactly_once(fitted, hold_out):
    data = datasets(rows=48)
    jaxdag.validate(data, hold_out=hold_out, folds=4)
    assert [study.sizes.sum() for study in fitted] == [144] * 4
    np.testing.assert_allclose(sum(study.sizes @ study.means for study in fitted), 3 * np.vstack(data).sum(axis=0))


def test_a_network_gains_nothing_on_noise(fitted):
    table = jaxdag.validate(datasets(weights=0 * CHAIN), folds=2).set_index("model")
    assert table.behind["independent variables"] < 0


@pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
def test_rows_with_gaps_are_scored_on_what_they_have(fitted):
    data, total = datasets(rows=100), np.linalg.inv(np.eye(12) - CHAIN)
    for rows in data:
        rows[::2, 0] = np.nan
    whole, covariance = np.vstack(data), total.T @ total
    true = [multivariate_normal(cov=covariance[j:, j:]).logpdf(whole[1 - j :: 2, j:]).mean() for j in (0, 1)]
    assert jaxdag.validate(data, folds=2).log_score[0] == pytest.approx(np.mean(true), abs=0.3)


@pytest.mark.parametrize(
    ("data", "options", "phrase"),
    [
        (datasets(), {"hold_out": "dataset"}, "Did you mean 'datasets'"),
        (datasets(), {"folds": 1}, "at least 2"),
        (datasets(), {"transform": "log"}, "what jaxdag.read returns"),
        (datasets(), {"checkpoint": "run"}, "several fits"),
        (datasets(), {"knowledge": jaxdag.Knowledge(tiers=[["X1"], ["x2"]])}, "X1"),
        (datasets(1), {"hold_out": "datasets"}, "only one dataset"),
        (datasets(rows=30), {"folds": 31}, "needs 31 rows"),
        (correlated_study(3), {}, "only covariances"),
    ],
)
def test_bad_input_is_refused_before_any_fit(fitted, data, options, phrase):
    with pytest.raises(ValueError, match=phrase):
        jaxdag.validate(data, **options)
    assert not fitted
