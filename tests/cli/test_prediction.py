import numpy as np
import pandas as pd
import pytest

import jaxdag
from jaxdag.api import validation
from tests.answers.known import sure_of
from tests.builders import graph, quietly

TRUE = graph(4, (0, 2), (1, 2))


@pytest.fixture
def saved(cells):
    sure_of("cells.csv", TRUE, by="donor").save("fit.nc")
    return jaxdag.load("fit.nc")


def test_score(command, saved, cells):
    cells.replace({"donor": {"s": "=new"}}).to_csv("new.csv", index=False)
    status, out, _ = command("score", "fit.nc", "new.csv", "--out", "scores.csv")
    assert (status, out.count("fitted"), out.count(" new ")) == (0, 3, 1)
    scores = pd.read_csv("scores.csv")
    assert scores.dataset.tolist() == ["p", "q", "r", "'=new"]
    np.testing.assert_allclose(scores.log_score, saved.log_score("new.csv"))
    assert "would overwrite" in command("score", "fit.nc", "new.csv", "--out", "new.csv").err


def test_simulate(command, saved):
    words = ["simulate", "fit.nc", "--rows", 50, "--out", "rows.csv", "--seed", 3, "--dataset", "q"]
    assert command(*words, "--do", "a=1", "--do", "b=-2.5").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("rows.csv"), saved.simulate(50, "q", {"a": 1, "b": -2.5}, 3))
    for setting, phrase in (("a", "as in dose=2"), ("A=1", "Did you mean 'a'"), ("a=inf", "finite")):
        status, _, err = command(*words, "--do", setting)
        assert (status, phrase in err) == (2, True)


def test_validate(command, cells, monkeypatch):
    asked = []
    monkeypatch.setattr(validation, "fit", lambda study, **options: asked.append(options) or sure_of(study, TRUE))
    words = ["--by", "donor", "--hold-out", "datasets", "--folds", 2, "--method", "adaptive", "--out", "table.csv"]
    status, out, _ = command("validate", "cells.csv", *words)
    assert (status, [options["method"] for options in asked]) == (0, ["adaptive"] * 2)
    assert "held-out datasets" in out and "The fit predicts" in out
    expected = jaxdag.validate(quietly(jaxdag.read, "cells.csv", by="donor"), hold_out="datasets", folds=2)
    pd.testing.assert_frame_equal(pd.read_csv("table.csv"), expected)
