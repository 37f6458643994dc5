"""`backtester trade`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from backtester import formats
from backtester.cli.console import file_in, show_facts, show_table, show_warnings
from backtester.cli.grammar import number
from backtester.cli.setup import Setup, only
from backtester.errors import ConfigError, StorageError
from backtester.results.storage import write_file
from backtester.trading import LOT_COLUMNS, ORDER_COLUMNS, trade_list


def trade(prices: str | None, out: Path, cash: str | None, options: Mapping[str, Any]) -> None:
    setup = Setup(prices, options)
    held, account = setup.holdings, setup.account()
    if held is None and cash is None:
        raise ConfigError("Give --holdings, a file of shares by asset, or --cash for a new fund.")
    if cash is not None and held is not None and held.cash is not None:
        raise ConfigError("The holdings have a row for cash, so --cash would count it twice.")
    if "tax" in account and held is not None and held.lots is None:
        raise ConfigError("--tax needs holdings with lots: a row for each, with its date and its cost.")
    strategy = only(setup.strategies.values(), "strategy")
    found = trade_list(
        setup.data,
        strategy,
        {} if held is None else held.shares(setup.data),
        cash=number(cash, "--cash") if cash is not None else (held and held.cash) or 0.0,
        costs=only(setup.costs, "cost"),
        lag=1 if setup.study.lag is None else setup.study.lag,
        cash_rate=setup.cash_rate(),
        bars_per_year=setup.study.bars_per_year,
        **setup.replay(strategy),
        **account,
    )
    tables = {(file := file_in(out, "orders.csv")): found.orders}
    if found.lots is not None:
        tables[file.with_name(f"{file.stem}-lots.csv")] = found.lots.set_index("asset")
    _write(tables)
    show_table(found.orders, ORDER_COLUMNS)
    if found.lots is not None and len(found.lots):
        print("Lots to sell")
        show_table(found.lots.set_index("asset"), LOT_COLUMNS)
    show_facts(found.facts())
    show_warnings(found.warnings)
    print(f"\nOrders: {', '.join(str(path.resolve()) for path in tables)}")


def _write(tables: Mapping[Path, pd.DataFrame]) -> None:
    contents = {
        file: formats.csv_bytes(table.round(dict.fromkeys(table.select_dtypes("number"), 6)))
        for file, table in tables.items()
    }
    for file, content in contents.items():
        if file.exists() and not (
            file.is_file() and formats.csv_header(file.read_bytes()) == formats.csv_header(content)
        ):
            raise StorageError(f"{file} exists and is not a list of our orders. Choose another name.")
    for file, content in contents.items():
        write_file(file, content)
