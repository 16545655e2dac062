"""From what was recorded to the values that act."""

import numpy as np

from jaxdag.study import Study
from jaxdag.study.statistics import Statistics, without_ties

__all__ = ["underlying"]


def underlying(study: Study) -> Statistics:
    """The statistics of the values behind the record."""
    shape = study.covariances.shape[:2]
    exact = np.zeros(shape[1], bool) if study._rows is None else without_ties(study._rows)
    return Statistics(study.means, study.covariances, study.dof.astype(float), np.ones(shape), study._rows, exact, "")
