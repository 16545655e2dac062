"""What reading finds in the rows, and that the advice of each finding helps."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxdag
from benchmarks.quality import data_findings
from jaxdag.reading.inspection.outliers import find_codes
from jaxdag.simulation import simulate
from tests.reading.helpers import read, says

NAMES = list("abcdefgh")
TRUTH = simulate(8, 4, 500, seed=1)
CLEAN = [pd.DataFrame(rows, columns=NAMES) for rows in TRUTH.datasets]
EDGES = np.asarray(TRUTH.weights) != 0
NO_EDGES = np.zeros_like(EDGES)


def noise(seed):
    return pd.DataFrame(np.random.default_rng(seed).standard_normal((500, 8)), columns=NAMES)


def warned(study):
    return dict(study.findings.query("severity != 'note'")[["kind", "message"]].to_numpy())


def errors(study, edges=EDGES):
    """Wrong edges under the true ordering."""
    return int((jaxdag.graphs(study, TRUTH.order) != edges).sum())


def test_clean_data_have_no_finding():
    assert read(CLEAN).findings.empty
    assert errors(read(CLEAN)) <= 1


def test_few_clean_studies_of_any_size_get_a_warning():
    # At the 1 in 30 that is aimed for, more than 6 in 60 has a chance under 0.5%.
    assert sum(bool(data_findings.raised(data_findings.clean_study(seed))) for seed in range(2000, 2060)) <= 6


@pytest.mark.parametrize("fault", [*data_findings.FAULTS, "copy"])
@pytest.mark.parametrize("rows", [500, 6000])  # with more, only a sample of the rows is looked at
def test_each_fault_is_found(fault, rows):
    kind, datasets = data_findings.faulty_study(fault, rows, seed=77)
    assert kind in data_findings.raised(datasets)


def test_lags_cure_random_walks():
    walks = [noise(seed).cumsum() for seed in range(4)]
    assert "set `lags` to 1" in warned(read(walks))["autocorrelation"]
    assert errors(read(walks), NO_EDGES) > 30
    assert (warned(read(walks, lags=1)), errors(read(walks, lags=1), NO_EDGES)) == ({}, 0)


def test_more_lags_are_advised_until_the_graph_within_a_step_is_left():
    series = [frame.apply(lambda column: lfilter([1], [1, -1.6, 0.68], column)) for frame in CLEAN]
    assert "raise `lags` to 2" in warned(read(series, lags=1))["autocorrelation"]
    assert warned(read(series, lags=2)) == {}
    assert errors(read(series, lags=2)) <= 1 < 4 < errors(read(series))


def test_adjust_cures_rows_that_are_sorted_into_groups():
    groups = np.repeat(np.arange(10), 50)
    frames = [(noise(k) + 2 * noise(9 + k).to_numpy()[groups]).assign(ward=groups.astype(str)) for k in range(4)]
    assert "`adjust`" in warned(read(frames, columns=NAMES))["autocorrelation"]
    assert errors(read(frames, columns=NAMES), NO_EDGES) > 10
    assert (warned(read(frames, adjust="ward")), errors(read(frames, adjust="ward"), NO_EDGES)) == ({}, 0)


def test_sorting_by_a_variable_is_no_autocorrelation():
    assert warned(read([frame.sort_values("d") for frame in CLEAN])) == {}


@pytest.mark.parametrize("code", [-999, 9999, -99.9, 1234])
def test_missing_cures_codes(code):
    frames = [frame.mask((frame.index < 10)[:, None] & frame.columns.isin(["b", "e", "g"]), code) for frame in CLEAN]
    found = warned(read(frames))
    assert list(found) == ["outliers"]
    assert ": 'b', 'e', 'g'." in found["outliers"]
    cured = read(frames, missing=re.search(r"set `missing` to (.*)\.$", found["outliers"])[1])
    assert warned(cured) == {}
    np.testing.assert_allclose(cured.covariances, read([frame[10:] for frame in CLEAN]).covariances)
    assert errors(cured) <= 1 < 10 < errors(read(frames))


def test_one_99_is_a_code_among_ages_but_not_at_the_end_of_a_long_tail():
    random = np.random.default_rng(0)
    assert find_codes(np.r_[random.integers(18, 50, 500), 99.0]) == [99]
    assert find_codes(np.r_[np.minimum(random.geometric(0.12, 500), 45), 99.0]) == []


def test_the_zeros_of_scaled_counts_are_no_codes():
    random = np.random.default_rng(0)
    logs = np.where(random.random((300, 4)) < 0.3, random.normal(4, 0.2, (300, 4)), 0)
    assert "outliers" not in warned(read((logs - logs.mean(axis=0)) / logs.std(axis=0)))


def test_ranks_cure_outliers():
    frames = [noise(k).add((np.arange(500) % 170 == 9) * (30 + 5 * noise(9).a), axis=0) for k in range(4)]
    assert "'rank'" in warned(read(frames))["outliers"]
    assert errors(read(frames), NO_EDGES) > 30
    assert errors(read(frames, transform="rank"), NO_EDGES) == 0


def test_drop_repeats_cures_repeated_rows():
    frames = [pd.concat([noise(k)[:60]] * 10).sample(frac=1, random_state=0) for k in range(4)]
    assert "540 of 600" in warned(read(frames))["repeated rows"]
    assert errors(read(frames), NO_EDGES) > 10
    cured = read(frames, drop_repeats=True)
    assert (cured.sizes.tolist(), warned(cured), errors(cured, NO_EDGES)) == ([60] * 4, {}, 0)


def test_like_answers_to_like_items_are_no_repeats():
    random = np.random.default_rng(0)
    answers = np.digitize(2 * random.normal(size=(3000, 1)) + random.normal(size=(3000, 8)), [-2, -0.2, 1.5, 3.3])
    assert "repeated rows" not in read(answers).findings.kind.tolist()
    assert "repeated rows" in warned(read(np.vstack([answers[:200]] * 2)))


def test_identical_datasets_are_named_from_rows_and_from_covariances():
    study = read([*CLEAN, CLEAN[1][::-1]])
    assert "'1', '4'" in warned(study)["identical datasets"]
    with pytest.warns(jaxdag.JaxdagWarning, match="'1', '4'"):
        jaxdag.Study.from_covariances(study.covariances, study.sizes)


@pytest.mark.parametrize("digits", [0, 1, 12])
def test_shares_are_found_beside_other_variables(digits):
    amounts = np.exp(0.4 * noise(0))
    shares = (100 * amounts.div(amounts.sum(axis=1), axis=0)).round(digits)
    message = warned(read(shares.assign(age=10 * noise(1).a)))["constant sum"]
    assert "'h'" in message
    assert "'age'" not in message
    assert "constant sum" in warned(read(shares, transform="log"))


@pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
def test_a_hidden_factor_cures_shares():
    amounts = [np.exp(0.4 * noise(k)) for k in range(4)]
    shares = [(100 * own.div(own.sum(axis=1), axis=0)).round(1) for own in amounts]
    assert errors(read(shares), NO_EDGES) > 30
    cured = read([own.div(own.h, axis=0).drop(columns="h") for own in shares], transform="log")
    assert jaxdag.fit(cured, hidden=1, seed=0).edge_probs.sum() < 2


def test_the_advised_logarithm_cures_skew():
    frames = [np.exp(1.5 * frame / frame.std()) for frame in CLEAN]
    assert "to 'log', or" in warned(read(frames))["skew"]
    assert warned(read(frames, transform="log")) == {}
    assert errors(read(frames, transform="log")) <= 1 < 10 < errors(read(frames))
    shifted = [frame - 1 for frame in frames]
    assert "'log" not in warned(read(shifted))["skew"]
    assert errors(read(shifted, transform="rank")) <= 3


def scale(frame, low=1, high=5):
    return (frame / frame.std() * (high - low) / 3.6 + (high + low) / 2).round().clip(low, high).astype(int)


def test_averaging_items_cures_few_values():
    """In a → b → c, one coarse item for b leaves a and c linked."""
    chain = noise(0)[["a", "b", "c"]].mul([3, 1, 1]).cumsum(axis=1)
    items = [scale(chain + noise(k)[["a", "b", "c"]], 1, 5) for k in range(1, 21)]
    coarse, averaged = read(items[0]), read(sum(items) / 20)
    assert "average the items" in warned(coarse)["few values"]
    assert warned(averaged) == {}
    assert [jaxdag.graphs(study, ["a", "b", "c"])[0, 0, 2] for study in (coarse, averaged)] == [True, False]


@pytest.mark.parametrize(("low", "high"), [(1, 5), (0, 4), (1, 7), (0, 10), (0, 100)])
def test_a_scale_is_not_taken_for_counts(low, high):
    frames = [scale(np.exp(0.2 * frame / frame.std()) - 1, low, high) for frame in CLEAN]
    assert not says(read(frames), "counts")
    assert "only 8 columns" in warned(read(frames, transform="normalize"))["constant sum"]


@pytest.mark.parametrize(
    "column",
    [
        {"code": np.random.default_rng(0).choice(10**6, 500, replace=False)},
        {"seconds": np.arange(500) * 0.72},
        {"who": np.tile(1000 + 7 * np.arange(25), 20)},
    ],
    ids=lambda column: next(iter(column)),
)
def test_what_may_be_bookkeeping_is_named(column):
    frame = CLEAN[0].assign(**column)
    assert f": {next(iter(column))!r}. " in warned(read(frame))["bookkeeping"]
    assert warned(read(frame, columns=NAMES)) == {}


def test_measurements_are_not_bookkeeping():
    random = np.random.default_rng(0)
    extra = {"weight": random.normal(70, 9, 500), "dose": random.random(500), "age": random.integers(18, 80, 500)}
    study = read(CLEAN[0].assign(**extra, income=random.normal(5e5, 1e5, 500).round()))
    assert (len(study.variables), study.notes, warned(study)) == (12, [], {})
