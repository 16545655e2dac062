"""jaxdag's time beside its baselines', on whatever device JAX finds.

    python -m benchmarks.speed [PART ...]

Every contender starts from raw arrays. jaxdag has compiled beforehand, but starts with an empty memo or table.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from statistics import median
from typing import Any

import jax
import numpy as np

import jaxdag
from benchmarks import baselines
from benchmarks.field.studies import load
from benchmarks.harness import parse, ratios, record, spread, take_turns
from benchmarks.peers import flop_vote
from jaxdag.engines.machine import usable_cpus
from jaxdag.simulation import hamming, simulate, simulate_cells

Rows = Iterator[tuple[str, dict[str, Any]]]  # a title, and the seconds of "ours" and "baseline" with any other figures
Work = tuple[Callable[[], Any], int, int]  # how to make the datasets; chains; sweeps

MANY_CHAINS: dict[str, Work] = {
    "p = 100, K = 20": (lambda: simulate(100, 20).datasets, 256, 40),
    "p = 40, K = 20": (lambda: simulate(40, 20).datasets, 1024, 40),
}
FEW_CHAINS: dict[str, Work] = {
    "p = 100, K = 20": (lambda: simulate(100, 20).datasets, 64, 40),
    "p = 40, K = 20": (lambda: simulate(40, 20).datasets, 256, 40),
    "simulate_cells": (simulate_cells, 32, 30),
}
LARGE: dict[str, Work] = {"p = 1000, K = 10": (lambda: simulate(1000, 10).datasets, 8, 20)}


def _fit(datasets: Any, chains: int, sweeps: int, **options: Any) -> partial[Any]:
    return partial(jaxdag.fit, datasets, chains=chains, warmup=sweeps // 2, sweeps=sweeps // 2, **options)


def _rehearse(fit: Callable[..., Any], engine: str) -> str:
    """Compile, and say on which engine. The table compiles for each size that it grows to, so it needs a whole fit."""
    shorter = {"chains": 1, "warmup": 0, "sweeps": 1} if engine == "memo" else {}
    return fit(engine=engine, **shorter).environment["engine"]


def _plain_seconds(datasets: Any, chains: int, sweeps: int, repeats: int) -> list[float]:
    """What the paper's chain would take for as many moves, if it scored each by plain `vmap`. Three are timed."""
    log_posterior, variables = baselines.plain_vmap(datasets), datasets[0].shape[1]
    log_posterior(np.arange(variables))
    turns = take_turns({"plain": partial(baselines.metropolis, log_posterior, variables, 3)}, repeats)["plain"]
    return [round(turn / 3 * chains * sweeps * variables, 1) for turn in turns]


def _against_samplers(work: dict[str, Work], engines: Sequence[str], repeats: int) -> Rows:
    """For the engine that "auto" picks and each other of `engines`: a row by plain `vmap`, and one by the yardstick."""

    def theirs(datasets: Any, chains: int, sweeps: int) -> None:
        sampler(datasets).sample(chains, sweeps, beta=np.r_[np.geomspace(0.01, 1, sweeps // 2), np.ones(sweeps // 2)])

    try:
        sampler = baselines.yardstick()
        sampler([np.eye(3)])  # builds the C++ library
        rivals = {"the yardstick": theirs}
    except ImportError:
        rivals = {}
    for name, (make, chains, sweeps) in work.items():
        sizes = make(), chains, sweeps
        picked = _rehearse(_fit(*sizes), "auto")
        names = ["auto", *(_rehearse(_fit(*sizes), engine) for engine in engines if engine != picked)]
        fits = {engine: _fit(*sizes, engine=engine) for engine in names}
        seconds = take_turns(fits | {rival: partial(run, *sizes) for rival, run in rivals.items()}, repeats)
        seconds["plain vmap"] = _plain_seconds(*sizes, repeats)
        for engine, rival in product(names, [*rivals, "plain vmap"]):
            which, ran = ("", picked) if engine == "auto" else (", on the engine not picked", engine)
            figures = {"ours": seconds[engine], "baseline": seconds[rival], "engine": ran}
            yield f"{name}, {chains} × {sweeps}, against {rival}{which}", figures


def many(repeats: int) -> Rows:
    return _against_samplers(MANY_CHAINS, ["memo", "table"], repeats)


def few(repeats: int) -> Rows:
    return _against_samplers(FEW_CHAINS, [], repeats)


def large(repeats: int) -> Rows:
    """The yardstick is slow here, and far behind, so there are half as many turns."""
    return _against_samplers(LARGE, [], max(1, repeats // 2))


def dense(repeats: int) -> Rows:
    """A default fit of the Danube's logs, however long it takes to converge, beside one short annealed population."""
    sampler, converged = baselines.yardstick(), []
    datasets = [table.to_numpy() for table in load("danube")[0].values()]
    sampler([np.eye(3)])
    _rehearse(_fit(datasets, 1, 2), "memo")

    def ours() -> None:
        converged.append(jaxdag.fit(datasets, seed=len(converged)).converged)

    seconds = take_turns({"ours": ours, "baseline": lambda: sampler(datasets).population(64, 30, 10)}, repeats)
    yield "Default fit of the Danube, against the yardstick's 64 × 40", seconds | {"converged": sum(converged)}


def device(repeats: int) -> Rows:
    """The table engine on JAX's default device, in the cost model's terms. It needs no yardstick."""
    datasets = simulate(100, 20).datasets
    for chains in (256,) if jax.default_backend() == "cpu" else (256, 1024):
        fits = {who: _fit(datasets, chains, 40, engine=name) for who, name in (("ours", "table"), ("baseline", "memo"))}
        for fit in fits.values():
            _rehearse(fit, fit.keywords["engine"])
        moves, seconds = chains * 40 * 100, take_turns(dict(fits), repeats)
        each = {who: [1e6 * turn / moves for turn in turns] for who, turns in seconds.items()}
        yield f"µs a chain-move, p = 100, K = 20, {chains} × 40, against the memo engine on the CPU", each


def flop(repeats: int) -> Rows:
    """Each turn has new data, since the errors are compared too."""
    cores = usable_cpus()
    flop_vote(simulate(10, cores).datasets, workers=cores)
    jaxdag.fit(simulate(100, 20, seed=repeats).datasets)
    methods: dict[Any, Callable[[Any], np.ndarray]] = {"ours": lambda datasets: jaxdag.fit(datasets).edge_probs}
    methods |= {workers: partial(flop_vote, workers=workers) for workers in {1, cores}}
    seconds, errors = ({name: [] for name in methods} for _ in range(2))
    for seed in range(repeats):
        truth = simulate(100, 20, seed=seed)

        def run(name: Any, truth: Any = truth) -> None:
            errors[name].append(round(hamming(methods[name](truth.datasets), truth.graphs), 2))

        for name, turn in take_turns({name: partial(run, name) for name in methods}, 1).items():
            seconds[name] += turn
    for workers in sorted({1, cores}):
        figures = {
            "ours": seconds["ours"],
            "baseline": seconds[workers],
            "Δ": errors["ours"],
            "their Δ": errors[workers],
        }
        yield f"Default fit, p = 100, K = 20, against FLOP + vote on {workers} core{'s' * (workers > 1)}", figures


def workers(repeats: int) -> Rows:
    datasets, draws = simulate(100, 20).datasets, {}

    def run(count: int, fit: Callable[[], Any]) -> None:
        draws[count] = fit().orders

    _rehearse(_fit(datasets, 64, 40), "memo")
    two, one = (partial(run, count, _fit(datasets, 64, 40, engine="memo", workers=count)) for count in (2, 1))
    seconds = take_turns({"ours": two, "baseline": one}, repeats)
    yield "Two workers, against one", seconds | {"same draws": np.array_equal(draws[1], draws[2])}


def plain(repeats: int) -> Rows:
    """The paper's own move: microseconds a step."""
    datasets = simulate(100, 20).datasets
    fit, moves = _fit(datasets, 64, 40, move="r2r", anneal=False), 64 * 40 * 100
    _rehearse(fit, "memo")
    for name, build, steps in (("plain vmap", baselines.plain_vmap, 20), ("plain NumPy", baselines.plain_numpy, 3)):
        log_posterior, order = build(datasets), np.arange(100)
        np.testing.assert_allclose(log_posterior(order), jaxdag.score(datasets, order), rtol=1e-9)
        seconds = take_turns(
            {"ours": fit, "baseline": partial(baselines.metropolis, log_posterior, 100, steps)}, repeats
        )
        each = {
            who: [1e6 * turn / count for turn in seconds[who]] for who, count in (("ours", moves), ("baseline", steps))
        }
        yield f"One R2R step in µs, p = 100, K = 20, against {name}", each


def demo(repeats: int) -> Rows:
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode already.
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        environment["JAX_COMPILATION_CACHE_DIR"] = cache
        ours, imports = (
            partial(subprocess.run, [sys.executable, *command], env=environment, check=True, capture_output=True)
            for command in (["-m", "jaxdag", "demo"], ["-c", "import jax.numpy, pandas"])
        )
        first = take_turns({"ours": ours}, 1)["ours"]
        seconds = take_turns({"ours": ours, "baseline": imports}, repeats)
    yield "`jaxdag demo`, second run, against importing JAX and pandas", seconds | {"first run": first}


PARTS = {part.__name__: part for part in (many, few, large, dense, device, flop, workers, plain, demo)}


def main() -> None:
    flags = parse(__doc__, PARTS, repeats=2)
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    backend = jax.default_backend()
    print(f"On {jax.devices()[0].device_kind}\n\n| Work | jaxdag | Baseline | Ratio | |\n|---|---|---|---|---|")
    for part in flags.parts:
        try:
            for title, figures in PARTS[part](flags.repeats):
                record("speed" if backend == "cpu" else f"speed_{backend}", {title: figures})
                ours, theirs = figures.pop("ours"), figures.pop("baseline")
                rest = (
                    f"{key}: {median(value) if isinstance(value, list) else value}" for key, value in figures.items()
                )
                ratio = spread(ratios(ours, theirs), 5 if "plain" in title else 2)
                print(f"| {title} | {spread(ours)} | {spread(theirs)} | {ratio} | {', '.join(rest)} |", flush=True)
        except ImportError as reason:
            print(f"| {part} | | | | skipped: {reason} |")


if __name__ == "__main__":
    main()
