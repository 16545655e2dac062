"""Corroboration, with real refits."""

from dataclasses import replace

import numpy as np
import pytest

import jaxdag
from benchmarks.quality.consensus import tally
from jaxdag.api.posterior import Posterior
from jaxdag.checks.examination import examine
from jaxdag.checks.refits import _halves
from jaxdag.simulation import simulate
from tests.builders import K, P, quick_fit, quietly
from tests.checks.chains import CHAIN, chain, settled, support
from tests.studies import EXAMPLES, quiet

pytestmark = quiet


def fit(data, **options):
    posterior = jaxdag.fit(data, **options)
    assert posterior.converged
    return posterior


def pairs(colliders, datasets=K, rows=500):
    """x0 → x1 everywhere. Only the first datasets also have x2 → x1, which tells the direction."""
    data = np.random.default_rng(0).standard_normal((datasets, rows, P))
    data[:, :, 1] += data[:, :, 0]
    data[:colliders, :, 1] += data[:colliders, :, 2]
    return list(data)


def label(posterior, source="x0", target="x1"):
    return posterior.consensus(0.25).set_index(["source", "target"])["support"][source, target]


def test_a_direction_needs_more_than_one_dataset():
    assert label(fit(pairs(1))) == "unconfirmed"
    assert label(fit(pairs(6))) == "corroborated"


def test_a_single_dataset_is_halved_by_its_rows():
    assert label(fit(pairs(1, datasets=1))) == "corroborated"


def test_the_standard_simulation_keeps_its_sure_directions():
    truth = simulate(P, K, seed=0, edge_prob=0.3)
    counts = tally(fit(truth.datasets), truth.graphs.any(axis=0))
    assert counts["corroborated right"] >= 0.8 * counts["sure right"] > 10
    assert counts["corroborated backwards"] == 0


def test_weak_links_that_drop_out_of_one_graph_corroborate_nothing():
    truths = [simulate(P, K, 200, seed=seed, common=12, low=0.2, high=0.6) for seed in range(3)]
    counts = [tally(jaxdag.fit(truth.datasets), truth.graphs.any(axis=0)) for truth in truths]
    assert sum(count["sure backwards"] for count in counts) > 0
    assert sum(count["corroborated backwards"] for count in counts) == 0


@pytest.mark.parametrize(
    "knowledge",
    [{"tiers": [["x3"], ["x5"]]}, {"required": [("x3", "x5")]}, {"forbidden": [("x5", "x3")]}],
    ids=lambda knowledge: next(iter(knowledge)),
)
def test_a_direction_that_knowledge_decided_is_given(knowledge):
    labels = support(settled(chain(), knowledge=jaxdag.Knowledge(**knowledge)))
    assert labels == dict.fromkeys(CHAIN, "corroborated") | {("x3", "x5"): "given"}


def test_a_link_that_no_dataset_is_sure_of_is_not_corroborated():
    frames = chain()
    for frame in frames:  # a weight at which the edge is about as likely as not, given that its direction is known
        frame["x5"] += 0.13 * frame["x6"]
    posterior = settled(frames, method="adaptive")
    result = posterior._result
    faint = result.links.presence(result.edges).max(axis=0) < 0.5
    assert (faint & result.links.sure).any()
    assert {arrow for arrow, label in support(posterior).items() if label == "corroborated"} >= CHAIN
    assert "corroborated" not in result.support[faint]


@pytest.mark.parametrize("options", [{"prior": "learned"}, {"method": "adaptive"}], ids=["learned", "adaptive"])
def test_a_refit_keeps_no_cost_from_the_datasets_that_it_leaves_out(options):
    frames = chain()
    for frame in frames[:2]:
        frame["x7"] += frame["x6"]
    posterior, compared = quick_fit(frames, **options), 0
    whole = posterior.prior.costs[2:, 6, 7].mean() - posterior.prior.costs[2:, 8, 9].mean()
    for half in _halves(posterior._model, posterior._run):
        if not {"0", "1"} & set(half.study.datasets):
            compared += 1
            assert abs(half.prior.costs[:, 6, 7].mean() - half.prior.costs[:, 8, 9].mean()) < -whole / 2
    assert compared


@pytest.mark.parametrize(("skewed", "expected"), [(400, "corroborated"), (200, "unconfirmed")])
def test_a_direction_from_the_shape_must_show_in_both_halves_of_the_rows(skewed, expected):
    frames, random = chain(), np.random.default_rng(1)
    for frame in frames:
        frame.loc[: skewed - 1, ["x6", "x7", "x8", "x9"]] = random.exponential(size=(skewed, 4)) - 1
        frame["x7"] += 0.8 * frame["x6"]
    assert support(settled(frames, method="adaptive"))["x6", "x7"] == expected


def test_directions_that_single_datasets_decide_are_named_and_knowledge_settles_them():
    frames = chain(edges={("x0", "x1"), ("x2", "x3"), ("x4", "x5")})
    for frame, effect in zip(frames, ("x1", "x3", "x5"), strict=False):
        frame[effect] += frame["x9"]
    posterior = settled(frames)
    assert set(support(posterior).values()) == {"unconfirmed"}
    assert "`knowledge`" in posterior.findings.set_index("kind")["message"]["unstable directions"]
    known = settled(frames, knowledge=jaxdag.Knowledge([["x0", "x2", "x4"], ["x1", "x3", "x5"]]))
    assert set(support(known).values()) == {"given"} and "unstable directions" not in set(known.findings["kind"])


def test_in_a_series_heavy_tails_that_tell_no_direction_withhold_the_label():
    bursts = np.exp(0.3 * np.random.default_rng(1).standard_normal((K, 400, 1)))  # as load scales every latency
    bursty = [frame * scale for frame, scale in zip(chain(), bursts, strict=True)]
    assert "corroborated" in support(settled(bursty)).values()
    assert "corroborated" not in support(settled(quietly(jaxdag.read, bursty, lags=1))).values()
    assert support(settled(quietly(jaxdag.read, chain(), lags=1))) == dict.fromkeys(CHAIN, "corroborated")


def test_an_unsettled_link_loses_only_its_own_label():
    posterior = settled(chain())
    run = replace(posterior._run, diagnostics=replace(posterior.diagnostics, unsettled_links=[["x3", "x2"]]))
    labels = support(Posterior(examine(posterior._model, run)))
    assert labels == dict.fromkeys(CHAIN, "corroborated") | {("x2", "x3"): "unconfirmed"}


def test_a_saved_consensus_needs_no_refits(tmp_path, monkeypatch):
    posterior = fit(pairs(6))
    expected = posterior.consensus(0.01)
    posterior.save(tmp_path / "posterior.nc")
    monkeypatch.setattr("jaxdag.checks.examination.stability", lambda *_, **__: pytest.fail("it refitted"))
    assert jaxdag.load(tmp_path / "posterior.nc").consensus(0.01).equals(expected)


def test_without_rows_it_says_what_was_not_checked():
    study = quietly(jaxdag.read, pairs(6))
    posterior = fit(jaxdag.Study.from_covariances(study.covariances, study.sizes))
    with pytest.warns(jaxdag.JaxdagWarning, match="Without the rows, directions were not checked"):
        assert label(posterior) == "corroborated"
    printed = " ".join(repr(posterior).split())
    assert "Without the rows" in printed and "no rows to check for outliers" in printed


def test_the_chamber_has_no_conflict_and_no_corroborated_direction_backwards():
    posterior = fit(EXAMPLES / "causal_chamber" / "uniform_*.csv")
    true = {tuple(row) for row in np.loadtxt(EXAMPLES / "causal_chamber" / "edges.csv", str, delimiter=",")[1:, :2]}
    trusted = posterior.consensus(0.25).query("support == 'corroborated'")
    arrows = set(zip(trusted["source"], trusted["target"], strict=True))
    assert len(arrows & true) >= 18
    assert not {(target, source) for source, target in arrows} & true
    assert not posterior.conflicts()["flagged"].any()


def test_netsim_8_is_not_to_be_relied_on(shared_data):
    posterior = jaxdag.fit(shared_data / "netsim" / "sim8" / "subject_*.csv")
    assert "Do not rely on this answer" in repr(posterior)
    assert "corroborated" not in set(posterior.consensus(0.25)["support"])
