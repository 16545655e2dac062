"""From what the user typed to files, and from files to the names of datasets."""

import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from jaxdag.decoding import open_bytes
from jaxdag.errors import DataError, listing, suggestion
from jaxdag.reading.cells.runs import MARKET_NAME, is_matrix, is_run, matrices_below, sample_path
from jaxdag.reading.cells.stores import is_zarr

_ENDING = re.compile(
    r"\.(csv|tsv|tab|txt|dat|cov|xlsx|xlsm|xls|parquet|pq|dta|z?sav|h5ad|mtx|zarr|zarr\.zip)(\.gz|\.bz2|\.xz)?$", re.I
)
_PARQUET = (".parquet", ".pq")
# As Spark, Dask, Arrow and Polars name the pieces of a table.
PART = re.compile(r"(part[-.]\d+.*|[0-9a-f]{32}-\d+|0{7}\d)\.(parquet|pq)")
_ANNDATA = re.compile(r".*\.(h5ad(\.gz|\.bz2|\.xz)?|zarr(\.zip)?)", re.IGNORECASE)
# In lower case, source.txt is as likely a dataset, beside target.txt.
_PROSE = re.compile(r"(readme|licen[cs]e|(?-i:SOURCE)|notes?|citation|changes|layout)(\.txt|\.md)?", re.IGNORECASE)
_DOCUMENT = re.compile(r"\.(md|rst|pdf|docx?|html?|png|jpe?g|svg|log|py|r|sh|ipynb|toml|ya?ml)$", re.IGNORECASE)


def expand(source: str | os.PathLike[str], notes: list[str]) -> list[Path]:
    """The data files that a path, folder or glob stands for, sorted."""
    text = os.path.expanduser(os.fspath(source))
    if re.match(r"\w{2,}://", text):
        raise DataError(f"{text} is an address, and jaxdag reads only local files. Download it first.")
    matches = [text] if os.path.exists(text) else sorted(glob.glob(text, recursive=True))
    if not matches:
        raise _absent(text)
    files = []
    for path in map(Path, matches):
        if is_litter(path) and len(matches) > 1:
            continue
        if _is_one_table(path):
            files.append(path)
        elif path.is_dir():
            files += _in_folder(path, notes)
        elif path.is_file():
            files.append(path)
        else:
            raise DataError(f"{path} is not a regular file. jaxdag reads a file more than once, so save it first.")
    return files


def _is_one_table(path: Path) -> bool:
    """Whether a folder is a Zarr store, or one Parquet table in parts or partitions."""
    if is_zarr(path) or not path.is_dir():
        return is_zarr(path)
    try:
        entries = [entry for entry in path.iterdir() if not entry.name.startswith((".", "_"))]
    except OSError:
        return False
    if entries and all(entry.is_dir() and "=" in entry.name for entry in entries):
        return any(path.rglob("*.parquet")) or path.suffix in _PARQUET
    return bool(entries) and (path.suffix in _PARQUET or all(PART.fullmatch(entry.name) for entry in entries))


def is_litter(path: Path) -> bool:
    """macOS leaves a ._ file beside each file that it copies to another kind of disk, or puts in an archive."""
    return path.name.startswith("._") or path.name == ".DS_Store" or "__MACOSX" in path.parts


def named_as_table(path: Path) -> bool:
    return bool(_ENDING.search(path.name)) and not _PROSE.fullmatch(path.name)


def named_as_document(path: Path) -> bool:
    return bool(_DOCUMENT.search(path.name) or _PROSE.fullmatch(path.name))


def _absent(text: str) -> DataError:
    if re.search(r"[*?\[]", text):
        return DataError(f"No file matches {text!r}. Check the pattern, and the folder that you are in.")
    folder, name = os.path.split(text)
    try:
        neighbours = os.listdir(folder or ".")
    except (OSError, ValueError):
        neighbours = []
    return DataError(f"There is no file or folder {text[:200]!r}.{suggestion(name, neighbours)}")


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    """A folder's datasets: its matrices, its tables, or the matrices in its subfolders."""
    try:
        entries = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~$")))
    except OSError as error:
        raise DataError(f"{folder} cannot be read: {error.strerror}.") from None
    files = [path for path in entries if (not path.is_dir() or _is_one_table(path)) and not _PROSE.fullmatch(path.name)]
    matrices = [path for path in files if is_matrix(path)]
    if is_run(folder) and (runs := matrices + matrices_below(folder)):
        return runs
    if any(MARKET_NAME.fullmatch(path.name) for path in matrices):
        return matrices
    tables = [path for path in files if named_as_table(path) or path.is_dir()]
    runs = matrices or matrices_below(folder)
    if runs and not _are_datasets(tables, runs):
        if tables:
            notes.append(f"{folder}: read the matrices, and passed over {listing(path.name for path in tables)}.")
        return runs
    if not tables:
        raise DataError(
            f"{folder} holds no table (.csv, .tsv, .txt, .xlsx, .parquet, .dta, .sav) and no single cells (.h5ad, "
            ".zarr, .h5, .mtx, or Cell Ranger's folders)."
        )
    if others := [path.name for path in files if path not in tables]:
        notes.append(f"{folder}: passed over files that are not named as tables: {listing(others)}.")
    if runs and not matrices:
        notes.append(f"{folder}: passed over the matrices in its subfolders, such as {runs[0]}.")
    return tables


def _are_datasets(tables: Sequence[Path], runs: Sequence[Path]) -> bool:
    """Whether tables that stand beside matrices are data themselves, and not sample sheets: two start alike."""
    if any(_ANNDATA.fullmatch(path.name) or path.is_dir() for path in tables):
        return True
    samples = {os.fsencode(sample_path(path)[-1]) for path in runs}
    headers = [head[:200].partition(b"\n")[0] for head in map(_head, tables) if not _lists(head, samples)]
    return len(set(headers)) < len(headers)


def _head(path: Path) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(1 << 16)


def _lists(text: bytes, samples: set[bytes]) -> bool:
    """Whether a table has about a row for each sample, and names them all below its header."""
    rows = text.splitlines()[1:]
    cells = {cell.strip(b'" ') for row in rows for cell in re.split(rb"[,;\t]", row)}
    return len(rows) <= 3 * len(samples) and samples <= cells


def dataset_names(files: Sequence[Path]) -> list[str]:
    """Each file's stem. Files that share one are told apart by the folders in which they differ, or by ending."""
    stems = [_stem(path) for path in files]
    names = [parts[-1] for parts in stems]
    for stem, count in Counter(names).items():
        if count == 1:
            continue
        clashing = [index for index, parts in enumerate(stems) if parts[-1] == stem]
        folders = [stems[index][:-1] for index in clashing]
        shared = set.intersection(*map(set, folders))
        for index, parts in zip(clashing, folders, strict=True):
            ending = files[index].name if folders.count(parts) > 1 else stem
            names[index] = "/".join([*(part for part in parts if part not in shared), ending])
    return names


def _stem(path: Path) -> tuple[str, ...]:
    """The parts of a path, without its ending, and without the words that Cell Ranger gives to every run."""
    if is_matrix(path):
        return sample_path(path)
    stem = _ENDING.sub("", path.name) if _ENDING.search(path.name) else Path(path.name.removesuffix(".gz")).stem
    return (*Path(os.path.abspath(path)).parent.parts, *filter(None, [stem]))


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with (2), (3), ... after those that are already taken."""
    taken: dict[str, None] = {}
    for name in names:
        candidate, copy = name, 1
        while candidate in taken:
            copy += 1
            candidate = f"{name} ({copy})"
        taken[candidate] = None
    return list(taken)
