"""Short runs of a few chains, for the steps that need good orderings and no verdict on them."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np
from jaxtyping import Int

from jaxdag.engines.pool import place
from jaxdag.model import Model, Prior
from jaxdag.sampling import sample
from jaxdag.sampling.run import Run, Settings
from jaxdag.scores.terms import correlations
from jaxdag.study import Study
from jaxdag.study.study import with_variables

# An edge costs about what the extended BIC charges: log p for being chosen, and ½ log n for its weight.
PILOT_PRIOR = Prior(c0=1.5)
_PILOT = Settings(chains=24, warmup=20, sweeps=1)
_BEST = 4  # pilot orderings over which evidence is averaged


@contextmanager
def on_device(engine: str) -> Iterator[None]:
    """Compute in float64, and on the CPU if the engine is the memo. Otherwise a GPU is used where there is one."""
    device = place(engine)[1][0] if engine == "memo" else jax.local_devices()[0]
    with jax.enable_x64(True), jax.default_device(device):
        yield


def in_canonical_order(study: Study) -> Study:
    """The study with its columns sorted by the data, so that the pilot's random numbers meet the same variables."""
    dependence = np.square(correlations(study)).sum(axis=(0, 1))
    columns = np.lexsort((study.variables, dependence.round(8)))
    return with_variables(study, columns)


def pilot(model: Model, workers: int | None) -> Run:
    """A short annealed run. So few chains can't keep a GPU busy, so it stays on the CPU where it may."""
    return sample(model, _PILOT, engine=place("auto")[0], workers=workers)


def best_orders(run: Run) -> Int[np.ndarray, "draws p"]:
    """The best few of the chains' last orderings."""
    return run.orders[np.argsort(-run.log_posterior[:, -1].round(4), kind="stable")[:_BEST], -1]
