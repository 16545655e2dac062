"""How often each finding in the fit is raised: on clean studies, and on studies that have its fault.

    python -m benchmarks.quality.fit_findings

Clean studies get a default fit, and any warning counts, in the data or in the fit. Each fault is put into simulations
of 20 variables and 10 datasets, with 200 and with 1,000 rows. Conflicts have a benchmark of their own.
"""

from collections import Counter
from typing import Any

import numpy as np

import jaxdag
from benchmarks import harness
from benchmarks.quality import faults
from jaxdag.simulation import simulate, simulate_screen

FIRST_SEED = 1000  # the checks' thresholds were chosen on lower seeds
SHAPES = [(3, 2), (5, 1), (5, 10), (10, 4), (10, 12), (20, 1), (20, 10), (10, 50), (40, 10)]  # variables, datasets
ROWS = [50, 200, 1000, 10_000]
NOISES = ["gaussian", "gaussian", "gaussian", "uniform", "laplace", "student"]
SHORT = {"chains": 16, "warmup": 20, "sweeps": 10}
# The finding to expect, the study, and the options of `fit`.
FAULTS = {
    "one hidden factor": ("hidden causes", faults.hidden_factors, {}),
    "one hidden factor among 10 variables": ("hidden causes", lambda p, *rest: faults.hidden_factors(10, *rest), {}),
    "a measured hub, which is no fault": ("hidden causes", faults.hubs, {}),
    "one graph": ("same graph", faults.one_graph, {}),
    "effects that level off": ("nonlinearity", faults.curved, {}),
    "exponential scales": ("nonlinearity", faults.stretched, {}),
    "a U-shaped effect": ("nonlinearity", faults.u_shaped, {}),
    "max_parents=1": ("parent limit", faults.sound, {"prior": jaxdag.Prior(max_parents=1)}),
    "weak edges": ("strict prior", faults.weak_edges, {}),
    "c0 = 0.01": ("loose prior", faults.sound, {"prior": jaxdag.Prior(c0=0.01, gamma=1)}),
    "one sweep": ("convergence", faults.sound, {"warmup": 0, "sweeps": 1}),
    "noise that grows with the cause": ("uneven noise", faults.uneven_noise, {"noise": "any"}),
}


def clean_study(seed: int) -> list[np.ndarray]:
    """A quarter have weak edges too."""
    random, (p, K) = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    n, noise, low = int(random.choice(ROWS)), str(random.choice(NOISES)), random.choice([0.5, 0.5, 0.5, 0.1])
    return simulate(p, K, n, seed=seed, noise=noise, low=low).datasets


def _alarms(seeds: range, **options: Any) -> dict[str, Any]:
    kinds, warned = Counter(), []
    for seed in seeds:
        posterior = jaxdag.fit(clean_study(seed), workers=1, progress=False, **options)
        found = set(posterior.findings.query("severity != 'note'")["kind"])
        kinds.update(found)
        warned += [seed] * bool(found)
    return {"studies": len(seeds), "warned": len(warned), "seeds": warned, "kinds": kinds}


def clean(studies: int) -> dict[str, Any]:
    return _alarms(range(FIRST_SEED, FIRST_SEED + studies))


def clean_adaptive(studies: int) -> dict[str, Any]:
    return _alarms(range(FIRST_SEED, FIRST_SEED + studies // 3), method="adaptive")


def power(studies: int) -> dict[str, Any]:
    seeds, results = range(FIRST_SEED, FIRST_SEED + max(1, studies // 9)), {}
    for name, (kind, study, options) in FAULTS.items():
        results[name] = {"kind": kind, "studies": len(seeds)}
        for rows in (200, 1000):
            fits = (jaxdag.fit(study(20, 10, rows, seed).datasets, **SHORT | options, workers=1) for seed in seeds)
            results[name][f"{rows} rows"] = sum(kind in set(fit.findings["kind"]) for fit in fits)
    return results


def knockdowns(studies: int) -> dict[str, Any]:
    """Screens that get the finding when ten targets are declared cut, by the share of cells in which they are."""
    seeds = range(FIRST_SEED, FIRST_SEED + max(1, studies // 9))
    results = {"studies": len(seeds)}
    for cut in (0.0, 0.6, 1.0):
        screens = (jaxdag.read(simulate_screen(seed=seed, cut=cut).data, perturbations=True) for seed in seeds)
        fits = (jaxdag.fit(screen, **SHORT, workers=1) for screen in screens)
        results[f"cut = {cut}"] = sum("soft intervention" in set(fit.findings["kind"]) for fit in fits)
    return results


def main() -> None:
    harness.record_parts("fit_findings", __doc__, [clean, clean_adaptive, power, knockdowns], repeats=90)


if __name__ == "__main__":
    main()
