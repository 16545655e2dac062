"""Opening HDF5 files and Zarr stores, which are both groups of arrays that can be read in slices."""

import json
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from jaxdag.decoding import open_bytes
from jaxdag.errors import DataError, optional
from jaxdag.reading.limits import check_scratch

HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_UNKNOWN_ENCODING = re.compile("IORegistryError|unknown ?codec|codec not available|No Zarr data type", re.IGNORECASE)
_PIECE = 1 << 22


def is_zarr(path: Path) -> bool:
    if not path.is_dir():
        return path.name.lower().endswith(".zarr.zip")
    return path.suffix.lower() == ".zarr" or any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def is_plain_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return stream.read(len(HDF5_MARK)) == HDF5_MARK
    except OSError:
        return False


def open_store(path: Path, open_files: ExitStack) -> Any:
    """The root group. It stays open until `open_files` closes."""
    import h5py

    if is_zarr(path):
        zarr = optional("zarr", "zarr")
        with decoding(path):
            if (needed := _zarr_format(path)) > int(zarr.__version__.split(".")[0]):
                raise DataError(
                    f"{path} is in Zarr format {needed}, which is newer than zarr {zarr.__version__} can read. Please "
                    "upgrade zarr: pip install --upgrade zarr anndata"
                )
            store = str(path) if path.is_dir() else open_files.enter_context(zarr.storage.ZipStore(path, mode="r"))
            return zarr.open_group(store, mode="r")
    with open_bytes(path) as stream:
        packed = stream.read(len(HDF5_MARK)) == HDF5_MARK and not is_plain_hdf5(path)
    with decoding(path):
        return open_files.enter_context(h5py.File(_unpacked(path, open_files) if packed else path, "r"))


def _zarr_format(path: Path) -> int:
    """Stores before format 3 have no zarr.json. Each major release of zarr reads the formats up to its own number."""
    with ExitStack() as opened:
        root = path if path.is_dir() else zipfile.Path(opened.enter_context(zipfile.ZipFile(path)))
        return int(json.loads(own.read_bytes())["zarr_format"]) if (own := root / "zarr.json").exists() else 2


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Whatever goes wrong within is put down to the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about old layouts, which are read all the same
            yield
    except (DataError, MemoryError, ImportError):
        raise
    except Exception as error:  # h5py, zarr and anndata have no one class for a damaged file
        if _UNKNOWN_ENCODING.search(f"{type(error).__name__} {error}"):
            libraries = "zarr and anndata" if is_zarr(path) else "anndata"
            raise DataError(
                f"{path} was written by newer software than is installed here ({error}). Please upgrade {libraries}."
            ) from None
        raise DataError(f"{path} is not a readable AnnData or 10x file ({error}). Write or fetch it again.") from None


def _unpacked(path: Path, open_files: ExitStack) -> IO[bytes]:
    """HDF5 is read out of order, which a compressed stream does not allow."""
    with open_bytes(path) as stream:
        piece = stream.read(_PIECE)
        check_scratch(str(path), size := _stated_size(piece), "Unpack it yourself, and read that.")
        copy = open_files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while piece and copy.tell() <= size:
            copy.write(piece)
            piece = stream.read(_PIECE)
    return copy


def _stated_size(head: bytes) -> int:
    """The end-of-file address: the third address of the superblock, in all its versions."""
    version = head[8]
    width, first = (head[13], 24 + 4 * version) if version < 2 else (head[9], 12)
    return int.from_bytes(head[first + 2 * width : first + 3 * width], "little")
