"""Datasets from a given weighted network."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxdag.errors import DataError, listing
from jaxdag.simulation.checks import check_share
from jaxdag.simulation.equations import Simulation, dataset_sizes, draw_datasets

if TYPE_CHECKING:
    import networkx
    import pandas as pd

# Names if there are any, (source, target) weights, and noise variances.
Network = tuple[list[str] | None, Float[np.ndarray, "p p"], Float[np.ndarray, " p"]]


def simulate_network(
    network: "str | os.PathLike[str] | ArrayLike | pd.DataFrame | networkx.DiGraph",
    K: int,
    n: int | Sequence[int] = 1000,
    *,
    seed: int = 0,
    keep: float = 1.0,
    variances: ArrayLike | Mapping[str, float] | None = None,
    noise: str = "gaussian",
    shuffle: bool = True,
) -> Simulation:
    """Draw K datasets from one weighted DAG, each with its own random share of the edges. Every mean is zero.

    Args:
        network: A fitted graph, from `to_networkx` or `consensus_graph`; a table with `source, target, weight`, such as
            `consensus()`; a (source, target) matrix of weights, labelled or not; or a folder that holds `edges.csv`
            (source, target, weight) and `nodes.csv` (name, variance).
        K: Datasets.
        n: Rows: one number, or one for each dataset.
        seed: Decides the edges kept, the order of the columns and the noise.
        keep: The chance that a dataset keeps each edge.
        variances: Each variable's noise variance, by name or in the network's own order. Default: the folder's, or 1.
        noise: As for `simulate`.
        shuffle: Whether to put the columns in random order. `variables` then names them, if the network has names.

    Examples:
        >>> chain = np.array([[0, 0.8, 0], [0, 0, -0.5], [0, 0, 0]])
        >>> jaxdag.simulation.simulate_network(chain, K=4, n=100, seed=0).graphs.shape
        (4, 3, 3)
        >>> fitted = posterior.to_networkx("sub001", dag=True)
        >>> jaxdag.simulation.simulate_network(fitted, K=2, shuffle=False).variables == study.variables
        True
    """
    check_share("keep", keep)
    sizes, rng = dataset_sizes(n, K), np.random.default_rng(seed)
    names, full, stated = _network(network)
    spread = stated if variances is None else _in_order(variances, names)
    if spread.shape != stated.shape or not (np.isfinite(spread) & (spread > 0)).all():
        raise DataError(f"The network needs {len(full)} noise variances, each a finite number above 0.")
    columns = rng.permutation(len(full)) if shuffle else np.arange(len(full))
    order = np.argsort(columns)[_causal_order(full, names)]
    full, spread = full[np.ix_(columns, columns)], spread[columns]
    weights = np.array([np.where(rng.random(full.shape) < keep, full, 0.0) for _ in range(K)])
    orders = np.tile(order, (K, 1))
    variables = None if names is None else [names[column] for column in columns]
    return Simulation(
        draw_datasets(rng, weights, spread, orders, sizes, noise), weights, spread, order, orders, variables
    )


def _network(network: Any) -> Network:
    import networkx as nx
    import pandas as pd

    if isinstance(network, str | os.PathLike):
        return _read(Path(network))
    if isinstance(network, nx.Graph):
        if not network.is_directed():
            raise DataError("The network's links have no directions. Give a DiGraph.")
        edges = pd.DataFrame(list(network.edges(data="weight")), columns=["source", "target", "weight"])
        return _from_edges(edges, [str(node) for node in network])
    if not isinstance(network, pd.DataFrame):
        return _from_matrix(network)
    if {"source", "target"} <= set(network.columns) and set(network.index) != set(network.columns):
        return _from_edges(network, list(dict.fromkeys(network[["source", "target"]].astype(str).to_numpy().ravel())))
    if isinstance(network.index, pd.RangeIndex):  # the rows have no names, so they are in the columns' order
        _, weights, variances = _from_matrix(network)
    elif network.index.is_unique and set(network.index) == set(network.columns):
        _, weights, variances = _from_matrix(network.loc[network.columns])
    else:
        odd = sorted(map(str, {*network.index} ^ {*network.columns} or network.index[network.index.duplicated()]))
        raise DataError(
            f"A table of weights needs each variable once as a row and once as a column: see {listing(odd)}."
        )
    return [str(name) for name in network.columns], weights, variances


def _from_edges(edges: "pd.DataFrame", names: list[str]) -> Network:
    import pandas as pd

    if "weight" not in edges or not names:
        raise DataError("A table of edges needs at least one row, and the columns 'source', 'target' and 'weight'.")
    ends, values = (
        edges[["source", "target"]].astype(str),
        pd.to_numeric(edges["weight"], errors="coerce").astype(float),
    )
    for rows, fault in (
        (~np.isfinite(values), "has no weight. Give each edge a number"),
        (ends.duplicated(), "is listed twice. Keep the rows of one dataset, or use consensus()"),
    ):
        if rows.any():
            raise DataError(f"The edge {' → '.join(ends.iloc[rows.argmax()])} {fault}.")
    index, weights = {name: place for place, name in enumerate(names)}, np.zeros((len(names), len(names)))
    weights[[index[name] for name in ends["source"]], [index[name] for name in ends["target"]]] = values
    return names, weights, np.ones(len(names))


def _in_order(variances: Any, names: list[str] | None) -> Float[np.ndarray, " p"]:
    import pandas as pd

    labelled = isinstance(variances, pd.Series) and not isinstance(variances.index, pd.RangeIndex)
    if names is None or not (labelled or isinstance(variances, Mapping)):
        return np.asarray(list(variances.values()) if isinstance(variances, Mapping) else variances, float)
    by_name = {str(name): value for name, value in variances.items()}
    if missing := [name for name in names if name not in by_name]:
        raise DataError(f"variances has none for {listing(missing)}. Give one for every variable.")
    return np.array([by_name[name] for name in names], float)


def _from_matrix(network: Any) -> Network:
    try:
        weights = np.asarray(network, float)
    except (TypeError, ValueError):
        raise DataError(
            f"A {type(network).__name__} like this is no network. Give a matrix of numbers, a table with 'source', "
            "'target' and 'weight', or a fit's consensus_graph() or to_networkx(dataset, dag=True)."
        ) from None
    if weights.ndim != 2 or weights.shape[0] != weights.shape[1] or not np.isfinite(weights).all():
        raise DataError(f"A network is a square matrix of finite weights. This one has shape {weights.shape}.")
    return None, weights, np.ones(len(weights))


def _read(folder: Path) -> Network:
    nodes = _table(folder / "nodes.csv", ["name"], "variance")
    edges = _table(folder / "edges.csv", ["source", "target"], "weight")
    if unknown := sorted({*edges["source"], *edges["target"]} - set(nodes["name"])):
        raise DataError(f"{folder / 'edges.csv'} names {listing(unknown)}. Add them to nodes.csv.")
    names, weights, _ = _from_edges(edges, nodes["name"].tolist())
    return names, weights, nodes["variance"].to_numpy()


def _table(path: Path, keys: list[str], number: str) -> "pd.DataFrame":
    """A file with one finite number for each distinct key."""
    import pandas as pd

    wanted = [*keys, number]
    try:
        table = pd.read_csv(path.expanduser(), usecols=wanted, dtype=str, keep_default_na=False)
    except (OSError, ValueError) as error:
        raise DataError(f"{path} must be a CSV file with the columns {listing(wanted)}: {error}") from error
    table[number] = pd.to_numeric(table[number], errors="coerce").astype(float)
    for rows, fault in (~np.isfinite(table[number]), f"needs a {number}"), (table.duplicated(keys), "is a repeat"):
        if rows.any():
            raise DataError(f"Line {rows.argmax() + 2} of {path} {fault}. Correct or remove it.")
    return table


def _causal_order(weights: Float[np.ndarray, "p p"], names: list[str] | None) -> Int[np.ndarray, " p"]:
    import networkx as nx

    graph = nx.from_numpy_array(weights, create_using=nx.DiGraph)
    if not nx.is_directed_acyclic_graph(graph):
        cycle = [source if names is None else names[source] for source, _ in nx.find_cycle(graph)]
        raise DataError(f"The network has a cycle through {listing(cycle)}. Remove one of its edges.")
    return np.array(list(nx.topological_sort(graph)))
