"""Both methods on simulations: hidden factors, cells, counts, the honesty of probabilities, and time.

Fits have the default settings, except where they are SHORT. Seconds are CPU time on one worker.
"""

import json
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import jaxdag
from benchmarks.field.contenders import METHODS, fit
from benchmarks.harness import parse, record
from jaxdag.simulation import Simulation, hamming, simulate, simulate_cells, simulate_counts

BORDERS = (0.05, 0.25, 0.5, 0.75, 0.95)  # of four bins. Nearly all pairs lie outside them, and would hide the rest.
SHORT: dict[str, Any] = {"chains": 16, "warmup": 20, "sweeps": 10, "workers": 1, "progress": False}
PROBABILITIES: dict[str, Callable[..., Simulation]] = {
    "weak": partial(simulate, 30, 10, 200, low=0.1),
    "shared": partial(simulate, 30, 10, 200, low=0.1, common=50, private=15),
    "standard": partial(simulate, 30, 10),
}


def _fit_confounded(data: Any, method: str) -> jaxdag.Posterior:
    """The paper's model takes minutes on the dense graphs that it finds here, so it gets a short run of one study."""
    return jaxdag.fit(data, **SHORT) if method == "paper" else fit(data, method)


def _factors(posterior: jaxdag.Posterior) -> int:
    return posterior.loadings()["factor"].nunique()


def hidden(factors: int, seeds: range) -> dict[str, Any]:
    """Δ of the edges above 0.5."""
    results: dict[str, list[float]] = {"paper": [], "adaptive": [], "factors": []}
    for seed in seeds:
        truth = simulate(40, 10, hidden=factors, seed=seed)
        for method in METHODS[seed != seeds[0] :]:
            posterior = _fit_confounded(truth.datasets, method)
            results[method].append(round(hamming(posterior.edge_probs > 0.5, truth.graphs), 1))
        results["factors"].append(_factors(posterior))
    return results


def cells(seeds: range) -> dict[str, Any]:
    """Edges a dataset above 0.5, of which none is true."""
    results: dict[str, list[float]] = {"paper": [], "adaptive": [], "factors": []}
    for seed in seeds:
        study = jaxdag.read(simulate_cells(seed=seed))
        for method in METHODS[seed != seeds[0] :]:
            posterior = _fit_confounded(study, method)
            results[method].append(round((posterior.edge_probs > 0.5).sum() / len(study.datasets), 2))
        results["factors"].append(_factors(posterior))
    return results


def counts(seeds: range) -> dict[str, Any]:
    """Edges a dataset above 0.5, from log(1 + count)."""
    results: dict[str, list[Any]] = {"true": [], "paper": [], "adaptive": [], "factors": []}
    for seed in seeds:
        truth = simulate_counts(seed=seed)
        study, true = jaxdag.read(truth.datasets, transform="log1p"), truth.graphs
        kinds = {"right": true, "reversed": true.mT, "false": ~true & ~true.mT}
        for method in METHODS[seed != seeds[0] :]:
            posterior = _fit_confounded(study, method)
            found = posterior.edge_probs > 0.5
            results[method].append({kind: (found & pairs).sum() / len(true) for kind, pairs in kinds.items()})
        results["true"].append(true.sum() / len(true))
        results["factors"].append(_factors(posterior))
    return results


def probabilities(setting: str, seeds: range) -> dict[str, Any]:
    """The Brier sum a dataset; and in each bin, over all seeds, the stated probability and the share that is true."""
    truths = [PROBABILITIES[setting](seed=seed) for seed in seeds]
    true, results = np.array([truth.graphs for truth in truths]), {}
    for method in METHODS:
        stated = np.array([fit(truth.datasets, method).edge_probs for truth in truths])
        members = [np.digitize(stated, BORDERS) == number for number in range(1, len(BORDERS))]
        results[method] = {
            "brier": np.square(stated - true).sum(axis=(2, 3)).mean(axis=1).round(2).tolist(),
            "true_under_0.05": round((stated[true] < 0.05).mean(), 3),
            "true_of_those_over_0.95": round(true[stated >= 0.95].mean(), 3),
            "edges": [int(member.sum()) for member in members],
            "stated": [round(stated[member].mean(), 3) for member in members],
            "true": [round(true[member].mean(), 3) for member in members],
        }
    return results | {"brier_ratio": round(sum(results["adaptive"]["brier"]) / sum(results["paper"]["brier"]), 2)}


def compared(seeds: range) -> dict[str, Any]:
    """How often `compare` gives p ≤ 0.05 where nothing differs, and for the one edge that only one group has.

    Twelve datasets share ten weak edges. The extra edge joins two further variables, so it changes no other test.
    """
    p_values: dict[str, list[float]] = {"edges": [], "nodes": [], "power": []}
    for seed in seeds:
        random = np.random.default_rng([seed, 2])
        datasets = simulate(8, 12, 250, common=10, low=0.05, high=0.3, seed=seed).datasets
        pairs = [random.standard_normal((250, 2)) @ [[1, 0.5 * (number >= 6)], [0, 1]] for number in range(12)]
        tables = [np.hstack(parts) for parts in zip(datasets, pairs, strict=True)]
        posterior = jaxdag.fit(tables, method="adaptive", **SHORT)
        comparison = posterior.compare({str(number): "ab"[number >= 6] for number in range(12)})
        edges, nodes, pair = comparison.edges, comparison.nodes, ["x8", "x9"]
        differing = edges["source"].isin(pair) & edges["target"].isin(pair)
        p_values["edges"] += edges["p_value"][~differing].tolist()
        p_values["nodes"] += nodes["p_value"][~nodes["variable"].isin(pair)].tolist()
        p_values["power"].append(edges["p_value"][differing].min())
    shares = {name: round(np.mean(np.array(values) <= 0.05), 3) for name, values in p_values.items()}
    return shares | {"studies": len(seeds), "edge_tests": len(p_values["edges"]), "node_tests": len(p_values["nodes"])}


def seconds(seeds: range) -> dict[str, Any]:
    """At p = 200 and K = 10, compiled: the adaptive method with three factors, and the paper's with none."""
    results: dict[str, list[float]] = {method: [] for method in METHODS}
    for seed in (seeds[0], *seeds):
        for method, factors in zip(METHODS, (0, 3), strict=True):
            study, started = jaxdag.read(simulate(200, 10, hidden=factors, seed=seed).datasets), time.process_time()
            fit(study, method)
            results[method].append(round(time.process_time() - started, 1))
    paper, adaptive = (results[method][1:] for method in METHODS)
    return {"paper": paper, "adaptive": adaptive, "ratio": round(sum(adaptive) / sum(paper), 2)}


PARTS: dict[str, Callable[[range], dict[str, Any]]] = {
    "hidden3": lambda _: hidden(3, range(10)),
    **{setting: partial(probabilities, setting) for setting in PROBABILITIES},
    "cells": cells,
    "counts": counts,
    "compare": lambda seeds: compared(range(15 * len(seeds))),
    "seconds": seconds,
}


def main() -> None:
    flags = parse(__doc__, PARTS, repeats=3)
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for name in flags.parts:
        results = PARTS[name](range(flags.repeats * (2 if name in PROBABILITIES else 1)))
        record("adaptive", {name: results})
        print(name, json.dumps(results), flush=True)


if __name__ == "__main__":
    main()
