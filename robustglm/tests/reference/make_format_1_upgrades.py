"""Wrote format_1_upgrades.pickle, with release 2fccd04 under Python 3.11 and pandas 2.1.

It is kept as a record. Never run it again: a released fixture is not regenerated.
"""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
from statsmodels.api import families

import robustglm
from robustglm.tests.support import frame, model


def damp(values):
    return np.tanh(values / 2)


data = frame(30)
indexes = {
    "yearly": pd.period_range("1990", periods=30, freq="A"),
    "hourly": pd.period_range("2020-01-01", periods=30, freq="H"),
    "zoned": pd.date_range("2020-03-28", periods=30, tz="Europe/Paris"),
    "utc": pd.date_range("2020-03-28", periods=30, tz="UTC"),
    "decimal": pd.Index(np.arange(30) / 4, dtype="float64[pyarrow]").astype(
        pd.ArrowDtype(pa.decimal128(5, 2))
    ),
}
saved = {name: model("lms", "x", data.set_axis(index)).fit() for name, index in indexes.items()}
saved["function"] = robustglm.rglm("amount ~ damp(x)", data).fit()
saved["weights"] = model("wml", "x", data, weight_function=lambda d, p: 1 / (1 + d)).fit()
saved["binary"] = robustglm.rglm("I(amount > 0.8) ~ x", data, families.Binomial()).fit()
exog = np.c_[np.ones(30), data.x]
saved["arrays"] = robustglm.LMD(data["count"], exog, families.Poisson()).fit()
saved["model"] = model("rglm", "x + g", data)
saved["mcd"] = robustglm.mcd(exog[:, 1:])
saved["breakdown"], saved["summary"] = saved["arrays"].breakdown_point(), saved["binary"].summary()
content = {
    name: (pickle.dumps(value, 4), list(getattr(value, "params", [])))
    for name, value in saved.items()
}
with open("format_1_upgrades.pickle", "wb") as file:
    pickle.dump(content, file, 4)
