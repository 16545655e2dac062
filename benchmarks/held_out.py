"""How well a fit predicts rows that it has not seen, on real studies.

    python -m benchmarks.held_out FOLDER [STUDY ...]

Each dataset's first half, at most 150 rows, is fitted, and its second half is scored. A gain is the mean log density
of a row less that under independent variables, averaged over datasets.
"""

from pathlib import Path

import numpy as np
import pandas as pd

Tables = dict[str, pd.DataFrame]
MOST_ROWS = 150


def _files(folder: Path, pattern: str, most: int | None = None) -> Tables:
    return {path.stem: pd.read_csv(path) for path in sorted(folder.glob(pattern))[:most]}


def _logs(tables: Tables) -> Tables:
    return {name: np.log(table) for name, table in tables.items()}


def _kang(folder: Path) -> Tables:
    import anndata

    cells = anndata.read_h5ad(folder / "kang_pbmc" / "kang_pbmc.h5ad")
    logs = cells.to_df("logcounts").astype(float)
    return {str(name): rows for name, rows in logs[logs.var().nlargest(30).index].groupby(cells.obs["sample"], observed=True)}


def _papalexi(folder: Path) -> Tables:
    cells = pd.read_csv(folder / "papalexi" / "cells.csv.gz")
    logs = np.log1p(cells.iloc[:, 3:].div(cells["library_size"], axis=0) * 1e4)
    return {name: logs[cells["knockout"] == name] for name in cells["knockout"].value_counts().index[:8]}


STUDIES = {
    "fmri9": lambda folder: _files(folder / "fmri9", "sub*.csv"),
    "sachs": lambda folder: _logs(_files(folder / "sachs", "0[1-9]_*.csv")),
    "chamber": lambda folder: _files(folder / "causal_chamber_lt", "uniform_*.csv"),
    "dixit": lambda folder: _files(folder / "dixit", "control.csv") | _files(folder / "dixit", "ko_*.csv"),
    "danube": lambda folder: _logs(_files(folder / "danube", "month_*.csv")),
    "kang": _kang,
    "papalexi": _papalexi,
    "netsim": lambda folder: _files(folder / "netsim" / "sim2", "subject_*.csv", 12),
    "sergio": lambda folder: _files(folder / "sergio", "celltype_*.csv"),
}


def halves(tables: Tables) -> tuple[Tables, Tables]:
    """The rows to fit and those to score, with the columns shuffled, since several studies list them causes first."""
    columns = np.random.default_rng(0).permutation(next(iter(tables.values())).columns)
    fitted = {name: rows[columns].iloc[: min(len(rows) // 2, MOST_ROWS)] for name, rows in tables.items()}
    varying = columns[np.all([rows.var() > 0 for rows in fitted.values()], axis=0)]
    scored = {name: rows[varying].iloc[len(rows) // 2 :] for name, rows in tables.items()}
    return {name: rows[varying] for name, rows in fitted.items()}, scored
