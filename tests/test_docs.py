"""Every Python and bash block of the docs runs, a page at a time, in a folder that holds the examples.

Set-up commands are marked `sh`: `.ci/run` runs the README's.
"""

import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from tests.public import public_functions, public_objects

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / name for name in ("README.md", "CONTRIBUTING.md", "CHANGELOG.md")] + sorted(ROOT.glob("docs/**/*.md"))
# Several pages begin with this block, so they can share its fit.
OPENING = """import jaxdag

study = jaxdag.read("examples/causal_chamber/uniform_*.csv")
posterior = jaxdag.fit(study, method="adaptive")
"""
# One task on this machine, in place of a cluster.
SRUN = """#!/bin/sh
export SLURM_JOB_ID=$$ SLURM_STEP_NODELIST=127.0.0.1 SLURM_NTASKS=1 SLURM_PROCID=0 SLURM_LOCALID=0
export JAX_COORDINATOR_BIND_ADDRESS=127.0.0.1:$((SLURM_JOB_ID % 4096 + 61440))
exec "$@"
"""


def blocks(page):
    return re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@cache
def opened():
    exec(OPENING, namespace := {})
    return namespace


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "srun").write_text(SRUN)
    (tmp_path / "srun").chmod(0o755)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.pathsep.join([str(tmp_path), str(Path(sys.executable).parent), os.environ["PATH"]]))
    namespace = {}
    for language, code in blocks(page):
        if language == "bash":
            subprocess.run(["bash", "-ec", code], check=True)
        elif code.startswith(OPENING):
            namespace |= opened()
            exec(compile(code.removeprefix(OPENING), page.name, "exec"), namespace)
        elif "jax.config" in code:  # it would change the settings of the tests that follow
            subprocess.run([sys.executable, "-c", code], check=True)
        else:
            exec(compile(code, page.name, "exec"), namespace)
    if page.parent.name == "tutorial":  # a beginner compares every digit
        printed = capsys.readouterr().out
        for shown in re.findall(r"^```text\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
            assert shown in printed


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "benchmarks" / "results" / "paper" / "README.md"], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings], anchor


def test_the_index_leads_to_every_page():
    index = ROOT / "docs" / "index.md"
    linked = {(index.parent / target).resolve() for target in re.findall(r"\]\(([^)#]+)", index.read_text("utf-8"))}
    assert [page.name for page in ROOT.glob("docs/*/*.md") if page.resolve() not in linked] == []


def test_the_api_reference_lists_everything_public():
    listed = {path for page in PAGES for path in re.findall(r"^::: (\S+)", page.read_text("utf-8"), re.M)}
    assert [path for path in public_objects() if not {path, path.rpartition(".")[0]} & listed] == []


def test_the_pages_name_everything_public_without_the_site():
    prose = "".join(re.sub(r"<!--.*?-->", "", page.read_text("utf-8"), flags=re.S) for page in ROOT.glob("docs/*/*.md"))
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", prose, re.S))
    assert [name for name, _ in public_functions() if not re.search(rf"\b{name.rpartition('.')[2]}\b", code)] == []


def test_the_calls_on_the_api_page_have_the_real_arguments():
    page = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    shown = dict(re.findall(r"^\| `([\w.]+)\((.*?)\)`", page, re.M))
    for name, function in public_functions():
        if "." not in name or name.startswith("Posterior."):
            real = [own for own in inspect.signature(function).parameters.values() if own.name != "self"]
            written = [word.partition("=") for word in shown[name.removeprefix("Posterior")].split(", ") if word]
            assert [word for word, _, _ in written] == [own.name for own in real], name
            for (_, _, default), own in zip(written, real, strict=True):
                assert not default or ast.literal_eval(default) == own.default, (name, own.name)
