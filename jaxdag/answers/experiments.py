"""Which variable to perturb next."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdag.answers import orderings
from jaxdag.answers.consensus import SURE
from jaxdag.answers.result import Result
from jaxdag.model.knowledge import resolve

_MOST_DRAWS = 4000


def experiment_table(result: Result) -> pd.DataFrame:
    """The table of `Posterior.next_experiments`.

    Pushing a variable moves its effects and not its causes, so it shows which way each of its own links points. The
    sampled orderings tell how likely each such outcome is, and which further directions would follow from it.
    """
    from scipy.sparse import coo_array, csgraph

    links, variables = result.links, result.study.variables
    unsettled = (links.share >= 0.5) & ~links.sure
    source, target = links.source[unsettled], links.target[unsettled]
    orders = orderings.counted_orders(result.run)
    positions = orderings.positions(orders[np.linspace(0, len(orders) - 1, min(len(orders), _MOST_DRAWS)).astype(int)])
    forward = positions[:, source] < positions[:, target]
    _, cluster = csgraph.connected_components(
        coo_array((np.ones(len(source)), (source, target)), (len(variables),) * 2)
    )
    constraints = resolve(result.model.knowledge, result.study)
    tried = (constraints.cut | constraints.shifted).any(axis=0)
    settles = np.zeros(len(variables))
    for variable in np.setdiff1d(np.r_[source, target], np.flatnonzero(tried)):
        own = (source == variable) | (target == variable)
        further = (cluster[source] == cluster[variable]) & ~own
        settles[variable] = own.sum() + _implied(forward[:, own], forward[:, further])
    table = pd.DataFrame({"variable": variables, "settles": settles})
    return table.sort_values("settles", ascending=False, kind="stable", ignore_index=True)


def _implied(seen: Bool[np.ndarray, "draw own"], others: Bool[np.ndarray, "draw further"]) -> float:
    """How many of the other directions are expected to be sure once those in `seen` are known."""
    _, outcome, draws = np.unique(np.packbits(seen, axis=1), axis=0, return_inverse=True, return_counts=True)
    ahead = np.add.reduceat(others[np.argsort(outcome.ravel())], np.cumsum(draws) - draws, dtype=int)
    # Half a draw each way keeps an outcome that was drawn only a few times from seeming to settle everything.
    agreement = (np.maximum(ahead, draws[:, None] - ahead) + 0.5) / (draws[:, None] + 1)
    return float(draws @ (agreement >= SURE).sum(axis=1) / len(seen))
