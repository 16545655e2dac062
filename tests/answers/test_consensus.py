"""The consensus table, and the rule that labels a direction. Real refits are in tests/checks/test_directions.py."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jaxdag.answers.consensus import Evidence
from jaxdag.findings import Finding
from tests.builders import correlated_study, graph, posterior_of
from tests.views.posteriors import weather


def test_a_row_for_each_pair_turned_its_likelier_way():
    assert weather().consensus().iloc[:, :5].values.tolist() == [
        ["rain", "wet", 1, 1, "corroborated"],
        ["wet", "slip", 0.65, 1, "corroborated"],
        ["rain", "slip", 0.5, 1, "corroborated"],
        ["sun", "dry", 0.5, 0.6, "open"],
    ]
    assert len(weather().consensus(0.51)) == 2


@given(arrays(np.int8, (4, 3, 6), elements=st.integers(-1, 1)), st.sampled_from([0.01, 0.25, 0.5, 1]))
def test_share_and_direction_follow_their_definitions(signs, threshold):
    graphs, (low, high) = np.zeros((4, 3, 4, 4), bool), np.triu_indices(4, 1)
    graphs[..., low, high], graphs[..., high, low] = signs > 0, signs < 0
    table, counts = posterior_of(correlated_study(4, 3), graphs).consensus(threshold), graphs.sum(axis=(0, 1))
    assert len(table) == ((counts + counts.T)[low, high] >= 12 * threshold).sum()
    for link in table.itertuples():
        forwards, backwards = (counts[int(a[1]), int(b[1])] for a, b in (link[1:3], link[2:0:-1]))
        assert forwards >= backwards
        assert (link.share, link.direction) == pytest.approx(
            ((forwards + backwards) / 12, forwards / (forwards + backwards))
        )
        assert (link.support == "open") == (link.direction < 0.95)


@pytest.mark.parametrize(
    ("shape", "stability", "finding", "label"),
    [
        (np.nan, 1.0, None, "corroborated"),
        (3.0, 0.96, ("skew", "warning"), "corroborated"),
        (np.nan, 1.0, ("same graph", "note"), "corroborated"),
        (3.0, 1.0, ("same graph", "warning"), "corroborated"),
        (np.nan, 1.0, ("same graph", "warning"), "unconfirmed"),
        (3.0, 1.0, ("hidden causes", "warning"), "unconfirmed"),
        (3.0, 1.0, ("autocorrelation", "serious"), "unconfirmed"),
        (3.0, 1.0, ("small datasets", "warning"), "unconfirmed"),
        (3.0, 0.9, None, "unconfirmed"),
        (3.0, np.nan, None, "unconfirmed"),
        (-1.0, 1.0, None, "unconfirmed"),
        (-3.0, 1.0, None, "contradicted"),
        (np.nan, 0.1, None, "contradicted"),
    ],
)
def test_the_label_of_a_sure_direction(shape, stability, finding, label):
    findings = [Finding(*finding, "Seen.")] if finding else []
    posterior = posterior_of(correlated_study(2, 2), [[graph(2, (0, 1))] * 2], findings=findings)
    posterior._result.evidence = Evidence(np.array([shape]), np.array([stability]))
    assert posterior.consensus()["support"].tolist() == [label]


def test_a_run_that_has_not_converged_corroborates_nothing():
    posterior = weather(problems=["The chains disagree."])
    assert set(posterior.consensus()["support"]) == {"unconfirmed", "open"}
    assert "settled" not in repr(posterior)


def test_no_edges_give_an_empty_table_with_its_columns():
    table = posterior_of(correlated_study(2), [[graph(2)]]).consensus()
    assert (list(table), len(table)) == (list(weather().consensus()), 0)
    assert list(table)[4:] == ["support", "weight", "weight_lower", "weight_upper", "weight_spread"]


@pytest.mark.parametrize("options", [{"threshold": 2}, {"threshold": np.nan}, {"workers": 0}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        weather().consensus(**options)
