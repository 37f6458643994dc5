"""The market as a holder of shares sees it, as arrays."""

import numpy as np

from datafeeds import MarketData
from datafeeds.actions import find_actions


class ShareTape:
    """Bars by assets. `prices` has the latest quote, and 1 before the first. `moves` are returns without dividends."""

    def __init__(self, data: MarketData, counts_shares: bool) -> None:
        """Unless a run `counts_shares`, prices that were built from returns serve as well."""
        actions = data.actions if counts_shares or data.has_quotes else find_actions(data.prices, None, None, None)
        self.are_apart = actions.are_apart
        latest = np.ascontiguousarray(actions.quotes.ffill().to_numpy())
        self.prices = np.nan_to_num(latest, nan=1.0)
        dividends, splits = (np.ascontiguousarray(table) for table in (actions.dividends, actions.splits))
        self.moves = np.zeros(latest.shape)
        self.moves[1:] = np.nan_to_num(latest[1:] * splits[1:] / latest[:-1] - 1)
        self.actions: dict[int, list[tuple[int, float, float, float]]] = {}
        """By bar, each asset with a dividend or a split: its position, its price, the dividend and the split."""
        cells = np.nonzero((dividends != 0) | (splits != 1))
        columns = *cells, self.prices[cells], dividends[cells], splits[cells]
        for bar, asset, price, dividend, split in zip(*(column.tolist() for column in columns), strict=True):
            self.actions.setdefault(bar, []).append((asset, price, dividend, split))
