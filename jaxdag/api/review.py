"""From a finished run to the posterior that `fit` returns."""

from dataclasses import replace

import numpy as np

from jaxdag.answers.result import Result
from jaxdag.api.posterior import Posterior
from jaxdag.checks.convergence import run_findings
from jaxdag.checks.examination import examine
from jaxdag.errors import warn
from jaxdag.findings import Finding, gravest_first
from jaxdag.model import Model
from jaxdag.sampling.run import Run
from jaxdag.views.verdict import overall


def reviewed(model: Model, run: Run) -> Posterior:
    """Check the fit, and warn of what was found."""
    try:
        result = examine(model, run)
    except (MemoryError, np.linalg.LinAlgError) as error:  # a finished run is worth more than its checks
        message = (
            f"The checks of the fit failed ({type(error).__name__}), so nothing is known of hidden causes, curves or "
            "doubtful directions. To run them, fit fewer variables, with `top` or `columns`."
        )
        result = Result(model, run, [*run_findings(model, run), Finding("unchecked fit", "warning", message)])
    messages = [finding.message for finding in gravest_first(result.fit_findings) if finding.severity != "note"]
    result.run = replace(run, notes=run.notes + messages)
    # Reading warned of the data's findings, but perhaps long ago.
    if any(finding.severity != "note" for finding in set(result.findings) - set(result.fit_findings)):
        warn(f"{overall(result).headline} The findings say why, and what to do.")
    for message in messages:
        warn(message)
    return Posterior(result)
