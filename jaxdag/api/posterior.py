"""What `fit` returns, and `load` reads back."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxdag.answers import orderings
from jaxdag.answers.display import Facts
from jaxdag.api.exports import ExportMethods
from jaxdag.api.graph_posterior import read_only
from jaxdag.api.lags import LagMethods
from jaxdag.api.prediction import PredictionMethods
from jaxdag.findings import findings_table
from jaxdag.methods.listed import graphs_under
from jaxdag.sampling.run import Diagnostics, Settings
from jaxdag.storage import anndata
from jaxdag.storage import netcdf as storage
from jaxdag.storage.export import inference_data
from jaxdag.storage.records import environment
from jaxdag.views.facts import run_facts
from jaxdag.views.verdict import verdict


class Posterior(ExportMethods, PredictionMethods, LagMethods):
    """Sampled orderings, and the answers that follow from them. `jaxdag.fit` and `jaxdag.load` return one.

    Every probability is over the draws of the `counted` chains. Answers are computed when first asked for, from the
    draws and the study's covariances, and are the same every time.

    Examples:
        >>> posterior.converged, posterior.edge_probs.shape
        (True, (9, 9, 9))
    """

    @property
    def findings(self) -> pd.DataFrame:
        """Every reason to doubt the answer, in the data or in the fit, gravest first.

        Returns:
            Columns `kind, severity, message`. A "note" is worth knowing, a "warning" can make some edges or directions
            wrong, and after a "serious" finding the answer should not be used as it stands.

        Examples:
            >>> list(posterior.findings)
            ['kind', 'severity', 'message']
        """
        return findings_table(self._result.findings)

    @property
    def converged(self) -> bool:
        """Whether the run passed every check. If not, `diagnostics.problems` says why.

        Examples:
            >>> posterior.converged
            True
        """
        return bool(self.diagnostics.converged)

    @property
    def diagnostics(self) -> Diagnostics:
        """What the verdict rests on.

        Examples:
            >>> posterior.diagnostics.max_edge_error < 0.05
            True
        """
        return self._run.diagnostics

    @property
    def settings(self) -> Settings:
        """The options of `fit` that decided the draws.

        Examples:
            >>> posterior.settings.seed
            0
        """
        return self._run.settings

    @property
    def environment(self) -> dict[str, str]:
        """The engine, device and time of the run, and the versions of jaxdag, Python and the numerical libraries.

        Examples:
            >>> "engine" in posterior.environment
            True
        """
        return environment(self._result)

    @property
    def notes(self) -> list[str]:
        """What was dropped, assumed or warned about while reading and fitting.

        Examples:
            >>> log = " ".join(posterior.notes)
        """
        return self._result.notes

    @property
    def orders(self) -> Int[np.ndarray, "chains draws p"]:
        """Each chain's orderings, as indices into `variables`, causes first.

        Examples:
            >>> sorted(posterior.orders[0, -1].tolist())  # the first chain's last draw
            [0, 1, 2, 3, 4, 5, 6, 7, 8]
        """
        return read_only(self._run.orders)

    @property
    def log_posterior(self) -> Float[np.ndarray, "chains draws"]:
        """The `score` of each draw.

        Examples:
            >>> bool(np.isclose(posterior.log_posterior[0, 0], jaxdag.score(study, posterior.orders[0, 0])))
            True
        """
        return read_only(self._run.log_posterior)

    @property
    def island(self) -> Int[np.ndarray, " chains"]:
        """The island that each chain belongs to.

        Examples:
            >>> first_island = posterior.log_posterior[posterior.island == 0]
        """
        return read_only(self._run.island)

    @property
    def counted(self) -> Bool[np.ndarray, " chains"]:
        """Whether each chain counts. Those of an island that missed the best mode don't.

        Examples:
            >>> draws = posterior.orders[posterior.counted]
        """
        return read_only(self._run.counted)

    @cached_property
    def precedence(self) -> Float[np.ndarray, "p p"]:
        """The probability that the row's variable comes before the column's.

        Examples:
            >>> posterior.precedence.shape
            (9, 9)
        """
        return read_only(self._result.precedence)

    @property
    def best_order(self) -> list[str]:
        """The sampled ordering with the highest log posterior, causes first.

        Examples:
            >>> sorted(posterior.best_order) == sorted(study.variables)
            True
        """
        return [self.study.variables[index] for index in orderings.best_order(self._run)]

    def ordering(self) -> pd.DataFrame:
        """A summary ordering: a row for each variable, by mean position, causes first.

        Returns:
            Columns `variable, position, mean_position, lower, upper`. The first position is 1. `lower` to `upper`
            holds at least 95% of the variable's sampled positions.

        Examples:
            >>> posterior.ordering()["position"].tolist()
            [1, 2, 3, 4, 5, 6, 7, 8, 9]
        """
        return self._result.ordering_table()

    @property
    def choices(self) -> dict[str, str]:
        """What `method`, `hidden` and `noise` left to the data: what was chosen and why, by topic.

        Examples:
            >>> posterior.choices  # the paper's model chooses nothing
            {}
        """
        return {} if self._model.adaptation is None else dict(self._model.adaptation.reasons)

    def loadings(self) -> pd.DataFrame:
        """How the hidden factors show in the variables. The table is empty for a fit without any.

        Returns:
            Columns `dataset, factor, variable, loading`: the variable's correlation with factor 1, 2, ... Factors are
            matched across datasets, so the variables with the largest mean loadings tell what each stands for.

        Examples:
            >>> list(posterior.loadings())
            ['dataset', 'factor', 'variable', 'loading']
        """
        if self._model.adaptation is None:
            return pd.DataFrame(columns=["dataset", "factor", "variable", "loading"])
        return self._model.adaptation.loadings_table(self.study)

    def best_graphs(self) -> pd.DataFrame:
        """The graphs that `best_order` selects, one DAG for each dataset, as rows of `edges`.

        Examples:
            >>> posterior.best_graphs()["dataset"].nunique()
            9
        """
        result = self._result
        best = graphs_under(self._model, orderings.best_order(self._run)[None])
        return result.table_of(result.edges.among(best[0]))

    def to_arviz(self) -> Any:
        """The counted chains for ArviZ: `log_posterior`, and each variable's `position` (the first is 1).

        Chains of one island are relatives, which ArviZ doesn't know. Take the verdict from `diagnostics`.

        Examples:
            >>> posterior.to_arviz().posterior["position"].shape[-1]
            9
        """
        return inference_data(self._run, self.variables)

    def to_anndata(self, adata: Any, *, key_added: str = "jaxdag", threshold: float = 0.5, copy: bool = False) -> Any:
        """Write the results into an AnnData, as scanpy's tools do. It runs `consensus` if that has not been run.

        Sparse matrices go into `.varp`, with sources in rows: `jaxdag_probabilities` (the mean over datasets),
        `jaxdag_share` (both ways together) and `jaxdag_corroborated` (the share of each corroborated arrow).
        `.uns["jaxdag"]` gets the tables `edges`, `consensus`, `ordering` and `findings`, and the fit's `params`,
        `choices` and any `loadings`.

        Args:
            adata: It may have more variables than were fitted, in any order.
            key_added: What stands for "jaxdag" in those names.
            threshold: As in `edges` and `consensus`, for the tables.
            copy: Return an annotated copy. Otherwise `adata` is changed, and nothing is returned.

        Examples:
            >>> import anndata
            >>> adata = anndata.AnnData(pd.read_csv("examples/fmri9/sub001.csv").rename(index=str))
            >>> posterior.to_anndata(adata)
            >>> adata.varp["jaxdag_probabilities"].shape
            (9, 9)
        """
        places = anndata.columns_of(adata, self.variables)
        self.consensus(threshold)
        annotated = adata.copy() if copy else adata
        anndata.annotate(annotated, self._result, places, key_added, threshold)
        return annotated if copy else None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file from which `jaxdag.load` gives every answer again, without the raw data.

        Examples:
            >>> posterior.save("posterior.nc")
        """
        storage.write(path, self._result)

    def _facts(self) -> Facts:
        lines = [(line.topic, line.text) for line in verdict(self._result)]
        return [*lines, *super()._facts(), *run_facts(self._result)]


def load(path: str | os.PathLike[str]) -> Posterior:
    """Read a file that `Posterior.save` or `jaxdag fit` wrote. Nothing in the file is run as code.

    Raises:
        DataError: The file is missing or damaged, isn't a posterior, or needs a newer jaxdag.

    Examples:
        >>> posterior.save("posterior.nc")
        >>> jaxdag.load("posterior.nc").edges().equals(posterior.edges())
        True
    """
    return Posterior(storage.read(path))
