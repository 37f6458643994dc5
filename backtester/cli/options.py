"""Options that several commands share. Each is named after its key in a study file."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

from backtester.errors import ConfigError

Command = Callable[..., None]


class Option(NamedTuple):
    kind: Any
    info: Any

    @property
    def is_single(self) -> bool:
        return self.kind in (str, int, float)

    def annotation(self) -> Any:
        """A single value is taken as a list, so that a repeat can be refused and not dropped."""
        return Annotated[(list[self.kind] if self.is_single else self.kind) | None, self.info]  # type: ignore[name-defined]


Group = dict[str, Option]


def _group(panel: str, **options: tuple[Any, ...]) -> Group:
    """Each option is its type, its metavar, its help, and its flags if they are not its name."""
    return {
        name: Option(kind, typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel))
        for name, (kind, metavar, text, *flags) in options.items()
    }


DATA = _group(
    "Reading the data",
    kind=(str, "KIND", "prices (default), returns or percent."),
    date_format=(str, "PATTERN", "Such as %d/%m/%Y, where the dates are ambiguous."),
    decimal=(str, "MARK", "The decimal mark, where the numbers are ambiguous."),
    encoding=(str, "NAME", "Such as cp1251, where the names come out wrong."),
    sheet=(str, "NAME", "The workbook's sheet."),
    column=(str, "NAME", "The field that holds the prices, such as Close."),
    adjusted=(bool, None, "Whether prices include the file's dividends.", "--adjusted/--unadjusted"),
    nonpositive=(str, "POLICY", "A price of zero or less is an error (default) or missing."),
    benchmark_kind=(str, "KIND", "What the benchmark's file holds: prices (default), returns or percent."),
    assets=(list[str], "NAME", "Keep only these assets. Repeats.", "--asset"),
    exclude=(list[str], "NAME", "Leave these assets out. Repeats."),
    volume=(str, "FILE", "Shares traded by date."),
    close=(str, "FILE", "Prices as quoted, to go with volumes and share counts."),
    benchmark=(str, "SOURCE", "A file, yahoo:TICKER, or one of the assets."),
    membership=(str, "FILE", "Which assets may be held when."),
    currency=(str, "CODE", "Convert everything to this currency, such as USD."),
    currencies=(str, "FILE|PAIRS", "What each asset is quoted in: a file, SAP=EUR,BP=GBp, or one code for all."),
    fx=(str, "SOURCE", "Dated rates by currency: a file, or yahoo:"),
    offline=(bool, None, "Serve Yahoo tickers from the cache.", "--offline"),
)
_DECISION = _group(
    "The decision",
    strategy=(
        list[str],
        "SPEC",
        "mean-variance:5 (default), target-volatility:15%, min-risk, track:FILE, equal-weight, "
        "fixed:A=60%,B=40% or replay:FILE.",
    ),
    cost=(
        list[str],
        "SPEC",
        "Such as linear:10bp, impact, commission:per_share=0.005,minimum=1 or management:1%; add with +. "
        "`backtester list costs` has all.",
    ),
    constraints=(
        list[str],
        "SPEC",
        "Such as bounds:upper=10%, groups:FILE,upper=30% or turnover:20%. Repeats.",
        "--constraint",
    ),
    risk_aversion=(list[str], "NUMBER", "Short for --parameter risk_aversion=NUMBER."),
    horizon=(list[str], "YEARS|auto", "How long a trade has to earn its cost (1). auto chooses it from the past."),
    lookback=(list[str], "BARS", "Bars of history in each estimate (252)."),
    method=(list[str], "SPEC", "auto (default), or a name from `backtester list methods`, such as conic or mip."),
    parameter=(list[str], "NAME=VALUE", "Any field of the strategy, such as covariance=factor:15. Repeats."),
    holdings=(str, "FILE", "What is held at the start: shares, values, weights or lots by asset."),
    cash_rate=(str, "RATE|FILE", "What cash earns a year."),
    cash_rate_unit=(str, "UNIT", "Of a file of rates: fraction, percent or per-bar."),
    plugin=(list[str], "FILE.py", "Import your own strategies, costs and constraints. Repeats."),
    config=(str, "FILE.toml", "A study file. Options override it."),
)
_TIMING = _group(
    "The backtest",
    rebalance=(
        list[str],
        "RULE",
        "daily, weekly, monthly (default), quarterly, half-yearly, yearly, month-start (or week-, quarter-, "
        "half-year-, year-), never, 10 (bars), band:5%, band:5%,relative=25%,check=monthly or dates:FILE.",
    ),
    initial_wealth=(list[str], "AMOUNT", "The fund's size, such as 250M (1M)."),
    start=(str, "DATE", "No trade before this date; earlier prices serve as history."),
    end=(str, "DATE", "The last date."),
    cash_flows=(list[str], "FILE|SPEC", "Amounts by date, or a plan such as recurring:500,growth=2%. Repeats."),
    bars_per_year=(float, "NUMBER", "Inferred from the dates by default."),
    delist_after=(int, "BARS", "Bars without a quote before a position becomes cash (10)."),
    delist_haircut=(str, "RATE", "The loss taken then (0)."),
)
_ACCOUNT = _group(
    "The account",
    lot_size=(str, "SHARES|FILE", "Trade multiples of this many shares. none is fractions, a backtest's default."),
    tax=(str, "SPEC", "Such as capital-gains:37%,20%,lots=hifo or flat:26%. Lots come from --holdings."),
)
_DIVIDENDS = _group("The account", dividends=(str, "POLICY", "reinvest (default) or cash."))
CONFIG = {"config": _DECISION["config"]}
_LAG = _group("The decision", lag=(int, "BARS", "Bars between the end of the history and the trade (1)."))
TITLE = _group("Options", title=(str, "TEXT", "The report's title."))
SWEEP = _group(
    "The sweep",
    baseline=(str, "SPEC", "The strategy to measure against (equal-weight), or none."),
    offsets=(int, "COUNT", "Days of the period on which each schedule is tried (4 to 16, by the grid's size)."),
    cost_blind=(bool, None, "Also run each optimizer blind to costs (on).", "--cost-blind/--no-cost-blind"),
    reuse=(bool, None, "Reuse the unchanged runs in --out (on).", "--reuse/--no-reuse"),
    jobs=(int, "COUNT", "Worker processes (one a core)."),
    scheduler=(str, "ADDRESS", "Run on this Dask cluster."),
)
_FRONTIER_LACKS = ("strategy", "risk_aversion", "horizon")
FRONTIER = {name: option for name, option in _DECISION.items() if name not in _FRONTIER_LACKS} | TITLE | DATA
FRONTIER |= _group(
    "The decision", initial_wealth=(list[str], "AMOUNT", "The fund's size, for costs that depend on it.")
)
_REPLAY = _group(
    "The history that horizon=auto and calibrated forecasts learn from",
    rebalance=(list[str], "RULE", "The schedule that the fund keeps (monthly)."),
    start=(str, "DATE", "Replay from this date; by default from the first possible."),
)
TRADE = _DECISION | _LAG | _ACCOUNT | _REPLAY | DATA
BACKTEST = TITLE | _DECISION | _LAG | _TIMING | _ACCOUNT | _DIVIDENDS | DATA


def with_options(group: Group) -> Callable[[Command], Command]:
    """Show Typer these options in place of the command's `**options`."""

    def extend(command: Command) -> Command:
        @functools.wraps(command)
        def call(**given: Any) -> None:
            for name, option in group.items():
                if option.is_single and given[name]:
                    if len(set(given[name])) > 1:
                        raise ConfigError(f"--{name.replace('_', '-')} takes one value, and cannot span a grid.")
                    given[name] = given[name][0]
            command(**given)

        signature, annotations = (
            inspect.signature(command),
            {name: option.annotation() for name, option in group.items()},
        )
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in annotations.items()
        ]
        call.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
        call.__annotations__ = command.__annotations__ | annotations
        return call

    return extend
