"""The minimax (Chebyshev) fit of all rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from robustglm.exceptions import ConvergenceWarning, NoEstimateError, _warn
from robustglm.models.base.glm_spec import GLMSpec, read_glm
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.solvers.least_quantile.certified_minimax import certified_minimax
from robustglm.solvers.least_quantile.degeneracy import diverges, exact_params
from robustglm.solvers.least_quantile.given import accurate_deviances
from robustglm.solvers.least_quantile.problem import Candidate
from robustglm.solvers.least_quantile.solve import callers_params, centred_problem
from robustglm.solvers.m_estimation.iteration import plain_start
from robustglm.storage import Saveable
from robustglm.storage.records import record


@record("minimax results")
@dataclass(frozen=True, eq=False)
class MinimaxResults(Saveable):
    """The results of ``minimax_fit``.

    Attributes
    ----------
    params : Series
        The coefficients.
    objective : float
        The largest unit deviance; for the Gaussian family, the largest squared residual.
    reference_set : Index
        The labels of the rows, p + 1 as a rule, that alone have the same minimax deviance.
    fittedvalues, resid, resid_deviance : Series
        The means, the responses minus them, and the signed roots of the unit deviances.
    """

    params: pd.Series
    objective: float
    reference_set: pd.Index
    fittedvalues: pd.Series
    resid: pd.Series
    resid_deviance: pd.Series


def minimax_fit(
    endog: Any,
    exog: Any,
    family: Any = None,
    *,
    offset: Any = None,
    exposure: Any = None,
    var_weights: Any = None,
    missing: str = "drop",
) -> MinimaxResults:
    """Find the fit whose largest deviance is as small as possible.

    For a linear model this is the Chebyshev fit, which minimises the largest absolute residual. It
    is not robust. Least median of squares applies it to the best half of the rows.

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
    offset : array_like, optional
        Values to add to the linear predictor. By default nothing is added.
    exposure : array_like, optional
        The time or population at risk. Its log is added to the linear predictor, so it needs the
        log link. By default it is 1.
    var_weights : array_like, optional
        Precision weights: a row with weight w has its variance divided by w. For Binomial
        proportions, give the numbers of trials. By default all are 1.
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.

    Returns
    -------
    MinimaxResults

    Notes
    -----
    The estimate is ``argmin_b max_i d(y_i, mu_i(b))``.
    """
    spec = GLMSpec(
        **read_glm(
            endog, exog, family, missing, offset=offset, exposure=exposure, var_weights=var_weights
        )
    ).checked()
    response = spec.response
    index = spec.sample.index
    problem = centred_problem(spec.exog, response, len(index))
    if diverges(problem, np.arange(problem.n)):
        raise NoEstimateError(
            "No minimax fit exists: diverging coefficients fit the responses on the boundary "
            "(zeros, or all successes) ever better. Drop the terms that separate them."
        )
    start = plain_start(problem.columns, problem.response, np.ones(problem.n))
    fit = certified_minimax(problem, start)
    best = Candidate(fit.params, fit.objective)
    exact = exact_params(problem, best)
    params = callers_params(problem, best) if exact is None else exact
    objective = float(accurate_deviances(spec.exog, response, params).max())
    if objective == np.inf and exact is None:
        raise NoEstimateError("No coefficients give every row a valid mean. Use another link.")
    if exact is None and not (fit.converged and objective <= fit.objective * (1 + 1e-6)):
        _warn("The minimax fit did not converge; a better one may exist.", ConvergenceWarning)
    linear = linear_predictor(spec.exog.T, params)
    mean = pd.Series(response.mean(linear), index)
    return MinimaxResults(
        pd.Series(params, spec.names),
        objective if exact is None else 0.0,
        index[np.sort(problem.given.rows[fit.reference])],
        mean,
        response.y - mean,
        pd.Series(response.deviance_residuals(linear), index),
    )
