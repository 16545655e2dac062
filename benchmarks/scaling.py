"""Time and peak memory against variables, datasets, chains and rows.

    python -m benchmarks.scaling [PART ...]

Each point is one fit from raw arrays, in a fresh process, after compilation. Peak memory is the whole process's, with
the arrays and the compiler in it. The figure goes to docs/images/scaling.png.
"""

import json
from typing import Any, NamedTuple

import jaxdag
from benchmarks.harness import RESULTS, ROOT, in_fresh_process, parse, peak_mib, record, take_turns
from jaxdag.simulation import hamming, simulate


class Axis(NamedTuple):
    label: str
    values: tuple[int, ...]
    fixed: dict[str, int]
    power: int  # of the work that is needed: a sweep moves p variables through p positions


AXES = {
    "p": Axis("variables", (25, 100, 250, 500, 1000, 2000), {"K": 10, "n": 1000, "chains": 8, "sweeps": 20}, 2),
    "K": Axis("datasets", (5, 20, 50, 100, 200), {"p": 100, "n": 1000, "chains": 16, "sweeps": 20}, 1),
    "chains": Axis("chains", (16, 64, 256, 1024, 4096), {"p": 100, "K": 20, "n": 1000, "sweeps": 10}, 1),
    "n": Axis("rows a dataset", (10**3, 10**4, 10**5, 10**6), {"p": 40, "K": 5, "chains": 64, "sweeps": 40}, 1),
}
LARGE = {
    "p = 1000, K = 10, 64 chains, 40 sweeps": {"p": 1000, "K": 10, "n": 1000, "chains": 64, "sweeps": 40},
    "p = 100, K = 20, 64 chains, 40 sweeps": {"p": 100, "K": 20, "n": 1000, "chains": 64, "sweeps": 40},
    "p = 100, K = 20, 1024 chains, 40 sweeps": {"p": 100, "K": 20, "n": 1000, "chains": 1024, "sweeps": 40},
}


def measure(p: int, K: int, n: int, chains: int, sweeps: int) -> dict[str, float]:
    truth, found = simulate(p, K, n), []
    jaxdag.fit(truth.datasets, chains=1, warmup=0, sweeps=1)

    def fit() -> None:
        found.append(jaxdag.fit(truth.datasets, chains=chains, warmup=sweeps // 2, sweeps=sweeps // 2).edge_probs)

    (seconds,) = take_turns({"fit": fit}, 1)["fit"]
    memory = {"peak_mib": peak_mib(), "data_mib": round(8 * K * n * p / 2**20)}
    return {"seconds": seconds, **memory, "hamming": round(hamming(found[0], truth.graphs), 2)}


def draw(results: dict[str, Any]) -> None:
    from matplotlib import pyplot as plt
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    figure, panels = plt.subplots(2, len(AXES), figsize=(11, 5), sharex="col", sharey="row", layout="constrained")
    for (time, memory), (name, axis) in zip(panels.T, AXES.items(), strict=True):
        points = results[name]
        seconds = [point["seconds"] for point in points]
        needed = [seconds[0] * (value / axis.values[0]) ** axis.power for value in axis.values]
        time.loglog(axis.values, seconds, "o-", color="#0072b2", label="jaxdag")
        time.loglog(axis.values, needed, ":", color="grey", label="quadratic" if axis.power == 2 else "linear")
        time.set_title(", ".join(f"{key} = {value}" for key, value in axis.fixed.items() if key != "n"), fontsize=8)
        time.legend(frameon=False, fontsize=8)
        memory.semilogx(axis.values, [point["peak_mib"] for point in points], "o-", color="#0072b2", label="process")
        memory.semilogx(axis.values, [point["data_mib"] for point in points], "--", color="#d55e00", label="raw data")
        memory.set_xlabel(axis.label)
        memory.xaxis.set_minor_formatter(NullFormatter())
    panels[0, 0].set_ylabel("seconds")
    panels[0, 0].yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panels[1, 0].set_ylabel("peak memory, MiB")
    panels[1, 1].legend(frameon=False, fontsize=8)
    figure.savefig(ROOT / "docs" / "images" / "scaling.png", dpi=100)


def main() -> None:
    axes = parse(__doc__, [*AXES, "large", "plot"]).parts

    def run(sizes: dict[str, int]) -> dict[str, float]:
        point = sizes | in_fresh_process("benchmarks.scaling", "measure", **sizes)
        print(point, flush=True)
        return point

    for name in (name for name in axes if name in AXES):
        record("scaling", {name: [run({name: value, **AXES[name].fixed}) for value in AXES[name].values]})
    if "large" in axes:
        record("scaling", {title: run(sizes) for title, sizes in LARGE.items()})
    results = json.loads((RESULTS / "scaling.json").read_text("utf-8"))
    if results.keys() >= AXES.keys():
        draw(results)


if __name__ == "__main__":
    main()
