"""Where a finding was seen, in words."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jaxdag.errors import listing

# Ends a note or a finding that the adaptive method deals with, and so marks it.
CURE = " The adaptive method allows for this: fit with `method` set to 'adaptive'."


def what_was_seen(message: str) -> str:
    """A finding's first sentence. A full stop inside a quoted name does not end it."""
    match = re.match(r"""(?:(?<!\w)'[^']*'|"[^"]*"|.)*?\.(?= )""", message)
    return match[0] if match else message


def in_datasets(affected: Bool[np.ndarray, "K ..."], datasets: Sequence[str]) -> str:
    """Such as "in all 9 datasets" or "in dataset 'a'": those in which anything is affected."""
    names = [name for name, own in zip(datasets, affected, strict=True) if own.any()]
    if len(names) == 1:
        return f"in dataset {names[0]!r}"
    if len(names) == len(datasets):
        return "in both datasets" if len(names) == 2 else f"in all {len(names):,} datasets"
    return f"in {len(names):,} of {len(datasets):,} datasets ({listing(names, 3)})"


def worst_variables(affected: Bool[np.ndarray, "K p"], variables: Sequence[str]) -> str:
    """Their names, with those that are affected in most datasets first."""
    counts = affected.sum(axis=0)
    return listing((variables[j] for j in np.argsort(-counts, kind="stable") if counts[j]), 8)
