"""What a fitted model says of data that it has not seen."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jaxdag.answers.names import Names, index_of, indices_of
from jaxdag.api.sampled import Sampled
from jaxdag.api.scoring import score_data
from jaxdag.errors import listing, warn, whole_number
from jaxdag.methods.listed import score_orders
from jaxdag.model.orders import positions_of


class PredictionMethods(Sampled):
    """The part of `Posterior` that predicts."""

    def effects(self, source: Names | None = None, target: Names | None = None) -> pd.DataFrame:
        """Total causal effects: the change in the target when the source is raised by one unit, along all paths.

        Each figure is over orderings, graphs and weights. A graph with no path from source to target counts as an
        effect of zero. But a path may just be too weak to see, so where the source may come before the target, the
        interval also holds every effect that the data can't rule out.

        Args:
            source: A variable or several, by name or index. Default: all.
            target: Likewise.

        Returns:
            A row for each dataset and pair, with columns `dataset, source, target, mean, lower, upper` (a 95%
            interval, in the data's units) and `probability` (that there is a path).

            A study with experiments has four more, filled in for each dataset whose one perturbed variable is the
            source: `modelled_shift` (the source's own shift times its effect), and `measured_shift` with its interval
            `measured_lower, measured_upper` (how far the target's mean did move from the unperturbed datasets').

        Examples:
            >>> list(posterior.effects(source="LOCC", target="ROCC"))
            ['dataset', 'source', 'target', 'mean', 'lower', 'upper', 'probability']
        """
        sources = indices_of(source, self.variables, "variable")
        targets = indices_of(target, self.variables, "variable")
        return self._result.effect_table(sources, targets)

    def score(self, order: Iterable[int | str]) -> float:
        """The log posterior of an ordering under the model that was sampled, up to the constant of `log_posterior`.

        It is minus infinity for an ordering that the knowledge rules out.

        Args:
            order: Every variable once, by name or index, causes first.

        Examples:
            >>> bool(np.isclose(posterior.score(posterior.orders[0, 0]), posterior.log_posterior[0, 0]))
            True
        """
        positions = positions_of(self.study, order)
        if (self._result.mechanisms.known.precedes & (positions[:, None] > positions)).any():
            return -math.inf
        return float(score_orders(self._model, np.argsort(positions)[None]).sum())

    def log_score(self, data: Any) -> pd.Series:
        """How well the fit predicts some data: for each of their datasets, the mean log density of a row.

        Higher is better. The density is of the values after any `transform`, so compare only scores of the same rows
        under the same transform. A row with gaps is scored on the values that it has. `adjust` and `lags` are
        regressed out of the new rows afresh, and with `adjust` their overall level goes too.

        Args:
            data: Anything that `read` accepts. It is read with the options that the fitted data were, unless it is a
                `Study` already. A dataset whose name the fit doesn't know is scored as a new member of the study.

        Raises:
            DataError: The data lack a variable, or the fit has no means, as one of covariances alone hasn't.

        Examples:
            >>> rows = pd.read_csv("examples/fmri9/sub001.csv")
            >>> scores = posterior.log_score({"sub001": rows, "newcomer": rows})
            >>> bool(scores["sub001"] > scores["newcomer"])
            True
        """
        return score_data(self._result, data).scores

    def simulate(
        self, n: int, dataset: str | int | None = None, do: Mapping[Any, float] | None = None, seed: int = 0
    ) -> pd.DataFrame:
        """New rows from the fitted model, with the doubt about graphs and weights in them.

        They are the underlying values: after any `transform`, without what `adjust` and `lags` took out, and under the
        adaptive method before any counting, capping or rounding.

        Args:
            n: The number of rows.
            dataset: The one to imitate, by name or index. Default: a typical one, with no experiment done to it.
            do: `{variable: value}`, to set variables from outside. Their effects follow, and their causes don't.
                Far outside the fitted range, this is only as good as a straight line is there.
            seed: The same seed gives the same rows, and the same noise whatever is set.

        Examples:
            >>> rows = posterior.simulate(500, "sub001", do={"LOCC": 2.0})
            >>> rows.shape, rows["LOCC"].unique().tolist()
            ((500, 9), [2.0])
        """
        size, rng = whole_number("n", n, 0), np.random.default_rng(whole_number("seed", seed, 0))
        index = None if dataset is None else index_of(dataset, self.datasets, "dataset")
        if not isinstance(do, Mapping | None):
            raise ValueError(f"do must map variables to values, as in {{{self.variables[0]!r}: 1.0}}, not {do!r}.")
        settings: dict[int, float] = {}
        for name, value in (do or {}).items():
            if not isinstance(value, Real) or not math.isfinite(value):
                raise ValueError(f"do must set {name!r} to a finite number, not {value!r}.")
            settings[index_of(name, self.variables, "variable")] = float(value)
        covariances = self.study.covariances[slice(None) if index is None else index]
        if frozen := listing(self.variables[j] for j in settings if not covariances[..., j, j].any()):
            warn(f"{frozen} never varied in the fitted rows, so nothing is known of what follows from setting it.")
        return pd.DataFrame(self._result.predictive.simulate(size, index, settings, rng), columns=self.variables)
