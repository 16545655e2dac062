"""The methods of the comparison, each with one knob, and the studies that they are compared on."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jaxdag
from benchmarks import peers
from benchmarks.paper.fitting import QUICK_SHAPE, edge_errors, fit
from benchmarks.paper.runner import seed_for
from jaxdag.simulation import Simulation, simulate

FULL_SHAPE = {"p": 100, "K": 5}
QUICK_DESIGN = {**QUICK_SHAPE, "common": 3, "private": 2}
ROWS = 240


class Trial(NamedTuple):
    """What decides one simulated study. Tuning and comparing differ in `purpose`, and so in their seeds."""

    purpose: str
    replicate: int
    p: int
    K: int
    common: int
    private: int
    low: float
    noise: str


@functools.lru_cache(maxsize=1)
def _truth(trial: Trial) -> Simulation:
    design = {"common": trial.common, "private": trial.private, "low": trial.low, "noise": trial.noise}
    return simulate(trial.p, trial.K, ROWS, seed=seed_for(*trial), **design)


# One search serves two methods, or every threshold.
@functools.cache
def _flop(trial: Trial, penalty: float) -> np.ndarray:
    return peers.flop(_truth(trial).datasets, penalty=penalty)


@functools.cache
def _lingam_weights(trial: Trial) -> np.ndarray:
    return peers.lingam_weights(_truth(trial).datasets[:1], peers.lingam_order(_truth(trial).datasets))


def _jaxdag(trial: Trial, c0: float | str, **effort: int) -> np.ndarray:
    prior = c0 if isinstance(c0, str) else jaxdag.Prior(c0=c0)
    return fit(_truth(trial).datasets, trial.replicate, prior=prior, **effort).edge_probs


def _true_order(trial: Trial, c0: float) -> np.ndarray:
    return jaxdag.graphs(_truth(trial).datasets, _truth(trial).order, prior=jaxdag.Prior(c0=c0))


# PC, BOSS and LiNGAM's pruning take seconds for each dataset and look at one at a time. Every measure is a mean over
# datasets that are alike in distribution, so the first one alone gives the same expected figures.
METHODS: dict[str, Callable[..., np.ndarray]] = {
    "PC": lambda trial, level: peers.pc(_truth(trial).datasets[:1], level=level),
    "BOSS": lambda trial, penalty: peers.boss(_truth(trial).datasets[:1], penalty=penalty),
    "FLOP": _flop,
    "FLOP + vote": lambda trial, penalty: peers.orient_by_vote(_flop(trial, penalty)),
    "LiNGAM": lambda trial, threshold: np.abs(_lingam_weights(trial)) > threshold,
    "jaxdag": _jaxdag,
    "true ordering": _true_order,
}


def contend(purpose: str, replicate: int, *, method: str, knob: float | str, **settings: Any) -> dict[str, float]:
    """Δ, TPR and FDR of one method on one study. Settings that don't describe the study go to the method."""
    trial = Trial(purpose, replicate, *(settings.pop(name) for name in Trial._fields[2:]))
    estimate = METHODS[method](trial, knob, **settings)
    return edge_errors(estimate, _truth(trial).graphs[: len(estimate)])
