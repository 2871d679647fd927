"""One row can ruin an ordinal regression (Figures 2 to 4, 6 and 7 of Croux, Haesbroeck and Ruwet).

We simulate 50 rows, then add one whose level is 3 at (s, -s), where level 1 is expected.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from robustglm import wml

rng = np.random.default_rng(5)
data = pd.DataFrame(rng.normal(size=(50, 2)), columns=["x1", "x2"], index=range(1, 51))
data["y"] = np.digitize(-data.x1 + 1.5 * data.x2 + rng.logistic(size=50), [-1, 1]) + 1
fits = {w: wml("y ~ x1 + x2", data, weight_function=w).fit() for w in (None, "hard", "student")}

# Figure 2: the data and the outlier's path.
figure = fits[None].plot_fit()
figure.axes[0].axline((0, 0), slope=-1, linestyle=":", color="black")
figure.savefig("figure2.png")

# Figures 3 and 4: as s grows, the classical slopes collapse to 0. The weighted ones recover.
s = pd.Index(np.linspace(-20, 40, 61), name="s")
path = pd.DataFrame({"x1": s, "x2": -s, "y": 3}, index=s)
for name, choices in (("figure3", [None]), ("figure4", ["hard", "student"])):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for choice, style in zip(choices, ("-", "--"), strict=False):
        curve = fits[choice].breakdown_curve(path)
        curve.slope_norm.plot(ax=left, style=style, label=choice or "ML", ylim=(0, 3), legend=True)
        curve.misclassification_rate.plot(ax=right, style=style, ylim=(0, 0.8))
    left.set_ylabel("Norm of the slopes")
    right.set_ylabel("Misclassification rate")
    figure.savefig(f"{name}.png")

# Six well-placed rows do it for any data (Proposition 3).
print(fits[None].breakdown_point())
spoiled = pd.concat([data, fits[None].implosion_rows(bound=0.01)])
print(wml("y ~ x1 + x2", spoiled, weight_function=None).fit().params.round(5))

# Figure 7: the diagnostic plot of the original rows.
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
fits["hard"].plot_fit(ax=left)
fits["hard"].plot_diagnostics(ax=right)
figure.savefig("figure7.png")

# Figure 6: its four regions, with a planted row in each of the three unusual ones.
planted = pd.DataFrame(
    {"x1": [1.2, -4, 3.5], "x2": [-1.2, 4, -3.5], "y": 3}, index=["vertical", "good", "bad"]
)
results = wml("y ~ x1 + x2", pd.concat([data, planted]), weight_function="hard").fit()
results.plot_diagnostics().savefig("figure6.png")
