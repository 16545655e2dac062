"""Writing results so that no input is overwritten, and a failure loses neither the earlier results nor the new."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from jaxdag.cli import console

EDGES, POSTERIOR, REPORT = "edges.csv", "posterior.nc", "report.html"
CONSENSUS, CONFLICTS, LOADINGS = "consensus.csv", "conflicts.csv", "loadings.csv"
CHANGES, EXPERIMENTS, SHIFTS = "changes.csv", "next_experiments.csv", "shifts.csv"
EFFECTS, LAGGED = "effects.csv", "lagged_edges.csv"
GRAPHML, CONSENSUS_GRAPHML = "network.graphml", "consensus.graphml"
COMPARISON = {
    "links": "comparison_links.csv",
    "nodes": "comparison_nodes.csv",
    "edges": "comparison_edges.csv",
    "edge_counts": "comparison_counts.csv",
}
OPTIONAL = (CONFLICTS, LOADINGS, CHANGES, SHIFTS, EFFECTS, LAGGED, GRAPHML, CONSENSUS_GRAPHML, *COMPARISON.values())


def check_writable(targets: Sequence[Path], flag: str = "--out") -> None:
    """Fail now if these files of one folder could not be written later. Creates nothing."""
    folder = targets[0].parent
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise ValueError(f"{flag}: {existing} is not a folder. Choose another place.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise ValueError(f"{flag}: cannot write in {existing} ({error.strerror}). Choose another place.") from None
    for target in targets:
        if target.exists() and not target.is_file():
            raise ValueError(
                f"{flag}: {target} exists, and is not a file that could be replaced. Choose another place."
            )
        if _held_open(target):
            raise ValueError(
                f"{flag}: {target} is open in another program, or protected. Close it, or choose another place."
            )


def _held_open(path: Path) -> bool:
    """Windows can't replace a file that a program such as Excel holds, nor open it for writing."""
    if not path.exists() or (os.name != "nt" and not os.access(path, os.W_OK)):
        return False  # elsewhere, even a read-only file can be replaced
    try:
        path.open("r+b").close()
    except PermissionError:
        return True
    return False


def check_apart(targets: Iterable[Path], inputs: Iterable[Path], flag: str = "--out") -> None:
    """Fail if a file that would be written is one that the run needs, under any name."""
    needed = {_identity(path) for path in inputs}
    for target in targets:
        if _identity(target) in needed:
            raise ValueError(f"{flag} would overwrite {target}, which this run needs. Choose another place.")


def _identity(path: Path) -> object:
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder. If the block succeeds, its files move into `folder`: all of them, or none.

    After any failure, what was written is kept in a folder of its own, and the user is told where.
    """
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".jaxdag-", dir=folder))
    try:
        yield stage
        with _uninterrupted():
            _move_together(stage, folder)
    except BaseException as error:
        if isinstance(error, OSError) and error.filename and Path(str(error.filename)).parent == stage:
            error.filename = str(folder / Path(error.filename).name)
        if any(stage.iterdir()):
            console.kept(_set_aside(stage, folder))
        raise
    finally:
        with suppress(OSError):
            stage.rmdir()


def _move_together(stage: Path, folder: Path) -> None:
    """The earlier files go aside first, so that every step can be undone."""
    earlier = Path(tempfile.mkdtemp(prefix=".jaxdag-earlier-", dir=folder))
    names = sorted(path.name for path in stage.iterdir())
    moves = [(folder / name, earlier / name) for name in names if os.path.lexists(folder / name)]
    moves += [(stage / name, folder / name) for name in names]
    for done, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError as error:
            for home, away in reversed(moves[:done]):
                with suppress(OSError):
                    away.rename(home)
            with suppress(OSError):
                earlier.rmdir()
            fate = f"Some earlier results are now in {earlier}." if earlier.exists() else f"{folder} is as it was."
            raise ValueError(
                f"Cannot replace {folder / source.name} ({error.strerror}). Is it open in another program? {fate}"
            ) from None
    shutil.rmtree(earlier, ignore_errors=True)


def _set_aside(stage: Path, folder: Path) -> Path:
    """Give a staged folder a name that can be seen: beside `folder` or, if that is the working folder, inside it."""
    whole = folder.resolve()
    beside = [] if Path.cwd().is_relative_to(whole) else [whole.with_name(f"{whole.name}-new")]
    for first in (*beside, folder / "new"):
        names = (first.with_name(f"{first.name}-{number}") if number > 1 else first for number in count(1))
        with suppress(OSError):
            return stage.rename(next(name for name in names if not os.path.lexists(name)))
    return stage


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A signal between two renames would leave the files of two runs side by side."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
