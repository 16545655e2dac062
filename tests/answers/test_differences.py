from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxdag
from jaxdag.answers.permutation import pooled_p_values, relabellings, swaps
from jaxdag.answers.pooling import Estimates, mean_of
from jaxdag.answers.strengths import Moments, strengths, typical_weights
from jaxdag.model.adaptation import Adaptation, Method
from jaxdag.scores.recorded import underlying
from tests.builders import adapted, graph, posterior_of, quietly

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# a → c ← b, c → d → e
GRAPH = graph(5, (0, 2), (1, 2), (2, 3), (3, 4))


def drawn(weights, sizes, rng, noise=1.0):
    effects = np.linalg.inv(np.eye(weights.shape[1]) - weights)
    sizes, noise = np.broadcast_to(sizes, len(weights)), np.broadcast_to(noise, len(weights))
    return [rng.normal(0, sd, (n, len(own))) @ own for n, sd, own in zip(sizes, noise, effects, strict=True)]


def fitted(datasets, adjacency=GRAPH, knowledge=None, **fields):
    study = quietly(jaxdag.Study.from_covariances, [np.cov(rows.T) for rows in datasets], list(map(len, datasets)))
    return posterior_of(replace(study, **fields), [[adjacency] * len(datasets)], knowledge=knowledge)


def varied(rng, datasets, spread=0.2, adjacency=GRAPH):
    return adjacency * rng.normal(0.8, spread, (datasets, *adjacency.shape))


def halves(datasets):
    return {str(index): "ab"[2 * index >= datasets] for index in range(datasets)}


def test_a_strength_is_the_correlation_that_the_parents_of_both_ends_leave():
    rng = np.random.default_rng(0)
    datasets = drawn(varied(rng, 2), 5000, rng)
    links = quietly(fitted(datasets).compare, halves(2)).links.set_index(["first", "second"])
    for (first, second), held in {(0, 2): [1], (2, 3): [0, 1], (3, 4): [2]}.items():
        for rows, group in zip(datasets, ["reference", "other"], strict=True):
            design, ends = np.c_[rows[:, held], np.ones(len(rows))], rows[:, [first, second]]
            left = ends - design @ np.linalg.lstsq(design, ends)[0]
            assert links[group][f"x{first}", f"x{second}"] == pytest.approx(np.corrcoef(left.T)[0, 1], abs=1e-4)


def test_a_strength_does_not_depend_on_the_number_of_rows():
    rng = np.random.default_rng(0)
    result = fitted(drawn(varied(rng, 3000, 0), 14, rng))._result
    small = strengths(Moments.of(result.model), result.edges, np.array([3]), np.array([4]))
    assert small.value.mean() == pytest.approx(np.arcsinh(0.8), abs=3 * np.sqrt(0.1 / 3000))
    assert small.value.var() == pytest.approx(small.variance.mean(), rel=0.1)


def test_a_strength_of_counts_depends_on_neither_depth_nor_size(tmp_path):
    rng, pairs = np.random.default_rng(0), graph(40, *((index, index + 1) for index in range(0, 40, 2)))
    tables = []
    for rows, reads in zip(
        drawn(varied(rng, 12, 0, pairs), [1000] * 6 + [400] * 6, rng), [8] * 6 + [1] * 6, strict=True
    ):
        tables.append(pd.DataFrame(rng.poisson(reads * np.exp(rows / 2))))
    posterior = posterior_of(quietly(jaxdag.read, tables, transform="log1p"), [[pairs] * 12])
    assert quietly(posterior.compare, halves(12)).links.difference.mean() < -0.2
    adaptation = Adaptation(Method("adaptive"), np.zeros((12, 40, 0)), 0.0, {}, None, underlying(posterior.study))
    posterior = adapted(posterior, adaptation)
    links = quietly(posterior.compare, halves(12)).links
    assert links.difference.mean() == pytest.approx(0, abs=3 * links.difference.sem()) and links.q_value.min() > 0.1
    posterior.save(tmp_path / "posterior.nc")
    assert quietly(jaxdag.load(tmp_path / "posterior.nc").compare, halves(12)).links.equals(links)


def test_a_flipped_sign_is_found_among_hundreds_of_links():
    rng, chain = np.random.default_rng(0), np.eye(400, k=1, dtype=bool)
    weights = varied(rng, 16, 0.05, chain)
    weights[8:, 7, 8] *= -1
    comparison = fitted(drawn(weights, 100, rng), chain).compare(halves(16))
    top = comparison.links.iloc[0]
    assert (top["first"], top["second"]) == ("x7", "x8")
    assert top.difference_lower < top.difference == top.other - top.reference < top.difference_upper < -1
    assert (comparison.links.q_value < 0.05).sum() == 1
    assert comparison.headline == "1 link differs in strength between b and a."


def test_pairs_show_a_change_that_is_smaller_than_the_spread_between_subjects():
    rng = np.random.default_rng(0)
    weights = np.tile(varied(rng, 12), (2, 1, 1))
    weights[12:, 2, 3] += 0.15
    posterior = fitted(drawn(weights, 500, rng), labels={"donor": [f"donor{index % 12}" for index in range(24)]})
    with pytest.warns(jaxdag.JaxdagWarning, match="paired='donor'"):
        assert posterior.compare(halves(24)).links.q_value.min() > 0.05
    links = posterior.compare(halves(24), paired="donor").links
    assert links.query("q_value < 0.05")[["first", "second"]].to_numpy().tolist() == [["x2", "x3"]]
    assert posterior.compare(halves(24), paired={index: index % 12 for index in range(24)}).links.equals(links)


@pytest.mark.parametrize(
    ("sizes", "paired"), [(200, False), ([40] * 6 + [800] * 6, False), ([40] * 6 + [800] * 6, True)]
)
def test_without_a_difference_one_link_in_twenty_has_a_small_p_value(sizes, paired):
    rng, chain = np.random.default_rng(1), np.eye(50, k=1, dtype=bool)
    subjects = {index: index % 6 for index in range(12)} if paired else None
    studies = (fitted(drawn(varied(rng, 12, 0.1, chain), sizes, rng), chain) for _ in range(20))
    links = pd.concat(quietly(posterior.compare, halves(12), paired=subjects).links for posterior in studies)
    error = np.sqrt(0.05 * 0.95 / len(links))
    assert (links.p_value < 0.05).mean() == pytest.approx(0.05, abs=3 * error)
    assert (links.difference_lower * links.difference_upper > 0).mean() == pytest.approx(0.05, abs=3 * error)


def test_pooled_p_values_equal_a_literal_count():
    values, in_other = np.random.default_rng(0).integers(5, size=(7, 6)), np.arange(7) < 3
    null = [np.abs(values[list(chosen)].sum(axis=0) - 6) for chosen in combinations(range(7), 3)]
    dealt = relabellings(in_other, np.random.default_rng(0))
    p = pooled_p_values(lambda deals: np.abs(deals @ values - 6.0), in_other, dealt)
    assert p == pytest.approx([np.mean(np.array(null) >= own) for own in null[0]])


@pytest.mark.parametrize("subjects", [3, 15])
def test_labels_change_places_only_within_a_subject(subjects):
    pairs = np.random.default_rng(0).permutation(2 * subjects).reshape(2, -1)
    dealt = swaps(pairs, np.random.default_rng(0))
    assert (dealt[:, pairs[0]] != dealt[:, pairs[1]]).all() and dealt[0, pairs[1]].all()
    assert dealt.mean(axis=0) == pytest.approx(0.5, abs=0.02)


def test_equally_precise_datasets_that_scatter_widely_give_students_interval():
    values = np.random.default_rng(0).normal(size=(6, 1))
    estimates = Estimates(values, np.full((6, 1), 1e-6))
    mean = mean_of(estimates, estimates.spread(), np.ones(6, bool))
    assert estimates.spread() == pytest.approx(values.var(ddof=1) - 1e-6)
    assert mean.value + mean.margin() == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval().high)


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.permutations(range(5)))
def test_units_and_the_order_of_columns_change_nothing(seed, columns):
    rng = np.random.default_rng(seed)
    datasets = drawn(varied(rng, 8), 50, rng)
    plain = quietly(fitted(datasets).compare, halves(8)).links
    moved = [rows[:, columns] * 10.0 ** rng.integers(-6, 6, 5) for rows in datasets]
    other = quietly(fitted(moved, GRAPH[np.ix_(columns, columns)]).compare, halves(8), reference="b").links
    np.testing.assert_allclose(other.difference, -plain.difference, atol=1e-7)
    np.testing.assert_allclose(other.p_value, plain.p_value)


@pytest.mark.parametrize("datasets", [2, 4, 6])
def test_too_few_datasets_are_said_first_and_the_differences_still_shown(datasets):
    rng = np.random.default_rng(0)
    weights = varied(rng, datasets, 0.05)
    weights[datasets // 2 :, 3, 4] = 0
    with pytest.warns(jaxdag.JaxdagWarning, match="too few datasets"):
        comparison = fitted(drawn(weights, 500, rng)).compare(halves(datasets))
    assert not comparison.testable and "too few" in comparison.notes[0] and "too few" in repr(comparison).split("\n")[1]
    top = comparison.links.iloc[0]
    assert top["second"] == "x4" and top.difference_lower < -0.8 / np.sqrt(1.64) < top.difference_upper < 0
    assert comparison.links.p_value.min() >= 0.1


def test_constant_columns_and_tiny_datasets_give_finite_figures():
    rng = np.random.default_rng(0)
    datasets = drawn(varied(rng, 8), [2, 3] + [100] * 6, rng)
    for rows in datasets[4:]:
        rows[:, 4] = 1
    links = quietly(fitted(datasets).compare, halves(8)).links
    assert np.isfinite(links.select_dtypes(float)).all(axis=None)
    assert links.loc[0, ["second", "other"]].tolist() == ["x4", 0]


@pytest.mark.parametrize("kind", ["depth", "missingness", "noise"])
@pytest.mark.parametrize("count", [4, 12])
def test_groups_that_were_measured_differently_are_warned_of(kind, count):
    rng = np.random.default_rng(0)

    def unequal(hit):
        depths = rng.lognormal(8, 0.05, count) * (1 - 0.65 * hit * (kind == "depth"))
        gaps = np.outer(hit * (kind == "missingness"), [0, 0.3, 0, 0, 0]) + 0.02
        datasets = drawn(varied(rng, count), 300, rng)
        datasets = [x + rng.normal(0, own * (kind == "noise"), x.shape) for x, own in zip(datasets, hit, strict=True)]
        return quietly(fitted(datasets, depths=depths, gaps=gaps).compare, halves(count))

    comparison = unequal(np.arange(count) < count // 2)
    assert comparison.unequal == [kind] and kind in comparison.notes[-1]
    assert unequal(np.arange(count) % 2 == 0).unequal == []


@pytest.mark.parametrize(
    ("paired", "message"),
    [
        ("Donor", "Did you mean 'donor'"),
        ({0: 1, 1: 2, 2: 1, 33: 2}, "'3' got none. It names '33'"),
        ({0: 1, 1: 1, 2: 1, 3: 2}, "subject 1 has two datasets in 'a'"),
        ({0: 1, 1: 2, 2: 3, 3: 4}, "No subject has a dataset in both"),
        (True, "paired must be"),
    ],
)
def test_bad_pairs(paired, message):
    rng = np.random.default_rng(0)
    with pytest.raises(jaxdag.DataError, match=message):
        fitted(drawn(varied(rng, 4), 50, rng), labels={"donor": list("1212")}).compare(halves(4), paired=paired)


def test_a_dataset_with_no_partner_is_left_out_by_name():
    rng = np.random.default_rng(0)
    comparison = quietly(fitted(drawn(varied(rng, 4), 50, rng)).compare, halves(4), paired={0: 7, 1: 8, 2: 9, 3: 7})
    assert comparison.paired == {"0": 7, "3": 7} and comparison.groups == {"0": "a", "3": "b"}
    assert "no partner are left out of the paired comparison: '1', '2'" in comparison.notes[1]


def test_typical_weights_cover_the_truth_and_recover_the_spread():
    rng, chain = np.random.default_rng(0), np.eye(200, k=1, dtype=bool)
    result = fitted(drawn(varied(rng, 10, 0.1, chain), 60, rng), chain)._result
    found = typical_weights(result.model, result.families, *np.nonzero(chain))
    assert np.mean((found["weight_lower"] < 0.8) & (found["weight_upper"] > 0.8)) == pytest.approx(0.95, abs=0.045)
    assert np.mean(found["weight_spread"] ** 2) == pytest.approx(0.01, abs=0.002)


def test_a_typical_weight_holds_the_other_parents_fixed_and_skips_a_cut_target():
    rng, triangle = np.random.default_rng(0), graph(3, (0, 1), (0, 2), (1, 2))
    weights = varied(rng, 3, 0, triangle)
    weights[2, :, 2] = 0
    result = fitted(drawn(weights, 5000, rng), triangle, jaxdag.Knowledge(interventions={"2": ["x2"]}))._result
    found = typical_weights(result.model, result.families, *np.nonzero(triangle))
    assert found["weight"] == pytest.approx(0.8, abs=0.04)


def test_a_typical_weight_holds_fixed_a_parent_that_only_one_dataset_has_and_skips_a_shifted_target():
    rng, graphs = np.random.default_rng(0), [graph(5, (0, 4), (0, own), (own, 4)) for own in (1, 2, 3, 3)]
    weights = 0.8 * np.array(graphs)
    weights[3, :, 4] /= 2
    study = quietly(jaxdag.read, drawn(weights, 5000, rng))
    result = posterior_of(study, [graphs], knowledge=jaxdag.Knowledge(shifts={"3": ["x4"]}))._result
    assert result.consensus_table(0.9).weight.tolist() == pytest.approx([0.8], abs=0.04)
