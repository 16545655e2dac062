"""Cell Ranger's folders, which hold each sample several times over: raw and filtered, as text and as HDF5."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxdag.errors import DataError, listing
from jaxdag.reading.cells.stores import is_plain_hdf5, is_zarr

LAYERS = r"(un)?spliced|ambiguous|mature|nascent|UniqueAndMult-\w+"  # as STARsolo and kallisto name them
MARKET_NAME = re.compile(r"(.*)\.mtx(\.gz|\.bz2|\.xz)?", re.IGNORECASE)
_HDF5_NAME = re.compile(r"(.*)\.h5(\.gz)?", re.IGNORECASE)
# At the end of a file's or a folder's name. Cell Ranger 6 called a sample's filtered cells sample_feature_bc_matrix.
_STAGE = re.compile(
    r"[\W_]?((?<![^\W_])sample_)?((?P<stage>filtered|raw)_)?(feature_bc_matrix|(?P<v2>gene_bc_matrices))(_mex|_h5)?$"
)
_BARE_STAGE = re.compile(r"(^|[\W_])(?P<stage>filtered|unfiltered|raw)$")
_PER_SAMPLE = "per_sample_outs"
_FRAME = ("outs", "count", "multi")  # folders that say nothing of the sample
_BYPRODUCT = re.compile(r".*(molecule_info|probe_bc_matrix|tf_bc_matrix)", re.IGNORECASE)
_INTERNAL = re.compile(r"\..*|__MACOSX|[A-Z_]+_CS")  # the last is where a pipeline keeps its working files
_LEVELS = 2  # of the user's own folders above a run, as in batch/sample/outs


class _Matrix(NamedTuple):
    sample: tuple[str, ...]  # its path, less the words that Cell Ranger gives to every run
    stage: str | None  # "raw" or "filtered", if Cell Ranger named it
    genome: str | None = None


def is_matrix(path: Path) -> bool:
    """Whether a file is named as a matrix of counts."""
    hdf5 = _HDF5_NAME.fullmatch(path.name)
    return bool(MARKET_NAME.fullmatch(path.name) or (hdf5 and not _BYPRODUCT.fullmatch(hdf5[1])))


def is_raw(path: Path) -> bool:
    """Whether a matrix is named as one of all barcodes. AnnData that is called raw holds raw counts of real cells."""
    return is_matrix(path) and _is_raw(_described(path))


def sample_path(path: Path) -> tuple[str, ...]:
    """The parts of a matrix's path, down to the one that names its sample."""
    return _described(path).sample


def matrices_below(folder: Path) -> list[Path]:
    """The matrices in a folder's subfolders, and those further down that Cell Ranger named."""
    found = [path for path in _walk(folder, _LEVELS) if path.parent != folder]
    return [path for path in found if _described(path).stage or (path.parent.parent == folder and _is_market(path))]


def is_run(folder: Path) -> bool:
    """Whether Cell Ranger wrote this folder, so that the tables in it are its reports."""
    return any(name in ("outs", _PER_SAMPLE) or _STAGE.fullmatch(name) for name in os.listdir(folder))


def one_for_each_sample(paths: Sequence[Path], notes: list[str]) -> set[Path]:
    """The matrices to read: filtered before raw, samples before the pool that they came from, HDF5 before text."""
    matrices = {path: _described(path) for path in paths}
    pools = {own.sample[: own.sample.index(_PER_SAMPLE)] for own in matrices.values() if _PER_SAMPLE in own.sample}
    pools = {_unframed(pool) for pool in pools}
    versions: dict[tuple[str, ...], list[Path]] = {}
    for path, own in matrices.items():
        if own.sample not in pools:
            versions.setdefault((*own.sample[:-1], _BARE_STAGE.sub("", own.sample[-1])), []).append(path)
    kept = []
    for alike in versions.values():
        filtered = [path for path in alike if not _is_raw(matrices[path])] or alike
        if len(genomes := sorted({matrices[path].genome or "" for path in filtered} - {""})) > 1:
            folder = next(path for path in filtered if matrices[path].genome).parent.parent
            raise DataError(f"{folder} holds a matrix for each of the genomes {listing(genomes)}. Name one's folder.")
        best = min(filtered, key=lambda path: (not is_plain_hdf5(path), not _is_market(path)))
        # Only Cell Ranger's own names are sure to mean one sample.
        kept += [best] if matrices[best].stage else filtered
    if (pooled := [path for path in kept if _is_aggregate(path)]) and len(pooled) < len(kept):
        notes.append(f"Passed over {listing(pooled, 3)}: aggr pools the cells of other runs, which would count twice.")
        kept = [path for path in kept if path not in pooled]
    if others := [path for path, own in matrices.items() if not own.stage and path not in kept]:
        notes.append(f"Passed over matrices that have a filtered version: {listing(others, 3)}.")
    return set(kept)


def _is_market(path: Path) -> bool:
    return bool(MARKET_NAME.fullmatch(path.name))


def _is_raw(matrix: _Matrix) -> bool:
    bare = _BARE_STAGE.search(matrix.sample[-1])
    return (matrix.stage or (bare and bare["stage"])) in ("raw", "unfiltered")


def _is_aggregate(path: Path) -> bool:
    outs = next((folder for folder in path.parents[:3] if folder.name == "outs"), None)
    return outs is not None and any((outs / name).is_file() for name in ("aggregation.csv", "aggregation_csv.csv"))


def _described(path: Path) -> _Matrix:
    named = MARKET_NAME.fullmatch(path.name) or _HDF5_NAME.fullmatch(path.name)
    stem, folders = named[1] if named else path.name, Path(os.path.abspath(path)).parent.parts
    if not _STAGE.search(stem):
        stem = re.sub(rf"[\W_]?(matrix|{LAYERS})$", "", stem)
    parts, genome = (*folders, *filter(None, [stem])), None
    if not stem and len(parts) > 2 and (above := _STAGE.search(parts[-2])) and above["v2"]:
        parts, genome = parts[:-1], parts[-1]
    if not (match := _STAGE.search(parts[-1])):
        return _Matrix(parts[:-1] if parts[-1] == "outs" else parts, None)
    sample = _unframed((*parts[:-1], *filter(None, [parts[-1][: match.start()]])))
    return _Matrix(sample, match["stage"] or "filtered", genome)


def _unframed(parts: tuple[str, ...]) -> tuple[str, ...]:
    """Less the closing outs/multi/count, or what it has of that. A run may itself be called "multi"."""
    for name in ("count", "multi", "outs"):
        if len(parts) > 1 and parts[-1] == name and (name != "multi" or parts[-2] == "outs"):
            parts = parts[:-1]
    return parts


def _walk(folder: Path, levels: int) -> Iterator[Path]:
    """Matrices, by name. It goes `levels` deep through folders that are not Cell Ranger's."""
    try:
        entries = sorted(path for path in folder.iterdir() if not _INTERNAL.fullmatch(path.name))
    except OSError:
        return
    holds_own = folder.name == _PER_SAMPLE or bool((match := _STAGE.search(folder.name)) and match["v2"])
    for path in entries:
        if not path.is_dir():
            yield from [path] if is_matrix(path) else []
        elif is_zarr(path) or folder.resolve().is_relative_to(path.resolve()):  # a link that leads back up
            continue
        elif holds_own or path.name in (*_FRAME, _PER_SAMPLE) or _STAGE.search(path.name):
            yield from _walk(path, levels)
        elif levels and folder.name != "outs":
            yield from _walk(path, levels - 1)
