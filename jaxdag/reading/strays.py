"""Files that a folder or glob catches beside the datasets: documents, lists of groups, and sample sheets."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from jaxdag.decoding import NoNumbersError
from jaxdag.reading.columns.names import folded
from jaxdag.reading.formats.text import TextTable
from jaxdag.reading.paths import named_as_document, named_as_table
from jaxdag.reading.tables.kinds import Kind
from jaxdag.reading.tables.table import Table
from jaxdag.reading.tables.turning import looks_turned


class Stray(NamedTuple):
    """A file in which no table of numbers was found."""

    path: Path
    error: NoNumbersError
    chosen: bool  # by name, and not as one of a folder or glob

    def is_harmless(self, dataset: Table, *, allow_empty: bool) -> bool:
        """Whether it can be passed over, because it cannot be a damaged dataset like this one."""
        rows, columns = self.error.rows, {name for name in dataset.columns if name}
        words = set(re.findall(r"\w+", " ".join(rows[:1])))
        if 2 * sum(words.issuperset(re.findall(r"\w+", name)) for name in columns) > len(columns):  # the same header
            return allow_empty and len(rows) == 1
        # A shell expands a glob before it gets here, so a file that was given by name may still be a stray.
        return named_as_document(self.path) or (not self.chosen and (len(rows) > 1 or not named_as_table(self.path)))


def sample_sheets(tables: Sequence[Table]) -> list[Table]:
    """The text tables beside single cells that hold none of the genes."""
    matrix = next((table for table in tables if table.of_cells), None)
    texts = [table for table in tables if isinstance(table, TextTable)]
    if matrix is None or not texts:
        return []
    genes = {folded(name) for name, kind in zip(matrix.columns, matrix.kinds, strict=True) if kind is Kind.NUMBER}
    return [table for table in texts if genes.isdisjoint(map(folded, table.columns)) and not looks_turned(table)]
