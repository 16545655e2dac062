"""How often a corroborated direction is right, and what the checks cost.

    python -m benchmarks.quality.consensus

Counted are the links with a share of at least 0.25, after a default fit, with the columns shuffled. Outside studies
other than the chamber are read from the folder JAXDAG_DATA, and skipped if absent.
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

import jaxdag
from benchmarks import harness
from benchmarks.field.studies import SOURCES, load
from jaxdag.checks.examination import examine
from jaxdag.simulation import simulate

OUTSIDE = ["netsim2", "netsim3", "netsim8", "netsim16", "feedbacks", "sachs", "chamber", "danube"]
SIMULATED = {
    "standard, p = 20, K = 10": {"p": 20, "K": 10},
    "standard, p = 40, K = 10": {"p": 40, "K": 10},
    "standard, p = 10, K = 4": {"p": 10, "K": 4},
    "one graph, weak edges": {"p": 10, "K": 12, "n": 200, "common": 12, "low": 0.2, "high": 0.6},
}


def tally(posterior: jaxdag.Posterior, true: Bool[np.ndarray, "p p"]) -> Counter[str]:
    """Links that the model is sure of, and those that are corroborated: right, backwards, and not in the truth."""
    counts: Counter[str] = Counter()
    for link in posterior.consensus(0.25, workers=1).itertuples():
        source, target = map(posterior.variables.index, (link.source, link.target))
        outcome = "right" if true[source, target] else "backwards" if true[target, source] else "false"
        counts[f"sure {outcome}"] += link.support != "open"
        counts[f"corroborated {outcome}"] += link.support == "corroborated"
    return counts


def _counted(posterior: jaxdag.Posterior, true: Bool[np.ndarray, "p p"]) -> dict[str, Any]:
    counts, findings = tally(posterior, true), posterior.findings.query("severity != 'note'")
    return dict(sorted(counts.items())) | {"findings": dict(findings[["kind", "severity"]].to_numpy())}


def _outside(method: str) -> dict[str, Any]:
    results = {}
    for name in (name for name in OUTSIDE if harness.present(SOURCES[name].folder)):
        tables, true = load(name)
        posterior = jaxdag.fit(tables, method=method, workers=1, progress=False)
        results[name] = _counted(posterior, true)
    return results


def outside(_: int) -> dict[str, Any]:
    return _outside("paper")


def outside_adaptive(_: int) -> dict[str, Any]:
    return _outside("adaptive")


def petshop(_: int) -> dict[str, Any]:
    """One recording of a computer system, cut into blocks and read with two lags."""
    folder, results = harness.DATA / "petshop", {}
    if not harness.present(folder):
        return results
    table = np.log(pd.read_csv(folder / "normal.csv"))
    table = table[np.random.default_rng(0).permutation(table.columns)]
    edges, true = pd.read_csv(folder / "truth.csv"), np.zeros((table.shape[1],) * 2, bool)
    true[*(table.columns.get_indexer(edges[end]) for end in ("source", "target"))] = True
    for blocks, method in itertools.product((2, 4, 6), ("adaptive", "paper")):
        study = jaxdag.read([table.iloc[rows] for rows in np.array_split(range(len(table)), blocks)], lags=2)
        posterior = jaxdag.fit(study, method=method, workers=1, progress=False)
        results[f"{blocks} blocks, {method}"] = _counted(posterior, true)
    return results


def simulated(studies: int) -> dict[str, Any]:
    results = {}
    for name, options in SIMULATED.items():
        counts = Counter(studies=studies)
        for truth in (simulate(**options, seed=seed) for seed in range(studies)):
            counts.update(tally(jaxdag.fit(truth.datasets, workers=1, progress=False), truth.graphs.any(axis=0)))
        results[name] = dict(sorted(counts.items()))
    return results


def cost(_: int) -> dict[str, Any]:
    """Seconds of CPU, once compiled: reading with its findings, a default fit, the findings within it, and refits."""
    results = {}
    for p, K, n in (5, 2, 1000), (10, 50, 200), (20, 10, 1000), (100, 20, 1000):
        datasets = simulate(p, K, n).datasets
        jaxdag.fit(datasets, chains=16, warmup=1, sweeps=1, workers=1, progress=False)
        clock = [time.process_time()]
        study = jaxdag.read(datasets)
        clock.append(time.process_time())
        posterior = jaxdag.fit(study, workers=1, progress=False)
        clock.append(time.process_time())
        examine(posterior._model, posterior._run)
        clock.append(time.process_time())
        posterior.consensus(workers=1)
        clock.append(time.process_time())
        steps = "read", "fit", "findings", "consensus"
        results[f"p = {p}, K = {K}, n = {n}"] = dict(zip(steps, np.diff(clock).round(3).tolist(), strict=True))
    return results


def command(_: int) -> dict[str, Any]:
    """Seconds of CPU for `jaxdag fit`, with and without corroboration: a first run, which compiles, and a second."""
    results = {}
    for p, K in (5, 2), (100, 20):
        with tempfile.TemporaryDirectory() as folder:
            for index, rows in enumerate(simulate(p, K).datasets):
                pd.DataFrame(rows).add_prefix("x").to_csv(Path(folder) / f"{index}.csv", index=False)
            flags = "--corroborate", "--no-corroborate"
            results[f"p = {p}, K = {K}"] = {flag: [_command_seconds(folder, flag) for _ in range(2)] for flag in flags}
    return results


def _command_seconds(folder: str, flag: str) -> float:
    words = [sys.executable, "-m", "jaxdag", "fit", f"{folder}/*.csv", "--out", f"{folder}/out", "--workers", "1", flag]
    before = os.times()
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache{flag}"}
    subprocess.run(words, env=environment, check=True, capture_output=True)
    after = os.times()
    return round(after.children_user + after.children_system - before.children_user - before.children_system, 1)


def main() -> None:
    parts = [outside, outside_adaptive, petshop, simulated, cost, command]
    harness.record_parts("consensus", __doc__, parts, repeats=10)


if __name__ == "__main__":
    main()
