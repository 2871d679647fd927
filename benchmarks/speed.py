"""robustglm beside its peers on the same data: python benchmarks/speed.py [word ...].

Words select jobs by name. Each figure is the median over three seeds, after compiling, and
includes building the model from a formula. R peers need Rscript with MASS, robustbase and
ordinal. Peak memory is what the fit allocates (tracemalloc, or R's gc), in a separate run.
"""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import problems

from robustglm import datasets, lmd, lms, wml

SEEDS = range(3)


def timed(function):
    start = time.perf_counter()
    outcome = function()
    return time.perf_counter() - start, outcome


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def fit_lms(problem, method):
    results = lms(*problem).fit(method=method, progress=False)
    assert results.is_exact or method == "search"
    return math.sqrt(results.objective)


def fit_lmd(problem, family, method):
    results = lmd(*problem, problems.FAMILIES[family]).fit(method=method, progress=False)
    assert results.is_exact or method == "search"
    return math.sqrt(results.objective)


def fit_ordinal(problem, weight_function):
    results = wml(*problem, weight_function=weight_function).fit()
    assert np.isfinite(results.bse).all()
    return -results.llf


def compare(name, make, ours, rivals):
    """One line per rival: a function of a problem that gives seconds, objective and megabytes."""
    cases = [make(seed) for seed in SEEDS]
    ours(cases[0])
    mine = np.array([timed(partial(ours, case)) for case in cases])
    memory = peak_megabytes(partial(ours, cases[0]))
    for label, rival in rivals.items():
        if label.startswith("R ") and not shutil.which("Rscript"):
            continue
        theirs = np.array([rival(case) for case in cases])
        seconds, objective = np.median(mine, axis=0)
        rival_seconds, rival_objective, rival_memory = np.median(theirs, axis=0)
        # The two weighted likelihoods have different weights, so they are not ranked.
        worse = "covMcd" not in label and np.any(mine[:, 1] > theirs[:, 1] * (1 + 1e-6))
        print(
            f"{name:30} {seconds:8.3f} s {memory:6.1f} MB {objective:10.4f} | {label:24}"
            f"{rival_seconds:10.3f} s {rival_memory:6.0f} MB {rival_objective:10.4f} | "
            f"{rival_seconds / seconds:9.2f} times as long{' (better on a seed)' * bool(worse)}",
            flush=True,
        )


def lmd_against_lms(n, p, method):
    def seconds(fit, make):
        fit(make(0))
        return np.median([timed(partial(fit, make(seed)))[0] for seed in SEEDS])

    base = seconds(partial(fit_lms, method=method), partial(problems.linear, n, p))
    ratios = {
        family: seconds(
            partial(fit_lmd, family=family, method=method), partial(problems.glm, n, p, family)
        )
        / base
        for family in problems.FAMILIES
    }
    print(
        f"LMD / LMS, {method} {n} x {p}:",
        ", ".join(f"{k} {v:.2f}" for k, v in ratios.items()),
        flush=True,
    )


def scaling():
    """Time from 100,000 to 1,000,000 rows, and peak memory in design matrices."""
    for n in (1000, 100_000, 1_000_000):
        linear, ordinal = problems.linear(n, 10, 0), problems.ordinal(n, 10, 0)
        raw = lms(*linear).fit(method="search", progress=False)
        jobs = {
            "search": partial(fit_lms, linear, "search"),
            "refine()": raw.refine,
            "WML": partial(fit_ordinal, ordinal, "student"),
        }
        seconds = {name: np.median([timed(job)[0] for _ in SEEDS]) for name, job in jobs.items()}
        if n == 100_000:
            smaller = seconds
    for name, job in jobs.items():
        print(
            f"scaling, {name}: {smaller[name]:.2f} s to {seconds[name]:.2f} s, "
            f"{seconds[name] / smaller[name]:.1f} times; "
            f"peak {peak_megabytes(job) / 80:.1f} designs",
            flush=True,
        )


def whole_process():
    table = Path(__file__).parents[1] / "datasets" / "stackloss.csv"
    start = f"import pandas as pd; d = pd.read_csv({str(table)!r}); d.columns = list('abcy'); "
    ours = start + "from robustglm import lms; print(lms('y ~ a + b + c', d).fit().summary())"
    theirs = (
        start
        + "from statsmodels.formula.api import ols; print(ols('y ~ a + b + c', d).fit().summary())"
    )
    with tempfile.TemporaryDirectory() as cache:

        def run(script):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-c", script]
            return timed(
                lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
            )[0]

        first = run(ours)
        later, ols = np.median([(run(ours), run(theirs)) for _ in range(7)], axis=0)
    print(f"process: smf.ols {ols:.2f} s; ours {later / ols:.2f} times, first {first / ols:.1f}")


def jobs():
    exact, search = partial(fit_lms, method="exact"), partial(fit_lms, method="search")
    lqs = {"R lqs": partial(peers.in_r, "lqs")}
    all_subsets = {'R lqs(nsamp="exact")': partial(peers.in_r, "lqs_exact")}
    enumeration = {"enumeration (sampled)": peers.enumeration}
    hbk = ("y ~ X1 + X2 + X3", datasets.load("hbk").rename(columns={"Y": "y"}))
    stackloss = (
        "y ~ a + b + c",
        pd.DataFrame(datasets.load("stackloss").to_numpy(), columns=list("abcy")),
    )
    table = [
        ("exact stackloss", lambda seed: stackloss, exact, {"big-M on HiGHS": peers.big_m}),
        ("exact hbk", lambda seed: hbk, exact, all_subsets),
        ("exact 1000 x 2", partial(problems.linear, 1000, 2), exact, all_subsets),
    ]
    for n, p in ((100_000, 2), (10_000, 3), (1000, 4), (500, 5), (200, 6)):
        table.append((f"exact {n} x {p}", partial(problems.linear, n, p), exact, lqs))
    table.append(("exact 40 x 8", partial(problems.linear, 40, 8), exact, enumeration))
    table.append(("exact 300 with a factor", problems.with_factor, exact, enumeration))
    for n, p in ((1000, 20), (10_000, 10), (100_000, 10)):
        rivals = lqs | {"R ltsReg": partial(peers.in_r, "ltsReg")}
        table.append((f"search {n} x {p}", partial(problems.linear, n, p), search, rivals))
    ordinal = partial(problems.ordinal, 100_000, 10)
    weighted = {"R covMcd + clm": partial(peers.in_r, "wml")}
    plain = {"R clm": partial(peers.in_r, "clm"), "OrderedModel": peers.ordered_model}
    table.append(
        ("ordinal, WML", ordinal, partial(fit_ordinal, weight_function="student"), weighted)
    )
    table.append(
        ("ordinal, unweighted", ordinal, partial(fit_ordinal, weight_function=None), plain)
    )

    yield from ((row[0], partial(compare, *row)) for row in table)
    for size in (
        (1000, 2, "exact"),
        (10_000, 3, "exact"),
        (500, 5, "exact"),
        (100_000, 10, "search"),
    ):
        yield "lmd", partial(lmd_against_lms, *size)
    yield from (("scaling", scaling), ("process", whole_process))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, job in jobs():
        if len(sys.argv) == 1 or any(word in name for word in sys.argv[1:]):
            job()
