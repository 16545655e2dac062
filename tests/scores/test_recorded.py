"""The statistics of the underlying values, against the values that were simulated and against closed forms."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxdag
from jaxdag.model.families import NO_PARENT
from jaxdag.reading.recorded.counting import counting_variance
from jaxdag.scores.recorded import underlying
from jaxdag.scores.recorded.likelihood import blurred_deviance
from tests.recordings import CHAIN, LINK, NAMES, RECORDINGS, capped, chain, counted, gappy, rated, sequenced

pytestmark = pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")


def correlations(covariances):
    scale = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return covariances / scale[..., None] / scale[..., None, :]


def errors(covariances):
    """The largest error of the datasets' mean correlations, in its standard errors."""
    found = correlations(covariances)[:, *np.triu_indices(5, 1)]
    standard_error = np.sqrt(found.var(axis=0, ddof=1).max() / len(found))
    return np.abs(found.mean(axis=0) - CHAIN[np.triu_indices(5, 1)]).max() / standard_error


@pytest.mark.parametrize("name", RECORDINGS)
def test_the_underlying_correlations_are_recovered(name):
    (record, options), rng = RECORDINGS[name], np.random.default_rng(0)
    study = jaxdag.read([record(rng, chain(rng, 1500)) for _ in range(8)], **options)
    statistics = underlying(study)
    assert errors(statistics.covariances) < 4
    assert name == "gaps" or errors(study.covariances) > 6  # dropping rows at random wastes them, but does not bias
    assert statistics.dof.min() > 1400
    assert statistics.reason


@pytest.mark.parametrize("name", ["depth", "ratings", "cap", "gaps"])
@pytest.mark.parametrize("option", ["adjust", "lags"])
def test_covariates_and_earlier_rows_come_out_of_the_underlying_values(name, option):
    (record, options), rng = RECORDINGS[name], np.random.default_rng(1)

    def dataset():
        values, batch = 0.8 * chain(rng, 1200), rng.integers(2, size=1200)
        if option == "adjust":
            return record(rng, values + 0.5 * np.outer(2 * batch - 1, [1, -1, 1, 1, -1])).assign(batch=batch)
        values = values.to_numpy().copy()
        for now in range(1, len(values)):
            values[now] += 0.5 * values[now - 1, ::-1] * [1, -1, 1, 1, -1]
        return record(rng, pd.DataFrame(values, columns=NAMES))

    options = options | ({"adjust": "batch"} if option == "adjust" else {"lags": 1})
    statistics = underlying(jaxdag.read([dataset() for _ in range(6)], **options))
    assert errors(statistics.covariances) < 4
    assert statistics.exact.tolist() == [name == "gaps" or (name == "cap" and own != "c") for own in NAMES]


def test_gaps_in_one_column_give_the_closed_form_of_maximum_likelihood():
    """Anderson (1957): the others' moments come from all rows, and the regression on them from the complete ones."""
    values = chain(np.random.default_rng(2), 2000)
    known, others = (values.c > 0).to_numpy(), values[NAMES[:4]].to_numpy()
    design = np.column_stack([np.ones(2000), others])
    slopes, squares = np.linalg.lstsq(design[known], values.e[known])[:2]
    expected = np.cov(others.T, design @ slopes)
    expected[4, 4] += squares[0] / known.sum()
    statistics = underlying(jaxdag.read([values.assign(e=values.e.where(known))]))
    assert statistics.covariances[0] == pytest.approx(expected, abs=0.01)
    assert statistics.means[0, 4] == pytest.approx((design @ slopes).mean(), abs=0.01)


def test_a_cap_gives_the_censored_fit_of_scipy():
    values = np.random.default_rng(3).normal(10, 2, 2000)
    mean, deviation = stats.norm.fit(stats.CensoredData.right_censored(values.clip(max=10.5), values > 10.5))
    statistics = underlying(jaxdag.read([values.clip(max=10.5)[:, None]]))
    assert (statistics.means[0, 0], statistics.covariances[0, 0, 0] ** 0.5) == pytest.approx(
        (mean, deviation), abs=0.02
    )


@pytest.mark.parametrize("worth", [0.3, 1.0, 4.0])
@pytest.mark.parametrize("rate", [0.1, 1.0, 5.0, 90.0])
def test_the_estimate_of_counting_noise_is_unbiased(rate, worth):
    counts = np.arange(300.0)
    chances, logs = stats.poisson.pmf(counts, rate), np.log1p(worth * counts)
    estimates = counting_variance(counts[:, None], np.full(300, worth))[:, 0]
    assert chances @ estimates == pytest.approx(chances @ logs**2 - (chances @ logs) ** 2, rel=0.02)


def test_counts_without_a_transform_stay_in_counts():
    rng = np.random.default_rng(8)
    statistics = underlying(jaxdag.read([counted(rng, chain(rng, 20_000))]))
    rate = 2 * np.exp(0.6**2 / 2)
    assert statistics.means[0] == pytest.approx([rate] * 5, rel=0.03)
    assert np.diagonal(statistics.covariances[0]) ** 0.5 == pytest.approx([0.6 * rate] * 5, rel=0.05)


def test_depth_changes_neither_the_means_nor_the_covariances():
    rng = np.random.default_rng(4)
    tables = [sequenced(rng, chain(rng, 20_000), mean) for mean in (1, 8)]
    study = jaxdag.read(tables, transform="normalize", depth="library")
    statistics = underlying(study)
    assert statistics.covariances[0] == pytest.approx(statistics.covariances[1], abs=0.03)
    assert statistics.means[0] == pytest.approx(statistics.means[1], abs=0.04)
    assert np.abs(study.means[0] - study.means[1]).min() > 0.3
    assert (statistics.reliability[0] < statistics.reliability[1] / 2).all()


@pytest.mark.parametrize("name", ["counts", "ratings", "gaps"])
def test_reliability_gives_the_scatter_of_an_absent_link(name):
    (record, options), rng = RECORDINGS[name], np.random.default_rng(5)
    statistics = underlying(jaxdag.read([record(rng, chain(rng, 600)) for _ in range(30)], **options))
    partial = -correlations(np.linalg.inv(statistics.covariances))
    first, second = np.triu_indices(5, 2)
    rows = statistics.dof[:, None] * statistics.reliability[:, first] * statistics.reliability[:, second]
    # The mean of 180 squared standard scores has a standard error of 0.1 or more. Ratings are rated a little too low.
    assert 0.5 < np.mean(partial[:, first, second] ** 2 * rows) < 1.5
    assert np.mean(partial[:, first, second] ** 2 * statistics.dof[:, None]) > 1.5


def test_the_blurred_deviance_is_that_of_the_rows():
    rng = np.random.default_rng(6)
    rows, blur, loadings = rng.normal(size=(500, 5)), rng.uniform(0.2, 2, 5), np.full((5, 1), 0.5)
    net = np.where(CHAIN >= LINK, CHAIN, CHAIN + 0.05)  # the chain misses what is added
    rest = loadings @ loadings.T + np.diag(blur)
    rows = rows @ np.linalg.cholesky(np.linalg.inv(rows.T @ rows / 500)) @ np.linalg.cholesky(0.75 * net + rest).T
    expected = -2 * stats.multivariate_normal(cov=0.75 * CHAIN + rest).logpdf(rows).mean() - 5 * np.log(2 * np.pi)
    parents = np.array([NO_PARENT, 0, 1, 2, 3])[None, :, None]
    with jax.enable_x64(True):
        assert blurred_deviance(net[None], loadings[None], parents, blur[None]) == pytest.approx([expected])


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.sampled_from([4, 12, 60]),
    st.lists(
        st.sampled_from(["plain", "count", "rating", "cap", "binary", "constant", "copy"]), min_size=5, max_size=5
    ),
    st.sampled_from([0, 0.2]),
    st.permutations(NAMES),
)
def test_any_record_gives_sound_statistics_whatever_the_order_of_columns(seed, rows, kinds, gaps, order):
    rng = np.random.default_rng(seed)

    def dataset(size):
        values = chain(rng, size)
        forms = {
            "plain": values,
            "count": counted(rng, values),
            "rating": rated(rng, values),
            "binary": 1 * (values > 0),
        }
        forms |= {
            "cap": values.clip(upper=0.2),
            "constant": 0 * values,
            "copy": values[["a"] * 5].set_axis(NAMES, axis=1),
        }
        table = pd.DataFrame({name: forms[kind][name] for name, kind in zip(NAMES, kinds, strict=True)})
        return table.mask((rng.random(table.shape) < gaps) & (np.arange(size) > 1)[:, None])

    tables = [dataset(rows), dataset(150)]
    found, shuffled = (underlying(jaxdag.read(tables, columns=own)) for own in (NAMES, order))
    assert all(np.isfinite(own).all() for own in (found.means, found.covariances, found.dof, *found.rows))
    assert np.linalg.eigvalsh(found.covariances).min() > -1e-9
    assert ((found.reliability > 0) & (found.reliability <= 1)).all()
    assert not found.exact[np.isin(kinds, ["count", "rating", "cap", "binary"])].any()
    at = [NAMES.index(name) for name in order]
    assert shuffled.covariances == pytest.approx(found.covariances[:, at][:, :, at], rel=1e-3, abs=1e-3)


def test_a_fit_finds_the_chain_behind_a_mixed_record_and_saves_no_row(tmp_path):
    rng = np.random.default_rng(7)

    def dataset():
        values = chain(rng, 1500)
        return capped(rng, values).assign(b=rated(rng, values).b, d=counted(rng, values, 5).d, e=gappy(rng, values).e)

    tables = [dataset() for _ in range(4)]
    study = jaxdag.read(tables)
    assert list(study.kinds.values()) == ["continuous", "rating", "capped", "count", "continuous"]
    posterior, paper = (jaxdag.fit(study, method=method, chains=8) for method in ("adaptive", "paper"))
    assert ((posterior.edge_probs + posterior.edge_probs.mT > 0.5) == (CHAIN == LINK)).all()
    assert ((paper.edge_probs + paper.edge_probs.mT > 0.5) & (CHAIN < LINK)).any()
    assert "capped" in set(paper.findings.query("severity == 'warning'").kind)
    assert "capped" not in set(posterior.findings.query("severity != 'note'").kind)

    posterior.save(tmp_path / "fit.nc")
    loaded = jaxdag.load(tmp_path / "fit.nc")
    assert loaded.study.kinds == study.kinds
    assert "rating ('b')" in str(loaded)
    pd.testing.assert_frame_equal(loaded.edges(), posterior.edges())
    with pytest.importorskip("h5py").File(tmp_path / "fit.nc") as file:
        lengths = []
        file.visititems(lambda _, item: lengths.extend(getattr(item, "shape", ())))
    assert not {1500, 6000, len(tables[0].dropna())} & set(lengths)
