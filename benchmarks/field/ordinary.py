"""The adaptive method against the better of the two simpler ones, on studies whose every setting is drawn at random.

Wrong edges are a Brier sum a dataset: the squared gaps between edge probabilities and the true graph.
"""

import argparse
import json
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.harness import record
from jaxdag.simulation import simulate
from jaxdag.simulation.equations import NOISES

RIVALS: dict[str, dict[str, Any]] = {"paper": {}, "learned": {"prior": "learned"}}
# What is written down of some standardised columns.
RECORDINGS: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "exact": lambda values, _: values,
    "yes or no": lambda values, _: values > 0.9,
    "detection limit": lambda values, _: values.clip(-0.4),
    "rating": lambda values, _: np.rint(values + 3).clip(1, 5),
    "gaps": lambda values, random: np.where(random.random(values.shape) < 0.1, np.nan, values),
    "slips": lambda values, random: values + 30 * (random.random(values.shape) < 0.004),
}


def draw(seed: int, p: int | None = None, K: int | None = None) -> tuple[list[np.ndarray], np.ndarray, dict[str, Any]]:
    """The datasets, their true graphs, and the settings."""
    random = np.random.default_rng([seed, 17])
    p, K = p or int(random.choice([10, 20, 32])), K or int(random.choice([3, 8, 16]))
    edges, sharing, low = p * random.uniform(0.6, 2), random.beta(2, 1), random.uniform(0.15, 0.55)
    settings: dict[str, Any] = {
        "n": np.rint(np.exp(random.uniform(4.2, 7.2) + random.normal(0, 0.2, K))).astype(int).tolist(),
        "common": round(edges * sharing),
        "private": min(round(edges * (1 - sharing)), p * (p - 5) // (2 * K)),
        "low": low,
        "high": low + 0.4,
        "noise": str(random.choice(["gaussian", *NOISES])),
        "hidden": int(random.random() < 0.25),
    }
    truth, recording = simulate(p, K, seed=seed, **settings), list(RECORDINGS)[seed % len(RECORDINGS)]
    # A yes or no is an outcome: whatever it caused would follow the answer, and not the value behind it.
    able = ~truth.graphs.any(axis=(0, 2)) if recording == "yes or no" else np.ones(p, bool)
    columns = random.permutation(np.flatnonzero(able))[: p // 3]
    datasets = [rows / rows.std(axis=0) for rows in truth.datasets]
    for rows in datasets:
        rows[:, columns] = RECORDINGS[recording](rows[:, columns], random)
    return datasets, truth.graphs, {"p": p, "K": K, "recording": recording} | settings


def clearly_worse(wrong: Any, rival: Any, edges: Any) -> Any:
    """By a fifth of the true edges, and by one and a half at least."""
    return wrong - rival > np.maximum(edges / 5, 1.5)


def measure(seed: int) -> dict[str, Any]:
    datasets, graphs, settings = draw(seed)
    row = {"seed": seed, "recording": settings["recording"], "edges": graphs.sum() / len(graphs)}
    for name, options in (RIVALS | {"adaptive": {"method": "adaptive"}}).items():
        posterior = jaxdag.fit(datasets, progress=False, **options)
        row[name] = np.square(posterior.edge_probs - graphs).sum() / len(graphs)
    sure, true = posterior.consensus(0.25).query("support == 'corroborated'"), graphs.any(axis=0)
    ends = [sure[end].map(posterior.variables.index).to_numpy(int) for end in ("source", "target")]
    return row | {"corroborated": len(sure), "of_them_wrong": int((~true[*ends]).sum())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", nargs=2, type=int, default=(1000, 1030), metavar=("START", "STOP"))
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    rows = pd.DataFrame(map(measure, range(*parser.parse_args().seeds))).set_index("seed")
    rows["rival"] = rows[list(RIVALS)].min(axis=1)
    rows["clearly_worse"] = clearly_worse(rows["adaptive"], rows["rival"], rows["edges"])
    sums = rows.assign(studies=1).groupby("recording").sum()
    sums.loc["all"] = sums.sum()
    record("ordinary", json.loads(sums.round(1).to_json(orient="index")))
    print(sums.round(1).to_string())


if __name__ == "__main__":
    main()
