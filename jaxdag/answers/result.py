"""The plain records behind a posterior. Files, plots and the report are made from these."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxdag.answers import orderings
from jaxdag.answers.consensus import Evidence, Links, consensus_table, in_doubt, support
from jaxdag.answers.edges import Edges, edge_table
from jaxdag.answers.effects import draw_graphs, effect_table
from jaxdag.answers.lagged import Lagged
from jaxdag.answers.weights import Regressions
from jaxdag.findings import Finding, gravest_first
from jaxdag.model.families import Families
from jaxdag.model.model import Model
from jaxdag.sampling.run import Run
from jaxdag.study import Study
from jaxdag.study.statistics import findings_for


class Graphs:
    """A distribution over each dataset's graph, whether it was sampled or enumerated."""

    model: Model
    families: Families
    precedence: Float[np.ndarray, "p p"]

    @property
    def study(self) -> Study:
        return self.model.observed

    @cached_property
    def edges(self) -> Edges:
        return Edges.of(self.model.study, self.families)

    @cached_property
    def links(self) -> Links:
        return Links.of(self.edges)

    @cached_property
    def regressions(self) -> Regressions:
        return Regressions(self.model.study, self.model.prior)

    def edge_table(self, threshold: float) -> pd.DataFrame:
        return edge_table(self.edges, self.edges.at_least(threshold), self.regressions, self.families)


@dataclass(eq=False)
class Enumerated(Graphs):
    """What `exact` found."""

    model: Model
    families: Families
    precedence: Float[np.ndarray, "p p"]


@dataclass(eq=False)
class Result(Graphs):
    """What `fit` found, and all that a posterior's file holds. A check that runs on demand is None until it has."""

    model: Model
    run: Run
    fit_findings: list[Finding] = field(default_factory=list)
    evidence: Evidence = field(default_factory=Evidence)
    conflicts: pd.DataFrame | None = None
    versions: dict[str, str] | None = None  # of the software that made the run; None stands for what is installed

    def __post_init__(self) -> None:
        self.families = self.run.families

    @cached_property
    def precedence(self) -> Float[np.ndarray, "p p"]:  # type: ignore[override]
        return orderings.precedence(orderings.counted_orders(self.run))

    @cached_property
    def lagged(self) -> Lagged:
        return Lagged.of(self.model, self.run)

    @property
    def findings(self) -> list[Finding]:
        """Those of the data and those of the fit, gravest first."""
        of_data = findings_for(self.study, corrected=self.model.method.name == "adaptive")
        return gravest_first([*of_data, *self.fit_findings])

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys([*self.study.notes, *self.run.notes]))

    @property
    def awaits_refits(self) -> bool:
        """Whether refits have yet to run, and could corroborate a direction."""
        return self.evidence.stability is None and bool(self.links.sure.any()) and not in_doubt(self.findings)

    @property
    def support(self) -> np.ndarray:
        """Each link's label, on the evidence so far."""
        return support(self.links, self.evidence, self.findings)

    @property
    def unchecked(self) -> str:
        """What the labels had to do without, if anything."""
        if self.evidence.shape is not None or not self.links.sure.any() or in_doubt(self.findings):
            return ""
        return "Without the rows, directions were not checked against the shape of the residuals, nor edges for curves."

    def consensus_table(self, threshold: float) -> pd.DataFrame:
        return consensus_table(self.links, self.support, self.study.variables, threshold)

    def effect_table(self, sources: Int[np.ndarray, " sources"], targets: Int[np.ndarray, " targets"]) -> pd.DataFrame:
        return effect_table(self.regressions, lambda: self._graph_draws, sources, targets)

    @cached_property
    def _graph_draws(self) -> Int[np.ndarray, "orderings K p depth"]:
        return draw_graphs(self.model, self.run)

    def without_conflicts(self) -> "Result":
        """The result as it was before conflicts were looked for."""
        others = [finding for finding in self.fit_findings if finding.kind != "conflict"]
        return replace(self, conflicts=None, fit_findings=others)

    def ordering_table(self) -> pd.DataFrame:
        return orderings.ordering_table(orderings.counted_orders(self.run), self.study.variables)
