"""The answers that need only a distribution over graphs, whether it was sampled or enumerated."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdag.answers import display
from jaxdag.answers.edges import network, shared_edge_table
from jaxdag.answers.names import index_of
from jaxdag.answers.result import Enumerated, Graphs
from jaxdag.model.families import Families
from jaxdag.model.knowledge import Knowledge
from jaxdag.model.model import Model
from jaxdag.model.prior import Prior
from jaxdag.study import Study
from jaxdag.views.facts import graph_facts

if TYPE_CHECKING:
    import networkx


def read_only(array: np.ndarray) -> np.ndarray:
    """A view that can't be changed in place, which would change later answers too."""
    view = array.view()
    view.flags.writeable = False
    return view


class GraphPosterior:
    """What `Posterior` and `ExactPosterior` have in common."""

    def __init__(self, graphs: Graphs) -> None:
        self._graphs = graphs

    @property
    def study(self) -> Study:
        """The study that was fitted.

        Examples:
            >>> posterior.study.variables == study.variables
            True
        """
        return self._graphs.model.observed

    @property
    def prior(self) -> Prior:
        """The prior that was used. After `prior="learned"`, it holds what was learned.

        Examples:
            >>> posterior.prior.c0
            3.0
        """
        return self._graphs.model.prior

    @property
    def knowledge(self) -> Knowledge | None:
        """The knowledge that was imposed, if any.

        Examples:
            >>> posterior.knowledge is None
            True
        """
        return self._graphs.model.knowledge

    @property
    def variables(self) -> list[str]:
        """The variables' names, in the order of every array's axes.

        Examples:
            >>> posterior.variables[:2]
            ['LOCC', 'LACC']
        """
        return list(self.study.variables)

    @property
    def datasets(self) -> list[str]:
        """The datasets' names, in the order of every array's axes.

        Examples:
            >>> posterior.datasets[:2]
            ['sub001', 'sub004']
        """
        return list(self.study.datasets)

    @property
    def notes(self) -> list[str]:
        """What was dropped, assumed or warned about on the way to this result.

        Examples:
            >>> log = " ".join(jaxdag.exact(study).notes)
        """
        return list(self.study.notes)

    @cached_property
    def edge_probs(self) -> Float[np.ndarray, "K p p"]:
        """The probability of each (dataset, source, target).

        Examples:
            >>> first = pd.DataFrame(posterior.edge_probs[0], posterior.variables, posterior.variables)
        """
        return read_only(self._graphs.edges.dense())

    def edges(self, threshold: float = 0.5) -> pd.DataFrame:
        """A row for each edge whose probability is at least `threshold`, by dataset and then most probable first.

        The rows of one dataset can form a cycle, since each edge is judged on its own. For a DAG, see `to_networkx`.

        Args:
            threshold: Between 0 and 1. At 0, every edge that has any probability is listed.

        Returns:
            Columns `dataset, source, target, probability, weight, weight_lower, weight_upper, reverse_probability`.
            `weight` is the change in the target for one unit of the source, with the target's other parents held
            fixed. It and its 95% interval are in the data's units, given that the edge is present.

        Examples:
            >>> sure = posterior.edges(0.9)
            >>> bool(sure["probability"].min() >= 0.9)
            True
        """
        return self._graphs.edge_table(threshold)

    def shared_edges(self, threshold: float = 0.5) -> pd.DataFrame:
        """A row for each edge that some dataset shows, the most widely shared first.

        Args:
            threshold: The probability at which a dataset counts as showing an edge.

        Returns:
            Columns `source, target, datasets` (how many show the edge), `reverse_datasets` (how many show its
            reverse) and `mean_probability` (over all datasets).

        Examples:
            >>> list(posterior.shared_edges())
            ['source', 'target', 'datasets', 'reverse_datasets', 'mean_probability']
        """
        return shared_edge_table(self._graphs.edges, threshold)

    def to_networkx(
        self, dataset: str | int | None = None, threshold: float = 0.5, *, dag: bool = False
    ) -> "networkx.DiGraph":
        """One dataset's network, with every variable as a node and arrows from cause to effect.

        Args:
            dataset: A name or an index. It may be left out when there is only one dataset.
            threshold: As in `edges`, whose numeric columns become the edges' attributes.
            dag: Take edges from the most probable down, and leave out any that would close a cycle.

        Examples:
            >>> import networkx as nx
            >>> nx.is_directed_acyclic_graph(posterior.to_networkx("sub001", dag=True))
            True
        """
        if dataset is None and len(self.datasets) > 1:
            raise ValueError(f"Each dataset has its own network. Name one, as in to_networkx({self.datasets[0]!r}).")
        index = index_of(0 if dataset is None else dataset, self.datasets, "dataset")
        graphs = self._graphs
        rows = graphs.edges.at_least(threshold) & (graphs.edges.dataset == index)
        table = graphs.table_of(rows)
        return network(table, self.variables, self.datasets[index], dag=dag)

    def _facts(self) -> display.Facts:
        return graph_facts(self._graphs)

    def __repr__(self) -> str:
        return display.as_text(type(self).__name__, self._facts())

    def _repr_html_(self) -> str:
        return display.as_html(type(self).__name__, self._facts(), self.shared_edges())


class ExactPosterior(GraphPosterior):
    """The posterior summed over every ordering, with no Monte Carlo error. `jaxdag.exact` returns one.

    Attributes:
        precedence: The probability that the row's variable comes before the column's.
        log_evidence: The logarithm of the sum of `exp(score)` over orderings.

    Examples:
        >>> jaxdag.exact(study).precedence.shape
        (9, 9)
    """

    def __init__(
        self, model: Model, families: Families, precedence: Float[np.ndarray, "p p"], log_evidence: float
    ) -> None:
        super().__init__(Enumerated(model, families, precedence))
        self.precedence = read_only(precedence)
        self.log_evidence = float(log_evidence)
