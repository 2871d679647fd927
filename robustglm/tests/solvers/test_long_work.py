import _thread
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from robustglm import LMS, lms
from robustglm.exceptions import InputError, ProofWarning
from robustglm.models.base.model import spec_of
from robustglm.numerics import monitor
from robustglm.numerics.monitor import Monitor
from robustglm.solvers.least_quantile import strategy
from robustglm.solvers.least_quantile.proof import prover
from robustglm.solvers.least_quantile.proof.ladder import Ladder
from robustglm.solvers.least_quantile.search import Effort, search
from robustglm.solvers.least_quantile.solve import centred_problem
from robustglm.tests.support import ROOT, frame, standard_problem


@pytest.mark.parametrize(
    ("n", "p", "method"), [(300, 5, "exact"), (30, 7, "exact"), (20_000, 8, "search")]
)
def test_threads_do_not_change_the_fit(n, p, method):
    model = LMS(*standard_problem(n, p, 0))
    alone = model.fit(method=method, n_jobs=1)
    with ThreadPoolExecutor(3) as pool:
        for shared in pool.map(lambda jobs: model.fit(method=method, n_jobs=jobs), (2, 3, 8)):
            assert np.array_equal(alone.params, shared.params)


def test_blas_threads_do_not_change_the_fit():
    script = (
        "from robustglm import LMS; from robustglm.tests.support import standard_problem as s;"
        "print(LMS(*s(30000, 6, 1)).fit(method='search').params.tolist())"
    )
    LMS(*standard_problem(3000, 6, 1)).fit(method="search")
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script],
            cwd=ROOT,
            env=os.environ | {"OPENBLAS_NUM_THREADS": count},
        )
        for count in "12"
    }
    assert len(outputs) == 1


@pytest.mark.parametrize("seed", range(4))
def test_all_trees_agree_beyond_the_reach_of_brute_force(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": rng.normal(size=45).round(1), "g": rng.choice(3, 45, p=[0.6, 0.3, 0.1])}
    )
    data["y"] = (data.x + data.g + rng.standard_t(2, 45)).round(seed % 2)
    objectives = []
    for costs in ((1.0, 2.0, np.inf), (2.0, 1.0, np.inf), (2.0, 3.0, 1.0)):
        monkeypatch.setattr(prover, "expected_steps", lambda *size, costs=costs: costs[:2])
        monkeypatch.setattr(prover, "expected_level_steps", lambda *size, costs=costs: costs[2])
        results = lms("y ~ x + C(g) + x:I(1 * (g == 1))", data).fit(method="exact")
        assert results.is_exact
        objectives.append(results.objective)
    assert objectives == pytest.approx(objectives[:1] * 3, rel=2e-7)


@pytest.mark.parametrize(("n", "p"), [(20_000, 2), (2000, 3)])
def test_large_proofs_do_not_depend_on_the_start(n, p):
    model = LMS(*standard_problem(n, p, 5))
    fits = [model.fit(method="exact", rng=seed) for seed in range(3)]
    assert all(fit.is_exact for fit in fits)
    assert np.allclose([fit.objective for fit in fits], fits[0].objective, rtol=2e-7)
    assert fits[0].objective <= model.fit(method="search").objective


def test_time_limit_returns_the_best_fit_so_far():
    with pytest.warns(ProofWarning) as caught:
        results = LMS(*standard_problem(400, 10, 0)).fit(method="exact", time_limit=0.5)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "out of reach" in messages and "time_limit was reached" in messages
    assert not results.is_exact and 0 <= results.lower_bound < results.objective < 1.5


def test_the_bound_grows_with_the_work(monkeypatch):
    model = LMS(*standard_problem(2000, 6, 0))
    bounds = []
    for steps in (2e8, 8e8):
        problem = centred_problem(model.exog, spec_of(model).response, model.q)
        best = search(problem, Effort.for_start(6), np.random.default_rng(0), Monitor())
        ladder = Ladder(problem, best, Monitor())
        ladder.climb(steps)
        bounds.append(ladder.bound)
    # Rounds of work stand in for the clock, so that a slow machine changes nothing.
    stages = []
    monkeypatch.setattr(Monitor, "report", lambda self, stage, share: stages.append(stage))
    monkeypatch.setattr(monitor, "working_clock", lambda: len(stages))
    with pytest.warns(ProofWarning):
        results = model.fit(method="exact", time_limit=22, progress=False)
    assert 0 <= bounds[0] < bounds[1] < results.objective and results.lower_bound > 0
    gap = 100 * (1 - results.lower_bound / results.objective)
    assert f"no (gap {gap:.3g}%)" in str(results.summary())


def test_auto_gives_up_quietly_with_a_true_bound(monkeypatch, recwarn):
    model = LMS(*standard_problem(3000, 4, 0))
    optimum = model.fit(method="exact").objective
    monkeypatch.setattr(strategy, "AUTO_STEPS", 6e7)
    results = model.fit()
    assert not results.is_exact and results.method == "search" and not recwarn.list
    assert 0 < results.lower_bound <= optimum <= results.objective


@pytest.mark.parametrize("far", [1e7, 1e12])
@pytest.mark.parametrize("seed", range(12))
def test_a_block_of_far_rows_never_yields_a_false_bound(far, seed):
    endog, exog = standard_problem(20, 2 + seed % 3, seed)
    exog[-9:, 1] = far
    fits = [LMS(endog, exog).fit(rng=rng) for rng in range(3)]
    fits.append(LMS(endog, exog).fit(method="search"))
    assert max(fit.lower_bound for fit in fits) <= min(fit.objective for fit in fits) * (1 + 1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_equally_good_fits_are_told_apart_by_the_data_alone(seed):
    fits = [lms("amount ~ x + g", frame(50, seed)).fit(rng=rng) for rng in range(3)]
    assert all(np.allclose(fit.params, fits[0].params) for fit in fits)


def test_a_hopeless_exact_fit_is_refused():
    with pytest.raises(InputError, match="limit is 30 columns"):
        LMS(*standard_problem(500, 40, 0)).fit(method="exact")


@pytest.fixture
def interruptible():
    """A process that a shell starts in the background ignores interrupts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.filterwarnings("ignore::robustglm.exceptions.ProofWarning")
def test_an_interrupt_stops_a_proof(interruptible):
    LMS(*standard_problem(400, 4, 0)).fit(method="exact")
    model, timer = LMS(*standard_problem(400, 10, 0)), threading.Timer(1.0, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        model.fit(method="exact", time_limit=120)


def test_progress_is_shown_on_request(capsys):
    model = LMS(*standard_problem(100, 3, 0))
    model.fit(progress=False)
    assert "%" not in capsys.readouterr().err
    model.fit(progress=True)
    assert "Proving" in capsys.readouterr().err


def test_an_exact_fit_goes_on_when_the_quick_proof_runs_out(monkeypatch):
    monkeypatch.setattr(strategy, "AUTO_STEPS", 1e6)
    model = LMS(*standard_problem(300, 4, 0))
    assert not model.fit().is_exact and model.fit(method="exact").is_exact


def test_a_minimax_fit_is_charged_for_its_rows():
    def steps(n):
        model = LMS(*standard_problem(n, 3, 0))
        problem = centred_problem(model.exog, spec_of(model).response, model.q)
        return problem.fit_rows(np.arange(n), np.zeros(3)).steps

    assert steps(4000) > 5 * steps(20)
