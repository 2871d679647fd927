"""The formula functions. Each returns a model; call ``.fit()`` on it."""

from typing import Any

from robustglm.models.least_quantile.model import LMD, LMS, LTS
from robustglm.models.ordinal.model import WML
from robustglm.models.robust_glm.model import RobustGLM


def lms(
    formula: str,
    data: Any,
    *,
    absorb: Any = None,
    q: int | None = None,
    subset: Any = None,
    missing: str = "drop",
    missing_values: Any = None,
) -> LMS:
    """Set up a least median of squares (LMS) regression from a formula.

    The fit makes the median squared residual (more exactly, the q-th smallest) as small as
    possible, so it follows the majority of the rows. Use it to find outliers, even when they make
    up nearly half of the data. It has no standard errors; ``refine()`` on the results gives a more
    precise fit that has them.

    Parameters
    ----------
    formula : str
        The model, such as ``"y ~ x + C(g)"``, where ``C(g)`` makes dummies for the factor g.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is not changed.
    absorb : str or array_like, optional
        One factor that gets a fixed effect for each level, without dummy columns. In a formula it
        can also follow a bar, as in ``"y ~ x | firm"``. By default there is none.
    q : int, optional
        How many rows the fit must describe well. With n rows and p coefficients (fixed effects
        included), it lies between p + 1 and n. The default, ``floor((n - p - 1) / 2) + p + 1``, is
        about half of the rows and withstands the most outliers.
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use. By default all rows are used.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.
    missing_values : list or dict, optional
        Codes or labels that mean "missing", such as ``[-99, "Don't know"]``. Give one list for all
        columns, or a dict of lists by column. By default there are none.

    Returns
    -------
    LMS
        The model. Call ``.fit()`` on it for the results. ``fit`` takes ``method`` ("auto", "exact"
        or "search"), a ``time_limit`` in seconds, the seed ``rng``, the number of threads
        ``n_jobs``, and ``progress``. ``help(robustglm.LMS.fit)`` has the details.

    Examples
    --------
    >>> from robustglm import datasets, lms
    >>> results = lms("Calls ~ Year", datasets.load("telef")).fit()
    >>> results.is_exact
    True
    >>> round(float(results.refine().params["Year"]), 2)
    0.11
    """
    return LMS.from_formula(
        formula,
        data,
        absorb=absorb,
        q=q,
        subset=subset,
        missing=missing,
        missing_values=missing_values,
        eval_env=1,
    )


def lts(
    formula: str,
    data: Any,
    *,
    absorb: Any = None,
    q: int | None = None,
    subset: Any = None,
    missing: str = "drop",
    missing_values: Any = None,
) -> LTS:
    """Set up a least trimmed squares (LTS) regression from a formula.

    The fit minimises the sum of the q smallest squared residuals and ignores the others. Use it to
    find outliers, even when they make up nearly half of the data. It has no standard errors;
    ``refine()`` on the results gives a more precise fit that has them.

    Parameters
    ----------
    formula : str
        The model, such as ``"y ~ x + C(g)"``, where ``C(g)`` makes dummies for the factor g.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is not changed.
    absorb : str or array_like, optional
        One factor that gets a fixed effect for each level, without dummy columns. In a formula it
        can also follow a bar, as in ``"y ~ x | firm"``. By default there is none. With more than 12
        levels the fit comes from a search, and is not proved optimal.
    q : int, optional
        The number of smallest squared residuals that are summed. With n rows and p coefficients
        (fixed effects included), it lies between p + 1 and n, which gives least squares. The
        default, ``floor((n - p - 1) / 2) + p + 1``, withstands the most outliers.
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use. By default all rows are used.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.
    missing_values : list or dict, optional
        Codes or labels that mean "missing", such as ``[-99, "Don't know"]``. Give one list for all
        columns, or a dict of lists by column. By default there are none.

    Returns
    -------
    LTS
        The model. Call ``.fit()`` on it for the results. ``fit`` takes ``method`` ("auto", "exact"
        or "search"), a ``time_limit`` in seconds, the seed ``rng``, the number of threads
        ``n_jobs``, and ``progress``. ``help(robustglm.LTS.fit)`` has the details.

    Examples
    --------
    >>> from robustglm import datasets, lts
    >>> results = lts("Calls ~ Year", datasets.load("telef")).fit()
    >>> results.is_exact
    True
    >>> round(float(results.refine().params["Year"]), 2)
    0.11
    """
    return LTS.from_formula(
        formula,
        data,
        absorb=absorb,
        q=q,
        subset=subset,
        missing=missing,
        missing_values=missing_values,
        eval_env=1,
    )


def lmd(
    formula: str,
    data: Any,
    family: Any = None,
    *,
    absorb: Any = None,
    q: int | None = None,
    offset: Any = None,
    exposure: Any = None,
    var_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
    missing_values: Any = None,
) -> LMD:
    """Set up a least median of deviance (LMD) regression from a formula.

    This extends least median of squares to generalised linear models (GLMs). A row's deviance
    measures how badly it is fitted, and the fit makes the median deviance (more exactly, the q-th
    smallest) as small as possible. Use it to find outliers among counts, proportions or positive
    amounts. It does not exist for 0/1 responses or mostly zero counts, which need ``rglm``. It has
    no standard errors; ``refine()`` on the results gives a more precise fit that has them.

    Parameters
    ----------
    formula : str
        The model, such as ``"y ~ x + C(g)"``, where ``C(g)`` makes dummies for the factor g.
        Binomial counts are written ``"successes + failures ~ x"``.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is not changed.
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
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use. By default all rows are used.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.
    missing_values : list or dict, optional
        Codes or labels that mean "missing", such as ``[-99, "Don't know"]``. Give one list for all
        columns, or a dict of lists by column. By default there are none.

    Returns
    -------
    LMD
        The model. Call ``.fit()`` on it for the results. ``fit`` takes ``method`` ("auto", "exact"
        or "search"), a ``time_limit`` in seconds, the seed ``rng``, the number of threads
        ``n_jobs``, and ``progress``. ``scale`` sets the dispersion. ``help(robustglm.LMD.fit)`` has
        the details.

    Examples
    --------
    >>> from robustglm import datasets, lmd
    >>> import statsmodels.api as sm
    >>> gamma = sm.families.Gamma(sm.families.links.Log())
    >>> results = lmd("Calls ~ Year", datasets.load("telef"), gamma).fit()
    >>> round(float(results.params["Year"]), 2)
    0.11
    """
    extras = {"offset": offset, "exposure": exposure, "var_weights": var_weights}
    return LMD.from_formula(
        formula,
        data,
        family,
        absorb=absorb,
        q=q,
        subset=subset,
        missing=missing,
        missing_values=missing_values,
        eval_env=1,
        **extras,
    )


def wml(
    formula: str,
    data: Any,
    *,
    distr: str = "logit",
    weight_function: Any = "student",
    nu: float = 3,
    continuous: Any = None,
    levels: Any = None,
    nonparallel: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    subset: Any = None,
    missing: str = "drop",
    missing_values: Any = None,
) -> WML:
    """Set up an ordinal regression by weighted maximum likelihood (WML) from a formula.

    Use it for a response with ordered levels, such as poor, fair and good. It fits an ordered logit
    or a similar model, and gives less weight to rows with unusual predictors (leverage points), so
    that a few of them cannot decide the slopes. A positive slope makes higher levels more likely.
    The thresholds between the levels replace the intercept.

    Parameters
    ----------
    formula : str
        The model, such as ``"y ~ x + C(g)"``, where ``C(g)`` makes dummies for the factor g.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is not changed.
    distr : {"logit", "probit", "cloglog", "loglog", "cauchit"}, default "logit"
        The link function. "logit" gives the proportional odds model.
    weight_function : {"student", "hard", "auto", None} or callable, default "student"
        How a row's weight depends on d, its squared robust distance from the centre of the p
        continuous predictors. "student" is ``(p + nu) / (d + nu)``. "hard" is 1 up to the 97.5%
        chi-squared quantile and 0 beyond it. None gives ordinary maximum likelihood. So does
        "auto", except that it sets rows aside if they lie beyond a gap in the predictors and
        contradict the fit to the others. A function ``f(d, p)`` gets an array d and returns the
        weights.
    nu : float, default 3
        The degrees of freedom of the Student weights. A larger value makes the weights more equal.
    continuous : list of str, optional
        The predictors in which to look for leverage points. By default these are the numeric
        variables, except those that have two values, are mostly tied, or are functions of other
        columns.
    levels : list, optional
        The values of the response from lowest to highest. By default numbers are sorted, and an
        ordered Categorical keeps its order.
    nonparallel : list of str, optional
        Terms that get a separate slope at each threshold (partial proportional odds). A variable's
        name stands for its term, as ``"g"`` does for ``C(g)``. By default there are none.
    freq_weights : array_like or str, optional
        How many identical observations each row stands for, as values or a column name. By default
        each row is one observation.
    sampling_weights : array_like or str, optional
        Survey weights in any units, as values or a column name. The estimates then describe the
        weighted population, and sandwich standard errors become the default. They do not enter a
        row's residual or robust distance. By default there are none.
    offset : array_like or str, optional
        Values, or a column name, to add to the linear predictor. By default nothing is added.
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use. By default all rows are used.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.
    missing_values : list or dict, optional
        Codes or labels that mean "missing", such as ``[-99, "Don't know"]``. Give one list for all
        columns, or a dict of lists by column. By default there are none.

    Returns
    -------
    WML
        The model. Call ``.fit()`` on it for the results. ``fit`` takes ``cov_type``, ``cov_kwds``
        and ``use_t`` for the standard errors and tests, as in
        ``.fit(cov_type="cluster", cov_kwds={"groups": "firm"})``. It also takes ``start_params``,
        ``maxiter`` and the seed ``rng``. ``help(robustglm.WML.fit)`` has the details.

    Examples
    --------
    >>> from robustglm import datasets, wml
    >>> results = wml("quality ~ temperature + rain", datasets.load("bordeaux")).fit()
    >>> results.predict().shape  # a probability for each row and level
    (34, 3)
    """
    return WML.from_formula(
        formula,
        data,
        distr=distr,
        weight_function=weight_function,
        nu=nu,
        continuous=continuous,
        levels=levels,
        nonparallel=nonparallel,
        freq_weights=freq_weights,
        sampling_weights=sampling_weights,
        offset=offset,
        subset=subset,
        missing=missing,
        missing_values=missing_values,
        eval_env=1,
    )


def rglm(
    formula: str,
    data: Any,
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
    subset: Any = None,
    missing: str = "drop",
    missing_values: Any = None,
) -> RobustGLM:
    """Set up a robust linear or generalised linear regression from a formula.

    This is the estimator to try first for a continuous, count or 0/1 response. It is an M-estimator
    of a generalised linear model (GLM): rows with large residuals get less weight, so a few
    outliers have little effect. On data without outliers it is nearly as precise as least squares
    or maximum likelihood. It gives standard errors, tests and intervals.

    Parameters
    ----------
    formula : str
        The model, such as ``"y ~ x + C(g)"``, where ``C(g)`` makes dummies for the factor g.
        Binomial counts are written ``"successes + failures ~ x"``.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is not changed.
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
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use. By default all rows are used.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.
    missing_values : list or dict, optional
        Codes or labels that mean "missing", such as ``[-99, "Don't know"]``. Give one list for all
        columns, or a dict of lists by column. By default there are none.

    Returns
    -------
    RobustGLM
        The model. Call ``.fit()`` on it for the results. ``fit`` takes ``cov_type``, ``cov_kwds``
        and ``use_t`` for the standard errors and tests, as in
        ``.fit(cov_type="cluster", cov_kwds={"groups": "firm"})``. It also takes ``start_params``,
        ``maxiter`` and the seed ``rng``. ``scale`` and ``alpha`` set the dispersion.
        ``help(robustglm.RobustGLM.fit)`` has the details.

    Examples
    --------
    >>> from robustglm import datasets, rglm
    >>> results = rglm("Calls ~ Year", datasets.load("telef")).fit()
    >>> round(float(results.params["Year"]), 2)
    0.11
    >>> round(float(results.classical.params["Year"]), 2)  # least squares
    0.5
    """
    return RobustGLM.from_formula(
        formula,
        data,
        family,
        absorb=absorb,
        M=M,
        weight_function=weight_function,
        continuous=continuous,
        offset=offset,
        exposure=exposure,
        var_weights=var_weights,
        freq_weights=freq_weights,
        sampling_weights=sampling_weights,
        subset=subset,
        missing=missing,
        missing_values=missing_values,
        eval_env=1,
    )
