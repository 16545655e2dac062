"""A finished fit is never lost, and a folder never holds the files of two runs."""

import errno
import os
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import jaxdag
from jaxdag.cli import outputs
from tests.builders import quietly
from tests.storage.test_full_disk import room_for
from tests.views.posteriors import NAMES, weather

FIT = ["fit", "cells.csv", "--by", "donor", "--out", "out", "--no-conflicts"]
FILES = ["changes.csv", "consensus.csv", "edges.csv", "next_experiments.csv", "posterior.nc", "report.html"]
EARLIER = dict.fromkeys(FILES, b"an earlier run")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def earlier(cells):
    Path("out").mkdir()
    for name, text in EARLIER.items():
        Path("out", name).write_bytes(text)


@pytest.fixture
def hold(monkeypatch):
    """What Windows does while Excel has a file open: it can be read, but not written, moved or replaced."""

    def held(name):
        locked, opening, replace = Path("out", name).resolve(), Path.open, Path.replace

        def refuse(*paths):
            if locked in [Path(path).resolve() for path in paths]:
                raise PermissionError(errno.EACCES, "Access is denied", str(locked))

        def open_(path, mode="r", *more, **options):
            refuse(*[path] * (not set(mode) <= set("rbt")))
            return opening(path, mode, *more, **options)

        monkeypatch.setattr(Path, "open", open_)
        monkeypatch.setattr(Path, "replace", lambda path, target: refuse(path, target) or replace(path, target))

    return held


@pytest.fixture
def during_the_fit(monkeypatch):
    """Puts a known posterior in the sampler's place, and lets something happen meanwhile."""
    return lambda event: monkeypatch.setattr(jaxdag, "fit", lambda *_, **__: (event(), weather())[1], raising=False)


def kept_in(message):
    return Path(re.search("results are kept in (.*)", message)[1])


@pytest.mark.parametrize("name", FILES)
def test_an_open_file_is_refused_before_the_fit(command, earlier, hold, during_the_fit, name):
    hold(name)
    during_the_fit(lambda: pytest.fail("the fit was started"))
    status, _, err = command(*FIT)
    assert status == 2
    assert f"{name} is open in another program" in err
    assert contents("out") == EARLIER


@pytest.mark.parametrize("name", FILES)
def test_a_file_opened_during_the_fit_loses_neither_run(command, earlier, hold, during_the_fit, name):
    during_the_fit(lambda: hold(name))
    status, _, err = command(*FIT)
    assert status == 2
    assert f"Cannot replace {Path('out', name)}" in err
    assert contents("out") == EARLIER
    assert sorted(contents(kept_in(err))) == FILES
    assert jaxdag.load(kept_in(err) / "posterior.nc").variables == NAMES
    assert len(pd.read_csv(kept_in(err) / "edges.csv")) == 5


def test_results_kept_earlier_are_not_overwritten_by_the_next(command, earlier, hold, during_the_fit):
    Path("out-new").mkdir()
    Path("out-new", "posterior.nc").write_text("kept before")
    during_the_fit(lambda: hold("edges.csv"))
    assert kept_in(command(*FIT).err).name == "out-new-2"
    assert contents("out-new") == {"posterior.nc": b"kept before"}


def test_a_folder_that_goes_during_the_fit(command, cells, during_the_fit, monkeypatch, tmp_path):
    (tmp_path / "system").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "system"))
    during_the_fit(lambda: Path("out").write_text("now a file"))
    status, _, err = command(*FIT)
    assert (status, kept_in(err).parent.name) == (2, "system")
    assert jaxdag.load(kept_in(err) / "posterior.nc").variables == NAMES


def test_a_disk_too_full_for_the_report_keeps_the_fit(command, earlier, during_the_fit):
    during_the_fit(lambda: None)
    weather().save("sample.nc")
    with room_for(os.path.getsize("sample.nc") + 1000):
        status, _, err = command(*FIT)
    assert (status, contents("out"), "report.html: File too large" in err) == (2, EARLIER, True)
    assert sorted(contents(kept_in(err))) == ["consensus.csv", "edges.csv", "posterior.nc"]
    assert jaxdag.load(kept_in(err) / "posterior.nc").variables == NAMES


@pytest.mark.parametrize("room_elsewhere", [True, False])
def test_a_disk_too_full_for_the_fit(command, earlier, during_the_fit, monkeypatch, tmp_path, room_elsewhere):
    def write_bytes(path, data, write=Path.write_bytes):
        with room_for(len(data) if room_elsewhere and "system" in path.parts else 1000):
            write(path, data)

    (tmp_path / "system").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "system"))
    during_the_fit(lambda: monkeypatch.setattr(Path, "write_bytes", write_bytes))
    status, _, err = command(*FIT)
    assert (status, contents("out"), sorted(os.listdir())) == (2, EARLIER, ["cells.csv", "out", "system"])
    assert f"error: {Path('out', 'posterior.nc')}: File too large" in err
    if room_elsewhere:
        assert jaxdag.load(kept_in(err) / "posterior.nc").variables == NAMES
    else:
        assert (os.listdir("system"), "could not be kept" in err) == ([], True)


def test_a_failure_in_a_later_check_keeps_the_fit(command, earlier, during_the_fit, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    during_the_fit(lambda: None)
    monkeypatch.setattr("jaxdag.checks.conflicts.find_conflicts", exhausted)
    status, _, err = command(*FIT, "--conflicts")
    assert (status, contents("out")) == (2, EARLIER)
    assert quietly(jaxdag.load(kept_in(err) / "posterior.nc").consensus).equals(weather().consensus())


def test_a_run_replaces_every_file_and_leaves_nothing_else(command, earlier, during_the_fit):
    during_the_fit(lambda: None)
    assert command(*FIT).status == 0
    assert (sorted(os.listdir()), sorted(os.listdir("out"))) == (["cells.csv", "out"], FILES)
    assert EARLIER["edges.csv"] not in contents("out").values()


def test_results_for_the_working_folder_are_kept_inside_it(cells):
    with pytest.raises(RuntimeError), outputs.staging(Path()) as stage:
        (stage / "posterior.nc").write_text("new")
        raise RuntimeError
    assert contents("new") == {"posterior.nc": b"new"}
