"""Running an experiment's replicates, and keeping them in a file from which a stopped run resumes."""

import json
import sys
import time
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.files import replacing

Settings = dict[str, Any]
Columns = dict[str, list[Any]]

PAPER_REPLICATES = 50
QUICK_REPLICATES = 2
_SECONDS_BETWEEN_SAVES = 5


@dataclass(frozen=True)
class Cell:
    """One entry of a table: everything that decides its figures, and how often to repeat it."""

    settings: Settings
    replicates: int = PAPER_REPLICATES

    @property
    def key(self) -> str:
        return json.dumps(self.settings)


@dataclass(frozen=True)
class Experiment:
    """One table or figure.

    Attributes:
        name: What the command and the results file are called.
        cells: The plan; given True, a tiny one that runs the same code.
        measure: Called with a replicate's number and a cell's settings as keywords. Returns numbers or lists of them.
        render: From one row per replicate to Markdown. Pictures go in the given folder.
    """

    name: str
    cells: Callable[[bool], list[Cell]]
    measure: Callable[..., Mapping[str, Any]]
    render: Callable[[pd.DataFrame, Path], str]

    def file(self, folder: Path) -> Path:
        return folder / f"{self.name}.json"


def seed_for(*parts: object) -> int:
    """A seed that depends on nothing but its arguments, so that cells are independent and resuming changes nothing."""
    return zlib.crc32(repr(parts).encode()) >> 1


def run(experiment: Experiment, folder: Path, *, quick: bool = False, replicates: int | None = None) -> None:
    """Measure the replicates that the results file lacks. A cell whose library is absent is skipped, aloud."""
    path = experiment.file(folder)
    stored, saved = _read(path), time.monotonic()
    for cell in experiment.cells(quick):
        wanted = replicates or (min(QUICK_REPLICATES, cell.replicates) if quick else cell.replicates)
        done = len(stored.get(cell.key, {}).get("cpu_seconds", []))
        if done >= wanted:
            continue
        print(f"{experiment.name}: {cell.key}, replicates {done + 1} to {wanted}", file=sys.stderr, flush=True)
        try:
            for replicate in range(done, wanted):
                stored[cell.key] = _extended(stored.get(cell.key, {}), _timed(experiment, cell, replicate))
                if time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                    _write(path, stored)
                    saved = time.monotonic()
        except ImportError as missing:
            print(f"  skipped. {missing}", file=sys.stderr)
        finally:
            _write(path, stored)


def load(experiment: Experiment, folder: Path, *, quick: bool = False) -> pd.DataFrame:
    """A row for each stored replicate of the present plan. Cells measured under other settings are left out."""
    stored = _read(experiment.file(folder))
    cells = [cell for cell in experiment.cells(quick) if cell.key in stored]
    tables = [pd.DataFrame(stored[cell.key]).assign(**cell.settings) for cell in cells]
    return pd.concat(tables).rename_axis("replicate").reset_index() if tables else pd.DataFrame()


def _timed(experiment: Experiment, cell: Cell, replicate: int) -> dict[str, Any]:
    start = time.process_time()
    figures = experiment.measure(replicate, **cell.settings)
    return {**figures, "cpu_seconds": round(time.process_time() - start, 2)}


def _extended(columns: Columns, figures: dict[str, Any]) -> Columns:
    """A new dict, so that an interrupt never leaves columns of different lengths."""
    plain = {name: np.round(np.asarray(value) + 0, 4).tolist() for name, value in figures.items()}
    return {name: [*columns.get(name, []), value] for name, value in plain.items()}


def _read(path: Path) -> dict[str, Columns]:
    if not path.exists():
        return {}
    try:
        return {Cell(entry["settings"]).key: entry["replicates"] for entry in json.loads(path.read_text())}
    except (ValueError, KeyError, TypeError) as error:
        raise SystemExit(f"{path} is not a results file ({error}). Move it away, or choose another --out.") from error


def _write(path: Path, stored: dict[str, Columns]) -> None:
    """One line for each cell, which keeps the file small and its history readable."""
    entries = [{"settings": json.loads(key), "replicates": columns} for key, columns in stored.items()]
    with replacing(path) as temporary:
        temporary.write_text(
            "[\n" + ",\n".join(json.dumps(entry, separators=(",", ":")) for entry in entries) + "\n]\n"
        )
