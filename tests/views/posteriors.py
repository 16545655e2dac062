"""Posteriors with known answers, for the plots and the report."""

import numpy as np
import pandas as pd

import jaxdag
from jaxdag.answers.consensus import Evidence
from jaxdag.findings import Finding
from jaxdag.simulation import simulate
from tests.builders import correlated_study, graph, posterior_of

NAMES = ["rain", "wet", "slip", "sun", "dry", "idle"]
RAIN, WET, SLIP, SUN, DRY, IDLE = range(6)


def weather(**options):
    """Two datasets and ten draws.

    In "north": rain → wet always, wet → slip in 3 draws, sun → dry in 6 and dry → sun in 4.
    In "south": rain → wet, rain → slip and wet → slip, always.
    """
    north = [
        graph(6, (RAIN, WET), (SUN, DRY) if draw < 6 else (DRY, SUN), *[(WET, SLIP)] * (draw < 3)) for draw in range(10)
    ]
    south = graph(6, (RAIN, WET), (RAIN, SLIP), (WET, SLIP))
    orders = [[IDLE, RAIN, WET, SLIP, *((SUN, DRY) if draw < 6 else (DRY, SUN))] for draw in range(10)]
    study = options.pop("study", None) or correlated_study(NAMES, ["north", "south"])
    return posterior_of(study, [[one, south] for one in north], orders=np.reshape(orders, (2, 5, 6)), **options)


def every_support():
    """rain → wet is corroborated, rain → slip contradicted, wet → slip unconfirmed and sun – dry open."""
    posterior = weather()
    posterior._result.evidence = Evidence(np.array([3.0, -3.0, -1.0, 0.0]), np.ones(4))
    return posterior


def with_conflict():
    """The second dataset was found not to fit the ordering."""
    posterior = weather(findings=[Finding("conflict", "serious", "'south' does not fit the ordering.")])
    columns = {"loss": [0.5, 41.0], "flagged": [False, True], "cut": 9.0, "pairs": ["", "wet → rain"]}
    posterior._result.conflicts = pd.DataFrame({"dataset": posterior.datasets} | columns)
    return posterior


def split(forwards, backwards):
    """One link, which points each way in so many of a hundred draws."""
    draws = [[graph(2, (0, 1))]] * forwards + [[graph(2, (1, 0))]] * backwards
    return posterior_of(correlated_study(2), draws + [[graph(2)]] * (100 - len(draws)))


def with_flip(each=6, names=4):
    """The first link's correlation is about -0.5 in cases and 0.5 in controls; the other is alike."""
    study = correlated_study(names, 2 * each, 400, labels={"status": ["case"] * each + ["control"] * each})
    first, second = 0.5 + 0.03 * np.random.default_rng(0).normal(size=(2, 2 * each))
    second += np.repeat([0.01 - second[:each].mean() + second[each:].mean(), 0], each)
    study.covariances[:] = np.eye(4)
    study.covariances[:, [0, 1], [1, 0]] = (first * np.repeat([-1, 1], each))[:, None]
    study.covariances[:, [2, 3], [3, 2]] = second[:, None]
    return posterior_of(study, [[graph(4, (0, 1), (2, 3))] * 2 * each])


def with_hub(sizes=100):
    """Six cases in which x0 drives everything, and six controls with one edge."""
    study = correlated_study(6, 12, sizes, labels={"status": ["case"] * 6 + ["control"] * 6})
    hub = graph(6, *[(0, target) for target in range(1, 6)])
    return posterior_of(study, [[hub] * 6 + [graph(6, (0, 1))] * 6])


def certain_of_truth(p, K, **options):
    """All the probability on a simulation's true graphs."""
    simulation = simulate(p, K, 50, **options)
    return posterior_of(jaxdag.read(simulation.datasets), [simulation.graphs], orders=[[simulation.order]])


def moved(names):
    """Two datasets. In the second, the first variable is higher by 2, and nothing else."""
    study = correlated_study(names, 2, 400, means=np.zeros((2, len(names))))
    study.means[1, 0] = 2
    return study


def with_experiment():
    """x0 was pushed up by 2. That moved x1 as its weight of 0.5 says, and x2 although no path leads there."""
    study = moved(["x0", "x1", "x2", "x3"])
    study.covariances[:] = np.eye(4)
    study.covariances[:, [0, 1], [1, 0]] = 0.5
    study.means[1] = 2, 1, -3, 0
    knowledge = jaxdag.Knowledge(shifts={"d1": ["x0"]})
    return posterior_of(study, [[graph(4, (0, 1))] * 2], knowledge=knowledge)
