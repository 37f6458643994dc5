"""The lots of each asset through purchases, sales, splits and wash sales (26 CFR 1.1091-1)."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from backtester.tax import lots as lot
from backtester.tax.lots import ACQUIRED, BASIS, BOUGHT, HAS_ABSORBED, LONG_FROM, PURCHASE, UNITS, WASH_DAYS
from backtester.tax.rules import TaxRules

_DUST = 1e-9  # of a position; less than this is not left in a lot
_NO_LOSS = 1e-11  # of the proceeds


@dataclass(slots=True)
class Sale:
    """The part of one lot that was sold. `unmatched` are its units at a loss that nothing has replaced yet."""

    day: int
    asset: int
    acquired: int
    shares: float
    proceeds: float
    basis: float
    is_long: bool
    units: float
    purchase: float
    disallowed: float = 0.0
    unmatched: float = 0.0

    @property
    def gain(self) -> float:
        """As it is taxed: a loss that was washed does not count."""
        return self.proceeds - self.basis + self.disallowed


class LotBook:
    """`lots` has an array for each asset, and `per_unit` the shares that each of its units has become."""

    def __init__(self, rules: TaxRules, size: int) -> None:
        self.rules = rules
        self.lots, self.per_unit = [lot.NO_LOTS] * size, np.ones(size)
        self.sales: list[Sale] = []
        self.blocked_until = np.zeros(size)
        """The last day on which buying each asset would wash a loss."""
        self._losses: list[list[Sale]] = [[] for _ in range(size)]
        self._purchases = count()

    def add(self, asset: int, rows: list[tuple[float, float, int, int]]) -> None:
        """Open lots, each from its shares, its basis, and the days it was bought and acquired."""
        factor = self.per_unit.item(asset)
        new = [lot.new_lot(row[0] / factor, *row[1:], next(self._purchases)) for row in rows]
        self.lots[asset] = np.concatenate([self.lots[asset], new])

    def buy(self, asset: int, shares: float, basis: float, day: int) -> None:
        self.add(asset, [(shares, basis, day, day)])
        if self._losses[asset]:
            self._wash(asset, day)

    def match(self, asset: int, shares: float) -> None:
        """Make the lots sum to `shares`, at the same basis. Fees and the rounding of prices move them apart."""
        units = float(self.lots[asset][:, UNITS].sum())
        if units and abs(units * self.per_unit[asset] - shares) > 1e-13 * shares:
            self.per_unit[asset] = shares / units

    def sell(self, asset: int, shares: float, proceeds: float, price: float, day: int) -> None:
        """Sell `shares` at `price`, in the order of the rules, for `proceeds` after costs."""
        lots, factor = self.lots[asset].copy(), self.per_unit.item(asset)
        if self.rules.lots == "average":
            lot.averaged(lots)
        order = np.lexsort(lot.sale_keys(self.rules.lots, lots, price * factor, day, self.rules.rates))
        held = lots[order, UNITS]
        ahead, dust = np.cumsum(held) - held, _DUST * held.sum()
        taken = np.clip(shares / factor - ahead, 0.0, held)
        taken = np.where((taken > dust) & (held - taken <= dust), held, taken)
        taken[(taken <= dust) & (ahead > 0) & (shares / factor < held.sum() - dust)] = 0.0
        if shares / factor >= held.sum() - dust:
            taken = held
        chosen, each = (
            sorted(zip(order[taken > 0].tolist(), taken[taken > 0].tolist(), strict=True)),
            proceeds / taken.sum(),
        )
        for row, units in chosen:
            whole, basis, _, acquired, long_from, purchase, _ = lots[row].tolist()
            basis *= units / whole
            sale = Sale(
                day, asset, int(acquired), units * factor, units * each, basis, day >= long_from, units, purchase
            )
            lots[row, UNITS], lots[row, BASIS] = whole - units, lots[row, BASIS] - basis
            self.sales.append(sale)
            if self.rules.wash_sale and sale.gain < -_NO_LOSS * abs(sale.proceeds):
                sale.unmatched = units
                self._losses[asset].append(sale)
        self.lots[asset] = lots[lots[:, UNITS] > 0]
        if self._losses[asset]:
            self._wash(asset, day)

    def _wash(self, asset: int, day: int) -> None:
        """Match losses, in the order of their sale, share for share with the earliest purchases near them."""
        losses = [sale for sale in self._losses[asset] if day - sale.day <= WASH_DAYS]
        for sale in losses:
            while sale.unmatched:
                lots = self.lots[asset]
                fits = (lots[:, BOUGHT] >= sale.day - WASH_DAYS) & (lots[:, HAS_ABSORBED] == 0)
                fits &= lots[:, PURCHASE] != sale.purchase  # the rest of the same purchase replaces nothing
                if not fits.any():
                    break
                self._absorb(asset, int(fits.argmax()), sale)
        self._losses[asset] = [sale for sale in losses if sale.unmatched]
        self.blocked_until[asset] = self._losses[asset][-1].day + WASH_DAYS if self._losses[asset] else 0

    def _absorb(self, asset: int, row: int, sale: Sale) -> None:
        """The lot, or as much of it as is needed, takes on the loss and the holding period."""
        lots = self.lots[asset]
        units = min(lots.item(row, UNITS), sale.unmatched)
        if (share := units / lots.item(row, UNITS)) < 1 - _DUST:
            lots = self.lots[asset] = np.insert(lots, row, lots[row], axis=0)
            lots[row, : BASIS + 1] *= share
            lots[row + 1, : BASIS + 1] -= lots[row, : BASIS + 1]
        left = sale.unmatched - units
        sale.unmatched = left if left > _DUST * sale.units else 0.0
        loss = (sale.basis - sale.proceeds) * units / sale.units
        loss = loss if sale.unmatched else sale.basis - sale.proceeds - sale.disallowed
        acquired = int(lots[row, ACQUIRED]) - (sale.day - sale.acquired)
        lots[row, BASIS] += loss
        lots[row, [ACQUIRED, LONG_FROM, HAS_ABSORBED]] = acquired, lot.long_from(acquired), 1.0
        sale.disallowed += loss
