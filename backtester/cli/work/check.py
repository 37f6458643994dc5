"""`data check`: how a file of prices, holdings, fills or values by asset is read."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from backtester import formats
from backtester.cli.console import show_facts
from backtester.cli.setup import Setup
from datafeeds import DataError, MarketData, load_by_asset, load_fills, load_holdings
from datafeeds.errors import listing
from datafeeds.reading.datecolumn import NoDates
from datafeeds.statements.choice import kinds_in

Findings = tuple[dict[str, str], Iterable[str]]


def check(source: str, options: Mapping[str, Any]) -> None:
    """Prints each reading of the source. A statement may hold both positions and trades."""
    setup = Setup(source, options)
    reading = {**setup.build.reading, "sheet": setup.study.data.sheet}
    kinds: list[str] = []
    with suppress(DataError):  # what is no file, or no sound one, is for the reader of prices to explain
        kinds = kinds_in(source, **reading)
    readers: dict[str, Callable[..., Findings]] = {"holdings": _holdings, "fills": _fills}
    if kinds:
        try:
            found = readers[kinds[0]](source, reading)
        except DataError as error:
            try:  # prices may have a column of shares or fees too
                found = _prices(setup.data)
            except DataError:
                raise error from None
        _show(*found)
        for kind in kinds[1:]:
            print()
            try:
                _show(*readers[kind](source, reading))
            except DataError as error:
                print(f"It cannot be read as {kind}: {error}")
        return
    try:
        _show(*_prices(setup.data))
    except NoDates as error:
        try:
            facts, _ = _by_asset(source, reading)
        except DataError:
            raise error from None
        _show(facts, [f"It cannot serve as prices. {error}"])


def _show(facts: dict[str, str], warnings: Iterable[str]) -> None:
    show_facts({name.capitalize(): text for name, text in facts.items()})
    print("\n" + ("\n".join(f"- {warning}" for warning in warnings) or "Nothing looks wrong."))


def _prices(data: MarketData) -> Findings:
    beside = [
        name
        for name in ("volume", "close", "dividends", "splits", "benchmark", "membership")
        if getattr(data, name) is not None
    ]
    first, last = data.prices.iloc[:, 0].dropna().iloc[:1], data.prices.iloc[:, 0].dropna().iloc[-1:]
    ends = " to ".join(f"{value:.10g}" for value in (*first, *last))
    return {
        **data.source,
        "Assets": f"{len(data.assets)}: {listing(data.assets, 10)}",
        "Also has": listing(beside) or "nothing else",
        "Span": f"{formats.day(data.dates[0])} to {formats.day(data.dates[-1])}, {len(data.dates):,} bars",
        "Bars a year": f"{data.bars_per_year:.4g}",
        "First asset": f"{data.assets[0]}, from {ends}",
    }, data.warnings


def _holdings(source: str, reading: Mapping[str, Any]) -> Findings:
    held = load_holdings(source, **reading)
    facts = {"Read as": "holdings", **held.source}
    for name, amounts in (("Shares", held.shares), ("Values", held.values), ("Weights", held.weights)):
        if amounts is not None:
            facts[name] = listing((f"{asset} {amount:,.10g}" for asset, amount in amounts.items()), 10)
    facts["Cash"] = "none" if held.cash is None else formats.decimal(held.cash)
    if held.cash is None and held.cash_weight is not None:
        facts["Cash"] = formats.percent(held.cash_weight)
    if held.lots is not None:
        facts["Lots"] = f"{len(held.lots):,}, the oldest of {formats.day(held.lots.date.min())}"
    return facts, held.warnings


def _fills(source: str, reading: Mapping[str, Any]) -> Findings:
    fills = load_fills(source, **reading)
    first = fills.iloc[0]
    return {
        "Read as": "fills",
        **fills.attrs["source"],
        "Trades": f"{(fills.shares > 0).sum():,} purchases and {(fills.shares < 0).sum():,} sales",
        "Assets": f"{fills.asset.nunique()}: {listing(fills.asset.unique(), 10)}",
        "Span": f"{formats.day(first.date)} to {formats.day(fills.date.max())}",
        "Fees": formats.decimal(fills.fee.sum()),
        "First trade": f"{first.shares:+,.10g} {first.asset} at {first.price:,.10g}",
    }, fills.attrs["warnings"]


def _by_asset(source: str, reading: Mapping[str, Any]) -> Findings:
    table = load_by_asset(source, **reading)
    return {
        "Read as": "a table by asset",
        "Assets": f"{len(table)}: {listing(table.index, 10)}",
        "Columns": listing(table, 10),
        "First asset": f"{table.index[0]}: {listing((f'{name} {cell}' for name, cell in table.iloc[0].items()), 10)}",
    }, ()
