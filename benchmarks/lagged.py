"""Lagged edges on simulated series, against PCMCI+.

    pip install tigramite six
    python -m benchmarks.lagged --variables 10 20 50 --seeds 300 301 302

Each series has 1.5 links a variable, 30% of them within a step and the rest at lags 1 or 2, with weights of 0.15 to
0.5 either way. Each variable follows its own last value with a weight of 0.3 to 0.9. F1 is that of the edges across
steps between different variables. Seconds are CPU seconds, from the table to the edges: the median, and those
of the first series, for which jaxdag compiles.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import jaxdag
from benchmarks import harness

LAGS = 2
Edge = tuple[int, int, int]  # source, target, lag


def simulate(p: int, rows: int, seed: int, datasets: int = 1) -> tuple[list[np.ndarray], set[Edge]]:
    """Stationary series with one graph, and its edges across steps."""
    rng = np.random.default_rng(seed)
    while True:
        weights, rank = np.zeros((LAGS + 1, p, p)), rng.permutation(p)
        weights[1] = np.diag(rng.uniform(0.3, 0.9, p))
        for _ in range(3 * p // 2):
            pair, lag = rng.choice(p, 2, replace=False), 0 if rng.random() < 0.3 else rng.integers(1, LAGS + 1)
            source, target = pair if lag else pair[np.argsort(rank[pair])]
            weights[lag, source, target] = rng.uniform(0.15, 0.5) * rng.choice([-1, 1])
        spread = np.linalg.inv(np.eye(p) - weights[0])
        forward = np.vstack(weights[1:]) @ spread
        if np.abs(np.linalg.eigvals(np.hstack([forward, np.eye(LAGS * p, (LAGS - 1) * p)]))).max() < 0.98:
            break
    series = rng.normal(size=(rows + 200, datasets, p)) @ spread
    for now in range(LAGS, len(series)):
        series[now] += np.hstack(series[now - LAGS : now][::-1]) @ forward
    edges = {(source, target, lag) for lag, source, target in np.argwhere(weights).tolist() if lag}
    return list(series[200:].swapaxes(0, 1)), edges


def ours(values: np.ndarray, method: str) -> set[Edge]:
    study = jaxdag.read([values], lags=LAGS)
    table = jaxdag.fit(study, method=method, workers=1, progress=False).lagged_edges()
    index = study.variables.index
    return {(index(row.source), index(row.target), row.lag) for row in table.itertuples()}


def pcmci_plus(values: np.ndarray, alpha: float) -> set[Edge]:
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    graph = PCMCI(DataFrame(values), ParCorr()).run_pcmciplus(tau_max=LAGS, pc_alpha=alpha)["graph"]
    return {(source, target, lag) for source, target, lag in np.argwhere(graph == "-->").tolist() if lag}


def f1(found: set[Edge], true: set[Edge]) -> float:
    found, true = ({edge for edge in edges if edge[0] != edge[1]} for edges in (found, true))
    return 2 * len(found & true) / (len(found) + len(true))


CONTENDERS = {
    "paper": lambda values: ours(values, "paper"),
    "adaptive": lambda values: ours(values, "adaptive"),
    "pcmci+0.01": lambda values: pcmci_plus(values, 0.01),
    "pcmci+0.001": lambda values: pcmci_plus(values, 0.001),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--variables", type=int, nargs="+", default=[10, 20, 50])
    parser.add_argument("--seeds", type=int, nargs="+", default=[300, 301, 302])
    parser.add_argument("--rows", type=int, default=500)
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    flags = parser.parse_args()
    warnings.simplefilter("ignore")
    results = []
    for p in flags.variables:
        for seed in flags.seeds:
            (values,), true = simulate(p, flags.rows, seed)
            for name in flags.contenders:
                start = time.process_time()
                score = f1(CONTENDERS[name](values), true)
                results.append({"variables": p, "contender": name, "f1": score, "seconds": time.process_time() - start})
                print(seed, results[-1], flush=True)
    columns = {"f1": ("f1", "mean"), "first": ("seconds", "first"), "seconds": ("seconds", "median")}
    means = pd.DataFrame(results).groupby(["variables", "contender"]).agg(**columns).round(3)
    print(means)
    parts = {
        f"{p} variables, {flags.rows} rows": {"seeds": flags.seeds, **means.loc[p].to_dict("index")}
        for p in flags.variables
    }
    harness.record("lagged", parts)


if __name__ == "__main__":
    main()
