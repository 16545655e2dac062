"""How often `comparison.links` finds a difference that is there, and one that is not.

Each study has one random graph, whose weights vary between datasets. Graphs are enumerated, so that hundreds of studies
take a minute and sampling error plays no part. For counts, strengths come from the underlying values, as they do under
the adaptive method.

Where Papalexi's screen is present, its cells are also dealt into twelve donors, of which six are thinned to 35%.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.harness import DATA, present, record
from jaxdag.answers.differences import link_table
from jaxdag.answers.edges import Edges
from jaxdag.answers.groups import split_groups
from jaxdag.answers.permutation import relabellings, swaps
from jaxdag.answers.strengths import Moments
from jaxdag.scores.recorded import underlying

VARIABLES = 8
DESIGNS: dict[str, dict] = {
    "8 against 8": {},
    "equal weights": {"spread": 0.0},
    "100 rows against 2,000": {"rows": (100, 2000)},
    "100 rows against 2,000, equal weights": {"rows": (100, 2000), "spread": 0.0},
    "4 of 60 rows against 12 of 1,000": {"counts": (4, 12), "rows": (60, 1000), "spread": 0.05},
    "each edge in half of the datasets": {"keep": 0.5},
    "2 against 2": {"counts": (2, 2)},
    "5 counts a gene against 1.75": {"reads": (5, 1.75), "rows": (1000, 1000)},
    "12 pairs": {"counts": (12, 12), "paired": True},
    "12 pairs, 100 rows against 2,000": {"counts": (12, 12), "paired": True, "rows": (100, 2000)},
    "12 pairs, one weight moved by 0.15": {"counts": (12, 12), "paired": True, "moved": 0.15},
    "8 against 8, one weight moved by 0.5": {"moved": 0.5},
}


def compared(
    seed: int,
    counts: tuple[int, int] = (8, 8),
    rows: tuple[int, int] = (400, 400),
    spread: float = 0.2,
    keep: float = 1.0,
    paired: bool = False,
    moved: float = 0.0,
    reads: tuple[float, float] | None = None,
) -> tuple[pd.DataFrame, set[str]]:
    """One study's table of links, and the two ends of the weight that was moved."""
    rng = np.random.default_rng([seed, 21])
    typical = jaxdag.simulation.simulate(VARIABLES, 1, 1, seed=seed, common=VARIABLES).weights[0]
    shape = (sum(counts), VARIABLES, VARIABLES)
    weights = (typical + spread * rng.standard_normal(shape)) * (typical != 0) * (rng.random(shape) < keep)
    if paired:
        weights[counts[0] :] = weights[: counts[0]]
    source, target = rng.choice(np.argwhere(typical))
    weights[counts[0] :, source, target] += moved
    effects, sizes = np.linalg.inv(np.eye(VARIABLES) - weights), np.repeat(rows, counts)
    values = [rng.standard_normal((n, VARIABLES)) @ own for n, own in zip(sizes, effects, strict=True)]
    if reads is None:
        study = jaxdag.Study.from_covariances([np.cov(own.T) for own in values], sizes)
    else:
        cells = [_sequenced(rng, own, depth) for own, depth in zip(values, np.repeat(reads, counts), strict=True)]
        study = jaxdag.read(cells, transform="normalize", depth="library_size")
    moments = _underlying(study)
    worth = np.rint(sizes * np.median(moments.reliability, axis=1) ** 2).astype(int)
    edges = jaxdag.exact(jaxdag.Study.from_covariances(moments.covariances, worth))._graphs.edges
    groups = dict(zip(study.datasets, np.repeat(["a", "b"], counts), strict=True))
    subjects = {name: int(name) % counts[0] for name in groups} if paired else None
    return _links(study, moments, edges, groups, subjects), {f"x{source}", f"x{target}"}


def _sequenced(rng: np.random.Generator, values: np.ndarray, reads: float) -> pd.DataFrame:
    depth = reads * rng.lognormal(0, 0.4, (len(values), 1))
    counts = rng.poisson(depth * np.exp(values / 2))
    return (
        pd.DataFrame(counts).add_prefix("x").assign(library_size=counts.sum(axis=1) + rng.poisson(2000 * depth[:, 0]))
    )


def _underlying(study: jaxdag.Study) -> Moments:
    own = underlying(study)
    return Moments(*own[:4], own.blur, own.lift)


def _links(
    study: jaxdag.Study, moments: Moments, edges: Edges, groups: dict, subjects: dict | None = None
) -> pd.DataFrame:
    split, rng = split_groups(study, groups, paired=subjects), np.random.default_rng(0)
    dealt = relabellings(split.in_other, rng) if split.pairs is None else swaps(split.pairs, rng)
    return link_table(moments, edges, split, dealt)


def thinned(cells: pd.DataFrame, seed: int) -> jaxdag.Study:
    rng, counts = np.random.default_rng(seed), cells.drop(columns=["knockout", "replicate", "library_size"])
    donor = rng.permutation(len(cells)) % 12
    share = np.where(donor < 6, 1, 0.35)
    kept, others = rng.binomial(counts, share[:, None]), rng.binomial(cells.library_size - counts.sum(axis=1), share)
    table = pd.DataFrame(kept, columns=counts.columns).assign(library_size=kept.sum(axis=1) + others)
    return jaxdag.read({own: table[donor == own] for own in range(12)}, transform="normalize", depth="library_size")


def real_cells(folder: Path, seeds: range) -> dict[str, Any]:
    """The first deal is fitted by both methods. The others borrow its adaptive graphs."""
    cells, groups = pd.read_csv(folder / "cells.csv.gz"), {str(own): ["full", "thin"][own >= 6] for own in range(12)}
    figures: dict[str, Any] = {}
    for method in ("paper", "adaptive"):
        posterior = jaxdag.fit(thinned(cells, seeds[0]), method=method, chains=16, warmup=20, sweeps=30, progress=False)
        comparison = posterior.compare(groups)
        found = int((comparison.links.q_value < 0.1).sum())
        figures[method] = {"links": len(comparison.links), "q < 0.1": found, "warned of": comparison.unequal}
    studies = (thinned(cells, seed) for seed in seeds[1:])
    tables = [_links(study, _underlying(study), posterior._result.edges, groups) for study in studies]
    return figures | {
        "other deals: q < 0.1": [int((table.q_value < 0.1).sum()) for table in tables],
        "other deals: p < 0.05": round(float((pd.concat(tables).p_value < 0.05).mean()), 3),
    }


def measure(design: dict, seeds: range) -> dict[str, float]:
    studies = [compared(seed, **design) for seed in seeds]
    if design.get("moved"):
        tops = [(table.iloc[0], ends) for table, ends in studies]
        first = np.array([{top["first"], top["second"]} == ends for top, ends in tops])
        return {"first": first.mean(), "first with q < 0.05": np.mean(first & [top.q_value < 0.05 for top, _ in tops])}
    small = [(table.p_value < 0.05).mean() for table, _ in studies]
    return {
        "p < 0.05": np.mean(small),
        "standard error": np.std(small) / np.sqrt(len(small)),
        "studies with a q < 0.05": np.mean([(table.q_value < 0.05).any() for table, _ in studies]),
        "intervals that hold zero": np.mean(
            [(table.difference_lower * table.difference_upper <= 0).mean() for table, _ in studies]
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--only", default="", help="the designs whose names hold this text")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for name, design in DESIGNS.items():
        if flags.only not in name:
            continue
        figures = measure(design, range(flags.seed, flags.seed + flags.studies))
        figures = {key: round(float(value), 3) for key, value in figures.items()}
        record("groups", {name: figures})
        print(name, json.dumps(figures), flush=True)
    if flags.only in "papalexi" and present(DATA / "papalexi"):
        found = real_cells(DATA / "papalexi", range(flags.seed, flags.seed + 11))
        record("groups", {"papalexi": found})
        print("papalexi", json.dumps(found))


if __name__ == "__main__":
    main()
