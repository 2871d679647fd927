"""Least median of squares on the stackloss data (Hamzah and Yahaya, section 5 and Figure 1).

A plant turns ammonia into nitric acid, and some ammonia is lost up the stack. We have 21 days of
operation. Were any of them unusual?
"""

import matplotlib.pyplot as plt
import statsmodels.formula.api as smf

from robustglm import datasets, lms

plant = datasets.load("stackloss")
plant.columns = ["air", "temperature", "acid", "loss"]
plant.index += 1  # Count days from 1, as the literature does.
formula = "loss ~ air + temperature + acid"

# 1. Least squares sees nothing: no residual reaches 2.5 standard deviations.
ols = smf.ols(formula, plant).fit()
ols_residuals = ols.resid / ols.scale**0.5
print(f"Largest least-squares residual: {ols_residuals.abs().max():.2f} standard deviations\n")

# 2. LMS fits the best 13 days as closely as possible, and four days stand far out.
#    Note how much of the temperature effect was due to them.
robust = lms(formula, plant).fit()
print(robust.summary())

# 3. The same story as a picture. Day 2 comes next, just inside the band.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
left.scatter(ols.fittedvalues, ols_residuals, s=22)
left.set(title="Least Squares", xlabel="Fitted value", ylabel="Standardised residual")
for level in (-2.5, 2.5):
    left.axhline(level, color="grey", linestyle="--", linewidth=1)
robust.plot_residuals(ax=right)
figure.savefig("stackloss.png")
print("\nSaved stackloss.png")

# Exercise: refit with q=18. Why do the outliers now have a say in the fit?
