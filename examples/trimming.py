"""Least squares, least median of squares and least trimmed squares, side by side.

In the star cluster CYG OB1, hotter stars are brighter. Four of the 47 are giants, which are cool
and very bright. Which fits do they mislead, and what does resisting them cost?
"""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from robustglm import datasets, lms, lts

FORMULA = 'Q("log.light") ~ Q("log.Te")'
stars = datasets.load("starsCYG")


def slopes(data):
    models = {"least squares": smf.ols, "LMS": lms, "LTS": lts}
    return pd.Series(
        {name: fit(FORMULA, data).fit().params.iloc[1] for name, fit in models.items()}
    )


# 1. The giants turn the least squares line around. Both robust fits follow the other stars.
print(slopes(stars).round(2))
trimmed = lts(FORMULA, stars).fit()
print("Proved optimal:", trimmed.is_exact)
print("Flagged stars:", stars.index[trimmed.outliers()].tolist())
trimmed.plot_fit().savefig("trimming.png")

# 2. Without outliers, the price is precision. These samples have a true slope of 2.
# With few rows LMS is about as precise as LTS, and with many rows LTS pulls ahead.
rng = np.random.default_rng(0)
print("Standard deviation of the slope in 30 clean samples:")
for rows in (100, 10_000):
    estimates = []
    for x in rng.normal(size=(30, rows)):
        sample = pd.DataFrame({"log.Te": x, "log.light": 2 * x + rng.normal(size=rows)})
        estimates.append(slopes(sample))
    print(f"{rows} rows:", pd.DataFrame(estimates).std().round(3).to_dict())

# 3. Keeping more rows buys precision with resistance. So does refine(), at a far lower price.
for q in (25, 36, 43):
    fit = lts(FORMULA, stars, q=q).fit()
    efficiency = fit.asymptotic_efficiency().iloc[0]
    print(
        f"q = {q}: efficiency {efficiency:.0%}, breakdown point {float(fit.breakdown_point()):.0%}"
    )

# Exercise: which is the smallest q at which the giants turn the LTS line around, and why?
