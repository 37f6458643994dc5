"""The report of one run."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from backtester import formats
from backtester.results import metrics
from backtester.results.result import Result
from reports.page import Bullets, Page, Section, facts_table
from reports.run.account import account_section, account_sentences, paid_in_and_out
from reports.run.activity import holdings_section, optimizer_section, trading_section
from reports.run.breaches import breach_section, breach_sentences
from reports.run.forecasts import forecast_section, forecast_warnings
from reports.run.performance import growth_section, returns_section, risk_section
from reports.run.target import follows_target, target_section, target_sentences
from reports.run.taxes import tax_section, tax_sentences

CONVENTIONS = (
    "Trades fill at the close. Their cost is paid out of wealth at once: weights, cash and cost sum to 1.",
    "Before costs means the same holdings with each bar's costs added back.",
    "Returns are time-weighted, and annual returns compound over calendar time.",
    "The Sharpe ratio is over the cash rate. VaR and CVaR are historical losses over one bar.",
    "Turnover is one-way, (bought + sold) / 2 / wealth, without the first purchase.",
    "Cost drag is the annual return before costs less that after them, before any tax. Net returns are after tax paid.",
)


def run_page(result: Result, title: str | None, points: int = 2400) -> Page:
    """`points` is the most that a line of a chart gets."""
    summary, labels = result.summary(), result.config["labels"]
    sections = [
        growth_section(result, points),
        account_section(result, summary, points),
        tax_section(result, summary),
        target_section(result, summary, points),
        breach_section(result),
        returns_section(result),
        risk_section(result, summary, points),
        forecast_section(result, summary, points),
        holdings_section(result, points),
        trading_section(result, summary, points),
        optimizer_section(result, points),
        Section(
            "Set-up",
            [
                facts_table("This run", _own_facts(result) + shared_facts(result), "prose"),
                Bullets("Conventions", CONVENTIONS),
            ],
        ),
    ]
    name, dates = strategy_name(result), result.ledger.index
    subtitle = (
        f"{name} · {labels['costs']} · {labels['rebalance']} · {formats.day(dates[0])} to {formats.day(dates[-1])}"
    )
    return Page(
        title or f"{name} backtest",
        subtitle,
        _lead(result, summary),
        sections,
        tiles(summary, relative=follows_target(result)),
        result.warnings,
    )


def strategy_name(result: Result) -> str:
    return result.config["labels"]["strategy"].partition("(")[0]


def tiles(figures: pd.Series, *, relative: bool = False) -> list[tuple[str, str, str]]:
    """With `relative`, the figures against the target take the place of volatility and the Sharpe ratio."""
    middle = (
        {
            "active_return": f"over the target, {'before tax' if 'tax_paid' in figures else 'net'}",
            "active_risk": "realized, a year",
        }
        if relative
        else {"volatility": "a year", "sharpe": "net of costs"}
    )
    remarks = {
        "cagr": f"{formats.percent(figures['gross_cagr'])} before costs{' and tax' * ('tax_paid' in figures)}",
        **middle,
        "max_drawdown": "peak to trough",
        "turnover": "one-way",
        "cost_drag": f"{formats.whole(figures['total_cost'])} paid",
    }
    return [
        (formats.METRICS[name][0], formats.METRICS[name][1](figures[name]), remark) for name, remark in remarks.items()
    ]


def _lead(result: Result, summary: pd.Series) -> list[str]:
    start, (deposits, withdrawals) = result.config["initial_wealth"], paid_in_and_out(result)
    given = [formats.whole(start)] * bool(start) + [f"{formats.whole(deposits)} of deposits"] * bool(deposits)
    paid = f"paid out {formats.whole(withdrawals)} and left" if withdrawals else "became"
    sentence = (
        f"{' and '.join(given)} {paid} {formats.whole(summary['final_wealth'])} after "
        f"{'costs and tax' if 'tax_paid' in summary else 'costs'}: "
        f"{formats.percent(summary['cagr'])} a year"
    )
    if "benchmark_cagr" in summary and not follows_target(result):
        sentence += f", against {formats.percent(summary['benchmark_cagr'])} for {result.config['labels']['benchmark']}"
    ruin = f"The fund was ruined on {formats.day(result.ledger.index[-1])}, and the run stopped there."
    return [
        *[ruin] * result.ruined,
        sentence + ".",
        *account_sentences(result, summary),
        *tax_sentences(result, summary),
        *target_sentences(summary),
        *breach_sentences(result),
        *held_rebalances(result),
        *forecast_warnings(result, summary),
    ]


def held_rebalances(result: Result) -> list[str]:
    held = int(result.notices["kind"].isin(["rebalance held", "solve failed"]).sum())
    asked = held + metrics.count_rebalances(result.rebalances)
    return (
        [f"On {held:,} of its {asked:,} rebalances no portfolio met the limits, so it did not trade."] if held else []
    )


def _setting(value: Any) -> str:
    """A described value in a few words."""
    if isinstance(value, Mapping) and "type" in value:
        inner = ", ".join(
            f"{name} {_setting(item)}"
            for name, item in value.items()
            if name not in ("type", "code") and item is not None and _setting(item) != "table"
        )
        return value["type"] + (f" ({inner})" if inner else "")
    if isinstance(value, Mapping):
        return (
            "table"
            if len(value) > 6 or "sha256" in value
            else ", ".join(f"{name} {_setting(item)}" for name, item in value.items())
        )
    if isinstance(value, list):
        return "; ".join(map(_setting, value)) if len(value) <= 20 else f"{len(value)} values"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _own_facts(result: Result) -> list[tuple[str, str]]:
    config, labels = result.config, result.config["labels"]
    unused = () if config.get("tax") else ("tax_aware", "deferred_tax")
    settings = {
        name: value
        for name, value in config["strategy"].items()
        if name not in ("type", "code", *unused) and value not in (None, [])
    }
    facts = [("Strategy", strategy_name(result))]
    facts += [
        ({"costs": "assumed costs"}.get(name, name).replace("_", " ").capitalize(), _setting(value))
        for name, value in settings.items()
    ]
    return [
        *facts,
        ("Costs", labels["costs"]),
        ("Rebalance", labels["rebalance"]),
        ("Initial wealth", formats.whole(config["initial_wealth"])),
    ]


def shared_facts(result: Result) -> list[tuple[str, str]]:
    """What all runs of a sweep have in common."""
    config, rate = result.config, result.config["cash_rate"]
    source = str(config["data"]["source"].get("source", "a table")).replace("\\", "/").rstrip("/").rpartition("/")[2]
    account = {
        "Currency": config["data"]["source"].get("currency"),
        "Lot size": config.get("lot_size") and _setting(config["lot_size"]),
        "Dividends": "paid into cash" * (config.get("dividends") == "cash"),
        "Recurring flows": "; ".join(config["labels"].get("recurring", ())),
        "Tax": config.get("tax") and _setting(config["tax"]),
    }
    if converted := config["data"]["source"].get("converted from"):
        account["Currency"] += f", with {converted} converted at each day's rate"
    return [
        *((name, text) for name, text in account.items() if text),
        ("Prices", f"{source}, {len(result.assets):,} assets, fingerprint {config['data']['fingerprint'][:12]}"),
        ("Bars a year", f"{result.bars_per_year:.4g}"),
        ("History ends", f"{config['lag']} bar{'s' * (config['lag'] != 1)} before each trade"),
        ("Cash rate", formats.percent(rate) if isinstance(rate, float) else "by date"),
        (
            "Delisting",
            (
                f"cash after {config['delist_after']} bars without a quote, "
                f"less {formats.whole_percent(config['delist_haircut'])}"
            ),
        ),
    ]
