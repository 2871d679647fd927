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
    """Least median of squares from a formula.

    Parameters
    ----------
    formula : str
        A patsy formula, such as ``"y ~ x + C(g)"``.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is not changed.
    absorb : str, optional
        One factor that gets a fixed effect for each level, without dummy columns. It can also
        follow a bar in the formula, as in ``"y ~ x | firm"``.
    q : int, optional
        The rank of the squared residual that is minimised; see ``LMS``.
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    missing_values : list or dict, optional
        Codes or labels that mean "missing", such as ``[-99, "Don't know"]``: a list for every
        column, or a dict of lists by column.

    Returns
    -------
    LMS

    Examples
    --------
    >>> from robustglm import datasets, lms
    >>> lms("Calls ~ Year", datasets.load("telef")).fit().is_exact
    True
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
    """Least trimmed squares from a formula.

    Parameters
    ----------
    formula : str
        A patsy formula, such as ``"y ~ x + C(g)"``.
    data : DataFrame or dict
        A pandas or polars frame, or a dict of columns. It is not changed.
    absorb : str, optional
        One factor that gets a fixed effect for each level, without dummy columns. It can also
        follow a bar in the formula, as in ``"y ~ x | firm"``.
    q : int, optional
        The number of smallest squared residuals that are summed; see ``LTS``.
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use.
    missing : {"drop", "raise"}
        What to do about rows with missing values.
    missing_values : list or dict, optional
        Codes or labels that mean "missing", such as ``[-99, "Don't know"]``: a list for every
        column, or a dict of lists by column.

    Returns
    -------
    LTS

    Examples
    --------
    >>> from robustglm import datasets, lts
    >>> lts("Calls ~ Year", datasets.load("telef")).fit().is_exact
    True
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
    """Least median of deviance from a formula.

    Parameters
    ----------
    formula, data, absorb, subset, missing, missing_values
        As in ``lms``. Binomial counts are written ``"successes + failures ~ x"``.
    family : statsmodels Family, optional
        Gaussian by default.
    q, offset, exposure, var_weights
        As in ``LMD``. The last three are arrays or column names.

    Returns
    -------
    LMD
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
    """Robust ordinal regression from a formula.

    Parameters
    ----------
    formula, data, subset, missing, missing_values
        As in ``lms``. The thresholds replace the intercept, with or without ``0 +``.
    distr, weight_function, nu, continuous, levels, nonparallel
        As in ``WML``. ``weight_function=None`` gives plain maximum likelihood.
    freq_weights, sampling_weights, offset
        As in ``WML``.

    Returns
    -------
    WML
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
    """A robust GLM with standard errors, from a formula.

    Parameters
    ----------
    formula, data, subset, missing, missing_values
        As in ``lms``. Binomial counts are written ``"successes + failures ~ x"``.
    family : statsmodels Family, optional
        Gaussian by default.
    absorb : str or list of str, optional
        Factors that get a fixed effect for each level, without dummy columns. They can also follow
        a bar in the formula, as in ``"y ~ x | firm + year"``.
    M, weight_function, continuous, offset, exposure, var_weights, freq_weights, sampling_weights
        As in ``RobustGLM``.

    Returns
    -------
    RobustGLM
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
