"""What a posterior says of itself at a prompt, in a notebook and in a terminal."""

import numpy as np

from jaxdag.answers.display import Facts, count
from jaxdag.answers.result import Graphs, Result
from jaxdag.model.learned import LearnedPrior
from jaxdag.model.prior import Prior
from jaxdag.study.study import headline, kinds_in_words
from jaxdag.views.networks import LIKELY

_TOPICS = {"hidden factors": "hidden", "edges": "parents"}
_MOST_FACTORS, _MOST_VARIABLES = 5, 5


def graph_facts(graphs: Graphs) -> Facts:
    """The study, the prior and the number of edges."""
    study, edges = graphs.study, graphs.edges
    counts = np.bincount(edges.dataset[edges.at_least(LIKELY)], minlength=len(study.datasets))
    spread = f": {counts.mean():.1f} a dataset, from {counts.min():,} to {counts.max():,}" * (len(counts) > 1)
    return [
        ("study", headline(study)),
        *([("kinds", kinds)] if (kinds := kinds_in_words(study)) else []),
        ("prior", _prior(graphs.model.prior)),
        ("edges", f"{counts.sum():,} with probability >= {LIKELY}{spread if counts.any() else ''}"),
    ]


def run_facts(result: Result) -> Facts:
    """What the method chose, and the effort that was spent."""
    run = result.run
    chains, draws, _ = run.orders.shape
    effort = f"{count(chains, 'chain')}, {run.diagnostics.warmup} + {count(draws, 'sweep')}"
    if "seconds" in run.environment:
        effort += f", {float(run.environment['seconds']):.1f} s on {run.environment['device']}"
    if behind := int(np.count_nonzero(~run.counted)):
        effort += f"; {count(behind, 'chain')} missed the best mode and left out"
    return [*choices(result), ("run", effort)]


def choices(result: Result) -> Facts:
    """What was left to the data, and the variables in which each hidden factor shows most."""
    if (adaptation := result.model.adaptation) is None:
        return []
    facts = [(_TOPICS.get(topic, topic), reason) for topic, reason in adaptation.reasons.items()]
    means = (
        adaptation.loadings_table(result.model.observed).groupby(["factor", "variable"], sort=False)["loading"].mean()
    )
    for factor in range(1, min(adaptation.factors, _MOST_FACTORS) + 1):
        strongest = means[factor][means[factor].abs().nlargest(_MOST_VARIABLES).index]
        names = ", ".join(f"{name} ({loading:+.2f})" for name, loading in strongest.items())
        facts.append((f"factor {factor}", f"correlated most with {names}"))
    return facts


def _prior(prior: Prior) -> str:
    if isinstance(prior, LearnedPrior):
        return f"Learned: {prior.describe()}"
    default = vars(Prior())
    return ", ".join(
        f"{name} = {value:g}" for name, value in vars(prior).items() if name == "c0" or value != default[name]
    )
