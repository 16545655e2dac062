"""Run the paper's experiments, or bring the page of their results up to date."""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.paper.display import spliced
from benchmarks.paper.experiments import accuracy, assumptions, bayes_factors, calibration, comparison, mixing
from benchmarks.paper.runner import load, run
from jaxdag.files import replacing

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "benchmarks" / "results" / "paper"

EXPERIMENTS = {
    experiment.name: experiment
    for experiment in (
        accuracy.MAIN,
        accuracy.FEW_ROWS,
        accuracy.FIXED_TOTAL,
        mixing.GELMAN_RUBIN,
        mixing.MOVES,
        comparison.TUNING,
        comparison.COMPARISON,
        comparison.RIVAL,
        assumptions.UNFAITHFUL,
        assumptions.VIOLATED,
        bayes_factors.BAYES_FACTORS,
        accuracy.LARGER,
        calibration.CALIBRATION,
    )
}


def update_docs(results: Path, page: Path) -> None:
    """Rewrite every table and picture of the page from the results files."""
    text = page.read_text(encoding="utf-8")
    for name, experiment in EXPERIMENTS.items():
        if not (table := load(experiment, results)).empty:
            text = spliced(text, name, experiment.render(table, page.parent / "images"))
    with replacing(page) as temporary:
        temporary.write_text(text, encoding="utf-8")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*EXPERIMENTS, "all", "docs"], metavar="NAME", help="%(choices)s")
    parser.add_argument("--replicates", type=int, help="for every cell; default: what each experiment plans")
    parser.add_argument(
        "--quick", action="store_true", help="tiny studies, in a temporary folder unless --out is given"
    )
    parser.add_argument("--out", type=Path, help="where results are kept; those already there are not run again")
    options = parser.parse_args(arguments)
    if options.replicates is not None and options.replicates < 1:
        parser.error("--replicates must be at least 1")
    if options.quick and "docs" in options.names:
        parser.error("the docs show full runs: leave out --quick")
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.out or (Path(scratch) if options.quick else RESULTS)
        for name, experiment in EXPERIMENTS.items():
            if name in options.names or "all" in options.names:
                run(experiment, folder, quick=options.quick, replicates=options.replicates)
                if not (table := load(experiment, folder, quick=options.quick)).empty:
                    print(
                        f"## {name}\n\n{experiment.render(table, (options.out or Path(scratch)) / 'images')}\n",
                        flush=True,
                    )
        if "docs" in options.names:
            update_docs(folder, RESULTS / "README.md")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        print("Stopped. The same command resumes.", file=sys.stderr)
        sys.exit(130)
