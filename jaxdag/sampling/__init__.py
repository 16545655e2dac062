"""From a model to draws: moves, annealed islands, the stopping rule, and exact enumeration."""

from jaxdag.sampling.sampler import sample

__all__ = ["sample"]
