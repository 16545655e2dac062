"""The adaptive method against enumeration and known graphs, and with everything else that a posterior offers."""

import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from jaxdag.methods.adaptive.noise import SHAPE_WEIGHT
from scipy.special import logsumexp, softmax

import jaxdag
from jaxdag.methods.adaptive import pilot, scoring
from jaxdag.sampling.rounds import Rounds
from jaxdag.simulation import hamming, simulate
from tests.builders import EFFORT, K, P, quick_fit
from tests.reference import shape_gain
from tests.studies import quiet

pytestmark = quiet
N, LONGER = 250, {"chains": 32, "sweeps": 40}


def adaptive(data, **options):
    return quick_fit(data, method="adaptive", **options)


@cache
def one_graph(noise):
    return simulate(P, K, N, common=7, noise=noise, seed=1)


@pytest.fixture(scope="module")
def confounded():
    """A fit that uses a factor and the shape, and its truth."""
    truth = simulate(16, K, 2 * N, common=10, noise="exponential", hidden=1, seed=2)
    posterior = adaptive(truth.datasets, **LONGER)
    assert posterior.loadings()["factor"].nunique() == 1
    assert "helps to orient" in posterior.choices["noise"]
    return posterior, truth


def enumerated(datasets, costs, weights, shaped):
    """Edge probabilities from every parent set under every ordering, by least squares on the rows."""
    variables = range(datasets[0].shape[1])

    @cache
    def averaged(dataset, child, predecessors):
        rows = datasets[dataset] - datasets[dataset].mean(axis=0)
        sets = [list(each) for size in variables for each in itertools.combinations(predecessors, size)]
        scores = []
        for parents in sets:
            residual = rows[:, child] - rows[:, parents] @ np.linalg.lstsq(rows[:, parents], rows[:, child])[0]
            gaussian = -weights[dataset] * np.log(residual @ residual) - costs[dataset, child, parents].sum()
            scores.append(gaussian + shaped[child] * SHAPE_WEIGHT * shape_gain(residual))
        return logsumexp(scores), softmax(scores) @ np.array([np.isin(variables, parents) for parents in sets])

    orders = list(itertools.permutations(variables))
    totals, graphs = np.zeros(len(orders)), np.zeros((len(orders), *costs.shape))
    for (number, order), dataset, child in itertools.product(enumerate(orders), range(len(datasets)), variables):
        score, graphs[number, dataset, :, child] = averaged(dataset, child, frozenset(order[: order.index(child)]))
        totals[number] += score
    return np.tensordot(softmax(totals), graphs, 1)


@pytest.mark.parametrize(("noise", "power"), [("gaussian", 1), ("exponential", 1), ("gaussian", 2)])
def test_edge_probabilities_equal_a_sum_over_all_orderings_and_parent_sets(monkeypatch, noise, power):
    """With the scores at a wrong power, they must not."""
    datasets, learned = simulate(5, 3, 80, seed=4, edge_prob=0.6, low=0.2, high=0.6, noise=noise).datasets, []

    def score_families(terms, families, shape):
        learned[:] = terms.costs, terms.weights, shape.counts
        scored = scoring.score_families(terms, families, shape)
        return scored._replace(score=power * scored.score)

    monkeypatch.setattr(pilot, "score_families", score_families)
    monkeypatch.setattr("jaxdag.methods.fitting.in_canonical_order", lambda study: study)
    posterior = adaptive(datasets, chains=64, sweeps=100)
    expected = enumerated(datasets, *learned)
    assert learned[2].any() == (noise != "gaussian")
    assert ((expected > 0.1) & (expected < 0.9)).sum() >= 4
    # Parent sets outside the window hold about a hundredth.
    tolerance = 4 * posterior.diagnostics.max_edge_error + 0.01
    assert tolerance < 0.06
    assert (np.abs(posterior.edge_probs - expected).max() < tolerance) == (power == 1)


def test_weak_shared_edges_get_better_probabilities_than_the_papers():
    truth = simulate(P, K, N, common=10, low=0.1, high=0.4)
    ours, papers = adaptive(truth.datasets), quick_fit(truth.datasets)
    errors = [
        np.square(fit.edge_probs + fit.edge_probs.mT - (truth.graphs | truth.graphs.mT)) for fit in (ours, papers)
    ]
    assert errors[0].sum() < 0.35 * errors[1].sum()
    assert "share about" in ours.choices["edges"]


@pytest.mark.parametrize("noise", ["laplace", "exponential"])
def test_the_shape_orients_what_one_gaussian_graph_leaves_open(noise):
    truth = one_graph(noise)
    assert hamming(adaptive(truth.datasets).edge_probs, truth.graphs) < 0.25
    assert hamming(adaptive(truth.datasets, noise="gaussian").edge_probs, truth.graphs) > 1


def test_the_papers_method_can_use_the_shape():
    truth = one_graph("exponential")
    assert hamming(quick_fit(truth.datasets, noise="any").edge_probs, truth.graphs) < 0.5


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_the_shape_changes_nothing_on_gaussian_data(method):
    asked, plain = (
        quick_fit(one_graph("gaussian").datasets, method=method, noise=each) for each in ("any", "gaussian")
    )
    np.testing.assert_array_equal(asked.edge_probs, plain.edge_probs)
    assert "look Gaussian" in asked.choices["noise"]


def test_covariances_go_without_the_shape_and_say_so():
    study = jaxdag.read([np.cov(rows.T) for rows in one_graph("laplace").datasets], sizes=N)
    assert "only covariances" in adaptive(study).choices["noise"]
    with pytest.raises(jaxdag.DataError, match="needs the rows"):
        adaptive(study, noise="any")


def test_knowledge_overrules_the_data():
    truth = one_graph("exponential")
    (a, b), (c, d), (_, knocked) = np.argwhere(truth.graphs[0])[[0, 3, 6]]
    assert knocked != a
    knowledge = jaxdag.Knowledge(
        required=[(f"x{b}", f"x{a}")], forbidden=[(f"x{c}", f"x{d}")], interventions={"2": [f"x{knocked}"]}
    )
    found = adaptive(truth.datasets, knowledge=knowledge).edge_probs
    np.testing.assert_allclose(found[:, b, a], 1)
    assert not found[:, c, d].any()
    assert not found[2, :, knocked].any()
    assert found[3, :, knocked].sum() > 0.9


def test_the_prior_bounds_the_parents_and_its_cost_is_not_dropped_in_silence():
    truth = one_graph("gaussian")
    posterior = adaptive(truth.datasets, prior=jaxdag.Prior(c0=1, max_parents=1))
    assert truth.graphs.sum(axis=1).max() > 1
    assert 0.9 < posterior.edge_probs.sum(axis=1).max() < 1 + 1e-9
    assert any("c0 and gamma were not used" in note for note in posterior.notes)


def test_effects_are_net_of_the_factor(confounded):
    posterior, truth = confounded
    effects = posterior.effects()
    source, target = (effects[end].map(posterior.variables.index) for end in ("source", "target"))
    true = np.linalg.inv(np.eye(16) - truth.weights)[effects["dataset"].astype(int), source, target]
    assert np.abs(effects["mean"] - true)[true != 0].mean() < 0.1
    assert np.abs(effects["mean"])[true == 0].mean() < 0.01


def test_the_consensus_is_the_true_graph(confounded):
    posterior, truth = confounded
    links = posterior.consensus()
    assert {*zip(links["source"], links["target"], strict=True)} == {
        (f"x{source}", f"x{target}") for source, target in np.argwhere(truth.graphs[0])
    }
    assert (links["support"] == "corroborated").sum() >= 4
    assert "hidden causes" not in set(posterior.findings.query("severity != 'note'")["kind"])


def test_a_saved_fit_gives_the_same_answers_and_holds_no_row(confounded, tmp_path):
    posterior, _ = confounded
    posterior.report(tmp_path / "report.html")
    posterior.save(tmp_path / "posterior.nc")
    loaded = jaxdag.load(tmp_path / "posterior.nc")
    assert loaded.choices == posterior.choices
    assert loaded.study._rows is None
    for answer in ("edges", "effects", "loadings", "consensus", "best_graphs"):
        pd.testing.assert_frame_equal(getattr(loaded, answer)(), getattr(posterior, answer)())
    assert posterior.choices["hidden factors"] in (tmp_path / "report.html").read_text("utf-8")


def test_columns_workers_and_a_stop_change_nothing(confounded, tmp_path, monkeypatch):
    posterior, truth = confounded
    options = {"method": "adaptive", "checkpoint": tmp_path / "run", "workers": 3, **EFFORT, **LONGER}
    finish = Rounds.finish

    def stop(rounds, state):
        finish(rounds, state)
        if (tmp_path / "run").exists():
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Rounds, "finish", stop)
        with pytest.raises(KeyboardInterrupt):
            jaxdag.fit(truth.datasets, **options)
    np.testing.assert_array_equal(jaxdag.fit(truth.datasets, **options).orders, posterior.orders)
    with pytest.raises(jaxdag.DataError):
        jaxdag.fit(truth.datasets, **options, noise="gaussian")
    backwards = adaptive([pd.DataFrame(rows, columns=posterior.variables).iloc[:, ::-1] for rows in truth.datasets])
    np.testing.assert_allclose(backwards.prior.costs[:, ::-1, ::-1], posterior.prior.costs, atol=2e-3)


def test_compare_holds_its_level_though_datasets_share_edges():
    """One edge differs between the groups. The others are weak and lean on the sharing, and must not seem to."""
    from benchmarks.field.simulated import compared

    results = compared(range(6))
    assert results["power"] == 1
    assert results["edges"] <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / results["edge_tests"])


def test_compare_at_equal_n_learns_again():
    truth = simulate(P, K, [N] * 6 + [8 * N] * 6, private=3, low=0.1, high=0.2, seed=3)
    posterior, groups = adaptive(truth.datasets), {str(number): "ab"[number >= 6] for number in range(K)}
    assert posterior.compare(groups).p_value < 0.05 < posterior.compare(groups, equal_n=True).p_value


def degenerate(kind):
    datasets = [rows.copy() for rows in one_graph("exponential").datasets]
    if kind == "constant":
        datasets[0][:, 3] = 1
    if kind == "collinear":
        datasets[0][:, 3] = datasets[0][:, 0] - datasets[0][:, 1]
    return [rows[: {"few rows": 6, "three rows": 3}.get(kind)] for rows in datasets]


@pytest.mark.parametrize("kind", ["constant", "collinear", "few rows", "three rows"])
def test_degenerate_data_give_probabilities(kind):
    posterior = adaptive(degenerate(kind))
    assert np.isfinite(posterior.log_posterior).all()
    linked = posterior.edge_probs + posterior.edge_probs.mT
    assert 0 <= linked.min() <= linked.max() <= 1 + 1e-9
    assert kind != "constant" or not linked[0, 3].any()


@pytest.mark.parametrize("variables", [1, 2])
def test_one_dataset_of_the_fewest_variables(variables):
    rows = np.random.default_rng(0).exponential(size=(1000, 2)).cumsum(axis=1)[:, :variables]
    np.testing.assert_allclose(adaptive([rows]).edge_probs[0], np.eye(variables, k=1), atol=0.02)
