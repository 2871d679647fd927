"""The WML model."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from robustglm._typing import Seed
from robustglm.exceptions import InputError
from robustglm.inputs import checks
from robustglm.inputs.levels import level_codes, ordered_levels
from robustglm.inputs.reading import read
from robustglm.inputs.recipe import Recipe
from robustglm.leverage.distances import carrier_names
from robustglm.leverage.weights import WeightFunction
from robustglm.models.base.model import Model
from robustglm.models.ordinal.fitting import fit_ordinal
from robustglm.models.ordinal.results import WMLResults
from robustglm.models.ordinal.spec import OrdinalSpec
from robustglm.solvers.ordinal.latent import LATENTS
from robustglm.storage.records import record


@record("wml")
class WML(Model[OrdinalSpec]):
    """Ordinal regression by weighted maximum likelihood (WML), from arrays.

    Use it for a response with ordered levels, such as poor, fair and good. It fits an ordered logit
    or a similar model, and gives less weight to rows with unusual predictors (leverage points), so
    that a few of them cannot decide the slopes. A positive slope makes higher levels more likely.
    The thresholds between the levels replace the intercept.

    Parameters
    ----------
    endog : array_like
        The response: numbers, an ordered Categorical, or labels together with ``levels``.
    exog : array_like
        The design matrix. A constant column is left out, since the thresholds take its place.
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
    missing : {"drop", "raise"}, default "drop"
        Whether rows with missing values are dropped or cause an error.

    See Also
    --------
    robustglm.wml : The same from a formula.

    Notes
    -----
    The model is ``P(Y <= j) = F(alpha_j - x'b)``. The estimate maximises
    ``sum_i w_i log P(Y = y_i | x_i)`` (Croux, Haesbroeck and Ruwet). The distances behind the
    weights w come from the reweighted minimum covariance determinant (MCD) estimator, which is set
    to withstand 25% of outliers.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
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
        missing: str = "drop",
    ) -> None:
        checks.require_choice("distr", distr, LATENTS)
        screens = isinstance(weight_function, str) and weight_function == "auto"
        function = WeightFunction.of(None if screens else weight_function, nu)
        extras = {
            "freq_weights": freq_weights,
            "sampling_weights": sampling_weights,
            "offset": offset,
        }
        reading = read(endog, exog, extras, missing, absorb_constant=True)
        name = reading.recipe.endog_name
        if len(reading.responses) != 1:
            raise InputError(f"An ordinal response is one column, but {name} has several.")
        rows = reading.spec_fields(np.zeros(len(reading.exog)))["rows"]
        rows.require_weights()
        frequencies = rows.counts
        levels = ordered_levels(reading.responses[0], name, levels, frequencies > 0)
        if not frequencies.all():
            reading = reading.take(reading.responses[0].series().isin(levels).to_numpy())
        fields = reading.spec_fields(level_codes(reading.responses[0].series(), levels, name))
        fields["continuous"] = carrier_names(continuous, fields["rows"], reading.recipe)
        fields["nonparallel"] = _free_terms(nonparallel, reading.recipe, levels)
        spec = OrdinalSpec(
            **fields, distr=distr, levels=levels, weight_function=function, screens=screens
        )
        super().__init__(spec.checked())

    @property
    def levels(self) -> list[Any]:
        """The response's labels, from lowest to highest."""
        return list(self._spec.levels)

    @property
    def distr(self) -> str:
        """The link."""
        return self._spec.distr

    @distr.setter
    def distr(self, distr: str) -> None:
        checks.require_choice("distr", distr, LATENTS)
        self._spec = replace(self._spec, distr=distr)

    def fit(
        self,
        *,
        start_params: Any = None,
        cov_type: str | None = None,
        cov_kwds: Any = None,
        use_t: bool | None = None,
        maxiter: int = 200,
        rng: Seed = 0,
    ) -> WMLResults:
        """Estimate the slopes, the thresholds and their standard errors.

        Parameters
        ----------
        start_params : array_like, optional
            Initial values of the parameters. By default the slopes begin at 0.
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
            chi-squared. By default they do not. The degrees of freedom are ``df_resid`` or, with
            clusters, their number minus one (or minus the number of strata).
        maxiter : int, default 200
            The largest number of iterations.
        rng : int or Generator, default 0
            The seed of the random numbers. The same seed gives the same result.

        Returns
        -------
        WMLResults

        Raises
        ------
        robustglm.exceptions.SeparationError
            If the predictors separate the levels. The message names the terms.

        Notes
        -----
        With ``cov_type="nonrobust"`` the covariance is the inverse Hessian if there are no leverage
        weights, and a sandwich if there are.
        """
        spec = self._spec
        choice = spec.covariance_choice(cov_type, cov_kwds, use_t)
        maxiter = checks.require_count("maxiter", maxiter)
        start = None if start_params is None else spec.checked_start(start_params)
        return WMLResults(self, fit_ordinal(spec, choice, maxiter, rng, start))


def _free_terms(requested: Any, recipe: Recipe, levels: list[Any]) -> tuple[str, ...]:
    if not isinstance(requested, str | Iterable | None):
        raise InputError(f"nonparallel must be a list of terms; got {requested!r}.")
    requested = (
        [requested] if isinstance(requested, str) else list(() if requested is None else requested)
    )
    if requested and len(levels) < 3:
        raise InputError("With two levels there is one threshold, so drop nonparallel=.")
    return tuple(dict.fromkeys(recipe.term_of(name, "nonparallel") for name in requested))
