"""How well a fit predicts what it has not seen, on real studies.

    python -m benchmarks.held_out [PART ...]

JAXDAG_DATA names the folder of the studies. The parts are the names in `STUDIES`, for held-out rows, and `colours` and
`knockout`, for experiments.
"""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

import jaxdag
from benchmarks.harness import DATA, ROOT, parse, present, record
from jaxdag.answers.fitted.baselines import Predictor, baselines, shrinkage

Tables = dict[str, pd.DataFrame]
MOST_ROWS = 150
# Predictions hardly depend on which of the good orderings are drawn, so a short run serves.
OPTIONS: dict[str, Any] = {"method": "adaptive", "chains": 16, "warmup": 30, "sweeps": 16}
SENSORS = ["ir_1", "ir_2", "ir_3", "vis_1", "vis_2", "vis_3"]
_FOLDERS = {"kang": "kang_pbmc", "knockout": "papalexi"}


def _files(folder: Path, pattern: str, most: int | None = None) -> Tables:
    return {path.stem: pd.read_csv(path) for path in sorted(folder.glob(pattern))[:most]}


def _logs(tables: Tables) -> Tables:
    return {name: np.log(table) for name, table in tables.items()}


def _kang(folder: Path) -> Tables:
    import anndata

    cells = anndata.read_h5ad(folder / "kang_pbmc" / "kang_pbmc.h5ad")
    logs = cells.to_df("logcounts").astype(float)
    return {
        str(name): rows
        for name, rows in logs[logs.var().nlargest(30).index].groupby(cells.obs["sample"], observed=True)
    }


def _screen(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Papalexi's cells, and their genes' normalised logarithms."""
    cells = pd.read_csv(folder / "papalexi" / "cells.csv.gz")
    return cells, np.log1p(cells.iloc[:, 3:].div(cells["library_size"], axis=0) * 1e4)


def _papalexi(folder: Path) -> Tables:
    cells, logs = _screen(folder)
    return {name: logs[cells["knockout"] == name] for name in cells["knockout"].value_counts().index[:8]}


STUDIES = {
    "fmri9": lambda _: _files(ROOT / "examples" / "fmri9", "sub*.csv"),
    "sachs": lambda folder: _logs(_files(folder / "sachs", "0[1-9]_*.csv")),
    "chamber": lambda _: _files(ROOT / "examples" / "causal_chamber", "uniform_*.csv"),
    "dixit": lambda folder: _files(folder / "dixit", "control.csv") | _files(folder / "dixit", "ko_*.csv"),
    "danube": lambda folder: _logs(_files(folder / "danube", "month_*.csv")),
    "kang": _kang,
    "papalexi": _papalexi,
    "netsim": lambda folder: _files(folder / "netsim" / "sim2", "subject_*.csv", 12),
}


def halves(tables: Tables) -> tuple[Tables, Tables]:
    """The rows to fit and those to score, with the columns shuffled, since several studies list them causes first."""
    columns = np.random.default_rng(0).permutation(next(iter(tables.values())).columns)
    fitted = {name: rows[columns].iloc[: min(len(rows) // 2, MOST_ROWS)] for name, rows in tables.items()}
    varying = columns[np.all([rows.var() > 0 for rows in fitted.values()], axis=0)]
    scored = {name: rows[varying].iloc[len(rows) // 2 :] for name, rows in tables.items()}
    return {name: rows[varying] for name, rows in fitted.items()}, scored


def plain_score(fitted: Tables, scored: Tables, own: float, none: float) -> float:
    """With each dataset's own means and variances, and its correlations blended with the pooled ones and with none."""
    rows = [table.to_numpy() for table in fitted.values()]
    correlations = np.array([np.corrcoef(each.T) for each in rows])
    pooled, identity = np.average(correlations, 0, list(map(len, rows))), np.eye(len(correlations[0]))
    shrunken, scores = (1 - none) * (own * correlations + (1 - own) * pooled) + none * identity, []
    for seen, held, matrix in zip(rows, scored.values(), shrunken, strict=True):
        spread = seen.std(axis=0, ddof=1)
        standard = (held.to_numpy() - seen.mean(axis=0)) / spread
        scores.append(multivariate_normal(cov=matrix).logpdf(standard).mean() - np.log(spread).sum())
    return float(np.mean(scores))


def gains(posterior: jaxdag.Posterior, fitted: Tables, scored: Tables) -> dict[str, float]:
    """Mean log densities of a row, less that under independent variables, averaged over datasets.

    "shrunken" chooses its blend by cross-validation, and "in_hindsight" on the scored rows. "also_lending" is the
    baseline of `validate`, whose datasets lend each other means and variances as the fit's do.
    """
    rows, plain = [each.to_numpy() for each in fitted.values()], partial(plain_score, fitted, scored)

    def score(normal: Predictor) -> float:
        return np.mean([normal(k).log_density(held.to_numpy()).mean() for k, held in enumerate(scored.values())])

    scores = {
        "fit": posterior.log_score(scored).mean(),
        "network_alone": score(partial(posterior._result.predictive.recorded, misfit=False)),
        "shrunken": plain(*shrinkage(rows)),
        "in_hindsight": max(plain(own, none) for own in np.linspace(0, 1, 5) for none in (0, 0.01, 0.1, 0.3)),
        "also_lending": score(baselines(rows, new_datasets=False)["shrunken covariance"]),
    }
    independent = plain(0, 1)
    return {name: round(float(own - independent), 3) for name, own in scores.items()}


def held_rows(name: str, folder: Path) -> dict[str, float]:
    """Each dataset's first half, at most 150 rows, is fitted, and its second half is scored."""
    fitted, scored = halves(STUDIES[name](folder))
    return gains(jaxdag.fit(fitted, **OPTIONS), fitted, scored)


def colours(folder: Path) -> dict[str, float]:
    """Leave out one colour setting of the chamber, and set that colour to its mean: the worst light sensor's error."""
    tables, errors = STUDIES["chamber"](folder), {}
    columns = np.random.default_rng(0).permutation(tables["uniform_reference"].columns)
    for colour in ("red", "green", "blue"):
        for name in (f"uniform_{colour}_mid", f"uniform_{colour}_strong"):
            others = {key: table[columns] for key, table in tables.items() if key != name}
            posterior, measured = jaxdag.fit(others, **OPTIONS), tables[name].mean()
            for label, dataset in (("typical", None), ("reference", "uniform_reference")):
                predicted = posterior.simulate(20_000, dataset, do={colour: measured[colour]}).mean()
                errors[f"{name} {label}"] = round(float((predicted / measured - 1)[SENSORS].abs().max()), 4)
    return errors


def knockout(folder: Path) -> list[dict[str, float]]:
    """Fit half of Papalexi's cells: the correlation of STAT1's effects with what its knockout moves in the others."""
    (cells, logs), found = _screen(folder), []
    genes = np.random.default_rng(0).permutation(logs.columns).tolist()
    first = np.random.default_rng(0).random(len(cells)) < 0.5
    for half in (first, ~first):
        options = {"by": "knockout", "transform": "normalize", "depth": "library_size", "perturbations": True}
        posterior = jaxdag.fit(jaxdag.read(cells[half], columns=genes, **options), **OPTIONS)
        means = logs[~half].groupby(cells["knockout"]).mean()
        fall = (means.loc["control"] - means.loc["STAT1"]).drop("STAT1")
        effects = posterior.effects(source="STAT1").pivot(index="target", columns="dataset", values="mean")
        each = {"control": effects["control"], "mean_over_datasets": effects.mean(axis=1)}
        found.append({name: round(float(own.corr(fall)), 3) for name, own in each.items()})
    return found


def main() -> None:
    parts: dict[str, Any] = {name: partial(held_rows, name) for name in STUDIES}
    parts |= {"colours": colours, "knockout": knockout}
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for name in parse(__doc__, parts).parts:
        if name in ("fmri9", "chamber", "colours") or present(DATA / _FOLDERS.get(name, name)):
            record("held_out", {name: (found := parts[name](DATA))})
            print(name, json.dumps(found), flush=True)


if __name__ == "__main__":
    main()
