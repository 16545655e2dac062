import json
import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxdag
from jaxdag import DataError, Knowledge, Study
from jaxdag.model.knowledge import for_datasets, resolve, with_screen
from tests.studies import EXAMPLES, quiet

NAMES = ["age", "dose", "gene_a", "gene_b", "outcome"]
STUDY = Study.from_covariances([np.eye(5)] * 2, [50, 50], variables=NAMES, datasets=["control", "knockout"])


def named(mask):
    return {(NAMES[source], NAMES[target]) for source, target in np.argwhere(mask)}


def test_no_knowledge_constrains_nothing():
    for constraints in resolve(None, STUDY), resolve(Knowledge(), STUDY):
        assert not any(mask.any() for mask in constraints[:5])


def test_tiers_and_required_edges_chain_and_leave_the_rest_free():
    knowledge = Knowledge(tiers=[["age"], ["gene_a"]], required=[("gene_a", "outcome")])
    constraints = resolve(knowledge, STUDY)
    assert named(constraints.precedes) == {("age", "gene_a"), ("gene_a", "outcome"), ("age", "outcome")}
    assert named(constraints.required[0]) == {("gene_a", "outcome")}


@given(
    st.lists(st.integers(0, 3), min_size=5, max_size=5),
    st.lists(st.tuples(st.sampled_from(NAMES), st.sampled_from(NAMES)), max_size=5),
)
def test_precedence_is_the_transitive_closure_and_every_cycle_is_refused(tier_of, required):
    tiers = [[name for name, tier in zip(NAMES, tier_of, strict=True) if tier == number] for number in (1, 2, 3)]
    graph = nx.DiGraph(required)
    graph.add_edges_from((a, b) for i, j in ((0, 1), (0, 2), (1, 2)) for a in tiers[i] for b in tiers[j])
    knowledge = Knowledge(tiers=tiers, required=required)
    if nx.is_directed_acyclic_graph(graph):
        assert named(resolve(knowledge, STUDY).precedes) == set(nx.transitive_closure(graph).edges)
        return
    with pytest.raises(DataError) as refusal:
        resolve(knowledge, STUDY)
    cycle = str(refusal.value).split("the cycle ")[1].split(":")[0].split(" → ")
    assert cycle[0] == cycle[-1] and len(cycle) > 1 and nx.is_path(graph, cycle)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"tiers": [["age"], ["dose"]], "required": [("dose", "age")]}, r"dose → age → dose.*age \(tier 1\) precedes"),
        ({"tiers": [["gene_a"], ["gene_*"]]}, "'gene_a' is in tier 1 and in tier 2"),
        ({"required": [("age", "dose")], "forbidden": [("*", "dose")]}, "required and forbidden: 'age → dose'"),
        ({"tiers": [["Gene_A"]]}, "'Gene_A' in tier 1.*Did you mean 'gene_a'"),
        ({"forbidden": [("age", "outcme")]}, "Did you mean 'outcome'"),
        ({"required": [("protein*", "age")]}, "no such variable"),
        ({"interventions": {"knock-out": ["age"]}}, "Did you mean 'knockout'"),
        ({"interventions": {"knockout": ["zzz"]}}, "The variables are 'age'"),
        ({"shifts": {"knock-out": ["age"]}}, "shifts in 'knock-out'.*Did you mean 'knockout'"),
    ],
)
def test_contradictions_and_unknown_names_are_refused_before_sampling(arguments, message, monkeypatch):
    monkeypatch.setattr("jaxdag.api.inference.sample_model", None)
    with pytest.raises(DataError, match=message):
        jaxdag.fit(STUDY, knowledge=Knowledge(**arguments))


@pytest.mark.parametrize(
    "arguments",
    [
        {"tiers": ["age", "dose"]},
        {"tiers": "age"},
        {"tiers": {("age",), ("dose",)}},
        {"tiers": [[None]]},
        {"forbidden": ("ab", "cd")},
        {"required": [("age", "dose", "outcome")]},
        {"required": [{"age", "dose"}]},
        {"required": {"age": "dose"}},
        {"interventions": ["age"]},
        {"shifts": ["age"]},
    ],
)
def test_arguments_of_the_wrong_shape_are_refused(arguments):
    with pytest.raises(DataError, match=next(iter(arguments))):
        Knowledge(**arguments)


def test_any_container_will_do():
    edges = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})
    plain = Knowledge([["a", "b"], ["7"]], [("a", "b"), ("b", "c")], [("a", "c")], {"101": ["a"]})
    assert Knowledge([pd.Index(["a", "b"]), {7}], edges, nx.DiGraph([("a", "c")]).edges, {101: "a"}) == plain
    assert Knowledge.from_dict(json.loads(json.dumps(plain.to_dict()))) == plain
    assert len({plain, pickle.loads(pickle.dumps(plain))}) == 1


def test_a_pattern_means_every_other_match_unless_it_is_a_name():
    assert named(resolve(Knowledge(required=[("gene_a", "gene_*")]), STUDY).required[0]) == {("gene_a", "gene_b")}
    alleles = Study.from_covariances([np.eye(3)], [50], variables=["A*02", "A*0102", "A.02"])
    assert resolve(Knowledge(forbidden=[("A*02", "A.02")]), alleles).forbidden.sum() == 1


def test_an_intervention_cuts_a_required_edge_in_its_dataset_only():
    knowledge = Knowledge(required=[("age", "gene_a")], interventions={"knockout": ["gene_a"]})
    with pytest.warns(jaxdag.JaxdagWarning, match="set from outside: 'age → gene_a' in 'knockout'"):
        graphs = jaxdag.graphs(STUDY, NAMES, knowledge=knowledge)
    assert [named(graph) for graph in graphs] == [{("age", "gene_a")}, set()]
    forbidden = resolve(knowledge, STUDY).forbidden
    assert forbidden[1, :, 2].all() and forbidden.sum() == 5


def test_a_shift_forbids_nothing_and_gives_way_to_a_cut():
    knowledge = Knowledge(interventions={"knockout": "gene_a"}, shifts={"knockout": "gene_*", "control": "age"})
    constraints = resolve(knowledge, STUDY)
    assert np.argwhere(constraints.cut).tolist() == [[1, 2]]
    assert np.argwhere(constraints.shifted).tolist() == [[0, 0], [1, 3]]
    assert constraints.forbidden.sum() == 5
    assert Knowledge.from_dict(json.loads(json.dumps(knowledge.to_dict()))) == knowledge
    assert for_datasets(knowledge, ["control"]) == Knowledge(shifts={"control": ["age"]})


def test_a_screen_declares_its_targets_unless_the_knowledge_speaks_of_that_dataset():
    screen = replace(STUDY, options={"perturbations": {"knockout": ["gene_a"]}})
    assert with_screen(None, screen) == Knowledge(interventions={"knockout": ["gene_a"]})
    assert with_screen(None, screen, soft=True) == Knowledge(shifts={"knockout": ["gene_a"]})
    for stated in Knowledge(shifts={"knockout": []}), Knowledge(interventions={"knockout": ["dose"]}):
        assert with_screen(stated, screen) == with_screen(stated, screen, soft=True) == stated


@quiet
def test_a_constant_column_cuts_a_required_edge():
    study = Study.from_covariances([np.eye(2), np.diag([0.0, 1.0])], [50, 50])
    constraints = resolve(Knowledge(required=[("x0", "x1")]), study)
    assert constraints.required[:, 0, 1].tolist() == [True, False]
    assert "constant" in constraints.notes[0]


@quiet
def test_no_sensor_of_the_chamber_points_at_a_setting():
    study = jaxdag.read(sorted((EXAMPLES / "causal_chamber").glob("uniform_*.csv")))
    settings = np.array([name.startswith(("red", "green", "blue", "pol_", "l_")) for name in study.variables])
    names = np.array(study.variables)
    options = {"chains": 16, "warmup": 12, "sweeps": 4}
    free = jaxdag.fit(study, **options)
    tiered = jaxdag.fit(study, knowledge=Knowledge(tiers=[names[settings], names[~settings]]), **options)
    assert free.edge_probs[:, ~settings][:, :, settings].sum() > 0
    assert tiered.edge_probs[:, ~settings][:, :, settings].sum() == 0
    assert tiered.edge_probs[:, settings][:, :, ~settings].sum() > 15 * len(study.datasets)
