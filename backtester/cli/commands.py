"""The commands and their help. Each loads the module that does its work only when it runs."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from backtester.cli.help import Command
from backtester.cli.options import BACKTEST, CONFIG, DATA, FRONTIER, SWEEP, TITLE, TRADE, with_options
from backtester.errors import StorageError

app = typer.Typer(
    help="Backtests in which the optimizer and the ledger both pay trading costs out of wealth.",
    epilog="Start with: backtester demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 120},
)
data_app = typer.Typer(
    help="Look at a source of prices.", epilog="Example: backtester data check sample:", no_args_is_help=True
)
costs_app = typer.Typer(
    help="Fit a cost model to your own fills.",
    epilog="Example: backtester costs fit fills.csv --prices prices.csv",
    no_args_is_help=True,
)
app.add_typer(data_app, name="data")
app.add_typer(costs_app, name="costs")

_SOURCE = "A file, a folder, a pattern, yahoo:SPY,TLT or sample:"
Prices = Annotated[str | None, typer.Argument(metavar="PRICES", help=_SOURCE, show_default=False)]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the report and the tables.")]


def _module(name: str = "actions") -> Any:
    return import_module(f"backtester.cli.work.{name}")


def _with_examples(*lines: str) -> dict[str, Any]:
    return {"cls": Command, "epilog": "\n".join(lines)}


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


@app.command(**_with_examples("demo --out out/demo"))
def demo(out: Out = Path("out/demo")) -> None:
    """Compare rebalancing frequencies under three cost models on 20 US stocks, offline."""
    _module().demo(out)


@app.command(**_with_examples("init study.toml"))
def init(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The file to write.")] = Path("study.toml"),
) -> None:
    """Write a commented study file to start from."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("xb") as new:
            new.write(Path(__file__).with_name("study.toml").read_bytes())
    except OSError as error:
        raise StorageError(f"Cannot write {file}: {error.strerror}. Choose another name.") from None
    typer.echo(f"Wrote {file}. Edit it, then run: backtester compare --config {file}")


@app.command("list", **_with_examples("list costs", "list mean-variance"))
def list_(
    what: Annotated[
        str | None,
        typer.Argument(
            metavar="KIND|NAME", help="Such as strategies, costs, constraints or track.", show_default=False
        ),
    ] = None,
    plugin: Annotated[list[str] | None, typer.Option(metavar="FILE.py", help="List your own too. Repeats.")] = None,
) -> None:
    """List the strategies, costs, constraints and other parts, with their keys."""
    _module("catalog").show(what, plugin or ())


@app.command(**_with_examples("run sample: --strategy mean-variance:5 --cost linear:10bp"))
@with_options(BACKTEST)
def run(prices: Prices = None, out: Out = Path("out/run"), **options: Any) -> None:
    """Run one backtest and write its report."""
    _module().run_one(prices, out, options)


@app.command(**_with_examples("compare sample: --cost linear:10bp --rebalance monthly --rebalance yearly"))
@with_options(BACKTEST | SWEEP)
def compare(prices: Prices = None, out: Out = Path("out/compare"), **options: Any) -> None:
    """Run a grid and compare it. Repeat --rebalance, --cost, --strategy, --parameter or --initial-wealth."""
    _module().compare(prices, out, options)


@app.command(**_with_examples("report out/run --title Review"))
@with_options(TITLE)
def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="What run, compare or frontier wrote.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE|DIR", help="By default, report.html in that folder.")
    ] = None,
    **options: Any,
) -> None:
    """Write the report of a saved result again."""
    _module().report(folder, out, options["title"])


@app.command(**_with_examples("frontier sample: --cost linear:10bp --cost linear:50bp"))
@with_options(FRONTIER)
def frontier(
    prices: Prices = None,
    out: Out = Path("out/frontier"),
    mu: Annotated[str | None, typer.Option(metavar="FILE", help="Annual expected returns by asset.")] = None,
    sigma: Annotated[str | None, typer.Option(metavar="FILE", help="The annual covariance, assets by assets.")] = None,
    points: Annotated[int, typer.Option(metavar="COUNT", help="Portfolios on each frontier.")] = 40,
    **options: Any,
) -> None:
    """Draw the efficient frontier net of costs, from prices or from --mu and --sigma. --cost repeats."""
    _module("frontier").draw(prices, out, mu, sigma, points, options)


@app.command(**_with_examples("trade sample: --cash 20000 --strategy equal-weight"))
@with_options(TRADE)
def trade(
    prices: Prices = None,
    out: Annotated[Path, typer.Option(metavar="FILE.csv|DIR", help="Where the orders go.")] = Path("out/orders.csv"),
    cash: Annotated[str | None, typer.Option(metavar="AMOUNT", help="Cash, if --holdings has no row for it.")] = None,
    **options: Any,
) -> None:
    """List today's orders, from --holdings and the last prices."""
    _module("orders").trade(prices, out, cash, options)


@data_app.command(**_with_examples("data check sample:"))
@with_options(DATA)
def check(source: Annotated[str, typer.Argument(metavar="SOURCE", help=_SOURCE)], **options: Any) -> None:
    """Say how a source is read, and what looks wrong in it."""
    _module("check").check(source, options)


@costs_app.command(**_with_examples("costs fit fills.csv --prices prices.csv --volume volume.csv"))
@with_options(TITLE | CONFIG | DATA)
def fit(
    fills: Annotated[str, typer.Argument(metavar="FILLS", help="A broker's transactions, or a desk's blotter.")],
    prices: Annotated[str | None, typer.Option(metavar="SOURCE", help="Prices as quoted, with volumes.")] = None,
    out: Out = Path("out/costs"),
    window: Annotated[int, typer.Option(metavar="BARS", help="Bars in the trailing volatility and volume.")] = 63,
    **options: Any,
) -> None:
    """Fit spread, impact and commission to fills, and print a specification for --cost."""
    _module("fitting").fit(fills, prices, out, window, options)
