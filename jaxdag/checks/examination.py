"""Every check of a fit, in the order in which they run."""

import numpy as np

from jaxdag.answers.consensus import OPPOSED, SURE, Evidence, in_doubt
from jaxdag.answers.orderings import best_order
from jaxdag.answers.result import Result
from jaxdag.answers.shifts import shift_findings
from jaxdag.checks import shape
from jaxdag.checks.convergence import run_findings
from jaxdag.checks.graphs import BestGraphs, evenly
from jaxdag.checks.hidden import hidden_causes
from jaxdag.checks.interventions import soft_interventions
from jaxdag.checks.nonlinearity import bent_links, curvature, nonlinearity, u_shapes
from jaxdag.checks.prior import loose_prior, parent_limit, strict_prior
from jaxdag.checks.refits import small_datasets, stability, unstable_directions
from jaxdag.checks.same_graph import same_graph
from jaxdag.findings import Finding
from jaxdag.methods.fitting import net_rows
from jaxdag.methods.listed import graphs_under
from jaxdag.model import Model
from jaxdag.sampling.run import Run
from jaxdag.scores.dependence import dependence, uneven
from jaxdag.study.statistics import without_ties

_USE_SHAPE = "Fit with {}, which also takes directions from the shape of the residuals."
_USE_KNOWLEDGE = "Add datasets with interventions, or state what comes first with `knowledge`."
_UNEVEN_NOISE = Finding(
    "uneven noise",
    "warning",
    "Along most edges the noise grows or shrinks with the cause. The fit took directions from the shape of the "
    "residuals, which can then point backwards with great certainty. A direction counts as corroborated only if it "
    'holds without that shape. To leave the shape out altogether, fit with noise="gaussian".',
)


def examine(model: Model, run: Run) -> Result:
    """Run the checks that cost little beside a fit."""
    result, order, adaptation, names = Result(model, run), best_order(run), model.adaptation, model.study.variables
    graphs, links = BestGraphs(model.study, order, graphs_under(model, order[None])[0].astype(np.intp)), result.links
    given, (soft, resting) = links.given(model), soft_interventions(model, graphs, links)
    doubtful = links.among(run.diagnostics.unsettled_links, names) | (links.presence(result.edges).max(axis=0) < SURE)
    result.evidence = Evidence(given=given, withheld=resting | doubtful)
    result.fit_findings = [*run_findings(model, run), *getattr(adaptation, "findings", ()), *soft]
    result.fit_findings += shift_findings(result.shifts) + hidden_causes(model, graphs) + loose_prior(model, graphs)
    result.fit_findings += small_datasets(model.study) * bool((links.sure & ~given).any())
    if adaptation is None or adaptation.families is None:
        result.fit_findings += parent_limit(model, run.families, order)
    shape_used = adaptation is not None and adaptation.shape_weight > 0
    advice = _read_rows(result, graphs, shape_used)
    pooled = adaptation is not None and adaptation.one_graph
    if not (shape_used or pooled):  # a screen's directions come from its targets
        result.fit_findings += same_graph(result.edges, links, graphs, given, advice)
    # Where many edges may be false already, more of them would be no remedy.
    if not set(in_doubt(result.findings)) - {"convergence", "small datasets"}:
        result.fit_findings += strict_prior(model, graphs)
    return result


def corroborate(result: Result, *, workers: int | None = None) -> None:
    """Add the evidence of refits, unless it is there already or could corroborate nothing."""
    if result.evidence.given is None:  # as in a file of an older format
        result.evidence = result.evidence._replace(given=result.links.given(result.model))
    if result.awaits_refits:
        stable = stability(result.model, result.run, result.links, result.evidence.shape, workers)
        result.evidence = result.evidence._replace(stability=stable)
        result.fit_findings = [*result.fit_findings, *unstable_directions(result.study, result.links, stable)]


def _read_rows(result: Result, graphs: BestGraphs, shape_used: bool) -> str:
    """Add all that the rows can tell, from one pass over them. Returns the advice for doubtful directions."""
    model, links, study, evidence = result.model, result.links, result.study, result.evidence
    if (rows := net_rows(model)) is None:
        return _USE_KNOWLEDGE
    # Counts, ratings and capped or yes/no columns bend and are skewed by the way they were recorded.
    exact = np.array([study.kinds[name] == "continuous" for name in study.variables])
    exact &= without_ties((study._rows or rows)[dataset] for dataset in evenly(len(rows), 3))
    columns, leaning = list(shape.columns_of(graphs, rows)), np.full(len(links.share), np.nan)
    bent, is_uneven = np.zeros(len(links.share), bool), False
    batches = [
        (
            *each[:2],
            np.full(len(each.link), each.series.shape[2]),
            shape.block_moments(each.series),
            curvature(each),
            dependence(each.series[each.found]),
        )
        for each in shape.linked_rows(graphs, columns, result.edges, links, exact)
    ]
    if batches:
        link, found, sizes, moments, curvatures, dependences = map(np.concatenate, zip(*batches, strict=True))
        leaning = shape.shape_evidence(link, sizes, moments, links.share)
        leaning[evidence.given] = np.nan
        bent, is_uneven = bent_links(link[found], curvatures, len(bent)), uneven(dependences, sizes[found])
    bends, doubted = nonlinearity(study, links, bent, u_shapes(graphs, columns, exact))
    vouching = np.minimum(leaning, 0) if is_uneven else leaning  # with uneven noise the shape can only object
    # What is faster than a time step shows as a link within it, even if it runs both ways. So a shape must be clear.
    doubted |= (vouching <= -OPPOSED) & bool(study.options.get("lags"))
    result.evidence = evidence._replace(shape=vouching, withheld=doubted | evidence.withheld)
    advice = _USE_KNOWLEDGE
    if model.method.noise == "gaussian" and not (is_uneven or np.isnan(leaning).all()):
        advice = _USE_SHAPE.format('noise="auto"' if model.method.name == "adaptive" else 'method="adaptive"')
    result.fit_findings += bends + shape.opposed_directions(study, links, leaning, advice)
    result.fit_findings += [_UNEVEN_NOISE] * (shape_used and is_uneven)
    return advice
