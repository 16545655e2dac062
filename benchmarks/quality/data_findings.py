"""How often each finding in the data is raised: on clean studies, and on studies that have its fault.

    python -m benchmarks.quality.data_findings

Only warnings and serious findings count. Clean studies draw their size at random: 2 to 100 variables, 1 to 50 datasets
and 5 to 20,000 rows. Each fault is put into a standard simulation of 10 variables and 4 datasets, at three sizes.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from benchmarks import harness
from jaxdag.reading.options import Options
from jaxdag.reading.reader import read_quietly
from jaxdag.simulation import simulate

Datasets = list[np.ndarray]
Fault = Callable[[np.ndarray, np.random.Generator], np.ndarray]
ROWS = (50, 500, 20_000)
MOST_CELLS = 1_000_000
NOISES: dict[str, Callable[..., np.ndarray]] = {
    "Gaussian": lambda rng, shape: rng.standard_normal(shape),
    "uniform": lambda rng, shape: rng.uniform(-1.7, 1.7, shape),
    "Laplace": lambda rng, shape: rng.laplace(0, 0.7, shape),
    "exponential": lambda rng, shape: rng.exponential(1, shape),
    "t, 5 degrees of freedom": lambda rng, shape: rng.standard_t(5, shape),
}


def raised(datasets: Datasets) -> set[str]:
    findings = read_quietly(datasets, Options()).study._findings
    return {finding.kind for finding in findings if finding.severity != "note"}


def clean_study(seed: int, noise: str = "Gaussian") -> Datasets:
    """Every fourth has one graph and the same weights in all its datasets, which are then as alike as can be."""
    rng = np.random.default_rng([seed, 1])
    p = count = rows = MOST_CELLS
    while p * count * rows > MOST_CELLS:
        p, count, rows = np.exp(rng.uniform(np.log([2, 1, 5]), np.log([101, 51, 20_001]))).astype(int).tolist()
    weights = simulate(p, count, 2, seed=seed).weights
    weights = weights if seed % 4 else [weights[0]] * count
    return [NOISES[noise](rng, (rows, p)) @ np.linalg.inv(np.eye(p) - own) for own in weights]


def with_codes(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rows[rng.choice(len(rows), 2, replace=False), 0] = -999
    return rows


def with_shocks(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rows[rng.choice(len(rows), max(1, len(rows) // 100), replace=False), :3] += 10 * rows[:, :3].std(axis=0)
    return rows


def with_repeats(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    fifth = len(rows) // 5
    rows[:fifth] = rows[-fifth:]
    return rng.permutation(rows)


def as_percentages(rows: np.ndarray, _: np.random.Generator) -> np.ndarray:
    amounts = np.exp(0.4 * rows / rows.std(axis=0))
    return np.round(100 * amounts / amounts.sum(axis=1, keepdims=True))


def mean_filled(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rows[rng.random(len(rows)) < 0.2, 0] = rows[:, 0].mean()
    return rows


def with_regions(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rows[:, 0] = codes = rng.integers(6, size=len(rows))
    rows[:, 1:4] += rng.normal(size=(6, 3))[codes] * rows[:, 1:4].std(axis=0)
    return rows


def smoothed(rows: np.ndarray, _: np.random.Generator) -> np.ndarray:
    """Three rounds of averaging each row's 15 nearest, in parts of 2,000 rows."""
    parts = np.array_split(rows, 1 + (len(rows) - 1) // 2000)
    for index, part in enumerate(parts):
        nearest = np.argpartition(cdist(part, part), 15, axis=1)[:, :15]
        parts[index] = part[nearest].mean(axis=1)[nearest].mean(axis=1)[nearest].mean(axis=1)
    return np.vstack(parts)


FAULTS: dict[str, tuple[str, Fault]] = {
    "autocorrelation of 0.5": ("autocorrelation", lambda rows, _: lfilter([1], [1, -0.5], rows, axis=0)),
    "random walks": ("autocorrelation", lambda rows, _: rows.cumsum(axis=0)),
    "two values of -999": ("outliers", with_codes),
    "1% of rows 10 SD out in three columns": ("outliers", with_shocks),
    "a fifth of the rows are repeats": ("repeated rows", with_repeats),
    "whole percentages": ("constant sum", as_percentages),
    "five-point scales": ("few values", lambda rows, _: np.clip(np.round(rows / rows.std(axis=0)), -2, 2) + 3),
    "a fifth of a column is its mean": ("filled values", mean_filled),
    "codes for six regions": ("categories", with_regions),
    "smoothed over 15 neighbours": ("smoothed values", smoothed),
    "lognormal, with sigma 1.5": ("skew", lambda rows, _: np.exp(1.5 * rows / rows.std(axis=0))),
}


def faulty_study(fault: str, rows: int, seed: int) -> tuple[str, Datasets]:
    """The kind that should be found, and the study."""
    datasets, rng = list(simulate(10, 4, rows, seed=seed).datasets), np.random.default_rng([seed, 2])
    if fault not in FAULTS:
        return "identical datasets", [*datasets, rng.permutation(datasets[0]).round(4)]
    kind, spoil = FAULTS[fault]
    return kind, [spoil(own.copy(), rng) for own in datasets]


def false_alarms(repeats: int) -> dict[str, Any]:
    results = {}
    for noise in NOISES:
        studies = repeats * (25 if noise == "Gaussian" else 5)
        found = [raised(clean_study(seed, noise)) for seed in range(studies)]
        kinds = Counter(kind for own in found for kind in own)
        results[noise] = {"studies": studies, "warned": sum(map(bool, found)), "kinds": dict(kinds)}
        print(f"{noise}: {results[noise]}", flush=True)
    return results


def power(repeats: int) -> dict[str, Any]:
    results = {}
    for fault in [*FAULTS, "a shuffled, rounded copy of a dataset"]:
        studies = ([faulty_study(fault, rows, seed) for seed in range(repeats // (1 + (rows > 1000)))] for rows in ROWS)
        shares = [float(np.mean([kind in raised(datasets) for kind, datasets in own])) for own in studies]
        results[fault] = dict(zip(map(str, ROWS), shares, strict=True))
        print(f"{fault}: {results[fault]}", flush=True)
    return results


def main() -> None:
    parts = {"false-alarms": false_alarms, "power": power}
    flags = harness.parse(__doc__, parts, repeats=40)
    harness.record("data_findings", {part: parts[part](flags.repeats) for part in flags.parts})


if __name__ == "__main__":
    main()
