"""What `demo`, `run`, `compare` and `report` do."""

import html
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backtester.cli.console import file_in, show_facts, show_table, show_warnings
from backtester.cli.setup import Setup, only
from backtester.engine.runner import run
from backtester.errors import StorageError
from backtester.results.result import FILES, Result
from backtester.results.storage import REPORT, StoredFolder, attach, check_destination, is_our_page
from backtester.sweeps.comparison import Comparison
from backtester.sweeps.sweep import sweep
from reports.run.account import account_sentences
from reports.run.breaches import breach_sentences
from reports.run.forecasts import forecast_warnings
from reports.run.target import labelled_figures, target_sentences
from reports.run.taxes import tax_sentences
from reports.sweep.findings import findings
from reports.sweep.standings import CHOICE_COLUMNS, SCENARIO_COLUMNS, choice_rows, scenario_rows, standings, used
from reports.writing import render, write_report

_DEMO = {
    "title": "How often should we rebalance?",
    "strategy": ["mean-variance:5,horizon=auto"],
    "constraints": ["bounds:upper=10%"],
    "rebalance": ["daily", "weekly", "monthly", "quarterly", "yearly"],
    "cost": ["linear:10bp", "linear:50bp", "quadratic:10bp,1%"],
}
_SHOWN = (
    "choice",
    "verdict",
    "cagr",
    "days",
    "volatility",
    "sharpe",
    "turnover",
    "cost_drag",
    "common_tracking_error",
    "baseline",
)


def demo(out: Path) -> None:
    compare("sample:", out, {**_DEMO, "reuse": False})


def run_one(prices: str | None, out: Path, options: Mapping[str, Any]) -> None:
    setup = Setup(prices, options)
    check_destination(out, [*FILES, REPORT])
    settings = setup.grid()
    settings |= {name: only(settings[name], name) for name in ("costs", "rebalance", "initial_wealth")}
    result = run(setup.data, only(setup.strategies.values(), "strategy"), **settings)
    result.save(out, attachments={REPORT: render(result, setup.study.title)})
    summary = result.summary()
    print(result.description, end="\n\n")
    show_facts({label: f"{text:>14}" for label, text in labelled_figures(result, summary)})
    for sentence in (
        *account_sentences(result, summary),
        *tax_sentences(result, summary),
        *target_sentences(summary),
        *breach_sentences(result),
        *forecast_warnings(result, summary),
    ):
        print("\n" + textwrap.fill(sentence, 100))
    show_warnings(result.warnings)
    print(f"\nReport: {out.resolve() / REPORT}")


def compare(prices: str | None, out: Path, options: Mapping[str, Any]) -> None:
    setup = Setup(prices, options)
    check_destination(out, [REPORT])
    grid = setup.grid() | setup.sweep_options()
    comparison = sweep(setup.data, setup.strategies, **grid, folder=out)
    attach(out, {REPORT: render(comparison, setup.study.title)})
    runs, verdicts = choice_rows(standings(comparison)), scenario_rows(comparison.recommendations)
    show_table(runs, {name: column for name, column in used(CHOICE_COLUMNS, runs).items() if name in _SHOWN})
    print("\n".join(textwrap.fill(sentence, 100) for sentence in findings(comparison)))
    if len(runs) > len(verdicts) > 1:
        show_table(
            verdicts, {name: column for name, column in used(SCENARIO_COLUMNS, verdicts).items() if name in _SHOWN}
        )
    if reused := comparison.config["reused"]:
        print(f"{reused} backtests were reused from {out}; --no-reuse runs them again.")
    show_warnings(comparison.warnings)
    print(f"\nReport: {out.resolve() / REPORT}")


def report(folder: Path, out: Path | None, title: str | None) -> None:
    from backtester.cli.work.frontier import load_frontier

    loaders: dict[Any, Any] = {"run": Result.load, "comparison": Comparison.load, "frontier": load_frontier}
    kind = StoredFolder(folder).kind
    if kind not in loaders:
        raise StorageError(f"{folder} holds a {kind}, which has no report.")
    file = file_in(out or folder, REPORT)
    if file.exists() and not (file.is_file() and is_our_page(file)):
        raise StorageError(f"{file} exists and was not written by this program. Choose another name.")
    print(f"Report: {write_report(loaders[kind](folder), file, title=title or _title_in(folder)).resolve()}")


def _title_in(folder: Path) -> str | None:
    """The title of the folder's own report."""
    page = folder / REPORT
    found = page.is_file() and is_our_page(page) and re.search(rb"<title>(.*?)</title>", page.read_bytes(), re.DOTALL)
    return html.unescape(found[1].decode(errors="replace")) if found else None
