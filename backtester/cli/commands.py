"""The commands and their help. `actions` does the work."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from backtester.cli.options import BACKTEST, DATA, FRONTIER, SWEEP, TITLE, TRADE, with_options

app = typer.Typer(
    help="Backtests in which the optimizer and the ledger both pay trading costs out of wealth.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
data_app = typer.Typer(help="Look at a source of prices.", no_args_is_help=True)
app.add_typer(data_app, name="data")

Prices = Annotated[
    str | None,
    typer.Argument(metavar="PRICES", help="A file, a folder, a pattern, yahoo:SPY,TLT or sample:", show_default=False),
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report and the tables.")]


def _actions() -> Any:
    return import_module("backtester.cli.actions")


def _version(asked: bool) -> None:
    if asked:
        typer.echo(import_module("importlib.metadata").version("costaware-backtester"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    pass


@app.command()
def demo(out: Out = Path("out/demo")) -> None:
    """Compare rebalancing frequencies under three cost models on 20 US stocks, offline."""
    _actions().demo(out)


@app.command()
@with_options(BACKTEST)
def run(prices: Prices = None, out: Out = Path("out/run"), **options: Any) -> None:
    """Run one backtest and write its report."""
    _actions().run_one(prices, out, options)


@app.command()
@with_options(BACKTEST | SWEEP)
def compare(prices: Prices = None, out: Out = Path("out/compare"), **options: Any) -> None:
    """Run a grid and compare it. Repeat --rebalance, --cost, --strategy, --parameter or --initial-wealth."""
    _actions().compare(prices, out, options)


@app.command()
@with_options(TITLE)
def report(
    folder: Annotated[Path, typer.Argument(help="What run, compare or frontier wrote.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE|DIR", help="By default, report.html in that folder.")
    ] = None,
    **options: Any,
) -> None:
    """Write the report of a saved result again."""
    _actions().report(folder, out, options["title"])


@app.command()
@with_options(FRONTIER)
def frontier(
    prices: Prices = None,
    out: Out = Path("out/frontier"),
    mu: Annotated[str | None, typer.Option(metavar="FILE", help="Annual expected returns by asset.")] = None,
    sigma: Annotated[str | None, typer.Option(metavar="FILE", help="The annual covariance, assets by assets.")] = None,
    points: Annotated[int, typer.Option(help="Portfolios on each frontier.")] = 40,
    **options: Any,
) -> None:
    """Draw the efficient frontier net of costs, from prices or from --mu and --sigma. --cost repeats."""
    import_module("backtester.cli.frontier").draw(prices, out, mu, sigma, points, options)


@app.command()
@with_options(TRADE)
def trade(
    prices: Prices = None,
    out: Annotated[Path, typer.Option(metavar="FILE.csv|DIR", help="Where the orders go.")] = Path("out/orders.csv"),
    cash: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Cash, if --holdings has no row for it.")] = None,
    **options: Any,
) -> None:
    """List today's orders in whole shares, from --holdings and the last prices."""
    _actions().trade(prices, out, cash, options)


@data_app.command()
@with_options(DATA)
def check(
    source: Annotated[str, typer.Argument(help="A file, a folder, a pattern or yahoo:SPY,TLT")], **options: Any
) -> None:
    """Say how a source is read, and what looks wrong in it."""
    _actions().check(source, options)
