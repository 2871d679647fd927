"""What goes into the plots that several models share. ``report.plots`` draws them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from robustglm._typing import Array
from robustglm.diagnostics.binned import binned_residuals, bins_of
from robustglm.diagnostics.tied_predictors import diagnostic_distances
from robustglm.exceptions import NoEstimateError
from robustglm.inference.covariance import Covariance
from robustglm.inference.wald import critical_value
from robustglm.inputs.variables import Variables
from robustglm.leverage.distances import Leverage
from robustglm.models.base.effect_curves import EffectCurves, limits, warn_of_gaps
from robustglm.models.base.estimate import Estimate
from robustglm.models.base.fitted_glm import FittedGLM
from robustglm.models.base.fitted_model import FittedModel
from robustglm.models.base.influence_grid import given_grid, influence_grid
from robustglm.models.base.sensitivity_table import chosen_parameters
from robustglm.report.plots import fits, residuals, robustness, slopes
from robustglm.tuning import OUTLIER_CUTOFF, STRIPED_PROBABILITY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A probability nearer to 0 or 1 than this has lost its digits.
_ROUNDED_TAIL = 1e-12
_FEWEST_AVERAGED = 100
_OBSERVED_BINS = 15


def has_stripes(fitted: FittedModel) -> bool:
    """Whether the response takes so few values that the residuals lie on a curve for each."""
    ends = fitted.probability_range()
    if ends is None:
        return False
    probabilities = np.nan_to_num(ends[1] - ends[0])[fitted.spec.sample.repeated_rows]
    return bool(np.median(probabilities) > STRIPED_PROBABILITY)


def plot_binned_residuals(fitted: FittedModel, ax: "Axes | None") -> "Figure":
    spec = fitted.spec
    sample = spec.sample
    across = fitted.fitted_axis()
    if spec.recipe.absorbed:
        # An estimated effect follows its level's own responses, and would sort the residuals.
        within = spec.within_sample.exog @ fitted.params
        across = pd.Series(within, name="Linear predictor, within levels")
    bins = binned_residuals(
        across.to_numpy(), spec.endog, fitted.moments(), sample.counts, sample.sampling_weights
    )
    ylabel = f"Observed minus expected {'level' if spec.has_thresholds else 'response'}"
    title = "Residuals, averaged in bins"
    return residuals.plot_binned_residuals(bins, str(across.name), ylabel, title, ax)


def observed_in_bins(fitted: FittedModel, across: Array) -> tuple[Array, Array] | None:
    """The mean responses along an axis, where stripes of many rows would hide them."""
    sample = fitted.spec.sample
    if sample.counts.sum() < _FEWEST_AVERAGED or not has_stripes(fitted):
        return None
    used = (sample.counts > 0) & np.isfinite(across)
    bins = bins_of(across[used], sample.counts[used], _OBSERVED_BINS)
    weights = (sample.case_weights * fitted.moments().precision)[used]
    totals = np.bincount(bins, weights)
    x, y = (np.bincount(bins, weights * v[used]) / totals for v in (across, fitted.spec.endog))
    return x, y


def plot_residuals(fitted: FittedModel, cutoff: float, title: str, ax: "Axes | None") -> "Figure":
    observed = fitted.spec.sample.case_weights > 0
    values = fitted.by_row(fitted.standardised_residuals())[observed]
    return residuals.plot_residuals(fitted.fitted_axis()[observed], values, cutoff, title, ax)


def plot_outlier_map(
    fitted: FittedModel, leverage: Leverage, cutoff: float, ax: "Axes | None"
) -> "Figure":
    observed = fitted.spec.sample.case_weights > 0
    spec = fitted.spec
    distances = diagnostic_distances(leverage, spec.within_sample, spec.continuous)[observed]
    values = fitted.by_row(fitted.standardised_residuals())[observed]
    return residuals.plot_outlier_map(distances, leverage.cutoff, values, cutoff, ax)


def plot_qq(
    fitted: FittedModel, alpha: float, rng: np.random.Generator, ax: "Axes | None"
) -> "Figure":
    sample = fitted.spec.sample
    rows = sample.repeated_rows
    values = fitted.by_row(fitted.standardised_residuals()).iloc[rows]
    values = values.rename("Standardised residual")
    mildest = values.to_numpy()
    if (ends := fitted.probability_range()) is not None:
        low, high = (end[rows] for end in ends)
        shares = low + rng.random(rows.size) * (high - low)
        mildest = _normal_scores(np.clip(0.5, low, high), mildest)
        scores = _normal_scores(shares, values.to_numpy())
        values = pd.Series(scores, values.index, name="Quantile residual")
    return residuals.plot_qq(values, mildest, sample.sampling_weights[rows], alpha, ax)


def _normal_scores(shares: Array, standardised: Array) -> Array:
    """Far in a tail the standardised residual is as good."""
    usable = (shares > _ROUNDED_TAIL) & (shares < 1 - _ROUNDED_TAIL)
    return np.where(usable, special.ndtri(np.where(usable, shares, 0.5)), standardised)


def plot_glm_fit(fitted: FittedGLM, classical: Array | None, ax: "Axes | None") -> "Figure":
    spec = fitted.spec
    if spec.recipe.absorbed:
        return _plot_fit_within(fitted, classical, ax)
    sample = spec.sample
    means = {"robust": fitted.outcomes(sample)[:, 0]}
    if classical is not None:
        means["classical"] = replace(fitted, params=classical).outcomes(sample)[:, 0]
    has_factors = bool(getattr(spec.recipe, "levels", None))
    if len(sample.carriers) == 1 and not has_factors and not spec.response.offset.any():
        ((name, values),) = sample.carriers.items()
        curves = ["robust", "classical"]
    else:
        name = "Robust linear predictor"
        values = fitted.predictor(sample)
        curves = ["robust"]
    return fits.plot_fit(
        fitted.by_row(values).rename(name),
        fitted.by_row(spec.endog).rename(spec.endog_name),
        means,
        curves,
        _flagged_sizes(fitted),
        ax,
        observed=observed_in_bins(fitted, values),
    )


def _plot_fit_within(fitted: FittedGLM, classical: Array | None, ax: "Axes | None") -> "Figure":
    """A partial residual plot. The effects would otherwise hide what the slopes do."""
    spec = fitted.spec
    within = spec.within_sample.exog
    lines = {"robust": within @ fitted.params}
    if classical is not None:
        lines["classical"] = within @ classical
    if len(spec.names) == 1:
        x = fitted.by_row(within[:, 0]).rename(f"{spec.names[0]}, within levels")
        curves = ["robust", "classical"]
    else:
        x = fitted.by_row(lines["robust"]).rename("Robust linear predictor, within levels")
        curves = ["robust"]
    link = spec.family.link
    with np.errstate(all="ignore"):
        working = (spec.endog - fitted.means()) / link.mean_derivative(
            fitted.predictor(spec.sample)
        )
    name = f"{spec.endog_name}, within levels" if link.is_identity else "Partial residual"
    y = fitted.by_row(lines["robust"] + working).rename(name)
    return fits.plot_fit(x, y, lines, curves, _flagged_sizes(fitted), ax)


def slopes_beside_classical(fitted: FittedModel) -> pd.DataFrame | None:
    """The columns robust and classical, for every parameter; None without a classical fit."""
    classical = _classical_fit(fitted)
    if classical is None:
        return None
    return pd.DataFrame({"robust": fitted.params, "classical": classical.params}, fitted.spec.names)


def count_slopes_for_sheet(fitted: FittedModel) -> int:
    """0 if one slope can be seen in the plot of the fit, or if the two fits are the same."""
    count = int(fitted.spec.is_slope.sum())
    table = slopes_beside_classical(fitted) if count > 1 else None
    if table is None or np.allclose(table["robust"], table["classical"], rtol=1e-5, atol=0):
        return 0
    return min(count, slopes.MOST_SLOPES)


def plot_slopes(
    fitted: FittedModel,
    errors: Array | None,
    interval: tuple[str, float] | None,
    terms: str | Iterable[str] | None,
    ax: "Axes | None",
) -> "Figure":
    """Without an ``interval``, the ``errors`` are those of the refined fit."""
    chosen = chosen_parameters(fitted.spec, terms)
    table = slopes_beside_classical(fitted)
    if table is None:
        raise NoEstimateError("The classical fit does not exist for these data. See summary().")
    unit = "standard errors" if interval else "standard errors of the refined fit"
    if errors is None or not (errors[chosen] > 0).all():
        # An exact fit has no standard errors.
        errors = np.maximum(table.abs().max(axis=1).to_numpy(), 1e-300)
        unit = "multiples of the larger slope"
        interval = None
    most = slopes.MOST_SLOPES if terms is None else len(chosen)
    return slopes.plot_slopes(table.assign(unit=errors).iloc[chosen], unit, interval, most, ax)


def _flagged_sizes(fitted: FittedGLM) -> Array:
    """The absolute standardised residuals of the flagged rows, and 0 for the others."""
    sizes = np.abs(fitted.standardised_residuals())
    return np.where((sizes > OUTLIER_CUTOFF) & (fitted.spec.sample.case_weights > 0), sizes, 0.0)


def plot_effect(
    fitted: FittedModel,
    covariance: Covariance,
    df: float | None,
    variable: str,
    kept: Array,
    weights: Array,
    alpha: float,
    ax: "Axes | None",
) -> "Figure":
    """The variable runs over its range in the ``kept`` rows. ``weights`` are for the average."""
    spec = fitted.spec
    quantile = critical_value(alpha, df)
    variables = Variables(spec.recipe, spec.sample)
    grid, observed = variables.grid(variable, kept)
    outcome = "Probability of each level of" if spec.has_thresholds else "Predicted"
    ylabel = f"{outcome} {spec.endog_name}"
    if isinstance(fitted, FittedGLM) and fitted.spec.family.name == "Binomial":
        weights = weights * fitted.spec.response.weights
        ylabel = f"Predicted probability ({spec.endog_name})"
    curves = EffectCurves(variables, grid, weights)
    averages, errors = curves.of(fitted, covariance.matrix)
    warn_of_gaps(averages, grid)
    classical = _classical_fit(fitted)
    has_others = (
        len(variables.names) > 1 or spec.recipe.absorbed or np.ptp(spec.offset_of(spec.sample))
    )
    band = f"{100 * (1 - alpha):g}% confidence interval"
    return fits.plot_effect(
        grid,
        (
            pd.DataFrame(averages, columns=spec.outcome_labels),
            *limits(fitted, averages, quantile * errors),
        ),
        None if classical is None else curves.of(classical, covariance.matrix)[0],
        observed,
        ylabel,
        f"Effect of {variable}, averaged over the data" if has_others else f"Effect of {variable}",
        f"{band} of the change" if spec.recipe.absorbed else band,
        ax,
    )


def plot_influence_function(
    fitted: FittedModel,
    estimates: list[Estimate],
    new: pd.DataFrame | None,
    x: str | None,
    parameter: str | None,
    kept: Array,
    ax: "Axes | None",
) -> "Figure":
    """``estimates`` holds the robust one and, if it exists, the classical one."""
    spec = fitted.spec
    title = "Influence of one added row"
    if new is None:
        grid = influence_grid(fitted, x, parameter, kept)
        if grid.has_others:
            title += "\nOther variables are at their medians or commonest levels"
    else:
        grid = given_grid(fitted, new, x, parameter)
    column = spec.names.index(grid.parameter)
    robust, *classical = (each.influence_function(grid.cases)[:, column] for each in estimates)
    labels = spec.response_labels(grid.cases)
    if new is None and not spec.has_thresholds:
        labels = [f"{y:.6g}" if y % 1 == 0 else f"{y:.4g}" for y in np.asarray(grid.cases.endog)]
    return robustness.plot_influence_curves(
        grid.x,
        pd.Series(robust, name=grid.parameter),
        classical[0] if classical else None,
        pd.Series(labels, name=spec.endog_name),
        title,
        ax,
    )


def plot_breakdown(
    curve: pd.DataFrame, measure: str, is_by_share: bool, ax: "Axes | None"
) -> "Figure":
    """The second half of the curve's columns repeats the first for the classical fit."""
    column = list(curve.columns).index(measure)
    names = {
        "slope_norm": "Length of the vector of slopes",
        "misclassification_rate": "Misclassification rate",
    }
    return robustness.plot_breakdown(
        curve.iloc[:, column],
        curve.iloc[:, column + curve.shape[1] // 2],
        is_by_share,
        names.get(measure, f"Coefficient of {measure}"),
        ax,
    )


def _classical_fit(fitted: FittedModel) -> FittedModel | None:
    if isinstance(fitted, FittedGLM):
        found = fitted.spec.classical_solution
        return None if found is None else replace(fitted, params=found[0], effects=found[1])
    try:
        params = fitted.spec.classical_estimate()
    except NoEstimateError:
        return None
    return None if params is None else replace(fitted, params=params)
