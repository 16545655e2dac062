"""Do the answers mean what they say? Coverage of intervals, calibration of `compare`, and cost at large p.

Run `python -m benchmarks.quality.answers [PART ...]`. Each part replaces its entry in benchmarks/results/answers.json.
"""

import json
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import jaxdag
from jaxdag.answers.comparison import Comparison
from jaxdag.simulation import simulate

RESULTS = Path(__file__).parents[1] / "results" / "answers.json"
# The comparisons need hundreds of fits, and a permutation test is valid at any effort.
SHORT = {"chains": 16, "warmup": 20, "sweeps": 10, "progress": False}
GROUPS = {dataset: "case" if dataset < 10 else "control" for dataset in range(20)}


def _covers(lower: pd.Series, upper: pd.Series, truth: np.ndarray) -> np.ndarray:
    return ((lower <= truth) & (truth <= upper)).to_numpy()


def coverage() -> list[dict[str, Any]]:
    """The standard simulation with default options: how often 95% intervals hold the truth."""
    rows = []
    for p, K, seeds in ((40, 20, 5), (40, 5, 5), (40, 1, 10)):
        effects, weights, spurious = [], [], []
        for seed in range(seeds):
            simulation = simulate(p, K, seed=seed)
            posterior = jaxdag.fit(simulation.datasets, progress=False)
            table = posterior.effects()
            truth = np.linalg.inv(np.eye(p) - simulation.weights)[:, ~np.eye(p, dtype=bool)].ravel()
            real = np.abs(truth) > 1e-9
            effects.extend(_covers(table["lower"], table["upper"], truth)[real])
            spurious.extend((table["lower"] * table["upper"] > 0)[~real])
            edges = posterior.edges()
            ends = (edges[end].map(posterior.variables.index) for end in ("source", "target"))
            truth = simulation.weights[edges["dataset"].map(posterior.datasets.index), *ends]
            weights.extend(_covers(edges["weight_lower"], edges["weight_upper"], truth)[truth != 0])
        shares = {"effects": np.mean(effects), "weights": np.mean(weights), "zeros_excluded": np.mean(spurious)}
        rows.append({"p": p, "K": K, "seeds": seeds, "true_effects": len(effects), **shares})
    return rows


def dependent_rows() -> list[dict[str, Any]]:
    """The adaptive method where each variable's noise follows its own last value, and weights may vary by dataset."""
    rows = []
    for memory, spread in ((0.8, 0.0), (0.8, 0.15), (0.0, 0.05)):
        covered = []
        for seed in range(100, 106):
            rng, usual = np.random.default_rng(seed), simulate(10, 1, 1, seed=seed, edge_prob=0.25).weights
            weights = usual + (usual != 0) * spread * rng.standard_normal((12, 10, 10))
            noise = lfilter([1], [1, -memory], rng.standard_normal((12, 550, 10)), axis=1)[:, 50:]
            edges = jaxdag.fit(list(noise @ np.linalg.inv(np.eye(10) - weights)), method="adaptive", **SHORT).edges()
            truth = weights[
                edges["dataset"].astype(int), *(edges[end].str[1:].astype(int) for end in ("source", "target"))
            ]
            covered.extend(_covers(edges["weight_lower"], edges["weight_upper"], truth)[truth != 0])
        rows.append({"memory": memory, "spread": spread, "true_edges": len(covered), "weights": np.mean(covered)})
    return rows


def _rejections(comparisons: list[Comparison]) -> dict[str, Any]:
    nodes = [(c.nodes["p_value"] < 0.05).mean() for c in comparisons]
    return {
        "studies": len(comparisons),
        "node_p_below_0.05": np.mean(nodes),
        "standard_error": np.std(nodes, ddof=1) / np.sqrt(len(nodes)),
        "any_node_q_below_0.05": np.mean([(c.nodes["q_value"] < 0.05).any() for c in comparisons]),
        "any_edge_q_below_0.05": np.mean([(c.edges["q_value"] < 0.05).any() for c in comparisons]),
        "overall_p_below_0.05": np.mean([c.p_value < 0.05 for c in comparisons]),
        "overall_difference": np.mean([c.difference for c in comparisons]),
        "warned_of_sizes": np.mean([c.unequal_sizes for c in comparisons]),
    }


def _null_study(sizes: int | list[int], seed: int, noise: str = "gaussian") -> jaxdag.Study:
    """Both groups from one population, with edges weak enough that sample size matters."""
    return jaxdag.read(simulate(20, 20, sizes, seed=seed, common=25, private=3, low=0.1, noise=noise).datasets)


def null() -> dict[str, Any]:
    """No true difference, and equal sample sizes."""
    standard = (simulate(20, 20, seed=seed).datasets for seed in range(200))
    weak = (_null_study(300, seed) for seed in range(200))
    return {
        name: _rejections([jaxdag.fit(study, **SHORT).compare(GROUPS) for study in studies])
        for name, studies in (("standard", standard), ("weak_edges", weak))
    }


def _unequal(studies: int, *, noise: str = "gaussian", c0: float = 3.0) -> dict[str, Any]:
    """Three comparisons of each study: as it is, at equal n, and by the shortcut of lowering its sizes alone."""
    found: dict[str, list[Comparison]] = {"plain": [], "equal_n": [], "sizes_lowered": []}
    prior = jaxdag.Prior(c0=c0)
    for seed in range(studies):
        study = _null_study([200] * 10 + [2000] * 10, seed, noise)
        posterior = jaxdag.fit(study, prior=prior, **SHORT)
        lowered = replace(study, sizes=np.full(20, 200), dof=np.full(20, 199))
        found["plain"].append(posterior.compare(GROUPS))
        found["equal_n"].append(posterior.compare(GROUPS, equal_n=True, seed=seed))
        found["sizes_lowered"].append(jaxdag.fit(lowered, prior=prior, **SHORT).compare(GROUPS))
    return {name: _rejections(comparisons) for name, comparisons in found.items()}


def unequal() -> dict[str, Any]:
    """No true difference, but 200 rows against 2,000."""
    return {noise: _unequal(100, noise=noise) for noise in ("gaussian", "exponential")}


def lenient() -> dict[str, Any]:
    """The same under a prior that lets chance edges through."""
    return _unequal(50, c0=0.25)


def hub() -> dict[str, Any]:
    """The standard simulation, where in the cases one variable gains edges to five others."""
    first, significant = [], []
    for seed in range(50):
        simulation, rng = simulate(20, 20, seed=seed), np.random.default_rng([seed, 1])
        planted, weights = simulation.order[2], simulation.weights.copy()
        weights[:10, planted, rng.choice(simulation.order[3:], 5, replace=False)] = rng.uniform(0.5, 1, (10, 5))
        datasets = rng.standard_normal((20, 1000, 20)) @ np.linalg.inv(np.eye(20) - weights)
        nodes = jaxdag.fit(datasets, **SHORT).compare(GROUPS).nodes.set_index("variable")
        first.append(nodes.index[0] == f"x{planted}")
        significant.append(nodes.loc[f"x{planted}", "q_value"] < 0.05)
    return {"studies": len(first), "ranked_first": np.mean(first), "q_below_0.05": np.mean(significant)}


def large() -> dict[str, Any]:
    """Seconds for each answer at p = 1000, K = 10, beside those of a short fit."""
    seconds = {}

    def timed(name: str, work: Callable[[], Any]) -> Any:
        start = time.perf_counter()
        result = work()
        seconds[name] = time.perf_counter() - start
        return result

    simulation = simulate(1000, 10)
    study = jaxdag.read(simulation.datasets)
    posterior = timed("fit", lambda: jaxdag.fit(study, **SHORT))
    timed("edges", posterior.edges)
    timed("precedence", lambda: posterior.precedence)
    timed("first_effects_of_one_source", lambda: posterior.effects(source=simulation.order[0]))
    timed("next_effects_on_one_target", lambda: posterior.effects(target=simulation.order[-1]))
    timed("compare", lambda: posterior.compare({dataset: dataset % 2 for dataset in range(10)}))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "posterior.nc"
        timed("save", lambda: posterior.save(path))
        timed("load", lambda: jaxdag.load(path))
        megabytes = path.stat().st_size / 1e6
    ratios = {name: value / seconds["fit"] for name, value in seconds.items()}
    return {"seconds": seconds, "ratio_to_fit": ratios, "file_megabytes": megabytes}


def main(names: list[str]) -> None:
    parts = {part.__name__: part for part in (coverage, dependent_rows, null, unequal, lenient, hub, large)}
    if set(names) - set(parts):
        sys.exit(f"The parts are: {', '.join(parts)}.")
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for name in names or parts:
        result = json.loads(json.dumps(parts[name]()), parse_float=lambda text: round(float(text), 4))
        print(name, json.dumps(result, indent=2))
        earlier = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        RESULTS.write_text(json.dumps(earlier | {name: result}, indent=2) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
