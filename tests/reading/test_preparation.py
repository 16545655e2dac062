"""What was done to a table before it was read is named, and the advice gives a better graph."""

import re

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import isotonic_regression

import jaxdag
from benchmarks.quality.data_findings import smoothed
from jaxdag.reading.inspection.categories import _rising
from tests.reading.helpers import read, refusal, says
from tests.reading.test_findings import CLEAN, NAMES, NO_EDGES, errors, noise, scale, warned


def kinds(study):
    return study.findings.kind.tolist()


def with_gaps(frame, seed):
    return frame.mask((np.random.default_rng(seed).random(frame.shape) < 0.25) & frame.columns.isin(["b", "d"]))


@pytest.mark.parametrize("fill", [pd.DataFrame.mean, pd.DataFrame.median, lambda frame: 0])
def test_emptying_filled_values_cures_them(fill):
    gappy = [with_gaps(noise(k).cumsum(axis=1), k) for k in range(4)]  # a chain
    filled = read([frame.fillna(fill(frame)) for frame in gappy])
    message = warned(filled)["filled values"]
    assert set(re.findall(r"'([a-h])'", message)) == {"b", "d"}
    codes = re.search(r"set `missing` to (.*)\.$", message)[1].split(", ")
    cured = read([frame.fillna(fill(frame)) for frame in gappy], missing=codes)
    assert "filled values" not in kinds(cured)
    wrong = [(jaxdag.graphs(study, NAMES) != np.eye(8, k=1)).sum() for study in (cured, filled)]
    assert wrong[0] == 0 < 5 < wrong[1]


@pytest.mark.parametrize(
    ("recorded", "transform"),
    [(scale, None), (lambda frame: (50 + 8 * frame).round(), None), (lambda frame: np.exp(frame).round(3), "log")],
    ids=["ratings", "whole numbers", "logarithms"],
)
def test_filled_values_show_in_coarse_columns_too(recorded, transform):
    frame = recorded(noise(0))
    assert "filled values" not in kinds(read(frame, transform=transform))
    gappy = with_gaps(frame, 0)
    assert "filled values" in warned(read(gappy.fillna(gappy.mean()), transform=transform))


def test_filled_values_show_in_small_datasets():
    gappy = [with_gaps(noise(k)[:50], k) for k in range(6)]
    assert "filled values" in warned(read([frame.fillna(frame.mean()) for frame in gappy]))


def test_missing_is_not_advised_for_a_value_that_other_columns_need():
    frame = with_gaps(noise(0), 0).fillna(0)
    assert "`missing`" not in warned(read(frame.assign(smoker=(frame.h > 0) * 1)))["filled values"]


def test_emptying_values_that_were_carried_forward_cures_them():
    gappy = [with_gaps(noise(k).cumsum(axis=1), k).round(2) for k in range(4)]
    filled, cured = read([frame.ffill().dropna() for frame in gappy]), read(gappy)
    assert set(re.findall(r"'([a-h])'", warned(filled)["filled values"])) == {"b", "d"}
    wrong = [(jaxdag.graphs(study, NAMES) != np.eye(8, k=1)).sum() for study in (cured, filled)]
    assert wrong[0] == 0 < 5 < wrong[1]
    assert "filled values" not in kinds(cured) + kinds(read((noise(0).cumsum() / 2).round()))


def test_heaped_answers_zeros_and_caps_are_not_filled_values():
    rng = np.random.default_rng(0)
    age = rng.normal(45, 12, 3000)
    columns = {
        "age": np.where(rng.random(3000) < 0.5, (age / 5).round() * 5, age.round()),
        "spent": rng.lognormal(size=3000) * (rng.random(3000) < 0.6),
        "capped": rng.normal(size=3000).clip(-1, 0.5),
        "visits": rng.poisson(4, 3000),
        "truncated": np.trunc(rng.normal(0, 3, 3000)),
    }
    assert "filled values" not in kinds(read(pd.DataFrame(columns)))


@pytest.mark.parametrize("codes", [[2, 1, 3], range(1, 10), range(10, 400, 10)])
def test_adjust_cures_codes_for_categories(codes):
    rng = np.random.default_rng(1)
    which = rng.integers(len(codes), size=500)
    shift = np.resize([-1.2, 1.3, 0.8, -1.4, 0.1], len(codes))[which]
    frames = [noise(k).add(shift, axis=0).assign(area=np.array(codes)[which]) for k in range(4)]
    message = warned(read(frames))["categories"]
    assert "`adjust`" in message
    assert jaxdag.graphs(read(frames), ["area", *NAMES])[:, :8, :8].sum() > 20
    cured = read(frames, adjust=re.search(r"as '(.*)'\.$", message)[1])
    assert (warned(cured), errors(cured, NO_EDGES)) == ({}, 0)


def test_amounts_are_no_categories_however_their_effects_bend():
    rng = np.random.default_rng(0)
    dose, visits = rng.integers(9, size=(2, 5000))
    effects = {"step": dose > 2, "u": (dose - 4) ** 2 / 5, "levels off": np.log1p(visits), "rate": rng.poisson(visits)}
    frame = pd.DataFrame({name: own + rng.standard_t(4, 5000) / 2 for name, own in effects.items()})
    assert "categories" not in kinds(read(frame.assign(dose=dose, visits=visits)))
    assert "categories" not in kinds(read([scale(frame, 1, 7) for frame in CLEAN]))


def test_the_rising_curve_is_isotonic_regression():
    means, weights = np.random.default_rng(0).random((2, 12, 5))
    expected = [isotonic_regression(own, weights=weight).x for own, weight in zip(means.T, weights.T, strict=True)]
    np.testing.assert_allclose(_rising(means, weights).T, expected)


@pytest.mark.parametrize("name", ["wt_final", "FINALWT", "weight", "svy_wt", "PWGTP", "_LLCPWT", "w1_weight", "wgt"])
@pytest.mark.parametrize("mean", [1, 3000])
def test_survey_weights_are_no_variable(name, mean):
    weights = mean * np.random.default_rng(0).gamma(2, 0.5, 500)
    study = read([frame.assign(**{name: weights}) for frame in CLEAN])
    assert study.variables == NAMES
    assert says(study, repr(name), "weights", "`columns`")
    assert name in read(CLEAN[0].assign(**{name: weights}), columns=["a", name]).variables


def test_weights_that_are_one_over_a_chance_are_no_variable():
    chance = np.random.default_rng(0).uniform(0.05, 1, 500)
    assert read(CLEAN[0].assign(wt_final=1 / chance)).variables == NAMES


def test_things_that_were_weighed_are_variables():
    spread = np.random.default_rng(0).gamma(2, 0.5, 500)
    weighed = {"tumor_weight": 800 * spread, "WT1": spread, "final_weight": 300 + 30 * spread, "wt": 3 + spread}
    for name, values in weighed.items():
        assert name in read(CLEAN[0].assign(**{name: values})).variables
    assert "weight" in read(CLEAN[0].assign(weight=400 * spread, length=30 + CLEAN[1].a)).variables


def test_the_values_from_before_smoothing_cure_it():
    rng = np.random.default_rng(0)
    before = [np.log1p(rng.poisson(rng.gamma(4, 2, (500, 8)))) for _ in range(4)]
    cells = anndata.AnnData(np.vstack([smoothed(own, rng) for own in before]), layers={"before": np.vstack(before)})
    cells.obs["donor"] = np.repeat(list("wxyz"), 500)
    study, cured = read(cells, by="donor"), read(cells, by="donor", layer="before")
    assert "`layer`" in warned(study)["smoothed values"]
    assert warned(cured) == {}
    assert errors(cured, NO_EDGES) == 0 < 4 < errors(study, NO_EDGES)


def test_adjust_cures_clumps_that_are_groups():
    group = np.random.default_rng(0).integers(20, size=500)
    frames = [(noise(k) + 3 * noise(9).to_numpy()[group]).assign(clone=[f"c{g}" for g in group]) for k in range(4)]
    assert "`adjust`" in warned(read(frames))["smoothed values"]
    assert warned(read(frames, adjust="clone")) == {}


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("layout", [sparse.csr_matrix, np.asarray])
def test_counts_beside_a_normalized_x_are_pointed_to(tmp_path, stored, layout):
    counts = np.random.default_rng(0).poisson(3, (60, 120)).astype(np.float32)

    def source(x, **layers):
        cells = anndata.AnnData(layout(x), layers={name: layout(own) for name, own in layers.items() if name != "raw"})
        cells.raw = anndata.AnnData(layout(layers["raw"])) if "raw" in layers else None
        return (cells.write_h5ad(tmp_path / "cells.h5ad") or tmp_path / "cells.h5ad") if stored else cells

    logs = np.log1p(counts)
    assert says(read(source(logs, raw=counts), top=5), 'layer="raw"')
    assert says(read(source(logs, raw=logs, counts=counts), top=5), 'layer="counts"')
    assert 'layer="raw"' in refusal(source(logs - 1, raw=counts), top=5, transform="normalize")
    assert not says(read(source(counts, raw=counts), top=5), "layer=")
    assert read(source(logs, raw=counts), top=5, layer="raw", transform="normalize").notes == []


@pytest.mark.parametrize("layout", [sparse.csr_matrix, np.asarray])
def test_top_can_count_differences_between_datasets(layout):
    rng = np.random.default_rng(0)
    rates = np.tile(np.linspace(2, 9, 12), (400, 1))
    rates[:200, 0], rates[200:, 0] = 0, 8  # a gene that the stimulus turns on
    counts = rng.poisson(rates).astype(float)
    cells = anndata.AnnData(layout(counts), pd.DataFrame({"by": np.repeat(["off", "on"], 200)}).rename(index=str))
    within, total = (read(cells, by="by", top=3, top_by=how) for how in ("within", "total"))
    assert "0" not in within.variables
    assert says(within, "left out '0'", "`top_by`")
    assert total.variables == [str(j) for j in sorted(np.argsort(-counts.var(axis=0))[:3])]
    assert "0" in total.variables


def test_top_keeps_the_targets_of_a_screen():
    screen = {name: noise(k) * np.arange(1, 9) for k, name in enumerate(["control", "ko_a", "b+c"])}
    assert read(screen, top=5, perturbations=True).variables == list("abcgh")
    crowded = read(screen, top=2, perturbations=True)
    assert crowded.variables == list("abc")
    assert says(crowded, "no others")


def test_a_screen_of_many_small_datasets_gets_few_messages():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(rng.lognormal(0, 1, 60), (6000, 60))).add_prefix("g")
    study = read(
        counts.assign(ko=np.repeat("ko_" + counts.columns, 100)), by="ko", perturbations=True, transform="log1p"
    )
    assert study.interventions == {f"ko_{gene}": [gene] for gene in counts}
    assert len(study.notes) + len(warned(study)) <= 3
    assert "outliers" not in warned(study)
