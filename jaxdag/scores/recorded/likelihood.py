"""How well graphs and factors among the underlying values explain the blurred record.

Discounting the rows, as links do, is too harsh on a factor: many variables measure it, so the blur hardly hides it.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxdag.model.families import NO_PARENT
from jaxdag.scores.regression import regress

_RIDGE = 1e-8  # exact columns may be collinear


def blurred_deviance(
    net: Float[np.ndarray, "K p p"],
    loadings: Float[np.ndarray, "K p factors"],
    parents: Int[np.ndarray, "K p depth"],
    blur: Float[np.ndarray, "K p"],
) -> Float[np.ndarray, " K"]:
    """−2 log likelihood for each row, up to a constant. `net` are the correlations with the factors held fixed."""
    datasets, variables = blur.shape
    fitted = regress(net, *np.divmod(np.arange(blur.size), variables), parents.reshape(blur.size, -1))
    weights, noise = fitted.weights.reshape(parents.shape), np.exp(fitted.log_residual).reshape(blur.shape)
    deviance = np.empty(datasets)
    for k in range(datasets):
        child, place = np.nonzero(parents[k] != NO_PARENT)
        equations = np.eye(variables)
        equations[child, parents[k, child, place]] = -weights[k, child, place]
        paths = np.linalg.inv(equations)
        scale = np.sqrt(np.maximum(1 - np.square(loadings[k]).sum(axis=1), 0))
        squares, rest = np.outer(scale, scale), loadings[k] @ loadings[k].T + np.diag(blur[k] + _RIDGE)
        model, seen = (paths * noise[k]) @ paths.T * squares + rest, net[k] * squares + rest
        deviance[k] = np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, seen))
    return deviance
