"""The memo engine as the sampler sees it. Each chain's sweep is a pure function of its random numbers."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxdag.engines.cooling import cool
from jaxdag.engines.memo.host import MemoWorker
from jaxdag.engines.memo.pool import MemoPool
from jaxdag.engines.moves import SAMPLERS, Choice
from jaxdag.engines.protocol import Graph, Hosts, Path, Population, Stretch
from jaxdag.engines.workers import Workers
from jaxdag.model.families import Families
from jaxdag.scores.terms import Terms


class MemoEngine:
    """See `Engine`. What it remembers changes no draw, so a checkpoint needs none of it."""

    @staticmethod
    def memory(datasets: int, variables: int) -> tuple[int, int]:
        return 0, MemoWorker.least_bytes(datasets, variables)

    def __init__(self, terms: Terms, workers: Workers, hosts: Hosts) -> None:
        self.selections, self._hosts = MemoPool(terms, workers), hosts

    def begin(self, saved: Mapping[str, np.ndarray]) -> None:
        pass

    def saved(self) -> dict[str, np.ndarray]:
        return {}

    def advance(self, population: Population, stretch: Stretch) -> tuple[Population, Path]:
        positions, (move, draw_choices) = population.positions, SAMPLERS[stretch.move]
        mine, sizes = self._hosts.share(len(positions)), np.bincount(population.island).tolist()
        by_island = map(draw_choices, stretch.randoms, ((size, positions.shape[1]) for size in sizes))
        choices = Choice(*(np.concatenate(numbers)[mine] for numbers in zip(*by_island, strict=True)))
        swept = self.selections.sweep(move, positions[mine], choices, stretch.betas[0]) if len(choices.first) else ()
        moved, log_posterior = map(np.concatenate, zip(*filter(None, self._hosts.exchange(swept)), strict=True))
        population = population._replace(positions=moved)
        if stretch.resamples:
            uniforms = np.array([random.random() for random in stretch.randoms])
            population = cool(population, log_posterior, stretch.betas, uniforms)
        return population, Path(moved[None], log_posterior[None])

    def scores(self, positions: Int[np.ndarray, "rows p"]) -> Float[np.ndarray, "rows p"]:
        mine = positions[self._hosts.share(len(positions))]
        shares = self._hosts.exchange([self.selections.scores(mine, pooled=True)] if len(mine) else [])
        return np.concatenate([scores for share in shares for scores in share])

    def graphs(self, positions: Int[np.ndarray, "rows p"]) -> list[Graph]:
        return self.selections.graphs(positions)

    def families(self, islands: Sequence[Int[np.ndarray, "draws p"]]) -> list[Families]:
        mine: list[np.ndarray] = []
        for positions in islands[self._hosts.share(len(islands))]:
            # Counting in whole numbers keeps the sums exact, however the rows are shared out.
            counts = self.selections.families(positions, np.ones((len(positions), 1)))
            mine += counts._replace(probability=counts.probability / len(positions))
        columns = [column for theirs in self._hosts.exchange(mine) for column in theirs]
        width = len(Families._fields)
        return [Families(*columns[start : start + width]) for start in range(0, len(columns), width)]
