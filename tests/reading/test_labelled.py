"""Stata and SPSS files."""

import numpy as np
import pandas as pd
import pytest

from jaxdag.reading.formats import labelled
from tests.reading.helpers import assert_summarises, read, refusal, says, table

pyreadstat = pytest.importorskip("pyreadstat")
DATA = table(600)
POINTS = dict(enumerate(["never", "seldom", "often", "always"], 1))


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(labelled, "_PIECE_CELLS", 1)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_as_pandas_writes_it(tmp_path, version):
    frame = DATA.assign(
        site=pd.Categorical(np.resize(["north", "south"], 600)),
        smoker=pd.Categorical(np.resize(["now", "once", "never"], 600)),
        day=pd.date_range("2024-01-01", periods=600),
    )
    frame.loc[[0, 401], "b"] = np.nan
    frame.to_stata(tmp_path / "survey.dta", version=version, write_index=False)
    study = read(tmp_path, by="site")
    assert (study.datasets, study.variables) == (["north", "south"], ["a", "b", "c"])
    assert_summarises(study, DATA[2::2], DATA[1::2].drop(index=401))
    assert says(study, "'smoker' (codes for labelled categories)", "'day' (dates)")
    np.testing.assert_allclose(
        read(tmp_path, adjust=["site", "smoker"]).covariances, read(frame, adjust=["site", "smoker"]).covariances
    )


def test_the_lettered_missing_values_of_stata(tmp_path):
    frame = DATA.astype(object).assign(b=DATA.b.astype(object).mask(DATA.index == 450, "a"))
    pyreadstat.write_dta(frame, str(tmp_path / "survey.dta"), missing_user_values={"b": ["a"]})
    assert_summarises(read(tmp_path), DATA.drop(index=450))


@pytest.mark.parametrize("how", [{}, {"row_compress": True}, {"compress": True}])
def test_the_declared_missing_values_of_spss(tmp_path, how):
    frame = DATA.assign(donor=np.resize([7.0, 8.0], 600))
    frame.loc[0, "a"], frame.loc[402, "b"], frame.loc[404, "donor"] = -99, 97.5, 9
    ranges = {"a": [-99], "b": [{"lo": 97, "hi": 99}], "donor": [9]}
    labels = {"a": {-99: "refused"}, "donor": {8: "Zoë"}}
    pyreadstat.write_sav(
        frame, str(tmp_path / "survey.sav"), missing_ranges=ranges, variable_value_labels=labels, **how
    )
    study = read(tmp_path, by="donor")
    assert (study.datasets, study.variables) == (["7", "Zoë"], ["a", "b", "c"])
    assert_summarises(study, DATA[::2].drop(index=[0, 402, 404]), DATA[1::2])


def test_labelled_scales_are_numbers(tmp_path):
    items = (DATA + 2.5).round().clip(1, 4)
    pyreadstat.write_sav(items, str(tmp_path / "survey.sav"), variable_value_labels=dict.fromkeys("abc", POINTS))
    study = read(tmp_path)
    assert_summarises(study, items)
    assert says(study, "'a', 'b', 'c'", "points of a scale")


def test_a_file_that_is_damaged_or_too_large(tmp_path, write, monkeypatch):
    pyreadstat.write_sav(DATA, str(path := tmp_path / "survey.sav"))
    for content in (path.read_bytes()[:-2000], path.read_bytes()[:100], b"a,b\n1,2\n"):
        assert "not a readable Stata or SPSS file" in refusal(write(content, "other.sav"))
    monkeypatch.setattr(labelled, "MAX_NUMBERS", 1000)
    assert "over 1,000 cells" in refusal(path)


@pytest.mark.parametrize("order", [np.sort, np.random.default_rng(0).permutation])
@pytest.mark.parametrize("codes", [[1, 2, 3], [np.nan, 1, 2]])
def test_a_labelled_category_is_one_in_any_order(tmp_path, order, codes):
    species = np.repeat(codes, 200)[order(np.arange(600))]
    labels = {"species": {1: "oak", 2: "elm", 3: "ash"}}
    pyreadstat.write_dta(DATA.assign(species=species), str(tmp_path / "plants.dta"), variable_value_labels=labels)
    study = read(tmp_path)
    assert study.variables == ["a", "b", "c"]
    assert says(study, "'species' (codes for labelled categories)")


@pytest.mark.parametrize(
    ("labels", "is_scale"),
    [
        ("oak, elm, ash, fir, yew", False),
        ("never, seldom, sometimes, often, always", True),
        ("sehr gut, gut, mittel, schlecht, sehr schlecht", True),
        ("under 20, 20-39, 40-59, 60-79, older", True),
    ],
)
def test_the_wording_tells_a_scale_from_many_categories(tmp_path, labels, is_scale):
    named = {"x": dict(enumerate(labels.split(", "), 1))}
    frame = DATA.assign(x=np.repeat([1, 2, 3, 4, 5], 120))
    pyreadstat.write_dta(frame, str(tmp_path / "survey.dta"), variable_value_labels=named)
    assert ("x" in read(tmp_path).variables) == is_scale


@pytest.mark.parametrize("declared", ["spss", "stata", "missing"])
def test_labels_for_missing_values_are_no_points_of_a_scale(tmp_path, declared):
    gaps = ["a", "b"] if declared == "stata" else [8, 9]
    frame = DATA.assign(party=np.resize(np.array([1, 2, 3, *gaps], object if declared == "stata" else float), 600))
    labels = {"party": {1: "red", 2: "green", 3: "blue", gaps[0]: "refused", gaps[1]: "unknown"}}
    if declared == "stata":
        path = str(tmp_path / "poll.dta")
        pyreadstat.write_dta(frame, path, variable_value_labels=labels, missing_user_values={"party": gaps})
    else:
        ranges = {"party": [{"lo": 8, "hi": 9}]} if declared == "spss" else None
        pyreadstat.write_sav(frame, str(tmp_path / "poll.sav"), variable_value_labels=labels, missing_ranges=ranges)
    assert_summarises(read(tmp_path, missing=gaps if declared == "missing" else ()), DATA)
