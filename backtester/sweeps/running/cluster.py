"""Running jobs on a Dask cluster, whose workers may die and do not have the user's files."""

import pickle
import sys
import sysconfig
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from backtester.components import Component
from backtester.errors import ConfigError
from backtester.packages import is_ours
from backtester.sweeps.grid import Job
from backtester.sweeps.running import workers
from datafeeds import MarketData


def on_cluster(data: MarketData, jobs: Sequence[Job], address: str) -> workers.Finished:
    """Each job with its outcome, as they finish on the cluster whose scheduler is at `address`."""
    with _connected(address) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # Scattered data is lost with its worker. The result of a task is made again from the scheduler's copy.
        shared = client.submit(partial(pickle.loads, pickle.dumps(data)), pure=False)
        parcels, suspects = _parcels(jobs), list[Job]()
        left = [job for job in jobs if job not in parcels]
        yield from _gather(client, shared, parcels, suspects, left)
        # Dask blames every task that waited on a dying worker. Run alone, only the one at fault fails.
        for job in suspects:
            guilty: list[Job] = []
            yield from _gather(client, shared, {job: parcels[job]}, guilty, left)
            if guilty:
                yield job, "its Dask worker died each time it was tried: out of memory, or killed"
    yield from workers.in_this_process(data, left)


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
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
        yield client


def _gather(
    client: Any, shared: Any, parcels: dict[Job, bytes], suspects: list[Job], left: list[Job]
) -> workers.Finished:
    """Jobs whose workers died join `suspects`, and those that a worker cannot load join `left`."""
    from distributed import KilledWorker, as_completed

    futures = {client.submit(partial(workers.work, parcel), shared, pure=False): job for job, parcel in parcels.items()}
    for future in as_completed(futures, loop=client.loop):
        job = futures[future]
        try:
            outcome = future.result()
        except KilledWorker:
            suspects.append(job)
            continue
        except Exception as error:
            outcome = workers.cause(error)
        finally:
            future.release()
        if outcome is None:
            left.append(job)
        else:
            yield job, outcome


def _parcels(jobs: Sequence[Job]) -> dict[Job, bytes]:
    """The jobs that can be pickled, each with the user's code inside it, so no worker can hold an older version."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _users_modules() if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return {job: cloudpickle.dumps(job) for job in jobs if workers.can_be_sent(job, cloudpickle.dumps)}
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _users_modules() -> list[ModuleType]:
    """The modules, not installed, that define components, and those imported from the same folders."""
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    homes: dict[str, Path] = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        if isinstance(file, str) and file.endswith(".py") and "." not in name and not is_ours(name):
            path = Path(file)
            homes[name] = path.parents[1] if path.stem == "__init__" else path.parent
    kinds = Component.__subclasses__()
    for kind in kinds:  # grows by each one's subclasses
        kinds += kind.__subclasses__()
    folders = {homes.get(kind.__module__.partition(".")[0]) for kind in kinds} - set(installed)
    modules = {name: sys.modules[name] for name, home in homes.items() if home in folders}
    return [module for name, module in modules.items() if module.__name__ == name != "__main__"]
