from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxdag
from jaxdag.answers import mechanisms
from jaxdag.answers.strengths import Moments
from jaxdag.model.adaptation import Adaptation, Learned, Method
from jaxdag.model.model import Model
from jaxdag.scores.recorded import underlying
from tests.builders import adapted, correlated_study, graph, posterior_of, quick_fit, quietly
from tests.studies import EXAMPLES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAMES = list("abcdef")
CHAIN = graph(6, (0, 1), (1, 2), (2, 3), (3, 4))  # and f on its own
C = np.eye(6)[2]


def rows(rng, n=400, level=0, noise=1, weights=0.8 * CHAIN):
    values = (rng.normal(size=(n, 6)) * noise + 5 + level) @ np.linalg.inv(np.eye(6) - weights)
    return pd.DataFrame(values, columns=NAMES)


def fitted(data, **options):
    return posterior_of(quietly(jaxdag.read, data), [[CHAIN] * len(data)], **options)


def listed(table):
    return list(zip(table.dataset, table.variable, table.what, strict=True))


@pytest.mark.parametrize("reference", ["control", None])
def test_each_kind_is_named_with_its_size_and_nothing_downstream_is(reference, tmp_path):
    rng = np.random.default_rng(0)
    data = {"control": rows(rng), "same": rows(rng), "level": rows(rng, level=-2 * C), "again": rows(rng)}
    data |= {"noise": rows(rng, noise=1 + C), "weights": rows(rng, weights=CHAIN * (0.8 - 1.6 * C))}
    posterior = fitted({name: 10 * table for name, table in data.items()})
    table = posterior.changes(reference)
    assert listed(table) == [(kind, "c", kind) for kind in ("level", "noise", "weights")]
    assert table["size"].tolist() == pytest.approx([-20, 10, -1.6], rel=0.15)
    posterior.save(tmp_path / "posterior.nc")
    assert jaxdag.load(tmp_path / "posterior.nc").changes(reference).equals(table)


def test_the_evidence_equals_a_multivariate_t_of_the_rows():
    rng = np.random.default_rng(0)
    base, few = rows(rng, 50).to_numpy()[:, :3], rows(rng, 4, level=C).to_numpy()[:, :3]
    left = mechanisms.departures(
        mechanisms.Family.of(Moments.of(Model(quietly(jaxdag.read, [base, few]), jaxdag.Prior())), 2, np.arange(2)),
        np.array([True, False]),
    )
    slopes, squares = np.linalg.lstsq(np.c_[base[:, :2], np.ones(50)], base[:, 2])[:2]
    residuals = (few[:, 2] - np.c_[few[:, :2], np.ones(4)] @ slopes) / np.sqrt(squares / 47)
    centred = few[:, :2] - few[:, :2].mean(axis=0)
    overlap, expected = centred @ np.linalg.solve(np.cov(base[:, :2].T), centred.T), np.zeros((2, 2, 2))
    added, dof = ([0], mechanisms._SIZES**2), (2 / left.noise_slack, 2)
    for level, weights, noise in np.ndindex(2, 2, 2):
        shapes = [
            np.eye(4) + left.level_slack[1] + a + (left.weight_slack + b / 2) * overlap
            for a, b in product(added[level], added[weights])
        ]
        densities = [stats.multivariate_t(shape=shape, df=dof[noise]).logpdf(residuals) for shape in shapes]
        expected[level, weights, noise] = special.logsumexp(densities) - np.log(len(shapes))
    assert np.ptp(mechanisms.log_evidence(left)[1] - expected) < 1e-8


def test_an_open_direction_does_not_make_one_change_into_two():
    rng = np.random.default_rng(0)
    study = jaxdag.read({"control": rows(rng), "pushed": rows(rng, level=2 * C)})
    orders = [[*range(root, -1, -1), *range(root + 1, 6)] for root in range(5)]
    graphs = [[(CHAIN | CHAIN.T) & np.less.outer(*[np.argsort(order)] * 2)] * 2 for order in orders]
    assert listed(posterior_of(study, graphs, orders=[orders]).changes()) == [("pushed", "c", "level")]
    assert set(posterior_of(study, graphs[4:], orders=[orders[4:]]).changes().variable) == set("bcde")


def test_two_rows_beside_a_large_reference_and_a_given_graph():
    rng, weights = np.random.default_rng(0), 0.8 * graph(6, (0, 2), (1, 2), (2, 3), (3, 4))
    data = {"normal": rows(rng, weights=weights), "calm": rows(rng, 2, weights=weights)}
    data["fault"] = rows(rng, 2, level=8 * C, weights=weights)
    knowledge = jaxdag.Knowledge(required=[(NAMES[a], NAMES[b]) for a, b in np.argwhere(weights)])
    with pytest.warns(jaxdag.JaxdagWarning, match="too few rows for all of the target's parents"):
        jaxdag.score(quietly(jaxdag.read, data), NAMES, knowledge=knowledge)
    posterior = quick_fit(data, knowledge=knowledge)
    assert listed(posterior.changes("normal")) == listed(posterior.changes()) == [("fault", "c", "level")]


def test_donors_that_all_differ_are_usual_and_one_that_differs_further_is_not():
    rng = np.random.default_rng(0)
    levels = rng.uniform(-0.7, 0.7, (12, 6))
    levels[7, 2] = 5
    posterior = fitted([rows(rng, level=level) for level in levels])
    assert listed(posterior.changes()) == [("7", "c", "level")]
    assert len(posterior.changes("0")) > 15


def test_a_hidden_factor_that_moves_changes_no_mechanism():
    rng, direct = np.random.default_rng(0), np.array([1, -1, 0.7, 1, 0.5, -0.8])
    data = {
        "control": rows(rng, level=rng.normal(size=(400, 1)) * direct),
        "moved": rows(rng, level=rng.normal(1.5, size=(400, 1)) * direct + 2 * C),
    }
    posterior = fitted(data)
    assert len(posterior.changes()) > 3
    total = np.linalg.inv(np.eye(6) - 0.8 * CHAIN).T @ direct
    # As a fit finds them: each variable's covariance with the factor, given the rows.
    precision = np.linalg.inv(
        np.outer(total, total) + jaxdag.simulation.simulate_network(0.8 * CHAIN, 1, shuffle=False).covariances[0]
    )
    scores, covariances = precision @ total, posterior.study.covariances
    loadings = covariances @ scores / np.sqrt(1 - scores @ total + scores @ covariances @ scores)[:, None]
    adaptation = Adaptation(Method("paper", 1), loadings[..., None], 0.0, {})
    assert listed(adapted(posterior, adaptation).changes()) == [("moved", "c", "level")]


def test_small_datasets_of_few_counts_show_their_change_and_no_other():
    rng, levels = np.random.default_rng(0), {"control": 0, "pushed": -1.5 * C} | dict.fromkeys(map(str, range(12)), 0)
    data = {}
    for name, level in levels.items():
        values = rows(rng, 3000 if name == "control" else 300, level - 5).to_numpy()
        data[name] = rng.poisson(np.exp(np.c_[values / 2, rng.normal(0, 0.2, (len(values), 14))]))
    posterior = posterior_of(quietly(jaxdag.read, data, transform="log1p"), [[np.pad(CHAIN, (0, 14))] * 14])
    statistics = underlying(posterior.study)

    def changes(statistics):
        loadings = np.zeros((14, 20, 0))
        learned = Learned(statistics.dof, statistics.dof, statistics.dof, loadings, np.arange(20)[None])
        adaptation = Adaptation(Method("adaptive"), loadings, 0.0, {}, None, statistics, learned)
        return listed(adapted(posterior, adaptation).changes("control"))

    assert changes(statistics) == [("pushed", "x2", "level")]
    assert len(changes(statistics._replace(blur=None, lift=None))) > 10


def test_what_cannot_be_seen_is_said():
    rng = np.random.default_rng(0)
    assert fitted([rows(rng)]).changes().empty
    with pytest.raises(jaxdag.DataError, match="Did you mean 'control'"):
        fitted({"control": rows(rng), "other": rows(rng)}).changes("Control")
    study = jaxdag.Study.from_covariances([rows(rng).cov(), rows(rng, noise=1 + C).cov()], 400)
    with pytest.warns(jaxdag.JaxdagWarning, match="no means"):
        assert listed(posterior_of(study, [[CHAIN] * 2]).changes()) == [("1", "c", "noise")]


@pytest.mark.parametrize("reference", ["control", "clamped", None])
def test_a_variable_that_is_held_constant_is_the_one_that_changed(reference):
    rng = np.random.default_rng(0)
    clamped = rows(rng, noise=1 - C, weights=0.8 * CHAIN * (1 - C), level=7.2 * C).round(9)
    table = fitted({"control": rows(rng), "same": rows(rng), "clamped": clamped}).changes(reference)
    assert set(table.groupby("dataset").variable.first()) == {"c"} and np.isfinite(table["size"]).all()


def test_the_chambers_targets_come_first():
    table = quick_fit(sorted((EXAMPLES / "causal_chamber").glob("uniform_*.csv"))).changes("uniform_reference")
    first = table.groupby("dataset").variable.first()
    assert len(first) == 18 and all(f"_{variable}_" in dataset for dataset, variable in first.items())


def open_tree(**options):
    """The path a – b – c – d with any one root, beside e → f, which is sure."""
    path, orders, graphs = graph(6, (0, 1), (1, 2), (2, 3), (4, 5)), [], []
    for order in permutations(range(4)):
        oriented = (path | path.T) & np.less.outer(*[np.argsort([*order, 4, 5])] * 2)
        if oriented.sum(axis=0).max() == 1 and not any(np.array_equal(oriented, seen) for (seen,) in graphs):
            orders.append([*order, 4, 5])
            graphs.append([oriented])
    return posterior_of(correlated_study(NAMES), graphs, orders=[orders * 20], **options)


def test_next_experiments_worked_by_hand():
    # Pushing b settles its two links, and c – d too unless the root is c or d. Pushing a settles all if it is the root.
    expected = {"b": 2.5, "c": 2.5, "a": 1.5, "d": 1.5, "e": 0, "f": 0}
    assert list(open_tree().next_experiments().itertuples(index=False, name=None)) == list(expected.items())
    tried = open_tree(knowledge=jaxdag.Knowledge(shifts={"d0": ["b"]})).next_experiments()
    assert tried.set_index("variable").settles.to_dict() == expected | {"b": 0}
    assert not posterior_of(correlated_study(3), [[graph(3)]]).next_experiments().settles.any()
