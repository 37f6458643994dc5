"""A run's section on the money that went in and out, and on what each cost took."""

import numpy as np
import pandas as pd

from backtester import formats
from backtester.results import metrics
from backtester.results.result import Result
from reports import plotting as plot
from reports.page import Chart, Section, Table, facts_table, frame_table


def account_sentences(result: Result, summary: pd.Series) -> list[str]:
    emptied = result.notices[result.notices["kind"] == "account emptied"]
    sentences = [f"The money ran out on {formats.day(date)}." for date in emptied["date"].iloc[-1:]]
    if _own_flows(result).any():
        rate = formats.percent(summary["money_weighted_return"])
        sentences.append(f"Counting when the money came and went, it earned {rate} a year (money-weighted).")
    return sentences


def _own_flows(result: Result) -> pd.Series:
    """Without tax that was paid from outside."""
    is_outside = (result.config.get("tax") or {}).get("paid_from") == "outside"
    return (result.ledger["flow"] - (result.ledger["tax"] if is_outside else 0.0)).round(6)


def paid_in_and_out(result: Result) -> tuple[float, float]:
    flows = _own_flows(result)
    return float(flows.clip(lower=0).sum()), float(-flows.clip(upper=0).sum())


def account_section(result: Result, summary: pd.Series, points: int) -> Section:
    ledger, (deposits, withdrawals) = result.ledger, paid_in_and_out(result)
    has_flows, has_fees = bool(deposits or withdrawals), bool({"cost_commission", "cost_management"} & set(ledger))
    if not (has_flows or has_fees or "dividends" in ledger):
        return Section("The account", [])
    start, flows = result.config["initial_wealth"], _own_flows(result)
    lines = [
        plot.area(plot.thinned(ledger["wealth"], points), "Value", plot.BLUE, width=1.8),
        plot.line(plot.thinned(start + flows.clip(lower=0).cumsum(), points), "Paid in", plot.ORANGE),
        *[plot.line(plot.thinned(-flows.clip(upper=0).cumsum(), points), "Taken out", plot.GREEN)] * bool(withdrawals),
    ]
    dividends = float(ledger["dividends"].sum()) if "dividends" in ledger else 0.0
    amounts = {
        "At the start": start,
        "Deposits": deposits,
        "Withdrawals": -withdrawals,
        "Dividends": dividends,
        "Price moves" if dividends else "Profit": ledger["profit"].sum() - dividends,
        "Interest": ledger["interest"].sum(),
        "Costs and fees": -ledger["cost"].sum(),
        "Tax paid from the account": -(ledger.get("tax", 0.0) - (ledger["flow"] - flows)).sum(),
    }
    facts = [(name, formats.whole(amount)) for name, amount in amounts.items() if abs(amount) >= 0.005]
    facts.append(("At the end", formats.whole(summary["final_wealth"])))
    idle = (ledger["cash"] / ledger["wealth"])[ledger["wealth"] > 0].mean()
    note = f"On average {formats.percent(idle)} lay in cash." * (result.config.get("lot_size") is not None)
    chart = Chart("Money paid in against value", plot.figure(lines, plot.axis("amount"), height=320), wide=True)
    return Section(
        "The account", [chart if has_flows else None, facts_table("Statement", facts, note=note), _steps(result)]
    )


def _steps(result: Result) -> Table | None:
    """Each bar's loss to costs is shared out by what was paid on it, so the steps end at the net return."""
    ledger = result.ledger
    paid = ledger.filter(regex="^cost_").rename(columns=lambda name: name.removeprefix("cost_"))
    paid = paid[sorted(paid.columns[paid.any()], key=lambda name: name == "management")]
    if paid.empty:
        return None
    returns, total = ledger["gross_return"], ledger["cost"].where(ledger["cost"] != 0)
    lost = returns - ledger.get("pre_tax_return", ledger["return"])
    rows = {"Before costs": (np.nan, metrics.cagr(returns))}
    for name in paid:
        returns = returns - (lost * paid[name] / total).fillna(0.0)
        label = {"commission": "commissions", "management": "the management fee"}.get(name, f"{name} costs")
        rows[f"After {label}"] = paid[name].sum(), metrics.cagr(returns)
    if "tax" in ledger:
        rows["After tax"] = ledger["tax"].sum(), metrics.cagr(ledger["return"])
    table = pd.DataFrame.from_dict(rows, "index", columns=["paid", "cagr"])
    columns = {
        "paid": ("Paid", lambda amount: "" if pd.isna(amount) else formats.whole(amount)),
        "cagr": ("Return a year", formats.percent),
        "step": ("Change", lambda step: "" if pd.isna(step) else formats.signed_percent(step)),
    }
    return frame_table("Return before and after each cost", table.assign(step=table["cagr"].diff()), "", columns)
