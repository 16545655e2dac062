"""What only a real process shows."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import jaxdag
from jaxdag.cli import main

FIT = ["fit", "cells.csv", "--by", "donor", "--chains", "32", "--workers", "1", "--no-conflicts"]


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    environment = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("compiled"))} | dict(os.environ)

    @contextmanager
    def start(*arguments, python=(), **variables):
        command = [sys.executable, *python, "-m", "jaxdag", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, env=environment | variables, text=True, **pipes) as process:
            try:
                yield process
            finally:
                process.kill()

    return start


def test_version(start):
    with start("--version") as process:
        assert process.communicate() == (f"jaxdag {jaxdag.__version__}\n", "")


def test_check_never_imports_jax_and_survives_an_ascii_terminal(start, cells):
    cells.rename(columns={"a": "α"}).to_csv("cells.csv", index=False)
    Path("knowledge.toml").write_text('tiers = [["b"], ["c"]]')
    flags = ["cells.csv", "--by", "donor", "--knowledge", "knowledge.toml"]
    with start("check", *flags, python=["-X", "importtime"], PYTHONIOENCODING="ascii") as process:
        out, imports = process.communicate()
    assert process.returncode == 0
    assert r"\u03b1" in out
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "pandas" in modules
    assert not {"jax", "jaxlib"} & modules


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c(start, cells):
    with start(*FIT, "--out", "out", "--warmup", "1000000", "--sweeps", "1", "--checkpoint", "run.npz") as process:
        while not Path("run.npz").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert err.endswith("Interrupted.\n")
    assert "Traceback" not in err
    assert sorted(os.listdir()) == ["cells.csv", "run.npz"]


@pytest.mark.filterwarnings("ignore::jaxdag.JaxdagWarning")
def test_two_processes_give_the_draws_of_one_and_the_first_writes(start, cells):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = [*FIT, "--warmup", "4", "--sweeps", "4", "--coordinator", address, "--processes", "2", "--process-id"]
    with start(*flags, "0", "--out", "first") as first, start(*flags, "1", "--out", "second") as second:
        outputs = [process.communicate(timeout=300) for process in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), outputs
    assert "2 processes" in outputs[0][0]
    assert not Path("second").exists()
    alone = jaxdag.fit(jaxdag.read("cells.csv", by="donor"), chains=32, warmup=4, sweeps=4, workers=1)
    assert np.array_equal(jaxdag.load("first/posterior.nc").orders, alone.orders)


@pytest.mark.parametrize(("given", "expected"), [(None, "false"), ("true", "true")])
def test_a_gpu_is_not_preallocated_unless_the_user_asks(given, expected, monkeypatch):
    monkeypatch.setattr(os, "environ", {} if given is None else {"XLA_PYTHON_CLIENT_PREALLOCATE": given})
    with pytest.raises(SystemExit):
        main(["--version"])
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == expected
