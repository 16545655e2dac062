import itertools

import numpy as np
import pandas as pd
import pytest

import jaxdag
from jaxdag.checks.conflicts import conflict_findings
from jaxdag.checks.conflicts_search import Found, _replicate
from jaxdag.simulation import simulate
from tests.builders import K, P
from tests.checks.chains import chain
from tests.reference import Reference
from tests.studies import KNOWLEDGE, diffuse, quiet

pytestmark = quiet
SHORT = {"chains": 16, "warmup": 16, "sweeps": 4}


def collider(child, seed, parents=None, rows=2000):
    """Five variables, of which one depends on the others. They must all precede it."""
    data = np.random.default_rng(seed).standard_normal((rows, 5))
    data[:, child] += data[:, parents or np.arange(5) != child].sum(axis=1)
    return data


def advice(table):
    return " ".join(finding.message for finding in conflict_findings(table))


def conflicts(data, **options):
    return jaxdag.fit(data, **SHORT, **options).conflicts()


def test_a_stranger_is_flagged_with_its_loss_and_its_pairs():
    data = [collider(0, 0), *(collider(4, seed) for seed in (1, 2, 3))]
    table = conflicts(data)
    assert table["flagged"].tolist() == [True, False, False, False]
    orders = list(itertools.permutations(range(5)))
    scores = np.array([[own.evaluate(order)[0] for order in orders] for own in (Reference([rows]) for rows in data)])
    shared = scores[1:].sum(axis=0) > scores[1:].sum(axis=0).max() - 1e-6
    assert table["loss"][1:].tolist() == [0, 0, 0]
    assert np.abs(scores[0].max() - scores[0, shared] - table["loss"][0]).min() < 1e-3
    assert "x4 → x0" in table["pairs"][0].split(", ") and not table["pairs"][1:].any()
    assert "doesn't fit '0'" in advice(table)


def test_a_stranger_that_has_its_way_is_flagged_in_place_of_its_victims():
    # Giving way would cost the stranger three edges. It costs each of the other two one, so they do.
    data = [collider(0, 0), *(collider(4, parent, [0, parent]) for parent in (1, 2))]
    posterior = jaxdag.fit(data, **SHORT)
    assert posterior.precedence[4, 0] > 0.99
    assert posterior.conflicts()["flagged"].tolist() == [True, False, False]
    # The advice is to fit without it.
    assert jaxdag.fit(data[1:], **SHORT).precedence[0, 4] > 0.99


def test_strangers_among_ten_datasets():
    kin = simulate(30, 10, seed=0).datasets
    assert not conflicts(kin)["flagged"].any()
    table = conflicts(kin[:8] + simulate(30, 2, seed=100).datasets)
    assert np.flatnonzero(table["flagged"]).tolist() == [8, 9]


def test_chance_raises_the_cut_in_dense_graphs():
    table = conflicts(simulate(16, 10, edge_prob=0.5).datasets)
    least = 1.5 * jaxdag.Prior().edge_cost(16)
    assert table["loss"].max() > least and table["cut"].min() > least
    assert table["flagged"].sum() < (table["loss"] > least).sum()


def test_the_table_does_not_depend_on_the_workers():
    data = simulate(14, 5, similarity=0.3, edge_prob=0.2).datasets
    one, two = (jaxdag.fit(data, **SHORT).conflicts(workers=workers) for workers in (1, 2))
    assert one["flagged"].any()
    pd.testing.assert_frame_equal(one, two)


def test_one_dataset_has_no_conflict():
    table = conflicts([collider(0, 0)])
    assert table[["loss", "flagged"]].values.tolist() == [[0, False]] and advice(table) == ""


def test_of_two_datasets_neither_is_blamed():
    assert "no telling" in advice(conflicts([collider(0, 0), collider(4, 1)]))


def test_no_dataset_loses_by_what_the_knowledge_rules_out():
    data = [collider(0, 0), collider(4, 1), collider(4, 2)]
    table = conflicts(data, knowledge=jaxdag.Knowledge(tiers=[["x0"], ["x1"], ["x2"], ["x3"], ["x4"]]))
    assert not table["loss"].any()


def test_the_adaptive_method_flags_a_stranger_and_none_of_its_kin():
    kin = simulate(P, K, 300, seed=0).datasets
    assert not conflicts(kin, method="adaptive")["flagged"].any()
    table = conflicts([*kin[1:], *simulate(P, 1, 300, seed=1, edge_prob=0.4).datasets], method="adaptive")
    assert np.flatnonzero(table["flagged"]).tolist() == [K - 1]


def test_losses_are_those_of_the_model_that_was_sampled():
    # Rows that are each recorded four times say no more. The adaptive method sees that, and the paper's model does not.
    data = [*simulate(P, K - 1, 300, seed=0).datasets, *simulate(P, 1, 300, seed=1, edge_prob=0.4).datasets]
    once, often = (conflicts([rows.repeat(times, axis=0) for rows in data], method="adaptive") for times in (1, 4))
    assert np.flatnonzero(often["flagged"]).tolist() == [K - 1]
    assert often["loss"][K - 1] == pytest.approx(once["loss"][K - 1], rel=0.5)


def test_a_screen_with_one_graph_needs_no_search(monkeypatch):
    monkeypatch.setattr("jaxdag.checks.conflicts.search", lambda *_: pytest.fail("it searched"))
    posterior = jaxdag.fit(chain(), **SHORT, method="adaptive", knowledge=jaxdag.Knowledge(shifts={"0": ["x0"]}))
    assert posterior.conflicts()["loss"].tolist() == [0] * K
    assert "same graph" not in set(posterior.findings["kind"])


def test_a_learned_prior_with_knowledge():
    assert not conflicts(diffuse(), prior="learned", knowledge=KNOWLEDGE)["flagged"].any()
    data = [collider(0, 0), *(collider(4, seed) for seed in (1, 2, 3))]
    assert conflicts(data, prior="learned")["flagged"].tolist() == [True, False, False, False]


def test_degenerate_datasets_have_finite_losses_and_cuts():
    data = [collider(0, 0), collider(4, 1), collider(4, 2), collider(4, 3, rows=2), collider(4, 4, rows=4)]
    data[1][:, 1], data[2][:, 2] = data[1][:, 2] + data[1][:, 3], 7.0
    table = conflicts(data)
    assert np.isfinite(table[["loss", "cut"]]).all(axis=None) and (table["loss"] >= 0).all()


@pytest.mark.parametrize("dof", [2, 50])
def test_a_replicate_has_the_sampling_error_of_its_rows(dof):
    empty = Found(np.arange(4), 0.0, 0.0, np.full((1, 4, 1), -1), np.arange(4)[None])
    random = np.random.default_rng(0)
    squares = np.mean([_replicate(np.eye(4), empty, dof, random) ** 2 for _ in range(2000)], axis=0)
    assert squares[np.triu_indices(4, 1)] == pytest.approx(1 / dof, rel=0.12)


@pytest.mark.parametrize(
    ("losses", "severity"),
    [([40, 0, 0, 0], "note"), ([40, 0], "note"), ([99, 0, 0, 0], "warning"), ([40, 40, 0, 0], "serious")],
)
def test_a_narrow_margin_is_only_a_note(losses, severity):
    table = pd.DataFrame({"dataset": list("abcd")[: len(losses)], "loss": losses, "cut": 31.0})
    (finding,) = conflict_findings(table.assign(flagged=table["loss"] > table["cut"]))
    assert finding.severity == severity
    assert ("may be chance" in finding.message) == (severity == "note")
