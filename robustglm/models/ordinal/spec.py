"""The spec of WML, and fitting it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from robustglm._typing import Array
from robustglm.inputs import checks
from robustglm.inputs.levels import level_codes
from robustglm.inputs.sample import Sample
from robustglm.leverage.distances import Leverage
from robustglm.leverage.weights import WeightFunction
from robustglm.models.base.estimate import Solution
from robustglm.models.base.spec import Spec
from robustglm.models.ordinal.screening import maximise_screened
from robustglm.numerics.scaling import Scaling
from robustglm.solvers.ordinal.latent import LATENTS, Latent
from robustglm.solvers.ordinal.layout import Layout
from robustglm.solvers.ordinal.likelihood import Likelihood
from robustglm.solvers.ordinal.newton import Maximum, maximise
from robustglm.storage.records import record


@record("ordinal solution")
@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalSolution(Solution):
    """``llf`` is the maximum of the weighted log-likelihood."""

    llf: float


@record("ordinal spec")
@dataclass(frozen=True, eq=False, kw_only=True)
class OrdinalSpec(Spec):
    """A cumulative-link model. ``screens`` says that the leverage rule applies."""

    distr: str
    levels: list[Any]
    weight_function: WeightFunction
    screens: bool = False
    # The terms with a slope for each threshold.
    nonparallel: tuple[str, ...] = ()

    has_thresholds = True

    @property
    def endog(self) -> Array:
        return np.asarray(self.sample.endog)

    @property
    def names(self) -> list[str]:
        cuts = [f"{low}|{high}" for low, high in pairwise(self.levels)]
        columns = zip(self.recipe.exog_names, self.layout.is_free, strict=True)
        slopes = ([f"{name}[{cut}]" for cut in cuts] if free else [name] for name, free in columns)
        return [*chain.from_iterable(slopes), *cuts]

    @property
    def terms(self) -> dict[str, list[int]]:
        slots, terms = self.layout.slots, self.recipe.terms
        return {term: np.unique(slots[columns]).tolist() for term, columns in terms.items()}

    @property
    def column_parameters(self) -> Array:
        return self.layout.slots[:-1]

    @cached_property
    def layout(self) -> Layout:
        free = [j for term in self.nonparallel for j in self.recipe.terms[term]]
        return Layout(np.isin(np.arange(len(self.recipe.exog_names)), free), len(self.levels) - 1)

    @property
    def rises(self) -> bool:
        return True

    @property
    def uses_own_code(self) -> bool:
        return callable(self.weight_function.choice)

    @property
    def latent(self) -> Latent:
        return LATENTS[self.distr]

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling.of(self.exog, always_center=True)

    @cached_property
    def to_original(self) -> Array:
        """The matrix that turns the parameters of the scaled columns into the design's."""
        return self.layout.to_original(self.scaling)

    def slope_mask(self) -> Array:
        return np.arange(len(self.names)) < self.layout.n_slopes

    @property
    def is_slope_column(self) -> Array:
        return np.ones(len(self.recipe.exog_names), bool)

    @property
    def outcome_labels(self) -> pd.Index:
        return pd.Index(self.levels, name=self.endog_name)

    def is_weighted(self, solution: Solution) -> bool:
        """Whether the solution maximises anything but the plain likelihood."""
        has_distances = solution.leverage is not None and bool(solution.leverage.names)
        is_survey = "sampling_weights" in self.recipe.extra_columns
        return has_distances or is_survey or solution.set_aside is not None

    def checked(self) -> Self:
        checks.require_size(super().checked().sample.counts.sum(), len(self.names))
        counts = self.sample.counts
        exog = self.exog if counts.all() else self.exog[counts > 0]
        with self.naming_weightless_levels():
            checks.require_full_rank(
                exog, self.recipe.exog_names, self.recipe.terms, add_constant=True
            )
        return self

    def new_cases(self, data: Any, extras: Mapping[str, Any]) -> Sample:
        cases = super().new_cases(data, extras)
        return replace(cases, endog=level_codes(cases.endog, self.levels, self.endog_name))

    def response_labels(self, cases: Sample) -> list[str]:
        return [str(self.levels[code]) for code in np.asarray(cases.endog)]

    def likelihood(
        self, sample: Sample | None = None, scaling: Scaling | None = None
    ) -> Likelihood:
        sample, scaling = self.sample if sample is None else sample, scaling or self.scaling
        columns, codes = scaling.columns(sample.exog), np.asarray(sample.endog)
        return Likelihood(self.latent, columns, codes, self.offset_of(sample), self.layout)

    def solve(
        self, maxiter: int, rng: np.random.Generator, start: Array | None = None
    ) -> tuple[OrdinalSolution, Maximum]:
        """The solution, and the maximum for the scaled columns that it comes from."""
        sample = self.sample
        leverage = None
        weights = np.ones(len(sample))
        if self.weight_function.choice is not None:
            leverage = Leverage.fit(sample, self.continuous, rng)
            weights = leverage.weights(sample, self.weight_function)
        likelihood = self.likelihood()
        names = self.recipe.exog_names
        start = None if start is None else self.layout.to_scaled(self.scaling, start)

        def fit_with(weights: Array) -> Maximum:
            return maximise(
                likelihood, sample.case_weights, weights, names, self.levels, maxiter, start
            )

        aside = None
        if self.screens:
            maximum, aside = maximise_screened(
                sample, self.continuous, self.to_original, likelihood, fit_with
            )
        else:
            maximum = fit_with(weights)
        solution = OrdinalSolution(
            params=self.to_original @ maximum.params,
            llf=maximum.value,
            converged=maximum.converged,
            iterations=maximum.iterations,
            leverage=leverage,
            set_aside=aside,
        )
        return solution, maximum

    def estimate(self, maxiter: int = 200) -> Array | None:
        """The parameters alone, for refits; None if the iteration fails."""
        solution = self.solve(maxiter, np.random.default_rng(0))[0]
        return solution.params if solution.converged else None

    def classical(self) -> Self:
        return replace(self, weight_function=WeightFunction(None), screens=False)

    def classical_estimate(self) -> Array | None:
        return self.classical().estimate()
