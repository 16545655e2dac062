"""Survey weights whose name, such as "weight", could be that of something that was weighed. Their values decide."""

import re
from collections.abc import Sequence
from itertools import compress

import numpy as np

from jaxdag.errors import listing
from jaxdag.reading.columns.names import Finder
from jaxdag.reading.columns.plan import Plan

_NAME = re.compile(r"(?!WT\d)(?i:.*(weight|wgt|wght|gewicht|poids|peso).*|(.*[\W_])?wts?([\W_].*|\d+)?|\w+wt|w)")
_WEIGHED = re.compile(
    r".*(body|birth|bwt|baby|fetal|tumou?r|organ|liver|kidney|brain|heart|lung|spleen|root|shoot|leaf|seed|fruit|grain|"
    r"egg|dry|wet|fresh|mol|gain|loss|net|gross|cargo|curb|kerb|weighted|[\W_](k?g|mg|lbs?|oz|grams?|kda)\b).*|wt[\W_]\d+",
    re.IGNORECASE,
)
_SIZE = re.compile(r".*(length|height|width|diameter|girth|bmi).*", re.IGNORECASE)
_BARE = ("weight", "wt", "w")


def without_weights(plans: list[Plan], notes: list[str]) -> list[Plan]:
    """The plans, less the variables that are named and spread like weights of the rows."""
    names = plans[0].variable_names
    suspects = [name for name in names if _NAME.fullmatch(name) and not _WEIGHED.fullmatch(name)]
    if any(map(_SIZE.fullmatch, names)):  # what is measured is weighed too
        suspects = [name for name in suspects if name.lower() not in _BARE]
    if plans[0].table.is_matrix or not suspects or len(suspects) == len(names):
        return plans
    if not (found := list(compress(suspects, _spread_as_weights(plans, suspects)))):
        return plans
    notes.append(
        f"Left out, as named and spread like survey weights: {listing(found)}. jaxdag counts every row alike, so if "
        "people were chosen by one of the variables, its causes can seem linked. If it is a measurement, name it in "
        "`columns`."
    )
    return [plan.keeping([index for index, name in enumerate(names) if name not in found]) for plan in plans]


def _spread_as_weights(plans: Sequence[Plan], names: Sequence[str]) -> list[bool]:
    """Weights are scaled to a mean of one, or count the people behind a row, which varies more than bodies do."""
    count, total, squares, negative = np.zeros((4, len(names)))
    with np.errstate(all="ignore"):
        for plan in plans:
            finder = Finder(plan.table)
            for block in plan.blocks([finder.require(name, "columns") for name in names], []):
                count += np.isfinite(block.numbers).sum(axis=0)
                total += np.nansum(block.numbers, axis=0)
                squares += np.nansum(block.numbers**2, axis=0)
                negative += (block.numbers < 0).sum(axis=0)
        mean = total / count
        variation = np.sqrt(squares / count / mean**2 - 1)
    spelled_out = np.array([len(name) > 1 for name in names])  # "w" is as likely the variable before x, y and z
    scaled = (np.abs(mean - 1) < np.where(spelled_out, 0.25, 0.01)) & (variation > 0.1)
    qualified = np.array([name.lower() not in _BARE for name in names])
    counting = np.where(qualified, variation > np.where(mean > 1000, 0.25, 0.5), (mean > 200) & (variation > 0.5))
    return list((negative == 0) & (scaled | counting))
