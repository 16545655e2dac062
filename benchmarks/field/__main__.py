"""Errors and CPU seconds of both methods and three rivals, on every outside study with a known graph.

The studies are read from the folder JAXDAG_DATA, and skipped if absent. The rivals come with the `peers` extra.
"""

import argparse
import json
import time
import warnings

from benchmarks.field import knockouts
from benchmarks.field.contenders import CONTENDERS
from benchmarks.field.studies import SOURCES, load, tally
from benchmarks.harness import present, record

FOLDERS = {name: source.folder for name, source in SOURCES.items()} | {"dixit": knockouts.FOLDER}


def measure(study: str, contender: str) -> dict[str, float]:
    started = time.process_time()
    if study == "dixit":
        figures = knockouts.leave_one_out(contender)
    else:
        tables, true = load(study)
        figures = tally(CONTENDERS[contender](tables), true)
    return figures | {"seconds": round(time.process_time() - started, 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--studies", nargs="+", choices=list(FOLDERS), default=list(FOLDERS))
    parser.add_argument("--contenders", nargs="+", choices=list(CONTENDERS), default=list(CONTENDERS))
    flags = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in flags.studies:
        if not present(FOLDERS[study]):
            continue
        for contender in flags.contenders:
            figures = measure(study, contender)
            record("field", {f"{study} {contender}": figures})
            print(study, contender, json.dumps(figures), flush=True)


if __name__ == "__main__":
    main()
