"""The RobustGLM model."""

import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from robustglm._typing import Array, Seed
from robustglm.exceptions import DataWarning, InputError, _warn
from robustglm.inference.covariance import CovarianceChoice
from robustglm.inputs import checks
from robustglm.leverage.distances import carrier_names
from robustglm.leverage.weights import WeightFunction
from robustglm.models.base.glm_model import GLMModel
from robustglm.models.robust_glm.procedure import Request, choose_and_solve
from robustglm.models.robust_glm.results import RobustGLMResults
from robustglm.models.robust_glm.roots import RootFinder
from robustglm.models.robust_glm.screening import solve_screened
from robustglm.solvers.m_estimation.equation import Psi


class RobustGLM(GLMModel):
    """Fisher-consistent M-estimation of a GLM, with standard errors.

    Parameters
    ----------
    endog : array_like
        The response; for the Binomial family also two columns, successes and failures.
    exog : array_like
        The design. No intercept is added.
    family : statsmodels Family, optional
        Any that ``LMD`` takes; Gaussian by default.
    M : statsmodels RobustNorm, optional
        By default Tukey's biweight from an LMD start or, where that does not suit (0/1 data,
        small or overdispersed counts), Huber's norm. The summary says which.
    weight_function : {"auto", None, "student", "hard"} or callable
        "auto" sets rows aside, with a warning, if a gap in the predictors parts them from the
        others and they contradict the fit to those. With ``M`` given it means None, which keeps
        every row. The rest are leverage weights from robust distances, as in ``WML``.
    continuous : list of str, optional
        The predictors that the distances use, as in ``WML``.
    offset, exposure, var_weights : array_like or str, optional
        As in ``LMD``.
    missing : {"drop", "raise"}
        What to do about rows with missing values.

    See Also
    --------
    robustglm.rglm : The same from a formula.

    Notes
    -----
    With r the Pearson residual, the estimate solves Cantoni and Ronchetti's (2001) equation
    ``sum_i w(x_i) [psi(r_i) - E psi(r_i)] (dmu_i / db) / sqrt(V(mu_i)) = 0``. With a redescending
    norm, a row whose deviance residual lies beyond the rejection point drops out altogether.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = None,
        *,
        M: Any = None,
        weight_function: Any = "auto",
        continuous: Any = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(
            endog, exog, family, missing, offset=offset, exposure=exposure, var_weights=var_weights
        )
        self._choose(M, weight_function, continuous)
        self._refines = False

    def fit(
        self,
        *,
        start_params: Any = None,
        scale: float | str | None = None,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        maxiter: int = 200,
        rng: Seed = 0,
    ) -> RobustGLMResults:
        """Fit the model.

        Parameters
        ----------
        start_params : array_like, optional
            Where to start, in place of the robust starts.
        scale : float or "robust", optional
            The dispersion. By default it is 1 for the Poisson, Binomial and NegativeBinomial
            families, and estimated for the others.
        cov_type : {"nonrobust", "HC0", "HC1", "cluster"}, optional
            "nonrobust", the default, is the sandwich under the family's variance. The others
            estimate the variance of the estimating equation from the rows.
        cov_kwds : dict, optional
            For "cluster": ``groups`` (a column name or array) and ``use_correction``.
        maxiter : int
            The most iterations.
        rng : int or Generator
            Seeds the LMD start, and the MCD of Student and hard weights.

        Returns
        -------
        RobustGLMResults

        Raises
        ------
        robustglm.exceptions.SeparationError
            If the coefficients diverge. The message names the terms.
        """
        start = None if start_params is None else self._checked_start(start_params)
        return self._fit(start, None, scale, cov_type, cov_kwds, maxiter, rng)

    @classmethod
    def _on_rows_of(cls, other: GLMModel, M: Any, weight_function: Any) -> Self:
        model = object.__new__(cls)
        vars(model).update(vars(other))
        model._choose(M, weight_function, None)
        model._refines = True
        return model

    def _choose(self, M: Any, weight_function: Any, continuous: Any) -> None:
        if M is not None and (isinstance(M, type) or not hasattr(M, "psi")):
            raise InputError(
                f"M must be a statsmodels RobustNorm with its parentheses, such as "
                f"sm.robust.norms.HuberT(); got {M!r}."
            )
        if M is not None and not Psi.of(M).is_odd:
            raise InputError(
                "M must be symmetric: the consistency correction would turn a quantile norm back "
                "into an estimate of the mean. Use statsmodels' QuantReg or RLM for quantiles."
            )
        self.M = copy.deepcopy(M)
        automatic = isinstance(weight_function, str) and weight_function == "auto"
        self._weight_function = None if automatic else WeightFunction.of(weight_function)
        self._continuous = carrier_names(continuous, self._sample, self._recipe)

    def _check_weighting(self, finder: RootFinder) -> None:
        function, chosen = self._weight_function, self._continuous is not None
        if function is None:
            if chosen and self.M is not None:
                raise InputError("With M given, continuous= needs a weight_function.")
        elif function.choice is None:
            if chosen:
                raise InputError(
                    "continuous= has no effect with weight_function=None. Drop one of them."
                )
        elif not finder.leverage(strict=True).names:
            _warn("There is nothing to weight: no predictor is continuous.", DataWarning)

    def _checked_start(self, start_params: Any) -> Array:
        names = self.exog_names
        if isinstance(start_params, pd.Series) and set(start_params.index) == set(names):
            start_params = start_params[names]
        start = np.array(start_params, dtype=float)
        if start.shape != (len(names),) or not np.isfinite(start).all():
            raise InputError(
                f"start_params needs a finite value for each of {checks.quoted(names)}."
            )
        if np.mean(np.abs(self._response.mean(self.exog @ start)) < 1e100) <= 0.5:
            raise InputError("start_params give most rows no valid mean. Change or omit them.")
        return start

    def _fit(
        self,
        start: Array | None,
        lmd_params: Array | None,
        scale: float | str | None,
        cov_type: str | None,
        cov_kwds: Any,
        maxiter: int,
        rng: Seed,
    ) -> RobustGLMResults:
        covariance = CovarianceChoice.of(self, cov_type, cov_kwds)
        maxiter, seed = checks.require_count("maxiter", maxiter), checks.seed_of(rng)
        finder = RootFinder(self, self._fixed_scale(scale), maxiter, seed)
        nominal = scale is None and not self._distribution.has_dispersion
        request = Request(self.M, self._weight_function, start, lmd_params, self._refines, nominal)
        self._check_weighting(finder)
        automatic = self.M is None and self._weight_function is None
        solution = (solve_screened if automatic else choose_and_solve)(finder, request)
        return RobustGLMResults(self, solution, covariance, scale, maxiter)
