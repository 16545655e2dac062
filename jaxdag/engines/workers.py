"""Threads that share out rows, spread over the process's devices."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from types import TracebackType
from typing import Any, Self, TypeVar

import jax

from jaxdag.engines.machine import usable_cpus

Result = TypeVar("Result")


def cpu_devices() -> list[jax.Device]:
    """Empty where JAX_PLATFORMS leaves the CPU out."""
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return []


def devices_for(engine: str) -> list[jax.Device]:
    """The memo is scalar code, so it stays on the CPU. The table takes JAX's default devices."""
    if engine == "memo" and not cpu_devices():
        raise ValueError('engine="memo" runs on the CPU. Add "cpu" to JAX_PLATFORMS, or use engine="table".')
    return cpu_devices() if engine == "memo" else jax.local_devices()


def default_workers(devices: list[jax.Device]) -> int:
    """One for each accelerator, or for each core."""
    return max(len(devices), usable_cpus()) if devices[0].platform == "cpu" else len(devices)


class Workers:
    """Work runs with 64-bit types enabled, and in blocks, between which it can be stopped."""

    def __init__(self, devices: list[jax.Device], count: int = 1) -> None:
        self.count, self.devices = count, devices[:count]
        self._threads = ThreadPoolExecutor(count, thread_name_prefix="jaxdag")
        self._closed = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        # After Ctrl-C nobody waits: each worker stops by itself at the end of its block.
        self._closed.set()
        self._threads.shutdown(wait=error is None, cancel_futures=True)

    def copies(self, arrays: Any) -> list[Any]:
        """A pytree as each worker's device holds it."""
        with jax.enable_x64(True):
            on_devices = [jax.device_put(arrays, device) for device in self.devices]
        return [on_devices[worker % len(on_devices)] for worker in range(self.count)]

    def shares(self, rows: int, work: Callable[[int, slice], Result]) -> list[Result]:
        """`work(worker, rows)` for a run of neighbouring rows each: those are of one island, and so are alike."""
        busy = min(self.count, rows)

        def run(worker: int) -> Result:
            with jax.enable_x64(True):
                return work(worker, slice(rows * worker // busy, rows * (worker + 1) // busy))

        futures = [self._threads.submit(run, worker) for worker in range(busy)]
        # A wait with no time-out cannot be interrupted on Windows.
        while (waited := wait(futures, timeout=0.2, return_when=FIRST_EXCEPTION)).not_done:
            for future in waited.done:
                future.result()
        return [future.result() for future in futures]

    def blocks(self, rows: slice, size: int) -> Iterator[slice]:
        """The rows, at most `size` at a time, for as long as the workers are wanted."""
        for start in range(rows.start, rows.stop, size):
            if self._closed.is_set():
                raise CancelledError
            yield slice(start, min(start + size, rows.stop))

    def blockwise(self, rows: int, size: int, work: Callable[[int, slice], Result]) -> list[Result]:
        """`work(worker, block)` for blocks of `size` rows, of which only the last may be short."""

        def share(worker: int, numbers: slice) -> list[Result]:
            mine = slice(numbers.start * size, min(numbers.stop * size, rows))
            return [work(worker, block) for block in self.blocks(mine, size)]

        return [result for results in self.shares(-(-rows // size), share) for result in results]
