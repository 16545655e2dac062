"""The rows that were dropped, and why."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from jaxdag.errors import listing
from jaxdag.study.wording import CURE

_SHOWN = 6  # datasets


@dataclass
class Losses:
    gaps: Counter[str] = field(default_factory=Counter)  # missing values in each column
    incomplete: Counter[int] = field(default_factory=Counter)  # rows with a missing value, in each dataset
    unassigned: int = 0  # rows with no value in the `by` column
    without_counts: int = 0
    repeats: int = 0

    def worst_columns(self) -> str:
        ranked = sorted(self.gaps, key=lambda name: (-self.gaps[name], name))
        return listing((name for name in ranked if self.gaps[name]), 5)

    def notes(self, names: Sequence[str], complete: Mapping[int, int], usable: int) -> list[str]:
        """A sentence for each reason, given each dataset's name and count of complete rows.

        `usable` of the incomplete rows count under the adaptive method.
        """
        notes = []
        if lost := +self.incomplete:
            worst = sorted(lost, key=lambda k: (-lost[k], names[k]))
            counts = [f"{lost[k]:,} of {lost[k] + complete[k]:,} in {names[k]!r}" for k in worst]
            more = f" and some in {len(counts) - _SHOWN} more datasets" * (len(counts) > _SHOWN)
            notes.append(
                f"Dropped {_rows(lost.total())} with missing values: {', '.join(counts[:_SHOWN])}{more}. "
                f"The gaps are in {self.worst_columns()}.{CURE * (usable > 0)}"
            )
            if 0 < usable < lost.total():
                notes.append(f"Dropped {_rows(lost.total() - usable)} that lack a category of `adjust`, or any count.")
        reasons = (
            (self.unassigned, "with a missing value in the `by` column"),
            (self.without_counts, "with no counts at all, or no `depth`, which cannot be normalized"),
            (self.repeats, "that repeated an earlier one of the same dataset"),
        )
        return notes + [f"Dropped {_rows(count)} {reason}." for count, reason in reasons if count]


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count != 1)}"
