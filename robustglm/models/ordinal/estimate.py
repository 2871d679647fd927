"""What follows from the weighted likelihood at its maximum: the sandwich, influence and tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from robustglm._typing import Array
from robustglm.diagnostics.efficiency import variance_ratios
from robustglm.exceptions import InputError
from robustglm.inference import parallel_slopes
from robustglm.inference.blind_spot import InformationRows
from robustglm.inference.covariance import CovarianceChoice, require_spare_rows
from robustglm.inference.departures import BrantDepartures, ScoreDepartures
from robustglm.inference.few_units import score_test
from robustglm.inputs.sample import Sample
from robustglm.models.base.estimate import Estimate
from robustglm.models.ordinal.fitted import FittedOrdinal
from robustglm.models.ordinal.spec import OrdinalSolution, OrdinalSpec
from robustglm.numerics.information import inverse, sandwich
from robustglm.sensitivity.expansion import Expansion
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import scores_from
from robustglm.solvers.ordinal.newton import Maximum, maximise

_MOST_TESTED_SLOPES = 2000
_NULL_MODEL_STEPS = 200


@dataclass(frozen=True, eq=False)
class OrdinalEstimate(Estimate[OrdinalSpec]):
    """The maximum of ``sum_i w_i log P(Y = y_i | x_i)`` (Croux, Haesbroeck and Ruwet, 2013).

    ``maximum`` spares a fresh fit from computing the Hessian again.
    """

    solution: OrdinalSolution
    maxiter: int
    maximum: Maximum | None = None

    @property
    def fitted(self) -> FittedOrdinal:
        return FittedOrdinal(self.spec, self.solution.params)

    @cached_property
    def scaled_params(self) -> Array:
        if self.maximum is not None:
            return self.maximum.params
        return self.spec.layout.to_scaled(self.spec.scaling, self.solution.params)

    @cached_property
    def curvature(self) -> Array:
        """Minus the Hessian of the weighted log-likelihood, for the scaled columns."""
        if self.maximum is not None:
            return self.maximum.curvature
        weights = self.spec.sample.case_weights * self.weights()
        return self.spec.likelihood().totals(self.scaled_params, weights)[2]

    def weights(self) -> Array:
        sample = self.spec.sample
        aside = self.solution.set_aside
        return self._weights_of(sample) if aside is None else aside.weights(len(sample))

    def refit(self, spec: OrdinalSpec) -> Array | None:
        return spec.estimate(self.maxiter)

    def covariance_matrix(self, choice: CovarianceChoice) -> Array:
        """The sandwich ``inverse(H) M inverse(H)``, where H is the ``curvature``.

        The meat M is the covariance of the weighted scores ``w_i s_i``. "nonrobust" trusts the
        model, under which that is the curvature with the weights squared; without weights the
        sandwich is then ``inverse(H)``. The other types take M from the rows.
        """
        spec = self.spec
        counts = spec.sample.counts
        params = self.scaled_params
        weights = self._observation_weights()
        if choice.name == "HC3":
            scores, hat_values = self._hc3_scores()
            require_spare_rows(hat_values, spec.sample)
            meat = choice.outer_product(scores, counts, params.size)
        elif choice.name != "nonrobust":
            scores = spec.likelihood().scores(params) * weights
            meat = choice.outer_product(scores, counts, params.size)
        elif not spec.is_weighted(self.solution):
            meat = self.curvature
        elif spec.distr == "cauchit":
            # Its rows' observed information can be negative, so the expected one is used.
            meat = spec.likelihood().information(params, counts * weights**2)
        else:
            meat = spec.likelihood().totals(params, counts * weights**2)[2]
        return sandwich(self._bread(), meat)

    def influence_function(self, cases: Sample) -> Array:
        """``n inverse(H) w(x) s(x, y)``."""
        scores = self.spec.likelihood(cases).scores(self.scaled_params)
        bread = self.spec.sample.counts.sum() * self._bread()
        return (bread @ (scores * self._weights_of(cases))).T

    def row_influence(self) -> Array:
        scores = self.spec.likelihood().scores(self.scaled_params)
        return self._bread() @ (scores * self._observation_weights())

    def information_rows(self) -> InformationRows:
        """A row's Hessian acts through the two ends of its interval, so it has two roots."""
        likelihood = self.spec.likelihood()
        terms = likelihood.intervals(self.scaled_params)
        lower, upper = likelihood.designs()
        weights = self._observation_weights() * self.spec.sample.counts
        with np.errstate(all="ignore"):
            of_lower, of_both, of_upper = (
                np.nan_to_num(-weights * second)
                for second in (terms.by_lower_twice, terms.by_both, terms.by_upper_twice)
            )
        # Cholesky's factor. A link that is not log-concave has negative parts, which are left out.
        first = np.sqrt(np.maximum(of_lower, 0.0))
        largest = np.sqrt(np.maximum(of_upper, 0.0))
        mixed = np.divide(of_both, first, np.zeros(first.size), where=first > 0)
        mixed = np.clip(mixed, -largest, largest)
        second = np.sqrt(largest**2 - mixed**2)
        roots = np.hstack([first * lower + mixed * upper, second * upper])
        return InformationRows(roots, np.tile(np.arange(first.size), 2), self.spec.to_original)

    def hat_values(self) -> Array:
        return self._hc3_scores()[1]

    def dfbetas(self) -> Array:
        return self._bread() @ self._hc3_scores()[0] / self.default_errors()[:, None]

    def covariance_of_difference(self) -> Array:
        """Both estimators add up the same scores, one with the weights and one without."""
        sample = self.spec.sample
        information = partial(self.spec.likelihood().information, self.scaled_params)
        weights = self.weights()
        robust = inverse(information(sample.case_weights * weights))
        classical = inverse(information(sample.case_weights))
        squared_weights = sample.case_weights * sample.sampling_weights
        cross = robust @ information(squared_weights * weights) @ classical
        scaled = (
            sandwich(robust, information(squared_weights * weights**2))
            + sandwich(classical, information(squared_weights))
            - (cross + cross.T)
        )
        return sandwich(self.spec.to_original, scaled)

    def efficiency(self) -> Array:
        """Each parameter's variance under maximum likelihood, over that under the weights."""
        spec = self.spec
        information = partial(spec.likelihood().information, self.scaled_params)
        return variance_ratios(
            information, spec.sample.case_weights, self.weights(), spec.to_original
        )

    def null_log_likelihood(self) -> float:
        spec = self.spec
        likelihood = spec.likelihood()
        layout = Layout.parallel(0, len(spec.levels) - 1)
        null = replace(likelihood, columns=likelihood.columns[:0], layout=layout)
        case_weights = spec.sample.case_weights
        return maximise(
            null, case_weights, self.weights(), [], spec.levels, _NULL_MODEL_STEPS
        ).value

    def test_parallel_slopes(
        self, method: str, choice: CovarianceChoice
    ) -> parallel_slopes.ProportionalOddsTest:
        spec = self.spec
        names = spec.recipe.exog_names
        if len(spec.levels) < 3 or spec.layout.is_free.all():
            raise InputError("The test needs at least three levels and one slope that they share.")
        if len(names) * (len(spec.levels) - 1) > _MOST_TESTED_SLOPES:
            raise InputError(
                f"The test is limited to {_MOST_TESTED_SLOPES:,} slopes over all thresholds. "
                "Merge levels."
            )
        counts = spec.sample.counts
        weights = self.weights() * spec.sample.sampling_weights
        rows = (spec.likelihood(), self.scaled_params, counts, weights)
        departures: BrantDepartures | ScoreDepartures
        if method == "brant":
            departures = BrantDepartures.of(*rows, names, spec.levels)
        else:
            departures = ScoreDepartures(*rows)

        def sandwich_test(chosen: Array) -> tuple[float, float]:
            return score_test(departures.null_scores(chosen), counts, choice)

        test: Callable[[Array], tuple[float, float]] = sandwich_test
        if choice.name == "nonrobust":
            test = partial(parallel_slopes.chi_squared_test, *departures.under_model())
        return parallel_slopes.tabulate_tests(
            test, len(spec.levels) - 1, spec.recipe.terms, spec.nonparallel, method
        )

    def _observation_weights(self) -> Array:
        """What multiplies the score of one observation in each row."""
        sample = self.spec.sample
        return self.weights() * sample.sampling_weights * (sample.counts > 0)

    def _hc3_scores(self) -> tuple[Array, Array]:
        return self.spec.likelihood().hc3_scores(
            self.scaled_params, self._observation_weights(), inverse(self.curvature)
        )

    def _bread(self) -> Array:
        """What turns the total score into a change of the design's parameters."""
        return self.spec.to_original @ inverse(self.curvature)

    def _weights_of(self, sample: Sample) -> Array:
        leverage = self.solution.leverage
        if leverage is None:
            return np.ones(len(sample))
        return leverage.weights(sample, self.spec.weight_function)

    def expansion(self) -> Expansion:
        counts = self.spec.sample.counts
        likelihood = self.spec.likelihood()
        params = self.scaled_params
        weights = self._observation_weights()

        def jacobian_of(rows: Array) -> Array:
            return likelihood.take(rows).totals(params, weights[rows] * counts[rows])[2]

        # A row's Hessian acts through the two ends of its interval.
        terms = likelihood.intervals(params)
        lower, upper = likelihood.designs()
        precision = inverse(self.curvature)
        by_lower = precision @ lower
        with np.errstate(all="ignore"):
            traces = (
                terms.by_lower_twice * np.einsum("ji,ji->i", by_lower, lower)
                + 2 * terms.by_both * np.einsum("ji,ji->i", by_lower, upper)
                + terms.by_upper_twice * np.einsum("ji,ji->i", precision @ upper, upper)
            )
            leverages = np.nan_to_num(-weights * traces)
        scores = scores_from(terms, lower, upper) * weights
        to_design = self.spec.to_original
        return Expansion(scores, counts, self.curvature, jacobian_of, leverages, to_design)

    def without(self, rows: Array) -> Self:
        spec, aside = self._start_without(rows)
        maximum = maximise(
            spec.likelihood(),
            spec.sample.case_weights,
            np.delete(self.weights(), rows),
            spec.recipe.exog_names,
            spec.levels,
            self.maxiter,
            spec.layout.to_scaled(spec.scaling, self.solution.params),
        )
        solution = replace(
            self.solution,
            params=spec.to_original @ maximum.params,
            llf=maximum.value,
            converged=maximum.converged,
            iterations=maximum.iterations,
            set_aside=aside,
        )
        return replace(self, spec=spec, solution=solution, maximum=maximum)
