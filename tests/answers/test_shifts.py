"""Effects that admit ignorance, and the measured shifts beside them."""

import numpy as np
import pytest
from scipy.stats import linregress, t

import jaxdag
from jaxdag.answers.shifts import shift_findings
from tests.answers.known import draw, sure_of
from tests.builders import graph

CHAIN = 0.8 * np.eye(4, k=1)
PUSHED = jaxdag.Knowledge(shifts={"pushed": ["x1"]})


def screen(seed, elsewhere=0.0):
    rng = np.random.default_rng(seed)
    return {"control": draw(rng, CHAIN, 500), "pushed": draw(rng, CHAIN, 300, np.array([0, -2, 0, elsewhere]))}


def test_an_edge_too_weak_to_see_leaves_the_interval_of_a_regression():
    rows = draw(np.random.default_rng(0), 0.08 * graph(2, (0, 1)), 200)
    effect, line = sure_of([rows], graph(2), orders=[[[0, 1], [1, 0]]]).effects("x0").iloc[0], linregress(*rows.T)
    assert (effect["mean"], effect["probability"]) == (0, 0)
    margin = t.ppf(0.975, 198) * line.stderr
    assert [effect.lower, effect.upper] == pytest.approx([min(line.slope - margin, 0), line.slope + margin])


def test_an_effect_is_exactly_zero_only_where_the_ordering_or_knowledge_rules_it_out():
    rows, edges = draw(np.random.default_rng(0), 0.8 * graph(3, (0, 1)), 200), graph(3, (0, 1))
    barred = jaxdag.Knowledge(forbidden=[("x0", "x2"), ("x1", "x2")])
    for knowledge, certain in ((None, {"x1 x0"}), (barred, {"x1 x0", "x0 x2", "x1 x2"})):
        table = sure_of([rows], edges, orders=[[[0, 1, 2], [2, 0, 1]]], knowledge=knowledge).effects()
        assert set((table.source + " " + table.target)[table.lower == table.upper]) == certain


def test_the_measured_shift_stands_beside_the_modelled_one():
    data = screen(0)
    table = sure_of(data, CHAIN, knowledge=PUSHED).effects()
    shown = table.dropna()
    assert shown[["dataset", "source"]].drop_duplicates().values.tolist() == [["pushed", "x1"]]
    assert len(table) == 24
    np.testing.assert_allclose(shown.measured_shift, (data["pushed"].mean(0) - data["control"].mean(0))[[0, 2, 3]])
    true = [0, -1.6, -1.28]
    np.testing.assert_allclose(shown.modelled_shift, true, atol=0.25)
    assert ((shown.measured_lower < true) & (true < shown.measured_upper)).all()


def test_a_finding_names_a_shift_that_the_network_cannot_explain():
    def findings(data, weights):
        return shift_findings(sure_of(data, weights, knowledge=PUSHED)._result.shifts)

    assert not any(findings(screen(seed), CHAIN) for seed in range(10))
    (off_target,) = findings(screen(0, elsewhere=1.2), CHAIN)
    assert "1 of the 3 shifts" in off_target.message and "'x3' moved" in off_target.message
    assert findings(screen(0), CHAIN * ~graph(4, (1, 2)))
