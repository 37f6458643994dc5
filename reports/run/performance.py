"""A run's sections on growth, returns and risk."""

import calendar

import numpy as np
import pandas as pd

from backtester import formats
from backtester.results import metrics
from backtester.results.result import Result
from reports import plotting as plot
from reports.page import Block, Cell, Chart, Section, Table, cell, facts_table, frame_table, shade
from reports.run.target import follows_target, risk_tables


def _series(result: Result) -> dict[str, pd.Series]:
    ledger = result.ledger
    found = {"Net of costs": ledger["return"], "Before costs": ledger["gross_return"]}
    if follows_target(result):
        return found | {"Target": ledger["target_return"]}
    return found | ({benchmark_name(result): ledger["benchmark_return"]} if "benchmark_return" in ledger else {})


def benchmark_name(result: Result) -> str:
    return f"Benchmark: {result.config['labels']['benchmark']}".removesuffix(": Benchmark")


def growth_section(result: Result, points: int) -> Section:
    returns, wealth = _series(result), result.config["initial_wealth"] or 100.0
    levels = pd.DataFrame({name: wealth * metrics.growth(series) for name, series in returns.items()})
    styles = zip(levels, (plot.BLUE, plot.ORANGE, plot.GREY), (2.0, 1.2, 1.2), strict=False)
    lines = [plot.line(plot.thinned(levels[name], points), name, color, width=width) for name, color, width in styles]
    y = plot.log_axis(levels)
    note = "Logarithmic scale. " * ("type" in y) + "Deposits and withdrawals are left out. " * bool(
        result.ledger["flow"].any()
    )
    falls = [plot.area(plot.thinned(metrics.drawdown(result.ledger["return"]), points), "Net of costs", plot.BLUE)]
    for name in list(returns)[2:]:
        falls.append(plot.line(plot.thinned(metrics.drawdown(returns[name]), points), name, plot.GREY, width=1))
    episodes = metrics.drawdown_episodes(result.ledger["return"]).head(5)
    columns = {
        "depth": ("Depth", formats.rough_percent),
        "trough": ("Trough", formats.day),
        "recovery": ("Recovered", lambda date: "open" if pd.isna(date) else formats.day(date)),
        "days": ("Days", formats.whole),
    }
    blocks = [
        Chart(f"Growth of {formats.whole(wealth)}", plot.figure(lines, y, height=360), note=note, wide=True),
        Chart("Drawdown", plot.figure(falls, plot.axis("%"), height=240), wide=True),
        _figures_table(result, returns),
        frame_table("Worst drawdowns", episodes.set_index(episodes["peak"].map(formats.day)), "Peak", columns),
    ]
    return Section("Performance", blocks)


def _figures_table(result: Result, returns: dict[str, pd.Series]) -> Table:
    cash = metrics.cash_returns(result.ledger)
    found = [metrics.performance(series, cash, result.bars_per_year) for series in returns.values()]
    other = "Target" if "Target" in returns else "Benchmark"
    if other == "Benchmark" and result.benchmark_levels is not None and len(result.benchmark_levels) > 1:
        table, per_year = metrics.beside_benchmark(result.ledger, result.benchmark_levels, result.bars_per_year)
        found[-1] = metrics.performance(table["benchmark_return"], metrics.cash_returns(table), per_year)
        found[-1] |= {"var_95": np.nan, "cvar_95": np.nan}  # they are of one bar
    labels = {name: formats.METRICS[name] for name in found[0]} | {"cagr": ("Return a year", formats.percent)}
    rows = [
        [Cell(label), *(cell(figures[name], write) for figures in found)] for name, (label, write) in labels.items()
    ]
    return Table("Figures", ["", *["Net", "Before costs", other][: len(found)]], rows)


def returns_section(result: Result) -> Section:
    series = {name: metrics.periods(values) for name, values in _series(result).items() if name != "Before costs"}
    net = series["Net of costs"]
    yearly = {name: (1 + values).groupby(values.index.year).prod() - 1 for name, values in series.items()}
    traces = [
        plot.bars(values.rename(str), name, color)
        for (name, values), color in zip(yearly.items(), (plot.BLUE, plot.PALE), strict=False)
    ]
    monthly = ((1 + net).groupby([net.index.year, net.index.month]).prod() - 1).to_dict()
    scale = max(float(np.quantile(np.abs([0, *monthly.values()]), 0.97)), 1e-9)

    def month(value: float | None) -> Cell:
        return Cell("") if value is None else cell(value, formats.rough_percent)._replace(shade=shade(value / scale))

    rows = [
        [
            Cell(str(year)),
            *(month(monthly.get((year, number))) for number in range(1, 13)),
            cell(total, formats.rough_percent),
        ]
        for year, total in yearly["Net of costs"].items()
    ]
    partial = "The first and last years may be partial."
    blocks = [
        Chart("Return by year", plot.figure(traces, plot.axis("%"), plot.axis("category")), note=partial, wide=True),
        Table("Net return by month", ["Year", *calendar.month_abbr[1:], "Total"], rows, "heat totals", wide=True),
    ]
    return Section("Returns", blocks)


def risk_section(result: Result, summary: pd.Series, points: int) -> Section:
    bars, net = result.bars_per_year, result.returns
    window = max(min(round(bars), len(net) // 3), 3)
    span = "one year" if window == round(bars) else f"{window} bars"
    excess = (net - metrics.cash_returns(result.ledger)).rolling(window)
    volatility = net.rolling(window).std() * bars**0.5
    sharpe = excess.mean() / excess.std().where(excess.std() > 1e-10) * bars**0.5
    blocks: list[Block | None] = [
        Chart(
            f"Rolling {name}, {span}",
            plot.figure([plot.line(plot.thinned(values, points), name, plot.BLUE)], y, height=240),
        )
        for name, values, y in (
            ("volatility", volatility, plot.axis("%", rangemode="tozero")),
            ("Sharpe ratio", sharpe, plot.axis("number")),
        )
        if values.notna().any()
    ]
    names = [name for name in ("alpha", "beta", "tracking_error", "information_ratio") if name in summary]
    if names:
        marks = result.benchmark_levels
        note = "" if marks is None else f"Compared on the {len(marks):,} dates on which both were priced."
        note += " This index is not the target." * ("target_return" in result.ledger)
        facts = [(formats.METRICS[name][0], formats.METRICS[name][1](summary[name])) for name in names]
        blocks.append(facts_table(f"Against {result.config['labels']['benchmark']}", facts, note=note.strip()))
    return Section("Risk", [*blocks, *risk_tables(result)])
