"""A posterior as a page, and as a network for other tools."""

import os
from collections.abc import Mapping
from typing import Any

from jaxdag.answers.comparison import Comparison
from jaxdag.api.consensus import ConsensusMethods
from jaxdag.api.groups import GroupMethods
from jaxdag.checks.examination import corroborate


class ExportMethods(ConsensusMethods, GroupMethods):
    """The part of `Posterior` that presents its answers."""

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
