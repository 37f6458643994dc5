"""Executing an order: from weights or trades to what can be paid for, in whole lots if need be, and into the books."""

import math

import numpy as np

from backtester.costs.settlement import DUST, Curve, settle_target, settle_trades
from backtester.engine.books import postings
from backtester.engine.books.ledger import Execution, Ledger
from backtester.engine.books.shares import WholeShares
from backtester.engine.orders import AnyOrder, TargetWeights
from backtester.engine.rounding.lots import Rounded
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align


def plan(ledger: Ledger, order: AnyOrder) -> tuple[np.ndarray, float]:
    """The trades and the cash left if every market were open, as fractions of wealth. NaN if it cannot be paid."""
    return _settle(ledger, order, ledger.costs.at(ledger.bar, ledger.wealth).arrays, ledger.available())[:2]


def _settle(
    ledger: Ledger, order: AnyOrder, curve: Curve, movable: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray, np.ndarray | None]:
    """The trades, the cash left, the order as a vector, and the weights held if that vector is a target."""
    weights, cash = ledger.holdings / ledger.wealth, ledger.cash / ledger.wealth
    if isinstance(order, TargetWeights):
        wanted = _vector(ledger, order.weights)
        return *settle_target(curve, weights, cash, wanted, movable), wanted, weights
    wanted, planned = _vector(ledger, order.trades), math.nan if order.cash is None else float(order.cash)
    trades, left = settle_trades(curve, weights, cash, wanted, planned, movable)
    if math.isnan(left) and cash < 0 <= planned and (total := float((weights + wanted).sum()) + planned) > 0:
        ledger.note("order enlarged", "its sales did not cover a withdrawal and their costs, so a little more was sold")
        trades, left = settle_target(curve, weights, cash, (weights + wanted) / total, movable)
    return trades, left, wanted, None


def execute(
    ledger: Ledger, order: AnyOrder, reason: str, *, is_part: bool = False, all_open: bool = False
) -> Execution | None:
    """Settle an order at today's close. None if it cannot be paid for.

    Args:
        is_part: the rest of the order follows later, so purchases that cannot be paid for yet are not lost.
        all_open: trade closed assets too, at their last prices.
    """
    wealth, curve = ledger.wealth, ledger.costs.at(ledger.bar, ledger.wealth).arrays
    movable = ledger.available() if all_open else ledger.tradable()
    trades, cash, wanted, weights = _settle(ledger, order, curve, movable)
    fractional = trades
    if ledger.shares is not None and not math.isnan(cash):
        trades, cash = _rounded(ledger, ledger.shares, curve, Rounded(trades, cash), reason, is_part)
    if math.isnan(cash):
        ledger.note("order rejected", "the order's costs could not be paid for, so nothing was traded")
        return None
    if not postings.all_true(movable):
        _note_skipped(ledger, wanted if weights is None else wanted - weights, movable)
    parts = ledger.cost_parts[ledger.bar - ledger.first]
    before = ledger.holdings if ledger.taxes is None else ledger.holdings.copy()
    traded, value, bought, sold, paid = postings.book(
        curve, ledger.costs.part_of_term, trades, wealth, ledger.holdings, parts, ledger.by_asset
    )
    if weights is None and not bought and not is_part and (wanted[movable] > DUST).any() and fractional.max() <= 0:
        ledger.note("trade skipped", "the sales did not pay for any purchase")
    if bought or sold:
        ledger.cash = cash * wealth
        ledger.wealth = value + ledger.cash
    if ledger.shares is not None and (
        small := ledger.shares.book(ledger.bar, fractional, trades, wealth, ledger.holdings)
    ):
        _note_too_small(ledger, ledger.shares, small)
    if ledger.taxes is not None:
        ledger.refuse_shorts()
        ledger.taxes.book(traded, before, ledger.tape.shares.prices[ledger.bar], ledger.day)
    ledger.executions.append(Execution(ledger.bar, reason, wealth, bought, sold, paid, traded, order.details))
    return ledger.executions[-1]


def _rounded(
    ledger: Ledger, shares: WholeShares, curve: Curve, order: Rounded, reason: str, is_part: bool
) -> tuple[np.ndarray, float]:
    held = ledger.holdings, ledger.cash, ledger.wealth
    one_way = reason == "funding" and ledger.holdings.min() >= 0  # shorts move against the longs
    trades, cash, breaches = shares.round(curve, ledger.bar, held, order, one_way)
    if breaches and not is_part and reason != "funding":
        ledger.breaches += [(ledger.bar, *breach) for breach in breaches]
        ledger.note("limit missed by rounding", f"no order in whole lots was found to keep {breaches[0][0]}")
    return trades, cash


def _note_too_small(ledger: Ledger, shares: WholeShares, assets: list[int]) -> None:
    for asset in assets:
        lot = shares.lots[asset] * ledger.tape.shares.prices[ledger.bar, asset]
        message = f"its target is {abs(shares.unfilled[asset]):,.2f}, and one lot costs {lot:,.2f}"
        ledger.note("too small to buy", message, ledger.tape.assets[asset])


def _vector(ledger: Ledger, values: PerAsset) -> np.ndarray:
    ready = type(values) is np.ndarray and values.shape == ledger.holdings.shape
    vector = np.array(values, dtype=float) if ready else align(values, ledger.tape.assets, "The order", 0.0)
    if not postings.all_finite(vector):
        asset, date = ledger.tape.assets[np.argmin(np.isfinite(vector))], ledger.tape.dates[ledger.bar]
        raise ConfigError(f"The order on {date:%Y-%m-%d} has no finite number for {asset}.")
    return vector


def _note_skipped(ledger: Ledger, wanted: np.ndarray, movable: np.ndarray) -> None:
    tradable = ledger.tradable()
    for i in np.flatnonzero(~movable & (np.abs(wanted) > DUST)):
        cause = "its cost is not known" if ledger.tape.quoted[ledger.bar, i] else "it has no quote"
        ledger.note(
            "trade skipped", "the sale would not cover its fee" if tradable[i] else cause, ledger.tape.assets[i]
        )
