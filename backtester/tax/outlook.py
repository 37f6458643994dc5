"""What selling would cost in tax today, for an optimizer."""

from typing import NamedTuple

import numpy as np

from backtester.tax import lots as lot
from backtester.tax.book import LotBook
from backtester.tax.lots import BASIS, BOUGHT, HAS_ABSORBED, UNITS, WASH_DAYS


class SaleTaxes(NamedTuple):
    """All lots, asset by asset, in the order in which they would be sold. Amounts are fractions of wealth.

    Args:
        starts: the position of each asset's first lot, and the number of lots last.
        sizes: each lot's value.
        rates: the tax on selling it, as a fraction of that value; negative for a loss.
        washes: whether a sale that reaches this lot would be a wash sale.
        blocked: for each asset, whether a purchase would wash an earlier loss.
    """

    starts: np.ndarray
    sizes: np.ndarray
    rates: np.ndarray
    washes: np.ndarray
    blocked: np.ndarray

    def most_sold(self) -> np.ndarray:
        """How much of each asset can be sold without a wash sale; infinite if all of it."""
        assets = np.repeat(np.arange(len(self.blocked)), np.diff(self.starts))
        free, rest = (np.bincount(assets, self.sizes * kept, len(self.blocked)) for kept in (~self.washes, self.washes))
        return np.where(rest > 0, free, np.inf)


def sale_taxes(
    book: LotBook, day: int, holdings: np.ndarray, wealth: float, costs: np.ndarray, deferred: float
) -> SaleTaxes:
    """`costs` are those of selling each asset, as fractions, which can turn a small gain into a loss.

    The share `deferred` of the long-term tax on each gain would be paid in the end anyway, so it is no cost of selling.
    """
    rules, size = book.rules, len(holdings)
    counts = np.array([len(lots) for lots in book.lots])
    lots, assets, starts = np.concatenate(book.lots), np.repeat(np.arange(size), counts), np.append(0, counts.cumsum())
    units = np.bincount(assets, lots[:, UNITS], size)[assets]
    if rules.lots == "average":
        lots[:, BASIS] = lots[:, UNITS] * np.bincount(assets, lots[:, BASIS], size)[assets] / units
    price = holdings[assets] / units
    lots = lots[np.lexsort((*lot.sale_keys(rules.lots, lots, price, day, rules.rates), assets))]
    gains = lot.gain_shares(lots, price)
    rates = gains * (lot.tax_rates(lots, day, rules.rates) - deferred * rules.rates[1])
    washes = _washes(lots, assets, size, gains < costs[assets], day) if rules.wash_sale else np.zeros(len(lots), bool)
    return SaleTaxes(starts, lots[:, UNITS] * price / wealth, rates, washes, book.blocked_until >= day)


def _washes(lots: np.ndarray, assets: np.ndarray, size: int, is_loss: np.ndarray, day: int) -> np.ndarray:
    """From an asset's first loss on, if a recent purchase would still be held once that lot is sold."""
    place, first_loss = np.arange(len(lots)), np.full(size, len(lots))
    np.minimum.at(first_loss, assets[is_loss], place[is_loss])
    beyond = place >= first_loss[assets]
    recent = (place > first_loss[assets]) & (lots[:, BOUGHT] >= day - WASH_DAYS) & (lots[:, HAS_ABSORBED] == 0)
    return beyond & (np.bincount(assets, recent, size) > 0)[assets]
