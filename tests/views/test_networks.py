import networkx
import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from jaxdag.storage.graphml import write_consensus_graphml
from jaxdag.views.networks import dataset_links, study_links, with_weights
from tests.builders import correlated_study, graph, hostile_posterior, posterior_of, quietly
from tests.views.posteriors import NAMES, every_support


@given(st.integers(0, 10**6), st.sampled_from([0.05, 0.3, 0.5, 1.0]))
def test_a_datasets_links_are_its_edges_both_ways_together(seed, threshold):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((4, 2, 4, 4)) < 0.6, 1)
    posterior = posterior_of(
        correlated_study(4, 2), [draw.swapaxes(1, 2) if rng.random() < 0.4 else draw for draw in upper]
    )
    one_way = posterior.edge_probs
    both = one_way + one_way.swapaxes(1, 2)
    links = with_weights(posterior._result, dataset_links(posterior._result, threshold))
    cells = links["dataset"], links["source"], links["target"]
    assert len(links) == np.triu(both >= threshold).sum()
    np.testing.assert_allclose(links["probability"], both[cells])
    np.testing.assert_allclose(links["direction"], one_way[cells] / both[cells])
    assert (links["direction"] >= 0.5).all()
    assert ((links["support"] == "open") == (links["direction"] < 0.95)).all()


def test_a_link_of_the_study_has_a_sign_only_if_the_datasets_agree():
    study = correlated_study(3, 2)
    study.covariances[0] *= np.outer([1, -1, -1], [1, -1, -1])
    study.covariances[1] *= np.outer([1, 1, -1], [1, 1, -1])
    result = posterior_of(study, [[graph(3, (0, 1), (0, 2))] * 2])._result
    links = study_links(result, with_weights(result, dataset_links(result, 0.5)), 0.5)
    assert links.set_index(["source", "target"])["sign"].to_dict() == {(0, 1): 0, (0, 2): -1}


def test_the_graph_and_its_file_hold_the_consensus(tmp_path):
    posterior = every_support()
    table = posterior.consensus(0.6)
    write_consensus_graphml(posterior._result, tmp_path / "consensus.graphml", 0.6)
    for network in (posterior.consensus_graph(0.6), networkx.read_graphml(tmp_path / "consensus.graphml")):
        assert network.is_directed() and list(network) == NAMES
        pd.testing.assert_frame_equal(networkx.to_pandas_edgelist(network)[list(table)], table, check_dtype=False)


def test_any_name_survives_graphml(tmp_path):
    posterior = hostile_posterior()
    write_consensus_graphml(posterior._result, tmp_path / "consensus.graphml")
    network = networkx.read_graphml(tmp_path / "consensus.graphml")
    assert list(network)[:4] == posterior.variables[:4]
    assert len(network.edges) == len(quietly(posterior.consensus)) == 7
