"""Several Matrix Market files of the same cells, such as STARsolo's spliced and unspliced counts."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from jaxdag.errors import DataError, listing, suggestion
from jaxdag.reading.cells.lists import companions
from jaxdag.reading.cells.runs import LAYERS, MARKET_NAME

_LAYER = re.compile(rf"(.*?)({LAYERS}|matrix)")


def layer_name(path: Path) -> str:
    """What `layer` calls a Matrix Market file."""
    stem = MARKET_NAME.sub(r"\1", path.name)
    return known[2] if (known := _LAYER.fullmatch(stem)) else stem


def one_layer(paths: Sequence[Path], layer: str | None, notes: list[str]) -> list[Path]:
    """The matrices, with one of each set that shares its cells: the `layer`, or else the one called "matrix"."""
    sets: dict[Path, list[Path]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        sets[_cells_of(path)].append(path)
    dropped = []
    for alike in sets.values():
        names = list(dict.fromkeys(map(layer_name, alike)))
        if len(names) == 1:
            continue
        if (wanted := layer or "matrix") not in names:
            raise DataError(
                f"{alike[0].parent} holds several matrices of the same cells: {listing(names)}. Choose one with "
                f"`layer`.{suggestion(layer, names) if layer else ''} If they are samples, pass them in a dict."
            )
        dropped += [path for path in alike if layer_name(path) != wanted]
    if dropped and not layer:
        others = listing(dict.fromkeys(map(layer_name, dropped)))
        notes.append(f"Read 'matrix', and passed over other counts of the same cells: {others}. `layer` chooses.")
    return [path for path in paths if path not in dropped]


def _cells_of(path: Path) -> Path:
    """A matrix's list of cells. kallisto writes a copy for each layer, so that part of the name is left out."""
    with suppress(DataError):  # a missing list is reported when the matrix is opened
        if MARKET_NAME.fullmatch(path.name):
            return path.parent / re.sub(LAYERS, "", companions(path)[1].name)
    return path
