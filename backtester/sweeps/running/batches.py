"""Getting the outcomes of jobs: from the sweep's folder where they were saved, and otherwise by running them."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike

from backtester.progress import progress_bar
from backtester.results.result import Result
from backtester.sweeps.comparison import run_folder, saved_run
from backtester.sweeps.grid import Job
from backtester.sweeps.outline import Outline
from backtester.sweeps.running import workers
from backtester.sweeps.running.cluster import on_cluster
from datafeeds import MarketData


@dataclass
class Batches:
    """The runs of one sweep. No job is run twice, whichever batch asks for it. The fields are as in `sweep`."""

    data: MarketData
    jobs: int | None
    scheduler: str | None
    folder: str | PathLike[str] | None
    reuse: bool
    progress: bool
    reused: int = field(default=0, init=False)
    _known: set[str] = field(default_factory=set, init=False)

    def run(self, jobs: Iterable[Job]) -> dict[str, workers.Outcome]:
        """The outcomes of the jobs that no earlier batch had, by key and in the order given."""
        wanted = {job.key: job for job in jobs if job.key not in self._known}
        self._known |= wanted.keys()
        outcomes: dict[str, workers.Outcome] = {key: run for key, job in wanted.items() if (run := self._saved(job))}
        self.reused += len(outcomes)
        if left := [job for key, job in wanted.items() if key not in outcomes]:
            outcomes |= self._run_all(left)
        return {key: outcomes[key] for key in wanted}

    def _saved(self, job: Job) -> Result | Outline | None:
        if self.folder is None or not self.reuse:
            return None
        return saved_run(self.folder, job.key) if job.whole else Outline.saved(self.folder, job.key)

    def _start(self, left: list[Job]) -> workers.Finished:
        if self.scheduler is not None:
            return on_cluster(self.data, left, self.scheduler)
        count = min(self.jobs or workers.usable_cores(), len(left))
        return workers.in_processes(self.data, left, count) if count > 1 else workers.in_this_process(self.data, left)

    def _run_all(self, left: list[Job]) -> dict[str, workers.Outcome]:
        outcomes: dict[str, workers.Outcome] = {}
        left.sort(key=lambda job: -len(job.settings.rebalance.bars(self.data.dates, 0)))  # the longest first
        unsaved, sound = dict[str, Result | Outline](), not any(job.whole for job in left)
        with (
            progress_bar(f"{len(left)} backtests", len(left), self.progress) as advance,
            closing(self._start(left)) as finished,
        ):
            for job, outcome in finished:
                outcomes[job.key] = outcome
                if self.folder is not None and not isinstance(outcome, str):
                    unsaved[job.key] = outcome
                    # Until a run of the grid succeeds, the sweep may be a mistake that should leave nothing behind.
                    sound = sound or job.whole
                    while sound and unsaved:
                        key, run = unsaved.popitem()
                        if isinstance(run, Result):
                            run.save(run_folder(self.folder, key))
                        else:
                            run.save(self.folder, key)
                advance()
        return outcomes
