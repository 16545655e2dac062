"""Files are read as the libraries that wrote them read them."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.reading.helpers import assert_summarises, read, refusal, says, table

DATA = table(300)
THOUSANDTHS = ((DATA.abs() + 1).round(2) + 0.003).round(3)


@pytest.mark.parametrize("typed", [THOUSANDTHS, DATA], ids=["like thousands", "plainly fractions"])
@pytest.mark.parametrize("decimal", [None, ","])
@pytest.mark.parametrize("texts", [slice(None), slice(None, None, 2)], ids=["a column", "some cells"])
def test_a_decimal_mark_is_that_of_text_cells_only(tmp_path, typed, decimal, texts):
    expected = typed.assign(c=(1000 * typed.c + 0.25).round(2))
    mixed = expected.astype({"c": object})
    mixed.iloc[texts, 2] = [f"{value:,.2f}".translate({44: 46, 46: 44}) for value in expected.c[texts]]
    mixed.to_excel(tmp_path / "book.xlsx", index=False)
    mixed.T.to_excel(tmp_path / "turned.xlsx", header=[f"cell{row}" for row in mixed.index])
    assert_summarises(read(tmp_path / "book.xlsx", decimal=decimal), expected)
    assert_summarises(read(tmp_path / "turned.xlsx", decimal=decimal, transpose=True), expected)
    assert_summarises(read(mixed), expected)


@pytest.mark.parametrize(("decimal", "unit"), [(".", 1), (",", 1e-3)])
def test_decimal_holds_for_text_in_frames_and_parquet(tmp_path, decimal, unit):
    whole = (1000 * THOUSANDTHS.c).round()
    (frame := DATA.assign(c=whole.map("{:,.0f}".format))).to_parquet(tmp_path / "table.parquet")
    for source in (frame, tmp_path):
        assert_summarises(read(source, decimal=decimal), DATA.assign(c=unit * whole))


def test_the_partition_of_rows_without_a_value(tmp_path):
    DATA.assign(site=np.resize(["x", None], 300)).to_parquet(tmp_path / "sites", partition_cols=["site"])
    assert_summarises(read(tmp_path / "sites", by="site"), DATA[::2])


@pytest.mark.parametrize(("folder", "part"), [("all.parquet", "{}.parquet"), ("all", "part-0000{}.snappy.parquet")])
def test_the_parts_of_a_parquet_table_are_one_dataset(tmp_path, folder, part):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "_SUCCESS").touch()
    for number, rows in enumerate([slice(0), slice(5), slice(5, None)]):
        DATA[rows].to_parquet(tmp_path / folder / part.format(number), index=False)
    for source in (tmp_path / folder, tmp_path / "a*"):
        study = read(source)
        assert study.datasets == ["all"]
        assert_summarises(study, pd.read_parquet(tmp_path / folder))


def test_parquet_files_with_names_of_their_own_are_datasets(tmp_path):
    for name in ("north", "south", "part-1", "part-2"):
        DATA.to_parquet(tmp_path / f"{name}.parquet")
    assert len(read(tmp_path).datasets) == 4
    assert says(read(tmp_path / "part*"), "'part-1.parquet'", "name their folder")


@pytest.mark.parametrize("folder", ["sites.parquet", "sites"])
def test_a_partitioned_table_keeps_the_columns_in_its_folders_names(tmp_path, folder):
    frame = DATA.assign(site=np.repeat(["a b", "y"], 150), year=np.resize([2020, 2021], 300))
    frame.to_parquet(tmp_path / folder, partition_cols=["site", "year"])
    whole = pd.read_parquet(tmp_path / folder)
    assert_summarises(read(tmp_path / folder), DATA)
    study = read(tmp_path / folder, by=["site", "year"])
    assert study.datasets == ["a b_2020", "a b_2021", "y_2020", "y_2021"]
    assert_summarises(study, *(rows[list("abc")] for _, rows in whole.groupby(["site", "year"], observed=True)))


@pytest.mark.parametrize("gaps", [[0], [250], slice(None, None, 2)])
def test_tetrads_star_is_a_missing_value(write, gaps):
    frame = DATA.copy()
    frame.iloc[gaps, 0] = np.nan
    assert_summarises(read(write(frame.to_csv(sep="\t", na_rep="*", index=False), "data.txt")), frame.dropna())


def test_a_store_from_newer_software_asks_for_an_upgrade(tmp_path, write):
    write(json.dumps({"zarr_format": 99, "node_type": "group"}), "cells.zarr/zarr.json")
    assert "upgrade zarr" in refusal(tmp_path / "cells.zarr")

    import anndata
    import h5py

    anndata.AnnData(DATA.rename(index=str)).write_h5ad(tmp_path / "cells.h5ad")
    with h5py.File(tmp_path / "cells.h5ad", "r+") as file:
        file["obs"].attrs["encoding-version"] = "9.0.0"
    assert "upgrade anndata" in refusal(tmp_path / "cells.h5ad")
