"""Independent chains from random starts: Gelman-Rubin statistics, and a race between the moves."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.paper import published
from benchmarks.paper.display import effort, link, markdown, picture, plus_minus, summary
from benchmarks.paper.fitting import QUICK_EFFORT, QUICK_SHAPE, fit
from benchmarks.paper.runner import Cell, Experiment, seed_for
from jaxdag.engines.memo.pool import MemoPool
from jaxdag.engines.moves import SAMPLERS
from jaxdag.engines.pool import Pool
from jaxdag.engines.workers import Workers, cpu_devices
from jaxdag.model import Model
from jaxdag.scores.terms import build_terms
from jaxdag.simulation import gelman_rubin, simulate

SHAPE = {"p": 40, "chains": 50}
STUDIES = 10  # the paper has one
# In sweeps of 40 moves: the paper's 32,000 iterations, and its 213,333 for adjacent swaps.
SWEEPS = {"adjacent": 5334, "transposition": 800, "r2r": 800, "insert": 100}
_TRACE_POINTS = 24
_CLOSE = 1.0  # a log posterior this near the true ordering's has reached it


def _study(replicate: int, p: int, K: int) -> tuple[Model, np.ndarray]:
    truth = simulate(p, K, seed=seed_for("mixing", p, K, replicate))
    return Model(jaxdag.read(truth.datasets), jaxdag.Prior()), truth.order


def _rhat_cells(quick: bool) -> list[Cell]:
    if quick:
        return [Cell({**QUICK_SHAPE, **QUICK_EFFORT})]
    half = SWEEPS["r2r"] // 2
    return [Cell({**SHAPE, "K": K, "warmup": half, "sweeps": half}, STUDIES) for K in published.GELMAN_RUBIN]


def _measure_rhat(replicate: int, *, p: int, K: int, **run: int) -> dict[str, float]:
    model, _ = _study(replicate, p, K)
    orders = fit(model.study, replicate, move="r2r", anneal=False, **run).orders
    share = np.full((run["sweeps"], 1), 1 / run["sweeps"])
    with Pool(build_terms(model)) as pool:
        by_chain = [pool.families(np.argsort(chain), share).edge_probs(K, p).round(9) for chain in orders]
    rhat = gelman_rubin(by_chain, run["sweeps"])[:, ~np.eye(p, dtype=bool)]
    return {
        "below_1.001": 100 * np.mean(rhat < 1.001),
        "below_1.1": 100 * np.mean(rhat < 1.1),
        "largest_finite": rhat[np.isfinite(rhat)].max(),
        "infinite": np.isinf(rhat).sum(),
    }


def _render_rhat(results: pd.DataFrame, images: Path) -> str:
    rows = []
    for K, own in results.groupby("K"):
        largest = own["largest_finite"].where(own["infinite"] == 0, np.inf)
        shares = [plus_minus(summary(own[name])) for name in ("below_1.001", "below_1.1")]
        ours = [*shares, f"{largest.median():.2f} ({largest.min():.2f} to {largest.max():.2f})"]
        theirs = published.GELMAN_RUBIN.get(K, ("", "", ""))
        rows.append([K, *(figure for pair in zip(ours, theirs, strict=True) for figure in pair)])
    header = ["K", "% below 1.001", "Paper", "% below 1.1", "Paper", "Largest: median (range)", "Paper"]
    return f"{markdown(header, rows)}\n\n{effort(results, ['K'])}"


def _race_cells(quick: bool) -> list[Cell]:
    if quick:
        return [Cell({**QUICK_SHAPE, "chains": 8, "move": move, "sweeps": 30}) for move in ("r2r", "insert")]
    entrants = [(20, move) for move in SWEEPS] + [(K, "r2r") for K in (1, 5, 10)]
    return [Cell({**SHAPE, "K": K, "move": move, "sweeps": SWEEPS[move]}, STUDIES) for K, move in entrants]


def _trace(model: Model, move: str, chains: int, sweeps: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Log posteriors (sweeps, chains) and the CPU seconds used by each sweep's end, from an empty memo."""
    step, choices = SAMPLERS[move]
    random, shape = np.random.default_rng(seed), (chains, len(model.study.variables))
    positions = np.argsort(random.random(shape))
    scores, seconds = np.empty((sweeps, chains)), np.empty(sweeps)
    with Workers(cpu_devices()) as workers:
        pool, start = MemoPool(build_terms(model), workers), time.process_time()
        for sweep in range(sweeps):
            positions, scores[sweep] = pool.sweep(step, positions, choices(random, shape), 1.0)
            seconds[sweep] = time.process_time() - start
    return scores, seconds


def _measure_race(replicate: int, *, p: int, K: int, chains: int, move: str, sweeps: int) -> dict[str, Any]:
    model, true_order = _study(replicate, p, K)
    _trace(model, move, chains, min(sweeps, 10), replicate)  # compiles
    scores, seconds = _trace(model, move, chains, sweeps, replicate)
    gaps = jaxdag.score(model.study, true_order) - scores
    arrived = np.maximum.accumulate(gaps <= _CLOSE).sum(axis=1)
    half = np.searchsorted(arrived, chains / 2)
    shown = np.unique(np.geomspace(1, sweeps, _TRACE_POINTS).round().astype(int)) - 1
    return {
        "trapped": chains - arrived[-1],
        # Where half never arrive, these are the run's whole length.
        "median_moves": (min(half, sweeps - 1) + 1) * p,
        "median_ms": 1000 * seconds[min(half, sweeps - 1)] / chains,
        "moves": (shown + 1) * p,
        "ms": (1000 * seconds[shown] / chains).round(2),
        "arrived": arrived[shown],
        "gaps": gaps[shown].round().astype(int) if replicate == 0 else [],
    }


def _draw_traces(results: pd.DataFrame, path: Path) -> str:
    first = results[results["replicate"] == 0]
    with picture(path, len(first), width=2.5, sharex=True, sharey=True) as panels:
        for axes, run in zip(panels, first.itertuples(), strict=True):
            axes.plot(run.moves, np.maximum(run.gaps, 0), color="C0", alpha=0.35, linewidth=0.7)
            axes.set(xscale="log", xlabel="moves", title=f"{run.move}, K = {run.K}")
        panels[0].set_yscale("symlog", linthresh=10)
        panels[0].set(ylabel="log posterior below the truth", ylim=(panels[0].get_ylim()[1], -2))
    return link(path, "Each chain's distance from the true ordering's log posterior")


def _draw_arrivals(results: pd.DataFrame, path: Path) -> str:
    with picture(path, 2, width=4, sharey=True) as panels:
        for axes, (column, label) in zip(
            panels, {"moves": "moves", "ms": "CPU milliseconds a chain"}.items(), strict=True
        ):
            for move, own in results.groupby("move", sort=False):
                share = np.mean(list(own["arrived"]), axis=0) / own["chains"].mean()
                axes.plot(np.mean(list(own[column]), axis=0), share, label=move)
            axes.set(xscale="log", xlabel=label)
        panels[0].set_ylabel("share of chains that have arrived")
        panels[1].legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return link(path, "The share of chains that have reached the truth, by moves and by time")


def _render_race(results: pd.DataFrame, images: Path) -> str:
    rows = []
    for (K, move), own in results.groupby(["K", "move"], sort=False):
        bound = "≥ " if (2 * own["trapped"] > own["chains"]).any() else ""
        arrival = [
            bound + plus_minus(summary(own[name]), digits) for name, digits in [("median_moves", 0), ("median_ms", 1)]
        ]
        trapped = ", ".join(map(str, own["trapped"]))
        rows.append([move, K, own["moves"].iloc[0][-1], trapped, published.TRAPPED.get(move, ""), *arrival])
    header = [
        "Move",
        "K",
        "Moves run",
        "Trapped, in each study",
        "Paper",
        "Moves until half arrive",
        "CPU ms a chain until then",
    ]
    race = results[results["K"] == results["K"].max()]
    pictures = [
        _draw_traces(race, images / "paper-traces.png"),
        _draw_arrivals(race, images / "paper-arrivals.png"),
        _draw_traces(results[results["move"] == "r2r"].sort_values("K"), images / "paper-traces-r2r.png"),
    ]
    return "\n\n".join([markdown(header, rows), effort(results, ["K", "move"]), *pictures])


GELMAN_RUBIN = Experiment("gelman-rubin", _rhat_cells, _measure_rhat, _render_rhat)
MOVES = Experiment("moves", _race_cells, _measure_race, _render_race)
