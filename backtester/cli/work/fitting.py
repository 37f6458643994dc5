"""`backtester costs fit`."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backtester import formats
from backtester.cli.console import show_warnings
from backtester.cli.setup import Setup
from backtester.costs.fitting.fit import fit_costs
from backtester.results.storage import REPORT, check_destination, write_folder
from datafeeds import load_fills
from reports.writing import render

_ORDERS, _COEFFICIENTS = "orders.csv", "coefficients.csv"


def fit(fills: str, prices: str | None, out: Path, window: int, options: Mapping[str, Any]) -> None:
    setup = Setup(prices, options)
    check_destination(out, [_ORDERS, _COEFFICIENTS, REPORT])
    found = fit_costs(load_fills(fills, **setup.build.reading), setup.data, window=window)
    files = {
        _ORDERS: formats.csv_bytes(found.orders.set_index("date")),
        _COEFFICIENTS: formats.csv_bytes(found.coefficients.rename_axis("coefficient")),
        REPORT: render(found, setup.study.title),
    }
    write_folder(out, "cost fit", {"specifications": found.specifications}, files)
    print("\n\n".join(textwrap.fill(sentence, 100) for sentence in found.findings))
    print(f"\nThe fitted model:\n  --cost {found.specification}")
    print("The low, fitted and high models, as scenarios for `backtester compare`:")
    print(" \\\n".join(f"  --cost {text}" for text in found.specifications.values()))
    show_warnings(found.warnings)
    print(f"\nReport: {out.resolve() / REPORT}")
