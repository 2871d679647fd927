"""The clock, the progress bar and the threads of long work."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from robustglm.numerics.jit import working_clock

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_QUIET_SECONDS = 3.0


class Monitor:
    """Watches one piece of work.

    ``progress=None`` shows a bar once the work has taken a few seconds. Work is always cut
    into the same pieces, so the number of threads changes its speed alone.
    """

    def __init__(
        self,
        *,
        time_limit: float | None = None,
        progress: bool | None = False,
        n_jobs: int | None = None,
    ) -> None:
        self._started = working_clock()
        self._time_limit = time_limit
        self._progress = progress
        available = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        ) or 1
        n_jobs = -1 if n_jobs is None else n_jobs
        self._threads = n_jobs if n_jobs > 0 else max(available + 1 + n_jobs, 1)
        self._pool: ThreadPoolExecutor | None = None
        self._bar: Any = None
        self._closed = self.timed_out = False

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *error: object) -> None:
        # After Ctrl-C this tells the threads that are still at work to stop.
        self._closed = True
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        if self._bar is not None:
            self._bar.close()

    @property
    def has_time_limit(self) -> bool:
        return self._time_limit is not None

    def out_of_time(self) -> bool:
        """Whether to stop. Ask only when there is work left, as the answer is remembered."""
        if self._time_limit is not None:
            self.timed_out = working_clock() - self._started > self._time_limit
        return self.timed_out or self._closed

    def report(self, stage: str, share_done: float) -> None:
        if self._bar is None:
            waited = working_clock() - self._started > _QUIET_SECONDS
            if not (self._progress or (self._progress is None and waited)):
                return
            from tqdm import tqdm

            layout = "{desc}: {percentage:6.2f}%|{bar}| {elapsed}"
            self._bar = tqdm(total=1.0, desc=stage, miniters=0, bar_format=layout)
        self._bar.set_description_str(stage, refresh=False)
        self._bar.n = min(max(share_done, 0.0), 1.0)
        self._bar.update(0)

    def map(
        self, function: Callable[[Item], Outcome], items: Sequence[Item], *, heavy: bool = True
    ) -> list[Outcome]:
        """Apply a function that releases the GIL; light work is not worth a thread."""
        if not heavy or self._threads == 1 or len(items) == 1:
            return [function(item) for item in items]
        if self._pool is None:
            self._pool = ThreadPoolExecutor(self._threads)
        return list(self._pool.map(function, items))
