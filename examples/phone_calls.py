"""A change of definition in a time series: international phone calls from Belgium.

From 1964 to 1969 the statistical office recorded minutes instead of calls. Nobody told the
forecaster. How much does it matter?
"""

import pandas as pd
import statsmodels.formula.api as smf

from robustglm import datasets, lms

calls = datasets.load("telef")
calls.index = calls.Year + 1900

ols = smf.ols("Calls ~ Year", calls).fit()
robust = lms("Calls ~ Year", calls).fit()

# 1. The robust fit finds the six years, and the two in which the change began and ended.
print("Flagged years:", calls.index[robust.outliers()].tolist())

# 2. The last figure, for 1973, is 2.9. Which forecast would you sign?
future = pd.DataFrame({"Year": [74, 75]}, index=[1974, 1975])
forecast = robust.refine().get_prediction(future).summary_frame()
print(forecast.assign(least_squares=ols.predict(future)).round(2))

robust.plot_fit().savefig("phone_calls.png")

# Exercise: a third of these rows are bad. What does robust.breakdown_point() allow?
