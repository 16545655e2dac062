from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from jaxdag.cli import main
from jaxdag.sampling.runtime import placement


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs the command in this process, whose JAX settings it must not change for other tests."""
    monkeypatch.setattr(placement, "enable_compilation_cache", lambda: None)
    for module in ("demo", "report", "score", "simulate"):
        monkeypatch.setattr(f"jaxdag.cli.{module}.enable_compilation_cache", lambda: None)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def cells(tmp_path, monkeypatch):
    """cells.csv in the working folder: four donors, in each of which a and b cause c."""
    monkeypatch.chdir(tmp_path)
    a, b, noise, d = np.random.default_rng(0).normal(size=(4, 1200))
    frame = pd.DataFrame({"a": a, "b": b, "c": a - 2 * b + noise, "d": d})
    frame = frame.assign(donor=np.repeat(list("pqrs"), 300), condition=np.repeat(["case", "control"], 600))
    frame.to_csv("cells.csv", index=False)
    return frame
