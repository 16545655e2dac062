"""Each finding of a fit: it is raised for its fault, and the options that its message names do help."""

import ast
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxdag
from benchmarks.field.studies import load, tally
from benchmarks.quality import faults
from jaxdag.simulation import hamming, simulate
from tests.builders import EFFORT, K, P, quick_fit, quietly
from tests.checks.chains import CHAIN, chain, settled, support


def found(posterior, kind):
    """The one finding of this kind."""
    (finding,) = posterior.findings.query("kind == @kind").itertuples()
    return finding


def warned(posterior):
    """The kinds above a note, apart from what comes of keeping these runs short."""
    return set(posterior.findings.query("severity != 'note'")["kind"]) - {"convergence"}


def advised(finding):
    """Each `option=value` of a message, as keywords."""
    options = re.findall(r'\b(\w+)=("\w+"|\d+)', finding.message)
    assert options
    return [{name: ast.literal_eval(value)} for name, value in options]


def errors(posterior, study):
    return hamming(posterior.edge_probs, study.graphs)


@pytest.mark.parametrize("noise", ["gaussian", "uniform", "laplace"])
@pytest.mark.parametrize("rows", [100, 1000])
def test_clean_studies_get_no_warning(noise, rows):
    assert [warned(quick_fit(simulate(P, K, rows, seed=seed, noise=noise).datasets)) for seed in (0, 1)] == [set()] * 2


def test_hidden_causes():
    study = faults.hidden_factors(P, K, 1000, 0)
    posterior = quick_fit(study.datasets)
    finding = found(posterior, "hidden causes")
    assert finding.severity != "note"
    assert "corroborated" not in set(posterior.consensus(0.01)["support"])
    assert "strict prior" not in set(posterior.findings["kind"])
    for options in advised(finding):
        better = quick_fit(study.datasets, **options)
        assert errors(better, study) < errors(posterior, study) / 2
        assert "hidden causes" not in warned(better)


def test_a_known_common_cause_is_mended_by_adjusting_for_it():
    truth, random = simulate(P, K, 1000, seed=0), np.random.default_rng(0)
    loadings, frames = random.uniform(1, 2, P), []
    for rows in truth.datasets:
        batch = random.standard_normal(len(rows))
        frames.append(pd.DataFrame(rows + np.outer(batch, loadings)).add_prefix("x").assign(batch=batch))
    posterior = quick_fit([frame.drop(columns="batch") for frame in frames])
    assert "`adjust`" in found(posterior, "hidden causes").message
    better = quick_fit(quietly(jaxdag.read, frames, adjust=["batch"]))
    assert errors(better, truth) < errors(posterior, truth) / 2
    assert "hidden causes" not in warned(better)


def test_few_rows():
    data, prior = simulate(P, K, [5] + [200] * (K - 1), seed=0).datasets, jaxdag.Prior(c0=0.0, gamma=1.0)
    message = found(quick_fit(data, prior=prior), "few rows").message
    assert "min_rows" in message and "max_parents" in message
    assert "few rows" not in warned(quick_fit(quietly(jaxdag.read, data, min_rows=10), prior=prior))
    assert "few rows" not in warned(quick_fit(data, prior=replace(prior, max_parents=2)))


def test_a_measured_hub_is_no_hidden_cause():
    assert "hidden causes" not in warned(quick_fit(faults.hubs(P, K, 1000, 0).datasets))


def test_one_graph_with_skewed_noise_is_oriented_by_the_advised_method():
    study = faults.one_graph(P, K, 500, 0, noise="exponential")
    posterior = quick_fit(study.datasets)
    (options,) = advised(found(posterior, "same graph"))
    assert errors(quick_fit(study.datasets, **options), study) < errors(posterior, study) / 2


def test_one_graph_with_gaussian_noise_is_oriented_by_knowledge():
    truth = simulate(P, K, 500, seed=0, common=P)
    posterior = quick_fit(truth.datasets)
    assert "`knowledge`" in found(posterior, "same graph").message
    tiers = [[f"x{index}" for index in half] for half in truth.order.reshape(2, -1)]
    assert errors(quick_fit(truth.datasets, knowledge=jaxdag.Knowledge(tiers)), truth) < errors(posterior, truth)


def test_opposed_directions():
    truth = simulate(P, K, 200, seed=5, common=12, low=0.2, high=0.6, noise="exponential")
    posterior = quick_fit(truth.datasets)
    finding = found(posterior, "opposed directions")
    source, target = map(int, re.search(r"x(\d) → x(\d)", finding.message).groups())
    assert truth.graphs[0, target, source]
    support = posterior.consensus(0.25).set_index(["source", "target"])["support"]
    assert support[f"x{source}", f"x{target}"] == "contradicted"
    (options,) = advised(finding)
    assert errors(quick_fit(truth.datasets, **options), truth) < errors(posterior, truth) / 2


def test_nonlinearity():
    study = faults.stretched(P, K, 1000, 0)
    posterior = quick_fit(study.datasets)
    by_rank, by_log = advised(found(posterior, "nonlinearity"))
    shifted = [np.where(np.arange(P) % 2, rows, rows + 1000) for rows in study.datasets]  # where a log is straight
    for data, options in (study.datasets, by_rank), (shifted, by_log):
        better = quick_fit(quietly(jaxdag.read, data, **options))
        assert errors(better, study) < errors(posterior, study) / 2
        assert "nonlinearity" not in warned(better)


@pytest.mark.parametrize("transform", [None, "rank"])
@pytest.mark.parametrize("effects", [["x6"], ["x6", "x7"]])
def test_a_u_shaped_effect_is_named_though_no_edge_shows_it(effects, transform):
    frames = [frame.assign(**{name: frame[name] + frame["x0"] ** 2 for name in effects}) for frame in chain()]
    posterior = quick_fit(quietly(jaxdag.read, frames, transform=transform))
    message = found(posterior, "nonlinearity").message
    assert sorted(re.findall(r"(x\d) on (x\d)", message)) == [("x0", name) for name in effects]
    assert "`adjust`" in message and "rank" not in message
    assert len(support(posterior)) == len(CHAIN) + len(effects) - 1
    frames = [frame.assign(square=(frame["x0"] - frame["x0"].mean()) ** 2) for frame in frames]
    better = quick_fit(quietly(jaxdag.read, frames, adjust=["square"]))
    assert set(support(better)) == CHAIN and not warned(better)


def test_a_wave_is_named_and_mended_by_a_cube():
    frames = [frame.assign(x6=frame["x6"] + 2 * np.sin(2.5 * frame["x0"])) for frame in chain()]
    assert "'x0 on x6'" in found(quick_fit(frames), "nonlinearity").message
    frames = [
        frame.assign(cube=frame["x0"] ** 3 - 3 * frame["x0"]).assign(
            x6=lambda f: f["x7"] + f["cube"], x8=lambda f: f["x8"] + f["cube"]
        )
        for frame in chain()
    ]
    assert {"x6", "x8"} in map(set, support(quick_fit([frame.drop(columns="cube") for frame in frames])))
    assert {"x6", "x8"} not in map(set, support(quick_fit(quietly(jaxdag.read, frames, adjust=["cube"]))))


@pytest.mark.parametrize("seed", range(2))
def test_a_straight_effect_of_a_skewed_cause_is_no_curve_whichever_way_it_was_fitted(seed):
    datasets = simulate(P, K, 1000, seed=seed, common=P, low=0.3, high=0.5, noise="exponential").datasets
    assert "nonlinearity" not in warned(quick_fit(datasets))


def test_the_factor_search_is_spared_where_edges_were_merely_missed(monkeypatch):
    monkeypatch.setattr("jaxdag.checks.hidden.hidden_factors", lambda *_: pytest.fail("it searched"))
    assert found(quick_fit(faults.weak_edges(60, 2, 1000, 0).datasets), "strict prior")


def test_local_causes_that_no_factor_fits_are_named_without_contradicting_the_choices():
    random, frames = np.random.default_rng(0), []
    for _ in range(K):  # eight hidden causes, each of which reaches its neighbours along a line
        causes = random.standard_normal((400, 8))
        reach = np.exp(-np.abs(np.linspace(0, 7, P) - np.arange(8)[:, None]) / 3)
        values = causes @ reach + 0.2 * random.standard_normal((400, P))
        frames.append(pd.DataFrame(np.c_[values, causes], columns=[*(f"x{at}" for at in range(P)), *"abcdefgh"]))
    posterior = quick_fit([frame.iloc[:, :P] for frame in frames], method="adaptive")
    message = found(posterior, "dense graphs").message
    assert "`adjust`" in message and "hidden=" not in message
    assert len(support(posterior)) >= P and "corroborated" not in support(posterior).values()
    assert not support(quick_fit(quietly(jaxdag.read, frames, adjust=list("abcdefgh"))))


@pytest.mark.parametrize(
    "record",
    [
        lambda x: 1.0 * (x > 2.5),
        lambda x: x.clip(upper=0),
        lambda x: x.round().clip(-1, 3),
        lambda x: np.exp(x / 2) // 1,
    ],
    ids=["yes or no", "capped", "rating", "count"],
)
def test_the_way_a_column_was_recorded_is_no_curve_and_no_shape(record):
    frames = [frame.assign(x3=record(frame["x3"])) for frame in chain()]
    assert not warned(quick_fit(frames, method="adaptive")) & {"nonlinearity", "opposed directions", "uneven noise"}


def test_a_parent_limit_is_named_only_where_it_binds():
    frames = [frame.assign(x9=frame["x9"] + frame[["x0", "x6", "x7", "x8"]].sum(axis=1)) for frame in chain()]
    true = CHAIN | {(name, "x9") for name in ("x0", "x6", "x7", "x8")}
    limited = quick_fit(frames, prior=jaxdag.Prior(max_parents=3))
    assert "max_parents=3" in found(limited, "parent limit").message and set(support(limited)) != true
    enough = quick_fit(frames, prior=jaxdag.Prior(max_parents=4))
    assert set(support(enough)) == true and not warned(enough)


def test_many_tiny_datasets_corroborate_nothing_until_they_are_pooled():
    frames = chain(rows=30, weight=1.0)
    posterior = settled(frames)
    assert "`adjust`" in found(posterior, "small datasets").message
    assert "corroborated" not in support(posterior).values()
    pooled = pd.concat([frame.assign(site=f"s{number}") for number, frame in enumerate(frames)])
    assert support(settled(quietly(jaxdag.read, pooled, adjust=["site"]))) == dict.fromkeys(CHAIN, "corroborated")


def test_uneven_noise():
    study = faults.uneven_noise(P, K, 1000, 0)
    posterior = quick_fit(study.datasets, noise="any")
    (options,) = advised(found(posterior, "uneven noise"))
    assert errors(quick_fit(study.datasets, **options), study) < errors(posterior, study)


def test_a_strict_prior():
    study = faults.weak_edges(P, K, 200, 0)
    posterior = quick_fit(study.datasets)
    for options in advised(found(posterior, "strict prior")):
        assert errors(quick_fit(study.datasets, **options), study) < errors(posterior, study)


def test_a_loose_prior():
    study = faults.sound(P, K, 200, 0)
    posterior = quick_fit(study.datasets, prior=jaxdag.Prior(c0=0.01, gamma=1))
    for options in [*advised(found(posterior, "loose prior")), {"prior": jaxdag.Prior(c0=2, gamma=1)}]:
        better = quick_fit(study.datasets, **options)
        assert errors(better, study) < errors(posterior, study) / 2
        assert "loose prior" not in warned(better)


def test_a_run_that_is_cut_short():
    datasets = faults.sound(P, K, 1000, 0).datasets
    finding = found(quick_fit(datasets, warmup=0, sweeps=1), "convergence")
    assert (finding.severity, "leave them out" in finding.message) == ("serious", True)
    assert jaxdag.fit(datasets).converged


def test_counts_get_a_note_and_their_shape_accuses_no_direction():
    truth, random = simulate(P, K, 1000, seed=0, common=P, private=2), np.random.default_rng(0)

    def fitted(level):
        counts = [random.poisson(level * np.exp(rows / 2)) for rows in truth.datasets]
        return quick_fit(quietly(jaxdag.read, counts, transform="log1p"))

    low = fitted(2)
    assert found(low, "counting noise").severity == "note"
    assert "opposed directions" not in warned(low)
    assert errors(fitted(200), truth) < errors(low, truth) / 2


def test_every_surface_shows_the_findings_of_the_data_and_of_the_fit(tmp_path):
    datasets = faults.hidden_factors(P, K, 1000, 0).datasets
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = jaxdag.fit([*datasets[:-1], datasets[0]], **EFFORT)
    posterior.save(tmp_path / "posterior.nc")
    loaded = jaxdag.load(tmp_path / "posterior.nc")
    loaded.report(tmp_path / "report.html")
    assert loaded.findings.equals(posterior.findings)
    assert "settled" not in repr(posterior)
    for kind in ("identical datasets", "hidden causes"):
        assert found(posterior, kind).message in [str(warning.message) for warning in caught]
        assert f"{kind.capitalize()}." in repr(posterior)
        assert f"{kind.capitalize()}." in (tmp_path / "report.html").read_text("utf-8")


def test_a_check_that_fails_does_not_lose_the_run(monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr("jaxdag.checks.examination.hidden_causes", exhausted)
    posterior = quick_fit(faults.sound(P, K, 1000, 0).datasets)
    assert warned(posterior) == {"unchecked fit"}
    assert set(posterior.consensus(0.01)["support"]) <= {"unconfirmed", "open"}


def test_random_walks_are_not_to_be_relied_on():
    walks = np.random.default_rng(0).standard_normal((K, 300, P)).cumsum(axis=1)
    posterior = quick_fit(list(walks))
    assert found(posterior, "autocorrelation").severity == "serious"
    assert repr(posterior).splitlines()[1].split()[:4] == ["verdict", "Do", "not", "rely"]
    assert "corroborated" not in set(posterior.consensus(0.01)["support"])


def test_the_danube_is_told_of_hidden_causes_and_not_of_a_looser_prior(shared_data):
    tables, true = load("danube")
    posterior = quick_fit(tables)
    assert "hidden causes" in warned(posterior)
    assert not posterior.findings["message"].str.contains("learned|c0").any()
    options = advised(found(posterior, "hidden causes"))[-1]
    assert (
        tally(quick_fit(tables, **options).edge_probs, true)["false"] < 0.8 * tally(posterior.edge_probs, true)["false"]
    )
