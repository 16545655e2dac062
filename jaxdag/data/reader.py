"""`read`: any source to a `Study`."""

import glob
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.data.covariances import default_datasets, default_variables
from jaxdag.data.moments import Moments
from jaxdag.data.study import Study, announced
from jaxdag.errors import DataError


def read(
    source: Any, *, by: str | None = None, columns: Sequence[str] | None = None, transform: str | None = None
) -> Study:
    """Read clean CSV files, DataFrames or arrays."""
    if isinstance(source, Study):
        return source
    if isinstance(source, str | os.PathLike):
        source = sorted(glob.glob(os.path.join(source, "*.csv") if os.path.isdir(source) else os.fspath(source)))
    elif getattr(source, "ndim", 0) == 2:
        source = [source]
    if not isinstance(source, Mapping):
        names = default_datasets(len(source))
        source = {
            Path(x).stem if isinstance(x, str | os.PathLike) else n: x for n, x in zip(names, source, strict=True)
        }
    tables = {str(name): pd.read_csv(x) if isinstance(x, str | os.PathLike) else x for name, x in source.items()}
    if not tables:
        raise DataError("There is nothing to read.")
    labels = {}
    if by is not None:
        tables = {str(k): x.drop(columns=by) for k, x in pd.concat(tables.values()).groupby(by, sort=False)}
        for name in next(iter(tables.values())):
            if all(table[name].nunique() == 1 for table in tables.values()):
                labels[name] = [str(table[name].iloc[0]) for table in tables.values()]
    first = next(iter(tables.values()))
    named = isinstance(first, pd.DataFrame)
    kept = list(columns or [c for c in first.select_dtypes("number") if c not in labels]) if named else []
    variables = [str(name) for name in kept] or default_variables(np.shape(first)[1])
    covariances, sizes = [], []
    for table in tables.values():
        values = np.asarray(table[kept] if named else table, dtype=np.float64)
        moments = Moments(len(variables))
        moments.add({None: np.asarray, "log": np.log, "log1p": np.log1p}[transform](values))
        covariances.append(moments.gram / (moments.count - 1))
        sizes.append(moments.count)
    rows = np.array(sizes)
    return announced(Study(variables, list(tables), rows, np.stack(covariances), rows - 1, labels))
