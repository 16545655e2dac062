"""What the learned prior gains in Δ, and what it costs in time.

The networks ecoli70 and magic-niab are read from JAXDAG_DATA/bnlearn, and skipped if absent.
"""

import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.harness import DATA, ROOT, parse, present, record
from jaxdag.methods.learning.pilot import learn_prior
from jaxdag.simulation import hamming, simulate, simulate_network

NETWORKS = DATA / "bnlearn"
SHORT = {"chains": 32, "warmup": 25, "sweeps": 10}
SETTINGS = {
    "common": partial(simulate, 100, 5, 240, common=100, private=50, low=0.1),
    "ecoli70": partial(simulate_network, NETWORKS / "ecoli70", 10, 500, keep=0.7),
    "magic-niab": partial(simulate_network, NETWORKS / "magic-niab", 10, 500, keep=0.7),
    "standard": partial(simulate, 40, 20),
    "noise": partial(simulate, 50, 10, edge_prob=0),
}


def _measure(study: jaxdag.Study, graphs: np.ndarray, **options: Any) -> dict[str, Any]:
    started = time.process_time()
    posterior = jaxdag.fit(study, workers=1, progress=False, **options)
    seconds = round(time.process_time() - started, 2)
    return {
        "hamming": round(hamming(posterior.edge_probs, graphs), 2),
        "seconds": seconds,
        "converged": posterior.converged,
    }


def accuracy(setting: str, seeds: int) -> dict[str, Any]:
    """Δ for each seed in runs of fixed length. Then, with everything compiled, the last study at default effort."""
    priors = {"default": jaxdag.Prior(), "c0=1": jaxdag.Prior(c0=1), "learned": "learned"}
    errors: dict[str, list[float]] = {name: [] for name in priors}
    for seed in range(seeds):
        truth = SETTINGS[setting](seed=seed)
        study = jaxdag.read(truth.datasets)
        for name, prior in priors.items():
            errors[name].append(_measure(study, truth.graphs, prior=prior, **SHORT)["hamming"])
    timed = {name: _measure(study, truth.graphs, prior=priors[name]) for name in ("default", "learned")}
    means = {name: round(np.mean(values), 2) for name, values in errors.items()}
    return {"hamming": errors, "mean": means, "default_effort": timed}


def large() -> dict[str, Any]:
    """p = 1000, with short runs."""
    truth = simulate(1000, 5, 240, common=1000, private=500, low=0.1)
    study, started = jaxdag.read(truth.datasets), time.process_time()
    learned = learn_prior(study, None, workers=1)
    results: dict[str, Any] = {"seconds_to_learn": round(time.process_time() - started, 1), "prior": repr(learned)}
    for name, prior in ("default", jaxdag.Prior()), ("learned", learned):
        results[name] = _measure(study, truth.graphs, prior=prior, chains=8, warmup=25, sweeps=4)
    return results


def chamber() -> dict[str, Any]:
    """Edges a dataset on the causal chamber, against its known graph."""
    folder = ROOT / "examples" / "causal_chamber"
    study, edges = jaxdag.read(sorted(folder.glob("uniform_*.csv"))), pd.read_csv(folder / "edges.csv")
    true = np.zeros((len(study.variables),) * 2, bool)
    true[*(edges[end].map(study.variables.index) for end in ("source", "target"))] = True
    kinds = {"right": true, "reversed": true.T, "other": ~true & ~true.T}
    results = {}
    for name, prior in ("default", jaxdag.Prior()), ("learned", "learned"):
        mean = jaxdag.fit(study, prior=prior, workers=1, progress=False, **SHORT).edge_probs.mean(axis=0)
        results[name] = {kind: round(mean[pairs].sum(), 1) for kind, pairs in kinds.items()}
    return results


def main() -> None:
    flags = parse(__doc__, [*SETTINGS, "chamber", "large"], repeats=5)
    parts: dict[str, Callable[[], Any]] = {name: partial(accuracy, name, flags.repeats) for name in SETTINGS}
    parts |= {"chamber": chamber, "large": large}
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for name in flags.parts:
        if name in ("ecoli70", "magic-niab") and not present(NETWORKS):
            continue
        results = parts[name]()
        record("learned_prior", {name: results})
        print(name, json.dumps(results), flush=True)


if __name__ == "__main__":
    main()
