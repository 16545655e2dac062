"""The study's one network, and whether one ordering fits every dataset."""

import pandas as pd

from jaxdag.answers.edges import checked_threshold
from jaxdag.api.sampled import Sampled
from jaxdag.checks.examination import corroborate
from jaxdag.errors import warn, whole_number


class ConsensusMethods(Sampled):
    """The part of `Posterior` that says what the datasets agree on."""

    def consensus(self, threshold: float = 0.5, *, workers: int | None = None) -> pd.DataFrame:
        """One network for all datasets: a row for each linked pair, turned its likelier way, the commonest first.

        The first call fits halves of the data again, which can take as long as the fit did. Its result is kept, and
        `save` stores it. It warns if a check could not be made, as for a study without rows.

        Args:
            threshold: The least `share` that is listed.
            workers: Threads for those fits, as in `fit`.

        Returns:
            Columns `source, target, share` (the mean over datasets of the probability of an edge either way),
            `direction` (the part of that which points from source to target), `support`, and the typical dataset's
            `weight`, with its 95% interval `weight_lower, weight_upper` and `weight_spread`, the standard deviation
            between datasets. `support` is about the direction:

            - "corroborated": the model is sure of the link and its direction, refits agree, and nothing is against it.
            - "given": the knowledge allows no other direction.
            - "unconfirmed": the model is sure, but that rests on few datasets or on an assumption that is in doubt.
            - "contradicted": the refits or the shape of the residuals point the other way.
            - "open": the model itself is not sure, since `direction` is below 0.95.

        Examples:
            >>> links = posterior.consensus(0.25)
            >>> trusted = links[links["support"] == "corroborated"]
            >>> list(links)[:6]
            ['source', 'target', 'share', 'direction', 'support', 'weight']
        """
        checked_threshold(threshold)
        known = len(self._result.fit_findings)
        corroborate(self._result, workers=None if workers is None else whole_number("workers", workers, 1))
        for finding in self._result.fit_findings[known:]:
            warn(finding.message)
        if self._result.unchecked:
            warn(self._result.unchecked)
        return self._result.consensus_table(threshold)

    def conflicts(self, *, workers: int | None = None) -> pd.DataFrame:
        """Check that one ordering fits every dataset.

        The first call searches for each dataset's own best ordering. Its result is kept, and `save` stores it.

        Args:
            workers: Threads to use, as in `fit`.

        Returns:
            A row for each dataset, with `dataset`, `loss` (the log posterior that it gives up under the shared
            ordering), `flagged` (whether that is more than chance) and the variable pairs at odds.

        Examples:
            >>> table = posterior.conflicts()
            >>> doubtful = table[table["flagged"]]
            >>> len(table)
            9
        """
        result = self._result
        if result.conflicts is None:
            from jaxdag.checks.conflicts import conflict_findings, find_conflicts

            result.conflicts = find_conflicts(self._model, self._run, workers=workers)
            result.fit_findings = [*result.fit_findings, *conflict_findings(result.conflicts)]
        return result.conflicts.copy()
