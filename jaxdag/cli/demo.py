"""`jaxdag demo`: a study whose answer is known."""

from argparse import Namespace
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd

from jaxdag.answers.consensus import SURE
from jaxdag.api.inference import fit
from jaxdag.api.posterior import Posterior
from jaxdag.cli import console, outputs
from jaxdag.cli.fit import write_results
from jaxdag.cli.summary import titled
from jaxdag.reading import read
from jaxdag.sampling.runtime.placement import enable_compilation_cache
from jaxdag.simulation import Simulation, hamming, kendall_tau, simulate
from jaxdag.storage.export import write_csv
from jaxdag.views.facts import graph_facts, run_facts
from jaxdag.views.verdict import verdict

_VARIABLES, _DATASETS, _ROWS = 10, 12, 1000
_EDGE_PROBABILITY = 0.25
_DATA, _TRUTH = "data.csv", "true_edges.csv"
_MOST_EDGES = 14


def run(flags: Namespace) -> None:
    names = [_DATA, _TRUTH, outputs.EDGES, outputs.CONSENSUS, outputs.POSTERIOR, outputs.REPORT]
    if flags.out:
        outputs.check_writable([flags.out / name for name in names])
    enable_compilation_cache()
    truth = simulate(_VARIABLES, _DATASETS, _ROWS, seed=flags.seed, edge_prob=_EDGE_PROBABILITY)
    variables = list(ascii_uppercase[:_VARIABLES])
    frames = {f"donor{k + 1}": pd.DataFrame(rows, columns=variables) for k, rows in enumerate(truth.datasets)}
    posterior = fit(read(frames), seed=flags.seed)

    if flags.out:
        posterior.consensus()

    print("A simulated study: each dataset has its own causal graph, and all share one ordering.\n")
    result = posterior._result
    lines = [(line.topic, console.with_flags(line.text)) for line in verdict(result) if line.topic != "conflicts"]
    print(
        titled([*lines, graph_facts(result)[0], *run_facts(result), *_accuracy(posterior, truth).items()]), end="\n\n"
    )
    print(_first_dataset(posterior, truth), end="\n\n")
    if flags.out:
        with outputs.staging(flags.out) as stage:
            write_results(stage, posterior)
            _write_study(stage, frames, posterior, truth)
        print(console.paragraph(f"Wrote {', '.join(names)} in {flags.out}"))
    print("On your own data: jaxdag fit FILE... --out DIR")


def _accuracy(posterior: Posterior, truth: Simulation) -> dict[str, str]:
    found, true = posterior.edge_probs >= 0.5, truth.graphs.astype(bool)
    right, backwards = found & true, found & true.transpose(0, 2, 1)
    false, error = found & ~right & ~backwards, hamming(posterior.edge_probs, true)
    tau = kendall_tau(posterior.orders[posterior.counted], truth.order)
    return {
        "Edges": f"Found {right.sum()} of {true.sum()} true edges; {backwards.sum()} reversed, {false.sum()} false.",
        "Error": f"Edge probabilities differ from the truth by {error:.2f} edges a dataset.",
        "True order": " ".join(posterior.variables[index] for index in truth.order),
        "Best order": f"{' '.join(posterior.best_order)}  (Kendall's tau over all draws: {tau:.2f})",
    }


def _first_dataset(posterior: Posterior, truth: Simulation) -> str:
    """Its true edges and any others with some probability, in the true order."""
    names, dataset = posterior.variables, posterior.datasets[0]
    weights = posterior.edges(0).set_index(["dataset", "source", "target"])["weight"]
    rows = [
        (
            f"{names[i]} -> {names[j]}",
            f"{posterior.edge_probs[0, i, j]:.2f}",
            f"{weights.get((dataset, names[i], names[j]), 0):.2f}",
            f"{truth.weights[0, i, j]:.2f}" if truth.graphs[0, i, j] else "no edge",
        )
        for i in truth.order
        for j in truth.order
        if truth.graphs[0, i, j] or posterior.edge_probs[0, i, j] > 1 - SURE
    ]
    table = console.table(["edge", "probability", "weight", "true weight"], rows[:_MOST_EDGES])
    more = f"\n  and {len(rows) - _MOST_EDGES} more" * (len(rows) > _MOST_EDGES)
    undecided = (np.minimum(posterior.edge_probs[0], posterior.edge_probs[0].T) > 1 - SURE).any()
    remark = "\nWhere no dataset decides a direction, the two directions share the probability." * bool(undecided)
    return f"The graph of {dataset}, beside the truth:\n{table}{more}{remark}"


def _write_study(folder: Path, frames: dict[str, pd.DataFrame], posterior: Posterior, truth: Simulation) -> None:
    write_csv(pd.concat(frames, names=["dataset"]).reset_index(level=0), folder / _DATA)
    dataset, source, target = np.nonzero(truth.graphs)
    variables = np.array(posterior.variables)
    edges = {"dataset": np.array(posterior.datasets)[dataset], "source": variables[source], "target": variables[target]}
    write_csv(pd.DataFrame(edges | {"weight": truth.weights[dataset, source, target]}), folder / _TRUTH)
