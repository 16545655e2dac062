"""How datasets, and groups of them, differ, and which dataset to add."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxdag.answers.changes import change_table
from jaxdag.answers.comparison import Comparison, compare_groups
from jaxdag.answers.experiments import experiment_table
from jaxdag.api.sampled import Sampled


class GroupMethods(Sampled):
    """The part of `Posterior` that sets datasets against each other."""

    def compare(
        self,
        groups: Mapping[Any, Any] | str,
        *,
        reference: Any = None,
        equal_n: bool = False,
        seed: int = 0,
        workers: int | None = None,
        paired: Mapping[Any, Any] | str | None = None,
    ) -> Comparison:
        """Compare the networks of two groups of datasets, with permutation tests over datasets.

        It tests the strength of each link, and whether arrows are there. It warns when the groups differ in sample
        size, sequencing depth, missingness or noise, any of which can pass for a difference between networks.

        Args:
            groups: `{dataset: label}` with two labels, or the name of a column that is constant within datasets.
                A dataset whose label is None is left out.
            reference: The label that differences are measured from. Default: the first in alphabetical order.
            equal_n: Cut every compared dataset down to the smallest one's size, and fit again. It takes as long as
                the first fit.
            seed: Decides the permutations, and the subsamples of `equal_n`.
            workers: Threads for that fit, as in `fit`.
            paired: For the same subjects in two conditions: `{dataset: subject}`, or the name of a column that holds
                the subject. Each subject is then compared with itself.

        Examples:
            >>> groups = {name: "first" if at < 4 else "second" for at, name in enumerate(study.datasets)}
            >>> comparison = posterior.compare(groups)
            >>> comparison.reference, len(comparison.nodes)
            ('first', 9)
        """
        return compare_groups(
            self._model,
            self._run,
            groups,
            reference=reference,
            equal_n=equal_n,
            seed=seed,
            workers=workers,
            paired=paired,
        )

    def changes(self, reference: str | int | None = None, *, threshold: float = 0.5) -> pd.DataFrame:
        """The variables whose own mechanism differs in each dataset. What merely follows from upstream is left out.

        A mechanism is how a variable follows its parents. A dataset of a few rows will do, beside a large reference.
        Differences of about 5% count as no change, since no real mechanism repeats exactly.

        Args:
            reference: The dataset that the others are set against. Default: the study's usual mechanism, from which
                a dataset must depart further than most do; of two datasets, the larger.
            threshold: The probability from which a change is listed. At 0, every variable is.

        Returns:
            Columns `dataset, variable, probability, size, what`, the likeliest first within a dataset. `what` is
            "level", "noise" or "weights", whichever changed most. `size` is in the data's units: the shift in the
            level, the change in the noise's standard deviation, or the largest change in a weight.

        Examples:
            >>> list(posterior.changes("sub001"))
            ['dataset', 'variable', 'probability', 'size', 'what']
        """
        return change_table(self._result, reference, threshold)

    def next_experiments(self) -> pd.DataFrame:
        """The variables, ranked by how many open directions of the consensus a perturbation of each would settle.

        It assumes a push that is strong enough to show in the variable's neighbours. The figures don't add up, since
        two experiments may settle the same links: fit again after each.

        Returns:
            Columns `variable, settles`, the best first. `settles` is an expected number of links. It is zero for a
            variable that the study has perturbed already.

        Examples:
            >>> best = posterior.next_experiments().iloc[0]
        """
        return experiment_table(self._result)
