"""What an experiment moved, beside what the network expects it to move."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxdag.answers.effects import GraphDraws, effect_summaries
from jaxdag.answers.fitted.mechanisms import Mechanisms
from jaxdag.answers.names import named
from jaxdag.answers.weights import TAIL
from jaxdag.errors import listing
from jaxdag.findings import Finding

SHOWN = ["dataset", "source", "target", "modelled_shift", "measured_shift", "measured_lower", "measured_upper"]
_FALSE_ALARMS, _LEAST_ERRORS = 0.01, 4  # for a whole study; and in standard errors, however few the shifts
# Thousands of rows would show that no model is exact, so a miss must also be large enough to matter.
_LEAST_MISS, _LEAST_SHARE = 0.1, 0.2  # of the target's standard deviation, and of the measured shift


def shift_table(mechanisms: Mechanisms, graphs: Callable[[], GraphDraws]) -> pd.DataFrame:
    """A row for each dataset with one perturbed variable, and each other variable: `SHOWN`, `miss` and `disagrees`.

    Shifts are from the unperturbed datasets or, if there are none, from those that leave that source alone. The
    modelled one is the source's own shift times its effect in the largest of those. `miss` is in standard errors.
    """
    from scipy.special import ndtri

    study, perturbed, statistics = mechanisms.model.observed, mechanisms.perturbed, mechanisms.statistics
    named_targets = study.options.get("perturbations") or {}  # these include genes that were not measured
    counts = np.maximum(perturbed.sum(axis=1), [len(named_targets.get(name, ())) for name in study.datasets])
    alone = perturbed & (counts == 1)[:, None] & ~perturbed.all(axis=0)
    means, reliability = (study.means, 1) if statistics is None else (statistics.means, statistics.reliability)
    if means is None or not alone.any():
        return pd.DataFrame(columns=[*SHOWN, "miss", "disagrees"])
    variances = np.diagonal((statistics or study).covariances, axis1=1, axis2=2)
    errors = variances / reliability / (mechanisms.model.study.dof[:, None] + 1)

    datasets, sources = np.nonzero(alone)
    references = np.broadcast_to(counts == 0, (len(sources), len(counts))) if 0 in counts else ~perturbed.T[sources]
    largest, everything = (references * study.sizes).argmax(axis=1), np.arange(len(study.variables))
    effects = np.zeros((len(sources), len(everything), 4))
    for reference in np.unique(largest):
        own = largest == reference
        effects[own] = effect_summaries(mechanisms, graphs(), reference[None], sources[own], everything)[0]

    tables = []
    for dataset, source, chosen, effect in zip(datasets, sources, references, effects, strict=True):
        level, doubt = _usual_level(means[chosen], errors[chosen], errors[dataset])
        shift, error = means[dataset] - level, np.sqrt(doubt)
        least, most = np.sort(effect[:, 1:3].T * shift[source], axis=0)
        outside = np.abs(shift - np.clip(shift, least, most))
        both = np.hypot(error, effect[:, 0] * error[source])
        large = outside > np.maximum(_LEAST_MISS * np.sqrt(variances[chosen].mean(axis=0)), _LEAST_SHARE * abs(shift))
        figures = effect[:, 0] * shift[source] + 0, shift, shift + ndtri(TAIL) * error, shift - ndtri(TAIL) * error
        columns = study.datasets[dataset], study.variables[source], named(study.variables, everything), *figures
        miss = np.divide(outside, both, out=np.zeros_like(both), where=both > 0)
        table = pd.DataFrame(dict(zip(SHOWN, columns, strict=True)) | {"miss": miss, "disagrees": large})
        tables.append(table.drop(index=source))
    table = pd.concat(tables, ignore_index=True)
    table["disagrees"] &= table["miss"] > max(-ndtri(_FALSE_ALARMS / 2 / max(len(table), 1)), _LEAST_ERRORS)
    table["disagrees"] &= not study.options.get("lags")  # a mean holds the effects across time steps too
    return table


def _usual_level(means: np.ndarray, errors: np.ndarray, own_error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The references' level, and the variance of another dataset's mean about it if nothing were done to that one."""
    if len(means) < 3:
        level, between = means.mean(axis=0), np.ptp(means, axis=0) ** 2 / 2
    else:  # medians, since some of the references may be experiments themselves
        level = np.median(means, axis=0)
        between = (1.4826 * np.median(np.abs(means - level), axis=0)) ** 2 * len(means) / (len(means) - 2)
    sampling = errors.mean(axis=0)
    between = np.maximum(between - sampling, 0)
    return level, own_error + between + (sampling + between) / len(means)


def shift_findings(shifts: pd.DataFrame) -> list[Finding]:
    """Whether the experiments moved what the network says they should."""
    if not shifts["disagrees"].any():
        return []
    wrong = shifts[shifts["disagrees"]].sort_values("miss", ascending=False)
    worst = wrong.iloc[0]
    message = (
        f"The network does not predict {len(wrong):,} of the {len(shifts):,} shifts measured in the experiments, those "
        f"on {listing(wrong['source'].unique())}. In {worst['dataset']!r}, {worst['target']!r} moved by "
        f"{worst['measured_shift']:.2g}, where its effects give {worst['modelled_shift']:.2g}. A path may be missing "
        "or backwards, or the experiment changed more than its target's measured value. For these sources, go by the "
        "measured shifts in the table of effects."
    )
    return [Finding("unpredicted shifts", "warning", message)]
