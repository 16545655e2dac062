"""What the benchmarks share: the data folder, taking turns, peak memory, and the results files."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Collection
from importlib.metadata import version
from pathlib import Path
from statistics import median
from typing import Any

from jaxdag.engines.machine import usable_cpus
from jaxdag.files import replacing

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
# The real studies, a folder each. docs/reference/benchmarks.md says where each comes from and how it is laid out.
DATA = Path(os.environ.get("JAXDAG_DATA") or ROOT.parent / "shared" / "data")


def present(folder: Path) -> bool:
    """Whether a real study is there. If not, say that it is skipped, and how to supply it."""
    if not folder.is_dir():
        print(f"Skipped: there is no {folder}. Set JAXDAG_DATA to the folder of the studies.", flush=True)
    return folder.is_dir()


def parse(description: str | None, parts: Collection[str], repeats: int | None = None) -> argparse.Namespace:
    """The command line of a benchmark with named parts."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts), help=f"any of {', '.join(parts)}")
    if repeats is not None:
        parser.add_argument("--repeats", type=int, default=repeats)
    flags = parser.parse_args()
    if unknown := set(flags.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    return flags


def record_parts(name: str, description: str | None, parts: Collection[Callable[[int], Any]], repeats: int) -> None:
    """Run the parts that the command line names, and record and print what each returns."""
    from jaxdag import JaxdagWarning

    by_name = {part.__name__: part for part in parts}
    flags = parse(description, by_name, repeats)
    warnings.simplefilter("ignore", JaxdagWarning)
    for part in flags.parts:
        results = by_name[part](flags.repeats)
        record(name, {part: results})
        print(part, json.dumps(results), flush=True)


def take_turns(contenders: dict[str, Callable[[], Any]], repeats: int) -> dict[str, list[float]]:
    """Wall seconds of each contender. They alternate, so that a slow minute on the machine hits them all."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats):
        for name, run in contenders.items():
            started = time.perf_counter()
            run()
            seconds[name].append(round(time.perf_counter() - started, 3))
    return seconds


def spread(values: list[float], digits: int = 2) -> str:
    """The median, with the range."""
    return f"{median(values):.{digits}f} ({min(values):.{digits}f}–{max(values):.{digits}f})"


def ratios(ours: list[float], theirs: list[float]) -> list[float]:
    """Turn by turn."""
    return [mine / other for mine, other in zip(ours, theirs, strict=True)]


def peak_mib() -> int:
    """This process's peak resident memory, on Linux. `ru_maxrss` would start from the peak of its parent."""
    status = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return round(int(status[1]) / 1024) if status else 0


def in_fresh_process(module: str, function: str, **arguments: Any) -> Any:
    """Call a function whose arguments and result are JSON, so that its peak memory is its own."""
    program = f"import json, {module} as m; print(json.dumps(m.{function}(**{arguments!r})))"
    return json.loads(
        subprocess.check_output([sys.executable, "-W", "ignore", "-c", program], cwd=ROOT).splitlines()[-1]
    )


def record(name: str, results: dict[str, Any]) -> None:
    """Store results by key in `results/NAME.json`, beside those of keys that were not run this time."""
    path = RESULTS / f"{name}.json"
    stored = json.loads(path.read_text("utf-8")) if path.exists() else {}
    machine = {"processor": platform.machine(), "cores": usable_cpus(), "jax": version("jax")}
    lines = (
        f" {json.dumps(key)}: {json.dumps(value)}" for key, value in (stored | {"machine": machine} | results).items()
    )
    with replacing(path) as temporary:
        temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
