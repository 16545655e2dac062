"""A prior whose edge costs were learned from the study itself."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from jaxdag.errors import DataError, listing
from jaxdag.model.prior import Prior
from jaxdag.study import Study

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LearnedPrior(Prior):
    """What `prior="learned"` found: a cost for each pair of variables in each dataset. `c0` plays no part.

    Attributes:
        variables: The names along the last two axes of `costs`.
        datasets: The names along its first axis.
        costs: The log posterior that an edge must earn. It is the same in both directions.
        hyperparameters: The fitted distributions behind the costs, as plain JSON values.

    Examples:
        >>> learned = jaxdag.fit(study, prior="learned", chains=16, warmup=4, sweeps=4).prior
        >>> learned.costs.shape
        (9, 9, 9)
    """

    variables: list[str]
    datasets: list[str]
    costs: Float[np.ndarray, "K p p"]
    hyperparameters: dict[str, Any]

    @classmethod
    def _of(cls, study: Study, costs: Float[np.ndarray, "K p p"], hyperparameters: dict[str, Any]) -> "LearnedPrior":
        """The prior with these costs for a study's edges."""
        variables, datasets = list(study.variables), list(study.datasets)
        return cls(variables=variables, datasets=datasets, costs=costs, hyperparameters=hyperparameters)

    def __repr__(self) -> str:
        return f"LearnedPrior({self.describe()})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LearnedPrior):
            return False
        return self.to_dict() == other.to_dict() and np.array_equal(self.costs, other.costs)

    def __hash__(self) -> int:
        return hash((*self.variables, *self.datasets))

    def describe(self) -> str:
        """What was learned, in one line.

        Examples:
            >>> learned = jaxdag.fit(study, prior="learned", chains=16, warmup=4, sweeps=4).prior
            >>> learned.describe()
            'the datasets share ... of 36 pairs of variables; ...'
        """
        variables, learned = len(self.variables), self.hyperparameters
        parts = [f"the datasets share {learned['shared_pairs']} of {math.comb(variables, 2)} pairs of variables"]
        other = "elsewhere" if learned["shared_pairs"] else "anywhere"
        for place, cost in (("on a shared pair", learned["shared_cost"]), (other, learned["other_cost"])):
            if cost is not None:
                parts.append(f"an edge {place} costs about {cost:.1f}")
        return f"{'; '.join(parts)} (default prior: {Prior().edge_cost(variables):.1f})"

    def pairs(self) -> "pd.DataFrame":
        """A row for each pair of variables, cheapest first: its median, lowest and highest cost over the datasets.

        Examples:
            >>> learned = jaxdag.fit(study, prior="learned", chains=16, warmup=4, sweeps=4).prior
            >>> list(learned.pairs())
            ['first', 'second', 'cost', 'lowest', 'highest']
        """
        import pandas as pd

        first, second = np.triu_indices(len(self.variables), 1)
        names, costs = np.array(self.variables, object), self.costs[:, first, second]
        columns = {"cost": np.median(costs, axis=0), "lowest": costs.min(axis=0), "highest": costs.max(axis=0)}
        table = pd.DataFrame({"first": names[first], "second": names[second], **columns})
        return table.sort_values("cost", kind="stable", ignore_index=True)

    def to_dict(self) -> dict[str, Any]:
        """Every field but `costs`, as plain JSON values: `LearnedPrior(**prior.to_dict(), costs=prior.costs)`.

        Examples:
            >>> learned = jaxdag.fit(study, prior="learned", chains=16, warmup=4, sweeps=4).prior
            >>> type(learned)(**learned.to_dict(), costs=learned.costs) == learned
            True
        """
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "costs"}

    def _costs(self, study: Study) -> Float[np.ndarray, "K p p"]:
        """For selection, which needs every edge to cost something. The adaptive method's may cost less than nothing."""
        return np.maximum(self._by_name(study), 0.5)

    def _by_name(self, study: Study) -> Float[np.ndarray, "K p p"]:
        """The costs by name, so that columns may come in any order and datasets may be left out."""
        if study.variables == self.variables and study.datasets == self.datasets:
            return self.costs
        variable = {name: index for index, name in enumerate(self.variables)}
        dataset = {name: index for index, name in enumerate(self.datasets)}
        for kind, strangers in (
            ("variables", sorted(set(study.variables) ^ set(variable))),
            ("datasets", [name for name in study.datasets if name not in dataset]),
        ):
            if strangers:
                raise DataError(
                    f"This prior was learned from another study: the {kind} {listing(strangers)} are not in both. "
                    'Pass prior="learned" to learn one for this study.'
                )
        columns = [variable[name] for name in study.variables]
        return self.costs[np.ix_([dataset[name] for name in study.datasets], columns, columns)]
