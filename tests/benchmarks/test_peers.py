import numpy as np
import pytest

from benchmarks import peers
from jaxdag import theory
from jaxdag.simulation import simulate, simulate_network
from tests.theory.brute import edges_of, graph

# A collider, and a separate edge that nothing orients. Anything longer has plateaus on which BOSS may stop.
NETWORK = 0.8 * graph(5, (0, 2), (1, 2), (3, 4))


@pytest.mark.parametrize(
    ("library", "method", "options"),
    [
        ("flopsearch", peers.flop, {}),
        ("causallearn", peers.pc, {"level": 0.001}),
        ("causallearn", peers.boss, {"penalty": 4}),
    ],
)
def test_each_peer_returns_the_class_in_our_convention(library, method, options):
    pytest.importorskip(library)
    truth = simulate_network(NETWORK, 1, 5000)
    cpdag = theory.cpdag(truth.graphs[0])
    assert np.array_equal(method(truth.datasets, **options)[0], cpdag / np.where(cpdag & cpdag.T, 2, 1))


def test_flop_and_vote_orients_by_the_other_datasets_on_any_number_of_workers():
    pytest.importorskip("flopsearch")
    dags = [graph(3, (0, 2), (1, 2)), graph(3, (0, 2)), graph(3, (1, 2))]
    datasets = [simulate_network(0.8 * dag, 1, 2000, shuffle=False).datasets[0] for dag in dags]
    for workers in 1, 2:
        assert np.array_equal(peers.flop_vote(datasets, workers=workers, restarts=2), dags)


def test_the_vote_breaks_a_cycle_at_its_weakest_majority():
    graphs = np.array([graph(3, (2, 1))] * 3 + [graph(3, (1, 0))] * 2 + [graph(3, (0, 2))], float)
    assert [edges_of(each) for each in peers.orient_by_vote(graphs)[[0, 3, 5]]] == [{(2, 1)}, {(1, 0)}, {(2, 0)}]


@pytest.mark.parametrize("noise", ["uniform", "gaussian"])
def test_our_lingam_equals_the_librarys(noise):
    lingam = pytest.importorskip("lingam")
    datasets = simulate(7, 3, [200, 300, 150], edge_prob=0.4, noise=noise).datasets
    theirs = lingam.MultiGroupDirectLiNGAM().fit(datasets)
    order = peers.lingam_order(datasets)
    assert order == list(theirs.causal_order_)
    assert peers.lingam_weights(datasets, order) == pytest.approx(np.transpose(theirs.adjacency_matrices_, (0, 2, 1)))
