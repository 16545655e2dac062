"""Selecting for many orderings at once: with the memo, or with a table where JAX has no CPU."""

from typing import Any, Self

import jax

from jaxdag.engines.memo.pool import MemoPool
from jaxdag.engines.table.growth import GrowingStore
from jaxdag.engines.workers import Workers, cpu_devices, devices_for
from jaxdag.scores.terms import Terms


def place(engine: str) -> tuple[str, list[jax.Device]]:
    """Resolve "auto" for work that is too small to keep a GPU busy, and find the engine's devices."""
    if engine in ("auto", "direct"):
        engine = "memo" if cpu_devices() else "table"
    return engine, devices_for(engine)


class Pool:
    """A context manager with the `scores`, `parents` and `families` of `MemoPool`.

    A variable's predecessors are those with a lower position, and positions may tie.
    """

    def __init__(self, terms: Terms, workers: int = 1) -> None:
        engine, devices = place("auto")
        self.terms, self._workers = terms, Workers(devices, workers)
        self._selections = selections = (MemoPool if engine == "memo" else GrowingStore)(terms, self._workers)
        self.scores, self.parents, self.families = selections.scores, selections.parents, selections.families

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._workers.__exit__(*error)
