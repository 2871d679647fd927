"""Refits and simulations through joblib, so that any of its backends can run them."""

from collections.abc import Callable, Sequence
from typing import Any

from robustglm.exceptions import _silenced
from robustglm.numerics.monitor import Monitor

_MOST_BATCHES = 100


def run_tasks(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    stage: str,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Any]:
    """Apply a function to each task, in order. A task must carry its own seed."""
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    size = 1 + len(tasks) // _MOST_BATCHES
    batches = (tasks[start : start + size] for start in range(0, len(tasks), size))
    outcomes: list[Any] = []
    with Monitor(progress=progress) as monitor:
        try:
            parallel = Parallel(n_jobs=n_jobs, return_as="generator")
        except ValueError:
            # The multiprocessing backend returns all at once, and pickles no closures.
            parallel = Parallel(n_jobs=n_jobs)
            function = wrap_non_picklable_objects(function, keep_wrapper=False)
        for finished in parallel(delayed(_run_batch)(function, batch) for batch in batches):
            outcomes += finished
            monitor.report(stage, len(outcomes) / len(tasks))
    return outcomes


def _run_batch(function: Callable[[Any], Any], batch: Sequence[Any]) -> list[Any]:
    with _silenced():
        return [function(task) for task in batch]
