"""Many short runs, each of its own model, as one batch.

The models' datasets stand side by side in one table, and each chain counts only those of its own model. So a move is
made in all the runs at once. The memo has no batches, and takes the models in turn.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.grafting import FAULT
from jaxdag.engines.protocol import OneHost, Population, Stretch, through
from jaxdag.engines.registry import choose
from jaxdag.engines.search import Search
from jaxdag.engines.starts import random_positions
from jaxdag.engines.table.averaging import AveragingEngine
from jaxdag.engines.table.host import TableEngine
from jaxdag.engines.workers import Workers, default_workers, devices_for
from jaxdag.model.families import Families, pad_parents
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import Terms

# A batch ends once it has this many listed families, or correlations.
MOST_FAMILIES, MOST_CORRELATIONS = 2**20, 2**25


class Job(NamedTuple):
    """One model: selection under the terms, or the average over listed families."""

    terms: Terms
    listed: Listed | None

    @property
    def datasets(self) -> int:
        return int(self.terms.datasets if self.listed is None else self.listed.dataset.max() + 1)


class Plan(NamedTuple):
    """What every run does. Its last `draws` sweeps are kept."""

    chains: int
    betas: Float[np.ndarray, " sweeps"]
    draws: int
    seed: int


def run_each(jobs: Iterator[Job], plan: Plan, engine: str, workers: int | None) -> Iterator[Families]:
    """Each job's distribution over graphs. A chain that ends a fault behind its job's best has no say."""
    devices = devices_for(name := choose(engine))
    with Workers(devices, workers or default_workers(devices)) as threads:
        for number, batch in enumerate(_batches(jobs)):
            seed = [plan.seed, number]
            if name == "memo" and batch[0].listed is None:
                yield from _in_turn(batch, plan, seed, threads)
            else:
                yield from _together(batch, plan, np.random.default_rng(seed), threads)


def _batches(jobs: Iterator[Job]) -> Iterator[list[Job]]:
    """Runs of jobs of one kind, which allow the same orderings and fit in memory."""
    batch: list[Job] = []
    filled = 0.0
    for job in jobs:
        if batch and (filled >= 1 or not _alike(job, batch[0])):
            yield batch
            batch, filled = [], 0.0
        batch.append(job)
        families = 0 if job.listed is None else len(job.listed.child)
        filled += max(families / MOST_FAMILIES, job.terms.correlations.size / MOST_CORRELATIONS)
    if batch:
        yield batch


def _alike(job: Job, other: Job) -> bool:
    same_kind = (job.listed is None) == (other.listed is None)
    same_shape = job.terms.hurdles.shape[1:] == other.terms.hurdles.shape[1:]
    return same_kind and same_shape and np.array_equal(job.terms.sides, other.terms.sides)


def _in_turn(batch: Sequence[Job], plan: Plan, seed: list[int], workers: Workers) -> list[Families]:
    def one_job(_: int, block: slice) -> Families:
        terms, random = batch[block.start].terms, np.random.default_rng([*seed, block.start])
        with Search(terms, engine="memo", workers=1) as search:
            path = search.anneal(random_positions(random, plan.chains, terms.sides), plan.betas, random)
            counts = np.tile(_leading(path.log_posterior[-plan.draws :]), plan.draws)[:, None]
            found = search.families(np.concatenate(path.positions[-plan.draws :]), counts.astype(float))
        return found._replace(probability=found.probability / counts.sum())

    return workers.blockwise(len(batch), 1, one_job)


def _together(batch: Sequence[Job], plan: Plan, random: np.random.Generator, workers: Workers) -> Iterator[Families]:
    sizes, sides = [job.datasets for job in batch], batch[0].terms.sides
    firsts, owner = np.cumsum([0, *sizes]), np.repeat(np.arange(len(batch)), sizes)
    ranges = (plan.chains * (owner[:, None] + [0, 1])).astype(np.int32)
    engine: TableEngine | AveragingEngine
    if batch[0].listed is None:
        engine = TableEngine(_stacked_terms([job.terms for job in batch]), workers, OneHost(), ranges)
    else:
        listed = _stacked_lists([job.listed for job in batch if job.listed is not None], firsts)
        engine = AveragingEngine(listed, batch[0].terms, workers, OneHost(), ranges)
    start = Population.of(random_positions(random, plan.chains * len(batch), sides))
    path = through(engine, start, Stretch("insert", np.r_[plan.betas, 1.0], [random], scored=False))[1]
    leading = _leading(path.log_posterior[-plan.draws :].reshape(plan.draws, len(batch), plan.chains))
    counts = (np.eye(len(batch), dtype=bool)[owner, :, None] & leading).reshape(len(owner), -1)
    found = engine.counted(np.concatenate(path.positions[-plan.draws :]), np.tile(counts, plan.draws))
    for number, first in enumerate(firsts[:-1]):
        own = Families(*(column[owner[found.dataset] == number] for column in found))
        yield own._replace(dataset=own.dataset - np.int32(first))


def _leading(log_posterior: Float[np.ndarray, "draws *jobs chains"]) -> np.ndarray:
    means = log_posterior.mean(axis=0)
    return means >= means.max(axis=-1, keepdims=True) - FAULT - log_posterior.std(axis=0).mean(axis=-1, keepdims=True)


def _stacked_terms(parts: Sequence[Terms]) -> Terms:
    names = "correlations", "weights", "offsets", "hurdles", "bounds"
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return parts[0]._replace(**arrays, datasets=np.asarray(len(arrays["weights"]), np.int64))


def _stacked_lists(parts: Sequence[Listed], firsts: Int[np.ndarray, " jobs+1"]) -> Listed:
    depth = max(part.parents.shape[1] for part in parts)
    shifted = (
        part._replace(dataset=part.dataset + first, parents=pad_parents(part.parents, depth))
        for part, first in zip(parts, firsts, strict=False)
    )
    return Listed(*map(np.concatenate, zip(*shifted, strict=True)))
