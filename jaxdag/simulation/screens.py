"""Screens: one network, seen untouched and with one variable after another pushed from outside."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxdag.errors import one_of, whole_number
from jaxdag.model import Knowledge
from jaxdag.simulation.cells import LOG_DEVIATION, gene_levels, sequenced
from jaxdag.simulation.checks import check_share
from jaxdag.simulation.equations import NOISES, Simulation, dataset_sizes
from jaxdag.simulation.generators import simulate

if TYPE_CHECKING:
    import pandas as pd

_OTHER_COUNTS = 10_000  # in a typical cell, of the genes outside the network


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screen(Simulation):
    """A `Simulation` whose first dataset is the control, and whose others each have one target.

    `weights` are averages over rows, so `covariances` are exact only where no row or every row is cut.

    Attributes:
        data: The datasets as tables, by name: "control", then "ko_" and each target's name.
        knowledge: The targets, declared as shifts.

    Examples:
        >>> screen = jaxdag.simulation.simulate_screen(p=4, targets=[2], n=50)
        >>> list(screen.data), screen.knowledge.shifts
        (['control', 'ko_g2'], {'ko_g2': ('g2',)})
    """

    data: dict[str, "pd.DataFrame"]
    knowledge: Knowledge


def simulate_screen(
    p: int = 20,
    targets: int | Sequence[int] = 10,
    n: int | Sequence[int] = 300,
    *,
    seed: int = 0,
    shift: float = -2.0,
    cut: float = 0.0,
    edge_prob: float | None = None,
    low: float = 0.5,
    high: float = 1.0,
    noise: str = "gaussian",
    counts: float | None = None,
) -> Screen:
    """Draw one linear DAG on the genes g0, g1, ..., a control, and a knockdown of each target.

    Args:
        p: Variables.
        targets: How many variables to draw as targets, or a list of their indices.
        n: Rows: one number, or one for each dataset, the control first.
        seed: The same seed gives the same graph and targets whatever `n`, `shift`, `cut`, `noise` and `counts` are.
        shift: How far a target is pushed, in standard deviations of its own noise.
        cut: The share of rows in which a target no longer follows its parents. At 1 the intervention is hard.
        edge_prob: As for `simulate`.
        low: As for `simulate`.
        high: As for `simulate`.
        noise: As for `simulate`.
        counts: If given, the values are log expression and the result holds raw counts, as for `simulate_counts`.
            The tables of `data` then end in a column "library_size", for `read`'s `depth`.

    Examples:
        >>> screen = jaxdag.simulation.simulate_screen(p=6, targets=3, n=200, cut=0.5)
        >>> screen
        <Simulation: 4 datasets, 6 variables, 5.0 edges each>
        >>> cells = jaxdag.read(screen.data, perturbations=True)
    """
    import pandas as pd

    check_share("cut", cut)
    one_of("noise", noise, list(NOISES))
    if not math.isfinite(shift):
        raise ValueError(f"shift must be a finite number, not {shift!r}.")
    network = simulate(p, 1, 1, seed=seed, edge_prob=edge_prob, low=low, high=high)
    weights, rng = network.weights[0], np.random.default_rng([seed, 2])
    chosen = _chosen(rng, p, targets)
    sizes = dataset_sizes(n, len(chosen) + 1)

    def draw(rows: int, target: int | None) -> Float[np.ndarray, "rows p"]:
        values, follows = NOISES[noise](rng, (rows, p)), rng.random(rows) >= cut
        for child in network.order:
            parents = np.flatnonzero(weights[:, child])
            inherited = values[:, parents] @ weights[parents, child]
            values[:, child] += follows * inherited + shift if child == target else inherited
        return values

    datasets = [draw(rows, target) for rows, target in zip(sizes, [None, *chosen], strict=True)]
    genes = [f"g{index}" for index in range(p)]
    tables = [pd.DataFrame(rows, columns=genes) for rows in datasets]
    if counts is not None:
        levels = np.append(gene_levels(rng, p, counts), np.log(_OTHER_COUNTS))
        cells = [sequenced(rng, levels + LOG_DEVIATION * np.pad(values, [(0, 0), (0, 1)])) for values in datasets]
        datasets = [own[:, :p] for own in cells]
        tables = [pd.DataFrame(own[:, :p], columns=genes).assign(library_size=own.sum(axis=1)) for own in cells]
    each = np.tile(weights, (len(datasets), 1, 1))
    each[np.arange(1, len(datasets)), :, chosen] *= 1 - cut
    shifts = {f"ko_{genes[target]}": [genes[target]] for target in chosen}
    return Screen(
        datasets,
        each,
        np.full(p, 1.0 if counts is None else LOG_DEVIATION**2),
        network.order,
        np.tile(network.order, (len(datasets), 1)),
        genes,
        data=dict(zip(["control", *shifts], tables, strict=True)),
        knowledge=Knowledge(shifts=shifts),
    )


def _chosen(rng: np.random.Generator, p: int, targets: int | Sequence[int]) -> Int[np.ndarray, " target"]:
    if isinstance(targets, Sequence | np.ndarray):
        if len(set(targets)) != len(targets) or not set(targets) <= set(range(p)):
            raise ValueError(f"targets must list different indices from 0 to {p - 1}, not {targets!r}.")
        return np.array(targets, int)
    whole_number("targets", targets, 0)
    if targets > p:
        raise ValueError(f"There cannot be {targets} targets among {p} variables. Lower targets or raise p.")
    return np.sort(rng.choice(p, targets, replace=False))
