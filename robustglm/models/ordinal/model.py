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
    """Ordinal regression by weighted maximum likelihood, which discounts leverage points.

    Parameters
    ----------
    endog : array_like
        Numbers, an ordered Categorical, or labels together with ``levels``.
    exog : array_like
        The design. A constant column is left out, since the thresholds take its place.
    distr : {"logit", "probit", "cloglog", "loglog", "cauchit"}
        The link.
    weight_function : {"student", "hard", "auto", None} or callable
        The weight of a row at squared robust distance d in p dimensions. "student" is
        ``(p + nu) / (d + nu)``; "hard" is 1 within the 97.5% chi-squared quantile and 0 beyond;
        None gives plain maximum likelihood. A function is called as ``f(d, p)`` with an array d.
        "auto" is maximum likelihood with the leverage rule of ``RobustGLM``.
    nu : float
        The degrees of freedom of the Student weights.
    continuous : list of str, optional
        The predictors that the distances use. By default, each numeric variable once, unless it
        has two values, most of its values are tied, or it is a function of other columns.
    levels : list, optional
        The response's labels from lowest to highest.
    nonparallel : list of str, optional
        Terms that get a slope for each threshold (partial proportional odds). A variable's name
        stands for its term, as ``"g"`` does for ``C(g)``.
    freq_weights : array_like or str, optional
        How many observations each row stands for.
    sampling_weights : array_like or str, optional
        Survey weights, in any units. They weigh each row's term in the likelihood, but not its
        distance, and make sandwich standard errors the default.
    offset : array_like or str, optional
        Added to the linear predictor.
    missing : {"drop", "raise"}
        What to do about rows with missing values.

    See Also
    --------
    robustglm.wml : The same from a formula.

    Notes
    -----
    The model is ``P(Y <= j) = F(alpha_j - x'b)``, so a positive slope favours higher levels. The
    estimate maximises ``sum_i w_i log P(Y = y_i | x_i)`` (Croux, Haesbroeck and Ruwet), where the
    distances come from the reweighted MCD with 25% breakdown.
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
        """Fit the model.

        Parameters
        ----------
        start_params : array_like, optional
            Where to start, in place of zero slopes.
        cov_type, cov_kwds, use_t
            As in ``RobustGLM.fit``. "nonrobust" trusts the model: it is the inverse Hessian
            without leverage weights, and the sandwich with them.
        maxiter : int
            The most Newton steps.
        rng : int or Generator
            Seeds the MCD and the bootstrap.

        Returns
        -------
        WMLResults

        Raises
        ------
        robustglm.exceptions.SeparationError
            If the predictors separate the levels. The message names the terms.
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
