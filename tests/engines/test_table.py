"""The table engine samples the paper's posterior, however its table is grown, laid out or shared out."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

import jaxdag
from jaxdag import Prior
from jaxdag.engines.table import growth, host, layout, store
from jaxdag.engines.table.rules import Certificates, Rules, pairs_of
from jaxdag.model import Model
from jaxdag.model.families import NO_PARENT
from jaxdag.sampling import sample, sampler
from jaxdag.sampling.run import Settings
from jaxdag.scores.listed import Listed
from tests.reference import Reference
from tests.sampling.test_checkpoint import count_sweeps
from tests.studies import EXAMPLES, KNOWLEDGE, MILD, diffuse, quiet

pytestmark = quiet
SHORT = {"engine": "table", "prior": MILD, "chains": 72, "warmup": 8, "sweeps": 6}
LONG = {"engine": "table", "chains": 256, "warmup": 25, "sweeps": 40}


def assert_near_exact(posterior, expected):
    """The tolerance counts four draws as one."""
    draws = posterior.log_posterior.size / 4
    assert (np.abs(posterior.edge_probs - expected) <= 4.5 * np.sqrt(expected * (1 - expected) / draws) + 2e-3).all()


def assert_scores_are_exact(posterior, score):
    orders, first = np.unique(posterior.orders.reshape(-1, posterior.orders.shape[2]), axis=0, return_index=True)
    expected = [score(order) for order in orders[:200].tolist()]
    np.testing.assert_allclose(posterior.log_posterior.ravel()[first[:200]], expected, rtol=1e-9)


def assert_same_draws(first, second):
    for name in ("orders", "log_posterior", "edge_probs"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_draws_and_their_scores_follow_the_formulas():
    posterior, reference = jaxdag.fit(diffuse(), prior=MILD, **LONG), Reference(diffuse(), c0=0.5, gamma=0.5)
    assert_near_exact(posterior, reference.brute_force()[0])
    assert_scores_are_exact(posterior, lambda order: reference.evaluate(order)[0])


def degenerate():
    first, second, third = (x.copy() for x in diffuse())
    first[:, 2], second[:, 1] = 7, second[:, 0] - second[:, 3]
    return [first, second, third]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (diffuse, {"prior": MILD, "knowledge": KNOWLEDGE}),
        (diffuse, {"prior": Prior(c0=0.5, gamma=0.5, max_parents=1)}),
        (lambda: [x[:5] for x in diffuse()], {"prior": MILD}),
        (degenerate, {"prior": MILD}),
    ],
    ids=["knowledge", "max_parents", "few rows", "degenerate columns"],
)
def test_every_kind_of_model_is_sampled_exactly(data, options):
    study = jaxdag.read(data(), min_rows=3)
    posterior = jaxdag.fit(study, **options, **LONG)
    assert_near_exact(posterior, jaxdag.exact(study, **options).edge_probs)
    assert_scores_are_exact(posterior, lambda order: jaxdag.score(study, order, **options))


def test_a_learned_prior_is_sampled_exactly():
    posterior = jaxdag.fit(diffuse(), prior="learned", **LONG)
    assert_near_exact(posterior, jaxdag.exact(diffuse(), prior=posterior.prior).edge_probs)


def test_a_default_fit_of_real_data_is_near_exact():
    posterior = jaxdag.fit(EXAMPLES / "fmri9", engine="table")
    assert posterior.diagnostics.converged
    assert np.abs(posterior.edge_probs - jaxdag.exact(EXAMPLES / "fmri9").edge_probs).max() < 0.03


@pytest.mark.parametrize(("files", "transform"), [("sachs/0*.csv", "log"), ("netsim/sim2/sub*.csv", None)])
def test_default_fits_of_outside_data_are_near_exact(files, transform, shared_data):
    study = jaxdag.read(shared_data / files, transform=transform)
    assert np.abs(jaxdag.fit(study, engine="table").edge_probs - jaxdag.exact(study).edge_probs).max() < 0.03


def test_the_chamber_is_as_the_memo_engine_has_it():
    """Here the best family and the selected one differ most, so a table of best families would show."""
    study = jaxdag.read(EXAMPLES / "causal_chamber" / "uniform_*.csv")
    table, memo = (jaxdag.fit(study, engine=engine) for engine in ("table", "memo"))
    error = np.hypot(table.diagnostics.max_edge_error, memo.diagnostics.max_edge_error)
    assert np.abs(table.edge_probs - memo.edge_probs).max() < min(4 * error, 0.05)


def test_growth_finds_the_mode_that_the_first_table_underrates(monkeypatch):
    """A table that grows only where chains have been never proposes what it underrates."""

    def best_score(seed):
        options = {"chains": 1, "warmup": 0, "sweeps": 8, "anneal": False, "seed": seed}
        return jaxdag.fit(collider, engine="table", **options).log_posterior.max()

    # Five causes of one effect. Only an ordering that has the effect last needs no edge among the causes.
    random = np.random.default_rng(0)
    causes = random.standard_normal((3, 500, 5))
    collider = [np.column_stack([x, x.sum(axis=1) + 0.1 * random.standard_normal(500)]) for x in causes]
    mode = jaxdag.score(collider, range(6))
    assert all(best_score(seed) == pytest.approx(mode) for seed in range(6))
    monkeypatch.setattr(host, "MAX_MISSED_SHARE", 1)
    monkeypatch.setattr(growth.GrowingStore, "explore", lambda *_: Certificates(np.zeros(0), *[None] * 5))
    assert any(best_score(seed) < mode - 100 for seed in range(6))


def test_draws_do_not_depend_on_workers_or_on_the_way_of_looking_up(monkeypatch):
    expected = jaxdag.fit(diffuse(), knowledge=KNOWLEDGE, workers=1, **SHORT)
    assert_same_draws(jaxdag.fit(diffuse(), knowledge=KNOWLEDGE, workers=3, **SHORT), expected)
    monkeypatch.setattr(store, "is_dense", lambda device: True)
    assert_same_draws(jaxdag.fit(diffuse(), knowledge=KNOWLEDGE, workers=2, **SHORT), expected)


@pytest.mark.parametrize("stop_after", [0, 3, 7, 8])
def test_a_stopped_run_resumes_to_the_same_draws(stop_after, tmp_path, monkeypatch):
    expected = jaxdag.fit(diffuse(), **SHORT)
    count_sweeps(monkeypatch, stop_after)
    with pytest.raises(KeyboardInterrupt):
        jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", workers=1, **SHORT)
    assert_same_draws(jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", **SHORT | {"engine": "auto"}), expected)


def test_a_checkpoint_of_format_2_resumes(tmp_path, monkeypatch):
    path = Path(shutil.copy(Path(__file__).parents[1] / "sampling" / "version_2.ckpt", tmp_path))
    stored, done = np.load(path)["kept_positions"], count_sweeps(monkeypatch)
    posterior = jaxdag.fit(EXAMPLES / "fmri9", chains=8, warmup=6, sweeps=6, checkpoint=path)
    assert len(done) == 3
    assert posterior.environment["engine"] == "table"
    np.testing.assert_array_equal(np.argsort(posterior.orders[:, :3], axis=2), stored[:, :3])


def test_scores_too_wide_for_32_bits_are_sampled_exactly(monkeypatch):
    monkeypatch.setattr(layout, "COARSEST_QUANTUM", 0)
    assert_near_exact(jaxdag.fit(diffuse(), prior=MILD, **LONG), jaxdag.exact(diffuse(), prior=MILD).edge_probs)


def test_more_than_64_candidates_change_nothing(monkeypatch):
    random, widths, check = np.random.default_rng(0), [], growth.GrowingStore.check_budget
    data = [random.standard_normal((300, 1)) + 0.5 * random.standard_normal((300, 70))]

    def spy(table):
        check(table)
        widths.append((table.rules.candidates != NO_PARENT).sum(axis=1).max())

    monkeypatch.setattr(growth.GrowingStore, "check_budget", spy)
    prior = Prior(max_parents=1)
    posterior = jaxdag.fit(data, prior=prior, engine="table", chains=2, warmup=2, sweeps=2)
    assert widths[0] > 64
    reference = Reference(data, max_parents=1)
    assert posterior.log_posterior[0, -1] == pytest.approx(reference.evaluate(posterior.orders[0, -1].tolist())[0])
    assert_scores_are_exact(posterior, lambda order: jaxdag.score(data, order, prior=prior))


def test_a_crowded_table_forgets_and_stays_exact(monkeypatch):
    forgotten, forget = [], growth.GrowingStore.forget
    monkeypatch.setattr(growth.GrowingStore, "forget", lambda *arguments: forgotten.append(forget(*arguments)))
    monkeypatch.setattr(growth, "MAX_WORDS", 180)
    assert_near_exact(jaxdag.fit(diffuse(), prior=MILD, **LONG), jaxdag.exact(diffuse(), prior=MILD).edge_probs)
    assert len(forgotten) > 20


def test_a_full_table_is_refused_with_advice(monkeypatch):
    monkeypatch.setattr(growth, "MAX_WORDS", 30)
    with pytest.raises(MemoryError, match=r'too dense for the table engine.*engine="memo"'):
        jaxdag.fit(diffuse(), **SHORT)


def test_a_table_that_was_not_asked_for_gives_way_when_it_is_full(monkeypatch):
    monkeypatch.setattr(growth, "MAX_WORDS", 30)
    monkeypatch.setattr(sampler, "table_pays_on_cpu", lambda *_: True)
    with pytest.warns(jaxdag.JaxdagWarning, match="starts again on the CPU"):
        posterior = jaxdag.fit(diffuse(), **SHORT | {"engine": "auto"})
    assert_same_draws(posterior, jaxdag.fit(diffuse(), **SHORT | {"engine": "memo"}))


@pytest.mark.parametrize(("move", "slowdown"), [("insert", 1), ("r2r", 10)])
def test_listed_families_are_averaged_as_enumeration_has_it(move, slowdown):
    random, subsets = np.random.default_rng(0), [s for size in range(3) for s in itertools.combinations(range(6), size)]
    rows = [(k, j, parents) for k in range(3) for j in range(6) for parents in subsets if j not in parents]
    dataset, child = np.array([row[:2] for row in rows]).T
    parents = np.array([[*row[2], NO_PARENT, NO_PARENT][:2] for row in rows])
    score, expected, totals = 1.5 * random.standard_normal(len(rows)), [], []
    for positions in map(np.array, itertools.permutations(range(6))):
        allowed = ((positions[parents] < positions[child, None]) | (parents == NO_PARENT)).all(axis=1)
        by_slot = np.where(allowed, score, -np.inf).reshape(18, -1)
        totals.append(logsumexp(by_slot, axis=1).sum())
        expected.append(softmax(by_slot, axis=1).ravel())
    edges = np.zeros((3, 7, 6))  # NO_PARENT counts in the last row
    np.add.at(edges, (dataset[:, None], parents, child[:, None]), (softmax(totals) @ np.array(expected))[:, None])
    run = sample(
        Model(jaxdag.read(diffuse()), Prior()),
        Settings(256, 10 * slowdown, 20 * slowdown, move),
        listed=Listed(dataset, child, parents, score),
    )
    np.testing.assert_allclose(run.families.edge_probs(3, 6), edges[:, :6], atol=4.5 * 0.5 / np.sqrt(256 * 20))


@given(st.lists(st.lists(st.tuples(st.integers(0, 2), st.frozensets(st.integers(0, 99))), min_size=1), min_size=1))
def test_rules_keep_their_numbers_and_their_sets_as_they_grow(batches):
    rules, numbers = Rules.empty(3, 100), {}
    for batch in batches:
        sets = pairs_of(np.array([[*members, *[NO_PARENT] * (100 - len(members))] for _, members in batch]))
        slots, zeros = np.array([slot for slot, _ in batch]), np.zeros(len(batch))
        for row, number in zip(batch, rules.add(Certificates(slots, zeros, zeros > 0, *[sets] * 3)), strict=True):
            assert numbers.setdefault(row, number) == number
    assert sorted(numbers.values()) == list(range(len(rules)))
    row, names = rules.chosen(rules.slot, rules.masks[:, :, 0])
    assert {(rules.slot[n], frozenset(names[row == n])): n for n in range(len(rules))} == numbers
