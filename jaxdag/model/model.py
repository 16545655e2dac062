"""Everything that defines a posterior."""

from copy import copy
from dataclasses import dataclass, replace

from jaxdag.model.adaptation import PAPER, Adaptation, Method
from jaxdag.model.knowledge import Knowledge
from jaxdag.model.prior import Prior
from jaxdag.study import Study


@dataclass(frozen=True, eq=False)
class Model:
    """A study, a prior, what the scientist knows, and what the fit chose beyond the paper's model.

    `study` is what graphs and weights describe, so it is net of any hidden factors. Under the adaptive method it holds
    the underlying values, and its `dof` counts independent rows. `observed` is what was read.
    """

    study: Study
    prior: Prior
    knowledge: Knowledge | None = None
    adaptation: Adaptation | None = None
    _observed: Study | None = None

    @classmethod
    def of(cls, observed: Study, prior: Prior, knowledge: Knowledge | None, adaptation: Adaptation | None) -> "Model":
        """The model of a study as it was read."""
        if adaptation is None:
            return cls(observed, prior, knowledge, None, observed)
        if (statistics := adaptation.statistics) is not None and statistics.covariances is None:
            adaptation = replace(adaptation, statistics=statistics._replace(covariances=observed.covariances))
        model = cls(adaptation.described(observed), copy(prior), knowledge, adaptation, observed)
        object.__setattr__(model.prior, "_fitted", model)
        return model

    @staticmethod
    def behind(prior: Prior) -> "Model | None":
        """The model of which this is the prior, if that has more to it than the paper's."""
        return getattr(prior, "_fitted", None)

    @property
    def observed(self) -> Study:
        """The study with its hidden factors still in it."""
        return self.study if self._observed is None else self._observed

    @property
    def method(self) -> Method:
        """The `method`, `hidden` and `noise` that were asked for."""
        return PAPER if self.adaptation is None else self.adaptation.method
