"""A levy: a charge on each asset's trade that counts in the objective but takes no cash today, as tax does.

It is an array of assets by pieces by four numbers. Up to the trade RIGHT, from where the piece before ends, it is
CONSTANT + SLOPE·trade + BEND·trade²/2. The last piece of each asset is repeated to fill its row.
"""

import numpy as np

from backtester.compiled import allocating, compiled

RIGHT, SLOPE, BEND, CONSTANT = range(4)
NO_LEVY = np.zeros((0, 0, 4))
TAXES = "taxes"
"""What a levy asks of a method, in words."""


@compiled
def piece_at(levy: np.ndarray, asset: int, trade: float, direction: float) -> int:
    """The piece that holds the trade. On a knot, that which lies in `direction`."""
    low, high = 0, levy.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        right = levy[asset, middle, RIGHT]
        low, high = (middle + 1, high) if right < trade or (right == trade and direction > 0.0) else (low, middle)
    return low


@compiled
def levy_on(levy: np.ndarray, asset: int, trade: float) -> float:
    k = piece_at(levy, asset, trade, 1.0)
    return levy[asset, k, CONSTANT] + (levy[asset, k, SLOPE] + levy[asset, k, BEND] * trade / 2) * trade


@allocating
def levies_on(levy: np.ndarray, assets: np.ndarray, trades: np.ndarray) -> np.ndarray:
    found = np.zeros(len(trades))
    for k in range(len(trades)):
        found[k] = levy_on(levy, assets[k], trades[k])
    return found


def levies(levy: np.ndarray, trades: np.ndarray) -> np.ndarray:
    """On each asset's trade."""
    return levies_on(levy, np.arange(len(trades)), trades)


@allocating
def from_lots(starts: np.ndarray, sizes: np.ndarray, rates: np.ndarray, on_purchases: np.ndarray) -> np.ndarray:
    """The levy of selling lots of these `sizes` at these `rates`, in order. `starts` has each asset's first lot."""
    most = 0
    for asset in range(len(on_purchases)):
        most = max(most, starts[asset + 1] - starts[asset])
    levy = np.zeros((len(on_purchases), most + 1, 4))
    for asset in range(len(on_purchases)):
        count, sold, tax = starts[asset + 1] - starts[asset], 0.0, 0.0
        for k in range(count, most + 1):
            levy[asset, k, RIGHT], levy[asset, k, SLOPE] = np.inf, on_purchases[asset]
        for lot in range(count):
            size, rate, k = sizes[starts[asset] + lot], rates[starts[asset] + lot], count - 1 - lot
            levy[asset, k, RIGHT], levy[asset, k, SLOPE], levy[asset, k, CONSTANT] = -sold, -rate, tax - rate * sold
            sold, tax = sold + size, tax + rate * size
    return levy
