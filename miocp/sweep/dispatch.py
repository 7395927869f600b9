"""Handing jobs to an executor, and turning whatever comes back into results."""

import queue
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from miocp.errors import ModelError
from miocp.sweep.case import Job, Result, describe, solve_case
from miocp.sweep.processes import LocalProcesses, WorkerDied, usable_cores

_SECONDS_BETWEEN_CHECKS = 0.5


def as_executor(given: Any) -> Executor | None:
    if hasattr(given, "get_executor"):  # a Dask client, whose own futures are of another kind
        return given.get_executor()
    if given is None or (hasattr(given, "submit") and not isinstance(given, type)):
        return given
    remedy = f"workers={given}" if isinstance(given, int) else "one, or a Dask Client"
    raise ModelError(
        f"executor must be a concurrent.futures executor, not {given!r:.60}. Pass {remedy}."
    )


def dispatch(
    jobs: dict[int, Job],
    executor: Executor | None,
    workers: int | None,
    deliver: Callable[[int, Result], None],
) -> None:
    """Deliver one result for each job, as they finish."""
    if executor is not None:
        # One death fails all the work of a standard pool, and it does not say whose it was.
        jobs = _run(jobs, executor, deliver)
        workers = getattr(executor, "_max_workers", None)
    if jobs:
        processes = LocalProcesses(min(workers or usable_cores(), len(jobs)))
        try:
            _run(jobs, processes, deliver)
        finally:
            processes.stop()


def _run(
    jobs: dict[int, Job], executor: Executor, deliver: Callable[[int, Result], None]
) -> dict[int, Job]:
    """Returns the jobs that a broken process pool has dropped."""
    waiting: dict[Future[Result], int] = {}
    finished: queue.SimpleQueue[Future[Result]] = queue.SimpleQueue()
    dropped = []
    try:
        for number, job in jobs.items():
            future = _submit(executor, job, is_first=not waiting)
            waiting[future] = number
            future.add_done_callback(finished.put)
        while waiting:
            try:
                # On Windows, only a wait with a timeout lets Ctrl-C through.
                future = finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except queue.Empty:
                continue
            number = waiting.pop(future)
            error = CancelledError() if future.cancelled() else future.exception()
            if isinstance(error, BrokenProcessPool):
                dropped.append(number)
            elif isinstance(error, KeyboardInterrupt):
                raise error
            else:
                deliver(number, future.result() if error is None else _crash(error))
    finally:
        for future in waiting:
            future.cancel()
    return {number: jobs[number] for number in sorted(dropped)}


def _submit(executor: Executor, job: Job, is_first: bool) -> Future[Result]:
    try:
        return executor.submit(solve_case, job)
    except Exception as error:
        if is_first and not isinstance(error, BrokenExecutor):
            raise ModelError(f"The executor takes no work: {error}. Pass a running one.") from error
        future: Future[Result] = Future()
        future.set_exception(error)
        return future


def _crash(error: BaseException) -> Result:
    text = f"The worker died: {error}."
    if not isinstance(error, WorkerDied):
        text = f"The executor gave no result. {describe(error).removesuffix(': ')}"
    return Result({"status": "crashed", "error": text})
