"""Many sweeps in one compiled call: random numbers, moves, exact scores, acceptance and resampling.

The table stays as it is during a call. Where a chain ends a sweep in a slot that has no rule yet, selection runs right
there, so the host need not be asked.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry_2x32
from jaxtyping import Bool, Float, Int, UInt32

from jaxdag.engines.cooling import cool
from jaxdag.engines.memo.scalar import native_jit
from jaxdag.engines.protocol import Population
from jaxdag.engines.table import matching
from jaxdag.engines.table.layout import Table
from jaxdag.engines.table.masked import select
from jaxdag.engines.table.matching import Misses
from jaxdag.engines.table.sweep import Swept, make_moves, no_misses, rules_of
from jaxdag.scores.compiling import jit
from jaxdag.scores.terms import Terms

MOST_SWEEPS = 8  # in a call


class Worth(NamedTuple):
    """What turns a look-up into a log posterior. Scores are whole multiples of `unit`, so they add up exactly."""

    unit: Float[Any, ""]
    lowest: Int[Any, " slots"]
    scores: Int[Any, " rules"] | None  # None where a slot averages over its rules


class Task(NamedTuple):
    """The sweeps from `first` up to `end` of a stretch."""

    seed: UInt32[Any, " 2"]
    first: Int[Any, ""]
    end: Int[Any, ""]
    betas: Float[Any, " MOST_SWEEPS+1"]
    selects: Bool[Any, ""]  # whether missing scores are found, or the table's stand in
    resamples: Bool[Any, ""]
    uniforms: Float[Any, "MOST_SWEEPS islands"]  # for resampling


class Report(NamedTuple):
    """What the sweeps did. Rows are by sweep, and those outside the task are void."""

    positions: Int[Any, "MOST_SWEEPS chains p"]
    log_posterior: Float[Any, "MOST_SWEEPS chains"]  # less the offsets; NaN for a chain that has yet to move
    missed_moves: Int[Any, " chains"]
    misses: Any  # the last sweep's `Misses`, once all are done
    too_deep: Bool[Any, ""]  # a selection needed more depth, so all the rest is void
    selections: Int[Any, ""]


class _Chains(NamedTuple):
    population: Population
    log_posterior: Float[Array, " chains"]
    excess: Float[Array, " chains"]  # of the log posterior over what the table says
    report: Report


class _Proposal(NamedTuple):
    """Where a sweep's moves have led, and what the table says of it."""

    swept: Swept
    threshold: Float[Array, " chains"]  # for accepting it
    total: Int[Array, " chains"]
    missing: UInt32[Array, "slots words"]  # a bit for each score that only stands in, and is to be selected
    codes: Int[Array, "slots chains"]
    step: Int[Array, ""]  # of the codes, in units


def _draws(move: str, task: Task, sweep: Array, variables: int, numbers: Array) -> tuple[Array, Array, Array]:
    """The movers, which all chains share; each chain's uniforms for them; and one more for the sweep as a whole.

    Each number is a hash of the seed, the sweep, the move and the chain, so a block of chains draws only its own.
    """
    moves = sweep * (variables + 1) + lax.iota(jnp.int32, variables + 1)
    counters = jnp.stack(jnp.meshgrid(moves, jnp.append(numbers, jnp.int32(-1)), indexing="ij")).astype(jnp.uint32)
    bits = threefry_2x32((task.seed[0], task.seed[1]), counters)
    shared, uniforms = bits[:, 1:, -1], (bits[:, :, :-1] >> 8).astype(jnp.float32) * 2.0**-24
    if move == "insert":
        return jnp.argsort(shared[0]).astype(jnp.int32), uniforms[0, 1:], uniforms[0, 0]
    return (shared.T % variables).astype(jnp.int32), uniforms[:, 1:].swapaxes(0, 1), uniforms[0, 0]


def _packed(marks: Bool[Array, "slots chains"]) -> UInt32[Array, "slots words"]:
    words = jnp.pad(marks, ((0, 0), (0, -marks.shape[1] % 32))).reshape(len(marks), -1, 32).astype(jnp.uint32)
    return (words << jnp.arange(32, dtype=jnp.uint32)).sum(axis=2, dtype=jnp.uint32)


def _propose(move: str, table: Table, worth: Worth, task: Task, sweep: Array, positions: Array, numbers: Array) -> Any:
    variables = positions.shape[1]
    movers, uniforms, threshold = _draws(move, task, sweep, variables, numbers)
    swept = make_moves(move, table, positions.T, movers, uniforms, task.betas[sweep].astype(jnp.float32), numbers)
    codes, step = rules_of(table, swept.positions), jnp.rint(table.quantum / worth.unit).astype(jnp.int64)
    scores, missing = worth.lowest[:, None] + matching.plain(codes) * step, ~matching.is_certified(codes)
    if worth.scores is not None:
        scores = jnp.where(missing, scores, worth.scores.at[matching.plain(codes)].get(mode="clip"))
    if table.chains is not None:
        counted = jnp.repeat(matching.counts(table.chains, numbers[None]), variables, axis=0)
        scores, missing = scores * counted, missing & counted
    return _Proposal(swept, threshold, scores.sum(axis=0), _packed(missing & task.selects), codes, step)


def _excess(
    tile: tuple[int, int], terms: Terms, worth: Worth, proposal: _Proposal
) -> tuple[Int[Array, " chains"], Bool[Array, ""], Int[Array, ""]]:
    """What selection adds to the scores that stood in, in tiles of (lanes, depth). See `Report` for the rest."""
    (lanes, depth), words, positions = tile, proposal.missing, proposal.swept.positions.T
    ends = jnp.cumsum(lax.population_count(words).ravel(), dtype=jnp.int32)
    below = (jnp.uint32(2) << jnp.arange(32, dtype=jnp.uint32)) - jnp.uint32(1)

    def one_tile(number: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        ranks = number * lanes + jnp.arange(lanes, dtype=jnp.int32)
        used, place = ranks < ends[-1], jnp.searchsorted(ends, ranks, side="right")
        slot, word = jnp.divmod(jnp.where(used, place, 0).astype(jnp.int64), words.shape[1])
        after = ends[place] - ranks  # set bits of the word, from the one sought on
        bit = (lax.population_count(words[slot, word, None] & ~below).astype(jnp.int32) >= after[:, None]).sum(axis=1)
        chain, (dataset, child) = jnp.where(used, 32 * word + bit, 0), jnp.divmod(slot, positions.shape[1])
        precedes = used[:, None] & (positions[chain] < positions[chain, child][:, None])
        selected = jax.vmap(partial(select, terms, depth))(dataset, child, precedes)
        stood_in = worth.lowest[slot] + proposal.codes[slot, chain] * proposal.step
        gains = jnp.where(used, jnp.rint(selected.score / worth.unit).astype(jnp.int64) - stood_in, 0)
        return found[0].at[chain].add(gains), found[1] | selected.too_deep.any()

    tiles, nothing = (ends[-1] + lanes - 1) // lanes, (jnp.zeros_like(proposal.total), jnp.bool_(False))
    excess, too_deep = lax.fori_loop(jnp.int32(0), tiles, one_tile, nothing)
    return excess, too_deep, ends[-1]


def _conclude(
    whole: bool, unit: Array, task: Task, sweep: Array, chains: _Chains, proposal: _Proposal, selected: Any
) -> _Chains:
    (population, before, old_excess, report), betas = chains, lax.dynamic_slice_in_dim(task.betas, sweep, 2)
    excess, too_deep, selections = selected or (0, False, 0)
    # A sweep in random order is reversible for the table's scores, so a Metropolis step makes it so for the true.
    accepted = (betas[0] != 1) | (proposal.threshold <= jnp.exp(excess * unit - old_excess))
    positions = jnp.where(accepted[:, None], proposal.swept.positions.T, population.positions)
    population = population._replace(positions=positions)
    after = jnp.where(accepted, (proposal.total + excess) * unit, before)
    report = Report(
        report.positions.at[sweep].set(positions.astype(jnp.int16)),
        report.log_posterior.at[sweep].set(after),
        report.missed_moves + proposal.swept.missed_moves,
        None,
        report.too_deep | too_deep,
        report.selections + selections,
    )
    if whole:
        cooled = cool(population, after, betas, task.uniforms[sweep])
        population = jax.tree.map(partial(jnp.where, task.resamples), cooled, population)
    return _Chains(population, after, jnp.where(accepted, excess * unit, old_excess), report)


_STEPS = _propose, _excess, _conclude
_CALLS = native_jit(_propose, static_argnums=0), jit(_excess, static_argnums=0), jit(_conclude, static_argnums=0)


def in_steps(
    move: str,
    tile: tuple[int, int],
    whole: bool,
    table: Table,
    worth: Worth,
    terms: Terms | None,
    task: Task,
    population: Population,
    numbers: Int[Array, " chains"],
    *,
    loop: Callable[..., Any] | None = None,
) -> tuple[Population, Report]:
    """Do the task for a block of chains. It can resample only if the block is the `whole` population.

    At β = 1, every chain must start where the table has all its rules. With no `loop`, each step of a sweep is a call
    of its own. That costs a CPU nothing, and when the table grows, only the first step is compiled again.
    """

    def sweep(number: Any, carry: tuple[_Chains, Any]) -> tuple[_Chains, Misses]:
        chains, _ = carry
        propose, excess, conclude = _STEPS if loop else _CALLS
        proposal = propose(move, table, worth, task, number, chains.population.positions, numbers)
        misses, proposal = proposal.swept.misses, proposal._replace(swept=proposal.swept._replace(misses=None))
        selected = None if terms is None else excess(tile, terms, worth._replace(scores=None), proposal)
        return conclude(whole, worth.unit, task, number, chains, proposal, selected), misses

    xp, shape = jnp if loop else np, (MOST_SWEEPS, *population.positions.shape)
    path = xp.zeros(shape, np.int16), xp.zeros(shape[:2], float)
    report = Report(*path, xp.zeros(shape[1], np.int32), None, np.bool_(False), np.int32(0))
    start = _Chains(population, xp.full(shape[1], np.nan, float), xp.zeros(shape[1], float), report)
    if loop:
        end, misses = loop(task.first, task.end, sweep, (start, no_misses(table)))
    else:
        # JAX would compile once for arrays that come from the host, and again for those on the device.
        end = jax.device_put(start, table.codes.device)
        for number in np.arange(task.first, task.end, dtype=np.int32):
            end, misses = sweep(number, (end, None))
    return end.population, end.report._replace(misses=misses)


@partial(jax.jit, static_argnums=(0, 1, 2))
def advance(*arguments: Any) -> tuple[Population, Report]:
    """`in_steps` as one call, for an accelerator."""
    return in_steps(*arguments, loop=lax.fori_loop)


@native_jit
def tally(
    table: Table, positions: Int[Array, "p chains"], counts: Int[Array, " chains"]
) -> tuple[Int[Array, " rules"], UInt32[Array, "slots words"]]:
    """How many chains have each rule, and a bit for each slot and chain that has none. Chains may count for nothing."""
    codes = rules_of(table, positions)
    known, rules = matching.is_certified(codes), table.codes.size
    uses = jnp.zeros(rules, jnp.int32).at[jnp.where(known, matching.plain(codes), rules)].add(counts[None], mode="drop")
    return uses, _packed(~known & (counts[None] > 0))
