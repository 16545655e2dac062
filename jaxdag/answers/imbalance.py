"""Ways in which two groups were measured differently, which can pass for a difference between their networks."""

import numpy as np
from jaxtyping import Bool, Float

from jaxdag.answers.edges import Edges
from jaxdag.answers.groups import Split
from jaxdag.answers.permutation import LEVEL, p_values, smallest_p_value
from jaxdag.answers.strengths import Moments, likeliest, mean_probabilities, residuals
from jaxdag.model.model import Model
from jaxdag.study import Study

Dealt = Bool[np.ndarray, "relabelling K"]


def group_sizes(study: Study, split: Split, dealt: Dealt) -> tuple[list[int], bool]:
    """The reference's and the other group's typical rows, and whether they differ: by 15%, or by 5% beyond chance."""
    logs = np.log(study.sizes[split.datasets].astype(float))
    sizes = np.exp(_means(logs, split))
    return [round(size) for size in sizes], bool(sizes.max() > 1.15 * sizes.min() or _differ(logs, split, dealt, 1.05))


def imbalances(model: Model, edges: Edges, split: Split, dealt: Dealt) -> dict[str, str]:
    """A warning for each of "depth", "missingness" and "noise" in which the groups differ."""
    study, corrected, found = model.observed, model.method.name == "adaptive", {}
    first, second = repr(split.reference), repr(split.other)
    if study.depths is not None:
        logs = np.log(np.maximum(study.depths[split.datasets], np.finfo(float).tiny))
        if _differ(logs, split, dealt, 1.15):
            depths = np.exp(_means(logs, split))
            remedy = "The fit allows for that, but only roughly" if corrected else 'method="adaptive" allows for that'
            found["depth"] = (
                f"The groups differ in sequencing depth: about {depths[0]:,.0f} counts a cell in {first} and "
                f"{depths[1]:,.0f} in {second}. Fewer counts make every link look weaker. {remedy}. To be sure of a "
                "difference, thin the deeper group's counts and compare again."
            )
    if study.gaps is not None:
        missing = study.gaps[split.datasets]
        shares = np.array([missing[~split.in_other].mean(axis=0), missing[split.in_other].mean(axis=0)])
        worst = int(np.abs(shares[1] - shares[0]).argmax())
        if _differ(missing[:, worst], split, dealt, 1.05):
            found["missingness"] = (
                f"The groups differ in missingness: {study.variables[worst]!r} is missing in {shares[0, worst]:.0%} "
                f"of the rows in {first} and {shares[1, worst]:.0%} in {second}. If whether a value is missing depends "
                "on the values, links can differ for that reason alone. Compare again without such variables."
            )
    if _differ(logs := _log_noise(model, edges)[split.datasets], split, dealt, 1.1):
        ratio = np.exp(np.diff(_means(logs, split)))[0]
        found["noise"] = (
            f"The groups differ in noise: what its parents leave unexplained of a typical variable is "
            f"{max(ratio, 1 / ratio):.2f} times as large in {second if ratio > 1 else first}. A noisier measurement "
            "weakens many links at once, so check that both groups were measured alike."
        )
    return found


def _log_noise(model: Model, edges: Edges) -> Float[np.ndarray, " K"]:
    """The log standard deviation of each dataset's noise: the median over variables, each against its usual."""
    moments, variable = Moments.of(model), np.arange(len(model.study.variables))
    left = residuals(moments, variable, variable, likeliest(mean_probabilities(edges).T, moments.dof))
    known = (left.first > 0) & (left.dof > 0)
    dof = np.maximum(left.dof + 1, 1)
    # Fitted parents leave too little, and the logarithm of a variance falls short by about one over its dof.
    logs = np.ma.masked_array(np.log(np.where(known, left.first, 1) * moments.dof[:, None] / dof) + 1 / dof, ~known) / 2
    return np.ma.median(logs - logs.mean(axis=0), axis=1).filled(0)


def _means(values: Float[np.ndarray, " K"], split: Split) -> Float[np.ndarray, "2"]:
    return np.array([values[~split.in_other].mean(), values[split.in_other].mean()])


def _differ(logs: Float[np.ndarray, " K"], split: Split, dealt: Dealt, ratio: float) -> bool:
    """Whether the groups differ by this ratio and beyond chance; with too few datasets to tell, by its square."""
    gap = np.ptp(_means(logs, split))
    if smallest_p_value(split.in_other, dealt) >= LEVEL:
        return bool(gap > 2 * np.log(ratio))
    return bool(gap > np.log(ratio) and p_values(logs[:, None], split.in_other, dealt)[0] <= LEVEL)
