"""What `method`, `hidden` and `noise` asked for, and what the data made of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.errors import one_of, whole_number
from jaxdag.findings import Finding
from jaxdag.study import Study
from jaxdag.study.statistics import Statistics

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("paper", "adaptive")
NOISES = ("gaussian", "any", "auto")
Hidden = int | Literal["auto"]


class Method(NamedTuple):
    """The options of `fit` that choose the model."""

    name: str = "paper"
    hidden: Hidden = 0
    noise: str = "gaussian"

    @classmethod
    def checked(cls, name: str, hidden: Hidden | None, noise: str | None) -> "Method":
        """Refuse what makes no sense, and let the method decide what was left out."""
        one_of("method", name, METHODS)
        default = cls(name, "auto", "auto") if name == "adaptive" else cls()
        noise = default.noise if noise is None else noise
        one_of("noise", noise, NOISES)
        hidden = default.hidden if hidden is None else hidden
        if not isinstance(hidden, str):
            return cls(name, whole_number("hidden", hidden, 0), noise)
        if hidden != "auto":
            raise ValueError(f'hidden must be a number of factors or "auto", not {hidden!r}.')
        return cls(name, hidden, noise)


PAPER = Method()


class ScoredFamilies(NamedTuple):
    """The parent sets that a fit averaged over, each with its log weight."""

    dataset: Int[np.ndarray, " family"]
    child: Int[np.ndarray, " family"]
    parents: Int[np.ndarray, "family depth"]  # ascending, then padded with NO_PARENT
    score: Float[np.ndarray, " family"]


class Learned(NamedTuple):
    """What it takes to score the listed families again. A screen with one graph lists them once, as dataset 0."""

    independent: Float[np.ndarray, " K"]  # the independent rows that each dataset is worth
    worth: Float[np.ndarray, " K"]  # the same, once misfit is allowed for
    rows: Float[np.ndarray, " graphs"]  # the exact rows behind a typical link
    standard_loadings: Float[np.ndarray, "graphs p factors"]  # on the scale of correlations
    positions: Int[np.ndarray, "few p"]  # the orderings under which the costs were learned
    shapes: Float[np.ndarray, "family 3"] | None = None  # the shape's part in a score: all rows', and each half's
    means: Float[np.ndarray, " 2"] | None = None  # the share of levels that were shifted, and the drift of the others
    cut: Float[np.ndarray, "K p"] | None = None  # for one graph: the probability that a target lacks its parents


@dataclass(frozen=True, eq=False)
class Adaptation:
    """What a fit chose beyond the paper's model. Its record holds none of the data's rows.

    Attributes:
        method: What was asked for.
        loadings: Each variable's covariance with each hidden factor, whose variance is one.
        shape_weight: What the shape of the residuals counts for: 0 is nothing, and 1 its full likelihood.
        reasons: What was chosen and why, in whole sentences, by topic.
        families: None where parents are selected as in the paper.
        statistics: Those that were fitted. None in files before format 3, like `learned`.
        learned: None without families.
        findings: The limits that bound.
    """

    method: Method
    loadings: Float[np.ndarray, "K p factors"]
    shape_weight: float
    reasons: dict[str, str]
    families: ScoredFamilies | None = None
    statistics: Statistics | None = None
    learned: Learned | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def factors(self) -> int:
        """The number of hidden factors."""
        return self.loadings.shape[2]

    @property
    def one_graph(self) -> bool:
        """Whether the datasets of a screen were given one graph."""
        return self.learned is not None and self.learned.cut is not None

    def loadings_table(self, observed: Study) -> "pd.DataFrame":
        """Columns `dataset, factor, variable, loading`: the variable's correlation with factor 1, 2, ..."""
        import pandas as pd

        deviations = np.sqrt(np.diagonal((self.statistics or observed).covariances, axis1=1, axis2=2))[:, :, None]
        correlations = self.loadings / np.where(deviations > 0, deviations, 1)
        levels = {"dataset": observed.datasets, "factor": range(1, self.factors + 1), "variable": observed.variables}
        table = pd.MultiIndex.from_product(list(levels.values()), names=list(levels)).to_frame(index=False)
        return table.assign(loading=correlations.mT.ravel())

    def to_record(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Plain JSON values, and arrays by name."""
        values = {"method": self.method._asdict(), "shape_weight": self.shape_weight, "reasons": self.reasons}
        arrays, statistics = {"loadings": self.loadings}, self.statistics
        for prefix, part in (("listed_", self.families), ("statistics_", statistics), ("learned_", self.learned)):
            named = {} if part is None else part._asdict()
            arrays |= {prefix + name: array for name, array in named.items() if isinstance(array, np.ndarray)}
        if statistics is not None and not statistics.reason:  # the covariances are the study's own
            del arrays["statistics_covariances"]
        return values | {"findings": self.findings, "corrected": statistics and statistics.reason}, arrays

    @classmethod
    def from_record(cls, values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Adaptation":
        """The inverse of `to_record`. `Model.of` supplies the covariances that were left out."""

        def part(kind: Any, prefix: str, **others: Any) -> Any:
            named = {name: arrays.get(prefix + name) for name in kind._fields}
            return None if all(array is None for array in named.values()) else kind(**named | others)

        return cls(
            Method.checked(**values["method"]),
            arrays["loadings"],
            float(values["shape_weight"]),
            dict(values["reasons"]),
            part(ScoredFamilies, "listed_"),
            part(Statistics, "statistics_", reason=values.get("corrected")),
            part(Learned, "learned_"),
            tuple(Finding(*each) for each in values.get("findings", ())),
        )

    def described(self, observed: Study) -> Study:
        """What graphs and weights describe: the underlying values with the factors held fixed, in independent rows."""
        if self.statistics is None or self.learned is None or self.method.name == "paper":
            return net_of_factors(observed, self.loadings)
        covariances = self.statistics.covariances
        if self.factors:
            covariances = covariances - self.loadings @ self.loadings.mT
        dof = np.maximum(np.rint(self.learned.worth).astype(int) - self.factors, np.minimum(observed.dof, 2)).clip(1)
        return replace(observed, covariances=covariances, dof=dof, means=self.statistics.means, _rows=None)


def net_of_factors(study: Study, loadings: Float[np.ndarray, "K p factors"]) -> Study:
    """The study as it would be had the factors been measured and regressed out. It keeps no rows."""
    if not loadings.any():
        return study
    dof = study.dof - loadings.any(axis=1).sum(axis=1)
    covariances = (study.covariances - loadings @ loadings.mT) * (study.dof / dof)[:, None, None]
    return replace(study, covariances=covariances, dof=dof, _rows=None)
