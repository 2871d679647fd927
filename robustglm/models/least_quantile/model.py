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
    """Least median of squares (LMS) regression, from arrays.

    The fit makes the median squared residual (more exactly, the q-th smallest) as small as
    possible, so it follows the majority of the rows. Use it to find outliers, even when they make
    up nearly half of the data. It has no standard errors; ``refine()`` on the results gives a more
    precise fit that has them.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The design matrix, with a column for each predictor. No intercept is added.
    absorb : str or array_like, optional
        One factor that gets a fixed effect for each level, without dummy columns. In a formula it
        can also follow a bar, as in ``"y ~ x | firm"``. By default there is none.
    q : int, optional
        How many rows the fit must describe well. With n rows and p coefficients (fixed effects
        included), it lies between p + 1 and n. The default, ``floor((n - p - 1) / 2) + p + 1``, is
        about half of the rows and withstands the most outliers.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.

    See Also
    --------
    robustglm.lms : The same from a formula.

    Notes
    -----
    The estimate minimises the q-th smallest of ``(y_i - x_i'b) ** 2`` (Rousseeuw, 1984).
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
        """Find the coefficients that minimise the q-th smallest squared residual.

        Parameters
        ----------
        method : {"auto", "exact", "search"}, default "auto"
            "search" tries many candidate fits and keeps the best, which may not be the optimum.
            "exact" also proves that no better fit exists, which can take very long. "auto"
            searches, and then gives the proof if a fixed amount of work is enough.
        time_limit : float, optional
            The seconds after which the best fit so far is returned, with a warning. By default
            there is no limit.
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.
        n_jobs : int, optional
            The number of threads. By default all cores are used. The result does not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after a few seconds.

        Returns
        -------
        LMSResults
        """
        options = FitOptions(method, time_limit, checks.seed_of(rng), None)
        return LMSResults(self, fit_least_quantile(self._spec, options, n_jobs, progress))


@record("lts")
class LTS(LeastQuantileModel):
    """Least trimmed squares (LTS) regression, from arrays.

    The fit minimises the sum of the q smallest squared residuals and ignores the others. Use it to
    find outliers, even when they make up nearly half of the data. It has no standard errors;
    ``refine()`` on the results gives a more precise fit that has them.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like
        The design matrix, with a column for each predictor. No intercept is added.
    absorb : str or array_like, optional
        One factor that gets a fixed effect for each level, without dummy columns. In a formula it
        can also follow a bar, as in ``"y ~ x | firm"``. By default there is none. With more than 12
        levels the fit comes from a search, and is not proved optimal.
    q : int, optional
        The number of smallest squared residuals that are summed. With n rows and p coefficients
        (fixed effects included), it lies between p + 1 and n, which gives least squares. The
        default, ``floor((n - p - 1) / 2) + p + 1``, withstands the most outliers.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.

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
        """Find the coefficients that minimise the sum of the q smallest squared residuals.

        Parameters
        ----------
        method : {"auto", "exact", "search"}, default "auto"
            "search" tries many candidate fits and keeps the best, which may not be the optimum.
            "exact" also proves that no better fit exists, which can take very long. "auto"
            searches, and then gives the proof if a fixed amount of work is enough.
        time_limit : float, optional
            The seconds after which the best fit so far is returned, with a warning. By default
            there is no limit.
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.
        n_jobs : int, optional
            The number of threads. By default all cores are used. The result does not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after a few seconds.

        Returns
        -------
        LTSResults
        """
        options = FitOptions(method, time_limit, checks.seed_of(rng), None)
        return LTSResults(self, fit_least_quantile(self._spec, options, n_jobs, progress))


@record("lmd")
class LMD(LeastQuantileModel):
    """Least median of deviance (LMD) regression, from arrays.

    This extends least median of squares to generalised linear models (GLMs). A row's deviance
    measures how badly it is fitted, and the fit makes the median deviance (more exactly, the q-th
    smallest) as small as possible. Use it to find outliers among counts, proportions or positive
    amounts. It does not exist for 0/1 responses or mostly zero counts, which need ``rglm``. It has
    no standard errors; ``refine()`` on the results gives a more precise fit that has them.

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
    absorb : str or array_like, optional
        One factor that gets a fixed effect for each level, without dummy columns. In a formula it
        can also follow a bar, as in ``"y ~ x | firm"``. By default there is none.
    q : int, optional
        How many rows the fit must describe well. With n rows and p coefficients (fixed effects
        included), it lies between p + 1 and n. The default, ``floor((n - p - 1) / 2) + p + 1``, is
        about half of the rows and withstands the most outliers.
    offset : array_like or str, optional
        Values, or a column name, to add to the linear predictor. By default nothing is added.
    exposure : array_like or str, optional
        The time or population at risk, as values or a column name. Its log is added to the linear
        predictor, so it needs the log link. By default it is 1.
    var_weights : array_like or str, optional
        Precision weights, as values or a column name: a row with weight w has its variance divided
        by w. For Binomial proportions, give the numbers of trials. By default all are 1.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.

    See Also
    --------
    robustglm.lmd : The same from a formula.

    Notes
    -----
    The estimate minimises the q-th smallest of ``w_i * d(y_i, mu_i(b))``, where d is the family's
    unit deviance and w is ``var_weights``.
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
        """Find the coefficients that minimise the q-th smallest deviance.

        Parameters
        ----------
        method : {"auto", "exact", "search"}, default "auto"
            "search" tries many candidate fits and keeps the best, which may not be the optimum.
            "exact" also proves that no better fit exists, which can take very long. "auto"
            searches, and then gives the proof if a fixed amount of work is enough.
        time_limit : float, optional
            The seconds after which the best fit so far is returned, with a warning. By default
            there is no limit.
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.
        n_jobs : int, optional
            The number of threads. By default all cores are used. The result does not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after a few seconds.
        scale : float or "robust", optional
            The dispersion, which in a linear model is the error variance. Give a number to fix it,
            or "robust" to estimate it. By default it is 1 for the Poisson, Binomial and
            NegativeBinomial families, and estimated for the others.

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
