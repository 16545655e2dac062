"""The plain records behind a posterior. Files, plots and the report are made from these."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers import orderings
from jaxdag.answers.consensus import UNCONFIRMED, Evidence, Links, consensus_table, in_doubt, support
from jaxdag.answers.edges import Edges, edge_table
from jaxdag.answers.effects import GraphDraws, check_size, draw_graphs, effect_table
from jaxdag.answers.fitted.mechanisms import Mechanisms
from jaxdag.answers.fitted.misfit import Tails, tails_of
from jaxdag.answers.fitted.predictive import Predictive
from jaxdag.answers.lagged import Lagged
from jaxdag.answers.shifts import SHOWN, shift_table
from jaxdag.answers.strengths import typical_weights
from jaxdag.errors import DataError
from jaxdag.findings import Finding, gravest_first
from jaxdag.model.families import Families
from jaxdag.model.model import Model
from jaxdag.sampling.run import Run
from jaxdag.study import Study
from jaxdag.study.statistics import findings_for, notes_for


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
    def mechanisms(self) -> Mechanisms:
        return Mechanisms(self.model, self.families, self.edges)

    def edge_table(self, threshold: float) -> pd.DataFrame:
        return self.table_of(self.edges.at_least(threshold))

    def table_of(self, chosen: Bool[np.ndarray, " edge"]) -> pd.DataFrame:
        """Some rows of the table of edges."""
        return edge_table(self.edges, chosen, self.mechanisms.regressions, self.families)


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
    saved_tails: Tails | None = None  # what a file keeps of `tails`, which needs the rows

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
        of_data = notes_for(self.study, corrected=self.model.method.name == "adaptive")
        return list(dict.fromkeys([*of_data, *self.run.notes]))

    @property
    def awaits_refits(self) -> bool:
        """Whether refits have yet to run, and could corroborate a direction."""
        return self.evidence.stability is None and UNCONFIRMED in self.support and not in_doubt(self.findings)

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

    def consensus_table(self, threshold: float, most: int | None = None) -> pd.DataFrame:
        table = consensus_table(self.links, self.support, self.study.variables, threshold).iloc[:most]
        source, target = (pd.Index(self.study.variables).get_indexer(table[end]) for end in ("source", "target"))
        return table.assign(**typical_weights(self.model, self.families, source, target))

    def effect_table(
        self,
        sources: Int[np.ndarray, " sources"],
        targets: Int[np.ndarray, " targets"],
        datasets: Int[np.ndarray, " datasets"] | None = None,
    ) -> pd.DataFrame:
        datasets = np.arange(len(self.study.datasets)) if datasets is None else np.asarray(datasets)
        check_size(len(datasets), len(sources), len(targets))
        table = effect_table(self.mechanisms, self.graph_draws, datasets, sources, targets)
        return table.merge(self.shifts[SHOWN], how="left", on=SHOWN[:3]) if len(self.shifts) else table

    @cached_property
    def graph_draws(self) -> GraphDraws:
        return draw_graphs(self.model, self.run)

    @cached_property
    def shifts(self) -> pd.DataFrame:
        """What each experiment moved, beside what the network expects. It is empty for a study without any."""
        return shift_table(self.mechanisms, lambda: self.graph_draws)

    @cached_property
    def tails(self) -> Tails:
        return self.saved_tails or tails_of(self.study)

    @cached_property
    def predictive(self) -> Predictive:
        if self.study.means is None:
            raise DataError(
                "Predicting rows needs each dataset's means, and this fit has none: it was made from covariances "
                "alone, or saved by a release that kept no means. Fit the tables themselves again."
            )
        return Predictive(self.mechanisms, self.graph_draws, self.tails)

    def without_conflicts(self) -> "Result":
        """The result as it was before conflicts were looked for."""
        others = [finding for finding in self.fit_findings if finding.kind != "conflict"]
        return replace(self, conflicts=None, fit_findings=others)

    def ordering_table(self) -> pd.DataFrame:
        return orderings.ordering_table(orderings.counted_orders(self.run), self.study.variables)
