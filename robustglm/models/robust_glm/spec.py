"""The spec of RobustGLM, and the options of one fit."""

import copy
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustglm._typing import Array, Seed
from robustglm.exceptions import InputError
from robustglm.families.family import Family
from robustglm.inputs import checks
from robustglm.leverage.distances import Leverage, carrier_names
from robustglm.leverage.rule import SetAside
from robustglm.leverage.weights import WeightFunction
from robustglm.models.base.glm_spec import GLMSpec
from robustglm.numerics.design import DenseDesign
from robustglm.solvers.m_estimation.equation import Psi
from robustglm.solvers.m_estimation.norms import LEAST_SQUARES, Norm
from robustglm.storage.foreign import Unavailable, is_own_code
from robustglm.storage.records import record
from robustglm.tuning import SCALE_DUMMIES


@record("robust spec")
@dataclass(frozen=True, eq=False, kw_only=True)
class RobustSpec(GLMSpec):
    """An M-estimator. A ``norm`` or ``weight_function`` of None leaves that choice to the data."""

    norm: Norm | None = None
    weight_function: WeightFunction | None = None
    refines: bool = False

    @classmethod
    def refining(cls, other: GLMSpec, norm: Any, weight_function: Any) -> "RobustSpec":
        shared = {field.name: getattr(other, field.name) for field in fields(GLMSpec)}
        return cls(**shared, refines=True).choosing(norm, weight_function, None)

    def choosing(self, norm: Any, weight_function: Any, continuous: Any) -> Self:
        automatic = isinstance(weight_function, str) and weight_function == "auto"
        return replace(
            self,
            norm=checked_norm(norm),
            weight_function=None if automatic else WeightFunction.of(weight_function),
            continuous=carrier_names(continuous, self.sample, self.recipe),
        )

    def classical(self) -> Self:
        unweighted = WeightFunction(None)
        return replace(
            self, norm=LEAST_SQUARES, weight_function=unweighted, continuous=None, refines=False
        )

    @property
    def is_classical(self) -> bool:
        is_weighted = self.weight_function is not None and self.weight_function.choice is not None
        # The user's own code may not have loaded, so it is not run.
        if self.norm is None or self.uses_own_code or isinstance(self.norm, Unavailable):
            return False
        return Psi.of(self.norm).is_identity and not is_weighted

    def with_alpha(self, alpha: float) -> Self:
        family = copy.deepcopy(self.family.statsmodels)
        family.alpha = family.variance.alpha = alpha
        return replace(self, family=Family(family))

    def leverage_weights(
        self, leverage: Leverage | None, function: WeightFunction, aside: SetAside | None
    ) -> Array:
        n = len(self.sample)
        weights = np.ones(n) if leverage is None else leverage.weights(self.within_sample, function)
        return weights if aside is None else weights * aside.weights(n)

    @cached_property
    def n_dummies(self) -> int:
        """The columns that code levels, by 0 and 1 or by -1, 0 and 1."""
        exog = self.exog
        maybe = exog[:, np.isin(exog[0], (-1, 0, 1))]
        return int(
            np.sum(((maybe == 0) | (np.abs(maybe) == 1)).all(axis=0) & (maybe != 1).any(axis=0))
        )

    @cached_property
    def residual_shares(self) -> Array | None:
        """``1 - h`` for a model with many dummies, whose robust scale must allow for it.

        Giving up p degrees of freedom suits a sum of squares. A bounded loss would come out a
        third too large with two rows in each level.
        """
        if self.recipe.absorbed or self.n_dummies < SCALE_DUMMIES:
            return None
        response = self.response
        counts = self.sample.counts
        precisions = np.square(response.sensitivity(response.start_linear())) * counts
        of_rows = DenseDesign(self.scaling.columns(self.exog)).hat_values(precisions)
        return 1 - np.minimum(of_rows / np.maximum(counts, 1), 1.0)

    def scale_is_nominal(self, options: "SolveOptions") -> bool:
        """Whether the dispersion is 1 only because the family says so."""
        is_default = options.scale is None and not options.estimates_alpha
        return is_default and not self.family.distribution.has_dispersion

    @property
    def alpha(self) -> float:
        return float(getattr(self.family.distribution, "alpha", np.nan))

    @property
    def screens(self) -> bool:
        """Whether the leverage rule applies."""
        return self.norm is None and self.weight_function is None

    @property
    def uses_own_code(self) -> bool:
        weights = self.weight_function and self.weight_function.choice
        return super().uses_own_code or is_own_code(self.norm) or callable(weights)

    @property
    def has_published_covariance(self) -> bool:
        """Huber's norm, when asked for, has Cantoni and Ronchetti's covariance, as in R."""
        if self.norm is None:
            return False
        from statsmodels.robust.norms import HuberT

        return isinstance(self.norm, HuberT)


def checked_norm(norm: Any) -> Norm | None:
    if norm is not None and (isinstance(norm, type) or not hasattr(norm, "psi")):
        raise InputError(
            f"M must be a statsmodels RobustNorm with its parentheses, such as "
            f"sm.robust.norms.HuberT(); got {norm!r}."
        )
    if norm is not None and not Psi.of(norm).is_odd:
        raise InputError(
            "M must be symmetric: the consistency correction would turn a quantile norm back "
            "into an estimate of the mean. Use statsmodels' QuantReg or RLM for quantiles."
        )
    if norm is not None and _weights_disagree(norm):
        raise InputError(
            f"M's weights are not its psi(r) / r. RLM uses weights, but this fit uses psi: define "
            f"both alike in {type(norm).__name__}."
        )
    return copy.deepcopy(norm)


def _weights_disagree(norm: Any) -> bool:
    residuals = np.array([0.1, 0.9, 1.7, 2.9, 4.1, 7.3])
    try:
        weights, ratios = norm.weights(residuals.copy()), norm.psi(residuals.copy()) / residuals
    except (AttributeError, NotImplementedError):
        return False
    return not np.allclose(weights * ratios[0], ratios * weights[0], atol=1e-6)


@record("solve options")
@dataclass(frozen=True, eq=False)
class SolveOptions:
    """What a call of ``fit`` or ``refine`` adds to the spec."""

    scale: float | str | None
    maxiter: int
    seed: int
    start: Array | None = None
    lmd_params: Array | None = None
    alpha: float | str | None = None
    # The estimator that ``lmd_params`` came from.
    start_name: str | None = None

    @classmethod
    def of(cls, scale: Any, maxiter: Any = 200, rng: Seed = 0, **others: Any) -> "SolveOptions":
        return cls(scale, checks.require_count("maxiter", maxiter), checks.seed_of(rng), **others)

    @property
    def estimates_alpha(self) -> bool:
        return isinstance(self.alpha, str) and self.alpha == "robust"

    def for_refits(self) -> "SolveOptions":
        """The same estimator on other rows, which this fit's start may not suit."""
        return replace(self, seed=0, start=None, lmd_params=None)
