"""What happens while kernels compile: a notice is shown, and the clock and the collector rest."""

import gc
import sys
import time


class CompileWatch:
    """Follows compilations. numba runs them under one lock, so only nested ones overlap."""

    def __init__(self) -> None:
        self.kernels_are_kept = False
        self._has_shown_notice = False
        self._depth = 0
        self._collector_paused_at: int | None = None
        self._started = 0.0
        self._seconds = 0.0

    def start(self, module: str) -> None:
        if not self._depth:
            self._started = time.monotonic()
        self._depth += 1
        if not module.startswith("robustglm."):
            return
        self._show_notice()
        # Compiling makes so many objects that the garbage collector would take a tenth of the time.
        if gc.isenabled():
            self._collector_paused_at = self._depth
            gc.disable()

    def end(self) -> None:
        if self._collector_paused_at == self._depth:
            self._collector_paused_at = None
            gc.enable()
        self._depth -= 1
        if not self._depth:
            self._seconds += time.monotonic() - self._started

    def clock(self) -> float:
        return (self._started if self._depth else time.monotonic()) - self._seconds

    def _show_notice(self) -> None:
        if self._has_shown_notice or sys.stderr is None:
            return
        self._has_shown_notice = True
        if self.kernels_are_kept:
            ending = ", and they are kept for later runs."
        else:
            ending = " in every run, unless NUMBA_CACHE_DIR names a folder that can be written."
        print(
            "robustglm: compiling numerical routines that this installation has not needed "
            f"before. This takes some seconds{ending}",
            file=sys.stderr,
        )
