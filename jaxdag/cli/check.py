"""`jaxdag check`: what would be read, and what may hurt the model. It never starts JAX."""

from argparse import Namespace

import numpy as np

from jaxdag.cli import console
from jaxdag.cli.inputs import knowledge_from, options_from, prior_from, weakest_edge
from jaxdag.errors import listing
from jaxdag.findings import gravest_first
from jaxdag.model import Prior
from jaxdag.model.knowledge import resolve
from jaxdag.reading.reader import read_quietly
from jaxdag.study import Study
from jaxdag.study.study import headline, kinds_in_words

STRICT = 0.3  # a prior that needs a partial correlation above this misses most edges of real data
_MOST_DATASETS = 40
_MOST_VARIABLES = 60
_MOST_LABELS = 3


def run(flags: Namespace) -> None:
    options, prior, knowledge = options_from(flags), prior_from(flags), knowledge_from(flags)
    study = read_quietly(flags.sources, options).study
    notes = study.notes + ([] if knowledge is None else list(resolve(knowledge, study).notes))
    risks = [f"{finding.severity.capitalize()}: {finding.message}" for finding in gravest_first(study._findings)]
    risks += _few_rows(study, prior)
    print(f"Would read {headline(study)}.\n")
    print(_dataset_table(study, prior))
    explanation = f"Weakest edge: the smallest partial correlation that the prior lets through, at c0 = {prior.c0:g}."
    print(console.paragraph(explanation, "  "), end="\n\n")
    print(console.paragraph(listing(study.variables, _MOST_VARIABLES), "Variables: "))
    print(console.paragraph(kinds_in_words(study, _MOST_VARIABLES) or "continuous (all)", "Kinds: "))
    for title, sentences in (("Left out, assumed or noticed", notes), ("May hurt the model", risks)):
        print(f"\n{title}:{'' if sentences else ' nothing.'}")
        for sentence in sentences:
            print(console.paragraph(console.with_flags(sentence), "  - "))


def _dataset_table(study: Study, prior: Prior) -> str:
    labels = [name for name, values in study.labels.items() if values != study.datasets][:_MOST_LABELS]
    weakest = weakest_edge(study, prior)
    rows = [
        [name, *(study.labels[label][k] for label in labels), f"{study.sizes[k]:,}", f"{weakest[k]:.2f}"]
        for k, name in enumerate(study.datasets[:_MOST_DATASETS])
    ]
    hidden = len(study.datasets) - len(rows)
    table = console.table(["dataset", *labels, "rows", "weakest edge"], rows, 1 + len(labels))
    return table + f"\n  and {hidden:,} more" * (hidden > 0)


def _few_rows(study: Study, prior: Prior) -> list[str]:
    names, weakest, risks = np.array(study.datasets, object), weakest_edge(study, prior), []
    if len(names) == 1:
        risks.append("There is one dataset, which leaves many directions open. To split a table, use `by`.")
    if (short := study.dof < len(study.variables)).any():
        risks.append(f"No more rows than variables in {listing(names[short])}. See `min_rows` and `top`.")
    if (strict := weakest > STRICT).any():
        risks.append(
            f"The prior is strict for the rows in {listing(names[strict])}: an edge needs a partial correlation above "
            f"{STRICT}. To let weaker ones through, fit with `prior` learned or a lower `c0`."
        )
    return risks
