"""What `engine="auto"` picks, and with how many chains."""

import jax
import pytest

import jaxdag
from jaxdag.model import Model
from jaxdag.sampling import sampler
from jaxdag.sampling.run import Settings
from jaxdag.scores.terms import build_terms
from jaxdag.simulation import simulate, simulate_cells


def plan(data, engine="auto", averages=False, **settings):
    study = jaxdag.read(data)
    terms = build_terms(Model(study, jaxdag.Prior()))
    return sampler.plan_workers(study, Settings(**settings), engine, None, terms, averages)


@pytest.fixture(scope="module")
def sparse():
    return simulate(100, 20).datasets


@pytest.mark.parametrize(
    ("settings", "engine"),
    [
        ({"chains": 256}, "table"),
        ({}, "memo"),
        ({"chains": 256, "warmup": 2, "sweeps": 2}, "memo"),
        ({"chains": 8, "sweeps": 10_000}, "memo"),
        ({"chains": 256, "move": "r2r"}, "memo"),
    ],
)
def test_a_cpu_takes_the_table_for_many_chains_and_much_work(sparse, settings, engine):
    assert plan(sparse, **settings).engine == engine


def test_a_cpu_keeps_dense_studies_on_the_memo():
    assert plan(simulate_cells(), chains=4096).engine == "memo"


def test_an_accelerator_takes_the_table_and_more_chains_unless_the_memo_is_asked_for(sparse, monkeypatch):
    class Card:
        platform, device_kind, memory_stats = "gpu", "card", dict

    cpus, card = jax.devices(), Card()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpus if backend == "cpu" else [card])
    for averages in (False, True):
        assert plan(sparse, averages=averages)[:3] == ("table", [card], 1)
        assert plan(sparse, averages=averages).effort.chains == 1024
        assert plan(sparse, "memo", averages).devices == cpus
        assert plan(sparse, "memo", averages).effort.chains == 64
    assert plan(sparse, chains=16).effort.chains == 16
    assert plan(sparse, move="r2r").engine == "table"
