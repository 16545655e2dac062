"""Regressing covariates out of sums of squares and products."""

import numpy as np
from jaxtyping import Float

from jaxdag.study.degeneracy import EXACT


def regressed(
    gram: Float[np.ndarray, "all all"], centred: Float[np.ndarray, "n all"], width: int
) -> tuple[Float[np.ndarray, "p p"], Float[np.ndarray, "n p"], int]:
    """The first `width` columns less their fit on the others: Gram matrix, rows, and the rank of that fit."""
    covariates = width + np.flatnonzero(np.diagonal(gram)[width:] > 0)
    if not len(covariates) or not np.isfinite(gram).all():
        return gram[:width, :width], np.ascontiguousarray(centred[:, :width]), 0
    whitening = _whitening(gram[np.ix_(covariates, covariates)])
    explained = gram[:width, covariates] @ whitening
    rest = gram[:width, :width] - explained @ explained.T
    varying = np.diagonal(rest) > EXACT * np.diagonal(gram)[:width]
    residuals = (centred[:, :width] - centred[:, covariates] @ (whitening @ explained.T)) * varying
    return np.where(np.outer(varying, varying), (rest + rest.T) / 2, 0), residuals, whitening.shape[1]


def regression(
    gram: Float[np.ndarray, "all all"], width: int
) -> tuple[Float[np.ndarray, "p p"], Float[np.ndarray, "q p"]]:
    """What the other columns leave of the first `width`, even if that is less than nothing, and the slopes."""
    slopes = np.zeros((len(gram) - width, width))
    if len(covariates := np.flatnonzero(np.diagonal(gram)[width:] > 0)):
        whitening = _whitening(gram[np.ix_(width + covariates, width + covariates)])
        slopes[covariates] = whitening @ (gram[:width, width + covariates] @ whitening).T
    return gram[:width, :width] - gram[:width, width:] @ slopes, slopes


def _whitening(gram: Float[np.ndarray, "q q"]) -> Float[np.ndarray, "q rank"]:
    """The combinations of centred covariates that are an orthonormal basis of their span."""
    scale = 1 / np.sqrt(np.diagonal(gram))
    strengths, directions = np.linalg.eigh(gram * np.outer(scale, scale))
    spanned = strengths > EXACT * strengths[-1]  # indicators add up to one, and covariates may be nested
    return scale[:, None] * directions[:, spanned] / np.sqrt(strengths[spanned])
