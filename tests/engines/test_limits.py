"""Studies at the stated limits, and a compiler that refuses a native call."""

from functools import cache

import jax
import numpy as np
import pytest

import jaxdag
from jaxdag.engines.memo import host, kernel
from jaxdag.engines.moves import SAMPLERS
from jaxdag.engines.table import advance, sweep
from jaxdag.reading.limits import MAX_DATASETS, MAX_NUMBERS, MAX_VARIABLES
from jaxdag.scores.terms import Gaussian, Ordering, Penalty, Terms
from tests.studies import MILD, diffuse, quiet

pytestmark = quiet
ONE_SWEEP = {"chains": 1, "warmup": 0, "sweeps": 1}
# The two corners at which datasets × variables² is at its limit too.
CORNERS = [(MAX_NUMBERS // MAX_VARIABLES**2, MAX_VARIABLES), (MAX_DATASETS, int(np.sqrt(MAX_NUMBERS / MAX_DATASETS)))]


@cache
def one_link(datasets, variables):
    """Noise, but for a strong link between the first variable and the last."""
    rows = np.random.default_rng(0).standard_normal((datasets, 30, variables))
    rows[:, :, -1] += 10 * rows[:, :, 0]
    return jaxdag.read(list(rows))


@pytest.mark.parametrize(
    ("datasets", "variables", "engine"),
    [
        (1, MAX_VARIABLES, "memo"),
        (1, MAX_VARIABLES, "table"),
        *((MAX_DATASETS, 2, e) for e in ("memo", "table")),
    ],
)
def test_a_study_at_a_limit_is_fitted(datasets, variables, engine, recwarn):
    found = jaxdag.fit(one_link(datasets, variables), engine=engine, **ONE_SWEEP).edge_probs
    np.testing.assert_array_equal(found[:, 0, -1] + found[:, -1, 0], 1)
    assert found.sum() == datasets
    assert not any("could not compile" in str(warning.message) for warning in recwarn)


def compile_sweep(datasets, variables):
    """Compile from shapes alone: the arrays would take gigabytes."""

    def array(*shape, dtype=np.float64):
        return jax.ShapeDtypeStruct(shape, dtype)

    count, (move, choices) = array(dtype=np.int64), SAMPLERS["insert"]
    gaussian = Gaussian(array(datasets, variables, variables), array(datasets), array(datasets, variables))
    penalty = Penalty(array(datasets, 1, variables), array(datasets, dtype=np.int64))
    terms = Terms(gaussian, penalty, Ordering(array(1, variables, dtype=np.int8)), count, count)
    numbers = choices(np.random.default_rng(0), (1, variables))
    sizes = (datasets, variables), 1, host.first_capacity(datasets, variables), host.FIRST_DEPTH
    kept, block = host._nothing_kept.eval_shape(*sizes, array()), array(1, variables, dtype=np.int16)
    task = kernel.Task(numbers, count, count, array())
    return kernel.sweep.native.lower(move, terms, task, kept, kernel.Block(block, array(1), count, count)).compile()


@pytest.mark.parametrize("shape", [(1, 4096), *CORNERS])
def test_the_largest_sweeps_compile_and_need_no_copy_of_the_correlations(shape):
    with jax.enable_x64(True):
        memory = compile_sweep(*host.padded_shape(*shape)).memory_analysis()
    correlations = 8 * shape[0] * shape[1] ** 2
    assert memory.temp_size_in_bytes < correlations <= memory.argument_size_in_bytes


@pytest.mark.parametrize(
    ("engine", "functions"), [("memo", [kernel.sweep]), ("table", [advance._CALLS[0], advance.tally, sweep.look_up])]
)
def test_without_the_native_call_an_engine_warns_and_gives_the_same_draws(engine, functions, monkeypatch):
    def refuse(*arguments):
        raise jax.errors.JaxRuntimeError("INTERNAL: Fusion kind not implemented on CPU")

    options = {"prior": MILD, "engine": engine, "chains": 2, "warmup": 1, "sweeps": 2, "workers": 1}
    expected = jaxdag.fit(diffuse(), **options)
    for function in functions:
        monkeypatch.setattr(function, "native", refuse)
        monkeypatch.setattr(function, "_refused", set())
    with pytest.warns(jaxdag.JaxdagWarning, match="could not compile the sampler.*Fusion kind"):
        found = jaxdag.fit(diffuse(), **options)
    np.testing.assert_array_equal(found.orders, expected.orders)
    np.testing.assert_array_equal(found.log_posterior, expected.log_posterior)
