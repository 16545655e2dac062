"""The adaptive method against enumeration and known graphs, and with everything else that a posterior offers."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp, softmax

import jaxdag
from benchmarks.field import ordinary
from jaxdag.methods.adaptive.links import Links
from jaxdag.methods.adaptive.problem import independent_rows
from jaxdag.methods.fitting import build_model
from jaxdag.model.adaptation import Method
from jaxdag.sampling.rounds import Rounds
from jaxdag.scores.recorded import underlying
from jaxdag.simulation import hamming, simulate
from tests.builders import EFFORT, K, P, quick_fit, quietly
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


def enumerated(datasets, costs, power):
    """Edge probabilities from every parent set under every ordering, by least squares on the rows."""
    variables = range(datasets[0].shape[1])

    @cache
    def averaged(dataset, child, predecessors):
        rows = datasets[dataset] - datasets[dataset].mean(axis=0)
        sets = [list(each) for size in variables for each in itertools.combinations(predecessors, size)]
        scores = []
        for parents in sets:
            residual = rows[:, child] - rows[:, parents] @ np.linalg.lstsq(rows[:, parents], rows[:, child])[0]
            gain = -0.99 * len(rows) / 2 * np.log(residual @ residual)
            scores.append(power * (gain - costs[dataset, child, parents].sum()))
        return logsumexp(scores), softmax(scores) @ np.array([np.isin(variables, parents) for parents in sets])

    orders = list(itertools.permutations(variables))
    totals, graphs = np.zeros(len(orders)), np.zeros((len(orders), *costs.shape))
    for (number, order), dataset, child in itertools.product(enumerate(orders), range(len(datasets)), variables):
        score, graphs[number, dataset, :, child] = averaged(dataset, child, frozenset(order[: order.index(child)]))
        totals[number] += score
    return np.tensordot(softmax(totals), graphs, 1)


def test_edge_probabilities_equal_a_sum_over_all_orderings_and_parent_sets(monkeypatch):
    """The costs are the test's own; `test_links` checks learned ones. At a wrong power the sum must differ."""
    datasets = simulate(5, 3, 80, seed=4, edge_prob=0.6, low=0.2, high=0.6).datasets
    pairs, costs = np.random.default_rng(0).uniform(-0.5, 4, (3, 10)).astype(np.float32), np.zeros((3, 5, 5))
    costs[:, *np.triu_indices(5, 1)] = pairs
    monkeypatch.setattr(
        "jaxdag.methods.adaptive.score.learn_links", lambda _, rows, *__: Links(pairs, 0 * pairs, rows, {}, {})
    )
    posterior = adaptive(datasets, chains=64, sweeps=100)
    expected, wrong = (enumerated(datasets, costs + costs.mT, power) for power in (1, 2))
    assert ((expected > 0.1) & (expected < 0.9)).sum() >= 4
    # Parent sets outside the window hold about a hundredth.
    tolerance = 4 * posterior.diagnostics.max_edge_error + 0.01
    assert np.abs(posterior.edge_probs - expected).max() < tolerance < np.abs(posterior.edge_probs - wrong).max()


@pytest.mark.parametrize("seed", range(len(ordinary.RECORDINGS)))
def test_an_ordinary_study_is_fitted_no_worse_than_by_the_papers_method(seed):
    datasets, graphs, _ = ordinary.draw(seed, P, K)
    ours, papers = (np.square(fit(datasets).edge_probs - graphs).sum() / K for fit in (adaptive, quick_fit))
    assert ours < papers + 1


def test_dense_weak_shared_edges_are_not_taken_for_noise():
    truth = simulate(P, K, 150, common=25, low=0.15, high=0.4)
    found = adaptive(truth.datasets).edge_probs
    assert (found + found.mT)[truth.graphs].mean() > 0.9


ODD_COLUMNS = {
    "rare yes": lambda values: 1.0 * (values > np.quantile(values, 0.93)),
    "pile": lambda values: np.where(np.abs(values) < 0.3 * values.std(), 0, values),
    "outliers": lambda values: values + 25 * values.std() * (np.arange(len(values)) % 120 == 7),
}


@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize("odd", ODD_COLUMNS)
def test_one_odd_column_turns_no_edge_round(odd, adjust):
    truth, random = one_graph("gaussian"), np.random.default_rng(0)
    true = truth.graphs[0]
    outcome = np.argmax(true.any(axis=0) & ~true.any(axis=1))
    frames = [pd.DataFrame(rows).add_prefix("x").assign(age=random.normal(size=N)) for rows in truth.datasets]
    for frame in frames:
        frame[f"x{outcome}"] = ODD_COLUMNS[odd](frame[f"x{outcome}"])
    posterior = adaptive(jaxdag.read(frames, adjust=["age"]) if adjust else [each.iloc[:, :P] for each in frames])
    assert posterior.edge_probs.mean(axis=0)[true.T].max() < 0.85
    assert "was not used" in posterior.choices["noise"]


def test_the_shape_counts_the_same_however_many_rows_were_sampled():
    study, gains = jaxdag.read(simulate(P, K, 4 * N, common=7, noise="exponential", seed=1).datasets), []
    for kept in (4 * N, N):
        fewer = replace(study, _rows=tuple(rows[:kept] for rows in study._rows), _recording=None)
        adaptation = build_model(fewer, jaxdag.Prior(), None, Method("adaptive", 0, "auto")).adaptation
        gains.append(adaptation.learned.shapes[(adaptation.families.parents < 0).all(axis=1), 0].sum())
    assert gains[1] == pytest.approx(gains[0], rel=0.1)


@pytest.mark.parametrize("limit", [None, 3])
def test_many_parents_are_all_found_or_the_limit_is_named(limit):
    rows = np.random.default_rng(0).normal(size=(2, 900, 32))
    rows[:, :, 0] += 0.7 * rows[:, :, 2:].sum(axis=2)
    posterior = adaptive(list(rows), prior=jaxdag.Prior(max_parents=limit))
    named = posterior.findings.query("kind == 'parent limit'")["message"]
    assert ["'x0'" in message for message in named] == [True] * bool(limit)
    assert limit or posterior.edge_probs[:, 2:, 0].min() > 0.95


@pytest.mark.parametrize("memory", [0, 0.5, 0.8])
def test_dependent_rows_are_worth_as_many_as_their_chance_correlations_show(memory):
    series = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(6, 1100, 30)), axis=1)[:, 100:]
    chance = np.array([np.corrcoef(rows.T)[np.triu_indices(30, 1)] for rows in series])
    found = independent_rows(underlying(quietly(jaxdag.read, list(series))))
    assert found.mean() == pytest.approx(1 / chance.var(), rel=4 * np.sqrt(2 / chance.size))


def test_the_fitted_prior_scores_orderings_as_the_sampler_did(confounded):
    posterior, truth = confounded
    found = jaxdag.score(truth.datasets, posterior.orders[0, -1], prior=posterior.prior)
    assert found == pytest.approx(posterior.log_posterior[0, -1], abs=0.05)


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
    assert (found + found.mT)[3][truth.graphs[3, :, knocked], knocked].sum() > 0.9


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
    assert max(posterior.compare(groups).p_value, 0.05) < posterior.compare(groups, equal_n=True).p_value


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
