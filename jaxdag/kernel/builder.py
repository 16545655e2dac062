"""The host's side of the kernel: making a table from a study, and growing it."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.starts import random_positions
from jaxdag.engines.table.growth import GrowingStore
from jaxdag.engines.table.layout import lay_out
from jaxdag.engines.table.sweep import STAY
from jaxdag.engines.workers import Workers, default_workers, devices_for
from jaxdag.errors import DataError, warn
from jaxdag.kernel.moves import Table
from jaxdag.model import Knowledge, Model, Prior
from jaxdag.model.knowledge import resolve, with_screen
from jaxdag.reading import read
from jaxdag.scores.terms import build_terms

# A new table holds what these chains need while they cool.
SCOUTS, SCOUT_BETAS = 64, np.geomspace(0.01, 1, 12)


class Builder:
    """A study's table, and the means to grow it. It runs on the host, outside your compiled functions.

    Args:
        data: A `Study`, or anything that `read` accepts.
        prior: As in `fit`. For a learned one, pass a posterior's `prior`.
        knowledge: As in `fit`. A screen's targets count as interventions here too.

    Attributes:
        variables: The names that positions refer to.
        table: The table as it stands. It starts with the scores that a short annealed run needs.
        offset: What `table` leaves out of every `log_density`.

    Examples:
        >>> builder = jaxdag.kernel.Builder(study)
        >>> len(builder.variables)
        9
    """

    table: Table
    offset: float

    def __init__(self, data: Any, *, prior: Prior = Prior(), knowledge: Knowledge | None = None) -> None:
        if not isinstance(prior, Prior):
            raise ValueError(f"prior must be a Prior, not {prior!r}. For a learned one, pass a posterior's prior.")
        if not isinstance(knowledge, Knowledge | None):
            raise ValueError(f"knowledge must be a Knowledge, not {knowledge!r}. Read a file with Knowledge.from_file.")
        study = read(data)
        knowledge = with_screen(knowledge, study)
        model = Model(study, prior, knowledge)
        for note in [] if knowledge is None else resolve(knowledge, model.study).notes:
            warn(note)
        self.variables, self._terms, devices = list(model.study.variables), build_terms(model), devices_for("table")
        self._store = GrowingStore(self._terms, Workers(devices, default_workers(devices)))
        self._like: Any = None
        random = np.random.default_rng(0)
        positions = random_positions(random, SCOUTS, self._terms.sides)
        for beta in SCOUT_BETAS:
            positions = self._explore(positions, random.random(positions.shape), beta)[0]
        self.grow(positions)

    def grow(self, positions: Int[Any, "... p"]) -> Table:
        """Add the exact scores of these orderings, and of every single insertion from them. Returns the new `table`.

        Its arrays keep their shapes unless they are full, so your functions seldom compile again.

        Examples:
            >>> builder = jaxdag.kernel.Builder(study)
            >>> bool(jaxdag.kernel.init(np.arange(9), builder.grow(np.arange(9))).certified)
            True
        """
        distinct = np.unique(self._checked(positions), axis=0)
        while self._explore(distinct, np.full(distinct.shape, STAY), 1.0)[1]:
            pass
        used, rules = np.concatenate(list(self._store.rules_of(distinct))), self._store.rules
        best = used[rules.score[used].sum(axis=1).argmax()]
        wide = jax.config.values["jax_enable_x64"]
        self._like, lowest = lay_out(
            rules, self._terms.sides, averaged=False, dense=True, like=self._like, allow_64_bits=wide
        )
        reference = np.rint((rules.score[best] - lowest) / self._like.quantum).astype(self._like.codes.dtype)
        self.table = jax.device_put(Table(self._like, reference))
        self.offset = float(rules.score[best].sum() + self._terms.offsets.sum())
        return self.table

    def edge_probs(self, positions: Int[Any, "... p"]) -> Float[np.ndarray, "K p p"]:
        """The share of these orderings whose graphs hold each (dataset, source, target).

        Examples:
            >>> jaxdag.kernel.Builder(study).edge_probs(np.arange(9)).shape[1:]
            (9, 9)
        """
        rows = self._checked(positions)
        return self._store.shares(self._store.complete([rows])[0], len(rows)).edge_probs(*self._terms.offsets.shape)

    def _explore(self, positions: np.ndarray, uniforms: np.ndarray, beta: float) -> tuple[np.ndarray, bool]:
        """Sweep, and add what was missed. Also says whether anything was."""
        store = self._store
        store.complete([positions])
        moved, missed_moves, misses = store.sweep(positions, uniforms, beta)
        store.rules.add(store.explore(misses, positions))
        store.check_budget()
        return moved, bool(missed_moves.any())

    def _checked(self, positions: Any) -> Int[np.ndarray, "rows p"]:
        array, count = np.asarray(positions), len(self.variables)
        if not array.size or array.shape[-1:] != (count,) or (np.sort(array) != np.arange(count)).any():
            raise DataError(f"positions must hold each of 0 to {count - 1} once, along its last axis.")
        return array.reshape(-1, count).astype(np.int32)
