"""What jaxdag is timed against: a tuned C++ sampler, and the two plain ways to write the paper's algorithm."""

import importlib.util
import shutil
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import DATA
from jaxdag import Prior, read
from jaxdag.engines.table.masked import select
from jaxdag.model import Model
from jaxdag.scores.terms import build_terms

YARDSTICK = DATA.parent / "yardstick" / "yardstick.py"


def yardstick() -> Any:
    """The C++ sampler's class, which is not part of this repository. Raises ImportError with the reason if absent."""
    spec = importlib.util.spec_from_file_location("yardstick", YARDSTICK)
    if not YARDSTICK.exists() or spec is None or spec.loader is None:
        raise ImportError("the C++ yardstick is not distributed with jaxdag")
    if shutil.which("g++") is None:
        raise ImportError("the C++ yardstick needs g++")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.Yardstick


def plain_vmap(datasets: Sequence[np.ndarray], depth: int = 12) -> Callable[[np.ndarray], float]:
    """The log posterior of an ordering, by compiled selection for all K·p nodes at once. It keeps nothing."""
    terms = build_terms(Model(read(datasets), Prior()))
    dataset, child = np.indices(terms.offsets.shape).reshape(2, -1)

    @jax.jit
    def total(terms: Any, positions: jax.Array) -> jax.Array:
        found = jax.vmap(lambda k, j: select(terms, depth, k, j, positions < positions[j]))(dataset, child)
        return jnp.where(found.too_deep.any(), jnp.nan, found.score.sum())

    def log_posterior(order: np.ndarray) -> float:
        with jax.enable_x64(True):
            return float(total(terms, np.argsort(order))) + terms.offsets.sum()

    return log_posterior


def plain_numpy(datasets: Sequence[np.ndarray]) -> Callable[[np.ndarray], float]:
    """The same in NumPy: a loop over nodes, and one linear solve for all candidates of a step."""
    prior = Prior()
    cost = prior.edge_cost(datasets[0].shape[1])
    grams = [((len(x) - 1) * np.cov(x.T), prior.alpha * len(x) / 2) for x in datasets]

    def node(gram: np.ndarray, weight: float, child: int, candidates: list[int]) -> float:
        parents: list[int] = []
        residual = gram[child, child]
        while candidates:
            columns = [*candidates, child]
            overlap = gram[np.ix_(parents, columns)]
            solved = np.linalg.solve(gram[np.ix_(parents, parents)], overlap)
            variances = gram[columns, columns] - (overlap * solved).sum(axis=0)
            after = residual - (gram[child, candidates] - overlap[:, -1] @ solved[:, :-1]) ** 2 / variances[:-1]
            if weight * np.log(residual / after.min()) <= cost:
                break
            residual = after.min()
            parents.append(candidates.pop(after.argmin()))
        while parents:
            inverse = np.linalg.inv(gram[np.ix_(parents, parents)])
            after = residual + (inverse @ gram[parents, child]) ** 2 / np.diagonal(inverse)
            if weight * np.log(after.min() / residual) >= cost:
                break
            residual = after.min()
            parents.pop(after.argmin())
        return -weight * np.log(residual) - cost * len(parents)

    def log_posterior(order: np.ndarray) -> float:
        return sum(node(*gram, child, list(order[:at])) for gram in grams for at, child in enumerate(order))

    return log_posterior


def metropolis(log_posterior: Callable[[np.ndarray], float], variables: int, steps: int) -> None:
    """The paper's chain: propose an R2R neighbour, and score it from scratch."""
    random = np.random.default_rng(0)
    order, current = random.permutation(variables), -np.inf
    for _ in range(steps):
        source, target = random.choice(variables, 2, replace=False)
        proposal = np.insert(np.delete(order, source), target, order[source])
        if np.log(random.random()) < (proposed := log_posterior(proposal)) - current:
            order, current = proposal, proposed
