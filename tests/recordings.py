"""A chain of variables whose truth is known, and ways of writing it down badly."""

import numpy as np
import pandas as pd

NAMES = list("abcde")
LINK = 0.7
CHAIN = LINK ** np.abs(np.subtract.outer(range(5), range(5)))  # the correlations of a → b → c → d → e


def chain(rng, rows):
    return pd.DataFrame(rng.multivariate_normal(np.zeros(5), CHAIN, rows), columns=NAMES)


def counted(rng, values, mean=2.0, depth=1.0):
    return pd.DataFrame(rng.poisson(mean * np.exp(0.6 * values.to_numpy()) * depth), columns=values.columns)


def sequenced(rng, values, mean=2.0):
    depth = rng.lognormal(0, 0.4, (len(values), 1))
    return counted(rng, values, mean, depth).assign(library=np.round(2000 * mean * depth[:, 0]))


def rated(rng, values):
    return values.apply(np.digitize, bins=[-0.2, 0.6, 1.2]) + 1


def capped(rng, values):
    return values.assign(c=values.c.clip(upper=0))


def below_detection(rng, values):
    """Amounts under the limit, which are written as half of it."""
    return np.exp(values).assign(c=lambda amounts: amounts.c.where(amounts.c > 1, 0.5))


def gappy(rng, values):
    return values.mask(rng.random(values.shape) < 0.45)


def missing_by_value(rng, values):
    return values.assign(e=values.e.where(values.c > 0))


def mistyped(rng, values):
    return values.mask(rng.random(values.shape) < 0.003, 60.0)


# Each with the options that it is read with.
RECORDINGS = {
    "counts": (counted, {"transform": "log1p"}),
    "raw counts": (counted, {}),
    "depth": (sequenced, {"transform": "normalize", "depth": "library"}),
    "ratings": (rated, {}),
    "cap": (capped, {}),
    "ranked cap": (capped, {"transform": "rank"}),
    "detection limit": (below_detection, {"transform": "log"}),
    "gaps": (gappy, {}),
    "missing by value": (missing_by_value, {}),
    "wild values": (mistyped, {}),
}
