"""Random subsamples of datasets of which only the covariances are left."""

from dataclasses import replace

import numpy as np
from jaxtyping import Float, Int

from jaxdag.study import Study
from jaxdag.study.recording import Record


def equalise(study: Study, datasets: Int[np.ndarray, " chosen"], rng: np.random.Generator) -> Study:
    """Cut the chosen datasets down to the degrees of freedom of the smallest.

    Lowering the sizes alone would not do: a large dataset's covariance would keep its precision, and so show fewer
    chance edges than a small one's.
    """
    smallest = study.dof[datasets].min()
    covariances, dof = study.covariances.copy(), study.dof.copy()
    for dataset in datasets[dof[datasets] > smallest]:
        covariances[dataset] = subsample(covariances[dataset], dof[dataset], smallest, rng)
        dof[dataset] = smallest
    sizes = study.sizes - (study.dof - dof)
    rows = study._rows and tuple(_at_most(own, size, rng) for own, size in zip(study._rows, sizes, strict=True))
    if recording := study._recording:
        records, own = list(recording.records), rng.spawn(1)[0]
        fewest = min(records[dataset].size for dataset in datasets)
        for dataset in datasets:
            records[dataset] = _thinned(records[dataset], fewest, own)
        recording = recording._replace(records=tuple(records), covariances=covariances)
    return replace(study, covariances=covariances, dof=dof, sizes=sizes, _rows=rows, _recording=recording)


def _thinned(record: Record, size: int, rng: np.random.Generator) -> Record:
    """The record of `size` of the rows, incomplete ones included."""
    if record.size <= size:
        return record
    settled = int(rng.hypergeometric(record.settled, record.unsettled, size))
    gram = np.zeros_like(record.gram)
    if settled > 1:
        gram = subsample(record.gram / (record.settled - 1), record.settled - 1, settled - 1, rng) * (settled - 1)
    open_rows, sample = _at_most(record.open_rows, size - settled, rng), _at_most(record.sample, size, rng)
    return replace(record, settled=settled, gram=gram, unsettled=size - settled, open_rows=open_rows, sample=sample)


def _at_most(rows: Float[np.ndarray, "n p"], size: int, rng: np.random.Generator) -> Float[np.ndarray, "kept p"]:
    """Sampled rows must not say more than the smaller dataset could. They are not the rows behind its covariance."""
    return rows if len(rows) <= size else rows[np.sort(rng.choice(len(rows), size, replace=False))]


def subsample(
    covariance: Float[np.ndarray, "p p"], dof: int, kept: int, rng: np.random.Generator
) -> Float[np.ndarray, "p p"]:
    """The covariance of a subsample with `kept` of the `dof` degrees of freedom, drawn given the whole sample's.

    Gaussian rows, given their covariance, are any root of it turned by a uniformly random rotation. So the result is
    distributed exactly as the covariance of a smaller sample from the same population.
    """
    spread = np.sqrt(np.diag(covariance))
    divisor = np.where(spread > 0, spread, 1)
    values, vectors = np.linalg.eigh(covariance / divisor / divisor[:, None])
    rank = min(len(values), dof)
    root = vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0)) * spread[:, None]
    inside, outside = wishart_root(kept, rank, rng), wishart_root(dof - kept, rank, rng)
    frame, triangle = np.linalg.qr(np.vstack([inside, outside]))
    # Without these signs, the frame would lean in a direction that LAPACK's convention picks.
    rows = (frame[: len(inside)] * np.sign(np.diag(triangle))) @ root.T
    return rows.T @ rows * (dof / kept)


def wishart_root(dof: int, size: int, rng: np.random.Generator) -> Float[np.ndarray, "rows size"]:
    """At most `size` rows with the cross products of `dof` standard normal ones: Bartlett's decomposition."""
    rows = min(dof, size)
    root = np.triu(rng.standard_normal((rows, size)))
    root[range(rows), range(rows)] = np.sqrt(rng.chisquare(dof - np.arange(rows)))
    return root
