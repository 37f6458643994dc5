"""Running jobs here, on local processes, or on a Dask cluster. A job's failure is its outcome."""

import copy
import multiprocessing
import os
import pickle
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from backtester.engine.runner import simulate
from backtester.errors import BacktestError, ConfigError
from backtester.result import Result
from backtester.sweeps.grid import Job
from backtester.sweeps.outline import Outline
from datafeeds import DataError, MarketData

Outcome: TypeAlias = Result | Outline | str
"""A result, the outline of a companion run, or why there is none."""

Finished: TypeAlias = Generator[tuple[Job, Outcome], None, None]

_worker_data: list[MarketData] = []


def attempt(data: MarketData, job: Job) -> Outcome:
    try:
        # A copy, so that a strategy which keeps state on itself starts each run as it was given.
        result = simulate(data, copy.deepcopy(job.strategy), job.settings)
        return result if job.whole else Outline.of(result)
    except Exception as error:
        return _cause(error)


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, BacktestError | DataError) else f"{type(error).__name__}: {error}"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_process(data: MarketData, jobs: Sequence[Job]) -> Finished:
    with threadpool_limits(1):
        for job in jobs:
            yield job, attempt(data, job)


def in_processes(data: MarketData, jobs: Sequence[Job], workers: int) -> Finished:
    _compile_once(data, jobs)
    portable = [_can_be_sent(job) for job in jobs]
    waiting = deque(job for job, sendable in zip(jobs, portable, strict=True) if sendable)
    while waiting:
        suspects: list[Job] = []
        yield from _pool(data, waiting, workers, suspects)
        # A worker died. Each job that was under way gets a process to itself, to find the one at fault.
        for job in suspects:
            guilty: list[Job] = []
            yield from _pool(data, deque([job]), 1, guilty)
            if guilty:
                yield job, "its worker process died: out of memory, killed, or a script without a __main__ guard"
    yield from in_this_process(data, [job for job, sendable in zip(jobs, portable, strict=True) if not sendable])


def _can_be_sent(job: Job) -> bool:
    try:
        return bool(pickle.dumps(job))
    except (pickle.PicklingError, AttributeError, TypeError):
        return False


def _compile_once(data: MarketData, jobs: Sequence[Job]) -> None:
    """Two bars of each built-in strategy, so that the workers find the machine code ready."""
    ours = {
        type(job.strategy): job
        for job in jobs
        if type(job.strategy).__module__.startswith(("strategies.", "backtester."))
    }
    for job in ours.values():
        first = 0 if job.settings.start is None else data.dates.searchsorted(job.settings.start)
        attempt(data, replace(job, settings=replace(job.settings, end=data.dates[min(first + 1, len(data.dates) - 1)])))


def _pool(data: MarketData, waiting: deque[Job], workers: int, suspects: list[Job]) -> Finished:
    running: dict[Future[Outcome], Job] = {}
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(data,))
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers:
                future = pool.submit(_work, waiting[0])
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                error = future.exception()
                if isinstance(error, BrokenProcessPool):
                    raise error
                yield running.pop(future), _cause(error) if error else future.result()
    except BrokenProcessPool:
        suspects += running.values()
    finally:
        pool.shutdown(cancel_futures=True)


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


def _work(job: Job, data: MarketData | None = None) -> Outcome:
    _one_blas_thread()
    return attempt(_worker_data[0] if data is None else data, job)


def on_cluster(data: MarketData, jobs: Sequence[Job], address: str) -> Finished:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ConfigError("A scheduler needs Dask: pip install 'costaware-backtester[cluster]'.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise ConfigError(f"The Dask scheduler at {address} has no workers.") from None
        [shared] = client.scatter([data], broadcast=True, hash=False)
        # Bound in a partial, a job is not searched for Dask collections.
        futures = {client.submit(partial(_work, job), shared, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _cause(error)
            future.release()
            yield futures[future], outcome
