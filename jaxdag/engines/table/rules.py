"""What is known about every slot, a slot being a (dataset, child) pair, as the host keeps it.

A slot's *candidates* are the variables that any of its selections has tested. A *rule* is one selection's certificate,
as two bit masks over them: selection gives the rule's score whenever, of the candidates that it `cares` about, exactly
those that it `needs` precede the child.
"""

from dataclasses import dataclass, fields
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines.protocol import Graph
from jaxdag.model.families import NO_PARENT, Families

BITS = 31  # in a word of a mask. The sign bit stays clear, so that -1 is no mask.
Pairs = tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"]]  # (row, variable), as `nonzero` gives them


class Certificates(NamedTuple):
    """Selections that are not rules yet."""

    slot: Int[np.ndarray, " row"]
    score: Float[np.ndarray, " row"]
    saturated: Bool[np.ndarray, " row"]
    tested: Pairs
    added: Pairs  # by the forward phase
    parents: Pairs  # left by the backward phase


def where(marks: Bool[np.ndarray, "rows columns"]) -> Pairs:
    """`np.nonzero`, which is several times slower on two axes than on one."""
    flat = np.flatnonzero(marks)
    row = flat // marks.shape[1]
    return row, flat - row * marks.shape[1]


def pairs_of(variables: Int[np.ndarray, "row depth"]) -> Pairs:
    """From rows that are padded with NO_PARENT."""
    flat = np.flatnonzero(variables != NO_PARENT)
    return flat // variables.shape[1], variables.take(flat)


@dataclass
class Rules:
    """Rules are only ever appended, so a rule's number and a candidate's bit stay what they are."""

    candidates: Int[np.ndarray, "slots bits"]  # padded with NO_PARENT
    slot: Int[np.ndarray, " rule"]
    rank: Int[np.ndarray, " rule"]  # among its slot's rules
    score: Float[np.ndarray, " rule"]
    saturated: Bool[np.ndarray, " rule"]
    masks: Int[np.ndarray, "rule words 3"]  # cares, needs, parents
    variables: int

    def __post_init__(self) -> None:
        self._numbers = dict(zip(_keys(self.slot, self.masks), range(len(self.slot)), strict=True))
        self._bits = np.full((len(self.candidates), self.variables), -1, np.int16)  # the inverse of `candidates`
        slot, bit = where(self.candidates != NO_PARENT)
        self._bits[slot, self.candidates[slot, bit]] = bit

    def __len__(self) -> int:
        return len(self.slot)

    @classmethod
    def empty(cls, slots: int, variables: int) -> Self:
        """No rule yet."""
        none = np.zeros(0, np.int32)
        candidates = np.full((slots, BITS), NO_PARENT, np.int32)
        return cls(candidates, none, none, np.zeros(0), np.zeros(0, bool), np.zeros((0, 1, 3), np.int32), variables)

    def arrays(self) -> dict[str, Any]:
        """All that is needed to make these rules again: `Rules(**rules.arrays())`."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def words(self) -> int:
        """In each mask."""
        return self.masks.shape[1]

    def add(self, found: Certificates) -> Int[np.ndarray, " row"]:
        """Append the certificates that are new. Returns the number of each one's rule."""
        if not len(found.slot):
            return np.zeros(0, np.int64)
        self._admit(found.slot[found.tested[0]], found.tested[1])
        masks = np.stack([self._pack(found.slot, pairs) for pairs in (found.tested, found.added, found.parents)], -1)
        known = self._numbers
        sizes = map(len, repeat(known))  # read afresh for each key, so a new one gets the next number
        numbers = np.fromiter(map(known.setdefault, _keys(found.slot, masks), sizes), np.int64, len(masks))
        distinct, first = np.unique(numbers, return_index=True)
        new = first[distinct >= len(self)]
        rank = _ranks(found.slot[new], np.bincount(self.slot, minlength=len(self.candidates)))
        columns = {"slot": found.slot[new], "score": found.score[new], "saturated": found.saturated[new]}
        for name, column in (columns | {"rank": rank, "masks": masks[new]}).items():
            old = getattr(self, name)
            setattr(self, name, np.concatenate([old, column], dtype=old.dtype))
        return numbers

    def only(self, numbers: Int[np.ndarray, " chosen"]) -> Self:
        """These rules alone, with no candidate that they don't need."""
        slots, fewer = self.slot[numbers], self.empty(len(self.candidates), self.variables)
        pairs = (self.chosen(slots, self.masks[numbers, :, kind]) for kind in range(3))
        fewer.add(Certificates(slots, self.score[numbers], self.saturated[numbers], *pairs))
        return fewer

    def parents(self, numbers: Int[np.ndarray, " row"]) -> Int[np.ndarray, "row depth"]:
        """Of these rules, padded with NO_PARENT."""
        row, names = self.chosen(self.slot[numbers], self.masks[numbers, :, 2])
        place = np.arange(len(row)) - np.searchsorted(row, row)
        parents = np.full((len(numbers), place.max(initial=0) + 1), NO_PARENT, np.int16)
        parents[row, place] = names
        return parents

    def graphs(self, positions: Int[np.ndarray, "rows p"], numbers: Int[np.ndarray, "rows slots"]) -> list[Graph]:
        """Of orderings whose slots have these rules."""
        used = np.zeros(len(self), bool)
        used[numbers] = True
        parents, place = self.parents(np.flatnonzero(used)), used.cumsum() - 1
        rows = zip(positions, np.ascontiguousarray(numbers), strict=True)
        return [Graph.of(row, parents.take(place.take(own), axis=0), self.score.take(own)) for row, own in rows]

    def chosen(self, slots: Int[np.ndarray, " row"], masks: Int[np.ndarray, "row words"]) -> Pairs:
        """The candidates whose bit is set."""
        row, bit = where(self._unpack(masks))
        return row, self.candidates[slots[row], bit]

    def is_candidate(self, slots: Int[np.ndarray, " row"]) -> Bool[np.ndarray, "row p"]:
        """Whether each slot has tested each variable."""
        return self._bits.take(slots, axis=0) >= 0

    def families(self, weights: Float[np.ndarray, " rule"]) -> Families:
        """The families of the rules that have weight. Several rules can share one, so `merge` the result."""
        used = np.flatnonzero(weights)
        dataset, child = np.divmod(self.slot[used], self.variables)
        return Families(dataset, child, self.parents(used), weights[used], self.saturated[used])

    def _admit(self, slots: Int[np.ndarray, " pair"], variables: Int[np.ndarray, " pair"]) -> None:
        """Make these variables candidates, with more words in every mask if a slot needs them."""
        cells = slots * np.int64(self.variables) + variables
        slots, variables = np.divmod(np.unique(cells[self._bits.take(cells) < 0]), self.variables)
        bits = _ranks(slots, (self.candidates != NO_PARENT).sum(axis=1))
        while bits.max(initial=0) >= self.words * BITS:
            self.candidates = np.pad(self.candidates, ((0, 0), (0, self.words * BITS)), constant_values=NO_PARENT)
            self.masks = np.pad(self.masks, ((0, 0), (0, self.words), (0, 0)))
        self.candidates[slots, bits], self._bits[slots, variables] = variables, bits

    def _unpack(self, masks: Int[np.ndarray, "row words"]) -> Bool[np.ndarray, "row bits"]:
        bits = np.unpackbits(np.ascontiguousarray(masks, "<i4").view(np.uint8), bitorder="little").view(bool)
        return bits.reshape(len(masks), self.words, 32)[:, :, :BITS].reshape(len(masks), self.words * BITS)

    def _pack(self, slots: Int[np.ndarray, " row"], pairs: Pairs) -> Int[np.ndarray, "row words"]:
        row, variable = pairs
        bit = self._bits.take(slots.take(row) * np.int64(self.variables) + variable).astype(np.int32)
        word = bit // BITS
        masks = np.bincount(row * self.words + word, 1 << bit - word * BITS, len(slots) * self.words)
        return masks.astype(np.int32).reshape(len(slots), self.words)


def _keys(slots: Int[np.ndarray, " row"], masks: Int[np.ndarray, "row words 3"]) -> list[bytes]:
    """What makes a rule the same rule. NumPy drops trailing zero bytes, so more words leave a key as it was."""
    rows = np.column_stack([slots.astype(np.int32), masks.reshape(len(slots), 3 * masks.shape[1])])
    return np.ascontiguousarray(rows).view(f"S{4 * rows.shape[1]}").ravel().tolist()


def _ranks(slots: Int[np.ndarray, " row"], taken: Int[np.ndarray, " slots"]) -> Int[np.ndarray, " row"]:
    """Number each slot's rows in turn, after the numbers that it has `taken`."""
    by_slot, counts = np.argsort(slots, kind="stable"), np.bincount(slots, minlength=len(taken))
    ranks = np.empty(len(slots), np.int64)
    ranks[by_slot] = np.arange(len(slots)) + (taken - np.cumsum(counts) + counts)[slots[by_slot]]
    return ranks
