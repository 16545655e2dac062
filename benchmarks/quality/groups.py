"""How often `comparison.links` finds a difference that is there, and one that is not.

Each study has one random graph, whose weights vary between datasets. Graphs are enumerated, so that hundreds of studies
take a minute and sampling error plays no part.
"""

import argparse
import json
import warnings

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.harness import record
from jaxdag.answers.differences import link_table
from jaxdag.answers.groups import split_groups
from jaxdag.answers.permutation import relabellings, swaps
from jaxdag.answers.strengths import Moments

VARIABLES = 8
DESIGNS: dict[str, dict] = {
    "8 against 8": {},
    "equal weights": {"spread": 0.0},
    "100 rows against 2,000": {"rows": (100, 2000)},
    "100 rows against 2,000, equal weights": {"rows": (100, 2000), "spread": 0.0},
    "4 of 60 rows against 12 of 1,000": {"counts": (4, 12), "rows": (60, 1000), "spread": 0.05},
    "each edge in half of the datasets": {"keep": 0.5},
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
    covariances = [np.cov((rng.standard_normal((n, VARIABLES)) @ own).T) for n, own in zip(sizes, effects, strict=True)]
    study = jaxdag.Study.from_covariances(covariances, sizes)
    graphs = jaxdag.exact(study)._graphs
    groups = dict(zip(study.datasets, np.repeat(["a", "b"], counts), strict=True))
    split = split_groups(study, groups, paired={name: int(name) % counts[0] for name in groups} if paired else None)
    dealt = relabellings(split.in_other, rng) if split.pairs is None else swaps(split.pairs, rng)
    return link_table(Moments.of(graphs.model), graphs.edges, split, dealt), {f"x{source}", f"x{target}"}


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
    flags = parser.parse_args()
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    for name, design in DESIGNS.items():
        figures = measure(design, range(flags.seed, flags.seed + flags.studies))
        figures = {key: round(float(value), 3) for key, value in figures.items()}
        record("groups", {name: figures})
        print(name, json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
