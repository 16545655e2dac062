"""Whether the rows that miss a value differ from the complete ones."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxdag.reading.accumulate.summary import Glance
from jaxdag.reading.accumulate.transforms import normal_scores

_LEVEL = 0.002  # the chance that a study with gaps at random is named
_LEAST_VALUES = 10  # of a variable, on either side
_LEAST_DIFFERENCE = 0.25  # standard deviations


def compare_dropped(glances: Sequence[Glance]) -> Float[np.ndarray, "2 p"]:
    """By how many standard deviations each variable differs, in level and in spread. Zero if chance explains it.

    The test compares ranks, so that a few wild values cannot decide it.
    """
    width = len(glances[0].gaps)
    squares, signed, sizes, weights, datasets = np.zeros((5, 2, width))
    partial = [own for own in glances if _LEAST_VALUES <= own.complete <= len(own.values) - _LEAST_VALUES]
    if not partial:
        return sizes
    from scipy.special import chdtrc

    for glance in partial:
        scores = normal_scores(glance.values)
        both = np.array([scores, np.abs(scores)])
        kept, dropped = both[:, : glance.complete], both[:, glance.complete :]
        count = np.isfinite(dropped[0]).sum(axis=0)
        gap = np.nansum(dropped, axis=1) / np.maximum(count, 1) - kept.mean(axis=1)
        deviation = np.nanstd(both, axis=1)
        judged = (count >= _LEAST_VALUES) & (deviation > 1e-9)
        weight = judged * count * glance.complete / (count + glance.complete)
        gap = gap * judged / np.where(judged, deviation, 1)
        squares, signed = squares + weight * gap**2, signed + weight * gap
        weights, datasets = weights + weight, datasets + judged
    weights = np.maximum(weights, 1)
    chance = np.minimum(chdtrc(np.maximum(datasets, 1), squares), chdtrc(1, signed**2 / weights))
    sizes = np.sqrt(np.maximum(squares - datasets, 0) / weights)
    return np.where((chance < _LEVEL / (4 * width)) & (sizes > _LEAST_DIFFERENCE), sizes, 0)
