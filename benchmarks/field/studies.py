"""The outside studies that have a known graph, and the errors of an estimate."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from benchmarks.harness import DATA, ROOT


class Source(NamedTuple):
    folder: Path
    tables: str
    edges: str = "edges.csv"
    logs: bool = False


SOURCES = {f"netsim{n}": Source(DATA / "netsim" / f"sim{n}", "subject_*.csv") for n in (1, 2, 3, 8, 16)} | {
    "feedbacks": Source(DATA / "feedbacks", "subject_*.csv"),
    "chamber": Source(ROOT / "examples" / "causal_chamber", "uniform_*.csv"),
    "sachs": Source(DATA / "sachs", "0[1-9]_*.csv", "consensus_20.csv", logs=True),
    "danube": Source(DATA / "danube", "month_*.csv", logs=True),
    "sergio": Source(DATA / "sergio", "celltype_*.csv"),
}


def load(name: str) -> tuple[dict[str, pd.DataFrame], Bool[np.ndarray, "p p"]]:
    """The tables and the true graph. The columns are shuffled, since several studies list them causes first."""
    source = SOURCES[name]
    tables = {path.stem: pd.read_csv(path) for path in sorted(source.folder.glob(source.tables))}
    variables = np.random.default_rng(0).permutation(next(iter(tables.values())).columns).tolist()
    tables = {key: np.log(table[variables]) if source.logs else table[variables] for key, table in tables.items()}
    edges, true = pd.read_csv(source.folder / source.edges), np.zeros((len(variables),) * 2, bool)
    true[*(edges[end].astype(str).map(variables.index) for end in ("source", "target"))] = True
    return tables, true


def tally(probabilities: Float[np.ndarray, "K p p"], true: Bool[np.ndarray, "p p"]) -> dict[str, float]:
    """Mass a dataset on true edges, on their reversals and elsewhere. Errors add the last two to the mass missed."""
    mean = probabilities.mean(axis=0)
    masses = {"right": mean[true].sum(), "reversed": mean[true.T & ~true].sum(), "false": mean[~true & ~true.T].sum()}
    return {name: round(float(mass), 1) for name, mass in (masses | {"errors": np.abs(mean - true).sum()}).items()}
