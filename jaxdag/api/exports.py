"""A posterior as a page, and as a network for other tools."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxdag.answers.comparison import Comparison
from jaxdag.api.consensus import ConsensusMethods
from jaxdag.api.groups import GroupMethods
from jaxdag.checks.examination import corroborate
from jaxdag.storage.graphml import consensus_graph

if TYPE_CHECKING:
    import networkx


class ExportMethods(ConsensusMethods, GroupMethods):
    """The part of `Posterior` that presents its answers."""

    def consensus_graph(self, threshold: float = 0.5) -> "networkx.DiGraph":
        """The study's network: every variable as a node, and each row of `consensus` as an edge with its columns.

        A link whose `support` is "open" has no known direction, although a DiGraph must point it one way.

        Args:
            threshold: The least `share` of a link, as in `consensus`, which this runs if it has not been run.

        Examples:
            >>> graph = posterior.consensus_graph(0.25)
            >>> trusted = [(a, b) for a, b, support in graph.edges(data="support") if support == "corroborated"]
            >>> graph.number_of_edges() == len(posterior.consensus(0.25))
            True
        """
        self.consensus(threshold)
        return consensus_graph(self._result, threshold)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        groups: Mapping[Any, Any] | str | Comparison | None = None,
        conflicts: bool | None = None,
    ) -> None:
        """Write one HTML page that works offline: the verdict, the networks, the effects and the settings.

        It runs `consensus` if that has not been run.

        Args:
            path: The file to write.
            groups: Adds a group comparison: what `compare` takes, or what it returned.
            conflicts: True runs `conflicts()` and False leaves it out. Default: show it if it has been run.

        Examples:
            >>> posterior.report("report.html")
        """
        from jaxdag.views.report import write_report

        comparison = groups if groups is None or isinstance(groups, Comparison) else self.compare(groups)
        if comparison is not None and not set(comparison.groups) <= set(self.datasets):
            raise ValueError("This comparison is of another study's datasets. Pass what this posterior's compare gave.")
        if conflicts:
            self.conflicts()
        corroborate(self._result)
        write_report(self._result.without_conflicts() if conflicts is False else self._result, path, comparison)
