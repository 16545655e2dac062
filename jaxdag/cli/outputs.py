"""Writing results so that no input is overwritten, and a failure leaves earlier results whole."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

EDGES, POSTERIOR, REPORT = "edges.csv", "posterior.nc", "report.html"
CONFLICTS, GRAPHML = "conflicts.csv", "network.graphml"
COMPARISON = {"nodes": "comparison_nodes.csv", "edges": "comparison_edges.csv", "edge_counts": "comparison_counts.csv"}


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
    """Yield a temporary folder. If the block succeeds, its files move into `folder` together."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".jaxdag-", dir=folder) as name:
        yield Path(name)
        with _uninterrupted():
            for path in sorted(Path(name).iterdir()):
                path.replace(folder / path.name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C between two renames would leave the files of two runs side by side."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
