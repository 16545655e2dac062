"""Is `fit` with no options right? Against `exact`, against the truth, and against itself at another seed.

python -m benchmarks.defaults [PART ...]
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxdag
from benchmarks.harness import DATA, ROOT, parse, present, record
from jaxdag.simulation import hamming, kendall_tau, simulate, simulate_cells

Rows = Iterator[tuple[str, dict[str, Any]]]


def _against_exact(study: jaxdag.Study, seeds: int = 10) -> dict[str, Any]:
    exact, fits = jaxdag.exact(study).edge_probs, [jaxdag.fit(study, seed=seed) for seed in range(seeds)]
    errors = [round(float(np.abs(fit.edge_probs - exact).max()), 4) for fit in fits]
    return {"worst edge's error": errors, "converged": [fit.converged for fit in fits]}


def _two_runs(data: Any) -> dict[str, Any]:
    started = time.process_time()
    first, second = fits = [jaxdag.fit(data, seed=seed) for seed in (0, 1)]
    return {
        "core-seconds a fit": round((time.process_time() - started) / 2, 1),
        "between": round(hamming(first.edge_probs, second.edge_probs), 3),
        "converged": [fit.converged for fit in fits],
        "chains": [len(fit.orders) for fit in fits],
        "rounds": [fit.diagnostics.rounds for fit in fits],
    }


def real() -> Rows:
    yield "fmri9", _against_exact(jaxdag.read(ROOT / "examples" / "fmri9"))
    yield "causal chamber", _two_runs(jaxdag.read(ROOT / "examples" / "causal_chamber" / "uniform_*.csv"))
    if not all(present(DATA / name) for name in ("sachs", "danube", "kang_pbmc")):
        return
    yield "Sachs", _against_exact(jaxdag.read(DATA / "sachs" / "0*.csv", transform="log"))
    danube = jaxdag.read(DATA / "danube" / "month_*.csv", transform="log")
    yield "Danube", _two_runs(danube)
    stations = np.random.default_rng(0).choice(danube.variables, 16, replace=False).tolist()
    part = jaxdag.read(DATA / "danube" / "month_*.csv", transform="log", columns=stations)
    yield "Danube, 16 stations", _against_exact(part, 3)
    cells = DATA / "kang_pbmc" / "kang_pbmc.h5ad"
    yield "Kang, 50 genes", _two_runs(jaxdag.read(cells, by="sample", transform="normalize", top=50))


def simulated() -> Rows:
    figures: dict[str, list[Any]] = {"hamming": [], "tau": [], "converged": []}
    for seed in range(10):
        truth = simulate(40, 20, seed=seed)
        fit = jaxdag.fit(truth.datasets, seed=seed)
        figures["hamming"].append(round(hamming(fit.edge_probs, truth.graphs), 2))
        figures["tau"].append(round(kendall_tau(fit.orders[fit.counted], truth.order), 3))
        figures["converged"].append(fit.converged)
    yield "p = 40, K = 20", figures


def cells() -> Rows:
    for seed in range(5):
        yield f"simulate_cells(seed={seed})", _two_runs(jaxdag.read(simulate_cells(seed=seed)))


def conflicting() -> Rows:
    datasets = [*simulate(100, 18).datasets, *simulate(100, 2, seed=10**6).datasets]
    yield "p = 100, K = 20, two datasets of another ordering", _two_runs(jaxdag.read(datasets))


PARTS = {part.__name__: part for part in (real, simulated, cells, conflicting)}


def main() -> None:
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for part in parse(__doc__, PARTS).parts:
        for title, figures in PARTS[part]():
            record("defaults", {title: figures})
            print(title, figures, flush=True)


if __name__ == "__main__":
    main()
