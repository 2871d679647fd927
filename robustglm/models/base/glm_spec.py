"""What LMS, LMD and RobustGLM share as models: a family, and a response that suits it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from statsmodels.genmod import families

from robustglm._typing import Array
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.families.deviance import Binomial, Normal, PowerVariance
from robustglm.families.family import Family
from robustglm.families.response import Response
from robustglm.inputs.checks import (
    listing,
    require_full_rank,
    require_positive,
    require_rows,
    require_size,
)
from robustglm.inputs.reading import read
from robustglm.inputs.sample import Sample
from robustglm.inputs.singletons import uninformative_rows
from robustglm.leverage.within import within_sample
from robustglm.models.base.spec import Spec
from robustglm.numerics.centring import Centring
from robustglm.numerics.factors import Factors
from robustglm.numerics.linear_algebra import RANK_ROWS, linear_predictor
from robustglm.numerics.scaling import Scaling, constant_combination
from robustglm.solvers.m_estimation.iteration import maximum_likelihood
from robustglm.solvers.m_estimation.panel_roots import absorbed_maximum_likelihood
from robustglm.storage.foreign import is_own_code


def read_glm(
    endog: Any, exog: Any, family: Any, missing: str, absorb: Any = None, **extras: Any
) -> dict[str, Any]:
    """The fields of a ``GLMSpec``, from what the user gave."""
    checked = Family.of(family)
    reading = read(endog, exog, extras, missing, absorb_constant=False, absorb=absorb)
    columns = np.hstack([values.matrix() for values in reading.responses])
    trials = reading.extras.get("var_weights", np.ones(1))
    is_yes_or_no = columns.shape[1] == 1 and bool(((columns == 0) | (columns == 1)).all())
    if isinstance(checked.distribution, Binomial) and is_yes_or_no and np.any(trials != 1):
        _warn(
            f"{reading.recipe.endog_name} is 0 or 1, so var_weights says that all of a row's "
            "trials came out alike, which makes rows look like outliers. If they count identical "
            "rows, use rglm(..., freq_weights=); for survey weights, sampling_weights=.",
            DataWarning,
        )
    return reading.spec_fields(columns[:, 0] if columns.shape[1] == 1 else columns) | {
        "family": checked
    }


@dataclass(frozen=True, eq=False, kw_only=True)
class GLMSpec(Spec):
    """A model whose mean is a monotone function of a linear predictor."""

    family: Family

    offsets = ("offset", "exposure")

    @property
    def endog(self) -> Array:
        return self.response.y

    @property
    def rises(self) -> bool:
        return self.family.link.increasing

    @property
    def uses_own_code(self) -> bool:
        return is_own_code(self.family.statsmodels) or is_own_code(self.family.statsmodels.link)

    @cached_property
    def response(self) -> Response:
        return self.response_of(self.sample)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(self.exog, most_rows=RANK_ROWS)

    @cached_property
    def factors(self) -> Factors:
        """The dummies of the absorbed factors. A bootstrap sample may add levels at the end."""
        codes = [self.sample.levels[factor.name] for factor in self.recipe.absorbed]
        pairs = zip(self.recipe.absorbed, codes, strict=True)
        return Factors(codes, [max(len(factor.levels), own.max() + 1) for factor, own in pairs])

    @cached_property
    def centring(self) -> Centring:
        """What ``scaling`` is to a model without absorbed effects."""
        return Centring.of(self.exog, self.factors)

    @cached_property
    def absorbed_dependency(self) -> Array | None:
        return self.centring.first_dependency(self.sample.counts > 0)

    @property
    def n_effects(self) -> int:
        return self.factors.rank if self.recipe.absorbed else 0

    @cached_property
    def within_sample(self) -> Sample:
        if not self.recipe.absorbed:
            return self.sample
        return within_sample(self.sample, self.centring, self.continuous)

    def informative_among(self, rows: Array) -> Array:
        if not self.recipe.absorbed:
            return rows
        is_single, is_at_end = uninformative_rows(self.sample.take(rows), self.response.take(rows))
        return rows[~(is_single | is_at_end)]

    def linear(self, params: Array, effects: Array | None) -> Array:
        """``x'b`` plus any absorbed effects for the fitted rows, without the offset."""
        linear = linear_predictor(self.exog.T, params)
        return linear if effects is None else linear + self.factors.predict(effects)

    def slope_mask(self) -> Array:
        constant = None if self.recipe.absorbed else constant_combination(self.exog)
        return np.ones(self.exog.shape[1], bool) if constant is None else constant == 0

    @property
    def df_model(self) -> int:
        has_intercept = not self.is_slope.all()
        return self.is_slope.size - has_intercept

    def classical_estimate(self) -> Array | None:
        found = self.classical_solution
        return None if found is None else found[0]

    @cached_property
    def classical_solution(self) -> tuple[Array, Array | None] | None:
        """The maximum likelihood estimate and its absorbed effects, if they are found."""
        weights = self.sample.case_weights
        if self.recipe.absorbed:
            return absorbed_maximum_likelihood(self.centring, self.response, weights)
        params = maximum_likelihood(self.exog, self.response, weights)
        return None if params is None else (params, None)

    def checked(self) -> Self:
        p = super().checked().exog.shape[1]
        if p == 0 and self.recipe.absorbed:
            raise InputError("The model has fixed effects alone. Add a predictor before the bar.")
        if p == 0:
            raise InputError('The model has no columns. For a location alone write "y ~ 1".')
        counts = self.sample.counts
        require_size(counts.sum(), p)
        _ = self.response
        with self.naming_weightless_levels():
            if self.recipe.absorbed:
                self._require_variation_within()
            else:
                exog = self.exog if counts.all() else self.exog[counts > 0]
                require_full_rank(exog, self.names, self.terms)
        return self

    def _require_variation_within(self) -> None:
        effects = " and ".join(factor.name for factor in self.recipe.absorbed)
        if (dependent := self.absorbed_dependency) is not None:
            *others, last = (self.names[j] for j in dependent)
            if others:
                raise InputError(
                    f"Once the effects of {effects} are absorbed, {last} is a linear function of "
                    f"{listing(others, 10)}. Drop one of them."
                )
            raise InputError(
                f"The effects of {effects} absorb {listing(self._absorbed_terms() or [last], 10)}. "
                "No variation is left to estimate a coefficient from, so drop each such term. An "
                "interaction with it may stay, if written a:b and not a*b."
            )
        size = len(self.names) + self.n_effects
        if (n := self.sample.counts.sum()) <= size:
            raise InputError(
                f"With the effects of {effects} the model has {size} parameters, but only {n:g} "
                "rows. Absorb fewer factors, or drop terms."
            )

    def _absorbed_terms(self) -> list[str]:
        """The terms, or columns of terms, that the effects determine by themselves."""
        is_counted = self.sample.counts > 0
        found = []
        for term, columns in self.terms.items():
            alone = {j: Centring.of(self.exog[:, [j]], self.factors) for j in columns}
            lost = [j for j in columns if alone[j].first_dependency(is_counted) is not None]
            found += [term] if lost == columns else [self.names[j] for j in lost]
        return found

    def offset_of(self, sample: Sample) -> Array:
        offset = super().offset_of(sample)
        if "exposure" not in sample.extras:
            return offset
        if not isinstance(self.family.statsmodels.link, families.links.Log):
            raise InputError("exposure needs the log link. With other links, use offset.")
        exposure = sample.extras["exposure"]
        require_rows(~(exposure <= 0), sample.index, "exposure must be above 0", "Drop those rows.")
        return offset + np.log(exposure)

    def response_of(self, sample: Sample) -> Response:
        def require(valid: Any, demand: str, remedy: str) -> None:
            complaint = f"{self.endog_name} {demand} for the {self.family.name} family"
            require_rows(valid, sample.index, complaint, remedy)

        distribution, weights = self.family.distribution, sample.extras.get("var_weights")
        weights = np.ones(len(sample)) if weights is None else weights
        require_rows(weights > 0, sample.index, "var_weights must be above 0", "Drop those rows.")
        try:
            y = np.asarray(sample.endog, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.endog_name} must be numeric: {error}") from error
        if y.ndim == 2:
            if y.shape[1] != 2 or not isinstance(distribution, Binomial):
                raise InputError(
                    f"The response {self.endog_name} has {y.shape[1]} columns. Only the Binomial "
                    "family takes two (successes + failures); write a sum as I(a + b)."
                )
            counts = ((y >= 0) & _is_whole(y)).all(axis=1)
            require(counts, "must be whole numbers, 0 or more,", "Give successes and failures.")
            trials = y.sum(axis=1)
            require(trials > 0, "must add up to at least 1 trial", "Drop those rows.")
            y, weights = y[:, 0] / trials, weights * trials
        elif isinstance(distribution, Binomial):
            remedy = 'Write "successes + failures ~ ...", or give the trials as var_weights. '
            remedy += "Survey weights are sampling_weights, and codes such as 9 missing_values."
            require((y >= 0) & (y <= 1), "must lie between 0 and 1", remedy)
            require(_is_whole(y * weights, 0.05), "times its trials must be whole numbers", remedy)
        elif isinstance(distribution, PowerVariance) and distribution.power >= 2:
            require(y > 0, "must be above 0", "Tweedie with var_power below 2 allows zeros.")
        elif not isinstance(distribution, Normal):
            require(y >= 0, "must be 0 or more", "Correct or drop those rows.")
            if not distribution.has_dispersion:
                remedy = "For rates, give the counts and an exposure; for amounts, use Tweedie."
                require(_is_whole(y) | _is_whole(y * weights), "must be whole counts", remedy)
        elif np.isfinite(self.family.link.eta_ends[1]) and self.family.link.mean_range[0] == 0:
            require(y > 0, "must be above 0 with this link", "Its means are taken as positive.")
        counted = not (distribution.has_dispersion or isinstance(distribution, Binomial))
        holds_counts = counted and bool(_is_whole(y).all())
        return Response(
            y, weights, self.offset_of(sample), distribution, self.family.link, holds_counts
        )

    def fixed_scale(self, scale: Any) -> float | None:
        """The dispersion that the ``scale`` option fixes, or None if it is to be estimated."""
        if scale is None:
            return None if self.family.distribution.has_dispersion else 1.0
        if isinstance(scale, str) and scale == "robust":
            if isinstance(self.family.distribution, Binomial) and np.all(
                self.response.weights <= 1
            ):
                raise InputError("A 0/1 response has no dispersion to estimate. Drop scale=.")
            return None
        return require_positive('scale, unless "robust",', scale)


def _is_whole(values: Array, tolerance: float = 1e-6) -> Array:
    return np.abs(values - np.round(values)) <= tolerance + 1e-12 * np.abs(values)
