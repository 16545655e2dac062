"""How often `conflicts` flags strangers and innocent datasets, what it says of real data, and how long it takes.

The studies sachs and kang_pbmc are read from the folder JAXDAG_DATA, and skipped if absent.
"""

import json
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.harness import DATA, ROOT, parse, present, record
from benchmarks.quality.fit_findings import FIRST_SEED
from jaxdag.checks.conflicts import conflict_findings
from jaxdag.simulation import simulate

EFFORT = {"chains": 32, "warmup": 25, "sweeps": 4, "workers": 1, "progress": False}


def _conflicts(data: Any) -> pd.DataFrame:
    return jaxdag.fit(data, **EFFORT).conflicts(workers=1)


def _with_strangers(variables: int, datasets: int, seed: int) -> list[np.ndarray]:
    """The last two datasets follow an unrelated ordering."""
    return [*simulate(variables, datasets - 2, seed=seed).datasets, *simulate(variables, 2, seed=seed + 10**6).datasets]


def _count(tables: list[pd.DataFrame], datasets: slice = slice(None)) -> dict[str, int]:
    """The datasets that are flagged, and the studies that get more than a note."""
    flags = np.array([table["flagged"] for table in tables])[:, datasets]
    warned = sum(finding.severity != "note" for table in tables for finding in conflict_findings(table))
    return {"flagged": int(flags.sum()), "of": flags.size, "studies": len(tables), "warned": warned}


def strangers(studies: int) -> dict[str, Any]:
    """p = 30, K = 10, n = 1000."""
    tables = [_conflicts(_with_strangers(30, 10, FIRST_SEED + seed)) for seed in range(studies)]
    return {"strangers": _count(tables, slice(-2, None)), "others": _count(tables, slice(-2))}


def innocent(studies: int) -> dict[str, Any]:
    """One ordering is true. The harder settings take longer, and get half of the studies."""
    few = max(1, studies // 2)
    settings = {
        "standard": (studies, {"p": 30, "K": 10}),
        "dense": (few, {"p": 20, "K": 10, "edge_prob": 0.25}),
        "weak": (few, {"p": 30, "K": 10, "n": 240, "common": 30, "private": 10, "low": 0.1}),
    }
    return {
        name: _count([_conflicts(simulate(**options, seed=FIRST_SEED + seed).datasets) for seed in range(count)])
        for name, (count, options) in settings.items()
    }


def violated(studies: int) -> dict[str, Any]:
    """The paper's experiment at p = 20, K = 20: datasets flagged in each study, by the orderings' similarity U."""
    return {
        str(similarity): [
            int(_conflicts(simulate(20, 20, similarity=similarity, seed=seed).datasets)["flagged"].sum())
            for seed in range(max(1, studies // 2))
        ]
        for similarity in (0.5, 0.9)
    }


def real(_: int) -> dict[str, Any]:
    studies = {
        "fmri9": jaxdag.read(ROOT / "examples" / "fmri9"),
        "causal_chamber": jaxdag.read(sorted((ROOT / "examples" / "causal_chamber").glob("uniform_*.csv"))),
    }
    if present(DATA / "sachs") and present(DATA / "kang_pbmc"):
        studies["sachs"] = jaxdag.read(sorted((DATA / "sachs").glob("0*.csv")), transform="log")
        cells = DATA / "kang_pbmc" / "kang_pbmc.h5ad"
        studies["kang_pbmc"] = jaxdag.read(cells, by="sample", top=30, transform="normalize")
    results = {}
    for name, study in studies.items():
        table = jaxdag.fit(study, **EFFORT | {"chains": 64}).conflicts(workers=1).round(1)
        flagged = table[table["flagged"]].drop(columns="flagged").to_dict("records")
        results[name] = {"losses": table["loss"].tolist(), "median_cut": table["cut"].median(), "flagged": flagged}
    return results


def speed(_: int) -> dict[str, Any]:
    """Seconds of CPU at p = 100, K = 20, once compiled."""
    _conflicts(simulate(100, 2).datasets)
    results = {}
    for name, data in ("agreeing", simulate(100, 20).datasets), ("two strangers", _with_strangers(100, 20, 0)):
        posterior = jaxdag.fit(data, **EFFORT)
        started = time.process_time()
        flagged = np.flatnonzero(posterior.conflicts(workers=1)["flagged"]).tolist()
        results[name] = {"seconds": round(time.process_time() - started, 1), "flagged": flagged}
    return results


def main() -> None:
    parts = {part.__name__: part for part in (strangers, innocent, violated, real, speed)}
    flags = parse(__doc__, parts, repeats=20)
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for name in flags.parts:
        results = parts[name](flags.repeats)
        record("conflicts", {name: results})
        print(name, json.dumps(results, ensure_ascii=False), flush=True)


if __name__ == "__main__":
    main()
