"""Stand-ins for single-cell data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from jaxdag.errors import whole_number
from jaxdag.simulation.equations import Simulation, dataset_sizes
from jaxdag.simulation.generators import simulate

LOG_DEVIATION = 0.5  # of a gene's own noise, in log expression


def simulate_cells(
    p: int = 41, K: int = 33, n: int | Sequence[int] = 2400, *, seed: int = 0, types: int = 8
) -> list[Float[np.ndarray, "_ p"]]:
    """Depth-normalised log counts of p genes in n cells from each of K donors.

    Donors mix the same hidden cell types in different shares. The types confound every pair of genes, so there is no
    true graph to return; fitted graphs are dense and the posterior has many modes. It is a hard test of a sampler.

    Examples:
        >>> donors = jaxdag.simulation.simulate_cells(p=10, K=3, n=200, seed=0)
        >>> len(donors), donors[0].shape
        (3, (200, 10))
    """
    whole_number("p", p, 2)
    whole_number("types", types, 1)
    sizes, rng = dataset_sizes(n, K), np.random.default_rng(seed)
    log_expression = rng.normal(-0.7, 1.0, p) + rng.normal(0.0, 0.9, (types, p))

    def donor(cells: int) -> Float[np.ndarray, "cells p"]:
        shares = rng.dirichlet([2.0] * types)
        typical = log_expression[rng.choice(types, cells, p=shares)]
        depth = rng.lognormal(0.0, 0.7, (cells, 1))
        return np.log1p(rng.poisson(depth * rng.lognormal(typical, 0.3)) / depth)

    return [donor(cells) for cells in sizes]


def simulate_counts(
    p: int = 40,
    K: int = 10,
    n: int | Sequence[int] = 1500,
    *,
    seed: int = 0,
    types: int = 4,
    counts: float = 5.0,
) -> Simulation:
    """Raw counts of p genes that regulate each other, in n cells of hidden types from each of K donors.

    Log expression follows a linear DAG, with 3p/4 edges that all donors share and p/8 of each donor's own. A cell's
    type shifts every gene, and its sequencing depth scales the Poisson counts. `weights`, `variances` and
    `covariances` describe log expression within a type.

    Args:
        p: Genes.
        K: Donors.
        n: Cells: one number, or one for each donor.
        seed: Decides everything.
        types: Cell types, which donors mix in different shares.
        counts: The count of a typical gene in a typical cell. The lower it is, the more of a gene is counting noise.

    Examples:
        >>> truth = jaxdag.simulation.simulate_counts(16, 2, 100)
        >>> truth
        <Simulation: 2 datasets, 16 variables, 14.0 edges each>
        >>> cells = jaxdag.read(truth.datasets, transform="log1p")
    """
    whole_number("types", types, 1)
    truth = simulate(p, K, n, seed=seed, common=3 * p // 4, private=p // 8)
    rng = np.random.default_rng([seed, 1])
    levels, shifts = gene_levels(rng, p, counts), rng.normal(0.0, 0.6, (types, p))

    def donor(within_type: Float[np.ndarray, "cells p"], weights: Float[np.ndarray, "p p"]) -> np.ndarray:
        cell_type = rng.choice(types, len(within_type), p=rng.dirichlet([2.0] * types))
        shifted = (shifts @ np.linalg.inv(np.eye(p) - weights))[cell_type]
        return sequenced(rng, levels + shifted + LOG_DEVIATION * within_type)

    datasets = [donor(rows, weights) for rows, weights in zip(truth.datasets, truth.weights, strict=True)]
    return replace(truth, datasets=datasets, variances=truth.variances * LOG_DEVIATION**2)


def gene_levels(rng: np.random.Generator, p: int, counts: float) -> Float[np.ndarray, " p"]:
    """Each gene's typical log count."""
    if not 0 < counts < 1e6:
        raise ValueError(f"counts must be above 0 and below a million, not {counts!r}.")
    return rng.normal(np.log(counts), 0.7, p)


def sequenced(rng: np.random.Generator, log_expression: Float[np.ndarray, "cells p"]) -> Float[np.ndarray, "cells p"]:
    """Poisson counts, with each cell at its own depth."""
    log_depth = rng.normal(0.0, 0.5, (len(log_expression), 1))
    return rng.poisson(np.exp(log_expression + log_depth)).astype(float)
