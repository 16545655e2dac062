"""The commands and their flags."""

import argparse
import csv
import glob
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from jaxdag import __version__
from jaxdag.cli.flags.fitting import add_model, add_sampling
from jaxdag.cli.flags.reading import NAME_LISTS, add_reading
from jaxdag.cli.flags.values import SWITCH, path, setting, share, whole
from jaxdag.errors import suggestion


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # an abbreviation would break when a flag is added

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message.removeprefix('argument ').rstrip('.')}. See: {self.prog} --help")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """The flags, with None for those that were not given. Raises ValueError for bad ones."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    parser, commands = _parsers()
    if arguments[0] not in commands:
        parser.parse_args(arguments)  # prints help or the version, or fails
        parser.error("the command must come first")
    command = commands[arguments[0]]
    flags, unknown = command.parse_known_intermixed_args(arguments[1:], argparse.Namespace(command=arguments[0]))
    if unknown:
        known = re.findall(r"--[\w-]+", command.format_help())
        raise ValueError(f"{unknown[0]!r} is not an option.{suggestion(unknown[0], known)} See: {command.prog} --help")
    if "sources" in flags:
        _separate_names_and_sources(flags)
        if not flags.sources:
            command.error("name at least one file or folder to read")
    return flags


def given(flags: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    """Those of the flags that were set, so that every default has one home, in the library."""
    return {name: value for name in names if (value := getattr(flags, name, None)) is not None}


def _separate_names_and_sources(flags: argparse.Namespace) -> None:
    """In `--by donor cells.csv`, the list of names has swallowed the source. Commas separate names too."""
    swallowed = not flags.sources
    for option in NAME_LISTS:
        names = []
        for first, *rest in getattr(flags, option, None) or ():
            sources = [word for word in rest if swallowed and (os.path.exists(word) or glob.glob(word))]
            flags.sources = [*flags.sources, *sources]
            words = [first, *(word for word in rest if word not in sources)]
            names += [name for row in csv.reader(" ".join(word.splitlines()) for word in words) for name in row if name]
        if getattr(flags, option, None) and not names:
            raise ValueError(f"--{option} needs at least one name.")
        setattr(flags, option, names or None)


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="jaxdag",
        description="Causal graphs for several datasets that share one causal ordering.",
        epilog="Start with: jaxdag demo",
    )
    parser.add_argument("--version", action="version", version=f"jaxdag {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", prog="jaxdag")
    commands = {}
    for name, usage, purpose in (
        ("demo", "[--out DIR]", "simulate a small study, fit it, and show the result beside the truth"),
        ("fit", "SOURCE... --out DIR", "estimate every dataset's graph, and write tables and a report"),
        ("check", "SOURCE...", "show what would be read, and what may hurt the model, without fitting"),
        ("validate", "SOURCE...", "test a fit on rows or datasets that it has not seen, against plain baselines"),
        ("score", "POSTERIOR.nc SOURCE...", "show how well a saved posterior predicts new data"),
        ("simulate", "POSTERIOR.nc --rows N --out FILE.csv", "draw new rows from a saved posterior"),
        ("report", "POSTERIOR.nc --out FILE.html", "write the report of a saved posterior"),
    ):
        description = f"{purpose.capitalize()}."
        commands[name] = subparsers.add_parser(
            name, help=purpose, description=description, usage=f"jaxdag {name} {usage} [options]"
        )

    demo, fit, check, validate, score, simulate, report = commands.values()
    demo.add_argument("--out", type=path, metavar="DIR", help="also write the data, the truth and the results here")
    demo.add_argument("--seed", type=whole(0), default=0, metavar="N", help="another number gives another study")

    fit.add_argument("--out", type=path, required=True, metavar="DIR", help="the folder for the results")
    fit.add_argument("--threshold", type=share, default=0.5, metavar="P", help="the least probability listed (0.5)")
    fit.add_argument("--graphml", action="store_true", help="also write the networks as GraphML, for Cytoscape")
    fit.add_argument("--effects", action="store_true", help="also write effects.csv, with a row for every pair")
    fit.add_argument("--baseline", metavar="DATASET", help="what changes.csv measures from (the usual mechanisms)")
    fit.add_argument("--conflicts", **SWITCH, help="check that one ordering fits all datasets (default: if quick)")
    fit.add_argument("--corroborate", **SWITCH, help="check directions by fitting halves of the data (default: yes)")
    for command in (fit, check, validate):
        add_reading(command)
        add_model(command)
    add_sampling(fit)
    _add_groups(fit)
    _add_hosts(fit)

    validate.add_argument("--hold-out", choices=["rows", "datasets"], help="what the fits don't see (rows)")
    validate.add_argument("--folds", type=whole(2), metavar="N", help="the number of fits (5)")
    add_sampling(validate)

    for command in (score, simulate, report):
        command.add_argument("posterior", type=path, metavar="POSTERIOR.nc", help="a file that fit wrote")
    score.add_argument("sources", nargs="*", metavar="SOURCE", help="the new data, laid out as the fitted data were")
    for command in (validate, score):
        command.add_argument("--out", type=path, metavar="FILE.csv", help="also write the table here")

    simulate.add_argument("--rows", type=whole(1), required=True, metavar="N", help="how many to draw")
    simulate.add_argument("--out", type=path, required=True, metavar="FILE.csv", help="the table to write")
    simulate.add_argument("--dataset", metavar="NAME", help="the dataset to imitate (a typical one)")
    simulate.add_argument("--do", type=setting, action="append", metavar="NAME=X", help="set a variable from outside")
    simulate.add_argument("--seed", type=whole(0), default=0, metavar="N", help="another number gives other rows")

    report.add_argument("--out", type=path, required=True, metavar="FILE.html", help="the page to write")
    report.add_argument("--conflicts", **SWITCH, help="check that one ordering fits all datasets (default: if saved)")
    _add_groups(report)
    return parser, commands


def _add_groups(command: _Parser) -> None:
    add = command.add_argument_group("comparing two groups of datasets").add_argument
    add("--groups", metavar="COLUMN_OR_FILE", help="a column constant within datasets, or a file of dataset,label")
    add("--reference", metavar="LABEL", help="the group that differences are measured from")
    add("--paired", metavar="COLUMN_OR_FILE", help="each dataset's subject, where a subject is in both groups")
    add("--equal-n", action="store_true", help="compare after cutting all datasets to one size")


def _add_hosts(command: _Parser) -> None:
    add = command.add_argument_group("several hosts", "Run the same command on each. The first writes.").add_argument
    add("--cluster", action="store_true", help="take the three flags below from Slurm or Open MPI")
    add("--coordinator", metavar="HOST:PORT", help="the address of process 0")
    add("--processes", type=whole(1), metavar="N", help="how many there are")
    add("--process-id", type=whole(0), metavar="N", help="which this one is, from 0")
