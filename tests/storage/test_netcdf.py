import shutil
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import jaxdag
from jaxdag.simulation import simulate
from jaxdag.storage import netcdf as storage
from tests.answers.known import draw, sure_of
from tests.builders import HOSTILE, K, P, hostile_posterior, quick_fit, quietly


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "hostile.nc"
    hostile_posterior().save(path)
    return path


def answers(posterior):
    groups = {dataset: index % 2 for index, dataset in enumerate(posterior.datasets)}
    comparison = quietly(posterior.compare, groups, equal_n=True)
    tables = [posterior.edges(0), posterior.shared_edges(), posterior.ordering(), posterior.best_graphs()]
    tables += [quietly(posterior.consensus, 0), posterior.findings]
    return [*tables, posterior.effects(), comparison.nodes, comparison.edges, comparison.edge_counts]


def test_every_answer_is_identical_after_loading(tmp_path):
    knowledge = jaxdag.Knowledge(tiers=[["x0"], ["x1"]], forbidden=[("x2", "x3")], interventions={"1": ["x4"]})
    datasets = simulate(P, K, range(200, 200 + K)).datasets
    original = quick_fit(datasets, prior=jaxdag.Prior(c0=2, max_parents=4), knowledge=knowledge, seed=np.int64(5))
    original.save(tmp_path / "p.nc")
    loaded = jaxdag.load(tmp_path / "p.nc")
    for ours, theirs in zip(answers(original), answers(loaded), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True)
    for name in ("edge_probs", "precedence", "orders", "log_posterior", "island", "counted"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(original, name), strict=True)
    for name in ("prior", "knowledge", "settings", "diagnostics", "environment", "notes", "converged"):
        assert getattr(loaded, name) == getattr(original, name)
    np.testing.assert_equal(asdict(loaded.study), asdict(original.study) | {"_rows": None, "_dependences": None})


def recorded_rows(seed):
    """Three datasets of a chain, with a capped column, a rating and gaps."""
    rng = np.random.default_rng(seed)
    data = np.array([draw(rng, 0.7 * np.eye(4, k=1), 200, 1.0) for _ in range(3)])
    data[..., 1], data[..., 2] = np.minimum(data[..., 1], 2), np.clip(data[..., 2].round(), 1, 5)
    data[:, ::7, 3] = np.nan
    return list(data)


@pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
def test_a_file_predicts_alike_and_holds_no_row(tmp_path):
    original = sure_of(recorded_rows(0), np.eye(4, k=1))
    assert set(original.study.kinds.values()) == {"continuous", "capped", "rating"}
    original.save(tmp_path / "p.nc")
    loaded, new = jaxdag.load(tmp_path / "p.nc"), recorded_rows(1)
    assert loaded.log_score(new).equals(original.log_score(new))
    assert loaded.simulate(9, do={"x1": 3}).equals(original.simulate(9, do={"x1": 3}))
    with h5py.File(tmp_path / "p.nc") as file:
        assert max(file[name].size for name in file if not name.startswith("metadata")) < 200


@pytest.mark.parametrize("name", ["version_1.nc", "version_2.nc", "version_2_screen.nc"])
def test_an_older_file_says_what_it_cannot_do(name):
    posterior = jaxdag.load(Path(__file__).with_name(name))
    for ask in (lambda: posterior.simulate(1), lambda: posterior.log_score(recorded_rows(0))):
        with pytest.raises(jaxdag.DataError, match="saved by a release that kept no means"):
            ask()
    with pytest.warns(jaxdag.JaxdagWarning, match="no means"):
        posterior.changes()
    assert posterior.score(posterior.orders[0, 0]) == pytest.approx(posterior.log_posterior[0, 0], abs=0.001)
    assert list(posterior.effects(source=0))[-1] == "probability"


def test_conflicts_are_found_once_and_stored(tmp_path, monkeypatch):
    table = pd.DataFrame(
        {"dataset": HOSTILE[:2], "loss": [1 / 3, 99], "flagged": [False, True], "cut": 9.0, "pairs": ["", "b → a"]}
    )
    tables = iter([table])
    monkeypatch.setattr("jaxdag.checks.conflicts.find_conflicts", lambda model, run, workers: next(tables))
    posterior = hostile_posterior()
    posterior.conflicts().pop("loss")
    posterior.save(tmp_path / "p.nc")
    loaded = jaxdag.load(tmp_path / "p.nc")
    assert len(table) == 2
    pd.testing.assert_frame_equal(loaded.conflicts(), table, check_exact=True)
    assert "conflict" in set(loaded.findings["kind"])


def test_hostile_names_and_infinite_diagnostics_survive(saved):
    loaded = jaxdag.load(saved)
    assert loaded.variables == loaded.notes == HOSTILE
    assert loaded.study.labels == {HOSTILE[0]: HOSTILE[:2] * 2}
    assert loaded.diagnostics.rhat == np.inf


def test_xarray_opens_the_file(saved):
    with pytest.importorskip("xarray").open_dataset(saved) as data:
        assert data.attrs["format_version"] == 3
        assert data["edge_probs"].sel(dataset="../x", source=HOSTILE[1], target=HOSTILE[2]) == 1
        assert data["orders"].dims == ("chain", "draw", "position")


def test_a_file_keeps_the_versions_that_made_it(saved, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxdag.storage.records.__version__", "99")
    jaxdag.load(saved).save(tmp_path / "again.nc")
    assert jaxdag.load(tmp_path / "again.nc").environment["jaxdag"] == jaxdag.__version__


def test_a_failed_save_leaves_the_earlier_file_whole(saved, tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError("No space left on device")

    path = shutil.copy(saved, tmp_path / "p.nc")
    monkeypatch.setattr(storage, "_add", full_disk)
    with pytest.raises(OSError, match="No space"):
        hostile_posterior().save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == saved.read_bytes()


def test_files_that_are_not_posteriors(tmp_path):
    (tmp_path / "edges.csv").write_text("a,b\n")
    (tmp_path / "empty.nc").touch()
    with h5py.File(tmp_path / "cells.h5ad", "w") as file:
        file["X"] = [1]
    for name in ("edges.csv", "empty.nc", "cells.h5ad"):
        with pytest.raises(jaxdag.DataError, match=f"{name} is not a jaxdag posterior"):
            jaxdag.load(tmp_path / name)
    with pytest.raises(jaxdag.DataError, match="No such file"):
        jaxdag.load(tmp_path / "missing.nc")
    with pytest.raises(jaxdag.DataError, match="is a folder"):
        jaxdag.load(tmp_path)


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    with h5py.File(shutil.copy(saved, tmp_path / "p.nc"), "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(jaxdag.DataError, match=r"format version 4.*Upgrade"):
        jaxdag.load(tmp_path / "p.nc")


def test_damage_is_refused_or_harmless(saved, tmp_path):
    whole, expected, path = saved.read_bytes(), jaxdag.load(saved).edges(), tmp_path / "p.nc"
    for length in (8, 100, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(jaxdag.DataError, match="damaged or incomplete"):
            jaxdag.load(path)
    refused = 0
    for offset in range(0, len(whole), len(whole) // 150):
        path.write_bytes(whole[:offset] + bytes([whole[offset] ^ 0xFF]) + whole[offset + 1 :])
        try:
            assert jaxdag.load(path).edges().equals(expected)
        except jaxdag.DataError:
            refused += 1
    assert refused > 10


def test_a_file_of_version_1_still_gives_its_values():
    """Never write this file again: it stands for those that users have kept."""
    posterior = jaxdag.load(Path(__file__).with_name("version_1.nc"))
    assert posterior.variables == ["α", "=SUM(A1)", "c", "d", "e", "f"]
    assert posterior.datasets == ["007", "7", "NA", "../x"]
    assert posterior.study.sizes.tolist() == [200, 250, 300, 350]
    assert posterior.study.labels["arm"] == ["case", "case", "control", "control"]
    assert posterior.knowledge == jaxdag.Knowledge(
        [["α"], ["e"]], [("f", "=SUM(A1)")], [("α", "c")], {"7": ["=SUM(A1)"]}
    )
    assert posterior.prior.costs[1, 0] == pytest.approx([7.68, 5.75, 6.09, 5.42, 6.09, 6.09], abs=0.005)
    assert "Learned" in repr(posterior)
    assert (posterior.settings.seed, posterior.orders.shape, posterior.converged) == (3, (64, 8, 6), True)
    assert posterior.diagnostics.rhat == pytest.approx(1.02297666)
    assert posterior.precedence[0, 3] == 0.828125
    assert posterior.edge_probs.sum() == 13.22265625
    assert posterior.edges(0.3).iloc[4].tolist() == pytest.approx(
        ["007", "d", "e", 0.3515625, 0.946122294, 0.420614233, 1.181469615, 0.6484375]
    )
    assert posterior.conflicts()["cut"].tolist() == pytest.approx([7.68, 6.09, 6.08, 6.08], abs=0.005)
    assert posterior.effects("d", "e")["mean"][0] == pytest.approx(0.3515625 * 0.946, abs=0.03)
    assert posterior.orders[0, 0].tolist() == [0, 4, 5, 3, 2, 1]
    score = jaxdag.score(posterior.study, posterior.orders[0, 0], prior=posterior.prior, knowledge=posterior.knowledge)
    assert [score, posterior.log_posterior[0, 0]] == pytest.approx([-18395.11620603036] * 2, rel=1e-12)


def test_a_file_of_version_1_is_checked_as_far_as_it_allows():
    posterior = jaxdag.load(Path(__file__).with_name("version_1.nc"))
    assert "unchecked rows" in set(posterior.findings["kind"])
    with pytest.warns(jaxdag.JaxdagWarning, match="Without the rows"):
        assert len(posterior.consensus(0.25))


def test_a_file_of_version_2_still_gives_its_values(monkeypatch):
    """Never write this file again either. It is of an adaptive fit with one factor, after every check."""
    monkeypatch.setattr("jaxdag.checks.examination.stability", lambda *_, **__: pytest.fail("it refitted"))
    posterior = jaxdag.load(Path(__file__).with_name("version_2.nc"))
    assert (posterior.datasets, posterior.study.sizes.tolist()) == (["007", "b", "α"], [300, 330, 300])
    assert posterior.findings[["kind", "severity"]].values.tolist() == [
        ["uneven noise", "warning"],
        ["unstable directions", "warning"],
        ["repeated rows", "note"],
    ]
    assert posterior.consensus().iloc[2, :5].tolist() == pytest.approx(["z", "x", 0.998077, 0.997394, "unconfirmed"])
    assert posterior._result.evidence.stability[2:4] == pytest.approx([0.25, 0.80769231])
    assert posterior.edge_probs.sum() == pytest.approx(17.3187016668)
    assert posterior.edges().iloc[0, :5].tolist() == pytest.approx(["007", "z", "w", 1, 0.263939], abs=1e-6)
    assert posterior.effects("u", "w")["probability"][0] == pytest.approx(0.153, abs=0.05)
    assert posterior.conflicts()["cut"].tolist() == pytest.approx([9.590292, 9.454073, 10.11195])
    assert posterior.choices["hidden factors"] == "1 hidden factor was fitted, as asked."
    means = posterior.loadings().groupby("variable")["loading"].mean()
    assert means[["u", "v", "w"]].tolist() == pytest.approx([0.85, 1, -0.79], abs=0.005)


@pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
def test_a_file_of_version_3_still_gives_its_values():
    """Nor this one. It is of an adaptive fit to a screen in time, with a cap and gaps: b = 0.8 α, and c = −0.7 b."""
    posterior = jaxdag.load(Path(__file__).with_name("version_3.nc"))
    assert (posterior.datasets, posterior.study.kinds["d"]) == (["control", "007", "ko_b"], "capped")
    assert posterior.study.means[2] == pytest.approx([9.97846583, 6.94981399, 12.06184028, 9.73445734])
    assert posterior.score(posterior.orders[0, 0]) == pytest.approx(posterior.log_posterior[0, 0], abs=0.001)
    links = posterior.consensus()
    assert links[["source", "target"]].values.tolist() == [["α", "b"], ["b", "c"]]
    assert posterior.edges().weight[:2].tolist() == pytest.approx([0.76, -0.67], abs=0.02)
    assert posterior.lagged_edges()[["source", "target", "lag"]].values.tolist() == [["α", "α", 1]] * 3
    assert posterior.changes()[["dataset", "variable", "what"]].values.tolist() == [["ko_b", "b", "level"]]
    assert posterior.effects("b", "c").measured_shift[2] == pytest.approx(2.0, abs=0.02)
    rows = posterior.simulate(2000, "control")
    assert posterior.simulate(2000, do={"b": 12}).c.mean() == pytest.approx(8.65, abs=0.1)
    assert posterior.log_score({"control": rows})["control"] > posterior.log_score({"ko_b": rows})["ko_b"] + 2
