"""From flags to the library's objects. Nothing here starts JAX."""

import re
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

import numpy as np

from jaxdag.cli.flags import given
from jaxdag.cli.flags.fitting import PRIOR_FLAGS
from jaxdag.decoding import NoNumbersError, TextFile
from jaxdag.errors import DataError, listing, suggestion
from jaxdag.model import Knowledge, Prior
from jaxdag.reading.layout.records import records
from jaxdag.reading.options import Options
from jaxdag.study import Study

_PIECE = 1 << 20


def options_from(flags: Namespace) -> Options:
    return Options(**given(flags, [field.name for field in fields(Options)]))


def prior_from(flags: Namespace) -> Prior:
    return Prior(**given(flags, PRIOR_FLAGS))


def knowledge_from(flags: Namespace) -> Knowledge | None:
    return None if flags.knowledge is None else Knowledge.from_file(flags.knowledge)


def weakest_edge(study: Study, prior: Prior) -> np.ndarray:
    """For each dataset, the partial correlation at which an edge just earns its cost."""
    return np.sqrt(-np.expm1(-prior.edge_cost(len(study.variables)) / prior._weights(study)))


def groups_from(flags: Namespace, study: Study) -> tuple[dict[str, str] | str | None, list[Path]]:
    """What `--groups` names, as `compare` takes it, and the file that was read for it, if any."""
    if flags.groups is None:
        if flags.reference is not None or flags.equal_n:
            raise ValueError("--reference and --equal-n are for a comparison. Name its groups with --groups.")
        return None, []
    if flags.groups in study.labels:
        return flags.groups, []
    path = Path(flags.groups).expanduser()
    if not path.is_file():
        offer = suggestion(flags.groups, study.labels) or f" Such columns: {listing(study.labels) or 'none'}."
        raise DataError(
            f"--groups {flags.groups!r} is neither a file nor a column that is constant within datasets.{offer}"
        )
    return _read_groups(path, study.datasets), [path]


def _read_groups(path: Path, datasets: list[str]) -> dict[str, str]:
    """A table of datasets (or their files' names) and labels, with or without a header."""
    try:
        text = "".join(TextFile(path, str(path)).pieces(_PIECE, _PIECE))
    except NoNumbersError:
        raise DataError(f"--groups {path} is not a text file. Save it as CSV, with lines like 'donor1,case'.") from None
    text = re.sub(r"\Asep=.(?=\n)", "", text)
    delimiter = next((mark for mark in "\t;," if mark in text.rstrip("\n").rpartition("\n")[2]), " ")
    rows = [row for row in records(text, delimiter, str(path)) if not row.is_comment or row.cells[0] in datasets]
    groups: dict[str, str] = {}
    for row in rows:
        if len(row.cells) < 2 or any(row.cells[2:]):
            raise DataError(
                f"{path}, line {row.line}: each line must hold a dataset and its group, as in 'donor1,case'."
            )
        name, label = row.cells[:2]
        if name not in datasets and Path(name.removesuffix(".gz")).stem in datasets:
            name = Path(name.removesuffix(".gz")).stem
        is_header = row is rows[0] and name not in datasets
        if label and not is_header and groups.setdefault(name, label) != label:
            raise DataError(f"{path}, line {row.line}: {name!r} is in two groups, {groups[name]!r} and {label!r}.")
    return groups
