"""Describe the public interface. At a release: `python -m tests.released.record > tests/released/VERSION.json`."""

import argparse
import inspect
import json
import warnings
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from unittest import mock

import pandas as pd

import jaxdag
from jaxdag.cli import main
from tests.public import RETURNED, public_functions, public_objects
from tests.studies import EXAMPLES

# Users receive these, so their constructors are private.
NOT_BUILT = {"Posterior", "Study", "Simulation", *(path.rpartition(".")[2] for path in RETURNED)}
TABLES = ("edges", "effects", "ordering", "shared_edges", "consensus", "loadings", "changes", "next_experiments")
COMMANDS = ("demo", "fit", "check", "report", "validate", "score", "simulate")


def parameters(function):
    """Each parameter's name, kind and default. A default that has fields of its own is recorded by its class."""
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else _shown(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    ]


def _shown(default):
    return f"{type(default).__name__}()" if is_dataclass(default) else repr(default)


def _classes():
    return {item.__name__: item for item in public_objects().values() if inspect.isclass(item)}


def signatures():
    built = {
        name: item for name, item in _classes().items() if name not in NOT_BUILT and not issubclass(item, Exception)
    }
    return {name: parameters(item) for name, item in (dict(public_functions()) | built).items()}


@cache
def attributes():
    """The public names of every class, of its instances, and of the columns of the tables that a fit gives."""
    with warnings.catch_warnings(action="ignore"):
        study = jaxdag.read(EXAMPLES / "fmri9")
        posterior = jaxdag.fit(study)
        comparison = posterior.compare({name: "ab"[index % 2] for index, name in enumerate(study.datasets)})
        instances = {type(item): item for item in (study, posterior, comparison, jaxdag.exact(study))}
        tables = {f"Posterior.{name}()": getattr(posterior, name)() for name in TABLES}
    names = {}
    for name, item in _classes().items():
        declared = [field.name for field in fields(item)] if is_dataclass(item) else []
        foreign = {name for base in item.__mro__ if not base.__module__.startswith("jaxdag") for name in dir(base)}
        names[name] = sorted(name for name in {*declared, *dir(instances.get(item, item))} - foreign if name[0] != "_")
    for name in names["Comparison"]:
        if isinstance(table := getattr(comparison, name), pd.DataFrame):
            tables[f"Comparison.{name}"] = table
    return names | {name: list(table.columns) for name, table in tables.items()}


def flags():
    """What each flag and positional argument takes, by command."""
    found = {}
    for command in COMMANDS:
        with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as helped, suppress(SystemExit):
            main([command, "--help"])
        for action in helped.call_args.args[0]._actions:
            for flag in action.option_strings or [action.dest]:
                default = None if action.default == argparse.SUPPRESS else action.default
                takes = {"values": action.nargs, "choices": list(action.choices or []), "default": repr(default)}
                found[f"{command} {flag}"] = takes | {"required": action.required} if action.option_strings else {}
    return found


if __name__ == "__main__":
    parts = (
        f' "{part.__name__}": {{\n' + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in part().items())
        for part in (signatures, attributes, flags)
    )
    print("{\n" + "\n },\n".join(parts) + "\n }\n}")
