"""Several matrices of the same cells, and matrices of all barcodes."""

import numpy as np
import pytest
from scipy import sparse

from tests.reading.cells.writers import COUNTS, market, write_h5, write_mex
from tests.reading.helpers import assert_summarises, read, refusal, says

LAYERS = {"spliced": COUNTS, "unspliced": COUNTS // 2 + COUNTS[::-1], "ambiguous": COUNTS % 3}


def write_velocity(folder, prefix=""):
    write_mex(folder, version=2, prefix=prefix)
    (folder / f"{prefix}matrix.mtx").unlink()
    for name, counts in LAYERS.items():
        (folder / f"{prefix}{name}.mtx").write_bytes(market(counts.T))
    return folder


def test_matrices_of_the_same_cells_are_layers(tmp_path):
    folder = write_velocity(tmp_path / "Velocyto" / "filtered")
    write_velocity(tmp_path / "Velocyto" / "raw")
    for source in (folder, folder.parent, folder / "*.mtx"):
        assert "'ambiguous', 'spliced', 'unspliced'. Choose one with `layer`" in refusal(source)
        study = read(source, layer="unspliced")
        assert_summarises(study, LAYERS["unspliced"])
        assert not says(study, "empty droplets")
    assert "Did you mean 'spliced'" in refusal(folder, layer="splice")
    assert "`layer`" in refusal(folder / "spliced.mtx", layer="unspliced")
    assert_summarises(read({name: folder / f"{name}.mtx" for name in LAYERS}), *LAYERS.values())


def test_each_sample_gives_its_layer(tmp_path):
    for sample in "AB":
        write_velocity(tmp_path, f"{sample}_")
    study = read(tmp_path, layer="spliced")
    assert study.datasets == ["A", "B"]
    assert_summarises(study, COUNTS, COUNTS)


def test_the_plain_matrix_is_the_default_layer(tmp_path):
    (write_mex(tmp_path, version=2) / "other.mtx").write_bytes(market(LAYERS["ambiguous"].T))
    study = read(tmp_path)
    assert_summarises(study, COUNTS)
    assert says(study, "'other'", "`layer`")
    assert_summarises(read(tmp_path, layer="other"), LAYERS["ambiguous"])


@pytest.mark.parametrize("name", ["Gene/raw", "counts_unfiltered", "s1_raw"])
def test_any_matrix_that_is_named_raw_has_empty_droplets(tmp_path, name):
    assert says(read(write_mex(tmp_path / name)), "empty droplets")
    assert says(read(write_velocity(tmp_path / "v" / name), layer="spliced"), "empty droplets")
    assert not says(read(write_h5(tmp_path / "data" / "raw" / "s1.h5")), "empty droplets")


def test_empty_droplets_show_in_the_counts_too():
    rng = np.random.default_rng(0)
    depths = rng.lognormal(0, 0.6, (2000, 1))
    assert not says(read(sparse.csr_array(rng.poisson(0.2 * depths, (2000, 200))), top=5), "empty droplets")
    depths[100:] /= 300
    assert says(read(sparse.csr_array(rng.poisson(depths, (2000, 200))), top=5), "empty droplets")
