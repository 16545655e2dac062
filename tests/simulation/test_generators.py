import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from jaxdag import DataError, simulation
from jaxdag.simulation import simulate, simulate_counts, simulate_network, simulate_screen, simulate_unfaithful

CHAIN = np.array([[0, 0, 0], [0, 0, 2.0], [-0.5, 0, 0]])


def points_forward(graph, order):
    return not np.tril(graph[np.ix_(order, order)]).any()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(2, 30), st.integers(1, 4), st.integers(0, 2**32), st.floats(0, 1))
def test_every_graph_fits_its_ordering(p, K, seed, similarity):
    truth = simulate(p, K, 3, seed=seed, similarity=similarity)
    assert [rows.shape for rows in truth.datasets] == [(3, p)] * K
    assert (np.sort(truth.orders) == np.arange(p)).all()
    assert all(map(points_forward, truth.graphs, truth.orders))


def test_edges_and_weights_have_the_papers_distribution():
    truth = simulate(6, 4000, 1, shuffle=False)
    counts = truth.graphs.sum(axis=0)[np.triu_indices(6, 1)]
    assert np.abs(counts - 4000 * 0.3).max() < 4 * np.sqrt(4000 * 0.3 * 0.7)
    weights = truth.weights[truth.graphs]
    assert stats.kstest(np.abs(weights), stats.uniform(0.5, 0.5).cdf).pvalue > 1e-3
    assert stats.binomtest(int((weights > 0).sum()), len(weights)).pvalue > 1e-3


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("gaussian", stats.norm()),
        ("uniform", stats.uniform(-(3**0.5), 12**0.5)),
        ("laplace", stats.laplace(scale=0.5**0.5)),
        ("exponential", stats.expon(-1)),
        ("student", stats.t(5, scale=0.6**0.5)),
    ],
)
def test_rows_solve_the_equations_with_the_named_noise(noise, law):
    truth = simulate(8, 1, 4000, edge_prob=0.5, noise=noise)
    residuals = truth.datasets[0] - truth.datasets[0] @ truth.weights[0]
    assert (law.mean(), law.var()) == pytest.approx((0, 1))
    assert stats.kstest(residuals.ravel(), law.cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef(residuals.T) - np.eye(8)).max() < 4 / np.sqrt(4000)


def test_columns_are_shuffled_unless_told_not_to():
    shuffled, plain = simulate(12, 2, [5, 7], seed=3), simulate(12, 2, 9, seed=3, shuffle=False, noise="uniform")
    assert list(plain.order) == list(range(12)) != list(shuffled.order)
    assert np.array_equal(shuffled.weights[:, shuffled.order][:, :, shuffled.order], plain.weights)
    assert [len(rows) for rows in shuffled.datasets] == [5, 7]
    assert np.array_equal(shuffled.datasets[1], simulate(12, 2, [5, 7], seed=3).datasets[1])


def test_common_edges_are_in_all_graphs_and_private_ones_in_one():
    truth = simulate(30, 5, 1, common=40, private=20, low=0.1)
    assert np.bincount(truth.graphs.sum(axis=0).ravel()).tolist()[1:] == [100, 0, 0, 0, 40]
    assert (truth.graphs.sum(axis=(1, 2)) == 60).all()
    assert 0.1 <= np.abs(truth.weights[truth.graphs]).min() < 0.15


@pytest.mark.parametrize("similarity", [0, 0.3, 0.7, 0.9, 1])
def test_orderings_are_as_similar_as_asked(similarity):
    found = [
        simulation.order_similarity(simulate(15, 10, 1, seed=seed, similarity=similarity).orders) for seed in range(40)
    ]
    assert abs(np.mean(found) - similarity) <= 4 * stats.sem(found)


def test_triangles_cancel_and_nothing_else_changes():
    unfaithful, faithful = (simulate_unfaithful(7, 40, 2, edge_prob=0.5, cancel=cancel) for cancel in (True, False))
    assert np.array_equal(unfaithful.graphs, faithful.graphs)
    assert np.abs(faithful.covariances[faithful.graphs]).min() > 1e-6
    for graph, changed, covariance in zip(
        faithful.graphs, unfaithful.weights != faithful.weights, unfaithful.covariances, strict=True
    ):
        assert changed.sum() == 2
        assert np.abs(covariance[changed]).max() < 1e-12
        assert all((graph[:, source] & graph[:, target]).any() for source, target in np.argwhere(changed))


@pytest.mark.parametrize(("level", "p", "n", "K"), [(1, 14, 90, 1), (3, 56, 150, 11), (5, 224, 210, 60)])
def test_the_high_dimensional_sequence_has_the_papers_sizes(level, p, n, K):
    truth = simulation.simulate_high_dimensional(level)
    assert np.shape(truth.datasets) == (K, n, p)
    expected = K * p * 0.2 * np.sqrt(n) / 2
    assert abs(truth.graphs.sum() - expected) < 4 * np.sqrt(expected)


def test_cells_are_confounded_by_their_types():
    def dependence(types):
        rows = simulation.simulate_cells(20, 1, 3000, types=types)[0]
        assert rows.shape == (3000, 20) and rows.min() == 0
        return np.abs(np.corrcoef(rows.T)[np.triu_indices(20, 1)]).mean()

    assert dependence(8) > 2 * dependence(1)


def test_a_network_gives_its_own_covariance():
    truth = simulate_network(CHAIN, 1, 50_000, variances=[1, 0.25, 3], shuffle=False)
    expected = np.array([[2, -0.25, -2], [-0.25, 0.25, 0.5], [-2, 0.5, 4]])
    assert list(truth.order) == [1, 2, 0]
    assert truth.covariances[0] == pytest.approx(expected)
    assert np.cov(truth.datasets[0].T) == pytest.approx(expected, abs=4 * 4 * np.sqrt(2 / 50_000))


def write_network(folder, edges="NA,b,0.5\nb,c,-2\n", nodes="c,0,3\nNA,0,1\nb,0,2\n"):
    (folder / "edges.csv").write_text("source,target,weight\n" + edges)
    (folder / "nodes.csv").write_text("name,intercept,variance\n" + nodes)
    return folder


def test_a_network_from_files_keeps_names_through_the_shuffle(tmp_path):
    for seed in range(4):
        truth = simulate_network(write_network(tmp_path), 500, 1, keep=0.7, seed=seed)
        a, b, c = map(truth.variables.index, ["NA", "b", "c"])
        assert list(truth.order) == [a, b, c]
        assert list(truth.variances[[a, b, c]]) == [1, 2, 3]
        assert set(truth.weights[:, a, b]) == {0, 0.5} and set(truth.weights[:, b, c]) == {0, -2}
        assert abs(truth.graphs.sum() - 700) < 4 * np.sqrt(1000 * 0.7 * 0.3)


EDGES = pd.DataFrame({"source": ["b", "c"], "target": ["c", "a"], "weight": [2.0, -0.5]})


@pytest.mark.parametrize(
    "network",
    [
        EDGES,
        nx.from_pandas_edgelist(EDGES, edge_attr=True, create_using=nx.DiGraph),
        pd.DataFrame(CHAIN, list("abc"), list("abc")).iloc[::-1],
        pd.DataFrame(CHAIN, columns=list("abc")),
    ],
)
def test_a_graph_or_a_table_keeps_its_names(network):
    truth = simulate_network(network, 1, 1, variances={"c": 3, "a": 1, "b": 2})
    named = [truth.variables.index(name) for name in "abc"]
    assert np.array_equal(truth.weights[0][np.ix_(named, named)], CHAIN)
    assert truth.variances[named].tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (pd.concat([EDGES, EDGES]), "b → c is listed twice"),
        (EDGES.drop(columns="weight"), "columns 'source', 'target' and 'weight'"),
        (nx.DiGraph([("a", "b")]), "a → b has no weight"),
        (nx.Graph([("a", "b")]), "no directions"),
        (pd.DataFrame(CHAIN, list("abd"), list("abc")), "see 'c', 'd'"),
        (object(), "is no network"),
    ],
)
def test_faults_in_a_graph_or_a_table_are_named(network, message):
    with pytest.raises(DataError, match=message):
        simulate_network(network, 1)


@pytest.mark.parametrize("cut", [0, 0.6, 1])
def test_a_knockdown_moves_what_is_downstream_and_weakens_its_own_parents(cut):
    screen = simulate_screen(4, 4, 20_000, edge_prob=1, low=0.3, high=0.5, cut=cut)
    weights = screen.weights[0]
    for (name, (gene,)), own in zip(screen.knowledge.shifts.items(), screen.weights[1:], strict=True):
        target, values = screen.variables.index(gene), screen.data[name].to_numpy()
        assert values.mean(axis=0) == pytest.approx(-2 * np.linalg.inv(np.eye(4) - weights)[target], abs=0.05)
        parents = np.flatnonzero(weights[:, target])
        slopes = np.linalg.lstsq(np.c_[values[:, parents], np.ones(20_000)], values[:, target])[0][:-1]
        assert slopes == pytest.approx((1 - cut) * weights[parents, target], abs=0.04)
        assert slopes == pytest.approx(own[parents, target], abs=0.04)


def test_a_screen_of_counts():
    screen = simulate_screen(4, [2], 5000, counts=5, edge_prob=0)
    assert all((table % 1 == 0).all(axis=None) for table in screen.data.values())
    fold = screen.data["ko_g2"].mean() / screen.data["control"].mean()
    assert fold.tolist() == pytest.approx([1, 1, np.exp(-1), 1, 1], abs=0.07)
    shares = screen.data["control"].g0 / screen.data["control"].library_size
    assert abs(shares.corr(screen.data["control"].library_size)) < 0.05
    for targets in 5, [1, 1], [4]:
        with pytest.raises(ValueError, match="targets"):
            simulate_screen(4, targets)


def test_a_published_network(shared_data):
    truth = simulate_network(shared_data / "bnlearn" / "ecoli70", 1, 10)
    assert truth.graphs.shape == (1, 46, 46) and truth.graphs.sum() == 70
    assert points_forward(truth.graphs[0], truth.order)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"edges": "b,z,1\n"}, "names 'z'"),
        ({"edges": "b,c,1\nc,b,1\n"}, "cycle through"),
        ({"edges": "b,c,1\nb,c,2\n"}, "Line 3 of .* is a repeat"),
        ({"edges": "b,c,high\n"}, "Line 2 of .* needs a weight"),
        ({"nodes": "NA,0,1\nb,0,0\nc,0,1\n"}, "above 0"),
    ],
)
def test_faults_in_a_network_are_named(tmp_path, files, message):
    with pytest.raises(DataError, match=message):
        simulate_network(write_network(tmp_path, **files), 1)


def test_what_is_not_a_network_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"nodes\.csv must be a CSV file"):
        simulate_network(tmp_path, 1)
    with pytest.raises(DataError, match="square"):
        simulate_network(np.zeros((2, 3)), 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": 1}, "p must"),
        ({"K": 0}, "K must"),
        ({"n": 2.5}, "n must"),
        ({"n": [5, 5, 5]}, "3 sizes"),
        ({"edge_prob": 1.5}, "edge_prob must"),
        ({"common": 3, "edge_prob": 0.1}, "Leave out"),
        ({"common": 5, "private": 3}, "need 11 pairs"),
        ({"low": 2}, "low <= high"),
        ({"noise": "gausian"}, "Did you mean 'gaussian'"),
        ({"similarity": -0.1}, "similarity must"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"p": 5, "K": 2, **options})


def test_hidden_causes_add_a_covariance_of_their_rank_and_keep_the_graphs():
    plain, confounded = (simulate(12, 1, 400, hidden=hidden) for hidden in (0, 2))
    np.testing.assert_array_equal(plain.weights, confounded.weights)
    added = (confounded.datasets[0] - plain.datasets[0]) @ (np.eye(12) - plain.weights[0])
    assert np.linalg.matrix_rank(added, tol=1e-8) == 2
    assert 0.3 < added.var() < 2.5  # 2 · 0.7² is expected, from 24 weights


def test_deep_counts_of_one_cell_type_show_the_true_covariances_and_the_depth():
    truth = simulate_counts(8, 1, 20_000, types=1, counts=1e5)
    np.testing.assert_allclose(np.cov(np.log(truth.datasets[0]).T), truth.covariances[0] + 0.5**2, rtol=0.05, atol=0.02)
