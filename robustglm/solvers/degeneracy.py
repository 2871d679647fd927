"""Objectives of 0: fits that pass through q rows, and those that only diverging ones reach."""

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.families.response import Response
from robustglm.solvers.problem import Candidate, Problem
from robustglm.solvers.scaling import linear_predictor, lower_median

# With responses on the boundary, a smaller objective (in deviance units) counts as 0.
VANISHING = 1e-7
_ALTERNATIVE = "Use rglm(), which needs no such fit"


def deviance_unit(response: Response) -> float:
    """The deviance of a typical row whose mean is off by its own size; at most 1 for counts."""
    sample = response.y[:: 1 + len(response) // 200]
    sample = np.abs(sample[sample != 0])
    y = np.array([lower_median(sample) if sample.size else 1.0])
    with np.errstate(all="ignore"):
        unit = float((y**2 / response.distribution.variance(y))[0] * response.weights.min())
    return unit if response.distribution.has_dispersion else min(unit, 1.0)


def fitted_exactly(exog: Array, response: Response, params: Array) -> Array:
    """The rows that a fit passes through, up to rounding."""
    linear = linear_predictor(exog.T, params)
    size = np.abs(response.offset)
    for column, coefficient in zip(exog.T, params, strict=True):
        size += np.abs(column * coefficient)
    with np.errstate(all="ignore"):
        of_response = np.abs(response.y / response.link.slope(linear + response.offset))
        size += np.nan_to_num(of_response, posinf=0.0)
        return np.abs(linear - response.saturated) <= 2e-14 * (size + lower_median(size))


def interpolate(problem: Problem, candidate: Candidate) -> Candidate:
    """Clear a nearly perfect fit of the error that iterating left, by least squares."""
    inner = problem.take(problem.inner_rows(candidate.params), problem.q)
    sizes, params = np.maximum(np.abs(inner.columns).max(axis=0), 1.0), candidate.params
    for _ in range(2):
        misses = inner.response.saturated - linear_predictor(inner.columns, params)
        params = params + np.linalg.lstsq((inner.columns / sizes).T, misses / sizes, rcond=None)[0]
    return problem.evaluate(params)


def is_perfect(problem: Problem, candidate: Candidate) -> bool:
    """Whether the objective is 0 but for rounding, or tends to 0 as coefficients diverge."""
    if candidate.objective > VANISHING * deviance_unit(problem.response):
        return False
    if np.isinf(problem.response.saturated[problem.inner_rows(candidate.params)]).any():
        return True
    on_fit = fitted_exactly(
        problem.columns.T, problem.response, interpolate(problem, candidate).params
    )
    return bool(candidate.objective == 0 or np.count_nonzero(on_fit) >= problem.q)


def require_estimate(response: Response, q: int, *, has_constant: bool) -> None:
    """Refuse, before any search, data on which diverging coefficients drive the objective to 0."""
    low, high = response.link.mean_range
    at_low, at_high = response.y == low, response.y == high
    if at_low.any() and at_high.any() and (at_low | at_high).all():
        raise NoEstimateError(
            "LMD has no estimate for a 0/1 response: ever larger coefficients fit half of the "
            f"rows ever better. {_ALTERNATIVE}, or wml(); or group the rows into counts."
        )
    for count, value in ((at_low.sum(), low), (at_high.sum(), high)):
        if count >= q and (has_constant or count == len(response)):
            raise NoEstimateError(
                f"LMD has no estimate: {count} of {len(response)} responses are {value:g}, at "
                f"least q = {q}, and a mean that tends to {value:g} fits them ever better. "
                f"{_ALTERNATIVE}, or a q well above {count}."
            )


def require_attained(inner: Response) -> None:
    """Refuse a perfect fit of rows that only an infinite predictor fits."""
    limits = np.count_nonzero(np.isinf(inner.saturated))
    if limits:
        raise NoEstimateError(
            f"LMD has no estimate: {limits} responses on the boundary (zeros, or all successes) "
            f"and {len(inner) - limits} other rows are fitted ever better as the coefficients "
            f"diverge. {_ALTERNATIVE}, or a larger q."
        )
