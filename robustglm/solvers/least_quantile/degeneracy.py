"""Objectives of 0: fits that pass through q rows, and those that only diverging ones reach."""

import numpy as np

from robustglm._typing import Array
from robustglm.exceptions import NoEstimateError
from robustglm.families.response import Response
from robustglm.numerics.accurate import EPSILON, accurate_columns
from robustglm.numerics.exact_rank import exact_null_vectors, integer_null_vectors
from robustglm.numerics.linear_algebra import linear_predictor
from robustglm.numerics.selection import lower_median
from robustglm.solvers.least_quantile.absorbed import AbsorbedRows
from robustglm.solvers.least_quantile.chebyshev import chebyshev
from robustglm.solvers.least_quantile.given import GivenRows
from robustglm.solvers.least_quantile.level_design import LevelDesign
from robustglm.solvers.least_quantile.problem import Candidate, Problem
from robustglm.solvers.least_quantile.proof.frames import own_frame

# Only an objective below this, in deviance units, is examined for being 0 but for rounding.
_SMALL = 1e-7
# The misses of an exact fit, relative to the terms of the predictor: after least squares, and
# after an iteration. They must also be nothing beside the spread of the responses.
_INTERPOLATED = 2e-15
_ITERATED = 2e-14
_NEGLIGIBLE = 1e-7
# A row is allowed the rounding of rows at most this many times its size.
_MOST_BORROWED = 1e4
_ALTERNATIVE = "Use rglm(), which needs no such fit"


def deviance_unit(response: Response) -> float:
    """The deviance of a typical row whose mean is off by its own size; at most 1 for counts."""
    sample = response.y[:: 1 + len(response) // 200]
    sample = np.abs(sample[sample != 0])
    y = np.array([lower_median(sample) if sample.size else 1.0])
    with np.errstate(all="ignore"):
        unit = float((y**2 / response.distribution.variance(y))[0] * response.weights.min())
    return unit if response.distribution.has_dispersion else min(unit, 1.0)


def fitted_exactly(
    exog: Array, response: Response, params: Array, rounding: float = _ITERATED
) -> Array:
    """The rows that a fit passes through, up to the rounding of their data."""
    best = response.saturated
    size = np.abs(response.offset)
    with np.errstate(all="ignore"):
        misses = np.abs(linear_predictor(exog.T, params) - best)
        for column, coefficient in zip(exog.T, params, strict=True):
            size += np.abs(column * coefficient)
        size += np.nan_to_num(
            np.abs(response.y / response.link.mean_derivative(best + response.offset)), posinf=0.0
        )
        # Coefficients carry the rounding of typical rows, but that must not swamp far smaller ones.
        least = size.min(initial=np.inf, where=(best != 0) & (size > 0))
        allowed = _MOST_BORROWED * np.where(best == 0, np.maximum(size, least), size)
        typical = np.minimum(lower_median(size), allowed)
        close = (misses <= rounding * (size + typical)) & np.isfinite(best)
    if not close.any():
        return close
    low, high = response.link.mean_range
    own = np.abs(best - lower_median(best[close]))
    distances = own[(own > 0) & (own < np.inf)]
    spread = lower_median(distances) if distances.size else np.inf
    return (
        close
        & (misses <= _NEGLIGIBLE * np.fmax(spread, own))
        & (response.y >= low)
        & (response.y <= high)
    )


def _on_fit(rows: GivenRows, params: Array, rounding: float = _ITERATED) -> Array:
    columns, (plain,) = rows.unfolded(params)
    return fitted_exactly(columns.T, rows.response, plain, rounding)


def interpolate(problem: Problem, rows: Array, params: Array) -> Array:
    """Coefficients through rows that almost lie on one fit, by least squares."""
    part = problem.take(rows, rows.size)
    sizes = np.maximum(np.abs(part.columns).max(axis=0), 1.0)
    targets = np.abs(problem.response.saturated)
    targets = targets[(targets > 0) & (targets < np.inf)]
    for _ in range(3):
        misses = part.response.saturated - part.linear(params)
        params = params + part.least_squares(misses, sizes)
    # A trace of a coefficient would put responses at the end of the link's domain outside it.
    return np.where(part.term_sizes(params) < EPSILON * targets.min(initial=1.0), 0.0, params)


def exact_params(problem: Problem, candidate: Candidate) -> Array | None:
    """The caller's coefficients of a fit through q rows, if this is one but for rounding."""
    if not candidate.objective <= _SMALL * deviance_unit(problem.given.response):
        return None
    rows = problem.inner_rows(candidate.params)
    given = problem.given
    if np.isinf(problem.response.saturated[rows]).any():
        return None
    params = given.params(interpolate(problem, rows, candidate.params))
    on_fit = _on_fit(given, params, _INTERPOLATED)
    if np.count_nonzero(on_fit) < problem.q:
        return None
    return _with_valid_means(problem, np.flatnonzero(on_fit), params)


def _with_valid_means(problem: Problem, rows: Array, params: Array) -> Array:
    """An exact fit, moved by its last digits if rounding puts these rows' means out of range."""
    given = problem.given.take(rows)
    response = given.response

    def is_valid(params: Array) -> bool:
        columns, (plain,) = given.unfolded(params)
        return bool(np.isfinite(response.mean(linear_predictor(columns, plain))).all())

    if is_valid(params):
        return params
    part = problem.take(rows, 0)
    typical = np.mean(response.start_linear() + response.offset)
    flat = given.params(part.least_squares(typical - response.offset, np.ones(part.n)))
    step = EPSILON * (flat - params)
    # Twice the step that is needed leaves room for sums in another order.
    moved = (params + 2 * k * step for k in 2 ** np.arange(8) if is_valid(params + k * step))
    return next(filter(is_valid, moved), params)


def diverges(problem: Problem, rows: Array) -> bool:
    """Whether ever larger coefficients take the deviances of these rows to 0.

    They do just if the inner responses can be fitted exactly, and some direction that those ignore
    takes every response on the boundary towards its limit.
    """
    best = problem.response.saturated[rows]
    y = problem.response.y[rows]
    at_limit = np.isinf(best)
    if not at_limit.any() or not np.isin(y[at_limit], problem.response.link.mean_range).all():
        return False
    inner = problem.given.take(rows[~at_limit])
    if inner.rows.size:
        params = inner.params(interpolate(problem, rows[~at_limit], np.zeros(problem.p)))
        if not _on_fit(inner, params).all():
            return False
    given = problem.given
    if isinstance(given, AbsorbedRows):
        return _diverges_within_levels(given.design.take(rows), np.sign(best) * at_limit)
    null = np.array(list(exact_null_vectors(inner.columns).values())).reshape(-1, problem.p)
    return _can_all_gain(given.take(rows[at_limit]).columns * np.sign(best[at_limit]), null)


def _diverges_within_levels(design: LevelDesign, sides: Array) -> bool:
    """``sides`` is -1 or 1 for a row whose limit is at that end, and 0 for one that must stay.

    An intercept can follow any one row, so only differences within a level count.
    """
    codes = design.codes
    columns = design.columns
    stays = np.flatnonzero(sides == 0)
    anchors = np.full(design.count, -1)
    anchors[codes[stays]] = stays
    anchor = anchors[codes]
    rising = np.flatnonzero((sides > 0) & (anchor >= 0))
    falling = np.flatnonzero((sides < 0) & (anchor >= 0))
    pairs = [np.array([rising, anchor[rising]]), np.array([anchor[falling], falling])]
    ends = [(sides == side) & (anchor < 0) for side in (1, -1)]
    for code in np.intersect1d(codes[ends[0]], codes[ends[1]]):
        own = (np.flatnonzero(end & (codes == code)) for end in ends)
        pairs.append(np.reshape(np.meshgrid(*own), (2, -1)))
    higher, lower = np.hstack(pairs)
    if not higher.size:
        return True
    null = np.eye(len(columns))
    if stays.size:
        vectors = integer_null_vectors(columns[:, stays], columns[:, anchor[stays]])
        scaled = [[value / max(map(abs, vector)) for value in vector] for vector in vectors]
        null = np.reshape(scaled, (-1, len(columns)))
    return _can_all_gain(np.vstack([columns[:, higher], -columns[:, lower]]), np.tile(null, 2))


def _can_all_gain(columns: Array, null: Array) -> bool:
    """Whether some combination of the directions in ``null`` raises every row."""
    gains = accurate_columns(columns, null.T)
    gains[np.abs(gains) <= 4 * EPSILON * (np.abs(null) @ np.abs(columns))] = 0.0
    if not gains.any(axis=0).all():
        return False
    gains = accurate_columns(gains, own_frame(gains, np.abs(gains).max(axis=0)))
    gains /= np.abs(gains).max(axis=0)
    k = len(gains)
    bounds = np.ones((4, gains.shape[1]))
    bounds[1] = np.inf
    point = np.zeros(k + 1)
    chebyshev(gains, bounds, 0.0, point, np.empty(k + 1, np.int64), np.empty((k + 3, k + 1)))
    return bool(np.all(point[:k] @ gains > 1e-12 * np.abs(point[:k]).sum()))


def is_perfect(problem: Problem, candidate: Candidate) -> bool:
    """Whether the objective is 0 but for rounding, or tends to 0 as coefficients diverge."""
    if candidate.objective == 0 or exact_params(problem, candidate) is not None:
        return True
    has_limits = np.isinf(problem.response.saturated).any()
    return bool(has_limits and diverges(problem, problem.inner_rows(candidate.params)))


def boundary_majority(response: Response, q: int) -> tuple[int, float] | None:
    """The count and value of q or more responses on one boundary that only a limit fits."""
    for value, end in zip(response.link.mean_range, response.link.eta_ends, strict=True):
        count = int(np.count_nonzero(response.y == value))
        if count >= q and np.isinf(end):
            return count, value
    return None


def is_binary(response: Response) -> bool:
    low, high = (response.y == value for value in response.link.mean_range)
    return bool(low.any() and high.any() and (low | high).all())


def divergence_error(response: Response, q: int, inner: Array | None = None) -> NoEstimateError:
    """The error for data whose ``inner`` rows, or boundary majority, are fitted ever better."""
    if is_binary(response):
        return NoEstimateError(
            "LMD has no estimate for a 0/1 response: ever larger coefficients fit half of the "
            f"rows ever better. {_ALTERNATIVE}, or wml(); or group the rows into counts."
        )
    if majority := boundary_majority(response, q):
        count, value = majority
        return NoEstimateError(
            f"LMD has no estimate: {count} of {len(response)} responses are {value:g}, at "
            f"least q = {q}, and a mean that tends to {value:g} fits them ever better. "
            f"{_ALTERNATIVE}, or a q well above {count}."
        )
    limits = np.count_nonzero(np.isinf(response.saturated[inner]))
    return NoEstimateError(
        f"LMD has no estimate: {limits} responses on the boundary (zeros, or all successes) "
        f"and {q - limits} other rows are fitted ever better as the coefficients "
        f"diverge. {_ALTERNATIVE}, or a larger q."
    )
