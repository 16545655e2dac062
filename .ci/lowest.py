"""Print the lowest version that pyproject.toml allows of each dependency, as requirements for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"]
wanted = re.findall(r"\w+", extras["all"][0])[1:]
for requirement in [*project["dependencies"], *(own for extra in wanted for own in extras[extra])]:
    if not requirement.startswith("jaxdag"):
        name, version = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
        print(f"{name}=={version}")
