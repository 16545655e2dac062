"""A stand-in for single-cell data, which no sparse DAG fits."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxdag.errors import whole_number
from jaxdag.simulation.equations import dataset_sizes


def simulate_cells(
    p: int = 41, K: int = 33, n: int | Sequence[int] = 2400, *, seed: int = 0, types: int = 8
) -> list[Float[np.ndarray, "_ p"]]:
    """Depth-normalised log counts of p genes in n cells from each of K donors.

    Donors mix the same hidden cell types in different shares. The types confound every pair of genes, so there is no
    true graph to return; fitted graphs are dense and the posterior has many modes. It is a hard test of a sampler.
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
