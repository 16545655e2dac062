"""What a fitted model expects of new rows.

A dataset's rows are predicted by the normal distribution with the posterior's mean and covariance, taken over
orderings, graphs, weights and noise. Under the adaptive method it also allows for misfit: see `misfit`.
"""

from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from jaxdag.answers.effects import DRAWS, GraphDraws, total_effects, weight_draws
from jaxdag.answers.fitted.densities import Levels, Normal, newcomer, pooled_levels, unfrozen
from jaxdag.answers.fitted.mechanisms import Mechanisms
from jaxdag.answers.fitted.misfit import (
    Blend,
    Tails,
    blended,
    choose_blend,
    pooled_correlations,
    root_of,
    standardised,
    whitening,
)
from jaxdag.answers.fitted.pooling import pool_variances
from jaxdag.answers.orderings import positions
from jaxdag.study import Study
from jaxdag.study.rows import sampled_rows

# Draws behind each covariance. Their Monte Carlo variance is the posterior's over their number.
_LEAST_DRAWS, _MOST_DRAWS = 8, 250
_EFFORT = 2e9  # draws × datasets × variables³


class Predictive:
    """The distributions of rows as they are recorded, and of the values that underlie them."""

    def __init__(self, mechanisms: Mechanisms, graphs: GraphDraws, tails: Tails) -> None:
        self._mechanisms, self._graphs, self._tails = mechanisms, graphs, tails
        self._model, self._study = mechanisms.model, mechanisms.model.observed
        self._underlying = mechanisms.statistics or self._study
        self._rows = self._model.study.dof.astype(float)

    def recorded(self, dataset: int | None, *, misfit: bool = True) -> Normal:
        """Of one dataset's rows, or for None of a new dataset's."""
        covariances = self._recorded if misfit else self._for_new_rows(self._as_recorded(self._implied[0]))
        if dataset is None:
            return newcomer(self._recorded_means, covariances.mean(axis=0))
        levels = self._recorded_levels
        return Normal(levels.means[dataset], covariances[dataset] * (1 + levels.doubt[dataset]))

    def log_scores(self, new: Study) -> Float[np.ndarray, " new"]:
        """The mean log density of the rows of each dataset of a study that was read as the fitted one was."""
        assert new.means is not None
        sampled, scores = sampled_rows(new), []
        known = {name: k for k, name in enumerate(self._study.datasets)}
        for k, name in enumerate(new.datasets):
            normal = self.recorded(known.get(name))
            mean = normal.mean + self._surprise(new.means[k] - normal.mean, known.get(name))
            if sampled is not None and new.gaps is not None and new.gaps[k].any():
                scores.append(normal.log_density(mean + sampled[k]).mean())
            else:
                scores.append(normal.mean_log_density(mean, new.covariances[k] * (1 - 1 / new.sizes[k])))
        return np.array(scores)

    def simulate(
        self, size: int, dataset: int | None, do: dict[int, float], rng: np.random.Generator
    ) -> Float[np.ndarray, "size p"]:
        """Underlying values of one dataset, or of a typical one.

        Each row is drawn as if nothing were set. Then the change in each set variable spreads along a drawn graph.
        """
        mean, covariance = self._typical if dataset is None else self._own(dataset)
        correlations, spread = standardised(covariance)
        rows = mean + rng.standard_normal((size, len(mean))) @ root_of(correlations).T * spread
        if do:
            chosen, values = np.array(list(do)), np.array(list(do.values()))
            weights = weight_draws(self._mechanisms, self._graphs, dataset)
            weights.data[np.isin(weights.indices % len(mean), chosen)] = 0
            weights.eliminate_zeros()
            draw, changes = np.resize(rng.permutation(DRAWS), size), values - rows[:, chosen]
            for starts, ends, effects in total_effects(weights, chosen):
                for start, end, effect in zip(starts, ends, effects, strict=True):
                    rows[:, end] += changes[:, start] * effect[draw]
            rows[:, chosen] = values
        return rows

    @cached_property
    def blend(self) -> Blend:
        """How much of each dataset's predicted correlations does not come from its network."""
        if not self._mechanisms.adapts:
            return Blend(*np.zeros((2, len(self._rows))))
        implied, fitted = self._implied
        return choose_blend(self._as_recorded(implied), self._measured, self._rows, fitted, self._tails.correlations)

    def _own(self, dataset: int) -> Normal:
        return Normal(self._underlying_levels.means[dataset], self._within[dataset])

    @cached_property
    def _within(self) -> Float[np.ndarray, "K p p"]:
        return blended(self._implied[0], self._underlying.covariances, self._rows, self.blend)

    @cached_property
    def _typical(self) -> Normal:
        correlations, spread = standardised(self._covariance(None)[0])
        misfit = np.mean(self.blend.own + self.blend.pooled)
        correlations += misfit * (pooled_correlations(self._underlying.covariances, self._rows) - correlations)
        return Normal(self._underlying_levels.typical, correlations * np.outer(spread, spread))

    @cached_property
    def _recorded(self) -> Float[np.ndarray, "K p p"]:
        return self._for_new_rows(blended(self._as_recorded(self._implied[0]), self._measured, self._rows, self.blend))

    def _for_new_rows(self, covariances: Float[np.ndarray, "K p p"]) -> Float[np.ndarray, "K p p"]:
        wandering = 1 + self._mechanisms.adapts * self._tails.drift * np.eye(covariances.shape[1])
        return unfrozen(covariances * wandering * self._rescaling[:, :, None] * self._rescaling[:, None])

    @cached_property
    def _rescaling(self) -> Float[np.ndarray, "K p"]:
        """A variance that rests on a few large values, as a rare gene's does, borrows more than a Gaussian one."""
        variances, rows = np.diagonal(self._measured, axis1=1, axis2=2), self._rows[:, None]
        if not self._mechanisms.pools:
            return np.ones(variances.shape)
        heavy, plain = (
            pool_variances(variances, rows / tails, self._mechanisms.perturbed)[0]
            for tails in (self._tails.variances, 1)
        )
        return np.sqrt(np.divide(heavy, plain, out=np.ones_like(plain), where=plain > 0))

    @cached_property
    def _implied(self) -> tuple[Float[np.ndarray, "K p p"], Float[np.ndarray, " K"]]:
        covariances, fitted = np.empty_like(self._study.covariances), np.empty(len(self._rows))
        for k in range(len(fitted)):
            covariances[k], fitted[k] = self._covariance(k)
        return covariances, fitted

    def _covariance(self, dataset: int | None) -> tuple[Float[np.ndarray, "p p"], float]:
        """What the network and the factors imply, and how much of it was fitted to the dataset.

        The second is the posterior's variance in the metric of the first, which is also the covariance between the
        estimate and the data (Efron 2004).
        """
        orderings, datasets, variables, _ = self._graphs.parents.shape
        count = int(np.clip(_EFFORT / datasets / variables**3, _LEAST_DRAWS, min(_MOST_DRAWS, orderings)))
        graphs = self._graphs.parents[np.arange(count) * orderings // count]
        drawn = self._mechanisms.draw(dataset, graphs, 1, np.random.default_rng(0))
        unit = self._mechanisms.own.spread.mean(axis=0)  # so that the columns' units can't harm the solve
        unit, edges, roots = (
            np.where(unit > 0, unit, 1),
            drawn.weights.tocoo(),
            np.tile(np.eye(variables), (count, 1, 1)),
        )
        source, target = edges.row % variables, edges.col % variables
        roots[edges.row // variables, source, target] = -edges.data * unit[source] / unit[target]
        roots = np.linalg.inv(roots) * (np.sqrt(self._mechanisms.lent_noise(drawn)) / unit)[:, :, None] * unit
        stacked = roots.reshape(-1, variables)
        network = stacked.T @ stacked / count

        adaptation = self._model.adaptation
        loadings = np.zeros((datasets, variables, 0)) if adaptation is None else adaptation.loadings
        own = np.concatenate(loadings, axis=1) / np.sqrt(datasets) if dataset is None else loadings[dataset]
        covariance = network + own @ own.T
        if dataset is None or not self._mechanisms.adapts:
            return covariance, 0.0
        correlations, spread = standardised(covariance)
        roots = roots @ (whitening(correlations) / np.where(spread > 0, spread, 1)).T
        return covariance, float((roots.mT @ roots).var(axis=0, ddof=1).sum() + 2 * own.size / self._rows[dataset])

    @cached_property
    def _order(self) -> Int[np.ndarray, " p"]:
        return np.argsort(positions(self._graphs.orders).mean(axis=0), kind="stable")

    def _levels(self, means: np.ndarray | None, covariances: np.ndarray, rows: np.ndarray) -> Levels:
        assert means is not None
        order, back, rows = self._order, np.argsort(self._order), np.broadcast_to(rows, means.shape)
        perturbed = self._mechanisms.perturbed[:, order]
        pooled = pooled_levels(means[:, order], covariances[:, order[:, None], order], rows[:, order], perturbed)
        if self._mechanisms.pools:
            return Levels(pooled.means[:, back], pooled.typical[back], pooled.doubt)
        return Levels(means, pooled.typical[back], np.mean(1 / rows, axis=1))

    @cached_property
    def _underlying_levels(self) -> Levels:
        rows = (self._rows[:, None] + 1) * self._mechanisms.own.reliability
        return self._levels(self._underlying.means, self._within, rows)

    @cached_property
    def _recorded_levels(self) -> Levels:
        return self._levels(self._recorded_means, self._recorded, self._rows[:, None] + 1)

    @cached_property
    def _has_gaps(self) -> np.ndarray:
        """The datasets whose moments, as read, leave out rows that the fit has used."""
        gaps = self._study.gaps
        return np.zeros(len(self._rows), bool) if gaps is None or self._underlying is self._study else gaps.max(1) > 0

    @cached_property
    def _continuous(self) -> np.ndarray:
        return np.array([kind in ("continuous", "binary") for kind in self._study.kinds.values()])

    @cached_property
    def _recorded_means(self) -> Float[np.ndarray, "K p"]:
        assert self._study.means is not None and self._underlying.means is not None
        return np.where(self._has_gaps[:, None] & self._continuous, self._underlying.means, self._study.means)

    @cached_property
    def _measured(self) -> Float[np.ndarray, "K p p"]:
        """The covariances of the recorded values, with no model."""
        if not self._has_gaps.any():
            return self._study.covariances
        completed = self._as_recorded(self._underlying.covariances)
        return np.where(self._has_gaps[:, None, None], completed, self._study.covariances)

    def _as_recorded(self, covariances: Float[np.ndarray, "K p p"]) -> Float[np.ndarray, "K p p"]:
        """To second order, recording a value scales it and adds noise."""
        if self._underlying is self._study:
            return covariances
        gain, noise = self._recording
        return covariances * gain[:, :, None] * gain[:, None] + noise[:, :, None] * np.eye(gain.shape[1])

    @cached_property
    def _recording(self) -> tuple[Float[np.ndarray, "K p"], Float[np.ndarray, "K p"]]:
        """The gains that best turn underlying covariances into recorded ones, and the variance that they leave."""
        (recorded, spread), (underlying, true) = (
            standardised(each.covariances) for each in (self._study, self._underlying)
        )
        ratio = np.divide(spread, true, out=np.ones_like(spread), where=true > 0)
        apart, rows = ~np.eye(spread.shape[1], dtype=bool), self._study.dof
        # Each variable's correlation with its record, by least squares. Without any link, its blur decides.
        products, squares = (np.tensordot(rows, each * underlying, 1) * apart for each in (recorded, underlying))
        blur = getattr(self._underlying, "blur", None)
        total = true**2 + (0 if blur is None else blur)
        faith = guess = np.sqrt(np.divide(true**2, total, out=np.ones_like(total), where=total > 0).mean(axis=0))
        for _ in range(30):
            faith = np.sqrt(faith * np.clip((products @ faith + guess) / (squares @ faith**2 + 1), 0.05, 1))
        gain = np.where(self._continuous, 1, faith * ratio)
        noise = np.maximum(spread**2 - (gain * true) ** 2, 0)
        return gain, noise * ~(self._has_gaps[:, None] & self._continuous)

    def _surprise(self, shift: Float[np.ndarray, " p"], dataset: int | None) -> Float[np.ndarray, " p"]:
        """The part of a shift in the means that is left once covariates and earlier rows are taken out."""
        past, variables = self._study.past, len(shift)
        if self._study.options.get("adjust"):  # the covariates' levels are not kept, and may explain all of it
            return np.zeros(variables)
        if past is None:
            return shift
        past = (past.mean(axis=0) if dataset is None else past[dataset]).reshape(-1, past.shape[3] * variables)
        earlier, spread = standardised(past[:, variables:])
        spread = np.where(spread > 0, spread, 1)[:, None]
        slopes = np.linalg.pinv(earlier, hermitian=True) @ (past[:, :variables] / spread) / spread
        return shift - np.tile(shift, len(slopes) // variables) @ slopes
