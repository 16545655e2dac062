"""Reading new data as the fitted data were read."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.errors import DataError, listing, warn
from jaxdag.reading.options import Options
from jaxdag.reading.reader import Reading, read_quietly
from jaxdag.study.study import Study, with_variables

_CHOICES = ("top", "top_by", "columns", "min_rows", "perturbations", "sizes")  # were made once, for the fit
_OF_FILES = ("layer", "sheets", "header", "delimiter", "decimal", "encoding", "name_pattern")
_MEANING = ("transform", "adjust", "lags")


def read_like(fitted: Study, data: Any) -> Reading:
    """The study of some data, with the variables of `fitted`, in its order and with its meaning."""
    new, files = Reading(data, []) if isinstance(data, Study) else _read(fitted, data)
    for option in _MEANING:
        if (theirs := new.options.get(option)) != (ours := fitted.options.get(option)):
            raise DataError(
                f"This study was read with `{option}` {theirs!r}, and the fitted one with {ours!r}. Read both alike."
            )
    places = {name: place for place, name in enumerate(new.variables)}
    if absent := listing(name for name in fitted.variables if name not in places):
        raise DataError(f"This study lacks the fitted variables {absent}. Read it with columns=posterior.variables.")
    if new.means is None:
        raise DataError("This study has only covariances. To be scored, it needs its rows.")
    if new.variables != fitted.variables:
        new = with_variables(new, np.array([places[name] for name in fitted.variables]))
    return Reading(new, files)


def _read(fitted: Study, data: Any) -> Reading:
    known = {each.name for each in fields(Options)} - set(_CHOICES)
    options = {name: value for name, value in fitted.options.items() if name in known} | {"columns": fitted.variables}
    several = list(data.values()) if isinstance(data, Mapping) else data if isinstance(data, list | tuple) else [data]
    if all(isinstance(table, pd.DataFrame | np.ndarray) for table in several):
        options = {name: value for name, value in options.items() if name not in _OF_FILES}
    try:
        reading = read_quietly(data, Options(**options))
    except DataError as error:
        if not options.pop("by", None):
            raise
        try:  # the data may come split already
            reading = read_quietly(data, Options(**options))
        except DataError:
            raise error from None
    for note in reading.study.notes:
        if note not in fitted.notes:
            warn(note)
    return reading
