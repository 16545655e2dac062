"""The host loop: run a round, judge it, and go on until the stopping rule is content."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdag.engines.registry import choose, start, table_pays_on_cpu
from jaxdag.engines.table.growth import TableFullError
from jaxdag.engines.table.store import is_dense
from jaxdag.engines.workers import Workers, cpu_devices, devices_for
from jaxdag.errors import warn, whole_number
from jaxdag.model import Model
from jaxdag.model.families import Families, merge
from jaxdag.model.learned import LearnedPrior
from jaxdag.sampling.convergence.diagnostics import islands_behind, judge
from jaxdag.sampling.convergence.effort import Effort, budget, first_effort, next_effort
from jaxdag.sampling.rounds import Rounds
from jaxdag.sampling.run import Diagnostics, Run, Settings
from jaxdag.sampling.runtime import memory
from jaxdag.sampling.runtime.checkpoint import Checkpoint
from jaxdag.sampling.runtime.cluster import Cluster, ClusterError
from jaxdag.sampling.runtime.fingerprint import differences, of_score
from jaxdag.sampling.runtime.progress import progress_bar
from jaxdag.sampling.runtime.termination import deferring_sigterm
from jaxdag.sampling.state import State
from jaxdag.scores.listed import Listed
from jaxdag.scores.terms import Terms, build_terms
from jaxdag.study import Study

CARRIED_OVER = (
    "The checkpoint is of the same data and options, but its score was learned otherwise, as by another version of "
    "jaxdag. Its chains' orderings serve as the start, and its draws were dropped."
)


class Plan(NamedTuple):
    """Where a run is to go, and how it starts."""

    engine: str
    devices: list[jax.Device]
    workers: int
    effort: Effort


def plan_workers(
    study: Study,
    settings: Settings,
    engine: str,
    workers: int | None,
    terms: Terms | None = None,
    averages: bool = False,
) -> Plan:
    """Check where a run is to go, and that it fits there. With `terms`, "auto" also weighs the study's density."""
    chosen, shape = choose(engine), (len(study.datasets), len(study.variables))
    chosen = "table" if averages else chosen
    devices = devices_for("memo" if engine == "memo" else chosen)
    workers = None if workers is None else whole_number("workers", workers, 1)
    effort = first_effort(settings, *shape, chosen == "table" and is_dense(devices[0]))
    undecided = engine == "auto" and chosen != "table"
    if undecided and terms and table_pays_on_cpu(terms, settings.move, effort.chains, effort.work(*shape)):
        chosen = "table"
    return Plan(chosen, devices, memory.choose_workers(*shape, effort, chosen, devices, workers), effort)


def sample(
    model: Model,
    settings: Settings,
    *,
    listed: Listed | None = None,
    engine: str = "auto",
    workers: int | None = None,
    checkpoint: Checkpoint | str | os.PathLike[str] | None = None,
    progress: bool | None = False,
    distributed: bool = False,
) -> Run:
    """Draw orderings from a model's posterior. No option after `engine` changes the draws.

    `listed` replaces the model's score, and keeps its constraints on orderings. It always runs on the table engine:
    on the CPU if `engine` is "memo".
    """
    started, terms, cluster = time.perf_counter(), build_terms(model), Cluster(distributed)
    identity = of_score(model, terms, settings, listed) if checkpoint is not None or cluster.size > 1 else {}
    store, notes = _opened(checkpoint, model, settings, distributed), []
    resumed, same_score = store.resume(identity) if store else (None, True)
    if resumed and not same_score:
        resumed, notes = resumed.carried_over(terms), [CARRIED_OVER]
        warn(CARRIED_OVER)

    def attempt(wanted: str, resumed: State | None) -> Run:
        plan = plan_workers(model.study, settings, wanted, workers, terms, averages=listed is not None)
        state, leads = resumed or State.start(terms, settings, plan.effort), cluster.rank == 0
        _check_agreement(cluster, {**identity, "engine": plan.engine, "progress in the checkpoint": state.spent})
        with (
            deferring_sigterm(cluster, store.path if store else None),
            Workers(plan.devices, plan.workers) as threads,
            progress_bar(leads and progress, device := _device_name(threads, cluster)) as bar,
        ):
            started_engine = start(plan.engine, terms, listed, threads, cluster)
            datasets = len(model.study.datasets) if listed is None else int(listed.dataset.max()) + 1
            rounds = Rounds(terms, settings, started_engine, cluster, store if leads else None, bar)
            state, families, verdict = _until_content(rounds, state, plan, datasets, model.study.variables)
        environment = {"engine": plan.engine, "device": device, "seconds": f"{time.perf_counter() - started:.2f}"}
        return replace(_run(state, families, verdict, settings, environment), notes=notes)

    try:
        return attempt(resumed.engine if resumed and engine == "auto" else engine, resumed)
    except TableFullError:
        if engine != "auto" or not cpu_devices():
            raise
    warn('The graphs are too dense for the table engine, so the run starts again on the CPU, with engine="memo".')
    return attempt("memo", None)


def _opened(
    checkpoint: Checkpoint | str | os.PathLike[str] | None, model: Model, settings: Settings, distributed: bool
) -> Checkpoint | None:
    if checkpoint is None or isinstance(checkpoint, Checkpoint):
        return checkpoint
    options = model.method, "learned" if isinstance(model.prior, LearnedPrior) and model.adaptation else model.prior
    return Checkpoint(checkpoint, model.observed, model.knowledge, options, settings, distributed=distributed)


def _until_content(
    rounds: Rounds, state: State, plan: Plan, datasets: int, names: Sequence[str]
) -> tuple[State, list[Families], Diagnostics]:
    """The last round, each of its islands' graphs, and the verdict on them."""
    settings, shape = rounds.settings, rounds.terms.offsets.shape
    rounds.engine.begin(state.engine_arrays if state.engine == plan.engine else {})
    while True:
        state.engine = plan.engine
        rounds.finish(state)
        # The graphs are found again here, so that a sweep need keep only orderings.
        families = rounds.engine.families([state.kept_positions[at].reshape(-1, shape[1]) for at in state.members()])
        verdict, worst_error = judge(state, families, islands_behind(state), datasets, names)
        recombines = not verdict.converged and rounds.can_recombine(state)
        allowed, remembers = budget(plan.effort, *shape), recombines or state.mends
        effort = next_effort(settings, state.effort, verdict, state.spent, allowed, remembers, worst_error)
        if effort is None:
            return state, families, verdict
        if recombines:
            rounds.learn_from_draws(state)
        if effort.extends(state.effort):
            state.plan_draws(effort.draws)
        else:
            fresh = State.start(rounds.terms, settings, effort, state.round + 1, state.spent)
            elders = state.positions[[chains.start for chains in state.members()]] if state.mends else fresh.elders
            state = replace(fresh, steps=state.steps, elders=elders)
            rounds.engine.begin({})


def _run(
    state: State, families: list[Families], verdict: Diagnostics, settings: Settings, environment: dict[str, str]
) -> Run:
    behind = islands_behind(state)
    counted = ~behind[state.island]
    shares = np.bincount(state.island) / counted.sum()
    kept = [families[at]._replace(probability=families[at].probability * shares[at]) for at in np.flatnonzero(~behind)]
    orders = np.empty_like(state.kept_positions)
    for chain, positions in enumerate(state.kept_positions):
        orders[chain] = np.argsort(positions, axis=1, kind="stable")
    return Run(orders, state.log_posterior, state.island, counted, merge(kept), verdict, settings, environment)


def _check_agreement(cluster: Cluster, identity: dict[str, Any]) -> None:
    first, *others = (json.loads(text.item()) for (text,) in cluster.exchange([np.array(json.dumps(identity))]))
    for rank, theirs in enumerate(others, 1):
        if changed := differences(first, theirs):
            raise ClusterError(
                f"Process {rank} differs from process 0 in {', '.join(changed)}. Every process must make the same "
                "call, and see the same files."
            )


def _device_name(workers: Workers, cluster: Cluster) -> str:
    device, count = workers.devices[0], len(workers.devices)
    name = device.device_kind if count == 1 else f"{count} × {device.device_kind}"
    if device.platform == "cpu":
        name += f", {workers.count} worker{'s' * (workers.count > 1)}"
    return name if cluster.size == 1 else f"{name}, in each of {cluster.size} processes"
