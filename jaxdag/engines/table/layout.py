"""The rules as a sweep reads them: arrays of a few fixed sizes, with scores in fixed point.

A *link* is a slot and one of its candidates. Moving a variable changes the log posterior only where it passes the other
end of one of its links, and by the slot's score with that candidate less its score without.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.table.rules import Rules, where
from jaxdag.model.families import NO_PARENT

# Rules in a row of the table. Short rows waste little on padding, and long ones make few jobs.
DENSE_WIDTH, RAGGED_WIDTH = 16, 2
# Scores take 64 bits if 32 would round them to steps larger than this.
COARSEST_QUANTUM = 2.0**-9


class Jobs(NamedTuple):
    """Every row of every link, by moving variable, for the look-up that has no loop."""

    start: Int[Any, " p+1"]
    link: Int[Any, " jobs"]  # counted from the variable's first
    row: Int[Any, " jobs"]
    row_slot: Int[Any, " rows"]
    # 0, 1, 2, ... as far as the busiest variable needs. Their lengths are the static shapes of a move.
    link_window: Int[Any, " most_links"]
    job_window: Int[Any, " most_jobs"]


class Table(NamedTuple):
    """What is known of a study's scores. It is a pytree of arrays: pass it to compiled functions as an argument."""

    candidates: Int[Any, "slots bits"]
    candidate_counts: Int[Any, " slots"]
    row_start: Int[Any, " slots+1"]
    cares: Int[Any, "rows width words"] | None  # None where a slot averages over its rules
    needs: Int[Any, "rows width words"]  # -1 in padding, which never holds
    codes: Int[Any, "rows width"]  # a score is its slot's lowest, plus its code times the quantum
    numbers: Int[Any, "rows width"]  # of the rules, as the host has them
    quantum: Float[Any, ""]
    link_start: Int[Any, " p+1"]  # each link is listed under both of its ends
    link_slot: Int[Any, " links"]
    link_bit: Int[Any, " links"]
    link_other: Int[Any, " links"]  # the end that does not move
    sides: Int[Any, "#p p"]  # -1 where the column must precede the row, 1 where it must follow
    jobs: Jobs | None
    # Where several models share the table: the first chain that counts each dataset, and the first that no longer does.
    chains: Int[Any, "K 2"] | None = None


class Layout(NamedTuple):
    """A table in NumPy arrays, and what the host needs to read its answers."""

    table: Table
    lowest: Float[np.ndarray, " slots"]


def lay_out(
    rules: Rules,
    sides: Int[np.ndarray, "#p p"],
    *,
    averaged: bool,
    dense: bool,
    like: Table | None = None,
    allow_64_bits: bool = True,
) -> Layout:
    """Sizes are rounded up, and are no smaller than those of `like`, so that a growing table seldom compiles again."""
    slots, variables, width = len(rules.candidates), sides.shape[1], DENSE_WIDTH if dense else RAGGED_WIDTH
    rows = -(-np.bincount(rules.slot, minlength=slots) // width)
    row_start = _starts(rows)
    places, size = row_start[rules.slot] * width + rules.rank, _capacity(row_start[-1], like and len(like.codes), slots)

    def in_rows(values: np.ndarray, padding: int) -> np.ndarray:
        shape = size * width, *values.shape[1:]  # zeros cost nothing until they are written
        spread = np.full(shape, padding, values.dtype) if padding else np.zeros(shape, values.dtype)
        for word in np.ndindex(values.shape[1:]):  # NumPy scatters numbers much faster than rows
            spread[:, *word][places] = values[:, *word]
        return spread.reshape(size, width, *values.shape[1:])

    slot, bit = where(rules.candidates != NO_PARENT)
    names = rules.candidates[slot, bit]
    ends = np.r_[slot % variables, names].astype(np.uint16)
    by_mover, link_start = np.argsort(ends, kind="stable"), _starts(np.bincount(ends, minlength=variables))
    # `ends` lists each link twice, half its length apart: so an index wraps to the link, or steps to its other end.
    links = [column.take(by_mover, mode="wrap") for column in (slot, bit)] + [ends.take(by_mover - len(slot))]

    lowest, highest = np.full(slots, np.inf), np.full(slots, -np.inf)
    np.minimum.at(lowest, rules.slot, rules.score)
    np.maximum.at(highest, rules.slot, rules.score)
    spans = highest - lowest + averaged * np.log(rows * width)
    reach = np.bincount(names, spans[slot], variables) + spans.reshape(-1, variables).sum(axis=0)
    quantum, dtype = _fixed_point(reach.max(), allow_64_bits)

    link_capacity = _capacity(len(ends), like and len(like.link_slot), 4 * slots)
    link_slot, link_bit, link_other = (_padded(column, link_capacity) for column in links)
    table = Table(
        candidates=np.maximum(rules.candidates, 0),
        candidate_counts=np.bincount(slot, minlength=slots).astype(np.int32),
        row_start=row_start,
        cares=None if averaged else in_rows(rules.masks[:, :, 0], 0),
        needs=in_rows(rules.masks[:, :, 1], -1),
        codes=in_rows(np.rint((rules.score - lowest[rules.slot]) / quantum).astype(dtype), 0),
        numbers=in_rows(np.arange(len(rules), dtype=dtype), 0),
        quantum=np.float32(quantum),
        link_start=link_start,
        link_slot=link_slot,
        link_bit=link_bit,
        link_other=link_other,
        sides=sides,
        jobs=_jobs(row_start, size, link_start, links[0], like and like.jobs) if dense else None,
    )
    return Layout(table, lowest)


def _fixed_point(reach: float, allow_64_bits: bool) -> tuple[float, type]:
    """A power of two so large that no sum in a move overflows. Whole numbers add up alike in any order."""
    quantum = 2.0 ** (np.ceil(np.log2(reach + 1)) - 30)
    return (quantum, np.int32) if quantum <= COARSEST_QUANTUM or not allow_64_bits else (2.0**-20, np.int64)


def _jobs(row_start: np.ndarray, size: int, link_start: np.ndarray, link_slot: np.ndarray, like: Jobs | None) -> Jobs:
    rows, links = np.diff(row_start), np.diff(link_start)
    first_job = _starts(rows[link_slot])
    start, total = first_job[link_start], first_job[-1]
    link = np.repeat(np.arange(len(link_slot), dtype=np.int32) - np.repeat(link_start[:-1], links), rows[link_slot])
    row = np.arange(total, dtype=np.int32) + np.repeat(row_start[link_slot] - first_job[:-1], rows[link_slot])
    capacity = _capacity(total, like and len(like.row), 4 * size)
    windows = (
        np.arange(max(16, 2 ** int(most - 1).bit_length(), least or 0), dtype=np.int32)
        for most, least in ((links.max(), like and len(like[-2])), (np.diff(start).max(), like and len(like[-1])))
    )
    row_slot = _padded(np.repeat(np.arange(len(rows)), rows), size, len(rows) - 1)
    return Jobs(start, _padded(link, capacity), _padded(row, capacity), row_slot, *windows)


def _capacity(needed: int, before: int | tuple[()] | None, least: int) -> int:
    size = before or 2 ** (4 * least - 1).bit_length()
    while size < needed:
        size *= 4
    return size


def _starts(counts: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(counts)].astype(np.int32)


def _padded(values: np.ndarray, size: int, padding: int = 0) -> np.ndarray:
    padded = np.full(size, padding, np.int32)
    padded[: len(values)] = values
    return padded
