"""What an edge costs, and the arithmetic of selection. Importing this package does not start JAX."""

from jaxdag.model.knowledge import Knowledge
from jaxdag.model.model import Model
from jaxdag.model.prior import Prior

__all__ = ["Knowledge", "Model", "Prior"]
