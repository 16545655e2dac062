"""The shape of the package. import-linter holds its layers, which pyproject.toml lists."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import jaxdag
from jaxdag.cli.flags import fitting as flags
from jaxdag.model import adaptation

ROOT = Path(__file__).parents[1]


def test_reading_and_stating_a_model_do_not_start_jax():
    program = (
        "import sys, jaxdag; jaxdag.read([[[1, 2], [2, 1], [3, 5]]]); jaxdag.Prior(); sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", program], check=True)


@pytest.mark.parametrize(("module", "heavy"), [("jaxdag.cli", "numpy"), ("jaxdag.api.inference", "chex")])
def test_start_up_imports_only_what_it_needs(module, heavy):
    subprocess.run([sys.executable, "-c", f"import sys, {module}; sys.exit({heavy!r} in sys.modules)"], check=True)


def test_the_flags_offer_the_models_choices():
    assert (flags.METHODS, flags.NOISES) == (adaptation.METHODS, adaptation.NOISES)


def test_every_public_name_resolves():
    assert [name for name in jaxdag.__all__ if not getattr(jaxdag, name).__doc__] == []


def test_the_version_is_one_everywhere():
    assert f'version = "{jaxdag.__version__}"' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {jaxdag.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_lock_pins_an_allowed_version_of_all_that_ci_asks_for():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lines = (ROOT / "requirements.lock").read_text("utf-8").splitlines()
    pins = [line.split()[0].split("==") for line in lines if not line.startswith("#")]

    def expanded(requirements):
        for wanted in map(Requirement, requirements):
            if wanted.name != "jaxdag":
                yield wanted
            else:
                for extra in wanted.extras:
                    yield from expanded(project["optional-dependencies"][extra])

    for wanted in expanded([*project["dependencies"], "jaxdag[dev]"]):
        versions = [version for name, version in pins if name == wanted.name]
        assert versions and all(version in wanted.specifier for version in versions), wanted
