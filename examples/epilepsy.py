"""Robust Poisson regression: whether progabide prevents seizures.

59 patients got the drug or a placebo. The response counts their seizures over eight weeks, and
Base4 is the count per fortnight before the trial.
"""

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

from robustglm import datasets, lmd

trial = datasets.load("epilepsy").set_index("ID")
trial["log_base"] = np.log(trial.Base4)
formula = "Ysum ~ Age10 + log_base + Trt"
poisson = sm.families.Poisson()

# 1. Least median of deviance with the Poisson variance flags a third of the patients. That is
#    too many to be accidents: these counts simply vary more than Poisson counts do.
model = lmd(formula, trial, poisson)
print(f"Flagged under the Poisson variance: {model.fit().outliers().sum()} of {len(trial)}")

# 2. So estimate the dispersion, robustly. A handful of patients remain unusual.
raw = model.fit(scale="robust")
print(raw.summary())
raw.plot_residuals().savefig("epilepsy.png")

# 3. The raw fit is for finding those patients. For a table, refine it. Compare the drug's
#    coefficient: patient 207, who got the drug and had 302 seizures, hides its effect.
fits = {
    "classical": smf.glm(formula, trial, family=poisson).fit(scale="X2"),
    "without 207": smf.glm(formula, trial.drop(207), family=poisson).fit(scale="X2"),
    "robust": raw.refine(),
}
print(summary_col(list(fits.values()), model_names=list(fits), stars=True))
