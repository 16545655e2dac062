import inspect
import os
import re
from dataclasses import fields
from pathlib import Path

import networkx
import numpy as np
import pandas as pd
import pytest

import jaxdag
from jaxdag.cli.flags import parse
from jaxdag.sampling.runtime import placement

FIT = ["fit", "cells.csv", "--by", "donor", "--chains", "32", "--warmup", "10", "--sweeps", "10", "--workers", "1"]
QUICK = [*FIT, "--no-conflicts"]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def no_fit(monkeypatch):
    monkeypatch.setattr(jaxdag, "fit", lambda *_, **__: pytest.fail("the fit was started"), raising=False)


@pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
def test_fit_writes_what_the_library_gives(command, cells):
    status, out, err = command(*FIT, "--out", "out", "--c0", "2", "--seed", "4", "--conflicts", "--graphml")
    assert status == 0
    tables = {"edges.csv", "consensus.csv", "conflicts.csv", "changes.csv", "next_experiments.csv"}
    assert set(contents("out")) == tables | {"posterior.nc", "report.html", "network.graphml", "consensus.graphml"}
    assert set(networkx.read_graphml("out/consensus.graphml").edges) == {("a", "c"), ("b", "c")}
    study = jaxdag.read("cells.csv", by="donor")
    expected = jaxdag.fit(study, prior=jaxdag.Prior(c0=2), chains=32, warmup=10, sweeps=10, seed=4, workers=1)
    assert np.array_equal(jaxdag.load("out/posterior.nc").orders, expected.orders)
    edges = pd.read_csv("out/edges.csv")
    assert set(zip(edges.source, edges.target, strict=True)) == {("a", "c"), ("b", "c")}
    assert len(edges) == networkx.read_graphml("out/network.graphml").number_of_edges() == 8
    written = pd.read_csv("out/consensus.csv", float_precision="round_trip")
    assert written.values.tolist() == expected.consensus().values.tolist()
    assert out.startswith("Verdict ")
    assert re.search(r"b +-> +c +corroborated +1.00 +1.00", out)
    assert "one ordering fits" in out
    assert len(out.splitlines()) <= 24
    assert err.splitlines()[0] == "warning: Left out, as not variables: 'condition' (text)."


def test_every_option_of_the_library_is_a_flag():
    options = {*inspect.signature(jaxdag.read).parameters, *inspect.signature(jaxdag.fit).parameters}
    options |= {field.name for field in fields(jaxdag.Prior)}
    assert options - {"source", "data"} <= set(vars(parse(["fit", "x", "--out", "y"])))


@pytest.mark.parametrize(
    "words",
    [
        ["cells.csv", "--columns", "a,b", "--columns", '"c,d"'],
        ["cells.csv", "--columns", "a", "b", '"c,d"'],
        ["--columns", 'a,b,"c,d"', "cells.csv"],
    ],
)
def test_lists_of_names(cells, words):
    flags = parse(["check", *words])
    assert (flags.sources, flags.columns) == (["cells.csv"], ["a", "b", "c,d"])


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        (["--chain", "3"], "Did you mean '--chains'?"),
        (["--chains", "0"], "--chains"),
        (["--c0", "nan"], "c0"),
        (["--threshold", "2"], "--threshold"),
        (["--transform", "logs"], "--transform"),
        (["--transform", "log"], "Choose another --transform"),
        (["--columns", "aa"], "Did you mean 'a'?"),
        (["--min-rows", "999"], "--min-rows is 999"),
        (["--prior", "learned", "--c0", "1"], "Leave out --c0"),
        (["--knowledge", "none.toml"], "none.toml"),
        (["--groups", "conditon"], "Did you mean 'condition'?"),
        (["--groups", "donor"], "exactly two groups"),
        (["--groups", "condition", "--reference", "x"], "'x'"),
        (["--equal-n"], "--groups"),
        (["--paired", "donor"], "--groups"),
        (["--groups", "condition", "--paired", "donr"], "--paired 'donr'"),
        (["--baseline", "P"], "Did you mean 'p'?"),
        (["--processes", "2"], "together"),
        (["--coordinator", "no-port", "--processes", "2", "--process-id", "0"], "HOST:PORT"),
        (["--out", "cells.csv/out"], "not a folder"),
        (["--checkpoint", "cells.csv"], "would overwrite"),
        (["--checkpoint", "out/edges.csv"], "would overwrite"),
    ],
)
def test_bad_input_is_one_line_before_any_fit(command, cells, no_fit, flags, phrase):
    status, out, err = command(*FIT, "--out", "out", *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ")
    assert phrase in err
    assert os.listdir() == ["cells.csv"]


def test_an_unwritable_folder_fails_before_the_fit(command, cells, no_fit):
    Path("locked").mkdir(mode=0o500)
    if os.access("locked", os.W_OK):
        pytest.skip("this user can write anywhere")
    assert "cannot write in locked" in command(*FIT, "--out", "locked/out").err


@pytest.mark.parametrize("link", [os.rename, os.link, os.symlink])
def test_no_input_is_overwritten(command, cells, no_fit, link):
    link("cells.csv", "edges.csv")
    before = contents(".")
    assert "would overwrite" in command("fit", min(before), "--out", ".").err
    assert contents(".") == before


def test_a_failed_run_leaves_earlier_results_whole(command, cells, monkeypatch):
    command(*QUICK, "--out", "out")
    before = contents("out")

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device", "report.html")

    monkeypatch.setattr("jaxdag.views.report.write_report", full_disk)
    status, _, err = command(*QUICK, "--out", "out", "--columns", "a,c,d")
    assert (status, contents("out")) == (2, before)
    assert "No space left" in err
    assert f"kept in {Path('out-new').resolve()}" in err
    assert jaxdag.load("out-new/posterior.nc").variables == ["a", "c", "d"]


def test_names_are_only_ever_text(command, cells):
    frame = cells.rename(columns={"a": "遺伝子\x1b[2J", "b": "=SUM(A1)"}).replace({"donor": {"p": "../x"}})
    frame.to_csv("cells.csv", index=False)
    status, out, err = command(*QUICK, "--out", "out")
    assert (status, sorted(os.listdir())) == (0, ["cells.csv", "out"])
    assert "遺伝子" in out
    assert "\x1b" not in out + err
    edges = pd.read_csv("out/edges.csv").set_index(["dataset", "source"])
    assert edges.loc[("../x", "'=SUM(A1)"), "weight"] == pytest.approx(-2, abs=0.2)


def test_groups_from_a_column_or_a_file(command, cells):
    Path("groups.csv").write_text("donor;group\np.csv;case\nq;case\nr;control\ns;control\n", "utf-16")
    assert "too few datasets" in command(*QUICK, "--out", "one", "--groups", "condition").out
    command(*QUICK, "--out", "two", "--groups", "groups.csv", "--reference", "control")
    one, two = (pd.read_csv(f"{out}/comparison_nodes.csv", index_col="variable") for out in ("one", "two"))
    assert one.reference_mean.to_dict() == two.other_mean.to_dict()
    assert "comparison_nodes.csv" in command(*QUICK, "--out", "one").err


@pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
def test_every_table_has_a_file(command, cells):
    pushed = cells.donor == "s"
    cells = cells.assign(a=cells.a + 3 * pushed, c=cells.c + 3 * pushed, day=np.arange(1200)[::-1] % 300)
    cells.assign(pair=cells.donor.map(dict(zip("pqrs", "uvuv", strict=True)))).to_csv("cells.csv", index=False)
    Path("known.toml").write_text('[shifts]\ns = ["a"]')
    flags = ["--knowledge", "known.toml", "--lags", 1, "--time", "day", "--kinds", "d=continuous", "--effects"]
    flags += ["--baseline", "p", "--groups", "condition", "--paired", "pair", "--no-corroborate"]
    assert command(*QUICK, "--out", "out", *flags).status == 0
    posterior = jaxdag.load("out/posterior.nc")
    tables = {
        "changes": posterior.changes("p"),
        "next_experiments": posterior.next_experiments(),
        "lagged_edges": posterior.lagged_edges(),
        "effects": posterior.effects(),
        "comparison_links": posterior.compare("condition", paired="pair").links,
    }
    for name, table in tables.items():
        assert Path(f"out/{name}.csv").read_text() == table.to_csv(index=False, lineterminator="\n"), name
    assert tables["changes"][["dataset", "variable"]].values.tolist() == [["s", "a"]]
    shifts = pd.read_csv("out/shifts.csv", index_col="target")
    assert shifts.loc["c", ["modelled_shift", "measured_shift"]].tolist() == pytest.approx([3, 3], abs=0.5)


def test_knowledge_and_a_checkpoint(command, cells):
    Path("knowledge.toml").write_text('tiers = [["c"], ["a", "b"]]')
    flags = [*QUICK, "--out", "out", "--knowledge", "knowledge.toml", "--checkpoint", "run.npz"]
    assert command(*flags).status == 0
    assert "c" not in set(pd.read_csv("out/edges.csv").target)
    status, _, err = command(*flags, "--seed", "9")
    assert status == 2
    assert "seed" in err


def test_a_short_run_and_a_strict_prior_are_called_so(command, cells):
    cells[::8].to_csv("cells.csv", index=False)
    status, out, err = command(*FIT, "--out", "out", "--chains", "1", "--sweeps", "1", "--warmup", "0")
    assert status == 0
    assert all(phrase in out for phrase in ("NOT converged", "Strict", "--prior learned", "add --conflicts"))
    assert "not converged" in err


def test_a_learned_prior(command, cells):
    assert "Learned:" in command(*QUICK, "--out", "out", "--prior", "learned").out


def test_cluster_asks_jax_to_find_the_hosts_and_only_the_first_writes(command, cells, monkeypatch):
    joined = []
    monkeypatch.setattr(placement, "join_cluster", lambda *place: joined.append(place))
    monkeypatch.setattr(placement, "is_first_process", lambda: False)
    assert command(*QUICK, "--out", "out", "--cluster")[:2] == (0, "")
    assert (joined, os.listdir()) == ([(None, None, None)], ["cells.csv"])


def test_report(command, cells):
    command(*QUICK, "--out", "out")
    assert command("report", "out/posterior.nc", "--out", "page.html", "--groups", "condition").status == 0
    assert "control" in Path("page.html").read_text("utf-8")
    assert "would overwrite" in command("report", "out/posterior.nc", "--out", "out/posterior.nc").err
    assert command("report", "cells.csv", "--out", "page.html").status == 2


def test_demo_reports_its_true_accuracy(command, tmp_path):
    status, out, err = command("demo", "--out", tmp_path)
    assert (status, err) == (0, "")
    found, true = (pd.read_csv(tmp_path / name) for name in ("edges.csv", "true_edges.csv"))
    right = len(found.merge(true, on=["dataset", "source", "target"]))
    assert f"Found {right} of {len(true)} true edges" in out
    assert right > 0.9 * len(true)
    assert "Converged" in out
    assert len(jaxdag.read(tmp_path / "data.csv", by="dataset").datasets) == true.dataset.nunique()


def test_a_groups_file_must_be_text(command, tmp_path):
    (groups := tmp_path / "groups.xlsx").write_bytes(b"PK\3\4\x14\0\6\1\2\3")
    (data := tmp_path / "x.csv").write_text("a,b\n0.5,1.5\n2.5,0.25\n1.5,3.5\n")
    outcome = command("fit", data, "--groups", groups, "--out", tmp_path / "out")
    assert outcome.status == 2
    assert "Save it as CSV" in outcome.err
