"""Time to a converged answer, its error, and peak memory, against variables, datasets and rows.

    python -m benchmarks.scaling [PART ...]

Each point is one default fit from raw arrays, in a fresh process, after compilation. Peak memory is the whole
process's, with the arrays and the compiler in it. The figure goes to docs/images/scaling.png. The parts `seeds` and
`adaptive` count how often default fits of large studies converge, and compare two seeds on one study.
"""

import json
import time
from typing import Any, NamedTuple

import jaxdag
from benchmarks.harness import RESULTS, ROOT, in_fresh_process, parse, peak_mib, record
from jaxdag.engines.memo.host import MOST_PADDED
from jaxdag.simulation import hamming, simulate


class Axis(NamedTuple):
    label: str
    values: tuple[int, ...]
    fixed: dict[str, int]


AXES = {
    "p": Axis("variables", (100, 300, 1000, 3000, 5000), {"K": 10, "n": 1000}),
    "K": Axis("datasets", (5, 20, 80), {"p": 100, "n": 1000}),
    "n": Axis("rows a dataset", (10**3, 10**5, 10**6), {"p": 40, "K": 5}),
}
STUDIES = {300: 10, 1000: 10, 3000: 3}  # by their variables
FIRST_SEED, REHEARSAL_ROWS = 100, 30


def measure(p: int, K: int, n: int, seed: int = FIRST_SEED, method: str = "paper", twice: bool = False) -> Any:
    truth = simulate(p, K, n, seed=seed)
    datasets, graphs = truth.datasets, truth.graphs
    del truth  # its weights are as large as the study
    if p <= MOST_PADDED:  # beyond that, compilation is a small part
        jaxdag.fit([rows[:REHEARSAL_ROWS] for rows in datasets], chains=1, warmup=0, sweeps=1, engine="memo")
    wall, processor = time.perf_counter(), time.process_time()
    posterior = jaxdag.fit(datasets, method=method)
    point = {
        "seconds": round(time.perf_counter() - wall, 2),
        "cpu_seconds": round(time.process_time() - processor, 2),
        "peak_mib": peak_mib(),
        "data_mib": round(8 * K * n * p / 2**20),
        "converged": posterior.converged,
        "rounds": posterior.diagnostics.rounds,
        "unsettled": len(posterior.diagnostics.unsettled_links),
        "hamming": round(hamming(posterior.edge_probs, graphs), 2),
        "true_edges": round(float(graphs.sum() / K)),
    }
    if twice:
        other = jaxdag.fit(datasets, method=method, seed=1).edge_probs
        point["worst edge between seeds"] = round(float(abs(posterior.edge_probs - other).max()), 3)
    return point


def draw(results: dict[str, Any]) -> None:
    from matplotlib import pyplot as plt
    from matplotlib.ticker import NullFormatter, StrMethodFormatter

    axes = {name: axis for name, axis in AXES.items() if name in results}
    options = {"sharex": "col", "sharey": "row", "squeeze": False, "layout": "constrained"}
    figure, panels = plt.subplots(3, len(axes), figsize=(2 + 3 * len(axes), 6.5), **options)
    for (clock, error, memory), (name, axis) in zip(panels.T, axes.items(), strict=True):
        points = results[name]
        sizes, seconds = ([point[key] for point in points] for key in (name, "cpu_seconds"))
        clock.loglog(sizes, seconds, "o-", color="#0072b2", label="converged")
        if failed := [(point[name], point["cpu_seconds"]) for point in points if not point["converged"]]:
            clock.loglog(*zip(*failed, strict=True), "X", color="#d55e00", markersize=10, label="gave up")
        if name != "n":
            clock.loglog(sizes, [seconds[0] * size / sizes[0] for size in sizes], ":", color="grey", label="linear")
        clock.set_title(", ".join(f"{key} = {value:,}" for key, value in axis.fixed.items()), fontsize=9)
        clock.legend(frameon=False, fontsize=8)
        error.semilogx(sizes, [100 * point["hamming"] / point["true_edges"] for point in points], "o-", color="#0072b2")
        memory.semilogx(sizes, [point["peak_mib"] for point in points], "o-", color="#0072b2", label="process")
        memory.semilogx(sizes, [point["data_mib"] for point in points], "--", color="#d55e00", label="raw data")
        memory.set_xlabel(axis.label)
        memory.xaxis.set_minor_formatter(NullFormatter())
    panels[0, 0].set_ylabel("CPU seconds")
    panels[0, 0].yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    panels[1, 0].set(ylabel="wrong edges, % of true", ylim=(0, 1.2 * panels[1, 0].get_ylim()[1]))
    panels[2, 0].set_ylabel("peak memory, MiB")
    panels[2, 0].legend(frameon=False, fontsize=8)
    figure.savefig(ROOT / "docs" / "images" / "scaling.png", dpi=100)


def main() -> None:
    parts = parse(__doc__, [*AXES, "seeds", "adaptive", "plot"]).parts

    def run(**sizes: Any) -> dict[str, Any]:
        point = sizes | in_fresh_process("benchmarks.scaling", "measure", **sizes)
        print(point, flush=True)
        return point

    for name in (name for name in parts if name in AXES):
        record("scaling", {name: [run(**{name: value}, **AXES[name].fixed) for value in AXES[name].values]})
    for name, method in (("seeds", "paper"), ("adaptive", "adaptive")):
        studies = [(p, FIRST_SEED + number) for p, count in STUDIES.items() for number in range(count) if name in parts]
        options = [{"p": p, "seed": seed, "twice": (p, seed) == (1000, FIRST_SEED)} for p, seed in studies]
        if points := [run(K=10, n=1000, method=method, **own) for own in options]:
            record("scaling", {name: points})
    results = json.loads((RESULTS / "scaling.json").read_text("utf-8"))
    if results.keys() & AXES.keys():
        draw(results)


if __name__ == "__main__":
    main()
