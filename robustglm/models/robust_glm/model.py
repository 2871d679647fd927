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
    """Fisher-consistent M-estimation of a GLM, with standard errors.

    Parameters
    ----------
    endog : array_like
        The response; for the Binomial family also two columns, successes and failures.
    exog : array_like
        The design. No intercept is added.
    family : statsmodels Family, optional
        Any that ``LMD`` takes; Gaussian by default.
    absorb : str, array_like or list of them, optional
        Factors that get a fixed effect for each level, without dummy columns. In a formula they
        can also follow a bar, as in ``"y ~ x | firm + year"``. They replace the intercept.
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
    freq_weights : array_like or str, optional
        How many observations each row stands for. The fit is that of the repeated rows.
    sampling_weights : array_like or str, optional
        Survey weights, in any units. They weigh each row's term in the estimating equation, but
        not its residual, and make sandwich standard errors the default.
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
        """The norm that was asked for, or None. Edit it or assign to it, and then fit again."""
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
        """Fit the model.

        Parameters
        ----------
        start_params : array_like, optional
            Where to start, in place of the robust starts.
        scale : float or "robust", optional
            The dispersion. By default it is 1 for the Poisson, Binomial and NegativeBinomial
            families, and estimated for the others.
        alpha : float or "robust", optional
            For NegativeBinomial: "robust" estimates it. By default it is the family's.
        cov_type : {"nonrobust", "HC0", "HC1", "HC3", "HAC", "cluster", "bootstrap"}, optional
            "nonrobust", the default, is the sandwich under the family's variance; with
            ``sampling_weights`` the default is "HC0". The others estimate the variance from the
            rows. "HC3" suits small samples, and "HAC" time series. "bootstrap" refits, and
            repeats every automatic choice.
        cov_kwds : dict, optional
            For "cluster": ``groups`` (a column, an index level or an array; two of them for
            two-way clusters), survey ``strata``, and ``use_correction``. For "HAC":
            ``maxlags`` and ``use_correction``. For "bootstrap": ``reps`` (500), ``groups``,
            ``n_jobs`` and ``progress``.
        use_t : bool, optional
            Whether tests and intervals use the t and F distributions, with ``df_resid`` degrees
            of freedom or the clusters less one (or less the strata).
        maxiter : int
            The most iterations.
        rng : int or Generator
            Seeds the LMD start, the MCD of Student and hard weights, and the bootstrap.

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
