"""The RobustGLM model."""

from dataclasses import replace
from typing import Any

import numpy as np
from statsmodels.genmod import families

from robustglm._typing import Array, Seed
from robustglm.exceptions import InputError
from robustglm.inputs.copies import own_copy
from robustglm.models.base.glm_spec import read_glm
from robustglm.models.base.model import Model, with_spec
from robustglm.models.base.panel_rows import ready_for_absorbing
from robustglm.models.robust_glm.fitting import fit_robust_glm
from robustglm.models.robust_glm.results import RobustGLMResults
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions, checked_norm
from robustglm.solvers.m_estimation.norms import Norm, OwnNorm
from robustglm.storage.records import record


@record("rglm")
class RobustGLM(Model[RobustSpec]):
    """Robust linear or generalised linear regression, from arrays.

    This is the estimator to try first for a continuous, count or 0/1 response. It is an M-estimator
    of a generalised linear model (GLM): rows with large residuals get less weight, so a few
    outliers have little effect. On data without outliers it is nearly as precise as least squares
    or maximum likelihood. It gives standard errors, tests and intervals.

    Parameters
    ----------
    endog : array_like
        The response. For the Binomial family it can be two columns, successes and failures.
    exog : array_like
        The design matrix, with a column for each predictor. No intercept is added.
    family : statsmodels Family, optional
        The distribution of the response, such as ``sm.families.Poisson()``. It is Gaussian by
        default, and can be Poisson, Binomial, Gamma, InverseGaussian, NegativeBinomial or Tweedie,
        with any monotone link.
    absorb : str, array_like or list of them, optional
        Factors that get a fixed effect for each level, without dummy columns. They replace the
        intercept. In a formula they can also follow a bar, as in ``"y ~ x | firm + year"``. By
        default there are none.
    M : statsmodels RobustNorm, optional
        The loss function, which decides how much weight a large residual gets. The default is
        Tukey's biweight, which gives gross outliers no weight. Where that does not suit the data
        (0/1 responses, small or overdispersed counts), it is Huber's, which only limits their
        influence. The summary shows the choice as "Norm".
    weight_function : {"auto", None, "student", "hard"} or callable, default "auto"
        How to treat leverage points, which are rows with unusual predictors. "auto" sets rows
        aside, with a warning, if a gap in the predictors separates them from the others and they
        contradict the fit to the others. None treats them like any other row, and so does "auto" if
        ``M`` is given. "student" lowers a row's weight smoothly as its robust distance from the
        centre of the predictors grows, and "hard" gives distant rows weight 0. A function
        ``f(d, p)`` gets the squared distances d and the number of predictors p, and returns the
        weights.
    continuous : list of str, optional
        The predictors in which to look for leverage points. By default these are the numeric
        variables, except those that have two values, are mostly tied, or are functions of other
        columns.
    offset : array_like or str, optional
        Values, or a column name, to add to the linear predictor. By default nothing is added.
    exposure : array_like or str, optional
        The time or population at risk, as values or a column name. Its log is added to the linear
        predictor, so it needs the log link. By default it is 1.
    var_weights : array_like or str, optional
        Precision weights, as values or a column name: a row with weight w has its variance divided
        by w. For Binomial proportions, give the numbers of trials. By default all are 1.
    freq_weights : array_like or str, optional
        How many identical observations each row stands for, as values or a column name. By default
        each row is one observation.
    sampling_weights : array_like or str, optional
        Survey weights in any units, as values or a column name. The estimates then describe the
        weighted population, and sandwich standard errors become the default. They do not enter a
        row's residual or robust distance. By default there are none.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.

    See Also
    --------
    robustglm.rglm : The same from a formula.

    Notes
    -----
    With r the Pearson residual, psi the derivative of the loss function and w the leverage weight,
    the estimate solves Cantoni and Ronchetti's (2001) equation
    ``sum_i w(x_i) [psi(r_i) - E psi(r_i)] (dmu_i / db) / sqrt(V(mu_i)) = 0``. Subtracting ``E psi``
    keeps it consistent for skewed responses. If psi returns to 0, as the biweight's does, a row
    whose deviance residual lies beyond that point drops out altogether.
    """

    _editable_norm: Any = None

    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = None,
        *,
        absorb: Any = None,
        M: Any = None,
        weight_function: Any = "auto",
        continuous: Any = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        sampling_weights: Any = None,
        missing: str = "drop",
    ) -> None:
        extras = {"offset": offset, "exposure": exposure, "var_weights": var_weights}
        extras |= {"freq_weights": freq_weights, "sampling_weights": sampling_weights}
        spec = RobustSpec(**read_glm(endog, exog, family, missing, absorb, **extras))
        spec = ready_for_absorbing(spec.choosing(M, weight_function, continuous))
        super().__init__(spec.checked())

    @property
    def family(self) -> families.Family:
        """A copy of the family."""
        return own_copy(self._spec.family.statsmodels)

    @property
    def M(self) -> Norm | None:
        """The loss function that was asked for, or None for the automatic choice.

        You can edit it or assign to it, and then fit again.
        """
        if self._editable_norm is None:
            norm = self._spec.norm
            self._editable_norm = (
                norm.in_statsmodels() if isinstance(norm, OwnNorm) else own_copy(norm)
            )
        return self._editable_norm

    @M.setter
    def M(self, norm: Any) -> None:
        self._spec = replace(self._spec, norm=checked_norm(norm))
        self._editable_norm = None

    def _take_up_edits(self) -> None:
        """Earlier results share the spec, so the user edits a copy of its norm."""
        edited = self._editable_norm
        if edited is not None and not isinstance(self._spec.norm, OwnNorm):
            self._spec = replace(self._spec, norm=checked_norm(edited))

    def fit(
        self,
        *,
        start_params: Any = None,
        scale: float | str | None = None,
        alpha: float | str | None = None,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        use_t: bool | None = None,
        maxiter: int = 200,
        rng: Seed = 0,
    ) -> RobustGLMResults:
        """Estimate the coefficients and their standard errors.

        Parameters
        ----------
        start_params : array_like, optional
            Initial values of the coefficients. By default they are found from the data.
        scale : float or "robust", optional
            The dispersion, which in a linear model is the error variance. Give a number to fix it,
            or "robust" to estimate it. By default it is 1 for the Poisson, Binomial and
            NegativeBinomial families, and estimated for the others.
        alpha : float or "robust", optional
            The overdispersion parameter of the NegativeBinomial family. Give a number to fix it, or
            "robust" to estimate it. By default the family's own value is used.
        cov_type : {"nonrobust", "HC0", "HC1", "HC3", "HAC", "cluster", "bootstrap"}, optional
            The kind of standard errors. The default, "nonrobust", assumes that the model's variance
            is right; with ``sampling_weights`` the default is "HC0". "HC0", "HC1" and "HC3" allow
            for heteroskedasticity, and "HC3" suits small samples. "HAC" also allows for
            autocorrelation in a time series, and "cluster" for correlation within groups.
            "bootstrap" repeats the whole fit on resampled data.
        cov_kwds : dict, optional
            The options of ``cov_type``. "cluster" takes ``groups`` (a column, an index level or an
            array, or two of them for two-way clusters), survey ``strata`` and ``use_correction``.
            "HAC" takes ``maxlags`` and ``use_correction``. "bootstrap" takes ``reps`` (500 by
            default), ``groups``, ``n_jobs`` and ``progress``.
        use_t : bool, optional
            Whether tests and intervals use the t and F distributions in place of the normal and
            chi-squared. By default they do so only with absorbed fixed effects. The degrees of
            freedom are ``df_resid`` or, with clusters, their number minus one (or minus the number
            of strata).
        maxiter : int, default 200
            The largest number of iterations.
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        RobustGLMResults

        Raises
        ------
        robustglm.exceptions.SeparationError
            If the coefficients diverge. The message names the terms.
        """
        self._take_up_edits()
        start = None if start_params is None else self._checked_start(start_params)
        options = SolveOptions.of(scale, maxiter, rng, start=start, alpha=alpha)
        choice = self._spec.covariance_choice(cov_type, cov_kwds, use_t)
        fit = fit_robust_glm(self._spec, options, choice)
        # An estimated alpha belongs to the results' model, and not to this one.
        spec = fit.estimate.spec
        return RobustGLMResults(self if spec is self._spec else with_spec(self, spec), fit)

    def _checked_start(self, start_params: Any) -> Array:
        start = self._spec.checked_start(start_params)
        if self._spec.recipe.absorbed:
            return start
        if np.mean(np.abs(self._spec.response.mean(self._spec.exog @ start)) < 1e100) <= 0.5:
            raise InputError("start_params give most rows no valid mean. Change or omit them.")
        return start
