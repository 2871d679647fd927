"""Fitting LMS, LMD and LTS from start to finish: the optimum, its scale and the warnings."""

from dataclasses import dataclass

from robustglm.models.base.notes import overdispersed
from robustglm.models.least_quantile.notes import notes_on_fitting
from robustglm.models.least_quantile.spec import FitOptions, QuantileSpec
from robustglm.notes import Note, raise_warnings
from robustglm.solvers.least_quantile.scale import reweighted_scale
from robustglm.solvers.least_quantile.solve import QuantileFit
from robustglm.solvers.m_estimation.dispersion import median_overdispersion


@dataclass(frozen=True, eq=False)
class RawFit:
    """All that the results of LMS, LMD and LTS are made from."""

    optimum: QuantileFit
    scale: float
    options: FitOptions
    notes: list[Note]


def fit_least_quantile(
    spec: QuantileSpec, options: FitOptions, n_jobs: int | None, progress: bool | None
) -> RawFit:
    optimum = spec.solve(options, n_jobs, progress)
    p = spec.n_parameters
    linear = spec.linear(optimum.params, optimum.effects)
    deviances = spec.response.deviances(linear)
    notes = notes_on_fitting(spec, optimum, linear)
    scale = spec.fixed_scale(options.scale)
    if scale is None:
        scale = 0.0
        if optimum.objective:
            scale = reweighted_scale(deviances, optimum.q, p, spec.is_trimmed)
    elif options.scale is None:
        notes += overdispersed(spec, median_overdispersion(deviances, p, optimum.q))
    raise_warnings(notes)
    return RawFit(optimum, scale, options, notes)
