"""Whether `changes` names what was changed and nothing else, and whether `next_experiments` beats a random choice.

The chamber's data are among the examples. PetShop's (Hardt et al. 2024) are used where they are present.
"""

import argparse
import json
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.harness import DATA, ROOT, present, record
from jaxdag.answers.consensus import SURE
from jaxdag.simulation import simulate, simulate_screen

VARIABLES = 10
KINDS = ("level", "noise", "weights")


def fit(data: Any, method: str, **options: Any) -> jaxdag.Posterior:
    return jaxdag.fit(data, method=method, chains=16, warmup=20, sweeps=30, workers=1, progress=False, **options)


def named_first(table: pd.DataFrame, truth: pd.Series) -> str:
    return f"{(table.groupby('dataset').variable.first().reindex(truth.index) == truth).sum()} of {len(truth)}"


def changed_study(seed: int, hidden: int = 0) -> tuple[dict[str, np.ndarray], set[tuple[str, str, str]]]:
    """A reference, two datasets like it, and one for each kind of change. Hidden causes move in every dataset."""
    rng = np.random.default_rng([seed, 20])
    typical = simulate(VARIABLES, 1, 1, seed=seed, common=VARIABLES).weights[0]
    loadings, data, truth = rng.normal(0, 0.7, (hidden, VARIABLES)), {}, set()
    for name in ("reference", "same", "again", *KINDS):
        weights, noise = typical.copy(), rng.standard_normal((400, VARIABLES))
        source, target = rng.choice(np.argwhere(typical))
        noise[:, target] = noise[:, target] * (2 if name == "noise" else 1) + (name == "level")
        weights[source, target] *= name != "weights"
        noise += (rng.standard_normal((400, hidden)) + rng.standard_normal(hidden)) @ loadings
        data[name] = (noise + 3) @ np.linalg.inv(np.eye(VARIABLES) - weights)
        truth |= {(name, f"x{target}", name)} if name in KINDS else set()
    return data, truth


def simulated(method: str, seeds: range, hidden: int = 0) -> dict[str, Any]:
    counts: dict[str, Counter] = {"reference": Counter(), "usual": Counter()}
    for seed in seeds:
        data, truth = changed_study(seed, hidden)
        posterior, changed = fit(data, method), {each[:2] for each in truth}
        for tally, table in zip(counts.values(), [posterior.changes("reference"), posterior.changes()], strict=True):
            rows = set(zip(table.dataset, table.variable, table.what, strict=True))
            found = sum(row[:2] in changed for row in rows)
            tally.update(changes=len(truth), found=found, right_kind=len(rows & truth), false=len(rows) - found)
    return counts


def chamber(method: str) -> dict[str, Any]:
    posterior = fit(sorted((ROOT / "examples" / "causal_chamber").glob("uniform_*.csv")), method)
    names = pd.Series(posterior.datasets, posterior.datasets).drop("uniform_reference")
    truth = names.str.extract("uniform_(?:t_)?(.*)_")[0]
    tables = {"reference": posterior.changes("uniform_reference"), "usual": posterior.changes()}
    return {name: {"first": named_first(table, truth), "listed": len(table)} for name, table in tables.items()}


def petshop(method: str, folder: Path) -> dict[str, Any]:
    normal, issues = np.log(pd.read_csv(folder / "normal.csv")), pd.read_csv(folder / "issues_long.csv")
    truth = pd.read_csv(folder / "targets.csv", index_col="dataset").variable
    knowledge, figures = jaxdag.Knowledge(required=pd.read_csv(folder / "truth.csv")), {}
    for name, rows in {"after the alert": issues[issues.seconds_from_alert > 0], "all five rows": issues}.items():
        faults = {fault: np.log(own[normal.columns]) for fault, own in rows.groupby("dataset")}
        posterior = fit(jaxdag.read({"normal": normal} | faults, min_rows=2), method, knowledge=knowledge)
        figures[name] = {"reference": named_first(posterior.changes("normal"), truth)}
        figures[name]["usual"] = named_first(posterior.changes(), truth)
    return figures


def experiments(seeds: range) -> dict[str, float]:
    """Every variable is knocked out in turn, and the open links that the enlarged study gets right are counted."""
    advised, random, best, expected = [], [], [], []
    for seed in seeds:
        screen = simulate_screen(VARIABLES, VARIABLES, 500, seed=seed, cut=1.0, edge_prob=0.22)
        control = {"control": screen.data["control"]}
        posterior = fit(control, "paper")
        before = posterior.edge_probs[0]
        unsettled = screen.graphs[0] & (before + before.T >= 0.5) & (before < SURE) & (before.T < SURE)
        settled = {}
        for name, (gene,) in screen.knowledge.shifts.items():
            knowledge = jaxdag.Knowledge(interventions={name: [gene]})
            after = jaxdag.exact(control | {name: screen.data[name]}, knowledge=knowledge).edge_probs[0]
            settled[gene] = np.sum(unsettled & (after >= SURE))
        choice = posterior.next_experiments().iloc[0]
        advised.append(settled[choice.variable])
        expected.append(choice.settles)
        random.append(np.mean(list(settled.values())))
        best.append(max(settled.values()))
    figures = {"advised": advised, "expected": expected, "random": random, "best in hindsight": best}
    means = {name: round(float(np.mean(values)), 2) for name, values in figures.items()}
    return means | {"advised over random": round(float(np.sum(advised) / np.sum(random)), 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["simulated", "hidden", "chamber", "petshop", "experiments"])
    parser.add_argument("--method", choices=["paper", "adaptive"], default="adaptive")
    parser.add_argument("--studies", type=int, default=30)
    parser.add_argument("--seed", type=int, default=1000)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    seeds = range(flags.seed, flags.seed + flags.studies)
    parts = {
        "simulated": lambda: simulated(flags.method, seeds),
        "hidden": lambda: simulated(flags.method, seeds, hidden=1),
        "chamber": lambda: chamber(flags.method),
        "petshop": lambda: petshop(flags.method, DATA / "petshop"),
        "experiments": lambda: experiments(seeds),
    }
    if unknown := set(flags.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for part in flags.parts:
        if part == "petshop" and not present(DATA / "petshop"):
            continue
        name, figures = part if part == "experiments" else f"{part} {flags.method}", parts[part]()
        record("changes", {name: figures})
        print(name, json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
