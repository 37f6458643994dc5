"""Running jobs here or on local processes. A job's failure is its outcome."""

import copy
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from threadpoolctl import threadpool_limits

from backtester.engine.runner import simulate
from backtester.errors import BacktestError
from backtester.packages import is_ours
from backtester.results.result import Result
from backtester.sweeps.grid import Job
from backtester.sweeps.outline import Outline
from datafeeds import DataError, MarketData

Outcome: TypeAlias = Result | Outline | str
"""A result, the outline of a companion run, or why there is none."""

Finished: TypeAlias = Generator[tuple[Job, Outcome], None, None]

_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more
_worker_data: list[MarketData] = []


def attempt(data: MarketData, job: Job) -> Outcome:
    try:
        # A copy, so that a strategy which keeps state on itself starts each run as it was given.
        result = simulate(data, copy.deepcopy(job.strategy), job.settings, whole=job.whole)
        return result if job.whole else Outline.of(result)
    except Exception as error:
        return cause(error)


def cause(error: BaseException) -> str:
    """Why a run failed. Ctrl-C is no failure, and is raised again even if compiled code wrapped it in an error."""
    link: BaseException | None = error
    seen = []
    while link is not None and link not in seen:
        if isinstance(link, KeyboardInterrupt):
            raise link
        seen.append(link)
        link = link.__cause__
    return str(error) if isinstance(error, BacktestError | DataError) else f"{type(error).__name__}: {error}"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_process(data: MarketData, jobs: Sequence[Job]) -> Finished:
    import scipy.linalg  # noqa: F401  (its BLAS can only be limited once it is loaded)

    with threadpool_limits(1):
        for job in jobs:
            yield job, attempt(data, job)


def in_processes(data: MarketData, jobs: Sequence[Job], workers: int) -> Finished:
    """Each job with its outcome, as they finish. Those that no worker can load run in this process."""
    _compile_once(data, jobs)
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    portable = {job: _workers_can_start() and can_be_sent(job) for job in jobs}
    waiting, left = deque(job for job in jobs if portable[job]), [job for job in jobs if not portable[job]]

    def pool(queue: deque[Job], size: int, suspects: list[Job]) -> Finished:
        with closing(_pool(data, queue, size, suspects)) as finished:
            for job, outcome in finished:
                if outcome is None:
                    left.append(job)
                else:
                    yield job, outcome

    while waiting:
        suspects: list[Job] = []
        yield from pool(waiting, workers, suspects)
        # A worker died. Each job that was under way gets a process to itself, to find the one at fault.
        for job in suspects:
            guilty: list[Job] = []
            yield from pool(deque([job]), 1, guilty)
            if guilty:
                yield job, "its worker process died: out of memory, killed, or a script without a __main__ guard"
    yield from in_this_process(data, left)


def can_be_sent(job: Job, dumps: Callable[[Job], bytes] = pickle.dumps) -> bool:
    """Whether the job can be pickled."""
    try:
        return bool(dumps(job))
    except (pickle.PicklingError, AttributeError, TypeError):
        return False


def _workers_can_start() -> bool:
    """Unless it is forked, a worker first imports the main script, and one piped to Python has no file."""
    main = sys.modules["__main__"]
    file = None if getattr(main, "__spec__", None) else getattr(main, "__file__", None)
    return file is None or Path(file).exists() or multiprocessing.get_start_method() == "fork"


def _compile_once(data: MarketData, jobs: Sequence[Job]) -> None:
    """Two bars of each built-in strategy, so that the workers find the machine code ready."""
    ours = {type(job.strategy): job for job in jobs if is_ours(type(job.strategy).__module__)}
    for job in ours.values():
        first = 0 if job.settings.start is None else data.dates.searchsorted(job.settings.start)
        attempt(data, replace(job, settings=replace(job.settings, end=data.dates[min(first + 1, len(data.dates) - 1)])))


def _pool(
    data: MarketData, waiting: deque[Job], workers: int, suspects: list[Job]
) -> Generator[tuple[Job, Outcome | None], None, None]:
    running: dict[Future[Outcome | None], Job] = {}
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(data,))
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers:
                future = pool.submit(work, pickle.dumps(waiting[0]))
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                error = future.exception()
                if isinstance(error, BrokenProcessPool):
                    raise error
                yield running.pop(future), cause(error) if error else future.result()
    except BrokenProcessPool:
        suspects += running.values()
    except BaseException:
        _stop(pool)
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _stop(pool: Any) -> None:
    """A notebook's interrupt reaches this process alone, and `shutdown` would wait for the queued runs."""
    for process in list(pool._processes.values()):
        process.terminate()
    pool._result_queue._writer.close()  # or the pool waits for ever for the rest of a half-sent result


def _start_worker(data: MarketData) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_leave_with_parent, daemon=True).start()
    _worker_data[:] = [data]


def _leave_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@cache
def _one_blas_thread() -> None:
    import scipy.linalg  # noqa: F401  (its BLAS can only be limited once it is loaded)

    threadpool_limits(1)


def work(parcel: bytes, data: MarketData | None = None) -> Outcome | None:
    """Run a pickled job in a worker. None if its classes are not to be had here, as with those of a notebook."""
    _one_blas_thread()
    try:
        job = pickle.loads(parcel)
    except (AttributeError, ImportError):
        return None
    return attempt(_worker_data[0] if data is None else data, job)
