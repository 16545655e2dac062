"""The table engine for a score that averages over listed families. The table is whole from the start."""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxdag.engines.memo.scalar import native_jit
from jaxdag.engines.protocol import Graph, Hosts, Path, Population, Stretch
from jaxdag.engines.table import dense, matching
from jaxdag.engines.table.layout import Table
from jaxdag.engines.table.rules import Certificates, Rules, pairs_of
from jaxdag.engines.table.store import Store
from jaxdag.engines.table.sweep import likeliest, rules_of
from jaxdag.engines.workers import Workers
from jaxdag.model.families import Families, merge
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import Terms

MAX_FAMILIES = 2**31 // matching.TERM_STEPS - 1  # in one slot


@native_jit
def _shares(
    table: Table, positions: Int[Array, "p chains"], counts: Bool[Array, "#K chains"]
) -> Int[Array, "rows width"]:
    """Each family's probability given each ordering, as `matching.term` has it, summed over the chains that count."""
    slots, rows = (jnp.arange(len(array), dtype=jnp.int32) for array in (table.candidates, table.codes))
    slot = jnp.searchsorted(table.row_start[1:-1], rows, side="right", method="scan_unrolled")
    before = [word[slot, None] for word in dense.masks(table, positions, slots, positions[slots % len(positions)])]
    needs, total = list(jnp.moveaxis(table.needs, 2, 0)[..., None]), matching.plain(rules_of(table, positions))
    terms = matching.term(before, needs, table.codes[..., None], total[slot, None], table.quantum)
    return jnp.where(counts[slot // len(positions) % len(counts), None], terms, 0).sum(axis=2, dtype=jnp.int32)


def _rules(listed: Listed, variables: int) -> Rules:
    slots = listed.dataset.astype(np.int64) * variables + listed.child
    counts = np.bincount(slots, minlength=(int(listed.dataset.max()) + 1) * variables)
    if not 0 < counts.min() <= counts.max() <= MAX_FAMILIES or not np.isfinite(listed.score).all():
        raise ValueError(f"Each variable of each dataset needs from 1 to {MAX_FAMILIES} families, with finite scores.")
    worst_first = np.argsort(listed.score.astype(np.float32), kind="stable")
    rules, parents = Rules.empty(len(counts), variables), pairs_of(listed.parents[worst_first])
    rules.add(
        Certificates(
            slots[worst_first], listed.score[worst_first], np.zeros(len(slots), bool), parents, parents, parents
        )
    )
    return rules


class AveragingEngine:
    """See `Engine`. A family that is listed twice counts once."""

    def __init__(
        self, listed: Listed, terms: Terms, workers: Workers, hosts: Hosts, chains: Int[np.ndarray, "K 2"] | None = None
    ) -> None:
        self._store = Store(_rules(listed, terms.sides.shape[1]), terms.sides, workers, averaged=True, chains=chains)
        self._hosts = hosts

    def begin(self, saved: Mapping[str, np.ndarray]) -> None:
        pass

    def saved(self) -> dict[str, np.ndarray]:
        return {}

    def advance(self, population: Population, stretch: Stretch) -> tuple[Population, Path]:
        population, path, *_ = self._store.advance(self._hosts, population, stretch, len(stretch.betas), False)
        return population, path._replace(log_posterior=path.log_posterior + self._store.layout.lowest.sum())

    def graphs(self, positions: Int[np.ndarray, "rows p"]) -> list[Graph]:
        def one_block(table: Table, columns: np.ndarray, _: np.ndarray) -> Array:
            return likeliest(table, columns)

        rules = self._store.rules
        best = np.hstack(self._store.blockwise(positions, one_block)).T[: len(positions)]
        return rules.graphs(positions, best)

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
        layout, (rows, variables) = self._store.layout, positions.shape
        codes = matching.plain(self._store.look_up(positions)).reshape(-1, variables, rows).sum(axis=0, dtype=np.int64)
        return codes.T * float(layout.table.quantum) + layout.lowest.reshape(-1, variables).sum(axis=0)

    def families(self, islands: Sequence[Int[np.ndarray, "draws p"]]) -> list[Families]:
        return [self.counted(positions, np.ones((1, len(positions)), bool)) for positions in islands]

    def counted(self, positions: Int[np.ndarray, "draws p"], counts: Bool[np.ndarray, "#K draws"]) -> Families:
        """Each dataset's distribution over graphs, from the draws that count for it."""

        def one_block(table: Table, columns: np.ndarray, rows: np.ndarray) -> Array:
            return _shares(table, columns, counts[:, rows] & (np.diff(rows, prepend=-1) > 0))

        rules, layout = self._store.rules, self._store.layout
        shares = np.bincount(
            layout.table.numbers.ravel(), np.sum(self._store.blockwise(positions, one_block), 0).ravel(), len(rules)
        )
        return merge([rules.families(shares / np.bincount(rules.slot, shares)[rules.slot])])
