"""A posterior's arrays as the variables of a NetCDF-4 file, with a checksum."""

import hashlib
import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxdag import __version__
from jaxdag.answers.names import printable
from jaxdag.answers.result import Result
from jaxdag.errors import DataError
from jaxdag.files import replacing
from jaxdag.storage import records
from jaxdag.storage.records import environment as environment

FORMAT = "jaxdag posterior"
FORMAT_VERSION = 3

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_DIMENSIONS = {
    "metadata": ("metadata_byte",),
    "sizes": ("dataset",),
    "tails_correlations": ("dataset",),
    "tails_variances": ("dataset", "source"),
    "dof": ("dataset",),
    "covariances": ("dataset", "pair"),
    "costs": ("dataset", "pair"),
    "edge_probs": ("dataset", "source", "target"),
    "orders": ("chain", "draw", "position"),
    "log_posterior": ("chain", "draw"),
    "island": ("chain",),
    "counted": ("chain",),
    "family_dataset": ("family",),
    "family_child": ("family",),
    "family_parents": ("family", "parent"),
    "family_probability": ("family",),
    "family_saturated": ("family",),
    "link_shape": ("link",),
    "link_stability": ("link",),
    "study_means": ("dataset", "source"),
    "adaptation_loadings": ("dataset", "source", "factor"),
}
_WORTH_PACKING = 512  # entries: the index of a compressed array takes 2 kB
_NAMES = ("dataset", "source", "target")


def write(path: str | os.PathLike[str], result: Result) -> None:
    """Write a file, or leave the one that is there as it was."""
    import h5netcdf
    import h5py

    study, arrays = result.study, records.to_arrays(result)
    # HDF5 can crash the process when a disk refuses a write, so it is given only memory to write to.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        # As bytes, these are kept out of HDF5's heap of strings, which has no checksum.
        file.attrs.update(
            format=np.bytes_(FORMAT), format_version=np.int32(FORMAT_VERSION), sha256=np.bytes_(_digest(arrays))
        )
        for name, array in arrays.items():
            _add(file, name, array)
        # The rest is for other tools. `read` needs none of it.
        _add(file, "edge_probs", result.edges.dense())
        for name, names in zip(_NAMES, (study.datasets, study.variables, study.variables), strict=True):
            file.create_variable(name, (name,), h5py.string_dtype(), np.array([printable(n) for n in names], object))
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def _add(file: Any, name: str, array: np.ndarray) -> None:
    dimensions = _DIMENSIONS.get(name, ())
    if len(dimensions) != array.ndim:
        dimensions = tuple(f"axis_{axis}_{name}" for axis in range(array.ndim))
    for dimension, size in zip(dimensions, array.shape, strict=True):
        if dimension not in file.dimensions:
            file.dimensions[dimension] = size
    # Covariances are noise to a compressor. Uncompressed, they need no chunks.
    packing = (
        {}
        if name == "covariances" or array.size < _WORTH_PACKING
        else {"compression": "gzip", "compression_opts": 1, "shuffle": array.dtype.kind != "f"}
    )
    file.create_variable(name, dimensions, data=array, **packing)


def read(path: str | os.PathLike[str]) -> Result:
    """Read a file back, and check that it is whole."""
    import h5py

    location = Path(path).expanduser()
    foreign = f"{path} is not a jaxdag posterior. Give the posterior.nc that `jaxdag fit` or `Posterior.save` wrote."
    if location.is_dir():
        raise DataError(f"{path} is a folder. Give the file in it, such as {Path(path) / 'posterior.nc'}.")
    try:
        with location.open("rb") as stream:
            signature = stream.read(len(_SIGNATURE))
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    if signature != _SIGNATURE:
        raise DataError(foreign)
    try:
        # Through a stream HDF5 takes no lock, so it neither waits for nor clashes with another reader.
        with location.open("rb") as stream, h5py.File(stream, "r") as file:
            if "format" not in file.attrs or _attribute(file, "format") != FORMAT:
                raise DataError(foreign)
            if (version := _attribute(file, "format_version")) not in range(1, FORMAT_VERSION + 1):
                raise DataError(
                    f"{path} has format version {version}, but jaxdag {__version__} reads up to "
                    f"{FORMAT_VERSION}. Upgrade jaxdag to a newer release."
                )
            arrays = {name: file[name][...] for name in file if records.is_part(name)}
            if _digest(arrays) != _attribute(file, "sha256"):
                raise ValueError("its contents don't match its checksum")
        return records.from_arrays(arrays)
    except DataError:
        raise
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{path} is damaged or incomplete ({error}). Copy it again, or repeat the fit.") from error


def _attribute(file: Any, name: str) -> Any:
    value = np.asarray(file.attrs[name]).ravel()[:1].tolist()[0]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        little_endian = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        digest.update(f"{name} {little_endian.dtype.str} {array.shape}".encode())
        digest.update(little_endian.data)
    return digest.hexdigest()
