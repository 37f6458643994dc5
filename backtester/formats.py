"""How figures are named and written for people."""

import codecs
import math
from collections.abc import Callable
from typing import Any

import pandas as pd

UNDEFINED = "n/a"


def _formatter(pattern: str, factor: float = 1.0) -> Callable[[Any], str]:
    def write(value: Any) -> str:
        if pd.isna(value) or not math.isfinite(value):
            return UNDEFINED
        text = pattern.format(value * factor)
        return text if any(digit in text for digit in "123456789") else text.lstrip("+-")

    return write


percent = _formatter("{:,.2%}")
rough_percent = _formatter("{:,.1%}")
whole_percent = _formatter("{:,.0%}")
signed_percent = _formatter("{:+,.2%}")
decimal = _formatter("{:,.2f}")
signed_decimal = _formatter("{:+,.2f}")
tenths = _formatter("{:,.1f}")
whole = _formatter("{:,.0f}")
basis_points = _formatter("{:,.1f} bp", 1e4)


def day(date: Any) -> str:
    return UNDEFINED if pd.isna(date) else f"{date:%Y-%m-%d}"


def shares(count: float) -> str:
    """With decimals only if it has any."""
    return f"{count + 0.0:,.4f}".rstrip("0").rstrip(".")


def amount(value: float) -> str:
    """A fund's size in a few characters: 250k, 1M, 2.5bn."""
    size, suffix = next(((s, name) for s, name in ((1e9, "bn"), (1e6, "M"), (1e3, "k")) if value >= s), (1, ""))
    return f"{value / size:g}{suffix}"


METRICS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "final_wealth": ("Final wealth", whole),
    "total_return": ("Total return", rough_percent),
    "cagr": ("Net return a year", percent),
    "money_weighted_return": ("Money-weighted return", percent),
    "gross_cagr": ("Return before costs", percent),
    "cost_drag": ("Cost drag a year", percent),
    "volatility": ("Volatility", percent),
    "sharpe": ("Sharpe ratio", decimal),
    "sortino": ("Sortino ratio", decimal),
    "max_drawdown": ("Worst drawdown", rough_percent),
    "calmar": ("Calmar ratio", decimal),
    "var_95": ("VaR 95%, one bar", percent),
    "cvar_95": ("CVaR 95%, one bar", percent),
    "turnover": ("Turnover a year", whole_percent),
    "total_cost": ("Costs paid", whole),
    "cost_per_traded": ("Cost per value traded", basis_points),
    "rebalances": ("Rebalances", whole),
    "tax_paid": ("Tax paid", whole),
    "tax_owed": ("Tax owed at the end", whole),
    "pre_tax_cagr": ("Return before tax", percent),
    "after_tax_cagr": ("Return after tax, paid and owed", percent),
    "liquidated_cagr": ("Return after selling everything", percent),
    "tax_alpha": ("Worth of tax awareness a year", signed_percent),
    "liquidated_tax_alpha": ("The same, after selling everything", signed_percent),
    "target_cagr": ("Target's return a year", percent),
    "active_return": ("Active return a year", signed_percent),
    "active_risk": ("Tracking error to target", percent),
    "active_risk_bias": ("Realized over predicted tracking error", decimal),
    "benchmark_cagr": ("Benchmark return a year", percent),
    "alpha": ("Alpha a year", percent),
    "beta": ("Beta", decimal),
    "tracking_error": ("Tracking error", percent),
    "information_ratio": ("Information ratio", decimal),
    "forecast_ic": ("Information coefficient", _formatter("{:.3f}")),
    "forecast_slope": ("Realized per forecast return", decimal),
    "forecast_halflife": ("Forecast half-life, bars", lambda bars: "lasting" if bars == math.inf else tenths(bars)),
    "risk_bias": ("Realized over predicted risk", decimal),
}


class Summary(pd.Series):
    """A Series of metrics that prints each in its own unit."""

    def __repr__(self) -> str:
        rows = [(str(key), METRICS[key][1](value) if key in METRICS else str(value)) for key, value in self.items()]
        return "\n".join(f"{key:<22}{text:>14}" for key, text in rows)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """UTF-8 CSV, index included, in which no text can pass for a spreadsheet formula.

    Text beyond ASCII gets a byte order mark, without which Excel reads it in the local code page.
    """

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in tuple("\t\r"))
        return f"'{cell}" if risky else cell

    safe = table.reset_index().astype(object).map(inert).rename(columns=inert)
    text = safe.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def csv_header(content: bytes) -> list[bytes]:
    """The names in the first line of a CSV file, whether or not it has a byte order mark."""
    return b"".join(content.removeprefix(codecs.BOM_UTF8).splitlines()[:1]).split(b",")
