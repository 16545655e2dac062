import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxdag
from jaxdag import DataError
from jaxdag.model import Model
from jaxdag.model.adaptation import PAPER
from jaxdag.sampling import sample
from jaxdag.sampling.rounds import Rounds
from jaxdag.sampling.run import Settings
from jaxdag.sampling.runtime import checkpoint, fingerprint
from jaxdag.sampling.runtime.checkpoint import Checkpoint
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import build_terms
from tests.studies import EXAMPLES, KNOWLEDGE, MILD, diffuse, quiet

pytestmark = quiet
OPTIONS = {"prior": MILD, "chains": 8, "warmup": 6, "sweeps": 6}


def count_sweeps(monkeypatch, stop_after=None):
    """The run is stopped once, when it next calls its engine after so many sweeps."""
    done, advance = [], Rounds._advance

    def counted(rounds, state, betas):
        if stop_after is not None and len(done) >= stop_after and "stop" not in done:
            done.append("stop")
            monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 60)
            raise KeyboardInterrupt
        first = state.sweeps_done
        advance(rounds, state, betas)
        done.extend(range(first, state.sweeps_done))

    monkeypatch.setattr(Rounds, "_advance", counted)
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "SAVING_SHARE", np.inf)
    return done


@pytest.mark.parametrize("stop_after", [0, 25, 45, 60])
def test_a_stopped_run_resumes_to_the_same_draws(stop_after, tmp_path, monkeypatch):
    options = {"prior": MILD, "chains": 4, "move": "insert"}  # too few chains to converge at the first try
    with monkeypatch.context() as patch:
        whole = count_sweeps(patch)
        expected = jaxdag.fit(diffuse(), **options)
    done = count_sweeps(monkeypatch, stop_after)
    with pytest.raises(KeyboardInterrupt):
        jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", workers=1, **options)
    resumed = jaxdag.fit(diffuse(), checkpoint=tmp_path / "run", workers=2, **options)
    assert len(done) == len(whole) + 1
    np.testing.assert_array_equal(resumed.orders, expected.orders)
    np.testing.assert_array_equal(resumed.edge_probs, expected.edge_probs)
    assert resumed.diagnostics == expected.diagnostics


def test_a_killed_process_resumes_to_the_same_draws(tmp_path):
    path, source, options = tmp_path / "run", str(EXAMPLES / "fmri9"), {"chains": 8, "warmup": 300, "sweeps": 300}
    program = f"""
import jaxdag, jaxdag.sampling.runtime.checkpoint as c
c.INTERVAL_SECONDS, c.SAVING_SHARE, save = 0, 1e9, c.Checkpoint.save
c.Checkpoint.save = lambda self, state, **now: (print(flush=True), save(self, state))
jaxdag.fit({source!r}, checkpoint={str(path)!r}, **{options})
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as process:
        for _ in range(20):
            process.stdout.readline()
        process.kill()  # as a save begins
    assert 0 < np.load(path)["sweeps_done"] < 600
    resumed = jaxdag.fit(source, checkpoint=path, **options)
    np.testing.assert_array_equal(resumed.orders, jaxdag.fit(source, **options).orders)


@pytest.fixture
def saved(tmp_path):
    jaxdag.fit(diffuse(), checkpoint=tmp_path / "run.ckpt", **OPTIONS)
    return tmp_path / "run.ckpt"


def assert_refused(path, message, data=None, **changes):
    before = path.read_bytes()
    with pytest.raises(DataError, match=rf"run\.ckpt .*{message}.*left untouched"):
        jaxdag.fit(data or diffuse(), checkpoint=path, **{**OPTIONS, **changes})
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1}, r"seed \(0 there, 1 here\)"),
        ({"chains": 16}, "chains"),
        ({"move": "r2r"}, "move"),
        ({"prior": jaxdag.Prior()}, "prior"),
        ({"knowledge": KNOWLEDGE}, "knowledge"),
    ],
)
def test_other_settings_are_refused_by_name(saved, changes, message):
    assert_refused(saved, message, **changes)


def test_other_data_is_refused(saved):
    data = [x.copy() for x in diffuse()]
    data[1][0, 0] += 0.001
    assert_refused(saved, "differs in data", data)
    assert_refused(saved, "other variables", [x[:, :5] for x in data])


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:400] + b"x" + b[401:], lambda b: b""])
def test_a_damaged_file_is_refused(saved, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    assert_refused(saved, "is damaged")


def test_a_newer_format_is_refused(saved):
    header = json.dumps({"format": checkpoint.FORMAT, "version": checkpoint.VERSION + 1}).encode()
    with saved.open("wb") as stream:
        np.savez(stream, header=np.frombuffer(header, np.uint8))
    assert_refused(saved, "needs a newer jaxdag")


def test_a_checkpoint_of_format_1_resumes(tmp_path, monkeypatch):
    path = Path(shutil.copy(Path(__file__).with_name("version_1.ckpt"), tmp_path))
    stored = np.load(path)["kept_positions"]
    done = count_sweeps(monkeypatch)
    posterior = jaxdag.fit(EXAMPLES / "fmri9", chains=8, warmup=6, sweeps=6, checkpoint=path)
    assert len(done) == 3
    np.testing.assert_array_equal(np.argsort(posterior.orders[:, :3], axis=2), stored[:, :3])


def test_the_chains_of_a_released_adaptive_run_are_carried_over(tmp_path, monkeypatch):
    path = Path(shutil.copy(Path(__file__).with_name("version_2_adaptive.ckpt"), tmp_path / "run.ckpt"))
    study, stored = jaxdag.read(EXAMPLES / "fmri9"), np.load(path)["positions"]
    assert_refused(path, "differs in", study, prior=jaxdag.Prior())
    starts, advance = [], Rounds._advance

    def spy(rounds, state, betas):
        starts.append((state.sweeps_done, state.positions.copy()))
        advance(rounds, state, betas)

    monkeypatch.setattr(Rounds, "_advance", spy)
    options = {"method": "adaptive", "chains": 8, "warmup": 6, "sweeps": 6, "checkpoint": path}
    posterior = jaxdag.fit(study, **options)
    np.testing.assert_equal(starts[0], (3, stored))
    assert any("its draws were dropped" in note for note in posterior.notes)
    assert posterior.log_posterior[0, 0] == pytest.approx(posterior.score(posterior.orders[0, 0]), abs=0.01)
    starts.clear()
    np.testing.assert_array_equal(jaxdag.fit(study, **options).orders, posterior.orders)
    assert not starts


def test_the_learning_is_kept_before_and_beside_the_chains(tmp_path):
    study, settings = jaxdag.read(diffuse()), Settings(8, 6, 6)

    def opened():
        return Checkpoint(tmp_path / "new" / "run", study, None, (PAPER, "learned"), settings)

    assert opened().learning is None
    opened().save_learning({"costs": np.arange(3.0), "round": 2})
    sample(Model(study, MILD), settings, checkpoint=opened())
    assert {name: array.tolist() for name, array in opened().learning.items()} == {"costs": [0, 1, 2], "round": 2}


def test_a_place_that_cannot_be_written_is_refused_before_any_sweep(tmp_path, monkeypatch):
    done = count_sweeps(monkeypatch)
    (tmp_path / "file").touch()
    for path in (tmp_path, tmp_path / "file" / "run"):
        with pytest.raises(DataError, match="cannot be written"):
            jaxdag.fit(diffuse(), checkpoint=path, **OPTIONS)
    assert not done


def test_the_last_bit_of_the_data_voids_nothing(saved, monkeypatch):
    done = count_sweeps(monkeypatch)
    posterior = jaxdag.fit([x.astype(np.float32) for x in diffuse()], checkpoint=saved, **OPTIONS)
    assert not done
    assert not any("serve as the start" in note for note in posterior.notes)


def test_the_last_bit_of_listed_scores_voids_nothing_but_other_scores_do():
    random, model = np.random.default_rng(0), Model(jaxdag.read(diffuse()), MILD)
    listed = Listed(
        *random.integers(3, size=(2, 5000)), random.integers(6, size=(5000, 2)), random.normal(0, 500, 5000)
    )
    ours, rounded, other = (
        fingerprint.of_score(model, build_terms(model), Settings(), listed._replace(score=score))
        for score in (listed.score, listed.score.astype(np.float32), listed.score + random.normal(0, 1, 5000))
    )
    assert fingerprint.differences(ours, rounded) == []
    assert fingerprint.differences(ours, other) == ["method"]
