"""One network for all datasets: the linked pairs, their directions, and how far each direction can be trusted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers.edges import Edges, checked_threshold
from jaxdag.answers.names import named
from jaxdag.findings import Finding
from jaxdag.model import Model
from jaxdag.model.knowledge import resolve

SUPPORTS = "corroborated", "given", "unconfirmed", "contradicted", "open"
CORROBORATED, GIVEN, UNCONFIRMED, CONTRADICTED, OPEN = SUPPORTS
SURE = 0.95  # the part of a link that must point one way for the model to be sure
# The part of a rare link that must still point that way in refits: one that a single dataset decides gets about 0.75.
# Halves that all have a link tend to err alike, so the bar rises with its share, up to `SURE`.
STABLE = 0.85
REVERSED = 0.25  # the part below which the refits say the opposite
OPPOSED = -2.0  # in standard errors of the residuals' evidence
COMMON = 0.25  # the share from which a link speaks for the study as a whole
# Kinds of finding that mislead every part of the data alike, even when they are only warnings.
_UNDERMINING = "hidden causes", "dense graphs", "small datasets", "capped", "dropped rows", "unchecked fit"


@dataclass(frozen=True, eq=False)
class Links:
    """Every pair that has any probability of an edge, turned its likelier way, in ascending order of the pair."""

    source: Int[np.ndarray, " link"]
    target: Int[np.ndarray, " link"]
    share: Float[np.ndarray, " link"]
    direction: Float[np.ndarray, " link"]
    of_edge: Int[np.ndarray, " edge"]  # the link of each row of `Edges`

    @classmethod
    def of(cls, edges: Edges) -> "Links":
        variables = len(edges.study.variables)
        pair = np.minimum(edges.source, edges.target) * variables + np.maximum(edges.source, edges.target)
        pairs, of_edge = np.unique(pair, return_inverse=True)
        low, high = np.divmod(pairs, variables)
        total = np.bincount(of_edge, edges.probability, len(pairs))
        rising = (np.bincount(of_edge, edges.probability * (edges.source < edges.target), len(pairs)) / total).round(12)
        source, target = np.where(rising >= 0.5, [low, high], [high, low])
        share = np.minimum(total / len(edges.study.datasets), 1).round(12)
        return cls(source, target, share, np.maximum(rising, 1 - rising).round(12), of_edge)

    @property
    def sure(self) -> Bool[np.ndarray, " link"]:
        return self.direction >= SURE

    def given(self, model: Model) -> Bool[np.ndarray, " link"]:
        """Those for which the knowledge allows no other direction."""
        if model.knowledge is None:
            return np.zeros(len(self.share), bool)
        known = resolve(model.knowledge, model.study)
        return known.precedes[self.source, self.target] | known.forbidden[:, self.target, self.source].all(axis=0)

    def among(self, pairs: Iterable[Iterable[str]], variables: list[str]) -> Bool[np.ndarray, " link"]:
        """Those that join one of these pairs of names, either way."""
        wanted, ends = set(map(frozenset, pairs)), zip(self.source, self.target, strict=True)
        return np.array([{variables[source], variables[target]} in wanted for source, target in ends], bool)

    def presence(self, edges: Edges) -> Float[np.ndarray, "K link"]:
        """The probability of each link in each dataset."""
        presence = np.zeros((len(edges.study.datasets), len(self.share)))
        np.add.at(presence, (edges.dataset, self.of_edge), edges.probability)
        return presence

    def spelled(self, variables: list[str], chosen: Int[np.ndarray, " chosen"], sign: str = "→") -> list[str]:
        """Some links in words."""
        return [f"{variables[self.source[link]]} {sign} {variables[self.target[link]]}" for link in chosen]


class Evidence(NamedTuple):
    """What speaks for each link's direction besides the model's own certainty. None stands for not checked."""

    # How far the shape of the residuals favours it, in standard errors. NaN where they look Gaussian.
    # It is never above zero where the noise depends on the cause.
    shape: Float[np.ndarray, " link"] | None = None
    # The part of the link that points the same way in refits. NaN where no refit found the link.
    stability: Float[np.ndarray, " link"] | None = None
    given: Bool[np.ndarray, " link"] | None = None  # the knowledge allows no other direction
    withheld: Bool[np.ndarray, " link"] | None = None  # the link itself is in doubt, or a finding concerns it


def in_doubt(findings: Iterable[Finding]) -> list[str]:
    """The kinds of finding under which no direction is corroborated: refits and residuals would share their fault."""
    warned = (each for each in findings if each.severity != "note")
    return list(dict.fromkeys(each.kind for each in warned if each.severity == "serious" or each.kind in _UNDERMINING))


def support(links: Links, evidence: Evidence, findings: Sequence[Finding]) -> np.ndarray:
    """Each link's label. Where the residuals can tell, they must lean the model's way for it to be corroborated."""
    shape, stability, given, withheld = (
        np.full(len(links.share), unchecked) if values is None else values
        for values, unchecked in zip(evidence, (np.nan, np.nan, False, False), strict=True)
    )
    # Where weak links drop out of one graph, they do so alike in every half, so only the residuals can vouch.
    one_graph = any(each.kind == "same graph" and each.severity != "note" for each in findings)
    vouched = (stability >= STABLE + (SURE - STABLE) * links.share) & (shape > 0 if one_graph else ~(shape < 0))
    cases = {
        GIVEN: given,
        OPEN: ~links.sure,
        CONTRADICTED: (shape < OPPOSED) | (stability < REVERSED),
        CORROBORATED: vouched & ~withheld & (not in_doubt(findings)),
    }
    return np.select(list(cases.values()), list(cases), UNCONFIRMED).astype(object)


def consensus_table(links: Links, labels: np.ndarray, variables: list[str], threshold: float) -> pd.DataFrame:
    """The table of `Posterior.consensus`."""
    rows = np.flatnonzero(links.share >= checked_threshold(threshold))
    rows = rows[np.lexsort((-links.direction[rows], -links.share[rows]))]
    return pd.DataFrame(
        {
            "source": named(variables, links.source[rows]),
            "target": named(variables, links.target[rows]),
            "share": links.share[rows],
            "direction": links.direction[rows],
            "support": labels[rows],
        }
    )
