"""What the rows say about a link, beyond their covariances: which way it points, and whether it is linear.

Regress both ends on the other parents of either, and then each on the other. If the noise is not Gaussian, the cause
and the effect's residual are further from Gaussian than the pair that the wrong direction gives, which are mixtures
of them. The difference in negentropy is the log likelihood ratio of a row (Hyvärinen and Smith 2013).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.answers.consensus import COMMON, OPPOSED, Links
from jaxdag.answers.edges import Edges
from jaxdag.checks.graphs import BestGraphs, evenly
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.scores.dependence import standardised
from jaxdag.scores.shape import NORMAL_TAILS, SKEW_WEIGHT, TAILS_WEIGHT
from jaxdag.study import Study

# Hyvärinen's (1998) approximation: negentropy is a weighted sum of two squared moments, zero for a Gaussian.
_WEIGHTS = np.array([TAILS_WEIGHT, SKEW_WEIGHT])
_TAILS_SLOPE = 0.30286  # how the mean of log cosh grows with a Gaussian's variance
_SIDES = np.array([1, 1, -1, -1])  # the series of `Linked.series` that speak for the direction, and against
_GAUSSIAN = 20.0  # for Gaussian rows, one side's 4 moments or the other's exceed this chi-square once in a thousand
_BLOCKS = 8  # of neighbouring rows, whose spread gives a standard error that autocorrelation doesn't shrink
LEAST_ROWS = 4 * _BLOCKS
_MOST_ROWS = 1024
_BATCH = 64  # links at a time, which then stay in the cache
_FEW_DATASETS = 3


class Linked(NamedTuple):
    """The standardised rows of some links in one dataset."""

    link: Int[np.ndarray, " link"]
    found: Bool[np.ndarray, " link"]  # whether the dataset's graph has it
    ends: Float[np.ndarray, "link 2 rows"]  # source and target as they were measured
    # The source and the target's residual; then, turned round, the target and the source's residual.
    series: Float[np.ndarray, "link 4 rows"]


def columns_of(graphs: BestGraphs, rows: Sequence[np.ndarray]) -> Iterator[tuple[int, Float[np.ndarray, "p _"]]]:
    """The standardised columns of each dataset that has enough rows."""
    for dataset, table in enumerate(rows):
        if len(table) >= LEAST_ROWS:
            kept = evenly(len(table), min(len(table), _MOST_ROWS) // _BLOCKS * _BLOCKS)
            yield dataset, np.ascontiguousarray((table[kept] * graphs.scale[dataset]).T, np.float32)


def linked_rows(
    graphs: BestGraphs, columns: Sequence[tuple[int, np.ndarray]], edges: Edges, links: Links, exact: np.ndarray
) -> Iterator[Linked]:
    """The rows of every link between `exact` variables, in each dataset where it is more likely than not.

    A common link is taken from all datasets: where the prior kept it out, it is often there all the same.
    """
    likely = links.presence(edges) >= 0.5
    wanted = (likely | (links.share >= COMMON)) & exact[links.source] & exact[links.target]
    for index, values in columns:
        link = np.flatnonzero(wanted[index])
        dataset, ends = np.full(len(link), index), np.column_stack([links.source[link], links.target[link]])
        others = graphs.others(dataset, ends)
        weights = graphs.regress(dataset, ends, others)[0].mT.astype(np.float32)
        for at in (slice(start, start + _BATCH) for start in range(0, len(link), _BATCH)):
            source, target = standardised(values[ends[at]] - weights[at] @ values[others[at]]).swapaxes(0, 1)
            slope = np.vecdot(source, target)[:, None] / values.shape[1]
            series = np.stack([source, target - slope * source, target, source - slope * target], axis=1)
            yield Linked(link[at], likely[index, link[at]], values[ends[at]], standardised(series))


def block_moments(series: Float[np.ndarray, "link 4 rows"]) -> Float[np.ndarray, "link block 4 2"]:
    """The two moments of each series, summed over the rows of each block."""
    blocks = series.reshape(len(series), 4, _BLOCKS, -1)
    size, ones = np.abs(blocks), np.ones(blocks.shape[-1], np.float32)
    tails = (size + np.log(1 + np.exp(-2 * size))) @ ones - len(ones) * (np.log(2) + NORMAL_TAILS)
    # A block has not the mean and variance of the whole. These terms take out what that alone would add to its
    # moments, for Gaussian rows; over all blocks they cancel.
    tails -= _TAILS_SLOPE * (np.vecdot(blocks, blocks) - len(ones))
    skew = np.vecdot(blocks, np.exp(-0.5 * blocks * blocks)) - blocks @ ones / np.sqrt(8)
    return np.stack([tails, skew], axis=-1).swapaxes(1, 2)


def shape_evidence(
    link: Int[np.ndarray, " cell"],
    rows: Int[np.ndarray, " cell"],
    moments: Float[np.ndarray, "cell block 4 2"],
    share: Float[np.ndarray, " link"],
) -> Float[np.ndarray, " link"]:
    """`Evidence.shape`, from the moments of each cell: a link in one dataset.

    Moments are pooled before they are squared, so a faint skew that all datasets share adds up. The standard error
    is by the delta method, between blocks or between datasets, whichever is larger.
    """
    links = len(share)
    total, datasets = np.maximum(np.bincount(link, rows, links), 1), np.bincount(link, minlength=links)
    pooled = np.zeros((links, 4, 2))
    np.add.at(pooled, link, moments.sum(axis=1) / total[link, None, None])
    negentropy = pooled**2 @ _WEIGHTS
    gradient = 2 * pooled * _WEIGHTS * _SIDES[:, None] / total[:, None, None]
    surprise = moments - (pooled[link] * rows[:, None, None] / _BLOCKS)[:, None]
    influence = np.einsum("cbsm,csm->cb", surprise, gradient[link])
    within = np.bincount(link, (influence**2).sum(axis=1), links) * (1 + 1 / (_BLOCKS * datasets - 1))
    between = np.bincount(link, influence.sum(axis=1) ** 2, links) * datasets / np.maximum(datasets - 1, 1)
    error = np.sqrt(np.maximum(within, between * (datasets >= _FEW_DATASETS)) + 1e-300)
    # Under a strong edge the two sides nearly repeat each other, so chance would count twice in their sum.
    telling = 2 * total * negentropy.reshape(links, 2, 2).sum(axis=2).max(axis=1) > _GAUSSIAN
    # A wrong direction mixes the noises, which can hide their shape. If most common links show it, all are judged.
    common = (share >= COMMON) & (datasets > 0)
    telling |= common & (2 * telling[common].sum() > common.sum())
    return np.where(telling, negentropy @ _SIDES / error, np.nan)


def opposed_directions(study: Study, links: Links, shape: Float[np.ndarray, " link"], advice: str) -> list[Finding]:
    """A finding if the residuals oppose the model on one common link, or lean against it on most."""
    telling = links.sure & (links.share >= COMMON) & ~np.isnan(shape)
    if not telling.any():
        return []
    against = np.flatnonzero(telling & (shape < 0))
    mostly = 2 * len(against) > telling.sum() and shape[telling].sum() < OPPOSED * np.sqrt(telling.sum())
    if not mostly and not (shape[telling] < OPPOSED - 1).any():
        return []
    arrows = listing(links.spelled(study.variables, against[shape[against].argsort()]))
    message = (
        f"The residuals are not Gaussian, and their shape leans against {len(against)} of the {telling.sum()} sure "
        f"directions that it can judge: {arrows}. Those may be backwards. {advice}"
    )
    return [Finding("opposed directions", "serious" if mostly else "warning", message)]
