"""The breakdown of ordinal fits, after Croux, Haesbroeck and Ruwet (2013)."""

import numpy as np
import pandas as pd

from robustglm.diagnostics.breakdown import BreakdownPoint, unknown_breakdown
from robustglm.exceptions import InputError, NoEstimateError
from robustglm.models.ordinal.spec import OrdinalSolution, OrdinalSpec


def breakdown_point(spec: OrdinalSpec, solution: OrdinalSolution, nobs: float) -> BreakdownPoint:
    """With p slopes and J levels, maximum likelihood implodes with pJ added rows."""
    if spec.screens:
        return unknown_breakdown(
            "No value is proved. Leverage points are set aside only beyond a gap, and up to "
            "25% of the rows. See breakdown_curve() for these data."
        )
    if spec.nonparallel and solution.leverage is None:
        return unknown_breakdown("No value is proved with nonparallel. See breakdown_curve().")
    if spec.is_weighted(solution):
        return unknown_breakdown(
            "No value is proved for the weighted fit. Its weights rest on an MCD that "
            "withstands 25% of outliers. See breakdown_curve() for these data."
        )
    if not spec.df_model:
        return unknown_breakdown("The model has no slopes to break down.")
    rows = spec.df_model * len(spec.levels)
    return BreakdownPoint(
        rows / (nobs + rows),
        "upper bound",
        rows,
        f"Added rows cannot make the estimates explode, but pJ = {rows} of them drive the "
        "slopes to 0 (implosion); see implosion_rows().",
    )


def implosion_rows(spec: OrdinalSpec, nobs: float, bound: float) -> pd.DataFrame:
    """Proposition 3: rows so far out that slopes beyond ``bound`` fit worse than none at all."""
    p = spec.df_model
    levels = spec.levels
    if spec.offset_of(spec.sample).any() or spec.nonparallel:
        raise InputError("Proposition 3 does not cover models with an offset or nonparallel.")
    # The log-likelihood of the model that makes all levels equally likely.
    floor = -(nobs + p * len(levels)) * np.log(len(levels))
    reach = 1.05 ** np.arange(3000.0)
    enough = np.maximum(spec.latent.log_cdf(-reach), spec.latent.log_sf(reach)) < floor
    if not enough.any():
        raise NoEstimateError("With this link's heavy tails the rows lie beyond floating point.")
    margin = reach[enough.argmax()] / bound
    distance = np.sqrt(p) * (2 * margin + np.linalg.norm(spec.exog, axis=1).max())
    rows = pd.DataFrame(np.repeat(np.eye(p), len(levels), axis=0) * distance)
    rows.columns = spec.names[:p]
    rows[spec.endog_name] = levels * p
    return rows
