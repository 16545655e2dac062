"""AnnData, in memory or stored. anndata decodes the annotations; the matrix is read here, in pieces."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.errors import DataError, listing, optional, suggestion
from jaxdag.reading.cells.features import SYMBOLS, TYPES, cell_table
from jaxdag.reading.formats.matrices import MatrixTable, compressed, from_scipy
from jaxdag.reading.limits import check_matrix
from jaxdag.reading.options import Options

_COUNTS = re.compile(r".*(raw|count|umi).*", re.IGNORECASE)
_GLANCE = 100_000  # values
_MUDATA = "holds several modalities, as MuData. Read one of them: in Python, mdata['rna']."


def is_anndata(source: Any) -> bool:
    return all(hasattr(type(source), name) for name in ("obs", "var_names", "layers"))


def anndata_table(origin: str, data: Any, options: Options) -> MatrixTable:
    """An AnnData object, in memory or backed by a file."""
    if hasattr(data, "mod"):
        raise DataError(f"{origin} {_MUDATA}")
    layers = [name for name in data.layers if name is not None]
    layer = _checked_layer(options.layer, layers, data.raw is not None, origin)
    holder = data.raw if layer == "raw" and layer not in layers else data
    matrix = data.layers[layer] if layer in layers else holder.X
    if matrix is None:
        raise DataError(f"{origin} has no X. Choose one of its layers with `layer`: {listing(layers)}.")
    matrix = _readable(origin, getattr(matrix, "group", matrix), options)
    table = cell_table(origin, matrix, _completed(holder.var, data.var), data.obs, options)
    if layer is None:
        others = {name: data.layers[name] for name in layers} | ({} if data.raw is None else {"raw": data.raw.X})
        _point_to_counts(table, data.X, others)
    return table


def stored_table(path: Path, root: Any, options: Options) -> MatrixTable:
    """The AnnData in an open .h5ad file of any age, or in a Zarr store."""
    anndata = optional("anndata", "anndata")
    if "mod" in root:
        raise DataError(f"{path} {_MUDATA}")
    layers = sorted(root["layers"].keys()) if "layers" in root else []
    raw = next((prefix for prefix in ("raw/", "raw.") if f"{prefix}X" in root), None)
    layer = _checked_layer(options.layer, layers, raw is not None, str(path))
    prefix = raw if layer == "raw" and layer not in layers else ""
    location = f"layers/{layer}" if layer in layers else f"{prefix}X"
    if location not in root:
        raise DataError(f"{path} has no X. Choose one of its layers with `layer`: {listing(layers)}.")
    matrix = _readable(str(path), root[location], options)
    if "encoding-type" in root["obs"].attrs:
        cells, var = anndata.io.read_elem(root["obs"]), anndata.io.read_elem(root["var"])
        features = anndata.io.read_elem(root[f"{prefix}var"]) if prefix else var
    else:  # before anndata 0.7, categories were kept elsewhere in the file
        old = _old_anndata(path, root, anndata)
        cells, var, features = old.obs, old.var, (old.raw if prefix else old).var
    table = cell_table(str(path), matrix, _completed(features, var), cells, options)
    if layer is None:
        others = {name: root[f"layers/{name}"] for name in layers} | ({"raw": root[f"{raw}X"]} if raw else {})
        _point_to_counts(table, root["X"], others)
    return table


def _point_to_counts(table: MatrixTable, main: Any, others: Mapping[str, Any]) -> None:
    """Say where the counts are, if X holds something else. Spliced counts and the like are not the whole."""
    names = sorted((name for name in others if _COUNTS.fullmatch(name)), key=lambda name: name != "raw")
    if names and not _holds_counts(main) and (name := next((n for n in names if _holds_counts(others[n])), None)):
        table.counts_in = name
        table.notes.append(
            f'X is normalized already, and the counts are in {name!r}. Set layer="{name}" and transform="normalize", '
            "so that counting noise can be allowed for."
        )


def _holds_counts(matrix: Any) -> bool:
    """Judged by its first values."""
    matrix = getattr(matrix, "group", matrix)
    if hasattr(matrix, "tocsr"):
        first = matrix.data if matrix.format in ("csr", "csc", "coo") else matrix.tocsr().data
    else:
        first = matrix["data"] if hasattr(matrix, "keys") else np.asarray(matrix[:10]).ravel()
    values = np.asarray(first[:_GLANCE])
    return bool(((values >= 0) & (values == np.floor(values))).all())


def _old_anndata(path: Path, root: Any, anndata: Any) -> Any:
    if not hasattr(root, "filename"):
        return anndata.read_zarr(path)
    if root.driver == "fileobj":
        raise DataError(f"{path} is from before anndata 0.7, and cannot be read while it is compressed. Unzip it.")
    old = anndata.read_h5ad(path, backed="r")
    old.file.close()
    return old


def _completed(features: pd.DataFrame, var: pd.DataFrame) -> pd.DataFrame:
    """The features of `raw`, with the types and symbols that only `var` has."""
    lacking = [name for name in (TYPES, SYMBOLS) if name in var and name not in features]
    return features.join(var.loc[~var.index.duplicated(), lacking]) if lacking else features


def _checked_layer(layer: str | None, layers: Collection[str], has_raw: bool, origin: str) -> str | None:
    known = ["X", *layers, *["raw"] * has_raw]
    if layer is not None and layer not in known:
        raise DataError(f"{origin} has no layer {layer!r}. `layer` can be {listing(known)}.{suggestion(layer, known)}")
    return layer


def _readable(origin: str, matrix: Any, options: Options) -> Any:
    """The matrix as `MatrixTable` takes it."""
    if options.transpose:
        raise DataError(f"{origin} has its cells in rows, as all AnnData has. Leave `transpose` out.")
    if hasattr(matrix, "tocsr"):
        matrix = from_scipy(matrix)
    elif hasattr(matrix, "keys"):  # a group of three arrays
        layout = matrix.attrs.get("encoding-type", matrix.attrs.get("h5sparse_format"))
        shape = matrix.attrs.get("shape", matrix.attrs.get("h5sparse_shape"))
        data = matrix["data"]
        # Zarr reads a chunk whose file is gone as zeros, and a sparse matrix stores none.
        if hasattr(data, "nchunks_initialized") and data.shape[0] and data.nchunks_initialized < data.nchunks:
            raise DataError(f"{origin} lacks some of the files of its matrix. Copy or write it again.")
        matrix = compressed(shape, data, matrix["indices"], matrix["indptr"], by_row="csr" in str(layout))
    check_matrix(origin, *matrix.shape)
    return matrix
