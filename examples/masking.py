"""A lecture on masking: why deleting one row at a time does not find a group of outliers.

Hotter stars are brighter. In the cluster CYG OB1, however, four stars are red giants: cool and
very bright. Together they turn the least-squares slope negative.
"""

import matplotlib.pyplot as plt
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

from robustglm import datasets, lms

stars = datasets.load("starsCYG").set_axis(["temperature", "light"], axis=1)
stars.index += 1
giants = [11, 20, 30, 34]

# 1. The classical diagnostics ask what happens when one row is left out. The other three giants
#    then hold the line in place, so each looks innocent. That is masking.
ols = smf.ols("light ~ temperature", stars).fit()
classical = ols.get_influence().summary_frame()[["student_resid", "cooks_d"]]

# 2. A fit that ignores the giants from the start exposes all four at once.
robust = lms("light ~ temperature", stars).fit()
classical["LMS residual"] = robust.resid_standardized
classical["kind"] = robust.get_influence().classification
print(classical.loc[giants].round(2), end="\n\n")

# 3. Side by side: the sign of the slope changes.
print(summary_col([ols, robust.refine()], model_names=["OLS", "robust"], stars=True))
print(robust.breakdown_point())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
robust.plot_fit(ax=left)
robust.plot_diagnostics(ax=right)
figure.savefig("masking.png")

# Exercise: the giants are not errors. What should a model of all 47 stars look like?
