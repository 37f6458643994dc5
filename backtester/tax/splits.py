"""Putting lots in the terms of one date.

A broker shows an old lot as it stands after later splits, and a lot from a diary may not. What it cost tells which.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from backtester.tax.given import GivenLots
from datafeeds import MarketData

_NEAR = 0.1  # how far a fill may be from that day's close, in logarithms


class Restated(NamedTuple):
    """The `lots`, the assets whose counts were `changed`, and those with a later split that are left `in_doubt`."""

    lots: GivenLots
    changed: list[str]
    in_doubt: list[str]


def restate(lots: GivenLots, data: MarketData, bar: int) -> Restated:
    """With shares and costs as they stood on the `bar`. A lot whose cost says nothing goes with its asset's others."""
    rows, changed, in_doubt, by_asset = list(lots.rows), [], [], defaultdict(list)
    for number, row in enumerate(rows):
        by_asset[row[0]].append(number)
    splits = data.actions.splits
    for asset in (name for name in splits.columns[(splits != 1).any()] if name in by_asset):
        grown, quotes = splits[asset].cumprod().to_numpy(), data.actions.quotes[asset].ffill().to_numpy()
        bought = {number: int(data.dates.searchsorted(rows[number][-1], "right")) - 1 for number in by_asset[asset]}
        terms = {number: _terms(rows[number][3], day, grown, quotes) for number, day in bought.items()}
        votes = Counter(filter(None, terms.values()))
        if not votes and grown[-1] != grown[bar]:
            in_doubt.append(asset)
        for number, day in bought.items():
            usual = votes.most_common(1)[0][0] if votes else grown[bar]
            factor = float(grown[bar] / (terms[number] or (usual if usual in grown[max(day, 0) :] else grown[bar])))
            name, acquired, shares, cost, date = rows[number]
            rows[number] = name, acquired, shares * factor, cost / factor, date
            changed += [asset] * (factor != 1 and asset not in changed)
    return Restated(GivenLots(tuple(rows)), changed, in_doubt)


def _terms(cost: float, bought: int, grown: np.ndarray, quotes: np.ndarray) -> float | None:
    """The one of `grown`, the shares that a first share has become, in whose terms the cost is the day's price."""
    if bought < 0 or not cost > 0 or not quotes[bought] > 0:
        return None
    candidates = np.unique(grown[bought:])
    misses = np.abs(np.log(quotes[bought] * grown[bought] / candidates / cost))
    return float(candidates[misses.argmin()]) if misses.min() < _NEAR else None
