import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import jaxdag
from jaxdag.answers.fitted.densities import Normal
from tests.answers.known import draw, sure_of
from tests.builders import correlated_study, graph, posterior_of, quietly

pytestmark = pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")

NAMES = ["a", "b", "c", "d"]
WEIGHTS = np.array([[0, 0.8, 0.5, 0], [0, 0, -0.7, 0], [0, 0, 0, 0.6], [0, 0, 0, 0]])
TOTAL = np.linalg.inv(np.eye(4) - WEIGHTS)
INTERCEPTS = np.array([3.0, -2, 1, 5])
TRUTH = multivariate_normal(INTERCEPTS @ TOTAL, TOTAL.T @ TOTAL)


def tables(seed, rows=2000, names="pqr"):
    rng = np.random.default_rng(seed)
    return {name: pd.DataFrame(draw(rng, WEIGHTS, rows, INTERCEPTS), columns=NAMES) for name in names}


@pytest.fixture(scope="module")
def posterior():
    return sure_of(tables(0), WEIGHTS)


def test_the_score_is_that_of_the_true_density(posterior):
    new = tables(1, names=["r", "p", "stranger"])
    scores = posterior.log_score(new)
    assert scores.index.tolist() == list(new)
    # Twelve parameters from 6,000 rows lose about 12 / 6,000 / 2.
    assert scores.tolist() == pytest.approx([TRUTH.logpdf(rows).mean() for rows in new.values()], abs=0.01)


def test_columns_are_matched_by_name_and_the_density_follows_their_units(posterior):
    new, units = tables(1), np.array([1e-6, 1, 30, 1e9])
    scaled = sure_of({name: rows * units for name, rows in tables(0).items()}, WEIGHTS)
    scores = scaled.log_score({name: (rows * units)[NAMES[::-1]].assign(other=rows.a**2) for name, rows in new.items()})
    pd.testing.assert_series_equal(scores + np.log(units).sum(), posterior.log_score(new), rtol=1e-6)


def test_rows_are_scored_whatever_their_number_and_their_gaps(posterior):
    rows = tables(2, 300)["p"]
    rows = rows.mask(np.random.default_rng(0).random(rows.shape) < [0.3, 0, 0.2, 0])
    normal = posterior._result.predictive.recorded(0)
    each = [
        multivariate_normal(normal.mean[has], normal.covariance[np.ix_(has, has)]).logpdf(row[has])
        for row, has in zip(rows.to_numpy(), rows.notna().to_numpy(), strict=True)
    ]
    for count in (1, 2, 5, 300):
        assert posterior.log_score({"p": rows[:count]})["p"] == pytest.approx(np.mean(each[:count]))


def test_a_wild_row_counts_against_the_score(posterior):
    rows = tables(2, 300)["p"]
    rows.loc[0, "a"] = 1e3
    gappy = rows.copy()
    gappy.loc[1, "d"] = np.nan
    scores = [posterior.log_score({"p": each})["p"] for each in (rows, gappy)]
    assert scores == pytest.approx([TRUTH.logpdf(rows).mean()] * 2, rel=0.1)


def test_new_data_are_split_and_transformed_as_the_fitted_data_were(posterior):
    def stacked(seed):
        return np.exp(pd.concat(tables(seed), names=["donor"])).reset_index(level=0)

    logged = sure_of(stacked(0), WEIGHTS, by="donor", transform="log")
    pd.testing.assert_series_equal(logged.log_score(stacked(1)), posterior.log_score(tables(1)))
    with pytest.raises(jaxdag.DataError, match="Read both alike"):
        logged.log_score(jaxdag.read(tables(1)))


def test_a_label_is_no_part_of_the_library_size_of_new_rows():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(rng.poisson(20, (400, 8))).add_prefix("g").assign(age=np.repeat([31, 67], 200))
    cells["donor"] = np.repeat(["p", "q"], 200)
    posterior = sure_of(cells, graph(4), by="donor", transform="normalize", top=4)
    assert "age" in posterior.study.labels
    pd.testing.assert_series_equal(posterior.log_score(cells), posterior.log_score(posterior.study))


def test_a_new_member_is_scored_with_the_spread_between_datasets():
    rng = np.random.default_rng(3)
    data = [draw(rng, WEIGHTS, 200, 2 * rng.standard_normal(4)) for _ in range(80)]
    posterior = sure_of(data[:40], WEIGHTS)
    new = posterior.log_score({f"new{k}": rows for k, rows in enumerate(data[40:])})
    marginal = multivariate_normal(cov=5 * TOTAL.T @ TOTAL)
    assert new.mean() == pytest.approx(marginal.logpdf(np.vstack(data[40:])).mean(), abs=0.3)
    assert posterior.log_score(data[:40]).mean() > new.mean() + 2


def test_simulated_rows_have_the_true_moments(posterior):
    for dataset in (None, "q"):
        rows = posterior.simulate(40_000, dataset)
        assert list(rows) == NAMES
        np.testing.assert_allclose(rows.mean(), TRUTH.mean, atol=0.08)  # four standard errors of 6,000 rows
        np.testing.assert_allclose(rows.cov(), TRUTH.cov, atol=0.13)
    assert posterior.simulate(5, seed=1).equals(posterior.simulate(5, seed=1))
    assert not posterior.simulate(5, seed=1).equals(posterior.simulate(5, seed=2))


@pytest.mark.parametrize("do", [{"b": 4.0}, {"a": 1.0, "c": -1.0}])
def test_setting_a_variable_moves_its_effects_and_not_its_causes(posterior, do):
    free = ~np.isin(NAMES, list(do))
    total = np.linalg.inv(np.eye(4) - WEIGHTS * free)
    rows = posterior.simulate(40_000, do=do)
    np.testing.assert_allclose(
        rows.mean(), pd.Series(do, NAMES).fillna(pd.Series(INTERCEPTS, NAMES)) @ total, atol=0.15
    )
    np.testing.assert_allclose(rows.cov(), total.T * free @ total, atol=0.1)


def test_a_typical_dataset_has_had_no_experiment():
    rng = np.random.default_rng(4)
    data = [draw(rng, WEIGHTS, 2000, INTERCEPTS + 5 * pushed) for pushed in np.eye(5, 4, -1)]
    knowledge = jaxdag.Knowledge(shifts={str(k + 1): [f"x{k}"] for k in range(4)})
    for known in (knowledge, None):
        np.testing.assert_allclose(
            sure_of(data, WEIGHTS, knowledge=known).simulate(40_000).mean(), TRUTH.mean, atol=0.1
        )


@pytest.mark.parametrize("kind", ["capped", "count"])
def test_the_score_is_of_the_recorded_values_and_simulated_rows_are_the_underlying_ones(kind):
    def recorded(seed):
        rng, data = np.random.default_rng(seed), tables(seed)
        if kind == "capped":
            return {name: rows.assign(b=rows.b.clip(upper=0.6)) for name, rows in data.items()}
        return {name: np.exp((rows - TRUTH.mean) / 2 + 1).apply(rng.poisson) for name, rows in data.items()}

    posterior = sure_of(recorded(0), WEIGHTS, transform="log1p" if kind == "count" else None)
    new = jaxdag.read(recorded(1), transform=posterior.study.options.get("transform"))
    assert posterior.study.kinds["b"] == kind
    best = np.mean([-multivariate_normal(cov=covariance).entropy() for covariance in new.covariances])
    assert posterior.log_score(new).mean() == pytest.approx(best, abs=0.02)
    true = TRUTH.cov[0, 1] / np.sqrt(TRUTH.cov[0, 0] * TRUTH.cov[1, 1])
    assert posterior.simulate(40_000).corr().loc["a", "b"] == pytest.approx(true, abs=0.04)
    assert pd.concat(recorded(0)).corr().loc["a", "b"] < true - 0.05


def test_a_variance_that_rests_on_a_few_values_borrows_more():
    rng = np.random.default_rng(0)
    data = [np.c_[rng.normal(size=200), np.arange(200) < ones] for ones in [1, 6, 5, 7, 4, 9, 6, 8]]
    variance = sure_of(data, graph(2))._result.predictive.recorded(0).covariance[1, 1]
    assert data[0][:, 1].var() * 3 < variance < data[5][:, 1].var()


@pytest.mark.parametrize("drift", [0, 0.01])
def test_a_drift_along_the_rows_is_measured(drift):
    rng = np.random.default_rng(1)
    offsets = np.sqrt(drift) * rng.standard_normal((20, 4, 2)).repeat(50, axis=1)
    data = rng.standard_normal((20, 200, 1)) + 0.1 * rng.standard_normal((20, 200, 2)) + offsets
    # Sixty contrasts give a variance to within 18%.
    assert sure_of(list(data), graph(2, (0, 1)))._result.tails.drift == pytest.approx(drift, rel=0.5, abs=2e-4)


def test_correlations_that_the_network_misses_are_partly_allowed_for():
    whole, lacking = (sure_of(tables(0), weights) for weights in (WEIGHTS, WEIGHTS * ~graph(4, (2, 3))))
    predictive, rows = lacking._result.predictive, tables(1)["p"]
    alone = predictive.recorded(0, misfit=False).log_density(rows.to_numpy()).mean()
    best, blended = (each.log_score({"p": rows})["p"] for each in (whole, lacking))
    assert alone + (best - alone) / 2 < blended < best
    assert lacking.simulate(99, do={"c": 9})["d"].equals(lacking.simulate(99)["d"])


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_a_density_with_gaps_is_the_marginal_one(seed, size):
    rng = np.random.default_rng(seed)
    root, rows = rng.standard_normal((size, size + 3)), rng.standard_normal((6, size))
    normal, has = Normal(rng.standard_normal(size), root @ root.T), rng.random(rows.shape) < 0.6
    expected = [
        multivariate_normal(normal.mean[own], normal.covariance[np.ix_(own, own)]).logpdf(row[own]) if own.any() else 0
        for row, own in zip(rows, has, strict=True)
    ]
    np.testing.assert_allclose(normal.log_density(np.where(has, rows, np.nan)), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    ("ask", "phrase"),
    [
        (lambda posterior: posterior.simulate(-1), "n must be"),
        (lambda posterior: posterior.simulate(5, "P"), "Did you mean 'p'"),
        (lambda posterior: posterior.simulate(5, do={"A": 1}), "Did you mean 'a'"),
        (lambda posterior: posterior.simulate(5, do={"a": np.nan}), "finite number"),
        (lambda posterior: posterior.simulate(5, do=["a"]), "must map variables"),
        (lambda posterior: posterior.log_score(tables(1, 50)["p"].drop(columns="c")), "'c'"),
        (lambda posterior: posterior.log_score(correlated_study(NAMES)), "only covariances"),
        (lambda _: posterior_of(correlated_study(3), [[graph(3)]]).simulate(5), "Fit the tables"),
    ],
)
def test_what_cannot_be_answered_says_why(posterior, ask, phrase):
    with pytest.raises(ValueError, match=phrase):
        ask(posterior)


def test_degenerate_data_give_finite_predictions():
    data = tables(5, 60)
    data["p"]["a"], data["q"]["c"], data["r"] = 1.0, data["q"]["a"] + data["q"]["b"], data["r"][:3]
    posterior = sure_of(data, WEIGHTS)
    assert np.isfinite(quietly(posterior.log_score, tables(6, 60, "pqrs"))).all()
    assert np.isfinite([posterior.simulate(9, name, {"b": 1}) for name in (None, *data)]).all()
