"""One round of a run: the warm-up that cools the chains, then the draws."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from tqdm import tqdm

from jaxdag.engines.grafting import mend
from jaxdag.engines.protocol import Engine, Population, Stretch
from jaxdag.sampling import annealing
from jaxdag.sampling.convergence.effort import has_one_round
from jaxdag.sampling.recombination import MIN_RECURRENCE, Lattice, Steps, recurrence
from jaxdag.sampling.run import Settings
from jaxdag.sampling.runtime.checkpoint import Checkpoint
from jaxdag.sampling.runtime.cluster import Cluster
from jaxdag.sampling.runtime.termination import Terminated
from jaxdag.sampling.state import State, generator
from jaxdag.scores.terms import Terms

# Recombination learns from the warm-up once the chains are this cold, and from this many of a round's draws.
LEARNING_BETA, LEARNED_DRAWS = 0.05, 20
PATIENCE = 2  # idle tries of an island's search, for each sweep of warm-up. A try costs about one chain's sweep.


@dataclass
class Rounds:
    """What stays the same from one round to the next."""

    terms: Terms
    settings: Settings
    engine: Engine
    cluster: Cluster
    checkpoint: Checkpoint | None
    bar: tqdm
    _lattice: Lattice | None = None

    def finish(self, state: State) -> None:
        """Make the sweeps that the round still lacks."""
        total = state.warmup + state.draws
        betas = np.ones(total + 1)
        if state.annealed:
            betas[: state.cooling] = annealing.schedule(self.terms, state.cooling, recombines=bool(state.steps))
        self.bar.total, self.bar.n = total, state.sweeps_done
        self.bar.set_postfix_str(f"round {state.round + 1}, {len(state.island)} chains")
        self._save(state)
        while state.sweeps_done < total:
            self._advance(state, betas)
            stopping = self.cluster.stopping  # read once, since the signal can come at any moment
            self._save(state, now=stopping or state.sweeps_done == total)
            if stopping:
                raise Terminated
            self.bar.update(state.sweeps_done - self.bar.n)

    def _advance(self, state: State, betas: Float[np.ndarray, " sweeps+1"]) -> None:
        """Let the engine sweep, at most until there is something else to do."""
        first, cooled = state.sweeps_done, int((betas < 1).sum())
        randoms = [generator(self.settings.seed, state.round, island, 1 + first) for island in range(state.islands)]
        learns = bool(state.steps) and betas[first] >= LEARNING_BETA
        stops = first + learns, cooled, state.cooling, state.warmup, len(betas) - 1
        end = min(stop for stop in stops if stop > first)
        if state.steps and betas[first] == 1:
            self._recombine(state, randoms)
        resamples, is_kept = first < cooled and not state.mends, first >= state.warmup
        population, path = self.engine.advance(
            Population(state.positions, state.island, state.log_weights, state.log_evidence),
            Stretch(self.settings.move, betas[first : end + 1], randoms, resamples, scored=is_kept),
        )
        state.positions, _, state.log_weights, state.log_evidence = population
        state.sweeps_done += len(path.positions)
        state.spent += path.log_posterior.size
        # Draws need a move that stays the same, and that has not seen the orderings which it moves.
        if learns and state.sweeps_done < state.warmup:
            self._learn(state, path.positions[0].astype(np.int32))
        if is_kept:
            draws = np.s_[:, first - state.warmup : state.sweeps_done - state.warmup]
            state.kept_positions[draws], state.log_posterior[draws] = (part.swapaxes(0, 1) for part in path)
        elif state.mends and state.sweeps_done == state.cooling:
            islands, graphs = [state.positions[chains] for chains in state.members()], self.engine.graphs
            patience = PATIENCE * state.warmup
            state.positions = mend(graphs, islands, randoms, self.terms.sides, patience, state.elders)

    def can_recombine(self, state: State) -> bool:
        """Whether the islands keep taking the same steps. Independent chains and Metropolis moves are left pure."""
        if has_one_round(self.settings) or not state.annealed or state.mends or self.settings.move != "insert":
            return False
        return bool(state.steps) or recurrence(state.kept_positions, state.island) >= MIN_RECURRENCE

    def learn_from_draws(self, state: State) -> None:
        """Recombine from now on, with the steps of the last draws too."""
        for draw in range(state.draws)[-LEARNED_DRAWS:]:
            self._learn(state, state.kept_positions[:, draw].astype(np.int32))

    def _learn(self, state: State, positions: Int[np.ndarray, "chains p"]) -> None:
        state.steps.append(Steps.of(positions, state.island, self.engine.scores(positions)))
        self._lattice = None

    def _recombine(self, state: State, randoms: list[np.random.Generator]) -> None:
        self._lattice = lattice = self._lattice or Lattice(state.steps)
        streams = zip(randoms, np.bincount(state.island).tolist(), strict=True)
        uniforms = np.concatenate([random.random((chains, 2, state.positions.shape[1])) for random, chains in streams])
        state.positions = lattice.redraw(state.positions, state.island, uniforms)
        state.steps, state.log_evidence = [lattice.steps], lattice.log_evidence(state.islands)

    def _save(self, state: State, *, now: bool = False) -> None:
        if self.checkpoint:
            state.engine_arrays = self.engine.saved()
            self.checkpoint.save(state, now=now)
