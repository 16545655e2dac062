"""What is left of the data after reading: names, sizes and covariances."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int


@dataclass(frozen=True, eq=False)
class Study:
    """Several datasets that measure the same variables.

    Attributes:
        variables: The variables' names.
        datasets: The datasets' names.
        sizes: Rows used in each dataset.
        covariances: Sums of squares and products over `dof`. A constant column's row and column are exactly zero.
        dof: Rows less one, less the covariates that were regressed out.
        labels: For each column that is constant within datasets, its value in each dataset.
        notes: What was dropped or assumed while reading.
        options: The source and options that were given to `read`, as plain JSON values.
    """

    variables: list[str]
    datasets: list[str]
    sizes: Int[np.ndarray, " K"]
    covariances: Float[np.ndarray, "K p p"]
    dof: Int[np.ndarray, " K"]
    labels: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
