"""Where a network's variables and links go: in columns that follow the ordering, with few crossings.

This is Sugiyama's layered drawing. The ordering settles its first step, since it points every link one way.
The plots and the report both draw from it.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

LANE = 0.3  # the height, in rows, kept free for a link that passes through a column
MOST_LANES = 1500  # beyond this they would crowd out the variables, so long links pass behind the names
PASSES = 8


class Layout(NamedTuple):
    """The place of each variable that has a link. The earlier of two linked variables is in an earlier column."""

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
    component = _components(nodes, links)
    column = _spread(_columns(nodes, links), component)

    skipped = np.diff(column[links], axis=1)[:, 0] - 1
    if skipped.sum() > MOST_LANES:
        skipped[:] = 0
    link_of_lane = np.repeat(np.arange(len(links)), skipped)
    first_lane = np.cumsum(skipped) - skipped
    step = np.arange(len(link_of_lane)) - first_lane[link_of_lane]
    lane, start = nodes + np.arange(len(link_of_lane)), links[link_of_lane, 0]
    into_lanes = np.column_stack([np.where(step == 0, start, lane - 1), lane])
    into_ends = np.column_stack([np.where(skipped == 0, links[:, 0], nodes + first_lane + skipped - 1), links[:, 1]])

    row = _rows(
        column=np.r_[column, column[start] + step + 1],
        height=np.r_[np.ones(nodes), np.full(len(lane), LANE)],
        component=np.r_[component, component[start]],
        segments=np.vstack([into_lanes, into_ends]),
    ).round(2)
    lanes = {
        (earlier, later): row[nodes + first : nodes + first + count].tolist()
        for (earlier, later), first, count in zip(variables[links].tolist(), first_lane, skipped, strict=True)
        if count
    }
    return Layout(variables, column, row[:nodes], lanes, float(row.max()))


def _components(nodes: int, links: Int[np.ndarray, "link 2"]) -> Int[np.ndarray, " node"]:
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


def _spread(column: Int[np.ndarray, " node"], component: Int[np.ndarray, " node"]) -> Int[np.ndarray, " node"]:
    """Shift each small part to the emptiest columns, or a sparse network would be one tall strip on the left."""
    load = np.zeros(max(column.max() + 1, round(0.7 * len(column) ** 0.5)), int)
    shifted = column.copy()
    for part in range(component.max() + 1):
        members = component == part
        shifted[members] -= column[members].min()
        profile = np.bincount(shifted[members])
        shift = int((np.lib.stride_tricks.sliding_window_view(load, len(profile)) + profile).max(axis=1).argmin())
        load[shift : shift + len(profile)] += profile
        shifted[members] += shift
    return np.unique(shifted, return_inverse=True)[1]


def _rows(
    column: Int[np.ndarray, " item"],
    height: Float[np.ndarray, " item"],
    component: Int[np.ndarray, " item"],
    segments: Int[np.ndarray, "segment 2"],
) -> Float[np.ndarray, " item"]:
    """Move each node or lane towards the mean row of its neighbours, a column at a time, back and forth."""
    total = 1.1 * np.bincount(column, height).max()
    members = [np.flatnonzero(column == index) for index in range(column.max() + 1)]
    item, neighbour = np.vstack([segments, segments[:, ::-1]]).T
    joins = [np.flatnonzero(column[item] == index) for index in range(len(members))]
    row = np.zeros(len(column))
    for items in members:
        row[items] = _stack(np.full(len(items), total / 2), height[items], component[items], total)

    for turn in range(PASSES):
        forwards = turn % 2 == 0
        for index in range(len(members))[:: 1 if forwards else -1]:
            items, own, other = members[index], item[joins[index]], neighbour[joins[index]]
            # Looking mostly behind untangles the links; the last passes look both ways, to straighten them.
            pull = np.where(((column[other] < index) == forwards) | (turn >= PASSES - 2), 1.0, 0.05)
            slot = np.searchsorted(items, own)
            wanted = np.bincount(slot, pull * row[other]) / np.bincount(slot, pull)
            row[items] = _stack(wanted, height[items], component[items], total)
    return row - row.min()


def _stack(
    wanted: Float[np.ndarray, " item"], height: Float[np.ndarray, " item"], part: Int[np.ndarray, " item"], total: float
) -> Float[np.ndarray, " item"]:
    """Rows near the wanted ones, within `total`, at which one column's items do not overlap nor its parts mix."""
    by_row = np.lexsort((wanted, part))
    packed = np.cumsum(height[by_row]) - height[by_row] / 2
    slack = wanted[by_row] - packed
    rising = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    row = np.empty(len(wanted))
    row[by_row] = packed + rising.clip(0, total - height.sum())
    return row
