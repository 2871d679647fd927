"""Robust ordinal regression: weather and the quality of Bordeaux wine.

34 vintages are rated Poor, Average or Good. This draws Figures 1 and 8 of Croux, Haesbroeck and
Ruwet, and shows what the weights change.
"""

import matplotlib.pyplot as plt
from statsmodels.iolib.summary2 import summary_col

from robustglm import datasets, wml

wine = datasets.load("bordeaux").set_index("year")
formula = "quality ~ temperature + sunshine + heat + rain"

# 1. Figure 1: warm, dry, sunny years make good wine.
figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, (x, y) in zip(axes, [("temperature", "rain"), ("heat", "sunshine")], strict=True):
    for (quality, years), marker in zip(wine.groupby("quality", observed=True), "o^s", strict=True):
        ax.scatter(years[x], years[y], marker=marker, label=quality)
    ax.set(xlabel=x, ylabel=y)
axes[0].legend()
figure.savefig("figure1.png")

# 2. Years with extreme weather get less weight: a little less (Student) or none (hard).
fits = {str(w): wml(formula, wine, weight_function=w).fit() for w in (None, "student", "hard")}
print(fits["student"].summary())
print(summary_col(list(fits.values()), model_names=["ML", "Student", "hard"]))
print(fits["student"].pred_table())
print(fits["student"].get_margeff().summary())

# 3. Figure 8: which years would have steered the classical fit?
fits["hard"].plot_diagnostics().savefig("figure8.png")
table = fits["hard"].get_influence().summary_frame()
print(table[table.classification != "regular"].round(1))
