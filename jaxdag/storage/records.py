"""A result as named arrays, one of which is a JSON text that holds everything else."""

import json
import platform
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdag import __version__
from jaxdag.answers.consensus import Evidence
from jaxdag.answers.fitted.misfit import Tails
from jaxdag.answers.result import Result
from jaxdag.checks.conflicts import conflict_findings
from jaxdag.checks.examination import examine
from jaxdag.findings import Finding
from jaxdag.model.adaptation import Adaptation
from jaxdag.model.families import Families
from jaxdag.model.knowledge import Knowledge
from jaxdag.model.learned import LearnedPrior
from jaxdag.model.model import Model
from jaxdag.model.prior import Prior
from jaxdag.sampling.run import Diagnostics, Run, Settings
from jaxdag.study import Study

_STUDY = ("sizes", "dof", "covariances")
_RUN = ("orders", "log_posterior", "island", "counted")
_PREFIXES = ("study_", "diagnostics_", "family_", "link_", "adaptation_", "tails_")
_OLD_FILE = Finding(
    "unchecked rows",
    "note",
    "This file's release did not check rows for outliers, repeats or autocorrelation. To check them, fit again.",
)


def environment(result: Result) -> dict[str, str]:
    """Where a run was made, and with what."""
    return result.run.environment | (result.versions or installed_versions())


def installed_versions() -> dict[str, str]:
    """The versions of the software that can change a result."""
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"jaxdag": __version__, "python": platform.python_version(), **libraries}


def is_part(name: str) -> bool:
    """Whether `to_arrays` gives such a name."""
    return name in ("metadata", "costs", *_STUDY, *_RUN) or name.startswith(_PREFIXES)


def to_arrays(result: Result) -> dict[str, np.ndarray]:
    """Numeric arrays from which `from_arrays` builds the result again. A study's private fields are left out."""
    model, run, conflicts = result.model, result.run, result.conflicts
    study, prior = model.observed, model.prior
    choices, learned = (None, {}) if model.adaptation is None else model.adaptation.to_record()
    arrays = {
        "sizes": study.sizes,
        "dof": study.dof,
        "covariances": _pack(study.covariances),
        **({"costs": _pack(prior.costs)} if isinstance(prior, LearnedPrior) else {}),
        **({f"tails_{name}": own for name, own in result.tails._asdict().items()} if result.mechanisms.adapts else {}),
        **{name: getattr(run, name) for name in _RUN},
        **{f"family_{name}": column for name, column in run.families._asdict().items()},
        **{f"adaptation_{name}": np.asarray(array) for name, array in learned.items()},
    }

    def plain(prefix: str, record: Mapping[str, Any]) -> dict[str, Any]:
        """The values that JSON holds. The others join the arrays."""
        arrays.update({prefix + name: value for name, value in record.items() if isinstance(value, np.ndarray)})
        return {name: value for name, value in record.items() if prefix + name not in arrays}

    described = [each.name for each in fields(study) if each.init and each.name[0] != "_" and each.name not in _STUDY]
    metadata = {
        "study": plain("study_", {name: getattr(study, name) for name in described}),
        "prior": prior.to_dict() if isinstance(prior, LearnedPrior) else asdict(prior),
        "knowledge": None if model.knowledge is None else model.knowledge.to_dict(),
        "settings": asdict(run.settings),
        "diagnostics": plain("diagnostics_", asdict(run.diagnostics)),
        "evidence": plain("link_", result.evidence._asdict()),
        "environment": run.environment,
        "notes": run.notes,
        "conflicts": None if conflicts is None else conflicts.to_dict("list"),
        "data_findings": study._findings,
        "fit_findings": result.fit_findings,
        "adaptation": choices,
        "versions": result.versions or installed_versions(),
        "booleans": [name for name, array in arrays.items() if array.dtype == bool],
        "texts": {name: array.tolist() for name, array in arrays.items() if array.dtype.kind in "OU"},
    }
    text = json.dumps(metadata, default=lambda scalar: scalar.tolist()).encode()
    return {"metadata": np.frombuffer(text, np.uint8)} | {
        name: array.astype(np.int8) if array.dtype == bool else array
        for name, array in arrays.items()
        if array.dtype.kind not in "OU"
    }


def from_arrays(stored: Mapping[str, np.ndarray]) -> Result:
    """The inverse of `to_arrays`, for any version of the format. What an older one lacks takes its default."""
    metadata = json.loads(stored["metadata"].tobytes())
    booleans = metadata.get("booleans", ("counted", "family_saturated"))
    arrays = {name: array.astype(bool) if name in booleans else array for name, array in stored.items()}
    arrays |= {name: np.array(texts) for name, texts in metadata.get("texts", {}).items()}

    def under(prefix: str) -> dict[str, Any]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    variables = len(metadata["study"]["variables"])
    study = Study(
        **metadata["study"],
        **under("study_"),
        sizes=arrays["sizes"],
        dof=arrays["dof"],
        covariances=_unpack(arrays["covariances"], variables),
        _findings=tuple(Finding(*each) for each in metadata.get("data_findings", ())),
    )
    prior = (
        LearnedPrior(**metadata["prior"], costs=_unpack(arrays["costs"], variables))
        if "costs" in arrays
        else Prior(**metadata["prior"])
    )
    knowledge = None if metadata["knowledge"] is None else Knowledge.from_dict(metadata["knowledge"])
    run = Run(
        orders=arrays["orders"],
        log_posterior=arrays["log_posterior"],
        island=arrays["island"],
        counted=arrays["counted"],
        families=Families(**under("family_")),
        diagnostics=Diagnostics(**metadata["diagnostics"], **under("diagnostics_")),
        settings=Settings(**metadata["settings"]),
        environment=metadata["environment"],
        notes=metadata["notes"],
    )
    conflicts = None if metadata["conflicts"] is None else pd.DataFrame(metadata["conflicts"])
    chosen = metadata.get("adaptation")
    model = Model.of(study, prior, knowledge, Adaptation.from_record(chosen, under("adaptation_")) if chosen else None)
    if "fit_findings" in metadata:
        findings = [Finding(*each) for each in metadata["fit_findings"]]
    else:
        findings = [
            *examine(model, run).fit_findings,
            *([] if conflicts is None else conflict_findings(conflicts)),
            _OLD_FILE,
        ]
    evidence = Evidence(**metadata.get("evidence", {}), **under("link_"))
    tails = Tails(**kept) if (kept := under("tails_")) else None
    return Result(model, run, findings, evidence, conflicts, metadata["versions"], tails)


def _pack(symmetric: Float[np.ndarray, "K p p"]) -> Float[np.ndarray, "K pair"]:
    """The upper triangles, row by row. At a thousand variables they are most of the file."""
    return symmetric[:, np.triu(np.ones(symmetric.shape[1:], bool))]


def _unpack(triangles: Float[np.ndarray, "K pair"], variables: int) -> Float[np.ndarray, "K p p"]:
    rows, columns = np.triu_indices(variables)
    pair = np.empty((variables, variables), np.intp)
    pair[rows, columns] = pair[columns, rows] = np.arange(len(rows))
    return triangles.take(pair, axis=1)
