"""A taxable account during a run: its lots, its income, and the years that have been assessed."""

import datetime
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from backtester.tax.book import LotBook
from backtester.tax.given import GivenLots
from backtester.tax.lots import WASH_DAYS
from backtester.tax.rules import Assessment, TaxRules, Year


class TaxAccount(LotBook):
    """`paid` has each year that is settled, with its figures. `day` is the first of the run."""

    def __init__(self, rules: TaxRules, size: int, day: int) -> None:
        super().__init__(rules, size)
        self.first_year = datetime.date.fromordinal(day).year
        self.paid: dict[int, tuple[Year, Assessment]] = {}
        self.dividends: defaultdict[int, float] = defaultdict(float)
        self._settled = 0  # how many of the sales belong to those years

    def open(
        self, given: GivenLots | None, assets: Sequence[str], shares: np.ndarray, prices: np.ndarray, day: int
    ) -> list[str]:
        """Lots for the first holdings. What `given` does not cover starts at today's price; returns those assets."""
        rows = defaultdict(list)
        for name, acquired, count, cost, bought in () if given is None else given.rows:
            rows[name].append((count, count * cost, bought.toordinal(), acquired.toordinal()))
        unknown = []
        for asset in np.flatnonzero(shares).tolist():
            known = rows[assets[asset]]
            if (rest := shares.item(asset) - sum(row[0] for row in known)) > 1e-6 * shares[asset]:
                known.append((rest, rest * prices.item(asset), day, day))
                unknown.append(assets[asset])
            self.add(asset, known)
            self.match(asset, shares.item(asset))
        return unknown

    def book(self, traded: np.ndarray, before: np.ndarray, prices: np.ndarray, day: int) -> None:
        """Enter trades: rows of asset, value and cost. Costs add to a basis, and come off proceeds."""
        for position, value, cost in traded.tolist():
            asset = int(position)
            price = prices.item(asset)
            self.match(asset, before.item(asset) / price)
            if value > 0:
                self.buy(asset, value / price, value + cost, day)
            elif len(self.lots[asset]):
                self.sell(asset, -value / price, -value - cost, price, day)

    def take_back(self, asset: int, lots: np.ndarray, day: int) -> bool:
        """The position that was given up on `day` is back, so its `lots` were never sold.

        False if the sale stands, because that year's tax is paid or the asset was bought again.
        """
        undone = {id(sale) for sale in self.sales[self._settled :] if (sale.asset, sale.day) == (asset, day)}
        if not undone or len(self.lots[asset]):
            return False
        self.sales = [sale for sale in self.sales if id(sale) not in undone]
        self._losses[asset] = [sale for sale in self._losses[asset] if id(sale) not in undone]
        self.lots[asset] = lots
        self.blocked_until[asset] = max((sale.day + WASH_DAYS for sale in self._losses[asset]), default=0)
        return True

    def split(self, asset: int, ratio: float, shares: float) -> None:
        """Each share has become `ratio` of them, which makes `shares` in all."""
        self.per_unit[asset] *= ratio
        self.match(asset, shares)

    def would_wash(self, asset: int, day: int) -> bool:
        """Whether buying the asset on `day` would wash a loss."""
        return bool(self.blocked_until[asset] >= day)

    def due_bars(self, dates: pd.DatetimeIndex) -> set[int]:
        """The first bar on or after each day on which tax is due."""
        days = pd.DatetimeIndex([self.rules.due_date(year) for year in range(self.first_year, dates[-1].year)])
        return set(dates.searchsorted(days).tolist())

    def due(self, day: int) -> int | None:
        """The year whose tax is due by `day` and has not been paid, if there is one."""
        year = self.first_year + len(self.paid)
        return year if self.rules.due_date(year).toordinal() <= day else None

    def figures(self, year: int, interest: float) -> Year:
        """Of a `year` that is not settled yet."""
        begin, end = (datetime.date(number, 1, 1).toordinal() for number in (year, year + 1))
        gains = [0.0, 0.0]
        for sale in self.sales[self._settled :]:
            gains[sale.is_long] += sale.gain * (begin <= sale.day < end)
        return Year(gains[0], gains[1], self.dividends[year], max(interest, 0.0))

    def assess(self, year: int, interest: float) -> Assessment:
        """The first `year` that is not settled."""
        return self.rules.assess(self.figures(year, interest), self.paid[year - 1][1] if self.paid else None)

    def close(self, year: int, interest: float) -> None:
        self.paid[year] = self.figures(year, interest), self.assess(year, interest)
        end = datetime.date(year + 1, 1, 1).toordinal()
        self._settled += sum(sale.day < end for sale in self.sales[self._settled :])
