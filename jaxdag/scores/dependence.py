"""Whether the noise along an edge depends on its cause, against what the model assumes."""

import numpy as np
from jaxtyping import Float, Int

CLIP = 2.5  # in standard deviations, so that a few far rows cannot make a dependence or a curve
_UNEVEN = 0.1  # the correlation between noise and cause, in size or sign, from which the noise's shape can mislead
_BEYOND_CHANCE = 16.3  # a chi-square with 3 degrees of freedom exceeds it once in a thousand


def standardised(series: Float[np.ndarray, "... rows"]) -> Float[np.ndarray, "... rows"]:
    centred = series - series.mean(axis=-1, keepdims=True)
    return centred / np.sqrt(np.vecdot(centred, centred)[..., None] / series.shape[-1] + 1e-30)


def dependence(series: Float[np.ndarray, "link 4 rows"]) -> Float[np.ndarray, " link"]:
    """How far the residual depends on the cause, whichever way that is less: a sum of squared correlations.

    The series are standardised: the source and the target's residual, then the target and the source's residual.
    The correlations are those of the two sizes, and of each size with the other's sign. What chance adds is taken off.
    """
    rows = series.shape[2]
    size, side = standardised(np.minimum(np.abs(series), CLIP)), standardised(np.clip(series, -1, 1))
    pairs = (size, size), (size, side), (side, size)
    total = np.zeros((len(series), 2))
    for cause, residual in ((first[:, ::2], second[:, 1::2]) for first, second in pairs):
        # In a time series chance adds more (Bartlett's formula).
        memory = np.clip(_autocorrelation(cause) * _autocorrelation(residual), 0, 0.9)
        total += (np.vecdot(cause, residual) / rows) ** 2 - (1 + memory) / (1 - memory) / rows
    return total.min(axis=1)


def _autocorrelation(series: Float[np.ndarray, "... rows"]) -> Float[np.ndarray, "..."]:
    return np.vecdot(series[..., 1:], series[..., :-1]) / series.shape[-1]


def uneven(dependences: Float[np.ndarray, " cell"], rows: Int[np.ndarray, " cell"]) -> bool:
    """Whether the noise depends on the cause along most edges. Its shape tells a direction only where it doesn't."""
    return bool(
        len(rows) and np.median(dependences) > max(_UNEVEN**2, _BEYOND_CHANCE / np.sqrt(len(rows)) / np.median(rows))
    )
