"""The total effects that the report lists."""

import numpy as np
import pandas as pd

from jaxdag.answers.result import Result

_MOST_PAIRS, _MOST_FIGURES = 150, 10_000  # the second bounds pairs × datasets
_MOST_SOURCES = 40
_LEAST_CHANCE = 0.25  # of a path, in some dataset


def largest_effects(result: Result) -> pd.DataFrame:
    """The pairs with the largest mean effects in standard deviations, and figures for each dataset and then for all.

    The figures are the probability of a path, the mean effect and an interval: for all datasets, the range of means.
    """
    study, links = result.study, result.links
    datasets, variables = study.covariances.shape[:2]
    connectivity = np.bincount(np.r_[links.source, links.target], np.tile(links.share, 2), variables)
    sources = np.sort(np.argsort(-connectivity, kind="stable")[:_MOST_SOURCES])
    if not len(links.share):
        return pd.DataFrame(columns=["dataset", "source", "target", "probability", "mean", "lower", "upper"])
    table = result.effect_table(sources, np.arange(variables))
    figures = table[["probability", "mean", "lower", "upper"]].to_numpy().reshape(datasets, -1, 4)
    source, target = np.nonzero(sources[:, None] != np.arange(variables))
    source, deviations = sources[source], np.sqrt(np.diagonal(study.covariances, axis1=1, axis2=2))
    ratio = deviations[:, source] / np.where(deviations > 0, deviations, np.inf)[:, target]
    size = np.abs(figures[..., 1] * ratio).mean(axis=0) * (figures[..., 0].max(axis=0) >= _LEAST_CHANCE)
    most = min(_MOST_PAIRS, max(1, _MOST_FIGURES // datasets), np.count_nonzero(size))
    chosen = np.argsort(-size, kind="stable")[:most]
    chance, means = figures[:, chosen, 0], figures[:, chosen, 1]
    pooled = np.column_stack([chance.mean(axis=0), means.mean(axis=0), means.min(axis=0), means.max(axis=0)])
    rows = np.vstack([*figures[:, chosen], pooled])
    keys = {
        "dataset": np.arange(datasets + 1).repeat(most),
        "source": np.tile(source[chosen], datasets + 1),
        "target": np.tile(target[chosen], datasets + 1),
    }
    return pd.DataFrame(keys | dict(zip(("probability", "mean", "lower", "upper"), rows.T, strict=True)))
