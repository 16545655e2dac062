"""The verdict: what a reader must know before looking at any edge. Every surface shows these same lines."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxdag.answers.comparison import LEVEL, Comparison
from jaxdag.answers.consensus import CONTRADICTED, CORROBORATED, GIVEN, OPEN, UNCONFIRMED
from jaxdag.answers.display import count
from jaxdag.answers.result import Graphs, Result
from jaxdag.checks.convergence import NOT_CONVERGED
from jaxdag.findings import Finding, Severity
from jaxdag.views.networks import LIKELY, dataset_links

Tone = Literal["good", "neutral", "caution", "bad"]

_TONES: dict[Severity, Tone] = {"serious": "bad", "warning": "caution", "note": "neutral"}
_SUPPORTS = {
    CORROBORATED: "the model is sure, and that held when parts of the data were fitted again",
    GIVEN: "by the knowledge that you gave",
    UNCONFIRMED: "the model is sure, but the checks could not back that up",
    CONTRADICTED: "a check points the other way",
    OPEN: "the data do not show which drives which",
}


class Line(NamedTuple):
    """One line of the verdict. Its topic names it where there is a column of names, as in a terminal."""

    topic: str
    tone: Tone
    headline: str
    detail: str = ""
    points: Sequence[str] = ()

    @property
    def text(self) -> str:
        return f"{self.headline} {self.detail}".strip()


def verdict(result: Result, comparison: Comparison | None = None) -> list[Line]:
    """The headline; what can be believed of links, directions and differences; the findings; and what was passed."""
    first = overall(result, comparison)
    findings, groups = map(_finding, result.findings), None if comparison is None else _groups(comparison)
    body = [*findings, groups] if first.tone == "bad" else [_links(result), _directions(result), groups, *findings]
    lines = [first, *body, _convergence(result), _no_conflict(result), _notes(result)]
    # A tick beside a minor check would distract from a grave finding.
    muted = first.tone != "good"
    return [line._replace(tone="neutral") if muted and line.tone == "good" else line for line in lines if line]


def overall(result: Result, comparison: Comparison | None = None) -> Line:
    """What can be believed. It gets a tick only if that includes most directions, and nothing calls for care."""
    serious, warnings = (_kinds(result, severity) for severity in ("serious", "warning"))
    if not result.run.diagnostics.converged:
        serious = ["NOT converged", *(kind for kind in serious if kind != "convergence")]
    if serious:
        advice = "Its links, directions and differences may all be wrong, for the reasons below."
        others = f" Also: {', '.join(warnings)}." if warnings else ""
        return Line("verdict", "bad", f"Do not rely on this answer: {', '.join(serious)}.", advice + others)

    found = _found(result) + ("" if comparison is None else f" {_differing(comparison)}")
    if warnings:
        advice = "Some links or directions may be wrong, however high their probability."
        return Line("verdict", "caution", f"Use this answer with care: {', '.join(warnings)}. {found}", advice)
    parts = [_directions(result), None if comparison is None else _groups(comparison)]
    tone: Tone = "neutral" if parts[0] is None else parts[0].tone
    if any(line and line.tone == "caution" for line in parts):
        tone = "caution"
    no_rows = " There were no rows to check for outliers, repeats or autocorrelation." * (result.evidence.shape is None)
    return Line("verdict", tone, found, f"No check raised a warning about the fit.{no_rows}")


def doubt(graphs: Graphs) -> str:
    """Words for a title, since a picture travels without the warning that came with its numbers."""
    serious = _kinds(graphs, "serious") if isinstance(graphs, Result) else []
    return "" if not serious else " (not converged)" if "convergence" in serious else f" (in doubt: {serious[0]})"


def unlike(comparison: Comparison) -> str:
    """Likewise, a sentence for the picture of a comparison."""
    ways = " and ".join(comparison.unequal)
    return f"The groups differ in {ways}, which alone can cause differences." if ways else ""


def _groups(comparison: Comparison) -> Line:
    if not comparison.testable:
        why = comparison.notes[0].split(": ", 1)[-1]  # what comes before repeats the headline
        return Line("groups", "caution", comparison.headline, why[:1].upper() + why[1:], comparison.notes[1:])
    if (comparison.links["q_value"] <= LEVEL).any():
        detail = f"About {LEVEL:.0%} of the links that pass this test are expected to be false."
    else:
        detail = "That does not show that the groups are alike: a small difference can go unseen."
    if variables := int((comparison.nodes["q_value"] <= LEVEL).sum()):
        detail += f" The number of links differs at {count(variables, 'variable')}."
    return Line("groups", "caution" if comparison.notes else "neutral", comparison.headline, detail, comparison.notes)


def _kinds(result: Result, severity: Severity) -> list[str]:
    return list(dict.fromkeys(finding.kind for finding in result.findings if finding.severity == severity))


def _likely(result: Result) -> tuple[Bool[np.ndarray, " link"], Bool[np.ndarray, " link"]]:
    """The links of the study's network, and the others that are likely in some dataset."""
    usual = result.links.share >= LIKELY
    return usual, np.isin(np.arange(len(usual)), dataset_links(result, LIKELY)["link"]) & ~usual


def _tally(result: Result) -> Counter[str]:
    """The support of the study's links or, if the datasets have none in common, of their own."""
    usual, rare = _likely(result)
    return Counter(result.support[usual if usual.any() else rare])


def _found(result: Result) -> str:
    tally = _tally(result)
    if not (total := tally.total()):
        return "No link was found" + " within a time step" * (result.study.past is not None) + "."
    links = f"Found {count(total, 'link')}" + ("" if _likely(result)[0].any() else " in only some of the datasets")
    if result.awaits_refits and tally[UNCONFIRMED]:
        return f"{links}; directions are not yet checked."
    given = f"{tally[GIVEN]:,} with a direction that you gave"
    if tally[CORROBORATED]:
        return f"{links}, {tally[CORROBORATED]:,} with a direction you can trust{f' and {given}' * (GIVEN in tally)}."
    return f"{links}, {given}." if tally[GIVEN] else f"{links}, but no direction you can trust."


def _differing(comparison: Comparison) -> str:
    if not comparison.testable:
        return "There are too few datasets to test the groups."
    if differing := int((comparison.links["q_value"] <= LEVEL).sum()):
        others = " and ".join(way for way in comparison.unequal if way != "sample size")  # which leaves strengths alone
        return f"The groups differ in {count(differing, 'link')}{f', but also in {others}' * bool(others)}."
    return "No link's strength differs between the groups beyond chance."


def _links(result: Result) -> Line | None:
    usual, rare = (int(chosen.sum()) for chosen in _likely(result))
    if not usual + rare:
        return None
    headline = f"{count(usual, 'link')} in the study's network" + f", and {rare:,} in only some datasets" * (rare > 0)
    detail = (
        "Two linked variables go together even when the others are taken into account. A link may be indirect, and "
        "noisy measurements or a hidden cause can make a false one that no check sees."
    )
    return Line("links", "neutral", f"{headline}.", detail)


def _directions(result: Result) -> Line | None:
    tally = _tally(result)
    if not (total := tally.total()):
        return None
    if tally[OPEN] == total:
        headline = "The link lacks a direction." if total == 1 else f"All {total:,} links lack a direction."
        detail = "The data show that these variables go together, but not which drives which."
        return Line("directions", "caution", headline, detail)
    if result.awaits_refits and tally[UNCONFIRMED]:
        headline = f"The model is sure of {total - tally[OPEN]:,} of {count(total, 'direction')}."
        return Line("directions", "neutral", headline, "To check them on parts of the data, call consensus().")
    trusted = tally[CORROBORATED] + tally[GIVEN]
    counts = "; ".join(f"{tally[label]:,} {label} ({words})" for label, words in _SUPPORTS.items() if tally[label])
    headline = f"{trusted:,} of {count(total, 'direction')} can be trusted."
    tone: Tone = "good" if 2 * trusted >= total else "caution"
    return Line("directions", tone, headline, f"{counts}. {result.unchecked}".strip())


def _finding(finding: Finding) -> Line:
    name, message = finding.kind.capitalize(), finding.message
    headline = name if message.startswith(f"{name} ") else f"{name}."
    return Line(finding.severity, _TONES[finding.severity], headline, message.removeprefix(f"{name} "))


def _convergence(result: Result) -> Line | None:
    diagnostics = result.run.diagnostics
    if not diagnostics.converged:
        return None
    agreeing = diagnostics.islands - diagnostics.islands_behind
    detail = (
        f"{agreeing} of {count(diagnostics.islands, 'independent group')} of chains agree, and no edge's probability "
        f"has a sampling error above {diagnostics.max_edge_error:.3f}."
    )
    if unsettled := len(diagnostics.unsettled_links):  # a finding names them
        headline = f"Converged, but for {count(unsettled, 'unsettled link')}."
        return Line("sampler", "neutral", headline, f"On the rest, {detail}")
    return Line("sampler", "good", "Converged.", detail)


def _no_conflict(result: Result) -> Line | None:
    if len(result.study.datasets) == 1:
        return None
    if result.conflicts is None:
        advice = "To check that one ordering fits them all, call conflicts(), or add --conflicts to the command."
        return Line("conflicts", "neutral", "Conflicts between datasets were not checked.", advice)
    if result.conflicts["flagged"].any():
        return None
    return Line("conflicts", "good", "No dataset conflicts: one ordering fits them all.")


def _notes(result: Result) -> Line | None:
    said = {finding.message for finding in result.findings}
    if not (notes := [note for note in result.notes if note not in said and not note.startswith(NOT_CONVERGED)]):
        return None
    return Line("notes", "neutral", f"{count(len(notes), 'note')} on what was dropped or assumed.", "", notes)
