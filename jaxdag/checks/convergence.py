"""What a run says about itself."""

import numpy as np

from jaxdag.errors import listing
from jaxdag.findings import Finding
from jaxdag.model import Model
from jaxdag.model.families import Families
from jaxdag.sampling.run import Run
from jaxdag.scores.terms import row_bounds

NOT_CONVERGED = "The run has not converged"


def few_rows(model: Model, families: Families) -> list[str]:
    """A warning if a dataset's rows, not the score or the user's bound, ended a selection."""
    study, bound = model.study, model.prior.max_parents
    binds = row_bounds(study) < min(len(study.variables) - 1, np.inf if bound is None else bound)
    reached = np.unique(families.dataset[families.saturated])
    if not (limited := [study.datasets[dataset] for dataset in reached if binds[dataset]]):
        return []
    return [
        f"Too few rows in {listing(limited)}: selection stopped because no residual degrees of freedom were left, so "
        "those graphs say little. Leave such datasets out with min_rows, or set max_parents."
    ]


def run_findings(model: Model, run: Run) -> list[Finding]:
    """Whether the chains agree, and whether the rows sufficed for selection."""
    return [
        *(Finding("convergence", "serious", message) for message in _not_converged(run)),
        *(Finding("unsettled links", "warning", message) for message in _unsettled(run)),
        *(Finding("few rows", "warning", message) for message in few_rows(model, run.families)),
    ]


def _unsettled(run: Run) -> list[str]:
    if not (links := [" – ".join(pair) for pair in run.diagnostics.unsettled_links]):
        return []
    return [
        f"The chains have not settled {len(links)} link{'s' * (len(links) > 1)}: {listing(links)}. Their probabilities "
        "are rough, and they get no label in the consensus. `diagnostics.unsettled_links` lists them. To settle them, "
        f"raise `chains` above {len(run.island)}."
    ]


def _not_converged(run: Run) -> list[str]:
    verdict, settings = run.diagnostics, run.settings
    if verdict.converged:
        return []
    chains, draws = run.log_posterior.shape
    effort = f"chains={chains}, warmup={verdict.warmup}, sweeps={draws}"
    if chains == 1:
        advice = "Use more chains."
    elif settings.warmup is None and settings.sweeps is None:
        advice = f"It stopped at its budget ({effort}). Set those higher, keep fewer variables, or add knowledge."
    else:
        advice = f"It ran {effort}. Set those higher, or leave them out to run until it converges."
    problems = " ".join(verdict.problems)
    return [f"{NOT_CONVERGED}, so its probabilities may be wrong. {problems} {advice}"]
