"""What allowing for counts, caps, ratings and gaps gains, and what it costs.

    python -m benchmarks.recorded [PART ...] [--repeats N]

`thinned` reads papalexi/cells.csv.gz in the folder that the environment variable JAXDAG_DATA names. Both sides of each
comparison use the adaptive method; "plain" gets the same numbers with every column called continuous, and no
incomplete rows. A wrong link is one that is false or missed, whichever way it points.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.harness import DATA, present, record_parts
from jaxdag.scores.recorded import underlying
from jaxdag.simulation import simulate, simulate_counts

FIRST_SEED = 100
Tables = list[pd.DataFrame]


def _plain(tables: Tables) -> jaxdag.Study:
    return jaxdag.read([table.dropna() for table in tables], kinds=dict.fromkeys(tables[0], "continuous"))


def _wrong(study: jaxdag.Study, graphs: np.ndarray) -> list[float]:
    """False links, missed links, and the Brier sum of the edges, for each dataset."""
    edges = jaxdag.fit(study, method="adaptive", progress=False).edge_probs
    found, true = np.triu(edges + edges.mT > 0.5), np.triu(graphs | graphs.mT)
    return [round(float(own.sum()) / len(graphs), 2) for own in (found & ~true, true & ~found, (edges - graphs) ** 2)]


def _frames(datasets: list[np.ndarray]) -> Tables:
    return [pd.DataFrame(rows).add_prefix("v") for rows in datasets]


def _known_depth(mean: float, seed: int) -> tuple[jaxdag.Study, Tables, np.ndarray]:
    truth, rng = simulate(20, 8, 1500, seed=seed, common=20, private=0), np.random.default_rng(seed)
    levels, cells, logs = rng.normal(np.log(mean), 0.5, 20), [], []
    for values in _frames(truth.datasets):
        depth, rates = rng.lognormal(0, 0.4, (len(values), 1)), np.exp(levels + values / 2 - values.var() / 8)
        cells.append(pd.DataFrame(rng.poisson(rates * depth), columns=values.columns))
        logs.append(np.log1p(cells[-1] / depth))
        cells[-1]["library"] = np.round(10_000 * depth[:, 0])
    return jaxdag.read(cells, transform="normalize", depth="library"), logs, truth.graphs


def _hidden_depth(mean: float, seed: int, types: int = 1) -> tuple[jaxdag.Study, Tables, np.ndarray]:
    truth = simulate_counts(20, 8, 1500, seed=seed, types=types, counts=mean)
    cells = _frames(truth.datasets)
    return jaxdag.read(cells, transform="log1p"), [np.log1p(own) for own in cells], truth.graphs


def counts(repeats: int) -> dict[str, Any]:
    """20 genes in 8 donors of 1,500 cells."""
    designs: dict[str, Callable[[float, int], tuple[jaxdag.Study, Tables, np.ndarray]]] = {
        "known depth": _known_depth,
        "hidden depth": _hidden_depth,
        "hidden depth and 4 cell types": lambda mean, seed: _hidden_depth(mean, seed, 4),
    }
    results = {}
    for name, design in designs.items():
        for mean in (5, 1):
            studies = (design(mean, 2 * FIRST_SEED + repeat) for repeat in range(repeats))
            errors = np.array(
                [(_wrong(study, graphs), _wrong(_plain(logs), graphs)) for study, logs, graphs in studies]
            )
            corrected, plain = errors.mean(axis=0)
            results[f"{name}, {mean} a gene"] = own = {
                "false, missed, Brier": corrected.round(2).tolist(),
                "plain": plain.round(2).tolist(),
                "ratio of wrong links": round(float(corrected[:2].sum() / plain[:2].sum()), 2),
            }
            print(name, mean, own, flush=True)
    return results


def thinned(repeats: int) -> dict[str, Any]:
    """The share of the 30 strongest correlations that real cells keep with 30% of their reads."""
    if not present(DATA / "papalexi"):
        return {}
    cells = pd.read_csv(DATA / "papalexi" / "cells.csv.gz")

    def correlations(genes: pd.DataFrame, rest: np.ndarray) -> np.ndarray:
        study = jaxdag.read([genes.assign(library=genes.sum(axis=1) + rest)], transform="normalize", depth="library")
        both = np.array([underlying(study).covariances[0], study.covariances[0]])
        scale = np.sqrt(np.diagonal(both, axis1=1, axis2=2))
        return np.abs(both / scale[:, None] / scale[:, :, None])[:, *np.triu_indices(genes.shape[1], 1)]

    results = {}
    for name, chosen in {"all cells": cells, "controls": cells[cells.knockout == "control"]}.items():
        genes, kept = chosen.iloc[:, 3:], []
        rest = (chosen.library_size - genes.sum(axis=1)).to_numpy()
        whole = correlations(genes, rest)
        strongest = np.argsort(-whole, axis=1)[[0, 1, 1], :30]
        for rng in map(np.random.default_rng, range(FIRST_SEED, FIRST_SEED + repeats)):
            thin = correlations(pd.DataFrame(rng.binomial(genes, 0.3), columns=genes.columns), rng.binomial(rest, 0.3))
            kept.append(
                np.divide(*(np.take_along_axis(own[[0, 0, 1]], strongest, 1).sum(axis=1) for own in (thin, whole)))
            )
        # Pairs that are chosen by the corrected values owe more of their strength to luck, which does not recur.
        names = "corrected", "corrected, of the pairs that are strongest as plain", "plain"
        results[name] = dict(zip(names, np.mean(kept, axis=0).round(2).tolist(), strict=True))
    return results


def columns(repeats: int) -> dict[str, Any]:
    """12 variables with 10 edges, in 4 datasets of 400 rows."""
    records: dict[str, Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]] = {
        "exact": lambda rows, _: rows,
        "a third capped at the 60th percentile": lambda rows, _: rows.assign(**rows.iloc[:, :4].clip(upper=0.25)),
        "one missing where another is low": lambda rows, _: rows.assign(v0=rows.v0.where(rows.v1 > 0)),
        "five-point ratings": lambda rows, _: rows.apply(np.digitize, bins=[-1.3, -0.5, 0.3, 1.1]),
        "45% missing": lambda rows, rng: rows.mask(rng.random(rows.shape) < 0.45),
        "0.3% wild": lambda rows, rng: rows.mask(rng.random(rows.shape) < 0.003, 30 * rows),
    }
    results = {}
    for name, record in records.items():
        corrected, plain = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + repeats):
            truth, rng = simulate(12, 4, 400, seed=seed, common=10, private=0), np.random.default_rng(seed)
            tables = [record(rows / rows.std(), rng) for rows in _frames(truth.datasets)]
            corrected.append(_wrong(jaxdag.read(tables), truth.graphs))
            if name != "exact" and min(len(table.dropna()) for table in tables) > 12:
                plain.append(_wrong(_plain(tables), truth.graphs))
        results[name] = {
            "false, missed, Brier": np.mean(corrected, axis=0).round(2).tolist(),
            "plain": np.mean(plain, axis=0).round(2).tolist() if plain else None,
        }
    return results


def speed(repeats: int) -> dict[str, Any]:
    """CPU seconds to read and fit 33 donors of 2,400 cells and 41 genes, after a short fit that compiles."""
    cells = _frames(simulate_counts(41, 33, 2400, seed=FIRST_SEED).datasets)
    options = {"plain": {"kinds": dict.fromkeys(cells[0], "continuous")}, "corrected": {}}
    seconds: dict[str, list[float]] = {name: [] for name in options}
    jaxdag.fit(jaxdag.read(cells, transform="log1p"), method="adaptive", warmup=1, sweeps=4, progress=False)
    for _ in range(repeats):
        for name, own in options.items():
            started = time.process_time()
            jaxdag.fit(jaxdag.read(cells, transform="log1p", **own), method="adaptive", progress=False)
            seconds[name].append(round(time.process_time() - started, 1))
    return seconds | {"ratio": round(float(np.median(np.divide(seconds["corrected"], seconds["plain"]))), 2)}


if __name__ == "__main__":
    record_parts("recorded", __doc__, (counts, thinned, columns, speed), repeats=3)
