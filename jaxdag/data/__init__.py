"""Files and frames to a `Study`. Nothing here imports JAX."""

from jaxdag.data.reader import read
from jaxdag.data.study import Study

__all__ = ["Study", "read"]
