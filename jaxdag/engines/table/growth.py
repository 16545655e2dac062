"""Growing a table of selections: from the orderings that chains are at, and from the misses that they met."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from jaxdag.engines.protocol import Graph
from jaxdag.engines.table import advance, matching
from jaxdag.engines.table.layout import Table
from jaxdag.engines.table.matching import Misses
from jaxdag.engines.table.rules import Certificates, Rules, where
from jaxdag.engines.table.selecting import Selector
from jaxdag.engines.table.store import CPU_BLOCK, Store
from jaxdag.engines.workers import Workers
from jaxdag.model.families import Families, merge
from jaxdag.scores.terms import Terms

# The budget, in words of rules. One takes about this many bytes in all: on the host, laid out, and on a device.
MAX_WORDS, WORD_BYTES = 2**22, 256
LOOK_UP_CELLS = 2**22  # slots × orderings at once
# Many chains lack the same rules. Where more than this many are missing for each slot, a few chains go first.
MISSING_AT_ONCE, SCOUT_SHARE = 2, 4


class TableFullError(MemoryError):
    """One sweep alone needs more rules than the budget allows."""


def _set_bits(words: UInt32[np.ndarray, "slots words"], first: int) -> Int[np.ndarray, "2 bit"]:
    """The slot and the row of each bit that `tally` has set in a block."""
    slot, word = where(words != 0)
    at, bit = where(
        np.unpackbits(words[slot, word, None].astype("<u4").view(np.uint8), 1, bitorder="little").view(bool)
    )
    return np.array([slot[at], first + 32 * word[at] + bit])


class GrowingStore(Store):
    """The rules of forward-backward selection that have been needed so far."""

    def __init__(self, terms: Terms, workers: Workers, chains: Int[np.ndarray, "K 2"] | None = None) -> None:
        self._offsets, self._variables = terms.offsets, terms.offsets.shape[1]
        empty = Rules.empty(terms.offsets.size, self._variables)
        super().__init__(empty, terms.sides, workers, averaged=False, chains=chains)
        self._terms = workers.copies(terms)
        self._select = Selector(self._terms, workers)
        # Each slot's first rule has no parent, so it can always stand in.
        nothing = np.zeros((1, self._variables), bool)
        self._first = self._select(np.arange(terms.offsets.size), lambda rows: nothing.repeat(len(rows), axis=0))
        self.rules.add(self._first)

    def start(self, rules: Rules | None) -> None:
        """Go on from these rules, or from each slot's first."""
        if rules is not None or not self.is_bare:
            self.rules = rules or Rules.empty(self._offsets.size, self._variables)
            self.rules.add(self._first)

    @property
    def is_bare(self) -> bool:
        """Whether no slot has more than its first rule."""
        return len(self.rules) == self._offsets.size

    def complete(self, groups: Sequence[Int[np.ndarray, "rows p"]]) -> list[Int[np.ndarray, " rule"]]:
        """Add every rule that these orderings lack. Returns how often each group uses each rule."""
        positions, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups)])
        surveys = list(map(self._survey, groups, starts))
        lacking = sum(int(np.bitwise_count(words).sum()) for survey in surveys for _, words, _ in survey)
        if lacking > MISSING_AT_ONCE * self._offsets.size and len(positions) > SCOUT_SHARE:
            self.complete([positions[::SCOUT_SHARE]])
            surveys = list(map(self._survey, groups, starts))
        slots, rows = np.hstack([_set_bits(words, first) for survey in surveys for _, words, first in survey])
        known, numbers, tallies = len(self.rules), self._add(positions, slots, rows), []
        for survey, (start, end) in zip(surveys, pairwise(starts), strict=True):
            tallies.append(np.bincount(numbers[(start <= rows) & (rows < end)], minlength=len(self.rules)))
            tallies[-1][:known] += sum(uses[:known] for uses, _, _ in survey)
        return tallies

    def _survey(self, positions: Int[np.ndarray, "rows p"], first: int) -> list[tuple[np.ndarray, np.ndarray, int]]:
        """For each block, what `tally` gives and the number of its first row."""

        def one_block(table: Table, columns: np.ndarray, rows: np.ndarray) -> tuple[Any, ...]:
            return *advance.tally(table, columns, (np.diff(rows, prepend=-1) > 0).astype(np.int32)), first + rows[0]

        return self.blockwise(positions, one_block)

    def _add(
        self, positions: np.ndarray, slots: Int[np.ndarray, " row"], chains: Int[np.ndarray, " row"]
    ) -> np.ndarray:
        """Select for each slot of a chain. Returns the numbers of their rules."""

        def predecessors(rows: np.ndarray) -> Bool[np.ndarray, "lanes p"]:
            return positions.take(chains[rows], axis=0) < positions[chains[rows], slots[rows] % self._variables, None]

        return self.rules.add(self._select(slots, predecessors))

    def rules_of(self, positions: Int[np.ndarray, "rows p"]) -> Iterator[Int[np.ndarray, "some slots"]]:
        """The rule of every slot of every ordering, for so many at a time as keeps the arrays small."""
        for start in range(0, len(positions), step := max(CPU_BLOCK, LOOK_UP_CELLS // self._offsets.size)):
            codes = self.look_up(some := positions[start : start + step])
            if (~matching.is_certified(codes)).sum() > MISSING_AT_ONCE * len(codes) and len(some) > SCOUT_SHARE:
                self.complete([some[::SCOUT_SHARE]])
                codes = self.look_up(some)
            rules, missing = matching.plain(codes), where(~matching.is_certified(codes))
            rules[missing] = self._add(some, *missing)
            yield rules.T

    def scores(self, positions: Int[np.ndarray, "rows p"], *, pooled: bool = False) -> Float[np.ndarray, "rows *K p"]:
        """See `MemoPool`."""
        shape = -1, *self._offsets.shape
        parts = (self.rules.score[rules].reshape(shape) + self._offsets for rules in self.rules_of(positions))
        return np.concatenate([part.sum(axis=1) if pooled else part for part in parts])

    def parents(self, positions: Int[np.ndarray, "rows p"]) -> Int[np.ndarray, "rows K p depth"]:
        """See `MemoPool`."""
        used, which = np.unique(np.concatenate(list(self.rules_of(positions))), return_inverse=True)
        return self.rules.parents(used)[which.reshape(-1, *self._offsets.shape)]

    def graphs(self, positions: Int[np.ndarray, "rows p"]) -> list[Graph]:
        """See `Engine`."""
        with self.lagging() if len(positions) < CPU_BLOCK else nullcontext():
            return self.rules.graphs(positions, np.concatenate(list(self.rules_of(positions))))

    def families(self, positions: Int[np.ndarray, "rows p"], weights: Float[np.ndarray, "rows *K #p"]) -> Families:
        """See `MemoPool`."""
        totals: np.ndarray = np.zeros(0)
        start, weights = 0, weights.reshape(len(weights), -1, weights.shape[-1])
        for rules in self.rules_of(positions):
            by_slot = np.broadcast_to(weights[start : start + len(rules)], (len(rules), *self._offsets.shape))
            more = np.bincount(rules.ravel(), by_slot.ravel(), len(self.rules))
            totals, start = more + np.pad(totals, (0, len(more) - len(totals))), start + len(rules)
        return self.shares(totals, 1)

    def shares(self, uses: Float[np.ndarray, " rule"], orderings: int) -> Families:
        """The share of some orderings that select each family, from their uses of each rule."""
        return merge([self.rules.families(uses)], 1 / orderings)

    @property
    def words(self) -> int:
        """What counts against the budget."""
        return len(self.rules) * self.rules.words

    def check_budget(self) -> None:
        """Refuse to go on with more rules than the budget allows."""
        if self.words > MAX_WORDS:
            raise TableFullError(
                f"The graphs are too dense for the table engine's {MAX_WORDS * WORD_BYTES / 2**30:g} GiB of rules. "
                'Pass engine="memo", keep fewer variables, or set max_parents.'
            )

    def forget(self, positions: Int[np.ndarray, "chains p"]) -> None:
        """Keep only the rules of these orderings, and each slot's first."""
        kept = self.complete([positions])[0] > 0
        self.rules = self.rules.only(np.flatnonzero(kept | (self.rules.rank == 0)))
        self._layout = None  # so that the arrays shrink too

    def explore(self, misses: Misses, positions: Int[np.ndarray, "chains p"]) -> Certificates:
        """Select where the last sweep missed. The rules must be as that sweep saw them.

        A miss records only the candidates. Whether another variable precedes the child is taken from `positions`.
        """
        links, sides = where(misses.claim >= 0)
        table, masks = self.layout.table, misses.masks[links, sides]
        slots, chains = table.link_slot[links], misses.claim[links, sides] ^ matching.salt(links)
        meeting = positions[chains, table.link_other[links]]

        def predecessors(rows: np.ndarray) -> Bool[np.ndarray, "lanes p"]:
            precedes = positions.take(chains[rows], axis=0) < meeting[rows, None]
            precedes &= ~self.rules.is_candidate(slots[rows])
            precedes[self.rules.chosen(slots[rows], masks[rows])] = True
            return precedes

        return self._select(slots, predecessors)
