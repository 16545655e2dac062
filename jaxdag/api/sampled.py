"""What the parts of `Posterior` build on."""

from jaxdag.answers.result import Result
from jaxdag.api.graph_posterior import GraphPosterior


class Sampled(GraphPosterior):
    """A distribution over graphs that comes with a run."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self._result, self._model, self._run = result, result.model, result.run
