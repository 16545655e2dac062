"""Columns of times, and columns of earlier values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxdag
from tests.reading.helpers import read, refusal, table
from tests.reading.test_findings import NAMES, NO_EDGES, errors, noise, warned

STEPS = np.delete(np.arange(90), [20, 21, 22, 50, 52])
DAYS = pd.Timestamp("2023-01-02") + pd.to_timedelta(STEPS, "D")
DATA = table(len(STEPS))


def assert_pairs(study, frame, steps, lags=1):
    """The study is that of the rows whose earlier steps are all there, as pandas shifts them."""
    whole = frame.set_axis(steps).reindex(range(min(steps), max(steps) + 1))
    joint = pd.concat([whole.shift(lag) for lag in range(lags + 1)], axis=1).dropna()
    products, p = np.cov(joint.T) * (len(joint) - 1), frame.shape[1]
    left = products[:p, :p] - products[:p, p:] @ np.linalg.solve(products[p:, p:], products[p:, :p])
    assert study.sizes.tolist() == [len(joint)]
    np.testing.assert_allclose(study.covariances[0] * study.dof[0], left, atol=1e-8)
    np.testing.assert_allclose(study.past[0].reshape(lags * p, -1) * study.dof[0], products[p:], atol=1e-8)


@given(st.sets(st.integers(0, 89), max_size=12), st.integers(1, 2), st.randoms(use_true_random=False))
def test_rows_in_any_order_are_paired_only_with_the_steps_before(absent, lags, random):
    steps = [step for step in range(90) if step not in absent]
    frame = table(len(steps))
    shuffled = frame.assign(when=0.72 * np.array(steps)).iloc[random.sample(range(len(steps)), len(steps))]
    assert_pairs(read(shuffled, time="when", lags=lags), frame, steps, lags)


@pytest.mark.parametrize(
    "times",
    [
        DAYS,
        DAYS.tz_localize("Europe/Paris"),
        DAYS.strftime("%d/%m/%Y"),
        DAYS.strftime("%m/%d/%Y"),
        DAYS.strftime("%d.%m.%Y %H:%M"),
        DAYS.strftime("%Y%m%d").astype(int),
        pd.period_range("1990-01", periods=90, freq="M")[STEPS],
        pd.period_range("1990Q1", periods=90, freq="Q")[STEPS],
        pd.to_timedelta(STEPS, "min"),
        (DAYS[0] + pd.to_timedelta(STEPS, "min")).strftime("%H:%M"),
        1900 + STEPS,
    ],
    ids=lambda times: str(times[0]),
)
def test_times_as_people_write_them(write, small_blocks, times):
    frame = DATA.assign(when=times)
    for source in (frame, write(frame[::-1].to_csv(index=False))):
        study = read(source, time="when", lags=1)
        assert_pairs(study, DATA, STEPS)
        assert (study.notes, warned(study)) == ([], {})


def test_each_dataset_and_each_adjusted_subject_is_a_series():
    both = pd.concat([DATA.assign(day=STEPS, who="x"), (5 + DATA).assign(day=STEPS, who="y")]).sort_values("day")
    alone = read(DATA.assign(day=STEPS), time="day", lags=1)
    np.testing.assert_allclose(read(both, by="who", time="day", lags=1).covariances[1], alone.covariances[0])
    pooled = read(both, adjust="who", time="day", lags=1)
    np.testing.assert_allclose(pooled.covariances * pooled.dof, 2 * alone.covariances * alone.dof)
    assert "the same time as another" in refusal(both, time="day", lags=1)


def test_times_that_cannot_be_used():
    dates = DAYS.strftime("%Y-%m-%d").to_numpy(object)
    assert "row 7, column 'day': the time is missing" in refusal(
        DATA.assign(day=np.where(STEPS == 7, "", dates)), time="day"
    )
    assert "'soon' is not a time" in refusal(DATA.assign(day=np.where(STEPS == 7, "soon", dates)), time="day")
    assert "Did you mean 'day'" in refusal(DATA.assign(day=dates), time="days")
    uneven = DATA.assign(day=np.random.default_rng(0).exponential(size=len(DATA)).cumsum())
    assert "unevenly spaced" in read(uneven, time="day", lags=1).notes[0]


def test_time_cures_gaps():
    """Slow series, of which 20 days are seen in each year."""
    days = (365 * np.arange(25)[:, None] + np.arange(20)).ravel()
    series = lfilter([1], [1, -0.98], np.random.default_rng(0).normal(size=(4, days[-1] + 1, 8)), axis=1)[:, days]
    frames = [pd.DataFrame(own, columns=NAMES).assign(date=DAYS[0] + pd.to_timedelta(days, "D")) for own in series]
    assert "Set `time` to 'date'" in warned(read(frames, lags=1))["time gaps"]
    cured = read(frames, lags=1, time="date")
    assert warned(cured) == {}
    assert errors(cured, NO_EDGES) == 0 < 10 < errors(read(frames, lags=1), NO_EDGES)


def test_which_clocks_get_a_warning():
    even = pd.date_range("2020-01-31", periods=len(DATA), freq="ME")
    hours = np.random.default_rng(0).integers(12, size=len(DATA))
    assert warned(read(DATA.assign(date=even, hours=hours).iloc[:, ::-1], lags=1)) == {}
    assert warned(read(DATA.assign(date=DAYS))) == {}
    assert "goes back" in warned(read(DATA.assign(date=even[::-1]), lags=1))["time gaps"]
    for frame in (DATA.assign(year=1900 + STEPS), DATA.set_axis(DAYS), DATA.set_axis(DAYS.rename("seen"))):
        name = warned(read(frame, lags=1))["time gaps"].split("'")[1]
        assert_pairs(read(frame, lags=1, time=name), DATA, STEPS)


@pytest.mark.parametrize("written", ["%d %b %Y", "%B %d, %Y", "%Y-%m"])
def test_dates_in_words_and_months_show_gaps(written):
    frame = DATA.assign(seen=pd.date_range("1990-01", periods=90, freq="MS")[STEPS].strftime(written))
    assert "Set `time` to 'seen'" in warned(read(frame, lags=1))["time gaps"]
    assert_pairs(read(frame, lags=1, time="seen"), DATA, STEPS)


def test_a_clock_that_starts_again_is_no_gap_unless_a_series_does():
    hours = np.arange(len(DATA)) % 24
    for clock in ({"hour": hours}, {"time": [f"{hour:02}:00" for hour in hours]}):
        assert "time gaps" not in warned(read(DATA.assign(**clock), lags=1))
    stacked = DATA.assign(day=np.arange(85) % 17, who=np.repeat(list("vwxyz"), 17))
    assert "in `adjust`, and set `time` to 'day'" in warned(read(stacked, lags=1))["time gaps"]
    assert read(stacked, lags=1, time="day", adjust="who").sizes.tolist() == [80]


@pytest.mark.parametrize("recorded", [lambda frame: frame, lambda frame: (frame / frame.std()).round(6)])
def test_lag_columns_are_not_sent_to_lags(recorded):
    series = noise(0)[list("abc")].apply(lambda column: lfilter([1], [1, -0.7], column))
    study = read(recorded(series.join(series.shift().add_suffix("0")).dropna()))
    assert warned(study) == {}
    assert "'a0', 'b0', 'c0'" in study.findings.message[0]
    some = read(recorded(series.assign(a0=series.a.shift()).dropna()))
    assert ": 'b', 'c'." in warned(some)["autocorrelation"]
    assert "`lags`" not in warned(some)["autocorrelation"]
    tiers = [["a0", "b0", "c0"], ["a", "b", "c"]]
    np.testing.assert_array_equal(jaxdag.graphs(study, [*tiers[0], *tiers[1]])[0, :, :3], np.eye(6, 3, k=-3))
