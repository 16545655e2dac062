from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxdag.views.layout import LANE, lay_out


@st.composite
def networks(draw):
    size = draw(st.integers(2, 30))
    ends = st.lists(st.integers(0, size - 1), min_size=2, max_size=2, unique=True)
    return np.array(draw(st.permutations(range(size)))), np.array(draw(st.lists(ends, min_size=1, max_size=60)))


@given(networks())
def test_links_run_along_the_ordering_and_nothing_overlaps(network):
    order, edges = network
    layout = lay_out(order, edges)
    assert sorted(layout.variables) == sorted(set(edges.ravel()))
    column = dict(zip(layout.variables, layout.column, strict=True))
    items = [(index, row, 1.0) for index, row in zip(layout.column, layout.row, strict=True)]
    for earlier, later in {tuple(sorted(edge, key=list(order).index)) for edge in edges.tolist()}:
        lanes = layout.lanes.get((earlier, later), [])
        assert column[later] - column[earlier] == len(lanes) + 1
        items += [(column[earlier] + step, row, LANE) for step, row in enumerate(lanes, 1)]
    for (here, row, height), (there, other, other_height) in combinations(items, 2):
        assert here != there or abs(row - other) >= (height + other_height) / 2 - 0.011
    assert all(0 <= row <= layout.height for _, row, _ in items)


def test_a_tree_is_drawn_without_crossings():
    rng = np.random.default_rng(0)
    order = np.r_[0, 1 + rng.permutation(3), 4 + rng.permutation(9)]
    edges = np.array([((child - 1) // 3, child) for child in range(1, 13)])
    layout = lay_out(order, edges)
    row = dict(zip(layout.variables, layout.row, strict=True))
    for (a, b), (c, d) in combinations(edges[3:], 2):
        assert (row[a] - row[c]) * (row[b] - row[d]) >= 0


def test_many_separate_pairs_fill_a_page_and_not_a_strip():
    layout = lay_out(np.arange(200), np.arange(200).reshape(-1, 2))
    assert layout.height < 25
    assert layout.column.max() < 14


def test_a_network_too_dense_for_lanes_still_follows_the_ordering():
    layout = lay_out(np.arange(40), np.array(list(combinations(range(40), 2))))
    assert not layout.lanes
    assert layout.column.tolist() == list(range(40))
