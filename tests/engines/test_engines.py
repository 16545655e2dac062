"""One contract, held against both engines, and what is particular to each."""

import re

import jax
import numpy as np
import pytest

import jaxdag
from jaxdag import Prior
from jaxdag.engines.memo import host as memo_host
from jaxdag.engines.memo import kernel
from jaxdag.engines.moves import SAMPLERS
from jaxdag.engines.search import Search
from jaxdag.engines.table import advance, store
from jaxdag.model import Model
from jaxdag.scores.terms import build_terms
from jaxdag.simulation import simulate
from tests.reference import Reference
from tests.studies import KNOWLEDGE, MILD, dense, diffuse, quiet

pytestmark = quiet
SHORT = {"chains": 8, "warmup": 10, "sweeps": 20, "workers": 1}


def assert_same_draws(first, second):
    np.testing.assert_array_equal(first.orders, second.orders)
    np.testing.assert_array_equal(first.edge_probs, second.edge_probs)
    np.testing.assert_allclose(first.log_posterior, second.log_posterior, rtol=1e-12)


@pytest.mark.parametrize("engine", ["memo", "table"])
def test_selection_equals_the_formulas_however_deep(engine):
    score, graphs = Reference(dense()).evaluate(range(28))
    positions = np.arange(28)[None]
    with Search(build_terms(Model(jaxdag.read(dense()), Prior())), engine=engine) as pool:
        assert pool.scores(positions).sum() == pytest.approx(score, rel=1e-9)
        np.testing.assert_array_equal(pool.families(positions, np.ones((1, 1))).edge_probs(2, 28), graphs)
        assert (pool.parents(positions)[0] >= 0).sum(axis=2).tolist() == graphs.sum(axis=1).tolist()


def test_the_direct_engine_is_whichever_suits_the_device(monkeypatch):
    options = {"prior": MILD, "knowledge": KNOWLEDGE, "move": "r2r", **SHORT}
    assert_same_draws(*(jaxdag.fit(diffuse(), engine=engine, **options) for engine in ("memo", "direct")))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert jaxdag.fit(diffuse(), engine="direct", **options).environment["engine"] == "table"


def test_blocks_are_sized_from_the_devices_memory():
    class Device:
        def memory_stats(self):
            return {"bytes_limit": 16 * 2**30, "bytes_in_use": 2 * 2**30}

    assert store.free_bytes(Device()) == 7 * 2**30


@pytest.mark.parametrize("move", SAMPLERS)
def test_chains_carry_their_score_through_thousands_of_moves(move):
    datasets = simulate(16, 4, 200, seed=2, edge_prob=0.3).datasets
    posterior = jaxdag.fit(datasets, move=move, chains=4, warmup=100, sweeps=100)
    reference = Reference(datasets)
    for order, carried in zip(posterior.orders[:, -1], posterior.log_posterior[:, -1], strict=True):
        assert carried == pytest.approx(reference.evaluate(order.tolist())[0], rel=1e-9)


def test_a_full_or_shallow_memo_changes_nothing(monkeypatch):
    datasets = simulate(16, 4, 200, seed=2, edge_prob=0.2).datasets
    roomy = jaxdag.fit(datasets, **SHORT)
    sizes, forget = [], memo_host.MemoWorker._forget

    def spy(engine):
        sizes.append((engine._capacity, engine._depth))
        forget(engine)

    monkeypatch.setattr(memo_host, "first_capacity", lambda datasets, width: 2048)
    monkeypatch.setattr(memo_host, "FIRST_DEPTH", 4)
    monkeypatch.setattr(memo_host.MemoWorker, "_forget", spy)
    cramped = jaxdag.fit(datasets, **SHORT)
    assert len(sizes) > 10
    assert sizes[-1][0] > 2048
    assert sizes[-1][1] > 4
    np.testing.assert_array_equal(cramped.log_posterior, roomy.log_posterior)
    assert_same_draws(cramped, roomy)


def test_another_study_of_the_same_shape_compiles_nothing():
    options = {"engine": "memo", "knowledge": KNOWLEDGE, **SHORT}
    jaxdag.fit(diffuse(), prior=MILD, **options)
    compiled = kernel.sweep.native._cache_size()
    jaxdag.fit(simulate(6, 3, 500, seed=9).datasets, prior=Prior(c0=1, alpha=0.9, max_parents=3), seed=5, **options)
    assert 0 < compiled == kernel.sweep.native._cache_size()


def lowering_arguments(module, name, monkeypatch, **options):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(arguments) or function(*arguments))
    jaxdag.fit(diffuse(), prior=MILD, knowledge=KNOWLEDGE, **SHORT, **options)
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype) if hasattr(a, "shape") else a, calls[-1])


def test_an_accelerator_gets_many_sweeps_in_a_call_that_never_asks_the_host(monkeypatch):
    function, sweeps, make = advance.advance, [], store.Store.advance

    def spy(*arguments):
        done = make(*arguments)
        sweeps.append(len(done.path.positions))
        return done

    monkeypatch.setattr(store, "is_dense", lambda device: True)
    monkeypatch.setattr(store.Store, "advance", spy)
    arguments = lowering_arguments(advance, "advance", monkeypatch, engine="table", move="r2r")
    with jax.enable_x64(True):
        text = jax.export.export(function, platforms=["cuda"])(*arguments).mlir_module()
    assert max(sweeps) == advance.MOST_SWEEPS
    assert "stablehlo.while" in text
    assert not re.search(r"stablehlo\.(custom_call|infeed|outfeed|send)", text)


@pytest.mark.parametrize("move", ["insert", "r2r"])
def test_the_memo_is_one_native_call_that_never_copies_its_table(move, monkeypatch):
    sweep = kernel.sweep
    arguments = lowering_arguments(kernel, "sweep", monkeypatch, engine="memo", move=move)
    with jax.enable_x64(True):
        text = sweep.native.lower(*arguments).compile().as_text()
    entry, table = text[text.index("ENTRY") :], rf"s64\[{arguments[3].memo.trees.table.size}\]"
    assert "xla_cpu_small_call" in entry
    assert " while(" not in entry
    assert re.search(table, text)
    assert not re.search(table + r"\S* copy\(", text)
