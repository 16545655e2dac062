"""Findings on how values were recorded. Those that the adaptive method deals with end in `CURE`."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.reading.inspection.inspector import Inspector
from jaxdag.reading.recorded.account import Account
from jaxdag.study.wording import CURE, in_datasets, worst_variables

_HARMFUL_PILE = 0.1  # of a column. The cap then hides 3% of a bell curve's variance
_HARMFUL_NOISE = 0.1  # of a variance
_LEAST_SIGNAL = 0.05  # of a variance: a link between two such genes takes 400 times the cells
_LEAST_COUNTS = 20  # of a gene in a dataset
_NAMED_GENES = 20


def recording_findings(
    account: Account, variables: Sequence[str], datasets: Sequence[str], inspector: Inspector, *, patchy: bool
) -> list[Finding]:
    """The inspector's findings, marked where the adaptive method deals with them, and those of the account."""
    found = inspector.findings()
    if account.recorded.normalized:
        message = (
            "The values look like counts that were normalized already, so their counting noise cannot be allowed for. "
            "If you have the raw counts, read those with `transform` set to 'normalize': see `layer` and `depth`."
        )
        found.append(Finding("counting noise", "note", message))
    if account.tally is None:
        return found
    kinds, wild = account.recorded.kinds, account.tally.wild > 0
    seen = inspector.seen
    cured = {
        "few values": (kinds != "continuous")[seen["few values"]].all()
        and (kinds != "binary")[seen["few values"]].all(),
        "mostly zeros": np.isin(kinds, ["count", "capped", "rating"])[seen["mostly zeros"]].all(),
        "outliers": wild[:, seen["outliers"]].any(axis=0).all(),
    }
    found = [
        own._replace(message=own.message + CURE)
        if cured.get(own.kind) and "look like codes" not in own.message
        else own
        for own in found
    ]
    if (wild.any(axis=0) & ~seen["outliers"]).any() and not any("look like codes" in own.message for own in found):
        found += _wild(account, wild & ~seen["outliers"], variables, datasets)
    gaps = _no_complete_rows(account, variables) if patchy else _dropped_rows(account, variables)
    return found + gaps + _caps(account, variables, datasets) + _counts(account, variables)


def _wild(
    account: Account, wild: Bool[np.ndarray, "K p"], variables: Sequence[str], datasets: Sequence[str]
) -> list[Finding]:
    assert account.tally
    k, j = np.argwhere(wild)[0]
    message = (
        f"Outliers {in_datasets(wild, datasets)}: {worst_variables(wild, variables)}, such as "
        f"{account.tally.example[k, j]:.6g} in {variables[j]!r} of {datasets[k]!r}. They weigh more than other rows."
    )
    return [Finding("outliers", "note", message + CURE)]


def _no_complete_rows(account: Account, variables: Sequence[str]) -> list[Finding]:
    message = (
        f"Hardly a row is complete: {account.gaps.mean():.0%} of the values are missing, most in "
        f"{listing((variables[j] for j in np.argsort(-account.gaps.mean(axis=0)) if account.gaps[:, j].any()), 5)}. "
        "The paper's method drops every row with a gap, and has too few left. Leave such variables out with `columns`."
    )
    return [Finding("no complete rows", "serious", message + CURE)]


def _dropped_rows(account: Account, variables: Sequence[str]) -> list[Finding]:
    sizes = account.differences.max(axis=0)
    if not sizes.any():
        return []
    named = [
        f"{variables[j]!r} ({'' if account.differences[0, j] else 'its spread, '}by {sizes[j]:.1f} SD)"
        for j in np.argsort(-sizes)[:4]
        if sizes[j]
    ]
    message = (
        f"The rows with missing values differ from the complete ones in {', '.join(named)}. With them dropped, the "
        "kept rows are a selection, which can make false links between the causes of these variables."
    )
    return [Finding("dropped rows", "warning", message + CURE)]


def _caps(account: Account, variables: Sequence[str], datasets: Sequence[str]) -> list[Finding]:
    assert account.tally
    shares = account.tally.piled / np.maximum(account.tally.present, 1)[:, None]
    if not shares.any():
        return []
    k, side, j = np.unravel_index(shares.argmax(), shares.shape)
    capped = shares.any(axis=1)
    message = (
        f"Values pile up at a cap or a detection limit {in_datasets(capped, datasets)}: "
        f"{worst_variables(capped, variables)}, with {shares.max():.0%} of {variables[j]!r} at "
        f"{account.tally.limits[k, side, j]:.6g} in {datasets[k]!r}. What lies beyond is hidden, so false edges "
        "go round such a variable. If these are its true values, call it 'continuous' in `kinds`."
    )
    harmful = shares.sum(axis=1).mean(axis=0).max() > _HARMFUL_PILE
    return [Finding("capped", "warning" if harmful else "note", message + CURE)]


def _counts(account: Account, variables: Sequence[str]) -> list[Finding]:
    assert account.recording and account.tally
    if not len(genes := np.flatnonzero(account.recorded.kinds == "count")):
        return []
    noise = np.sum([record.noise[genes] * record.size for record in account.recording.records], axis=0)
    total = np.sum([record.moments()[1][genes] * record.size for record in account.recording.records], axis=0)
    share = np.minimum(np.divide(noise, total, out=np.ones(len(genes)), where=total > 0), 1)
    sparse = (share > 1 - _LEAST_SIGNAL) | (account.tally.counted[:, genes].mean(axis=0) < _LEAST_COUNTS)
    findings = []
    if sparse.any():
        named = genes[sparse][np.argsort(account.tally.counted[:, genes[sparse]].sum(axis=0), kind="stable")]
        message = (
            f"Counts too sparse, or too near to pure counting noise, to inform any edge: "
            f"{listing((variables[j] for j in named), _NAMED_GENES)}. That they have no edge says nothing about them. "
            "Keep well measured variables, with `top` or `columns`."
        )
        findings.append(Finding("sparse counts", "warning" if sparse.sum() > len(variables) / 2 else "note", message))
    if np.median(share) > _HARMFUL_NOISE:
        message = (
            f"Counting noise is about {np.median(share):.0%} of the variance of the counts. Taken for signal, it "
            "weakens links, leaves false ones, and makes the network depend on depth."
        )
        findings.append(Finding("counting noise", "note", message + CURE))
    return findings
