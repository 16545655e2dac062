"""Estimate a whole default fit on an A100, with no GPU present. Nothing is timed on one.

    python -m benchmarks.gpu [CHAINS ...] [--variables P --datasets K] [--adaptive --factors F] [--against-cpu]

The fit runs on the CPU, choosing engines and shapes as it would for an accelerator. Each compiled call is charged what
`gpu_costs` makes of it, and the rest is the host's, and is measured. With 0 chains, the fit chooses. It needs XLA's GPU
compiler, best in an environment of its own: pip install . jax-cuda12-pjrt jax-cuda12-plugin nvidia-cuda-nvcc-cu12
"""

import os

os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")

import argparse
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxdag
from benchmarks.gpu_costs import LINK_BYTES_A_SECOND, WAIT_SECONDS, Cost, cost_on_a100
from benchmarks.harness import record
from jaxdag.engines.memo.scalar import native_jit
from jaxdag.engines.protocol import Population
from jaxdag.engines.table import advance, selecting, store
from jaxdag.engines.table.layout import RAGGED_WIDTH, Table
from jaxdag.engines.workers import Workers
from jaxdag.sampling import sampler
from jaxdag.simulation import simulate

Key = tuple[str, str]  # a function's name, and the shapes of its arguments
CPU_BATCH, FREE_BYTES = selecting.CPU_BATCH, 30 * 2**30


class Meter:
    """Counts each compiled shape's calls and turns of its loops, the CPU's time in them, and the bytes that travel."""

    def __init__(self) -> None:
        self.turns: dict[Key, np.ndarray] = {}
        self.examples: dict[Key, tuple[Any, tuple[Any, ...]]] = {}
        self.cpu_seconds: Counter[Key] = Counter()
        self.sent, self._inside = 0, False

    def watching(self, function: Any) -> Callable[..., Any]:
        compiled = getattr(function, "native", function)
        stand_in = _advance_in_blocks if function is advance.advance else function

        def call(*arguments: Any) -> Any:
            if self._inside:
                return function(*arguments)
            self._inside, started = True, time.process_time()
            key = compiled.__name__, str([_kind(leaf) for leaf in jax.tree.leaves(arguments)])
            # The CPU's loops give the same numbers sooner.
            result = stand_in(*(item._replace(jobs=None) if isinstance(item, Table) else item for item in arguments))
            from_host = [leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, np.ndarray)]
            self.sent += _size(jax.block_until_ready(result)) + _size(from_host)
            self.turns[key] = self.turns.get(key, 0) + _turns(key[0], arguments, result)
            self.examples.setdefault(key, (compiled, jax.tree.map(_shape, arguments)))
            self.cpu_seconds[key] += time.process_time() - started
            self._inside = False
            return result

        return call

    def sending(self, copies: Any) -> Callable[..., Any]:
        def send(workers: Workers, arrays: Any) -> Any:
            started, sent = time.process_time(), jax.block_until_ready(copies(workers, arrays))
            self.sent += _size(arrays)
            self.cpu_seconds["transfers", ""] += time.process_time() - started
            return sent

        return send


def _turns(name: str, arguments: tuple[Any, ...], result: Any) -> np.ndarray:
    """One call; the turns of its loops whose length is data; and the turns of such loops inside those."""
    if name == "advance":
        (lanes, _), task, selections = arguments[1], arguments[6], int(result[1].selections)
        sweeps = int(task.end - task.first)
        return np.array([1, sweeps, selections / lanes + sweeps * (selections > 0)])
    counts = [int(item) for item in arguments if np.isscalar(item) and np.issubdtype(type(item), np.integer)]
    return np.array([1.0, max(counts, default=0), 0])


def _advance_in_blocks(move: str, tile: tuple[int, int], whole: bool, table: Table, *rest: Any) -> Any:
    """What `advance` returns, by the CPU's quickest way: short rows, small tiles, and blocks that stay in the cache."""
    *constants, task, population, numbers = rest
    names, tile = ("cares", "needs", "codes", "numbers"), (max(4, tile[0] * CPU_BATCH // selecting.CPU_BATCH), tile[1])
    wide = {name: np.asarray(getattr(table, name)) for name in names if getattr(table, name) is not None}
    used = wide["needs"][:, ::RAGGED_WIDTH, 0] >= 0
    rows, starts = np.argsort(~used.ravel(), kind="stable"), np.r_[0, used.sum(axis=1).cumsum()].astype(np.int32)
    narrow = {name: array.reshape(-1, RAGGED_WIDTH, *array.shape[2:])[rows] for name, array in wide.items()}
    table = jax.device_put(table._replace(row_start=starts[table.row_start], **narrow), table.codes.device)
    if task.resamples or len(numbers) % store.CPU_BLOCK:
        return advance.in_steps(move, tile, whole, table, *constants, task, population, numbers)
    parts = (array.reshape(-1, store.CPU_BLOCK, *array.shape[1:]) for array in (population.positions, numbers))
    reports = [
        jax.device_get(advance.in_steps(move, tile, False, table, *constants, task, Population.of(some), own)[1])
        for some, own in zip(*parts, strict=True)
    ]
    *by_chain, misses, too_deep, selections = zip(*reports, strict=True)
    report = advance.Report(*map(np.hstack, by_chain), store.merge_misses(misses), np.any(too_deep), np.sum(selections))
    return population._replace(positions=report.positions[task.end - 1].astype(np.int32)), report


def _kind(leaf: Any) -> Any:
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else leaf


def _shape(leaf: Any) -> Any:
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) if hasattr(leaf, "shape") else leaf


def _size(arrays: Any) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(arrays))


@contextmanager
def as_on_a_gpu(meter: Meter) -> Iterator[None]:
    """Watch every compiled function but the memo's, which runs on the host wherever there is a GPU too."""
    changes: list[tuple[Any, str, Any]] = [
        (jax, "default_backend", lambda: "gpu"),
        (store, "is_dense", lambda device: True),
        (sampler, "is_dense", lambda device: True),
        (store, "free_bytes", lambda device: FREE_BYTES),
        (selecting, "CPU_BATCH", selecting.ACCELERATOR_BATCH),
        (Workers, "copies", meter.sending(Workers.copies)),
    ]
    for name, module in list(sys.modules.items()):
        if name.startswith("jaxdag.") and not name.startswith("jaxdag.engines.memo"):
            compiled = (item for item in vars(module).items() if isinstance(item[1], native_jit | jax.stages.Wrapped))
            changes += [(module, own, meter.watching(function)) for own, function in compiled]
    with ExitStack() as patches:
        for change in changes:
            patches.enter_context(mock.patch.object(*change))
        yield


def estimate(study: jaxdag.Study, **options: Any) -> dict[str, Any]:
    jaxdag.fit(study, engine="memo", chains=1, warmup=0, sweeps=1, workers=1)  # imports, and compiles the memo
    meter, finish, ends = Meter(), sampler._run, []

    def host_clock() -> float:
        return time.process_time() - meter.cpu_seconds.total()

    def finishing(state: Any, *rest: Any) -> Any:
        run = finish(state, *rest)
        ends.append((state.spent, host_clock()))
        return run

    with as_on_a_gpu(meter), mock.patch.object(sampler, "_run", finishing):
        started, posterior = host_clock(), jaxdag.fit(study, workers=1, **options)
        (sweeps, sampled), checked = ends[-1], host_clock()

    host, checks, costs = sampled - started, checked - sampled, dict[Key, Cost]()
    seconds = Counter(
        {"host": host, "host, checking the answer": checks, "transfers": meter.sent / LINK_BYTES_A_SECOND}
    )
    for key, example in meter.examples.items():
        costs[key] = cost_on_a100(*example)
        seconds[key[0]] += float(meter.turns[key] @ (costs[key].seconds + WAIT_SECONDS))
    variables, calls = len(study.variables), [key for key in costs if key[0] == "advance"]
    return {
        "chains": len(posterior.orders),
        "converged": posterior.converged,
        "kernels a move": round(float(max(costs[key].kernels[1] for key in calls)) / variables, 1),
        "sweeps a call": round(float(np.divide(*sum(meter.turns[key] for key in calls)[1::-1])), 1),
        "device MiB": round(max(cost.device_bytes for cost in costs.values()) / 2**20),
        "shapes compiled": len(costs),
        "estimated seconds": round(seconds.total(), 2),
        "estimated µs a chain-move": round(1e6 * seconds.total() / (sweeps * variables), 3),
        "the host's share": round((host + checks) / seconds.total(), 2),
        "before the checks": round(host / (seconds.total() - checks), 2),
        "seconds of": {part: round(float(value), 3) for part, value in seconds.most_common()},
    }


def on_the_cpu(study: jaxdag.Study, **options: Any) -> dict[str, float]:
    """The same fit on this machine's cores, once it has compiled."""
    jaxdag.fit(study, **options)
    wall, processor = time.perf_counter(), time.process_time()
    jaxdag.fit(study, **options)
    return {"seconds": round(time.perf_counter() - wall, 2), "core-seconds": round(time.process_time() - processor, 2)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("chains", nargs="*", type=int, default=[256, 1024])
    parser.add_argument("--variables", type=int, default=100)
    parser.add_argument("--datasets", type=int, default=20)
    parser.add_argument("--factors", type=int, default=0, help="hidden causes in the simulated study")
    parser.add_argument("--adaptive", action="store_true")
    parser.add_argument("--against-cpu", action="store_true", help="also time the fit on this machine")
    flags = parser.parse_args()
    warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
    study = jaxdag.read(simulate(flags.variables, flags.datasets, hidden=flags.factors).datasets)
    title = f"p = {flags.variables}, K = {flags.datasets}" + f", {flags.factors} factors" * (flags.factors > 0)
    for chains in flags.chains:
        options = {"chains": chains or None, "method": "adaptive" if flags.adaptive else "paper"}
        row = estimate(study, **options) | ({"on the CPU": on_the_cpu(study, **options)} if flags.against_cpu else {})
        record("gpu", named := {f"{title}, {options['method']}, {chains or 'default'} chains": row})
        print(named, flush=True)


if __name__ == "__main__":
    main()
