"""Where the steps that learn do their arithmetic."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from jaxdag.engines.pool import place


@contextmanager
def on_device(engine: str) -> Iterator[None]:
    """Compute in float64, and on the CPU if the engine is the memo. Otherwise a GPU is used where there is one."""
    device = place(engine)[1][0] if engine == "memo" else jax.local_devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield
