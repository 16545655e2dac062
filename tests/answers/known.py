"""Adaptive posteriors that are sure of given graphs, so that their parameters can be tested without a fit."""

import numpy as np

import jaxdag
from jaxdag.answers.result import Result
from jaxdag.api.posterior import Posterior
from jaxdag.model.adaptation import Adaptation, Learned, Method, ScoredFamilies
from jaxdag.model.model import Model
from jaxdag.scores.recorded import underlying
from tests.builders import posterior_of, quietly


def sure_of(data, graphs, *, orders=None, knowledge=None, screen=False, **reading):
    """`graphs` is one adjacency matrix, or one for each dataset. By default the variables are in causal order.

    A `screen` has one graph for all its datasets, and has used their means.
    """
    study = quietly(jaxdag.read, data, **reading)
    graphs = np.broadcast_to(np.asarray(graphs) != 0, study.covariances.shape)
    run = posterior_of(study, [graphs], orders=orders)._run
    listed = ScoredFamilies(*run.families[:3], np.zeros(len(run.families.child)))
    loadings = np.zeros((*graphs.shape[:2], 0))
    statistics = underlying(study)
    learned = Learned(statistics.dof, statistics.dof, statistics.dof, loadings, run.orders[0])
    if screen:
        listed = ScoredFamilies(*(column[listed.dataset == 0] for column in listed))
        learned = learned._replace(means=np.array([0.01, 0]), cut=np.zeros(graphs.shape[:2]))
    adaptation = Adaptation(Method("adaptive"), loadings, 0.0, {}, listed, statistics, learned)
    return Posterior(Result(Model.of(study, jaxdag.Prior(), knowledge, adaptation), run))


def draw(rng, weights, rows, intercepts=0.0):
    """Rows of a linear network with unit noise."""
    size = len(weights)
    return (rng.standard_normal((rows, size)) + intercepts) @ np.linalg.inv(np.eye(size) - weights)
