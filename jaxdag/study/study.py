"""What is left of the data after reading: names, sizes and covariances."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxdag.errors import DataError, listing, warn
from jaxdag.findings import Finding, findings_table, gravest_first
from jaxdag.study.covariances import checked
from jaxdag.study.degeneracy import Dependences, collinear_groups, degeneracy_notes, find_dependences
from jaxdag.study.recording import KINDS, Recording
from jaxdag.study.redundancy import redundancy_findings
from jaxdag.study.wording import CURE, what_was_seen

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_DATASETS = 10
_SHOWN_LABELS = 5
_BY_DATASET = ("means", "depths", "gaps", "past")  # arrays that may be absent


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Several datasets that measure the same variables.

    Attributes:
        variables: The variables' names.
        datasets: The datasets' names.
        sizes: Complete rows in each dataset. Where hardly any are, all rows, and `covariances` are pair by pair.
        covariances: Sums of squares and products over `dof`. A constant column's row and column are exactly zero.
        dof: Rows less one, less the covariates that were regressed out.
        labels: For each column that is constant within datasets, its value in each dataset.
        notes: What was dropped or assumed while reading.
        options: The source and options that were given to `read`, as plain JSON values.
        means: Each dataset's mean of each variable, after any transform. None if only covariances were given.
        kinds: What each variable was recorded as: "continuous", "count", "rating", "binary" or "capped".
        depths: Each dataset's median library size, or else its median total count. None without counts.
        gaps: The share of each dataset's rows that miss each variable. None if only covariances were given.
        past: With `lags`, `past[k, a - 1, i, b, j]` is the covariance in dataset k of variable i, a steps ago, with
            variable j, b steps ago: sums of products over `dof`, less the covariates. Otherwise None.

    Examples:
        >>> len(study.datasets), study.covariances.shape
        (9, (9, 9, 9))
        >>> list(study.findings.columns)
        ['kind', 'severity', 'message']
    """

    variables: list[str]
    datasets: list[str]
    sizes: Int[np.ndarray, " K"]
    covariances: Float[np.ndarray, "K p p"]
    dof: Int[np.ndarray, " K"]
    labels: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    _findings: tuple[Finding, ...] = ()
    # A bounded, seeded sample of each dataset's rows in their original order, as the covariances see them: transformed,
    # less their mean and covariates. Where it is all the rows, its cross products over `dof` are the covariance.
    # It is never saved.
    _rows: tuple[Float[np.ndarray, "sampled p"], ...] | None = None
    _dependences: Dependences | None = None
    _: KW_ONLY
    means: Float[np.ndarray, "K p"] | None = None
    kinds: dict[str, str] = field(default_factory=dict)
    depths: Float[np.ndarray, " K"] | None = None
    gaps: Float[np.ndarray, "K p"] | None = None
    past: Float[np.ndarray, "K lags p lags+1 p"] | None = None
    _recording: Recording | None = None  # None where every value is exact

    def __post_init__(self) -> None:
        # A file name that isn't UTF-8 arrives with lone surrogates, which pandas 3 cannot hold. They are spelled out.
        for name in ("variables", "datasets"):
            spelled = [text.encode(errors="backslashreplace").decode() for text in getattr(self, name)]
            object.__setattr__(self, name, spelled)
        # `dataclasses.replace` with other datasets or variables must not carry along rows that no longer fit them.
        if self._rows and (len(self._rows), self._rows[0].shape[1]) != (len(self.datasets), len(self.variables)):
            object.__setattr__(self, "_rows", None)
        shape = (len(self.datasets), len(self.variables))
        for name in _BY_DATASET:
            values = getattr(self, name)
            if values is not None and values.shape[:: 4 if name == "past" else 1] != shape[: values.ndim]:
                object.__setattr__(self, name, None)
        object.__setattr__(self, "kinds", {name: self.kinds.get(name, "continuous") for name in self.variables})
        if self._recording and self._recording.covariances is not self.covariances:
            object.__setattr__(self, "_recording", None)
        if self._dependences and self._dependences.covariances is not self.covariances:
            object.__setattr__(self, "_dependences", None)

    @property
    def findings(self) -> "pd.DataFrame":
        """What reading found that may hurt the answer: a table with `kind, severity, message`, gravest first.

        Examples:
            >>> list(study.findings)
            ['kind', 'severity', 'message']
        """
        return findings_table(self._findings)

    @property
    def interventions(self) -> dict[str, list[str]]:
        """For each dataset of a screen that was read with `perturbations`, the variables that were perturbed.

        Examples:
            >>> study.interventions  # this study is no screen
            {}
        """
        targets, known = self.options.get("perturbations") or {}, set(self.variables)
        return {
            name: own for name in self.datasets if (own := [gene for gene in targets.get(name, ()) if gene in known])
        }

    @classmethod
    def from_covariances(
        cls,
        covariances: Any,
        sizes: Any,
        *,
        variables: Iterable[str] | None = None,
        datasets: Iterable[str] | None = None,
    ) -> "Study":
        """Make a study from summaries, when the rows themselves are not at hand.

        Args:
            covariances: A (K, p, p) array, or a list or dict of matrices, with divisor n − 1 as in `numpy.cov`.
                DataFrames are matched by their column names.
            sizes: The rows behind each matrix, or one number for all.
            variables: Names for the variables. Default: the DataFrames' columns, or x0, x1, ...
            datasets: Names for the datasets. Default: the dict's keys, or 0, 1, ...

        Raises:
            DataError: A matrix is asymmetric, or not positive semidefinite, by more than rounding explains.

        Examples:
            >>> jaxdag.Study.from_covariances([[1, 0.5], [0.5, 2]], 100, variables=["dose", "effect"]).dof.tolist()
            [99]
        """
        return announced(of_covariances(covariances, sizes, variables, datasets))

    def __repr__(self) -> str:
        lines = [f"Study: {headline(self)}", f"  datasets: {listing(self.datasets)}"]
        lines.append(f"  variables: {listing(self.variables, 10)}")
        if kinds := kinds_in_words(self):
            lines.append(f"  kinds: {kinds}")
        if self.labels:
            lines.append(f"  labels: {listing(self.labels)}")
        lines += [f"  {finding.severity}: {finding.message}" for finding in gravest_first(self._findings)]
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Iterable[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

        labels = list(self.labels)[:_SHOWN_LABELS]
        body = [
            row("td", [name, f"{self.sizes[index]:,}", *(self.labels[label][index] for label in labels)])
            for index, name in enumerate(self.datasets[:_SHOWN_DATASETS])
        ]
        if len(self.datasets) > _SHOWN_DATASETS:
            body.append(row("td", [f"and {len(self.datasets) - _SHOWN_DATASETS} more"]))
        found = [f"{finding.severity.capitalize()}: {finding.message}" for finding in gravest_first(self._findings)]
        remarks = [f"Variables: {listing(self.variables, 20)}", *found, *self.notes]
        if kinds := kinds_in_words(self):
            remarks.insert(1, f"Kinds: {kinds}")
        # The classes stop a notebook from typesetting a name that holds dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Study</b>: {headline(self)}</p>'
            f"<table><thead>{row('th', ['dataset', 'rows', *labels])}</thead><tbody>{''.join(body)}</tbody></table>"
            f"{''.join(f'<p>{escape(remark)}</p>' for remark in remarks)}</div>"
        )


def of_covariances(
    covariances: Any, sizes: Any, variables: Iterable[str] | None, datasets: Iterable[str] | None
) -> Study:
    """`Study.from_covariances`, without the warnings."""
    variables, datasets, rows, matrices, notes = checked(covariances, sizes, variables, datasets)
    dependences = find_dependences(matrices, rows - 1)
    notes += degeneracy_notes(variables, datasets, dependences)
    findings = redundancy_findings(variables, datasets, matrices, rows - 1)
    return Study(
        variables, datasets, rows, matrices, rows - 1, notes=notes, _findings=tuple(findings), _dependences=dependences
    )


def exact_groups(study: Study) -> list[list[list[int]]]:
    """For each dataset, its sets of exactly collinear columns."""
    if study._dependences:
        return study._dependences.exact
    return [collinear_groups(matrix, int(dof)) for matrix, dof in zip(study.covariances, study.dof, strict=True)]


def headline(study: Study) -> str:
    """The study's shape in words."""
    count, width, low, high = len(study.datasets), len(study.variables), min(study.sizes), max(study.sizes)
    rows = f"{low:,} rows" if low == high else f"{low:,} to {high:,} rows"
    return (
        f"{count:,} dataset{'s' * (count != 1)}, {width:,} variable{'s' * (width != 1)}, {rows}{' each' * (count > 1)}"
    )


def kinds_in_words(study: Study, most: int = 6) -> str:
    """The variables that are not continuous, by kind. Empty if there are none."""
    named = {kind: [name for name, own in study.kinds.items() if own == kind] for kind in KINDS[1:]}
    parts = [f"{kind} ({listing(names, most)})" for kind, names in named.items() if names]
    if len(parts) == 1 and "continuous" not in study.kinds.values():
        return f"{parts[0].partition(' ')[0]} (all)"
    return "; ".join(parts + ["the rest continuous"] * (bool(parts) and "continuous" in study.kinds.values()))


def findings_for(study: Study, corrected: bool) -> list[Finding]:
    """What reading found, as it bears on a method that does, or does not, allow for how values were recorded."""
    return [
        Finding(own.kind, "note", f"{what_was_seen(own.message)} The adaptive method allowed for this.")
        if corrected and own.message.endswith(CURE)
        else own
        for own in study._findings
    ]


def notes_for(study: Study, corrected: bool) -> list[str]:
    """Likewise, the notes."""
    return [note for note in study.notes if not (corrected and note.endswith(CURE))]


def require_complete_rows(study: Study) -> None:
    """Refuse a study to a method that drops incomplete rows, if it has hardly any others."""
    for finding in study._findings:
        if finding.kind == "no complete rows":
            raise DataError(finding.message)


def announced(study: Study, corrected: bool = False) -> Study:
    """The study, after a warning for each of its notes, and for each finding that is more than a note."""
    for note in notes_for(study, corrected):
        warn(note)
    for finding in gravest_first(findings_for(study, corrected)):
        if finding.severity != "note":
            warn(finding.message)
    return study


def subset(study: Study, indices: Sequence[int] | Int[np.ndarray, " chosen"]) -> Study:
    """The study of these datasets alone, in the order given."""
    chosen = [int(index) for index in indices]
    covariances, old = study.covariances[chosen], study._recording
    return replace(
        study,
        datasets=[study.datasets[index] for index in chosen],
        sizes=study.sizes[chosen],
        covariances=covariances,
        _recording=old and old._replace(records=tuple(old.records[k] for k in chosen), covariances=covariances),
        dof=study.dof[chosen],
        labels={name: [values[index] for index in chosen] for name, values in study.labels.items()},
        _rows=None if study._rows is None else tuple(study._rows[index] for index in chosen),
        **{name: values[chosen] for name in _BY_DATASET if (values := getattr(study, name)) is not None},
    )


def with_variables(study: Study, columns: Int[np.ndarray, " chosen"]) -> Study:
    """The study of these variables alone, in the order given."""
    covariances, old = study.covariances[:, columns[:, None], columns], study._recording
    return replace(
        study,
        variables=[study.variables[column] for column in columns],
        covariances=covariances,
        _recording=old and old._replace(columns=old.columns[columns], covariances=covariances),
        _rows=None if study._rows is None else tuple(rows[:, columns] for rows in study._rows),
        means=None if study.means is None else study.means[:, columns],
        gaps=None if study.gaps is None else study.gaps[:, columns],
        past=None if study.past is None else study.past[:, :, columns][..., columns],
    )
