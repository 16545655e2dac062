"""Knowing a run again: what was asked for, and the score that came of it.

Numbers are projected, not hashed: another machine or version of JAX may differ in their last bits.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from jaxdag.model import Knowledge, Model, Prior
from jaxdag.model.adaptation import PAPER, Method
from jaxdag.model.knowledge import resolve
from jaxdag.sampling.run import Settings
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import Terms, build_terms
from jaxdag.study import Study

Fingerprint = dict[str, Any]  # its keys are the names that a refusal uses
# Projections are the same within a few last bits of a 32-bit number.
TOLERANCE = 2.0**-20
_UNSPOKEN = ("prior", "knowledge", "method", "shifts", "means")  # their values would mean nothing in a message


def of_request(
    study: Study, knowledge: Knowledge | None, method: Method, prior: Prior | str, settings: Settings
) -> Fingerprint:
    """What a fit was asked for, before anything is learned."""
    model = Model(study, prior if isinstance(prior, Prior) else Prior(), knowledge)
    marks, shifted = of_score(model, build_terms(model), settings), resolve(knowledge, study).shifted
    if not isinstance(prior, Prior):
        marks["prior"] = prior
    marks |= {"method": method.name, "hidden": method.hidden, "noise": method.noise}
    if method != PAPER:
        marks["shifts"] = _digest(np.packbits(shifted).tobytes()) if shifted.any() else "none"
        marks["kinds"] = _digest(json.dumps(study.kinds).encode())
        marks["means"] = None if study.means is None else (study.means @ _probes(len(study.variables))[0]).tolist()
    return marks


def of_score(model: Model, terms: Terms, settings: Settings, listed: Listed | None = None) -> Fingerprint:
    """What decides the draws."""
    study, (left, right) = model.study, _probes(int(terms.variables))
    variances = np.diagonal(study.covariances, axis1=1, axis2=2)
    costs = model.prior._costs(study)
    costs = np.broadcast_to(costs, (len(costs), len(left), len(left)))
    constraints = (terms.sides, np.packbits(terms.hurdles == 0), np.packbits(np.isinf(terms.hurdles)))
    return {
        "variables": _digest(json.dumps(study.variables).encode()),
        "datasets": _digest(json.dumps(study.datasets).encode()),
        "data": np.r_[
            study.dof, terms.correlations @ right @ left, np.log(variances + (variances == 0)) @ left
        ].tolist(),
        "prior": np.r_[terms.weights, terms.bounds, costs[:, 0, -1], costs @ right @ left].tolist(),
        "knowledge": "none" if model.knowledge is None else _digest(b"".join(part.tobytes() for part in constraints)),
        **asdict(settings),
        "method": None if listed is None else _projection(listed),
    }


def as_released(request: Fingerprint, released: Fingerprint, study: Study) -> tuple[Fingerprint, Fingerprint]:
    """The parts of a request and of a file of format 1 or 2 that can be compared. Those kept only the score's."""
    ours = {name: value for name, value in request.items() if name in released and name != "method"}
    theirs, adaptive = dict(released), request["method"] == "adaptive"
    if adaptive or request["noise"] == "gaussian":  # otherwise the data decided whether families were listed
        ours["method"], theirs["method"] = adaptive, released.get("method") is not None
    if adaptive or request["prior"] == "learned":
        del ours["prior"]
    if request["hidden"] != 0 and len(ours["data"]) == len(theirs["data"]):
        # Each factor took a row from its datasets. Data that were net of factors can't be compared any further.
        factors = study.dof - theirs["data"][: len(study.dof)]
        if factors.min() >= 0 and 0 < factors.max() <= len(study.variables):
            del ours["data"]
    if request.get("shifts", "none") != "none":  # a screen's targets were cut then
        del ours["knowledge"]
    return ours, theirs


def differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    """The parts in which two fingerprints differ, ready for a message. Later parts depend on the data."""
    found: list[str] = []
    for name, value in ours.items():
        if _same(value, other := theirs.get(name)):
            continue
        if name in ("variables", "datasets", "data", "kinds"):
            return found or ["data" if name == "data" else f"data (other {name})"]
        found.append(name if name in _UNSPOKEN else f"{name} ({other!r} there, {value!r} here)")
    return found


def _same(ours: Any, theirs: Any) -> bool:
    if not (isinstance(ours, list) and isinstance(theirs, list)):
        return bool(ours == theirs)
    return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=TOLERANCE, atol=TOLERANCE)


def _probes(variables: int) -> np.ndarray:
    return np.cos(np.arange(1, 1 + variables) * np.array([[1.0], [np.sqrt(2)]]))


def _projection(listed: Listed) -> list[float]:
    """No term is negative, so that rounding in the scores is small beside the sums."""
    members = np.cos(listed.parents + 1.0).sum(axis=1) + np.sin(listed.child + np.sqrt(2) * listed.dataset)
    weights = 1 + np.cos(members)
    return [len(members), float(weights.sum()), float(weights @ np.abs(listed.score))]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
