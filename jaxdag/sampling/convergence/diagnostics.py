"""The verdict on a run.

Resampled chains are relatives, so their agreement proves nothing. Every check here compares islands, which share
neither ancestors nor random numbers. Without annealing, R̂ and ESS compare the chains themselves.

Among thousands of links and series, a few pass any limit by chance or by a local fault, and that says nothing about the
rest. So a large run may name a few links as unsettled. Every other link and series must keep to the same limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.engines.grafting import FAULT
from jaxdag.model.families import Families
from jaxdag.sampling.convergence.mixing import rhat_and_ess, split
from jaxdag.sampling.run import Diagnostics
from jaxdag.sampling.state import State

MAX_EDGE_ERROR = 0.06
MAX_DISAGREEMENT = 0.25
# Monte Carlo error in Δ grows with the number of uncertain edges, so where there are many, two runs may differ by this
# share of the Δ between two draws.
DISAGREEMENT_SHARE = 0.05
MAX_RHAT = 1.05
MIN_ESS = 100
MIN_DRAWS = 4
UNSETTLED_SHARE = 0.005  # the most links, and variables, that may be set aside
# A disputed link also holds back the positions of its ends and their neighbours: so many each, and this share in all.
DRAGGED, MOST_DRAGGED = 4, 0.04
LEAST_PROBABILITY = 0.05  # of an edge whose link counts towards that share


def islands_behind(state: State) -> Bool[np.ndarray, " islands"]:
    """The islands that missed the best mode.

    The evidence alone is too noisy to tell at large p, and the log posterior alone would pass over a low but wide mode.
    So an island is behind if both say so, or if its log posterior trails by more than width could plausibly make up.
    """
    if not state.annealed:
        return np.zeros(state.islands, bool)
    means = _island_means(state)
    best = means.argmax()
    gaps = means[best] - means
    spread = state.log_posterior[state.island == best].std()
    if state.mends:  # there is no evidence, but the modes differ in a few variables, and so little in width
        return gaps > 3 + spread + FAULT
    behind = (gaps > 20 + 2 * spread) | ((gaps > 3 + spread) & (state.log_evidence < state.log_evidence[best] - 5))
    if state.steps:  # the evidence is then an exact sum over what each island has seen, so a shortfall is no noise
        shortfall = np.median(state.log_evidence) - state.log_evidence
        behind |= shortfall > max(np.log(2), 6 * np.median(np.abs(shortfall)))
    return behind


class _Edges(NamedTuple):
    link: Int[np.ndarray, " edge"]  # the lower variable × p + the higher
    mean: Float[np.ndarray, " edge"]
    error: Float[np.ndarray, " edge"]  # the standard error of the mean


def judge(
    state: State,
    families: Sequence[Families],
    behind: Bool[np.ndarray, " islands"],
    datasets: int,
    names: Sequence[str],
) -> tuple[Diagnostics, float]:
    """Compare the islands that are not behind. `families` holds every island's.

    Also returns the largest error of any edge, unsettled or not.
    """
    counted = np.flatnonzero(~behind)
    edges = _edges([families[island] for island in counted.tolist()], len(names))
    rhats, sizes = _mixing(state, counted, state.kept_positions)
    unsettled, unmixed = _set_aside(edges, (rhats > MAX_RHAT) | (sizes < MIN_ESS), allowed=state.mends)
    max_error, worst = (float(edges.error[kept].max(initial=0)) for kept in (~np.isin(edges.link, unsettled), ...))
    # Islands that disagree on a link differ in level too, but each must still be steady.
    levels = _island_levels(state) if len(unsettled) and worst > MAX_EDGE_ERROR else state.log_posterior.max()
    # Equivalent graphs score alike but for rounding, which ranks would blow up.
    whole_rhat, whole_size = _mixing(state, counted, np.round(state.log_posterior - levels, 4)[:, :, None])
    rhat, ess = float(np.r_[whole_rhat, rhats[~unmixed]].max()), float(np.r_[whole_size, sizes[~unmixed]].min())
    # Two runs differ by a normal with twice the variance, whose mean absolute value is this multiple of the error.
    disagreement = float(2 / np.sqrt(np.pi) * edges.error.sum() / datasets)
    spread = float(2 * edges.mean @ (1 - edges.mean))  # the expected number of edges in which two draws differ
    allowed = max(MAX_DISAGREEMENT, DISAGREEMENT_SHARE * spread / datasets)
    units = "groups of chains" if state.annealed else "chains"
    problems = []
    if state.islands == 1:
        problems.append("A single chain has nothing to be compared with.")
    if behind.any() and (len(counted) < 3 or 2 * len(counted) < state.islands):
        problems.append(
            f"Only {len(counted)} of {state.islands} groups of chains reached the best mode; a better one may exist."
        )
    if len(counted) > 1 and max_error > MAX_EDGE_ERROR:
        problems.append(
            f"The {units} disagree on an edge: its standard error is {max_error:.2f} (limit {MAX_EDGE_ERROR})."
        )
    if len(counted) > 1 and disagreement > allowed:
        problems.append(f"Another seed would differ by about {disagreement:.2f} edges a dataset (limit {allowed:.2g}).")
    if state.draws < MIN_DRAWS:
        problems.append(f"R-hat needs at least {MIN_DRAWS} draws a chain, and there are {state.draws}.")
    else:
        if rhat > MAX_RHAT:
            problems.append(f"The {units} have not mixed: R-hat is {rhat:.3f} (limit {MAX_RHAT}).")
        if ess < MIN_ESS:
            problems.append(f"The effective sample size is {ess:.0f} (at least {MIN_ESS} is needed).")
    verdict = Diagnostics(
        converged=not problems,
        problems=problems,
        islands=state.islands,
        islands_behind=int(behind.sum()),
        max_edge_error=max_error,
        disagreement=disagreement,
        rhat=rhat,
        ess=ess,
        island_log_posterior=_island_means(state).tolist(),
        island_log_evidence=state.log_evidence.tolist() if state.annealed and not state.mends else [],
        warmup=state.warmup,
        rounds=state.round + 1,
        unsettled_links=[[names[end] for end in divmod(link, len(names))] for link in unsettled.tolist()],
    )
    return verdict, worst


def _island_means(state: State) -> Float[np.ndarray, " islands"]:
    return np.bincount(state.island, state.log_posterior.mean(axis=1)) / np.bincount(state.island)


def _island_levels(state: State) -> Float[np.ndarray, "chains 1"]:
    """A median that is one of the draws, so that equal draws of different islands stay equal."""
    medians = [np.quantile(state.log_posterior[chains], 0.5, method="higher") for chains in state.members()]
    return np.array(medians)[state.island, None]


def _edges(families: Sequence[Families], variables: int) -> _Edges:
    edges, probabilities = map(np.concatenate, zip(*(part.edges(variables) for part in families), strict=True))
    islands = len(families)
    if islands == 1:
        return _Edges(np.zeros(1, int), np.zeros(1), np.array([np.inf]))
    edges, which = np.unique(edges, return_inverse=True)
    means, squares = (np.bincount(which, probabilities**power) / islands for power in (1, 2))
    low, high = np.sort(np.divmod(edges % variables**2, variables), axis=0)
    return _Edges(low * variables + high, means, np.sqrt(np.maximum(squares - means**2, 0) / (islands - 1)))


def _set_aside(
    edges: _Edges, unmixed: Bool[np.ndarray, " p"], *, allowed: bool
) -> tuple[Int[np.ndarray, " link"], Bool[np.ndarray, " p"]]:
    """The unsettled links, and the variables whose positions have not mixed, if there are few of both. Else none.

    The links of such a variable are held to half the error.
    """
    touched = unmixed[np.array(np.divmod(edges.link, len(unmixed)))].any(axis=0)
    unsettled = np.unique(edges.link[edges.error > np.where(touched, MAX_EDGE_ERROR / 2, MAX_EDGE_ERROR)])
    links = len(np.unique(edges.link[edges.mean > LEAST_PROBABILITY]))
    dragged = min(DRAGGED * len(np.unique(edges.link[edges.error > MAX_EDGE_ERROR])) / len(unmixed), MOST_DRAGGED)
    if allowed and len(unsettled) <= UNSETTLED_SHARE * links and unmixed.mean() <= UNSETTLED_SHARE + dragged:
        return unsettled, unmixed
    return unsettled[:0], np.zeros_like(unmixed)


def _mixing(
    state: State, counted: Int[np.ndarray, " counted"], values: Float[np.ndarray, "chains draws series"]
) -> Float[np.ndarray, "2 series"]:
    """Each series' R̂ and ESS."""
    if state.draws < MIN_DRAWS:
        return np.tile([[np.inf], [0.0]], values.shape[2])
    if state.annealed:
        size = np.bincount(state.island).min()
        groups = np.array([np.flatnonzero(state.island == island)[:size] for island in counted])
    else:
        groups = np.arange(len(state.island))[:, None]
    return np.transpose([rhat_and_ess(split(series[groups])) for series in np.moveaxis(values, 2, 0).copy()])
