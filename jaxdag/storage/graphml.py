"""The study's network for NetworkX and Cytoscape."""

import os
from typing import TYPE_CHECKING

from jaxdag.answers.names import printable
from jaxdag.answers.result import Result
from jaxdag.files import replacing

if TYPE_CHECKING:
    import networkx


def consensus_graph(result: Result, threshold: float) -> "networkx.DiGraph":
    """The work of `Posterior.consensus_graph`, from the checks that have run."""
    import networkx

    graph = networkx.DiGraph()
    graph.add_nodes_from(result.study.variables)
    rows = result.consensus_table(threshold).to_dict("records")
    graph.add_edges_from((row.pop("source"), row.pop("target"), row) for row in rows)
    return graph


def write_consensus_graphml(result: Result, path: str | os.PathLike[str], threshold: float = 0.5) -> None:
    """Write the consensus, with its columns as attributes. Cytoscape labels a node with its `name`."""
    import networkx

    graph = networkx.relabel_nodes(consensus_graph(result, threshold), printable)
    networkx.set_node_attributes(graph, {name: name for name in graph}, "name")
    with replacing(path) as temporary:
        networkx.write_graphml_xml(graph, temporary, named_key_ids=True)
