"""Everything that defines a posterior."""

from dataclasses import dataclass

from jaxdag.data import Study
from jaxdag.model.knowledge import Knowledge
from jaxdag.model.prior import Prior


@dataclass(frozen=True, eq=False)
class Model:
    """A study, a prior and what the scientist knows."""

    study: Study
    prior: Prior
    knowledge: Knowledge | None = None
