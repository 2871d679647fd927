"""What the weights cost on clean data (Table 1 of Croux, Haesbroeck and Ruwet).

The paper draws 5,000 samples per entry: python ordinal_efficiency.py 5000. The default of 200
takes a minute and gives a rough picture.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

from robustglm import asymptotic_efficiency, simulate_efficiency

reps = int(sys.argv[1]) if len(sys.argv) > 1 else 200
table = {}
for weights in ("hard", "student"):
    for p in (2, 3, 5):
        # Probit, all slopes 1, and thresholds that make the three levels equally likely.
        truth = np.ones(p), stats.norm.ppf([1 / 3, 2 / 3]) * np.sqrt(1 + p)
        options = {"distr": "probit", "weight_function": weights}
        for n in (50, 200):
            jobs = -1 if reps >= 200 else 1
            table[weights, p, n] = simulate_efficiency(
                *truth, nobs=n, reps=reps, n_jobs=jobs, **options
            )
        table[weights, p, np.inf] = asymptotic_efficiency(*truth, **options)[
            ["thresholds", "slopes"]
        ]

print(pd.DataFrame(table).T.rename_axis(["weights", "p", "n"]).round(3).to_string(na_rep=""))
