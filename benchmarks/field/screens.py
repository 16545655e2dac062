"""Errors on experiments whose targets are known, beside GnIES and UT-IGSP; and whether an unseen knockout is predicted.

The rivals need `pip install gnies causaldag`, and are skipped without it. Sachs's and Papalexi's data are read from the
same folder as the field's other studies.
"""

import argparse
import json
import random
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

import jaxdag
from benchmarks.field.contenders import Tables
from benchmarks.field.studies import load
from benchmarks.harness import DATA, present, record
from jaxdag.simulation import simulate_screen

Targets = dict[str, list[str]]  # by dataset; the first dataset is the control
Case = tuple[Tables, Targets, np.ndarray]
DESIGNS: dict[str, dict[str, float]] = {"shifted": {}, "60% cut": {"cut": 0.6}}
RESPONSIVE = ("IFNGR2", "JAK2", "STAT1")  # the measured genes whose knockouts move many others


def fit(data: Any, method: str = "adaptive", **options: Any) -> jaxdag.Posterior:
    return jaxdag.fit(data, method=method, chains=16, warmup=20, sweeps=30, workers=1, progress=False, **options)


def declared(tables: Tables, targets: Targets) -> np.ndarray:
    return fit(tables, knowledge=jaxdag.Knowledge(shifts=targets)).edge_probs[0]


def hidden(tables: Tables, targets: Targets) -> np.ndarray:
    return fit(tables).edge_probs[0]


def centred(tables: Tables, targets: Targets, method: str = "adaptive") -> np.ndarray:
    return fit({name: table - table.mean() for name, table in tables.items()}, method).edge_probs[0]


def gnies(tables: Tables, targets: Targets) -> np.ndarray:
    """With the means and BIC. It is told the targets, and searches for no others."""
    import gnies

    known = set().union(*_indices(tables, targets))
    marks = gnies.fit(_arrays(tables), known_targets=known, phases=[], center=False)[1] != 0
    return marks / (1 + marks.T)


def ut_igsp(tables: Tables, targets: Targets, level: float = 1e-3) -> np.ndarray:
    """With Gaussian tests, and told the targets. Directions that these leave open count half each way."""
    import causaldag as cd

    random.seed(0)
    control, *others = _arrays(tables)
    independence = cd.MemoizedCI_Tester(
        cd.partial_correlation_test, cd.partial_correlation_suffstat(control), alpha=level
    )
    invariance = cd.MemoizedInvarianceTester(
        cd.gauss_invariance_test, cd.gauss_invariance_suffstat(control, others), alpha=level
    )
    nodes, settings = range(control.shape[1]), [{"known_interventions": own} for own in _indices(tables, targets)[1:]]
    dag, found = cd.unknown_target_igsp(settings, set(nodes), independence, invariance)
    marks = dag.interventional_cpdag(found, cpdag=dag.cpdag()).to_amat(list(nodes))[0] != 0
    return marks / (1 + marks.T)


def ideal(tables: Tables, targets: Targets, true: np.ndarray) -> np.ndarray:
    """The mean of all graphs that no amount of such data could tell from the true one.

    They are reached by turning edges whose ends have the same other parents (Chickering 1995), unless one is a target.
    """
    pushed, graphs, seen = set().union(*_indices(tables, targets)), [true], {true.tobytes()}
    for graph in graphs:
        for source, target in np.argwhere(graph).tolist():
            if not pushed & {source, target} and (graph[:, source] ^ graph[:, target]).sum() == 1:
                turned = graph.copy()
                turned[source, target], turned[target, source] = False, True
                if turned.tobytes() not in seen:
                    seen.add(turned.tobytes())
                    graphs.append(turned)
    return np.mean(graphs, axis=0)


def _arrays(tables: Tables) -> list[np.ndarray]:
    control = next(iter(tables.values()))
    return [((table - control.mean()) / control.std()).to_numpy() for table in tables.values()]


def _indices(tables: Tables, targets: Targets) -> list[set[int]]:
    return [{table.columns.get_loc(target) for target in targets.get(name, ())} for name, table in tables.items()]


CONTENDERS: dict[str, Callable[[Tables, Targets], np.ndarray]] = {
    "declared": declared,
    "hidden": hidden,
    "centred": centred,
    "paper": partial(centred, method="paper"),
    "gnies": gnies,
    "ut-igsp": ut_igsp,
}
LIBRARIES = {"gnies": "gnies", "ut-igsp": "causaldag"}


def cases(study: str, seeds: range) -> Iterator[Case]:
    if study in DESIGNS:
        for screen in (simulate_screen(seed=seed, **DESIGNS[study]) for seed in seeds):
            yield screen.data, screen.knowledge.to_dict()["shifts"], screen.graphs[0]
        return
    tables, true = load(study)
    if study == "chamber":
        tables = {"uniform_reference": tables.pop("uniform_reference")} | tables
        names = pd.Series(list(tables)[1:], list(tables)[1:]).str.extract("uniform_(?:t_)?(.*)_")[0]
    else:
        names = pd.read_csv(DATA / "sachs" / "conditions.csv", index_col="file").target.dropna()
        names.index = names.index.str.removesuffix(".csv")
    yield tables, {name: [target] for name, target in names.items() if name in tables}, true


def errors(contender: str, studies: Iterator[Case]) -> dict[str, Any]:
    """Σ |probability − truth| in the control's graph, so that a reversed edge counts twice."""
    started = time.process_time()
    estimate = ideal if contender == "ideal" else lambda tables, targets, _: CONTENDERS[contender](tables, targets)
    each = [float(np.abs(estimate(*case) - case[2]).sum()) for case in studies]
    seconds = (time.process_time() - started) / len(each)
    return {"errors": round(np.mean(each), 2), "each": np.round(each, 1).tolist(), "seconds": round(seconds, 1)}


def _agreement(
    posterior: jaxdag.Posterior, gene: str, control: pd.DataFrame, knockout: pd.DataFrame
) -> dict[str, float]:
    """How the other genes' shifts correlate with the fall that the gene's effects predict, and with a plain guess."""
    shifts = (knockout.mean() - control.mean()).drop(gene)
    effects = posterior.effects(source=gene).query("dataset == 'control'").set_index("target")["mean"]
    return {"effects": shifts.corr(-effects), "covariances": shifts.corr(-control.cov()[gene])}


def unseen_simulated(seeds: range) -> dict[str, float]:
    """Half of the genes are knocked down in the fit. The others that have a child are predicted."""
    figures = []
    for seed in seeds:
        screen = simulate_screen(targets=20, seed=seed)
        shifts = dict(list(screen.knowledge.to_dict()["shifts"].items())[::2])
        posterior = fit(
            {name: screen.data[name] for name in ["control", *shifts]}, knowledge=jaxdag.Knowledge(shifts=shifts)
        )
        for gene in np.array(screen.variables)[screen.graphs[0].any(axis=1)]:
            if f"ko_{gene}" not in shifts:
                figures.append(_agreement(posterior, gene, screen.data["control"], screen.data[f"ko_{gene}"]))
    return pd.DataFrame(figures).fillna(0).mean().round(2).to_dict() | {"knockouts": len(figures)}


def unseen_real() -> dict[str, Any]:
    """Each responsive knockout is left out in turn. The mean of the other 24 knockouts is a second plain guess."""
    cells = pd.read_csv(DATA / "papalexi" / "cells.csv.gz").drop(columns="replicate")
    counts = cells.drop(columns=["knockout", "library_size"])
    logs, figures = np.log1p(counts.div(cells.library_size, axis=0) * 1e4), {}
    for gene in RESPONSIVE:
        seen = cells[cells.knockout != gene]
        posterior = fit(
            jaxdag.read(seen, by="knockout", depth="library_size", transform="normalize", perturbations=True)
        )
        control, knockout = logs[cells.knockout == "control"], logs[cells.knockout == gene]
        others = logs[~cells.knockout.isin(["control", gene])].mean() - control.mean()
        found = _agreement(posterior, gene, control, knockout)
        found["other knockouts"] = (knockout.mean() - control.mean()).drop(gene).corr(others)
        figures[gene] = pd.Series(found).fillna(0).round(2).to_dict()
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = [*DESIGNS, "chamber", "sachs", "unseen simulated", "unseen papalexi"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--contenders", nargs="+", choices=[*CONTENDERS, "ideal"], default=[*CONTENDERS, "ideal"])
    parser.add_argument("--studies", type=int, default=10)
    parser.add_argument("--seed", type=int, default=1000)
    flags = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(flags.seed, flags.seed + flags.studies)

    def report(name: str, figures: dict[str, Any]) -> None:
        record("screens", {name: figures})
        print(name, json.dumps(figures), flush=True)

    for part in flags.parts:
        if (source := part.split()[-1]) in ("sachs", "papalexi") and not present(DATA / source):
            continue
        if part.startswith("unseen"):
            report(part, unseen_real() if source == "papalexi" else unseen_simulated(seeds))
        else:
            for contender in flags.contenders:
                if contender in LIBRARIES and find_spec(LIBRARIES[contender]) is None:
                    print(f"{contender}: skipped, since {LIBRARIES[contender]} is not installed")
                elif contender != "ideal" or part in DESIGNS:
                    report(f"{part} {contender}", errors(contender, cases(part, seeds)))


if __name__ == "__main__":
    main()
