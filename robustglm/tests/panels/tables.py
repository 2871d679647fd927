"""Simulated panels with unit and year effects."""

import numpy as np
import pandas as pd

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


def panel(firms=40, years=5, seed=0, kept=1.0):
    """Slopes of 1 and -0.5 for y, half of those for the others. ``kept`` unbalances it."""
    rng = np.random.default_rng(seed)
    n = firms * years
    firm = np.repeat(np.arange(firms), years)
    year = np.tile(np.arange(years), firms)
    effects = rng.normal(size=firms)[firm] + rng.normal(size=years)[year] / 2
    x = rng.normal(size=n) + effects / 2
    z = rng.normal(size=n)
    linear = x - z / 2 + effects
    columns = {
        "firm": firm,
        "year": 2000 + year,
        "x": x,
        "z": z,
        "g": rng.choice(list("abc"), n),
        "y": linear + rng.normal(size=n),
        "count": rng.poisson(np.exp(1.5 + linear / 2)),
        "amount": rng.gamma(8, np.exp(linear / 2) / 8),
        "yes": 1 * (linear / 2 + rng.logistic(size=n) > 0),
        "w": rng.integers(1, 4, n),
    }
    return pd.DataFrame(columns)[rng.random(n) < kept]
