"""Redraw the pictures of the README and the manual: python docs/make_images.py."""

import os
import runpy
from pathlib import Path

import matplotlib.pyplot as plt

from robustglm import datasets, lms

docs = Path(__file__).resolve().parent
(docs / "images").mkdir(exist_ok=True)
os.chdir(docs / "images")
plt.rcParams["savefig.dpi"] = 80

for script in ("bordeaux", "ordinal_breakdown", "ordinal_influence"):
    runpy.run_path(str(docs.parent / "examples" / f"{script}.py"))

stars = datasets.load("starsCYG").set_axis(["temperature", "light"], axis=1)
lms("light ~ temperature", stars).fit().plot_fit().savefig("stars.png")

results = lms("Y ~ X1 + X2 + X3", datasets.load("hbk").rename(index=lambda row: row + 1)).fit()
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
results.plot_residuals(ax=left)
results.plot_diagnostics(ax=right)
figure.savefig("hbk.png")
