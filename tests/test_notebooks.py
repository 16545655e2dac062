"""The notebooks run top to bottom. Their cells are plain Python, so they need no kernel."""

import gzip
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

import jaxdag

plt = pytest.importorskip("matplotlib.pyplot")
plt.switch_backend("agg")
pytestmark = pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")

ROOT = Path(__file__).parents[1]


def code_cells(path):
    return [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a notebook as if from the checkout's folder of notebooks, and give its variables."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks")

    def run_cells(name):
        variables = {}
        for cell in code_cells(ROOT / "notebooks" / f"{name}.ipynb"):
            exec(compile("".join(cell["source"]), f"{name}, {cell['id']}", "exec"), variables)
        return variables

    yield run_cells
    plt.close("all")


@pytest.fixture
def little_effort(monkeypatch):
    """Full fits of single cells take a minute."""
    monkeypatch.setattr(jaxdag, "fit", partial(jaxdag.fit, chains=8, warmup=2, sweeps=4))


def titles():
    return [plt.figure(number).get_suptitle() for number in plt.get_fignums()]


def test_no_notebook_stores_outputs():
    cells = [cell for path in (ROOT / "notebooks").glob("*.ipynb") for cell in code_cells(path)]
    assert cells
    assert not any(cell["outputs"] or cell["execution_count"] for cell in cells)


def test_the_chamber_tour_finds_what_its_text_says(run):
    notebook = run("1_causal_chamber")
    truth = set(notebook["truth"].itertuples(index=False, name=None))
    shared = notebook["informed"].shared_edges().query("mean_probability >= 0.5")
    found = set(zip(shared["source"], shared["target"], strict=True))
    assert notebook["posterior"].converged
    assert {edge for edge in truth if edge[0] in ("red", "green", "blue") or "angle" in edge[1]} <= found
    assert all(
        source[-1] == target[-1] and {source[:-2], target[:-2]} == {"ir", "vis"} for source, target in found - truth
    )


@pytest.mark.usefixtures("little_effort")
def test_without_the_geo_files_everything_is_labelled_as_simulated(run, monkeypatch):
    simulate = jaxdag.simulation.simulate_counts
    monkeypatch.setattr(jaxdag.simulation, "simulate_counts", lambda p, K, n: simulate(10, K, 500, types=1))
    posterior = run("2_case_control")["posterior"]
    assert len(posterior.datasets) == 33
    assert "counting noise" in posterior.choices["recorded values"]
    assert titles()
    assert all("SIMULATED" in title for title in titles())
    assert [path.name for path in Path().glob("*.html")] == ["simulated.html"]


@pytest.mark.usefixtures("little_effort")
def test_files_in_the_geo_layout_are_used(run):
    sizes = {(1, "Suicide"): 600, (2, "Control"): 520, (3, "Control"): 550, (4, "Suicide"): 610, (25, "Control"): 212}
    barcodes = (
        "".join(letters) for letters in np.random.default_rng(0).choice(list("ACGT"), (sum(sizes.values()), 16))
    )
    cells = [
        f"Ex_2_L5.{donor}_{label}_B3_{next(barcodes)}" for (donor, label), size in sizes.items() for _ in range(size)
    ]
    counts = np.random.default_rng(0).poisson(2, (50, len(cells)))
    Path("GSE144136").mkdir()
    with gzip.open("GSE144136/GSE144136_GeneBarcodeMatrix_Annotated.mtx.gz", "wb", compresslevel=1) as file:
        scipy.io.mmwrite(file, scipy.sparse.coo_array(counts))
    for kind, names in (("Cell", cells), ("Gene", [f"G{gene}" for gene in range(50)])):
        pd.DataFrame({"x": names}, range(1, len(names) + 1)).to_csv(f"GSE144136/GSE144136_{kind}Names.csv.gz")

    notebook = run("2_case_control")
    assert notebook["fair"].groups == {"1": "Suicide", "2": "Control", "3": "Control", "4": "Suicide"}
    assert len(notebook["study"].variables) == 41
    assert all(title.startswith("GSE144136") for title in titles())


def test_larger_studies_are_fitted_until_they_converge(run, monkeypatch):
    monkeypatch.setenv("JAXDAG_NOTEBOOK_VARIABLES", "15")
    monkeypatch.setenv("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    small, large = run("3_many_chains")["runs"]
    assert small["converged"]
    assert large["converged"]
    assert large["wrong edges a dataset"] < large["true edges a dataset"] / 2
    assert jaxdag.load("large.nc").orders.shape[::2] == (large["chains"], 15)


def test_the_screen_gives_its_targets_and_the_advised_experiment_settles_the_rest(run):
    notebook = run("4_screen")
    assert ("ko_" + notebook["changes"].variable).tolist() == list(notebook["screen"].knowledge.shifts)
    assert notebook["shifts"].modelled_shift.corr(notebook["shifts"].measured_shift) > 0.95
    errors = [
        abs(notebook[fit].edge_probs[0] - notebook["screen"].graphs[0]).sum() for fit in ("posterior", "enlarged")
    ]
    assert errors[1] < 0.5 < errors[0]
