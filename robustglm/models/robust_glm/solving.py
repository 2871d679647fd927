"""Fitting a RobustGLM: the automatic choices first, then the weights and alpha."""

from dataclasses import replace

import numpy as np

from robustglm.exceptions import InputError
from robustglm.families.deviance import NegativeBinomial
from robustglm.inputs.checks import require_positive
from robustglm.models.robust_glm import panel_procedure
from robustglm.models.robust_glm.panel_roots import PanelRootFinder
from robustglm.models.robust_glm.screening import choose_rows_and_solve
from robustglm.models.robust_glm.solution import RobustSolution
from robustglm.models.robust_glm.spec import RobustSpec, SolveOptions
from robustglm.solvers.m_estimation import norms
from robustglm.solvers.m_estimation.alpha import robust_alpha
from robustglm.solvers.m_estimation.equation import Equation, Psi
from robustglm.solvers.m_estimation.iteration import solve_equation
from robustglm.tuning import ALPHA_DRIFT, FIRST_ALPHA

# alpha has settled once it moves by less than this share, which is far below its standard error.
_SETTLED = 2e-3
_MOST_ROUNDS = 10
_MOST_CHOICES = 2


def solve(spec: RobustSpec, options: SolveOptions) -> tuple[RobustSpec, RobustSolution]:
    """The solution, and the spec with the alpha that it was found at."""
    if options.alpha is None:
        return spec, _solve_weighted(spec, options)
    if not isinstance(spec.family.distribution, NegativeBinomial):
        raise InputError(
            f"alpha belongs to the NegativeBinomial family, not {spec.family.name}. Give the "
            "model family=sm.families.NegativeBinomial(alpha=1)."
        )
    if not options.estimates_alpha:
        spec = spec.with_alpha(require_positive('alpha, unless "robust",', options.alpha))
        return spec, _solve_weighted(spec, options)
    if isinstance(options.scale, str) or options.scale not in (None, 1):
        raise InputError('alpha="robust" and scale= both describe the dispersion. Drop scale=.')

    # The choices depend on alpha, so they are made once a first fit has found it roughly.
    spec = spec.with_alpha(FIRST_ALPHA)
    rough = replace(spec, norm=norms.HUBER, continuous=None, weight_function=None)
    spec = _next_alpha(spec, _solve_weighted(rough, options))
    for _ in range(_MOST_CHOICES):
        chosen_at, solution = spec.alpha, _solve_weighted(spec, options)
        for _ in range(_MOST_ROUNDS):
            last, spec = spec.alpha, _next_alpha(spec, solution)
            solution = nearest_root(spec, solution, options)
            if abs(np.log(spec.alpha / last)) < _SETTLED:
                break
        if abs(np.log(spec.alpha / chosen_at)) < ALPHA_DRIFT:
            break
    return spec, solution


def _solve_weighted(spec: RobustSpec, options: SolveOptions) -> RobustSolution:
    """Choose on rows repeated by frequency, but never by sampling weight; then weigh them."""
    sample = spec.sample
    if not sample.is_weighted:
        return _solve_unweighted(spec, options)
    repeated = sample.repeated_rows
    solution = _solve_unweighted(spec.with_sample(sample.take(repeated).unweighted()), options)
    if (aside := solution.set_aside) is not None:
        rows, kept = np.unique(repeated[aside.rows]), aside.params_with
        if kept is not None:
            start = replace(solution, set_aside=None, params=kept, effects=None)
            kept = nearest_root(spec, start, options).params
        solution = replace(
            solution, set_aside=replace(aside, rows=rows, count=rows.size, params_with=kept)
        )
    is_repetition = np.array_equal(
        np.bincount(repeated, minlength=len(sample)), sample.case_weights
    )
    return solution if is_repetition else nearest_root(spec, solution, options)


def _solve_unweighted(spec: RobustSpec, options: SolveOptions) -> RobustSolution:
    if spec.recipe.absorbed:
        return panel_procedure.choose_rows_and_solve(spec, options)
    return choose_rows_and_solve(spec, options)


def equation_of(spec: RobustSpec, solution: RobustSolution) -> Equation:
    sample = spec.sample
    weights = spec.leverage_weights(solution.leverage, solution.weight_function, solution.set_aside)
    case_weights = sample.case_weights if sample.is_weighted else None
    psi = Psi.of(solution.norm)
    return Equation(
        spec.response, psi, weights, case_weights, sample.trimming_factors, spec.residual_shares
    )


def nearest_root(
    spec: RobustSpec, solution: RobustSolution, options: SolveOptions
) -> RobustSolution:
    """The nearest root under the same choices."""
    if solution.scale == 0:
        return solution
    if spec.recipe.absorbed:
        return PanelRootFinder(spec, options).nearest(equation_of(spec, solution), solution)
    scaling = spec.scaling
    root = solve_equation(
        scaling.columns(spec.exog),
        equation_of(spec, solution),
        scaling.scaled_params(solution.params),
        spec.fixed_scale(options.scale),
        options.maxiter,
    )
    return solution.moved_to(replace(root, params=scaling.matrix @ root.params))


def _next_alpha(spec: RobustSpec, solution: RobustSolution) -> RobustSpec:
    response, params = spec.response, solution.params
    means, unit = (
        response.mean_or_limit(spec.linear(params, solution.effects)),
        response.lattice(1)[0],
    )
    if response.holds_counts and np.any(response.weights != 1):
        raise InputError(
            'alpha="robust" needs counts that follow the family, and var_weights change their '
            'variance. Use exposure= or freq_weights= instead, or fit(scale="robust").'
        )
    case_weights = spec.sample.case_weights * (equation_of(spec, solution).leverage_weights > 0)
    parts = (np.round(response.y * unit), means * unit, unit, case_weights)
    counts, means, unit, case_weights = (part[case_weights > 0] for part in parts)
    return spec.with_alpha(
        robust_alpha(counts, means, unit, case_weights, params.size + spec.n_effects)
    )
