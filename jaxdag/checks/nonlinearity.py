"""Effects that clearly bend: along an edge, or in a U that no straight line shows."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxdag.answers.consensus import Links
from jaxdag.checks.graphs import FALSE_ALARM, BestGraphs, evenly
from jaxdag.checks.shape import Linked
from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.scores.dependence import CLIP, standardised
from jaxdag.study import Study

_CLEAR = 0.1  # the share of the residual variance that a curve must explain
_MOST_PAIRS, _MOST_NAMED = 2 * 10**7, 1000  # these bound the work; the first is for all datasets together


def _curves(causes: Float[np.ndarray, "... rows"], degree: int) -> Float[np.ndarray, "curve ... rows"]:
    """Orthonormal powers from the square up, beyond the straight line. They are held level past `CLIP`."""
    basis, rows = [standardised(causes)], causes.shape[-1]
    curve = clipped = np.clip(basis[0], -CLIP, CLIP)
    for _ in range(degree - 1):
        curve = curve * clipped
        rest = curve - curve.mean(axis=-1, keepdims=True)
        for known in basis:
            rest -= known * (np.vecdot(rest, known) / rows)[..., None]
        # A two-valued cause has no curve left, only rounding error.
        variance = np.vecdot(rest, rest)[..., None] / rows
        basis.append(rest * (variance > 1e-4) / np.sqrt(variance + 1e-30))
    return np.stack(basis[1:])


def curvature(linked: Linked) -> Float[np.ndarray, "found 2"]:
    """The share of the residual that a cubic in the cause explains, and a chi-square for it with 2 degrees of freedom.

    A straight edge with skewed noise bends when it is regressed the wrong way, so the straighter way is reported.
    """
    products = _curves(linked.ends[linked.found], 3) * linked.series[linked.found, 1::2]
    sums = products.sum(axis=-1)
    # White's variance, since noise that grows with the cause is no curve.
    chi_square = (sums**2 / (np.vecdot(products, products) + 1e-30)).sum(axis=0)
    return np.column_stack([((sums / products.shape[-1]) ** 2).sum(axis=0).min(axis=1), chi_square.min(axis=1)])


def bent_links(link: Int[np.ndarray, " cell"], curvatures: Float[np.ndarray, "cell 2"], links: int) -> np.ndarray:
    """Whether each link bends clearly in at least half of the datasets that have it, and beyond chance in one."""
    clear, beyond = curvatures[:, 0] > _CLEAR, curvatures[:, 1] > 2 * np.log(max(len(link), 1) / FALSE_ALARM)
    return (np.bincount(link, clear & beyond, links) > 0) & (np.bincount(link, clear - 0.5, links) >= 0)


def u_shapes(
    graphs: BestGraphs, columns: Sequence[tuple[int, np.ndarray]], exact: np.ndarray
) -> Int[np.ndarray, "_ 2"]:
    """(Cause, effect) pairs where a square or a cube explains much of the residual and a line less, clearest first."""
    from scipy.special import chdtri

    variables = len(graphs.order)
    chosen = [columns[at] for at in evenly(len(columns), max(2, _MOST_PAIRS // variables**2))]
    curved, straight, total = *np.zeros((2, variables, variables), np.float32), 0
    series: list[tuple[int, np.ndarray, np.ndarray]] = []
    for dataset, values in chosen:
        residuals = standardised((graphs.residual(dataset)[0] @ values).astype(np.float32))
        tamed = standardised(residuals.clip(-CLIP, CLIP))
        rows, scale = min(values.shape[1], graphs.study.dof[dataset]), graphs.scale[dataset]
        curved += rows * np.square(_curves(values, 3) @ tamed.T / values.shape[1]).sum(axis=0)
        straight += rows * np.square(graphs.study.covariances[dataset] * scale * scale[:, None])
        total, series = total + rows, [*series, (rows, values, residuals)]
    chance = chdtri(2 * len(chosen), FALSE_ALARM / variables**2)
    # A threshold makes the curves explain more than the line does, but less than ten times as much.
    turning = curved > np.maximum(straight * np.where(exact, 1, 10), max(_CLEAR * total + 2 * len(chosen), chance))
    pairs = np.argwhere(turning)[np.argsort(-curved[turning], kind="stable")[:_MOST_NAMED]]
    left = np.zeros((2, len(pairs)))
    # A skewed cause bends as a function of its own straight effect, but not of what is left of that without it.
    # The graph may have the two either way round, so both the residual and the whole variable are taken out in turn.
    for rows, values, residuals in series:
        cause, effect = values[pairs[:, 0]], standardised(np.array([residuals[pairs[:, 1]], values[pairs[:, 1]]]))
        curves = _curves(cause - effect * (cause * effect).mean(axis=2, keepdims=True), 3)
        left += rows * np.square((curves * standardised(effect.clip(-CLIP, CLIP))).mean(axis=3)).sum(axis=0)
    return pairs[left.min(axis=0) > _CLEAR / 4 * total + chance]


def nonlinearity(
    study: Study, links: Links, bent: Bool[np.ndarray, " link"], turning: Int[np.ndarray, "found 2"]
) -> tuple[list[Finding], Bool[np.ndarray, " link"]]:
    """The findings, and the links that they put in doubt."""
    names, messages = study.variables, []
    # Two effects of one U look linked, and the link looks bent. Straightening it would only hide the fault.
    around = np.isin(links.source, turning[:, 1]) | np.isin(links.target, turning[:, 1])
    if len(turning):
        pairs = listing(f"{names[cause]} on {names[effect]}" for cause, effect in turning)
        messages.append(
            f"Some effects rise and fall, as in a U or a wave: {pairs}. A straight edge can't show that, so the link "
            "is missed, and variables that follow the same curve get false links. No transform mends it. Add a column "
            "with the cause's squared distance from its mean (for a wave, the cube too), and name it in `adjust`."
        )
    if len(rest := np.flatnonzero(bent & ~around)):
        remedy = (
            'Read with transform="rank" or transform="log", which straighten many curves that only rise or only fall.'
            if study.options.get("transform") is None
            else "Plot these pairs, and straighten them or leave one end out with `columns`."
        )
        messages.append(
            f"The effect is not a straight line for {listing(links.spelled(names, rest, '–'))}. Such an edge's weight "
            f"misleads, and false edges can appear around it. {remedy}"
        )
    return [Finding("nonlinearity", "warning", " ".join(messages))] * bool(messages), bent | around
