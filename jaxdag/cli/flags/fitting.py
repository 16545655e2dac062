"""The flags of `fit`."""

import argparse

from jaxdag.cli.flags.values import SWITCH, path, whole

# Repeated from the model, whose imports would make --help ten times slower.
METHODS, NOISES = ("paper", "adaptive"), ("gaussian", "any", "auto")
PRIOR_FLAGS = ("c0", "alpha", "gamma", "kappa", "max_parents")
FIT_FLAGS = (
    "method",
    "hidden",
    "noise",
    "chains",
    "warmup",
    "sweeps",
    "move",
    "anneal",
    "engine",
    "workers",
    "seed",
    "checkpoint",
    "progress",
)


def _hidden(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a number of factors or auto, not {text!r}")
    return text if text == "auto" else int(text)


def add_model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the model").add_argument
    if not command.prog.endswith("check"):
        add("--method", choices=METHODS, help="adaptive: for real data, with a prior learned from the study (paper)")
        add("--hidden", type=_hidden, metavar="N", help="hidden factors, or auto (paper: 0; adaptive: auto)")
        add("--noise", choices=NOISES, help="any: skew and heavy tails count (paper: gaussian; adaptive: auto)")
        add("--prior", choices=["default", "learned"], help="learned: edges that other datasets show cost less")
    add("--c0", type=float, metavar="X", help="an edge costs c0 * log p; lower lets weaker edges through (3)")
    add("--alpha", type=float, metavar="X", help="the power of the likelihood (0.99)")
    add("--gamma", type=float, metavar="X", help="the precision of the prior on weights (0.01)")
    add("--kappa", type=float, metavar="X", help="the shape of the prior on noise variances (0)")
    add("--max-parents", type=whole(0), metavar="N", help="a bound on each variable's parents (none)")
    add("--knowledge", type=path, metavar="FILE", help="tiers, edges and interventions, in TOML or Tetrad's format")


def add_sampling(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("sampling", "By default the run goes on until it converges.").add_argument
    add("--chains", type=whole(1), metavar="N", help="chains in all islands together")
    add("--warmup", type=whole(0), metavar="N", help="sweeps to discard")
    add("--sweeps", type=whole(1), metavar="N", help="sweeps to keep")
    add("--move", choices=["insert", "r2r", "adjacent", "transposition"], help="how an ordering changes (insert)")
    add("--anneal", **SWITCH, help="cool and resample the chains during the warm-up (on)")
    add("--engine", choices=["auto", "table", "memo", "direct"], help="table: GPUs, or many chains; memo: CPUs (auto)")
    add("--workers", type=whole(1), metavar="N", help="CPU threads (all)")
    add("--seed", type=whole(0), metavar="N", help="the same seed gives the same result (0)")
    if command.prog.endswith("fit"):
        add("--checkpoint", type=path, metavar="FILE", help="save progress here; the same command resumes")
    add("--progress", **SWITCH, help="show a bar (default: in a terminal)")
