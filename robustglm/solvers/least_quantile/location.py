"""Hamzah and Yahaya's exact algorithm for one parameter: the shortest half, in deviance."""

import numpy as np

from robustglm.families.response import Response


def is_location_problem(response: Response) -> bool:
    """Whether rows differ in their response alone, so that sorting orders their slabs."""
    return bool(np.ptp(response.weights) == 0 and np.ptp(response.offset) == 0)


def shortest_half(response: Response, q: int) -> float:
    """The common mean that minimises the q-th smallest deviance, in O(n log n).

    The best q rows are neighbours in sorted order, and the ends of such a window have equal
    deviance at its minimax fit. The difference of two deviances is linear in the canonical
    parameter, which gives that fit in closed form.
    """
    family = response.distribution
    y = np.sort(response.y)
    low = y[: y.size - q + 1]
    high = y[q - 1 :]
    with np.errstate(all="ignore"):
        middle = (low + high) / 2
        gap = family.deviance(high, middle) - family.deviance(low, middle)
        mu = family.from_canonical(family.canonical(middle) + gap / (2 * (high - low)))
        mu = np.where(np.isfinite(mu), np.clip(mu, low, high), middle)
        mu = np.clip(mu, *response.link.mean_range)
        worst = np.maximum(family.deviance(low, mu), family.deviance(high, mu))
    return float(mu[np.argmax(worst <= worst.min() * (1 + 1e-12))])
