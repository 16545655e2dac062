"""Other people's methods behind one interface: datasets in, (dataset, source, target) edge probabilities out.

An edge that a method leaves undirected gets one half in each direction. The libraries come with the `peers` extra.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxdag.errors import optional

Datasets = Sequence[Float[np.ndarray, "_ p"]]
Graphs = Float[np.ndarray, "K p p"]
VOTE_PASSES = 30


def flop(datasets: Datasets, *, penalty: float = 4.0, workers: int = 1, restarts: int = 20) -> Graphs:
    """FLOP on each dataset. An edge costs `penalty` times what BIC charges. The library takes no seed."""
    if workers == 1:
        return np.array([_flop_one(rows, penalty, restarts) for rows in datasets])
    # The search holds the interpreter's lock, so it needs processes. joblib keeps them for the next call.
    joblib = optional("joblib", "peers")
    return np.array(joblib.Parallel(workers)(joblib.delayed(_flop_one)(rows, penalty, restarts) for rows in datasets))


def flop_vote(datasets: Datasets, *, workers: int = 1, restarts: int = 20, penalty: float = 4.0) -> Graphs:
    """FLOP on each dataset, then every graph oriented by the one ordering that its arrows vote for."""
    return orient_by_vote(flop(datasets, penalty=penalty, workers=workers, restarts=restarts))


def orient_by_vote(graphs: Graphs) -> Graphs:
    """Sort the variables by their net votes, then move each in turn to where most arrows agree with it."""
    votes = (graphs == 1).sum(axis=0)
    margins = votes - votes.T
    order = np.argsort(-margins.sum(axis=1), kind="stable").tolist()
    for _ in range(VOTE_PASSES):
        for variable in order.copy():
            order.remove(variable)
            agreement = np.r_[0, np.cumsum(margins[order, variable])]
            best = np.flatnonzero(agreement == agreement.max())
            order.insert(best[len(best) // 2], variable)
    position = np.argsort(order)
    return ((graphs + graphs.transpose(0, 2, 1) > 0) & (position[:, None] < position)).astype(float)


def pc(datasets: Datasets, *, level: float) -> Graphs:
    """causal-learn's PC-stable on each dataset, with Fisher's z test at the given level."""
    search = optional("causallearn.search.ConstraintBased.PC", "peers").pc
    return np.array([_from_endpoints(search(rows, level, show_progress=False).G) for rows in datasets])


def boss(datasets: Datasets, *, penalty: float) -> Graphs:
    """causal-learn's BOSS on each dataset. `penalty` means what it does for `flop`. It takes no seed either."""
    search = optional("causallearn.search.PermutationBased.BOSS", "peers").boss
    parameters = {"lambda_value": penalty / 2}
    return np.array([_from_endpoints(search(rows, parameters=parameters, verbose=False)) for rows in datasets])


def lingam_order(datasets: Datasets) -> list[int]:
    """The shared ordering of multi-group DirectLiNGAM (Shimizu 2012).

    The lingam library loops over pairs in Python, which takes minutes at p = 100. This is the same search in array
    operations, and a test holds the two equal.
    """
    residuals = [rows - rows.mean(axis=0) for rows in datasets]
    remaining, order = list(range(residuals[0].shape[1])), []
    while remaining:
        first = _most_exogenous([rows[:, remaining] for rows in residuals])
        order.append(remaining.pop(first))
        for rows in residuals:
            cause = rows[:, order[-1]]
            rows[:, remaining] -= np.outer(cause, cause @ rows[:, remaining] / (cause @ cause))
    return order


def lingam_weights(datasets: Datasets, order: list[int]) -> Float[np.ndarray, "K p p"]:
    """The weights that the lingam library's adaptive lasso gives each dataset under an ordering."""
    regress = optional("lingam.utils", "peers").predict_adaptive_lasso
    weights = np.zeros((len(datasets), len(order), len(order)))
    for rows, weight in zip(datasets, weights, strict=True):
        for position in range(1, len(order)):
            weight[order[:position], order[position]] = regress(rows, order[:position], order[position])
    return weights


def _standardised(rows: Float[np.ndarray, "n p"]) -> Float[np.ndarray, "n p"]:
    return np.ascontiguousarray((rows - rows.mean(axis=0)) / rows.std(axis=0))


def _flop_one(rows: Float[np.ndarray, "n p"], penalty: float, restarts: int) -> Float[np.ndarray, "p p"]:
    marks = optional("flopsearch", "peers").flop(_standardised(rows), penalty, restarts=restarts)
    return (marks == 1) + 0.5 * (marks == 2)


def _from_endpoints(graph: Any) -> Float[np.ndarray, "p p"]:
    """causal-learn marks the end at i of an edge between i and j in entry (i, j): −1 for a tail, 1 for a head."""
    marks = graph.graph
    return ((marks == -1) & (marks.T == 1)) + 0.5 * ((marks != 0) & (marks == marks.T))


def _entropy(columns: Float[np.ndarray, "m n"]) -> Float[np.ndarray, " m"]:
    """Hyvärinen's approximation for standardised variables, up to a constant."""
    tails = np.log(np.exp(columns) + np.exp(-columns)).mean(axis=1) - np.log(2) - 0.37457
    skew = (columns * np.exp(-0.5 * columns * columns)).mean(axis=1)
    return -79.047 * tails**2 - 7.4129 * skew**2


def _most_exogenous(datasets: Datasets) -> int:
    """The variable against which pairwise likelihood ratios give the least evidence of having a cause."""
    evidence = np.zeros(datasets[0].shape[1])
    for rows in datasets:
        # Single precision: NumPy vectorises its exp and log, which is where the time goes.
        columns = np.ascontiguousarray(_standardised(rows).T, np.float32)
        correlations = columns @ columns.T / len(rows)
        np.fill_diagonal(correlations, 0)
        slopes = correlations[:, :, None]
        residual_entropy = np.array(
            [
                _entropy((columns - slope * cause) / np.sqrt(1 - slope**2))
                for cause, slope in zip(columns, slopes, strict=True)
            ]
        )
        as_cause = _entropy(columns)[:, None] + residual_entropy
        evidence += len(rows) * (np.minimum(0, as_cause.T - as_cause) ** 2).sum(axis=1)
    return int(np.argmin(evidence))
