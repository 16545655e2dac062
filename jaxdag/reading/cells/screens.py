"""Perturbation screens: from the names of datasets to the variables that were set from outside."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from jaxdag.errors import DataError, listing, suggestion

_CONTROL = re.compile(
    r"(sg|g)?(non?[\W_]?target(ing)?|nt[cg]?|ctrl|control|neg(ative)?|scrambled?|safe[\W_]?(harbou?r|targeting)|wt|"
    r"wild[\W_]?type|untreated|unperturbed|mock|intergenic|observational|reference)([\W_]?(ctrl|control|guide|g)?)*"
    r"[\W_\d]*",
    re.IGNORECASE,
)
_JOINERS = re.compile(r"\s*[+|;,&]\s*")
_WORD = r"(?:ko|kd|oe|sg|sh|si|sgrna|grna|guide|crispr[ai]?)"
# As in ko_Stat1, sgStat1, Stat1-KO, Stat1_g2, STAT1g2 and m_Stat1_3.
_DECORATIONS = (
    re.compile(rf"^(?:{_WORD}[\W_]?|[mp]_)", re.IGNORECASE),
    re.compile(rf"(?:[\W_]{_WORD}[\W_]?\d*|[\W_]?(?:sg|g)\d+|[_.#-]\d+)$", re.IGNORECASE),
)


def find_targets(
    datasets: Sequence[str], variables: Sequence[str], measured: Iterable[str], stated: Mapping[str, list[str]]
) -> tuple[dict[str, list[str]], list[str]]:
    """Each dataset's perturbed variables, and notes. `measured` has the genes that were not kept too.

    `stated` has the user's own word for some datasets, which replaces their names.
    """
    if unknown := [name for name in stated if name not in datasets]:
        raise DataError(f"`perturbations` names {unknown[0]!r}, which is no dataset.{suggestion(unknown[0], datasets)}")
    genes, kept = _Genes([*variables, *measured]), set(variables)
    targets, controls, unmatched, not_kept = {}, [], [], []
    for dataset in datasets:
        parts = stated.get(dataset, [dataset] if genes.exactly(dataset) else _JOINERS.split(dataset))
        found = [genes.named_by(part) for part in parts]
        named = list(dict.fromkeys(gene for own in found if own for gene in own))
        not_kept += [gene for gene in named if gene not in kept]
        if None in found:
            unmatched.append(dataset)
        elif not named:
            controls.append(dataset)
        if own := [gene for gene in named if gene in kept]:
            targets[dataset] = own
    notes = [
        f"`perturbations` found a perturbed variable in {len(targets):,} of {len(datasets):,} datasets. "
        f"Controls: {listing(controls) or 'none'}."
    ]
    if unmatched:
        notes.append(
            f"`perturbations` could not match all of {listing(unmatched, 12)} to a gene or a control, so no "
            f"intervention is assumed for what is unmatched.{suggestion(unmatched[0], variables)}"
        )
    if not_kept:
        names = listing(dict.fromkeys(not_kept), 12)
        notes.append(f"Perturbed, but not among the variables: {names}. To keep them, name them in `columns`.")
    return targets, notes


class _Genes:
    def __init__(self, names: Iterable[str]) -> None:
        self._spellings: dict[str, set[str]] = defaultdict(set)
        for name in names:
            self._spellings[name.casefold()].add(name)

    def exactly(self, text: str) -> str | None:
        """The gene of that name, in another letter case if that leaves no doubt."""
        spellings = self._spellings.get(text.casefold(), set())
        return text if text in spellings else min(spellings) if len(spellings) == 1 else None

    def named_by(self, label: str) -> list[str] | None:
        """The genes in one part of a label: none for a control, and None if it is not understood."""
        front, back = _DECORATIONS
        for text in (label, front.sub("", label), back.sub("", label), front.sub("", back.sub("", label))):
            if gene := self.exactly(text):
                return [gene]
            if _CONTROL.fullmatch(text):
                return []
        pieces = [self.named_by(piece) for piece in label.split("_")] if "_" in label else [None]
        return None if None in pieces else [gene for own in pieces for gene in own or ()]
