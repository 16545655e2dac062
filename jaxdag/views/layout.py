"""Where a network's variables and links go: in columns that follow the ordering, with few crossings.

This is Sugiyama's layered drawing. The ordering settles its first step, since it points every link one way.
The plots and the report both draw from it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

LANE = 0.3  # the height, in rows, kept free for a link that passes through a column
MOST_LANES = 1500  # beyond this they would crowd out the variables, so long links find their own way
PASSES = 8

Rows = Float[np.ndarray, " item"]


class Layout(NamedTuple):
    """The place of each variable. Of the links that decided it, the earlier end is in an earlier column."""

    variables: Int[np.ndarray, " node"]
    column: Int[np.ndarray, " node"]
    row: Float[np.ndarray, " node"]  # from 0 at the top; at least 1 apart within a column
    lanes: dict[tuple[int, int], list[float]]  # for a link (earlier, later), its row in each column that it skips
    height: float  # the last row of any variable or lane


def lay_out(order: Int[np.ndarray, " p"], edges: Int[np.ndarray, "edge 2"]) -> Layout:
    """Place the variables of these (source, target) edges, which may point either way and form cycles."""
    if len(edges) == 0:
        return Layout(np.zeros(0, int), np.zeros(0, int), np.zeros(0), {}, 0.0)
    positions, ends = np.unique(np.argsort(order)[edges], return_inverse=True)
    variables, nodes = np.asarray(order)[positions], len(positions)
    links = np.unique(np.sort(ends.reshape(-1, 2), axis=1), axis=0)
    part, column = _parts(nodes, links), _columns(nodes, links)

    skipped = np.diff(column[links], axis=1)[:, 0] - 1
    if skipped.sum() > MOST_LANES:
        skipped[:] = 0
    link_of_lane = np.repeat(np.arange(len(links)), skipped)
    first_lane = np.cumsum(skipped) - skipped
    step = np.arange(len(link_of_lane)) - first_lane[link_of_lane]
    lane, start = nodes + np.arange(len(link_of_lane)), links[link_of_lane, 0]
    into_lanes = np.column_stack([np.where(step == 0, start, lane - 1), lane])
    into_ends = np.column_stack([np.where(skipped == 0, links[:, 0], nodes + first_lane + skipped - 1), links[:, 1]])

    # From here on, nodes and lanes are placed alike, as items.
    height = np.r_[np.ones(nodes), np.full(len(lane), LANE)]
    column, band = _pack(np.r_[column, column[start] + step + 1], height, np.r_[part, part[start]])
    row = _rows(column, height, band, np.vstack([into_lanes, into_ends])).round(2)
    lanes = {
        (earlier, later): row[nodes + first : nodes + first + count].tolist()
        for (earlier, later), first, count in zip(variables[links].tolist(), first_lane, skipped, strict=True)
        if count
    }
    return Layout(variables, column[:nodes], row[:nodes], lanes, float(row.max()))


def park(layout: Layout, variables: Int[np.ndarray, " wanted"]) -> Layout:
    """Put those of these variables that have no place yet below the rest, from left to right."""
    new = variables[~np.isin(variables, layout.variables)]
    if len(new) == 0:
        return layout
    columns = max(layout.column.max(initial=1) + 1, int(len(new) ** 0.5 / 1.5))
    column, row = np.divmod(np.arange(len(new)), -(-len(new) // columns))
    row = (1.2 * row + (layout.height + 1.5 if len(layout.row) else 0)).round(2)
    return Layout(
        np.r_[layout.variables, new], np.r_[layout.column, column], np.r_[layout.row, row], layout.lanes, row.max()
    )


def route(layout: Layout, first: int, last: int) -> list[float]:
    """A link's row in each column between those of two nodes. Without a lane, it slips between the names."""
    if (lanes := layout.lanes.get((layout.variables[first], layout.variables[last]))) is not None:
        return lanes
    rows = []
    for column in range(layout.column[first] + 1, layout.column[last]):
        row = np.interp(column, layout.column[[first, last]], layout.row[[first, last]])
        near = layout.row[(layout.column == column) & (np.abs(layout.row - row) < 0.5)]
        rows.append(float(near[0] + np.copysign(0.5, row - near[0]) if len(near) else row))
    return rows


def _parts(nodes: int, links: Int[np.ndarray, "link 2"]) -> Int[np.ndarray, " node"]:
    """Number the connected parts, largest first."""
    label = np.arange(nodes)
    while (label[links[:, 0]] != label[links[:, 1]]).any():
        np.minimum.at(label, links, label[links[:, ::-1]])
        label = label[label]
    _, part, sizes = np.unique(label, return_inverse=True, return_counts=True)
    return np.argsort(np.argsort(-sizes, kind="stable"))[part]


def _columns(nodes: int, links: Int[np.ndarray, "link 2"]) -> Int[np.ndarray, " node"]:
    """Put each node right after its earlier neighbours, then move it on wherever that shortens the links."""
    column, earlier = [0] * nodes, [0] * nodes
    later: list[list[int]] = [[] for _ in range(nodes)]
    for first, second in links.tolist():  # sorted, so `first` already has its column
        column[second] = max(column[second], column[first] + 1)
        earlier[second] += 1
        later[first].append(second)
    for node in reversed(range(nodes)):
        if len(later[node]) > earlier[node]:
            column[node] = min(column[other] for other in later[node]) - 1
    return np.array(column)


def _pack(
    column: Int[np.ndarray, " item"], height: Float[np.ndarray, " item"], part: Int[np.ndarray, " item"]
) -> tuple[Int[np.ndarray, " item"], Float[np.ndarray, "item 2"]]:
    """Give each connected part a rectangle, as far left as fits: each item's new column, and its top and bottom."""
    shifted, band, skyline = column.copy(), np.zeros((len(column), 2)), np.zeros(len(column))
    limit = 8 + len(column) ** 0.5
    for index in range(part.max() + 1):
        members = part == index
        shifted[members] = np.unique(column[members], return_inverse=True)[1]
        loads = np.bincount(shifted[members], height[members])
        needed = 1.1 * loads.max() + 0.1
        limit = max(limit, 1.15 * needed)
        tops = sliding_window_view(skyline, len(loads)).max(axis=1)
        shift = int((tops + needed <= limit).argmax())
        band[members] = tops[shift], tops[shift] + needed
        skyline[shift : shift + len(loads)] = tops[shift] + needed
        shifted[members] += shift
    return shifted, band


def _rows(
    column: Int[np.ndarray, " item"],
    height: Float[np.ndarray, " item"],
    band: Float[np.ndarray, "item 2"],
    segments: Int[np.ndarray, "segment 2"],
) -> Float[np.ndarray, " item"]:
    """Move each node or lane towards the mean row of its neighbours, a column at a time, back and forth."""
    item, neighbour = np.vstack([segments, segments[:, ::-1]]).T
    row, columns = band.mean(axis=1), []
    for index in range(column.max() + 1):
        items, joins = np.flatnonzero(column == index), column[item] == index
        stack = _stacker(height[items], band[items])
        row[items] = stack(row[items])
        columns.append((items, np.searchsorted(items, item[joins]), neighbour[joins], stack))

    for turn in range(PASSES):
        forwards = turn % 2 == 0
        for items, own, other, stack in columns[:: 1 if forwards else -1]:
            # Looking mostly behind untangles the links; the last passes look both ways, to straighten them.
            pull = np.where(((column[other] < column[items[0]]) == forwards) | (turn >= PASSES - 2), 1.0, 0.05)
            row[items] = stack(np.bincount(own, pull * row[other]) / np.bincount(own, pull))
    return row - row.min()


def _stacker(height: Float[np.ndarray, " item"], band: Float[np.ndarray, "item 2"]) -> Callable[[Rows], Rows]:
    """For one column, a function from wanted rows to nearby ones that keep items apart and within their bands."""
    part = np.unique(band[:, 0], return_inverse=True)[1]
    load = np.bincount(part, height)
    # An item's slack is the empty room above it. Items do not overlap as long as it never falls down the column.
    least, most = band[:, 0] - (load.cumsum() - load)[part], band[:, 1] - load.cumsum()[part]

    def stack(wanted: Rows) -> Rows:
        by_row = np.lexsort((wanted, part))
        packed = height[by_row].cumsum() - height[by_row] / 2
        slack = np.minimum(np.maximum(wanted[by_row] - packed, least[by_row]), most[by_row])
        row = np.empty(len(wanted))
        row[by_row] = packed + (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
        return row

    return stack
