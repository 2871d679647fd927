"""The root of an M-estimating equation with absorbed effects that lies nearest to a start."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustglm._typing import Array
from robustglm.families.response import Response
from robustglm.numerics.centring import Centring
from robustglm.numerics.design import AbsorbedDesign
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.iteration import TOLERANCE, MEstimate
from robustglm.solvers.m_estimation.panel_start import (
    likelihood_start,
    residual_shares,
    with_idle_units_centred,
)
from robustglm.solvers.m_estimation.reweighting import solve_by_reweighting

_LIKELIHOOD_STEPS = 100


def absorbed_root(
    design: AbsorbedDesign,
    equation: Equation,
    start: Array,
    scale: float,
    maxiter: int,
    *,
    estimates_scale: bool,
    sampling_weights: Array | None = None,
    tolerance: float = TOLERANCE,
    report: Callable[[float], None] = lambda share: None,
) -> MEstimate:
    """Iterate from the coefficients ``start`` and the dispersion ``scale``.

    ``sampling_weights`` is the part of the equation's case weights that is no frequency.
    """
    ones = np.ones(len(equation.response))
    sampling = ones if sampling_weights is None else sampling_weights
    counts = np.divide(equation.row_weights, sampling, 0 * ones, where=sampling > 0)

    def shares(information: Array) -> Array:
        return residual_shares(design, information, counts, sampling)

    def iterate(coefficients: Array, scale: float) -> MEstimate:
        return solve_by_reweighting(
            design,
            equation,
            coefficients,
            scale,
            maxiter,
            residual_shares=shares if estimates_scale else None,
            tolerance=tolerance,
            report=report,
        )

    root = iterate(start, scale)
    # Nothing moves the effect of a unit without weight, so it may have been left behind.
    centred, regain_weight = with_idle_units_centred(design, equation, root.params, root.scale)
    if not (regain_weight and root.converged):
        return replace(root, params=centred)
    second = iterate(centred, root.scale)
    return replace(second, iterations=root.iterations + second.iterations)


def absorbed_maximum_likelihood(
    centring: Centring, response: Response, case_weights: Array
) -> tuple[Array, Array] | None:
    """The classical slopes and effects, or None if they are not found."""
    design = centring.design
    equation = Equation(response, Psi.of(norms.LEAST_SQUARES), np.ones(len(response)), case_weights)
    start = likelihood_start(design, response, case_weights)
    if response.is_linear:
        return centring.params_and_effects(start)
    scale = np.average(response.deviances(design.predict(start)), weights=case_weights)
    scale = float(scale) if 0 < scale < np.inf else 1.0
    root = absorbed_root(design, equation, start, scale, _LIKELIHOOD_STEPS, estimates_scale=False)
    return centring.params_and_effects(root.params) if root.converged else None
