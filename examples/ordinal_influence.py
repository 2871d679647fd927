"""Influence functions with and without weights (Figure 5 of Croux, Haesbroeck and Ruwet).

How much does one more row at (x, y) move the estimates? Without weights, ever more as x goes
out on the wrong side. With them, the effect levels off.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from robustglm import wml

# A large sample stands in for the model: probit, slope 1.5, three equally likely levels.
rng = np.random.default_rng(0)
x = rng.normal(size=50_000)
thresholds = stats.norm.ppf([1 / 3, 2 / 3]) * np.hypot(1, 1.5)
data = {"x": x, "y": np.digitize(1.5 * x + rng.normal(size=x.size), thresholds) + 1}
grid = pd.DataFrame(
    [(x, y) for y in (1, 2, 3) for x in np.linspace(-5, 5, 101)], columns=["x", "y"]
)

figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
for column, (title, weights) in enumerate([("Maximum likelihood", None), ("WML", "student")]):
    results = wml("y ~ x", data, distr="probit", weight_function=weights).fit()
    for row, parameter in enumerate(["1|2", "x"]):
        results.plot_influence_function(grid, "x", parameter, ax=axes[row, column])
        axes[row, column].set_title(title)
figure.savefig("figure5.png")
