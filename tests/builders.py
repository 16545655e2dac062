"""Posteriors whose draws are chosen by the test, so that the right answers are known."""

import warnings

import numpy as np

import jaxdag
from jaxdag.answers.consensus import Evidence
from jaxdag.answers.result import Result
from jaxdag.api.posterior import Posterior
from jaxdag.checks.convergence import run_findings
from jaxdag.model.families import NO_PARENT, Families, merge
from jaxdag.model.model import Model
from jaxdag.sampling.run import Diagnostics, Run, Settings

HOSTILE = [
    "</script><img src=x onerror=alert(1)>",
    "=SUM(A1)",
    '遺伝子, "α"\n🧬',
    "../x",
    "nul\x00",
    "lone \\udc80",
    "$x_{",
    "",
]
# One shape and one effort for every real fit here, so that it is compiled once.
P, K = 10, 12
EFFORT = {"chains": 16, "warmup": 20, "sweeps": 10}


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxdag.JaxdagWarning)
        return function(*arguments, **options)


def quick_fit(data, **options):
    return quietly(jaxdag.fit, data, **EFFORT | options)


def families_of(graphs):
    """From bool (draws, K, source, target)."""
    graphs = np.asarray(graphs, bool)
    draws, datasets, variables, _ = graphs.shape
    _, dataset, child = np.indices((draws, datasets, variables)).reshape(3, -1)
    parents = np.where(graphs.swapaxes(2, 3), np.arange(variables), NO_PARENT).reshape(-1, variables)
    return merge([Families(dataset, child, parents, np.ones(len(child)), np.zeros(len(child), bool))], 1 / draws)


def posterior_of(study, graphs, *, orders=None, counted=None, prior=None, knowledge=None, problems=(), findings=()):
    orders = np.array([[range(len(study.variables))]] if orders is None else orders, np.int16)
    chains, draws, _ = orders.shape
    diagnostics = Diagnostics(not problems, list(problems), chains, 0, 0.0, 0.0, np.inf, 0.0, [0.0] * chains, [], 0, 1)
    run = Run(
        orders,
        np.arange(chains * draws, dtype=float).reshape(chains, draws),
        np.arange(chains),
        np.ones(chains, bool) if counted is None else np.array(counted),
        families_of(graphs),
        diagnostics,
        Settings(),
    )
    model = Model(study, prior or jaxdag.Prior(), knowledge)
    result = Result(model, run, [*run_findings(model, run), *findings])
    # The draws are invented, so real refits would say nothing about them.
    result.evidence = Evidence(np.full(len(result.links.share), np.nan), result.links.direction)
    return Posterior(result)


def adapted(posterior, adaptation):
    """The same draws, as if a fit had made these choices."""
    model = Model.of(posterior.study, posterior.prior, None, adaptation)
    return Posterior(Result(model, posterior._result.run))


def graph(variables, *edges):
    adjacency = np.zeros((variables, variables), bool)
    for edge in edges:
        adjacency[edge] = True
    return adjacency


def correlated_study(variables, datasets=1, sizes=100, **fields):
    """Every correlation is a half."""
    names = list(variables) if not isinstance(variables, int) else [f"x{index}" for index in range(variables)]
    groups = list(datasets) if not isinstance(datasets, int) else [f"d{index}" for index in range(datasets)]
    covariances = np.tile((np.eye(len(names)) + 1) / 2, (len(groups), 1, 1))
    rows = np.broadcast_to(sizes, len(groups)).copy()
    return jaxdag.Study(names, groups, rows, covariances, rows - 1, **fields)


def hostile_posterior():
    size = len(HOSTILE)
    study = correlated_study(HOSTILE, HOSTILE[:4], labels={HOSTILE[0]: HOSTILE[:2] * 2}, notes=HOSTILE)
    return posterior_of(study, [[np.eye(size, k=1)] * 4], problems=HOSTILE[:1])
