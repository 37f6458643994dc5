"""The table of a sweep: a row for each run of the grid, with what its companion runs add."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from backtester.results.result import Result
from backtester.sweeps.grid import Job, Row
from backtester.sweeps.judging.evidence import Evidence, Target
from backtester.sweeps.judging.scenarios import RECOMMENDED, best_run, with_verdicts
from backtester.sweeps.outline import FIGURES, Outline
from backtester.sweeps.running.workers import Outcome

_RIVAL_FIGURES = ("cagr", "sharpe", "turnover")


class Tabulation:
    """Builds the table in two steps, because the verdicts decide which further runs are worth their time.

    Every run is set against its cost-blind twin and the baseline on its scheduled day. Only for the recommended
    runs are those two also run on the other days, which would otherwise double the work of a sweep.
    """

    def __init__(self, rows: Mapping[str, Row], outcomes: Mapping[str, Outcome], target: Target | None) -> None:
        self._rows = rows
        self._errors: dict[str, str] = {}
        results = {name: found for name, row in rows.items() if isinstance(found := outcomes[row.job.key], Result)}
        self._evidence = Evidence(
            min(results.values(), key=lambda result: (result.ruined, -len(result.ledger))), target
        )
        self._take(outcomes)
        records = [self._record(row, results.get(name), outcomes) for name, row in rows.items()]
        names = pd.Index(list(rows), name="run")
        if best := best_run(pd.DataFrame(records, names)):
            for record, row in zip(records, rows.values(), strict=True):
                for figure in () if record["error"] else ("cagr", "sharpe"):
                    record |= self._evidence.gap(f"{figure}_gap", figure, [row.job.key], [rows[best].job.key])
        table = pd.DataFrame(records, names)
        # Last, and even if no run has them: the columns of the scheduled day keep their places in summary.csv.
        over_days = ["offsets", "ruined_offsets", *(f"mean_{figure}" for figure in FIGURES)]
        table = table.reindex(columns=[*table.columns.difference(over_days, sort=False), *over_days])
        self._table = with_verdicts(table, {name: self._days(row) for name, row in rows.items()}, self._evidence)

    def further_jobs(self) -> list[Job]:
        """The rivals of the recommended runs, on every day on which those were run."""
        return [rival for pairs in self._pairs().values() for _, rival in pairs]

    def finish(self, outcomes: Mapping[str, Outcome]) -> tuple[pd.DataFrame, list[str]]:
        """Takes the outcomes of `further_jobs`. Returns the table, and a sentence for each companion that failed."""
        self._take(outcomes)
        edges: dict[str, dict[str, float]] = {name: {} for name in self._rows}
        used = {name: row.jobs() for name, row in self._rows.items() if row.job.key in self._evidence}
        for (name, rival), pairs in self._pairs().items():
            used[name] += [job for _, job in pairs]
            ours, theirs = zip(
                *((job.key, other.key) for job, other in pairs if other.key in self._evidence), strict=True
            )
            edges[name] |= self._edges("mean_", rival, ours, theirs)
        problems = [
            f"A companion run of {name} is left out: {why}"
            for name, jobs in used.items()
            for job in jobs
            if (why := self._errors[job.key])
        ]
        return self._table.join(pd.DataFrame(list(edges.values()), self._table.index)), list(dict.fromkeys(problems))

    def _take(self, outcomes: Mapping[str, Outcome]) -> None:
        found = {key: Outline.of(run) if isinstance(run, Result) else run for key, run in outcomes.items()}
        self._errors |= {key: run if isinstance(run, str) else run.ruin for key, run in found.items()}
        self._evidence.add({key: run for key, run in found.items() if isinstance(run, Outline)})

    def _days(self, row: Row) -> list[str]:
        return [job.key for job in (row.job, *row.shifted) if job.key in self._evidence]

    def _pairs(self) -> dict[tuple[str, str], list[tuple[Job, Job]]]:
        """For each recommended run and each of its rivals, the two on the same days."""
        return {
            (name, rival): [
                pair
                for pair in zip((self._rows[name].job, *self._rows[name].shifted), jobs, strict=True)
                if pair[0].key in self._evidence
            ]
            for name in self._table.index[self._table["verdict"] == RECOMMENDED]
            for rival, jobs in self._rows[name].rivals.items()
            if jobs[0].key in self._evidence
        }

    def _record(self, row: Row, result: Result | None, outcomes: Mapping[str, Outcome]) -> dict[str, Any]:
        record: dict[str, Any] = {**row.labels, "error": self._errors[row.job.key]}
        record |= {} if result is None else dict(result.summary())
        if record["error"]:
            return record
        days = self._days(row)
        for figure in ("cagr", "sharpe") if len(days) > 1 else ():
            values = self._evidence.values(figure, days)
            record |= {f"luck_{figure}_low": min(values), f"luck_{figure}_high": max(values)}
        for rival, other in (("blind", row.blind), ("baseline", row.baseline)):
            if other is not None and other.key in self._evidence:
                record |= self._edges("", rival, days[:1], [other.key])
        if self._evidence.target is not None:
            record["tracking_loss"] = self._evidence.mean("tracking_loss", days)
        ruined = sum(isinstance(run := outcomes[job.key], Outline) and bool(run.ruin) for job in row.shifted)
        return record | {"offsets": len(days), "ruined_offsets": ruined, **self._evidence.means("mean", days)}

    def _edges(self, prefix: str, rival: str, ours: Sequence[str], theirs: Sequence[str]) -> dict[str, float]:
        edges = self._evidence.means(prefix + rival, theirs, _RIVAL_FIGURES)
        edges |= self._evidence.gap(f"{prefix}{rival}_edge", "cagr", ours, theirs)
        if rival == "baseline":
            edges[f"{prefix}break_even_cost"] = self._evidence.break_even(ours, theirs)
        return edges
