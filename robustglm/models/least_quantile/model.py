"""The LMS, LTS and LMD models."""

from typing import Any

from statsmodels.genmod import families

from robustglm._typing import Seed
from robustglm.inputs import checks
from robustglm.inputs.copies import own_copy
from robustglm.models.base.glm_spec import read_glm
from robustglm.models.base.model import Model
from robustglm.models.base.panel_rows import ready_for_absorbing
from robustglm.models.least_quantile.fitting import fit_least_quantile
from robustglm.models.least_quantile.results import LMDResults, LMSResults
from robustglm.models.least_quantile.spec import FitOptions, QuantileSpec
from robustglm.models.least_quantile.trimmed_results import LTSResults
from robustglm.storage.records import record


class LeastQuantileModel(Model[QuantileSpec]):
    """What LMS, LTS and LMD share."""

    _is_trimmed = False

    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any,
        q: int | None,
        missing: str,
        absorb: Any,
        **extras: Any,
    ) -> None:
        fields = read_glm(endog, exog, family, missing, absorb, **extras)
        given_q = None if q is None else checks.require_count("q", q)
        spec = QuantileSpec(**fields, given_q=given_q, is_trimmed=self._is_trimmed)
        super().__init__(ready_for_absorbing(spec.with_one_factor_at_most()).checked())

    @property
    def family(self) -> families.Family:
        """A copy of the family."""
        return own_copy(self._spec.family.statsmodels)

    @property
    def q(self) -> int:
        """The number of best rows that the objective looks at."""
        return self._spec.q


@record("lms")
class LMS(LeastQuantileModel):
    """Least median of squares: the linear fit with the smallest q-th squared residual.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The design. No intercept is added.
    absorb : str or array_like, optional
        One factor that gets a fixed effect for each level, without dummy columns. In a formula it
        can also follow a bar, as in ``"y ~ x | firm"``. Its levels count in p.
    q : int, optional
        From p + 1 to n. The default, ``floor((n - p - 1) / 2) + p + 1``, withstands the most
        outliers.
    missing : {"drop", "raise"}
        What to do about rows with missing values.

    See Also
    --------
    robustglm.lms : The same from a formula.

    Notes
    -----
    The estimate minimises the q-th smallest of ``(y_i - x_i'b) ** 2``. It finds outliers but is
    inefficient and has no standard errors; ``refine`` gives both.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        absorb: Any = None,
        q: int | None = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(endog, exog, None, q, missing, absorb)

    def fit(
        self,
        *,
        method: str = "auto",
        time_limit: float | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> LMSResults:
        """Fit the model.

        Parameters
        ----------
        method : {"auto", "exact", "search"}
            "exact" proves the global minimum, however long it takes. "search" tries many starts
            and proves nothing. "auto" searches, then proves if a fixed amount of work suffices.
        time_limit : float, optional
            Seconds after which the best fit so far is returned, with a warning.
        rng : int or Generator
            Seeds the starts.
        n_jobs : int, optional
            Threads; all cores by default. The result does not depend on it.
        progress : bool, optional
            Whether to show a bar. By default it appears after a few seconds.

        Returns
        -------
        LMSResults
        """
        options = FitOptions(method, time_limit, checks.seed_of(rng), None)
        return LMSResults(self, fit_least_quantile(self._spec, options, n_jobs, progress))


@record("lts")
class LTS(LeastQuantileModel):
    """Least trimmed squares: the linear fit with the least sum of the q smallest squared residuals.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The design. No intercept is added.
    absorb : str or array_like, optional
        One factor that gets a fixed effect for each level, without dummy columns. Its levels count
        in p. With more than 12 levels the fit is searched for, and not proved optimal.
    q : int, optional
        The number of rows that are kept, from p + 1 to n. The default,
        ``floor((n - p - 1) / 2) + p + 1``, withstands the most outliers; n gives least squares.
    missing : {"drop", "raise"}
        What to do about rows with missing values.

    See Also
    --------
    robustglm.lts : The same from a formula.

    Notes
    -----
    With the squared residuals ``(y_i - x_i'b) ** 2`` in rising order, the estimate minimises the
    sum of the first q (Rousseeuw, 1984). It withstands as many outliers as least median of squares,
    and is more precise in large samples. ``refine`` gives an efficient fit with standard errors.
    """

    _is_trimmed = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        absorb: Any = None,
        q: int | None = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(endog, exog, None, q, missing, absorb)

    def fit(
        self,
        *,
        method: str = "auto",
        time_limit: float | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> LTSResults:
        """Fit the model.

        Parameters
        ----------
        method : {"auto", "exact", "search"}
            "exact" proves the global minimum, however long it takes. "search" tries many starts
            and proves nothing. "auto" searches, then proves if a fixed amount of work suffices.
        time_limit : float, optional
            Seconds after which the best fit so far is returned, with a warning.
        rng : int or Generator
            Seeds the starts.
        n_jobs : int, optional
            Threads; all cores by default. The result does not depend on it.
        progress : bool, optional
            Whether to show a bar. By default it appears after a few seconds.

        Returns
        -------
        LTSResults
        """
        options = FitOptions(method, time_limit, checks.seed_of(rng), None)
        return LTSResults(self, fit_least_quantile(self._spec, options, n_jobs, progress))


@record("lmd")
class LMD(LeastQuantileModel):
    """Least median of deviance: the GLM fit with the smallest q-th unit deviance.

    Parameters
    ----------
    endog : array_like
        The response; for the Binomial family also two columns, successes and failures.
    exog : array_like
        The design. No intercept is added.
    family : statsmodels Family, optional
        Gaussian (the default), Poisson, Binomial, Gamma, InverseGaussian, NegativeBinomial or
        Tweedie, with any monotone link. It is copied.
    absorb : str or array_like, optional
        As in ``LMS``.
    q : int, optional
        From p + 1 to n. The default is ``floor((n - p - 1) / 2) + p + 1``.
    offset : array_like or str, optional
        Added to the linear predictor.
    exposure : array_like or str, optional
        Its log is added to the linear predictor. It needs the log link.
    var_weights : array_like or str, optional
        Precisions that multiply the deviances; for Binomial proportions, the trials.
    missing : {"drop", "raise"}
        What to do about rows with missing values.

    See Also
    --------
    robustglm.lmd : The same from a formula.

    Notes
    -----
    The estimate minimises the q-th smallest of ``w_i * d(y_i, mu_i(b))``, where d is the
    family's unit deviance. It does not exist for 0/1 data or mostly-zero counts; use
    ``RobustGLM`` there.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        family: Any = None,
        *,
        absorb: Any = None,
        q: int | None = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        missing: str = "drop",
    ) -> None:
        super().__init__(
            endog,
            exog,
            family,
            q,
            missing,
            absorb,
            offset=offset,
            exposure=exposure,
            var_weights=var_weights,
        )

    def fit(
        self,
        *,
        method: str = "auto",
        time_limit: float | None = None,
        rng: Seed = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        scale: float | str | None = None,
    ) -> LMDResults:
        """Fit the model.

        Parameters
        ----------
        method, time_limit, rng, n_jobs, progress
            As in ``LMS.fit``.
        scale : float or "robust", optional
            The dispersion by which residuals are standardised. By default it is 1 for the
            Poisson, Binomial and NegativeBinomial families, and estimated for the others.

        Returns
        -------
        LMDResults

        Raises
        ------
        robustglm.exceptions.NoEstimateError
            If diverging coefficients drive the objective to 0.
        """
        options = FitOptions(method, time_limit, checks.seed_of(rng), scale)
        return LMDResults(self, fit_least_quantile(self._spec, options, n_jobs, progress))
