"""The commands and their flags."""

import argparse
import csv
import glob
import os
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from jaxdag import __version__
from jaxdag.errors import suggestion

PRIOR_FLAGS = ("c0", "alpha", "gamma", "kappa", "max_parents")
FIT_FLAGS = ("chains", "warmup", "sweeps", "move", "anneal", "engine", "workers", "seed", "checkpoint", "progress")
_NAME_LISTS = ("by", "columns", "adjust", "sheets")
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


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
    for option in _NAME_LISTS:
        names = []
        for first, *rest in getattr(flags, option) or ():
            sources = [word for word in rest if swallowed and (os.path.exists(word) or glob.glob(word))]
            flags.sources = [*flags.sources, *sources]
            words = [first, *(word for word in rest if word not in sources)]
            names += [name for row in csv.reader(" ".join(word.splitlines()) for word in words) for name in row if name]
        if getattr(flags, option) and not names:
            raise ValueError(f"--{option} needs at least one name.")
        setattr(flags, option, names or None)


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {least}, not {text!r}")
        return int(text)

    return convert


def _share(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number from 0 to 1, not {text!r}")


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("must not be empty")
    return Path(os.path.expanduser(text))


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
        ("report", "POSTERIOR.nc --out FILE.html", "write the report of a saved posterior"),
    ):
        description = f"{purpose.capitalize()}."
        commands[name] = subparsers.add_parser(
            name, help=purpose, description=description, usage=f"jaxdag {name} {usage} [options]"
        )

    demo, fit, check, report = commands.values()
    demo.add_argument("--out", type=_path, metavar="DIR", help="also write the data, the truth and the results here")
    demo.add_argument("--seed", type=_whole(0), default=0, metavar="N", help="another number gives another study")

    fit.add_argument("--out", type=_path, required=True, metavar="DIR", help="the folder for the results")
    fit.add_argument("--threshold", type=_share, default=0.5, metavar="P", help="the least probability listed (0.5)")
    fit.add_argument("--graphml", action="store_true", help="also write network.graphml, for Cytoscape")
    fit.add_argument("--conflicts", **_SWITCH, help="check that one ordering fits all datasets (default: if quick)")
    for command in (fit, check):
        _add_reading(command)
        _add_model(command)
    _add_sampling(fit)
    _add_groups(fit)
    _add_hosts(fit)

    report.add_argument("posterior", type=_path, metavar="POSTERIOR.nc", help="a file that fit wrote")
    report.add_argument("--out", type=_path, required=True, metavar="FILE.html", help="the page to write")
    report.add_argument("--conflicts", **_SWITCH, help="check that one ordering fits all datasets (default: if saved)")
    _add_groups(report)
    return parser, commands


def _add_reading(command: _Parser) -> None:
    command.add_argument(
        "sources", nargs="*", metavar="SOURCE", help="tables, folders, globs, workbooks, .h5ad files or 10x folders"
    )
    add = command.add_argument_group("what to read", "Separate several names with commas or spaces.").add_argument
    names: dict[str, Any] = {"action": "append", "nargs": "+", "metavar": "NAME"}
    add("--by", **names, help="the column(s) that say which dataset a row belongs to")
    add("--columns", **names, help="the variables to keep")
    add("--top", type=_whole(1), metavar="N", help="keep the N most variable")
    add("--transform", choices=["log", "log1p", "normalize", "rank"], help="normalize is for raw counts")
    add("--adjust", **names, help="covariates to regress out, such as batch or cell type")
    add("--layer", metavar="NAME", help="an AnnData layer, or raw")
    add("--min-rows", type=_whole(1), metavar="N", help="leave out smaller datasets")
    add("--sheets", **names, help="the sheets of a workbook to read")
    add("--name-pattern", metavar="REGEX", help="take columns from cells' names, as in '(?P<donor>[^_]+)_'")
    add = command.add_argument_group("how tables are written", "All but --transpose are detected.").add_argument
    add("--transpose", action="store_true", help="variables are in rows")
    add("--header", **_SWITCH, help="whether the first row holds names")
    add("--delimiter", metavar="MARK", help="a character, tab or space")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as utf-8 or cp1250")


def _add_model(command: _Parser) -> None:
    add = command.add_argument_group("the model").add_argument
    if command.prog.endswith("fit"):
        add("--prior", choices=["default", "learned"], help="learned: edges that other datasets show cost less")
    add("--c0", type=float, metavar="X", help="an edge costs c0 * log p; lower lets weaker edges through (3)")
    add("--alpha", type=float, metavar="X", help="the power of the likelihood (0.99)")
    add("--gamma", type=float, metavar="X", help="the precision of the prior on weights (0.01)")
    add("--kappa", type=float, metavar="X", help="the shape of the prior on noise variances (0)")
    add("--max-parents", type=_whole(0), metavar="N", help="a bound on each variable's parents (none)")
    add("--knowledge", type=_path, metavar="FILE", help="tiers, edges and interventions, in TOML or Tetrad's format")


def _add_sampling(command: _Parser) -> None:
    add = command.add_argument_group("sampling", "By default the run goes on until it converges.").add_argument
    add("--chains", type=_whole(1), metavar="N", help="chains in all islands together")
    add("--warmup", type=_whole(0), metavar="N", help="sweeps to discard")
    add("--sweeps", type=_whole(1), metavar="N", help="sweeps to keep")
    add("--move", choices=["insert", "r2r", "adjacent", "transposition"], help="how an ordering changes (insert)")
    add("--anneal", **_SWITCH, help="cool and resample the chains during the warm-up (on)")
    add("--engine", choices=["auto", "direct", "memo"], help="direct is for GPUs and memo for CPUs (auto)")
    add("--workers", type=_whole(1), metavar="N", help="CPU threads (all)")
    add("--seed", type=_whole(0), metavar="N", help="the same seed gives the same result (0)")
    add("--checkpoint", type=_path, metavar="FILE", help="save progress here; the same command resumes")
    add("--progress", **_SWITCH, help="show a bar (default: in a terminal)")


def _add_groups(command: _Parser) -> None:
    add = command.add_argument_group("comparing two groups of datasets").add_argument
    add("--groups", metavar="COLUMN_OR_FILE", help="a column constant within datasets, or a file of dataset,label")
    add("--reference", metavar="LABEL", help="the group that differences are measured from")
    add("--equal-n", action="store_true", help="compare after cutting all datasets to one size")


def _add_hosts(command: _Parser) -> None:
    add = command.add_argument_group("several hosts", "Run the same command on each. The first writes.").add_argument
    add("--cluster", action="store_true", help="take the three flags below from Slurm or Open MPI")
    add("--coordinator", metavar="HOST:PORT", help="the address of process 0")
    add("--processes", type=_whole(1), metavar="N", help="how many there are")
    add("--process-id", type=_whole(0), metavar="N", help="which this one is, from 0")
