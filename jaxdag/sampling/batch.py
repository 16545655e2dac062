"""Short fits of many models at once, for checks that need their graphs and no verdict."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from jaxdag.engines.batch import Job, Plan, run_each
from jaxdag.model import Model
from jaxdag.model.families import Families
from jaxdag.sampling.annealing import schedule
from jaxdag.sampling.convergence.effort import Effort
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import build_terms


def sample_each(
    models: Iterable[Model], effort: Effort, seed: int = 0, *, engine: str = "auto", workers: int | None = None
) -> Iterator[Families]:
    """Each model's distribution over graphs, from independent chains that cool from random orderings.

    A model's listed families, if it has any, are its score. Their datasets are numbered as in that list.
    """
    jobs = map(_job, models)
    if (first := next(jobs, None)) is not None:
        betas = np.r_[schedule(first.terms, effort.warmup), np.ones(effort.draws)]
        yield from run_each(chain([first], jobs), Plan(effort.chains, betas, effort.draws, seed), engine, workers)


def _job(model: Model) -> Job:
    families = None if model.adaptation is None else model.adaptation.families
    return Job(build_terms(model), None if families is None else Listed(*families))
