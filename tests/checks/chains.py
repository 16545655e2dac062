"""One small graph whose colliders settle every direction, for the tests of checks to spoil."""

import numpy as np
import pandas as pd

from tests.builders import K, P, quick_fit, quietly

CHAIN = {("x0", "x2"), ("x1", "x2"), ("x2", "x3"), ("x3", "x5"), ("x4", "x5")}


def chain(rows=400, weight=0.8, edges=CHAIN, seed=0):
    """K datasets of P variables. Those from x6 on have no edges."""
    frames = [pd.DataFrame(each).add_prefix("x") for each in np.random.default_rng(seed).normal(size=(K, rows, P))]
    for frame in frames:
        for source, target in sorted(edges, key=lambda edge: edge[1]):
            frame[target] += weight * frame[source]
    return frames


def settled(data, **options):
    """A quick fit that is long enough to converge, as labels need."""
    return quick_fit(data, sweeps=40, **options)


def support(posterior):
    """The label of each arrow that half of the datasets have."""
    return {(link.source, link.target): link.support for link in quietly(posterior.consensus).itertuples()}
