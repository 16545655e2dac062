import dataclasses
import shutil
from importlib.util import find_spec

import pytest

from benchmarks.paper import published
from benchmarks.paper.__main__ import EXPERIMENTS, RESULTS, main, update_docs
from benchmarks.paper.experiments import accuracy, comparison
from benchmarks.paper.runner import Cell, Experiment, load, run


@pytest.fixture
def toy():
    """An experiment that records its calls."""
    calls = []

    def measure(replicate, *, size):
        calls.append((size, replicate))
        return {"value": size + replicate / 10, "trace": [replicate] * size}

    return Experiment("toy", lambda quick: [Cell({"size": 1}, 3), Cell({"size": 2}, 3)], measure, None), calls


def test_every_experiment_runs_in_quick_mode(tmp_path, capsys):
    main(["all", "--quick", "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    for name, experiment in EXPERIMENTS.items():
        if name == "rival" and not find_spec("flopsearch"):
            continue
        assert f"## {name}\n" in printed
        assert set(load(experiment, tmp_path, quick=True)["replicate"]) == {0, 1}
    # Guessing no edges at all would miss 3.75 on average at p = 5.
    assert load(accuracy.MAIN, tmp_path, quick=True)["hamming"].mean() < 3.75
    assert len(list((tmp_path / "images").glob("*.png"))) == printed.count("![")


def test_a_stopped_run_resumes_where_it_was(toy, tmp_path):
    experiment, calls = toy

    def stopping(replicate, *, size):
        if (size, replicate) == (2, 1):
            raise KeyboardInterrupt
        return experiment.measure(replicate, size=size)

    with pytest.raises(KeyboardInterrupt):
        run(dataclasses.replace(experiment, measure=stopping), tmp_path)
    run(experiment, tmp_path)
    run(experiment, tmp_path, replicates=2)
    assert calls == [(size, replicate) for size in (1, 2) for replicate in range(3)]
    run(experiment, tmp_path, replicates=4)
    assert calls[6:] == [(1, 3), (2, 3)]
    assert list(load(experiment, tmp_path)["value"]) == [1, 1.1, 1.2, 1.3, 2, 2.1, 2.2, 2.3]


def test_results_of_other_settings_are_kept_but_not_mixed_in(toy, tmp_path):
    experiment, _ = toy
    changed = dataclasses.replace(experiment, cells=lambda quick: [Cell({"size": 5}, 1)])
    run(experiment, tmp_path)
    run(changed, tmp_path)
    assert list(load(changed, tmp_path)["size"]) == [5]
    assert len(load(experiment, tmp_path)) == 6


def test_a_missing_library_skips_its_cell_with_a_reason(toy, tmp_path, capsys):
    def measure(replicate, *, size):
        if size == 1:
            raise ImportError("This needs flopsearch.")
        return {"value": 0}

    run(dataclasses.replace(toy[0], measure=measure), tmp_path)
    assert "skipped. This needs flopsearch." in capsys.readouterr().err
    assert set(load(toy[0], tmp_path)["size"]) == {2}


def test_a_damaged_file_is_refused_and_left_alone(toy, tmp_path):
    (tmp_path / "toy.json").write_text("[{")
    with pytest.raises(SystemExit, match="not a results file"):
        run(toy[0], tmp_path)
    assert (tmp_path / "toy.json").read_text() == "[{"


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_every_cell_has_stored_results(name):
    experiment = EXPERIMENTS[name]
    assert (load(experiment, RESULTS)["replicate"] == 0).sum() == len(experiment.cells(False))


def test_the_docs_show_the_stored_results(tmp_path):
    shutil.copy(RESULTS / "README.md", tmp_path)
    update_docs(RESULTS, tmp_path / "README.md")
    text = (RESULTS / "README.md").read_text(encoding="utf-8")
    assert (tmp_path / "README.md").read_text(encoding="utf-8") == text
    assert all(text.count(f"<!-- results: {name} -->") == 1 for name in EXPERIMENTS)


def test_the_stored_main_table_is_nowhere_three_standard_errors_worse_than_the_papers():
    assert accuracy.against_paper(load(accuracy.MAIN, RESULTS), published.MAIN)["worse"].max() < 3


def test_each_method_competes_with_the_knob_that_won_its_tuning():
    errors = load(comparison.TUNING, RESULTS).groupby(["low", "noise", "method", "knob"])["hamming"].mean()
    for kind, knobs in comparison.TUNED.items():
        assert knobs == {method: errors[(*kind, method)].idxmin() for method in knobs}


def test_the_docs_count_the_wins_over_the_rival_from_the_stored_results():
    ours = load(accuracy.MAIN, RESULTS).query("p == 100 and K == 20")["hamming"].to_numpy()
    theirs = load(comparison.RIVAL, RESULTS)["hamming"].to_numpy()
    page = (RESULTS / "README.md").read_text(encoding="utf-8")
    assert f"smaller Δ in {(ours < theirs).sum()} of those {len(theirs)} studies" in page
