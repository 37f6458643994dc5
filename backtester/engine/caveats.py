"""What a reader of a finished run should know about its inputs."""

import numpy as np
import pandas as pd

from backtester.engine.books.ledger import Ledger
from backtester.engine.settings import Settings
from backtester.engine.strategy import Strategy
from backtester.tax.given import GivenLots
from backtester.tax.splits import restate
from datafeeds.errors import listing


def note_caveats(ledger: Ledger, strategy: Strategy, settings: Settings, lots: GivenLots | None) -> None:
    """`lots` are the first lots as they were given."""
    if lots is not None:
        _note_lots(ledger, lots)
    _note_stale_inputs(ledger, strategy, settings)
    _note_slow_assets(ledger)
    _note_adjusted_prices(ledger, settings)
    for plan in settings.recurring:
        if not len(plan.payments(ledger.tape.dates, ledger.first)[: ledger.tape.dates[ledger.bar]]):
            ledger.note("cash flow left out", f"no payment of the plan {plan} falls within the run")


def _note_lots(ledger: Ledger, lots: GivenLots) -> None:
    found, dates = restate(lots, ledger.tape.data, ledger.first), ledger.tape.dates
    said = {}
    if found.changed:
        said["lots restated"] = (
            f"their cost shows that lots of {listing(found.changed)} were counted on the other side of a split, so "
            "they were converted to the shares of this day"
        )
    if found.in_doubt:
        said["split after the lots"] = (
            f"the lots of {listing(found.in_doubt)} are taken as they stood on this day, before a later split"
        )
    if dates.searchsorted(lots.latest) == ledger.first and dates[ledger.bar] - lots.latest < pd.Timedelta(days=365):
        said["short run"] = "it begins with the newest lot and lasts under a year, so figures a year mean little"
    ledger.notices += [(ledger.first, kind, "", message) for kind, message in said.items()]


def _note_adjusted_prices(ledger: Ledger, settings: Settings) -> None:
    """Say what follows for the assets that were held without prices as quoted."""
    if not (settings.holds_shares or settings.costs.counts_shares):
        return
    are_apart = ledger.tape.shares.are_apart
    if len(lacking := are_apart.index[~are_apart & ledger.held.any(axis=0)]):
        effects = {
            "numbers of shares are at adjusted prices": settings.lot_size is not None or settings.costs.counts_shares,
            "no dividends are paid in cash": settings.dividends == "cash",
            "any dividends in them are taxed as gains": settings.tax is not None,
        }
        said = " and ".join(effect for effect, applies in effects.items() if applies)
        message = f"the prices of {listing(lacking)} do not have dividends and splits apart, so {said}"
        ledger.notices.append((ledger.first, "adjusted prices only", "", message))


def _note_slow_assets(ledger: Ledger) -> None:
    tape, held = ledger.tape, ledger.held[: len(ledger.rows)]
    if tape.has_slow:
        slow = ((held != 0) & tape.slow[ledger.first : ledger.bar + 1]).any(axis=0)
        for asset in np.flatnonzero(slow):
            message = (
                "its price stands still between its quotes, so volatility, drawdowns and the risk of single bars are "
                "understated, and an optimizer has few returns to estimate its risk from"
            )
            ledger.note("rarely quoted", message, tape.assets[asset])


def _note_stale_inputs(ledger: Ledger, strategy: Strategy, settings: Settings) -> None:
    inputs = strategy.dated_inputs() | settings.costs.dated_inputs()
    if isinstance(settings.cash_rate, pd.Series):
        inputs["cash rates"] = settings.cash_rate.index
    for name, dates in inputs.items():
        usual = dates.diff()[1:].max() if len(dates) > 1 else None
        if usual and ledger.tape.dates[ledger.bar] - dates[-1] > max(2 * usual, pd.Timedelta(days=14)):
            ledger.note(f"stale {name}", f"they end on {dates[-1]:%Y-%m-%d}, and the last were carried forward")
