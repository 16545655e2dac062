"""What a fitted model says of data that it has not seen."""

import pandas as pd

from jaxdag.answers.names import Names, indices_of
from jaxdag.api.sampled import Sampled


class PredictionMethods(Sampled):
    """The part of `Posterior` that predicts."""

    def effects(self, source: Names | None = None, target: Names | None = None) -> pd.DataFrame:
        """Total causal effects: the change in the target when the source is raised by one unit, along all paths.

        Each figure is over orderings, graphs and weights. A graph with no path from source to target counts as an
        effect of zero.

        Args:
            source: A variable or several, by name or index. Default: all.
            target: Likewise.

        Returns:
            A row for each dataset and pair, with columns `dataset, source, target, mean, lower, upper` (a 95%
            interval, in the data's units) and `probability` (that there is a path).

        Examples:
            >>> list(posterior.effects(source="LOCC", target="ROCC"))
            ['dataset', 'source', 'target', 'mean', 'lower', 'upper', 'probability']
        """
        sources = indices_of(source, self.variables, "variable")
        targets = indices_of(target, self.variables, "variable")
        return self._result.effect_table(sources, targets)
