"""From flags to the library's objects. Nothing here starts JAX."""

import re
import unicodedata
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from jaxdag.cli.flags import given
from jaxdag.cli.flags.fitting import FIT_FLAGS, PRIOR_FLAGS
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


def model_from(flags: Namespace) -> dict[str, Any]:
    """The options of `fit`."""
    if flags.prior == "learned" and (fixed := given(flags, PRIOR_FLAGS)):
        raise ValueError(f"--prior learned sets the whole prior from the data. Leave out `{next(iter(fixed))}`.")
    prior = "learned" if flags.prior == "learned" else prior_from(flags)
    return {"prior": prior, "knowledge": knowledge_from(flags), **given(flags, FIT_FLAGS)}


def comparison_from(flags: Namespace, study: Study) -> tuple[dict[str, Any] | None, list[Path]]:
    """The arguments of `compare`, if a comparison is asked for, and the files that were read for them."""
    if flags.groups is None:
        if flags.reference is not None or flags.equal_n or flags.paired is not None:
            raise ValueError("--reference, --paired and --equal-n are for a comparison. Name its groups with --groups.")
        return None, []
    arguments, files = given(flags, ["groups", "paired", "reference", "equal_n", "workers"]), []
    for option, name in given(flags, ["groups", "paired"]).items():
        if name in study.labels:
            continue
        files.append(Path(name).expanduser())
        if not files[-1].is_file():
            offer = suggestion(name, study.labels) or f" Such columns: {listing(study.labels) or 'none'}."
            raise DataError(
                f"--{option} {name!r} is neither a file nor a column that is constant within datasets.{offer}"
            )
        arguments[option] = _read_groups(files[-1], study.datasets)
    return arguments, files


def _read_groups(path: Path, datasets: list[str]) -> dict[str, str]:
    """A table of datasets (or their files' names) and labels, with or without a header."""
    try:
        text = "".join(TextFile(path, str(path)).pieces(_PIECE, _PIECE))
    except NoNumbersError:
        raise DataError(f"{path} is not a text file. Save it as CSV, with lines like 'donor1,case'.") from None
    text = re.sub(r"\Asep=.(?=\n)", "", text)
    delimiter = next((mark for mark in "\t;," if mark in text.rstrip("\n").rpartition("\n")[2]), " ")
    rows = [row for row in records(text, delimiter, str(path)) if not row.is_comment or row.cells[0] in datasets]
    groups: dict[str, str] = {}
    for row in rows:
        if len(row.cells) < 2 or any(row.cells[2:]):
            raise DataError(
                f"{path}, line {row.line}: each line must hold a dataset and its group, as in 'donor1,case'."
            )
        name, label = row.cells[0], unicodedata.normalize("NFC", row.cells[1])  # macOS stores accents apart
        if name not in datasets and Path(name.removesuffix(".gz")).stem in datasets:
            name = Path(name.removesuffix(".gz")).stem
        is_header = row is rows[0] and name not in datasets
        if label and not is_header and groups.setdefault(name, label) != label:
            raise DataError(f"{path}, line {row.line}: {name!r} is in two groups, {groups[name]!r} and {label!r}.")
    return groups
