"""Which datasets are compared with which."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jaxdag.errors import DataError, listing, suggestion
from jaxdag.study import Study

Labels = Mapping[Any, Any] | str


class Split(NamedTuple):
    """Two groups of datasets."""

    reference: Any
    other: Any
    datasets: Int[np.ndarray, " compared"]  # ascending indices into the study's datasets
    in_other: Bool[np.ndarray, " compared"]
    notes: list[str]
    subjects: dict[str, Any] | None = None  # of the compared datasets, if they are paired
    pairs: Int[np.ndarray, "2 subject"] | None = None  # each subject's places among them, the reference's first


def split_groups(study: Study, groups: Labels, reference: Any = None, paired: Labels | None = None) -> Split:
    """Check `groups` and `paired` against a study. It is silent, so that it can run before a fit as well as after."""
    labels = _labels(study, groups, "groups")
    strangers = [name for name in labels if name not in study.datasets]
    unnamed = [name for name in study.datasets if name not in labels]
    if strangers and unnamed:
        advice = suggestion(strangers[0], unnamed) or f" These have no group: {listing(unnamed)}."
        raise DataError(f"The groups name {listing(strangers)}, but the study has no such dataset.{advice}")
    notes = []
    if strangers:
        notes.append(f"The groups name datasets that the study doesn't have, which are ignored: {listing(strangers)}.")
    if unnamed:
        notes.append(f"Datasets with no group are left out of the comparison: {listing(unnamed)}.")

    compared = {index: labels[name] for index, name in enumerate(study.datasets) if labels.get(name) is not None}
    distinct = sorted(dict.fromkeys(compared.values()), key=lambda label: (str(label).casefold(), str(label)))
    if len(distinct) != 2:
        found = f"the labels are {listing(distinct)}" if distinct else "no dataset has a label"
        advice = " Give labels to the datasets of two groups only." if len(distinct) > 2 else ""
        raise DataError(f"A comparison needs exactly two groups, but {found}.{advice}")
    if reference is not None:
        if str(reference) not in map(str, distinct):
            raise DataError(f"The reference must be one of the groups {listing(distinct)}, not {reference!r}.")
        distinct.sort(key=lambda label: str(label) != str(reference))
    in_other = np.array([label == distinct[1] for label in compared.values()])
    split = Split(distinct[0], distinct[1], np.array(list(compared)), in_other, notes)
    if paired is not None:
        return _paired(study, split, _labels(study, paired, "paired"))
    for name, values in study.labels.items():
        first, second = ([values[index] for index in split.datasets[members]] for members in (~in_other, in_other))
        if len(set(first)) == len(first) > 1 and sorted(first) == sorted(second) and "" not in first:
            notes.append(
                f"Each {name!r} is in both groups, yet the datasets were compared as if they were independent. If "
                f"they are the same subjects, paired={name!r} gives the right test, which is often a stronger one."
            )
    return split


def _paired(study: Study, split: Split, subjects: Mapping[str, Any]) -> Split:
    """The split of those subjects that have a dataset in each group."""
    names = [study.datasets[index] for index in split.datasets]
    if unnamed := [name for name in names if subjects.get(name) is None]:
        strangers = [name for name in subjects if name not in study.datasets]
        advice = f" It names {listing(strangers)}, which the study doesn't have." if strangers else ""
        raise DataError(f"paired must give every compared dataset a subject, but {listing(unnamed)} got none.{advice}")
    sides: tuple[dict[Any, int], ...] = ({}, {})
    for place, (name, in_other) in enumerate(zip(names, split.in_other.tolist(), strict=True)):
        if (first := sides[in_other].setdefault(subjects[name], place)) != place:
            raise DataError(
                f"The subject {subjects[name]!r} has two datasets in {split[in_other]!r}: {names[first]!r} and "
                f"{name!r}. A pair is one dataset from each group, so merge them or leave one out."
            )
    pairs = np.array([[side[subject] for subject in sides[0] if subject in sides[1]] for side in sides], int)
    if not pairs.size:
        raise DataError("No subject has a dataset in both groups. Check paired, or leave it out.")
    kept, notes = np.sort(pairs.ravel()), split.notes
    if alone := np.delete(np.array(names, object), kept).tolist():
        notes = [*notes, f"Datasets with no partner are left out of the paired comparison: {listing(alone)}."]
    return split._replace(
        datasets=split.datasets[kept],
        in_other=split.in_other[kept],
        notes=notes,
        subjects={names[place]: subjects[names[place]] for place in kept},
        pairs=np.searchsorted(kept, pairs),
    )


def _labels(study: Study, groups: Labels, option: str) -> dict[str, Any]:
    """Each named dataset's label. One that is missing, as in a table with gaps, counts as not named."""
    if isinstance(groups, str):
        if groups not in study.labels:
            known = f" Those that are: {listing(study.labels)}." if study.labels else " Give {dataset: label} instead."
            advice = suggestion(groups, study.labels) or known
            raise DataError(f"{groups!r} is not a column that is constant within datasets.{advice}")
        pairs = [(name, label) for name, label in zip(study.datasets, study.labels[groups], strict=True) if label != ""]
    elif isinstance(groups, Mapping | pd.Series):
        pairs = list(groups.items())
    else:
        raise DataError(f"{option} must be {{dataset: label}} or the name of a column, not a {type(groups).__name__}.")
    labels: dict[str, Any] = {}
    for name, label in pairs:
        if label is not None and not pd.api.types.is_scalar(label):
            raise DataError(
                f"{option} must give each dataset one label, as in {{'donor1': 'case'}}; {name!r} has {label!r}."
            )
        if (label is None or not pd.isna(label)) and labels.setdefault(str(name), label) != label:
            fault = "is in two groups" if option == "groups" else "has two subjects"
            raise DataError(f"The dataset {name!r} {fault}: {labels[str(name)]!r} and {label!r}.")
    return labels
