import functools
from itertools import combinations_with_replacement, pairwise, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given

from jaxdag import theory
from tests.theory import brute
from tests.theory.brute import graph, quick, studies

MOVES = ["r2r", "r2r_earlier", "adjacent", "transposition"]


def around(order, move):
    return set(map(tuple, theory.neighbours(order, move=move).tolist()))


@functools.cache
def score_tables():
    """The sparsest permutation score of every ordering, for every DAG on 0, 1, 2, 3."""
    orders = list(permutations(range(4)))
    return [
        {order: theory.sparsest_permutation_score(dag, order) for order in orders} for dag in brute.dags_on(range(4))
    ]


def check_path(dags, start, move):
    path = list(map(tuple, theory.monotone_path(dags, start, move=move).tolist()))
    scores = [[theory.sparsest_permutation_score(dag, order) for dag in dags] for order in path]
    assert path[0] == tuple(start)
    assert all(after in around(before, move) for before, after in pairwise(path))
    assert (np.diff(scores, axis=0) >= 0).all()
    assert all(brute.fits(path[-1], dag) for dag in dags)
    return path


def test_neighbourhoods_of_one_ordering():
    assert around([2, 0, 1], "adjacent") == {(0, 2, 1), (2, 1, 0)}
    assert around([2, 0, 1], "transposition") == {(0, 2, 1), (2, 1, 0), (1, 0, 2)}
    assert around([2, 0, 1], "r2r_earlier") == {(0, 2, 1), (2, 1, 0), (1, 2, 0)}
    assert around([2, 0, 1], "r2r") == {(0, 2, 1), (2, 1, 0), (1, 2, 0), (0, 1, 2)}


@pytest.mark.parametrize("p", [1, 2, 3, 4, 7])
def test_neighbourhoods_have_the_stated_sizes_and_are_symmetric(p):
    order = tuple(np.random.default_rng(p).permutation(p).tolist())
    for move, size in {"r2r": (p - 1) ** 2, "adjacent": p - 1, "transposition": p * (p - 1) // 2}.items():
        assert len(theory.neighbours(order, move=move)) == len(around(order, move) - {order}) == size
        assert all(order in around(other, move) for other in around(order, move))


def test_proposition_3_and_its_path_for_every_dag():
    """Relabelling makes one start and every DAG cover every case."""
    for dag in brute.small_dags():
        for move in "r2r_earlier", "r2r":
            check_path([dag], range(len(dag))[::-1], move)


@quick
@given(studies(5, 10, 1))
def test_each_step_of_the_papers_path_reverses_a_covered_edge(study):
    dags, _, start = study
    for before, after in pairwise(check_path(dags, start, "r2r_earlier")):
        covered = brute.edges_of(theory.covered_edges(theory.minimal_imap(dags[0], before)))
        assert any(after.index(target) + 1 == after.index(source) for source, target in covered)


@quick
@given(studies(5, 14, 5))
def test_a_short_path_serves_all_datasets_at_once(study):
    dags, true_order, start = study
    assert len(check_path(dags, start, "r2r")) <= len(start)
    assert len(theory.monotone_path(dags, true_order)) == 1


@pytest.mark.parametrize("move", MOVES)
def test_no_move_is_trapped_by_one_small_graph(move):
    """So Proposition 3 does not by itself set R2R apart."""
    counts = np.sum([theory.count_local_optima(table.get, 4, move=move) for table in score_tables()], axis=0)
    assert theory.LocalOptima(*counts).trapped == 0 < theory.LocalOptima(*counts).weak


def test_r2r_is_not_trapped_by_a_pair_of_graphs():
    for one, other in list(combinations_with_replacement(score_tables(), 2))[::4]:
        joint = {order: one[order] + other[order] for order in one}
        assert theory.count_local_optima(joint.get, 4).trapped == 0


def test_the_joint_score_can_trap_adjacent_swaps():
    dags = [
        graph(5, (0, 3), (1, 3), (1, 4), (3, 4)),
        graph(5, (0, 4), (2, 3), (2, 4)),
        graph(5, (0, 2), (0, 4), (1, 2)),
    ]
    score = functools.cache(functools.partial(theory.joint_score, theory.sparsest_permutation_score, dags))
    assert [theory.count_local_optima(score, 5, move=move).trapped for move in MOVES] == [0, 0, 2, 0]


@pytest.mark.parametrize("move", MOVES)
def test_local_optima_of_a_rugged_landscape_against_networkx(move):
    orders = list(permutations(range(5)))
    scores = dict(zip(orders, np.random.default_rng(0).integers(12, size=len(orders)), strict=True))
    best = {order for order in orders if scores[order] == 11}
    climbs = nx.DiGraph(
        (order, other) for order in orders for other in around(order, move) if scores[other] >= scores[order]
    )
    climbs.add_nodes_from(orders)
    rest = set(orders) - best
    assert theory.count_local_optima(scores.get, 5, move=move) == (
        len(best),
        sum(all(scores[other] == scores[order] for other in climbs[order]) for order in rest),
        sum(not climbs[order] for order in rest),
        sum(not nx.descendants(climbs, order) & best for order in rest),
    )


def test_bad_requests_say_what_to_do():
    with pytest.raises(ValueError, match="Did you mean 'adjacent'"):
        theory.neighbours([0, 1], move="adjacant")
    with pytest.raises(ValueError, match="at most 8"):
        theory.count_local_optima(sum, 9)
    with pytest.raises(ValueError, match="not a finite number"):
        theory.count_local_optima({}.get, 2)
    with pytest.raises(ValueError, match="No ordering fits"):
        theory.monotone_path([graph(2, (0, 1)), graph(2, (1, 0))], [0, 1])
    with pytest.raises(ValueError, match="for one graph"):
        theory.monotone_path([graph(2)] * 2, [0, 1], move="r2r_earlier")
    with pytest.raises(ValueError, match="move must be"):
        theory.monotone_path(graph(2), [0, 1], move="adjacent")
