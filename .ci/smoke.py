"""Use every dependency once, in the current folder. CI runs this with the lowest versions that are allowed."""

import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pyreadstat
from scipy import sparse

import jaxdag
from jaxdag.cli import main

warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
rng = np.random.default_rng(0)
frame = pd.DataFrame(rng.normal(size=(800, 4)), columns=list("abcd"))
frame["c"] += frame.a + frame.b
frame["site"] = np.repeat(["Київ", "Львів"], 400)
cells = anndata.AnnData(sparse.csr_matrix(frame[list("abcd")]), frame[["site"]].rename(index=str))
cells.var_names = list("abcd")

frame.to_csv("data.csv", index=False, encoding="cp1251")
frame.to_excel("data.xlsx", index=False)
frame.to_parquet("data.parquet", partition_cols=["site"])
pyreadstat.write_sav(frame, "data.sav", variable_value_labels={"a": {9: "refused"}}, missing_ranges={"a": [9]})
cells.write_h5ad("data.h5ad")
cells.write_zarr("data.zarr")
expected = [np.cov(rows[list("abcd")].T) for _, rows in frame.groupby("site")]
for ending in ("csv", "xlsx", "parquet", "sav", "h5ad", "zarr"):
    np.testing.assert_allclose(jaxdag.read(f"data.{ending}", by="site").covariances, expected, atol=1e-6)

assert not main(["fit", "data.h5ad", "--by", "site", "--method", "adaptive", "--lags", "1", "--out", "fitted"])
assert Path("fitted/report.html").stat().st_size
for posterior in (jaxdag.load("fitted/posterior.nc"), jaxdag.fit(jaxdag.read(frame, by="site"), method="paper")):
    assert set(posterior.consensus()[["source", "target"]].sum(axis=1)) == {"ac", "bc"}
posterior.to_anndata(cells)
posterior.to_arviz()
jaxdag.plot.consensus(posterior).figure.savefig("network.png")
