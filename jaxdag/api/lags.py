"""What a posterior says of a time series."""

import pandas as pd

from jaxdag.api.sampled import Sampled


class LagMethods(Sampled):
    """The part of `Posterior` that looks across time steps."""

    def lagged_edges(self, threshold: float = 0.5) -> pd.DataFrame:
        """The direct effects across time steps, for a study that was read with `lags`. `edges` has those within one.

        An edge that other datasets have needs less evidence. Forbidden edges and interventions hold across steps too.
        Tiers and required edges do not.

        Args:
            threshold: The least probability that is listed.

        Returns:
            Columns `dataset, source, target, lag, probability, weight`: one unit more of the source, `lag` steps ago,
            moves the target by `weight`, if the edge is there. A variable's effect on itself is listed too.

        Raises:
            DataError: The study has no `lags`.

        Examples:
            >>> series = jaxdag.read("examples/fmri9", lags=1)
            >>> list(jaxdag.fit(series).lagged_edges())
            ['dataset', 'source', 'target', 'lag', 'probability', 'weight']
        """
        return self._result.lagged.table(threshold)
