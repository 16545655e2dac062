"""How datasets, and groups of them, differ."""

from collections.abc import Mapping
from typing import Any

from jaxdag.answers.comparison import Comparison, compare_groups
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
