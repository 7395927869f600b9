"""The clock of one call: its deadline, Ctrl-C, the time of each step and the progress line."""

import copy
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from miocp import kernels
from miocp.errors import ModelError, SolveError
from miocp.validation import number

Progress: TypeAlias = bool | Callable[[str], None] | None

_SECONDS_BEFORE_PROGRESS = 2.0
# Building may go this far past a time limit, so that a small problem gets a plan at any limit.
_SECONDS_OF_GRACE = 3.0

_building: ContextVar[tuple["Budget", float] | None] = ContextVar("building", default=None)


def check_building() -> None:
    """Building has no partial result to return, so it ends by an error when its time is up."""
    budget, ends_at = _building.get() or (None, math.inf)
    if budget is not None and (budget.interrupted or time.monotonic() > ends_at):
        raise SolveError(
            f"No plan was found: {budget.stop_reason} while the problem was built. Allow more "
            "time, or use fewer states or modes."
        )


class Budget:
    """Tells long loops when to stop. Parts made by `share` have the timings and Ctrl-C in common.

    Args:
        time_limit: Seconds from now, or None.
        progress: A function that takes each message, True or False for a line on stderr, or None
            to show that line on a terminal once the work has taken a while.
    """

    def __init__(self, time_limit: float | None = None, progress: Progress = False) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise ModelError(f"progress must be True, False or a function, not {progress!r}.")
        self.started = time.perf_counter()
        self.deadline = math.inf
        if time_limit is not None and time_limit != math.inf:
            self.deadline = self.started + number("time_limit", time_limit, 0, strict=True)
        self.timings: dict[str, float] = {}
        self._progress = progress
        self._interrupts: list[int] = []
        self._open_steps: list[str] = []
        self._lines: list[Any] = []

    @property
    def limited(self) -> bool:
        return self.deadline < math.inf

    @property
    def interrupted(self) -> bool:
        return bool(self._interrupts)

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.deadline - time.perf_counter())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def stop_reason(self) -> str:
        return "interrupted" if self.interrupted else "time limit reached"

    def share(self, fraction: float = 1.0, reserve: float = 0.0) -> "Budget":
        """A part that ends after `fraction` of what remains beyond `reserve` seconds."""
        if not self.limited:
            return self
        part = copy.copy(self)
        part.deadline = time.perf_counter() + fraction * max(0.0, self.remaining - reserve)
        return part

    def timed(self, step: str) -> AbstractContextManager[None]:
        """Book the enclosed time on `step`, and not also on the step around it."""
        return _Booking(self, step)

    @contextmanager
    def building(self) -> Iterator[None]:
        """Book the enclosed time as building, and let `check_building` end it."""
        token = _building.set((self, time.monotonic() + self.remaining + _SECONDS_OF_GRACE))
        try:
            with self.timed("build"):
                yield
        finally:
            _building.reset(token)

    def report(self, text: str) -> None:
        if not (self._lines or callable(self._progress)):
            return
        message = ": ".join(filter(None, [*self._open_steps[-1:], text]))
        if callable(self._progress):
            self._progress(message)
        for line in self._lines:
            line.set_description_str(message, refresh=False)
            line.update()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Show progress, and turn the first Ctrl-C into an expired budget."""
        # Solvers written in C++ swallow or garble a KeyboardInterrupt raised in their callbacks.
        handles_signal = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if handles_signal:
            signal.signal(signal.SIGINT, self._on_interrupt)
        on_terminal = self._progress is None and sys.stderr is not None and sys.stderr.isatty()
        if self._progress is True or on_terminal:
            from tqdm import tqdm

            delay = _SECONDS_BEFORE_PROGRESS if on_terminal else 0.0
            layout = "[{elapsed}] {desc}"
            self._lines.append(tqdm(bar_format=layout, leave=False, delay=delay, miniters=1))
        try:
            with kernels.watched_by(self._waiting_for_numba):
                yield
        finally:
            while self._lines:
                self._lines.pop().close()
            if handles_signal:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def _waiting_for_numba(self, compiling: bool) -> Iterator[None]:
        with self.timed("compile"):
            if compiling:
                self.report("once after an install; `miocp compile` does it ahead")
                for line in self._lines:  # nothing else redraws the line for some seconds
                    line.delay = 0
                    line.refresh()
            yield

    def _on_interrupt(self, number: int, _: object) -> None:
        self._interrupts.append(number)
        signal.signal(signal.SIGINT, signal.default_int_handler)


class _Booking:
    """A class and not a generator, whose overhead would show in the step of a fast controller."""

    def __init__(self, budget: Budget, step: str) -> None:
        self._budget, self._step, self._begin = budget, step, time.perf_counter()

    def __enter__(self) -> None:
        self._budget._open_steps.append(self._step)
        self._budget.report("")

    def __exit__(self, *_: object) -> None:
        spent = time.perf_counter() - self._begin
        timings, open_steps = self._budget.timings, self._budget._open_steps
        open_steps.pop()
        timings[self._step] = timings.get(self._step, 0.0) + spent
        if open_steps:
            timings[open_steps[-1]] = timings.get(open_steps[-1], 0.0) - spent
