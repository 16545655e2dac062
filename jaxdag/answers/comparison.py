"""Differences between the networks of two groups of datasets."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdag.answers import display
from jaxdag.answers.differences import link_table
from jaxdag.answers.edges import Edges
from jaxdag.answers.groups import Labels, Split, split_groups
from jaxdag.answers.imbalance import group_sizes, imbalances
from jaxdag.answers.names import named
from jaxdag.answers.permutation import LEVEL, p_values, q_values, relabellings, smallest_p_value, swaps
from jaxdag.answers.strengths import Moments
from jaxdag.errors import warn, whole_number
from jaxdag.methods.fitting import refit
from jaxdag.model.model import Model
from jaxdag.sampling.run import Run
from jaxdag.study.subsample import equalise

THRESHOLDS = np.arange(1, 20) / 20


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `Posterior.compare` found. Every difference is the mean of `other` less the mean of `reference`.

    P-values are two-sided, and come from relabelling datasets. Q-values control the false discovery rate within a
    table. Read `links` first: `nodes` and `edges` see only whether an arrow is there.

    Attributes:
        reference: The label of the group that differences are measured from.
        other: The other group's label.
        groups: The label of each dataset that was compared.
        nodes: Each variable's connectivity, the summed probability of its edges in and out. Columns `variable,
            difference, p_value, q_value, reference_mean, other_mean`; the largest difference first.
        edges: The same for the probability of each edge that some dataset shows, with `source` and `target`.
        edge_counts: Edges in a dataset against the threshold. Columns `threshold, group, mean, standard_error`
            (which is zero for a group of one).
        difference: The difference in the expected number of edges in a dataset.
        p_value: The p-value of that difference.
        sizes: Each group's typical rows in a dataset (the geometric mean), as they were compared.
        unequal_sizes: Whether those differ enough to cause differences in connectivity by themselves.
        equal_n: The rows that every dataset was cut down to, or None.
        seed: What decided the permutations, and the subsamples of `equal_n`.
        notes: The warnings that the comparison gave.
        links: A row for each linked pair, whichever way it points, the strongest evidence first. Columns `first,
            second, reference, other, difference, p_value, q_value, difference_lower, difference_upper`. `reference`
            and `other` are the link's typical strength in each group: the pair's correlation, from −1 to 1, with the
            parents of both held fixed. The 95% interval allows for how datasets vary within a group.
        paired: The subject of each dataset, or None if they were not paired.
        testable: Whether there are enough datasets for any difference to be told from chance.
        unequal: Those of "sample size", "depth", "missingness" and "noise" in which the groups differ.

    Examples:
        >>> groups = {name: "first" if at < 4 else "second" for at, name in enumerate(study.datasets)}
        >>> links = posterior.compare(groups).links
        >>> discoveries = links[links["q_value"] <= 0.05]
    """

    reference: Any
    other: Any
    groups: dict[str, Any]
    nodes: pd.DataFrame
    edges: pd.DataFrame
    edge_counts: pd.DataFrame
    difference: float
    p_value: float
    sizes: dict[Any, int]
    unequal_sizes: bool
    equal_n: int | None
    seed: int
    notes: list[str]
    links: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"q_value": []}))
    paired: dict[str, Any] | None = None
    testable: bool = True
    unequal: list[str] = field(default_factory=list)

    @property
    def headline(self) -> str:
        """What can be said of the two groups, in one sentence.

        Examples:
            >>> posterior.compare({"sub001": "a", "sub004": "b"}).headline
            'There are too few datasets to test whether b differs from a.'
        """
        if not self.testable:
            return f"There are too few datasets to test whether {self.other} differs from {self.reference}."
        links, edges, nodes = (int((part["q_value"] <= LEVEL).sum()) for part in (self.links, self.edges, self.nodes))
        between = f"{self.other} and {self.reference}"
        if links:
            return f"{display.count(links, 'link')} differ{'s' * (links == 1)} in strength between {between}."
        if edges or nodes:
            return f"No link's strength was found to differ between {between}, but the arrows drawn for them do."
        return f"No difference between {between} goes beyond chance."

    def _facts(self) -> display.Facts:
        labels = list(self.groups.values())
        found = [int((table["q_value"] <= LEVEL).sum()) for table in (self.nodes, self.edges)]
        facts = {
            "result": self.headline,
            "groups": " against ".join(
                f"{label} ({display.count(labels.count(label), 'dataset')} of about {self.sizes[label]:,} rows)"
                for label in (self.other, self.reference)
            )
            + ", paired" * (self.paired is not None),
            "edges": f"{self.difference:+.1f} a dataset in {self.other} (p = {self.p_value:.2g})",
            "differing": f"{display.count(found[0], 'variable')} and {display.count(found[1], 'edge')} at q ≤ {LEVEL}",
        }
        if not self.testable:
            del facts["differing"]
        return [*facts.items(), *(("warning", note) for note in self.notes)]

    def __repr__(self) -> str:
        return display.as_text("Comparison", self._facts())

    def _repr_html_(self) -> str:
        return display.as_html("Comparison", self._facts(), self.links)


def compare_groups(
    model: Model,
    run: Run,
    groups: Labels,
    *,
    reference: Any,
    equal_n: bool,
    seed: int,
    workers: int | None,
    paired: Labels | None = None,
) -> Comparison:
    """The work of `Posterior.compare`. No fit sees the labels, which is what makes relabelling a valid test."""
    split, seed = split_groups(model.study, groups, reference, paired), whole_number("seed", seed, 0)
    random = np.random.default_rng(seed)
    dealt = relabellings(split.in_other, random) if split.pairs is None else swaps(split.pairs, random)
    smallest = smallest_p_value(split.in_other, dealt)
    notes = [*([_too_few(split, smallest)] if smallest >= LEVEL else []), *split.notes]
    if equal_n and np.ptp(model.observed.dof[split.datasets]) > 0:
        smaller = equalise(model.observed, split.datasets, np.random.default_rng([seed, 1]))
        model, run = refit(model, run, smaller, workers=workers)
        if not run.diagnostics.converged:
            notes.append(" ".join(["The fit at equal n did not converge.", *run.diagnostics.problems]))
    elif not run.diagnostics.converged:
        notes.append("The fit did not converge, so differences between the groups may be sampling error.")

    study, edges = model.study, Edges.of(model.study, run.families)
    typical, unequal_sizes = group_sizes(model.observed, split, dealt)
    unequal = imbalances(model, edges, split, dealt)
    if unequal_sizes:
        notes.append(
            f"The groups differ in sample size: about {typical[0]:,} rows a dataset in {split.reference!r} and "
            f"{typical[1]:,} in {split.other!r}. That leaves the strengths of links alone. But larger datasets show "
            "more edges, so connectivity can differ for that reason alone. Compare at equal n, with equal_n=True."
        )
    notes += unequal.values()
    for note in notes:
        warn(note)

    connectivity = _connectivity(edges)[split.datasets]
    nodes = _tests({"variable": study.variables}, connectivity, split, dealt, np.ones(len(study.variables), bool))
    overall = p_values(connectivity.sum(axis=1, keepdims=True), split.in_other, dealt)
    labels = [split.other if is_other else split.reference for is_other in split.in_other]
    return Comparison(
        reference=split.reference,
        other=split.other,
        groups=dict(zip(named(study.datasets, split.datasets), labels, strict=True)),
        nodes=nodes,
        edges=_edge_tests(edges, split, dealt),
        edge_counts=_edge_counts(edges, split),
        difference=float(nodes["difference"].sum() / 2),
        p_value=float(overall[0]),
        sizes={split.reference: typical[0], split.other: typical[1]},
        unequal_sizes=unequal_sizes,
        equal_n=int(study.sizes[split.datasets].min()) if equal_n else None,
        seed=seed,
        notes=notes,
        links=link_table(Moments.of(model), edges, split, dealt),
        paired=split.subjects,
        testable=smallest < LEVEL,
        unequal=["sample size"] * unequal_sizes + list(unequal),
    )


def _too_few(split: Split, smallest: float) -> str:
    counts = int((~split.in_other).sum()), int(split.in_other.sum())
    if split.pairs is None:
        design, enough = f"groups of {counts[0]} and {counts[1]} datasets", "four datasets in each group"
    else:
        design, enough = display.count(counts[0], "pair"), "six pairs"
    alone = " The intervals take a group's only dataset at its word, and so are too narrow." * (min(counts) == 1)
    return (
        f"There are too few datasets for a test: with {design}, no p-value can be below {smallest:.2g}. The "
        f"differences describe these datasets, but can't be told from chance. That takes {enough}.{alone}"
    )


def _connectivity(edges: Edges) -> Float[np.ndarray, "K p"]:
    connectivity = np.zeros(edges.study.covariances.shape[:2])
    for end in (edges.source, edges.target):
        np.add.at(connectivity, (edges.dataset, end), edges.probability)
    return connectivity


def _tests(
    names: dict[str, Any],
    values: Float[np.ndarray, "K tests"],
    split: Split,
    dealt: Bool[np.ndarray, "relabelling K"],
    eligible: Bool[np.ndarray, " tests"],
) -> pd.DataFrame:
    """A row for each column of `values`. Those that aren't eligible to be discoveries have a q-value of one."""
    reference, other = values[~split.in_other].mean(axis=0), values[split.in_other].mean(axis=0)
    p, q = p_values(values, split.in_other, dealt), np.ones(len(eligible))
    q[eligible] = q_values(p[eligible])
    figures = {"difference": other - reference, "p_value": p, "q_value": q}
    table = pd.DataFrame(names | figures | {"reference_mean": reference, "other_mean": other})
    return table.iloc[np.lexsort((p, -np.abs(other - reference).round(9)))].reset_index(drop=True)


def _edge_tests(edges: Edges, split: Split, dealt: Bool[np.ndarray, "relabelling K"]) -> pd.DataFrame:
    variables = edges.study.variables
    pair = edges.source * len(variables) + edges.target
    total = np.bincount(pair, edges.probability * np.isin(edges.dataset, split.datasets))
    source, target = np.divmod(np.flatnonzero(total >= 0.5), len(variables))
    values = np.append(edges.probability, 0)[edges.find(split.datasets[:, None], source, target)]
    # An edge of a single dataset can't set a group apart, and thousands of them would hide those that do. The filter
    # doesn't look at the labels, so the false discovery rate still holds.
    eligible = (values >= 0.1).sum(axis=0) >= 2
    return _tests(
        {"source": named(variables, source), "target": named(variables, target)}, values, split, dealt, eligible
    )


def _edge_counts(edges: Edges, split: Split) -> pd.DataFrame:
    datasets = len(edges.study.datasets)
    counts = np.array([np.bincount(edges.dataset[edges.at_least(cut)], minlength=datasets) for cut in THRESHOLDS])
    parts = []
    for label, members in ((split.reference, ~split.in_other), (split.other, split.in_other)):
        group = pd.DataFrame(counts[:, split.datasets[members]])
        figures = {"mean": group.mean(axis=1), "standard_error": group.sem(axis=1).fillna(0.0)}
        parts.append(pd.DataFrame({"threshold": THRESHOLDS, "group": label} | figures))
    return pd.concat(parts, ignore_index=True)
