"""On how many days of its period each schedule is tried, when the caller leaves that open.

The answer depends on the grid and the data alone, never on the clock or the machine, so a sweep can be repeated.
"""

from collections.abc import Collection

from backtester.sweeps.grid import Row
from datafeeds import MarketData

FEWEST = 4
# Multiples of FEWEST, so that each includes its days: more offsets can only widen a range, and saved runs are reused.
_COUNTS = (16, 12, 8)
_MOST_RUNS = 250
_MOST_WORK = 1_000_000  # in bars of the event loop: about 20 seconds of one core
_REBALANCE = 15  # the bars that take as long as one optimization of up to _SMALL assets
_SMALL = 25


def affordable_offsets(data: MarketData, rows: Collection[Row], bars_per_year: float) -> int:
    """The most offsets whose runs stay within the budget, and at least FEWEST."""
    if len(rows) > _MOST_RUNS:
        return FEWEST
    settings = [row.job.settings for row in rows]
    start, end = settings[0].start, settings[0].end
    dates = data.dates[data.dates.slice_indexer(start, end)]
    rebalance = _REBALANCE * max(len(data.assets) / _SMALL, 1.0) ** 2
    # In each scenario one choice is recommended, and its two rivals are then run on the same days.
    rivals = 1 + 2 / len({(row.labels["strategy"], row.labels["rebalance"]) for row in rows})
    rules = [each.rebalance for each in settings]
    work = [len(dates) + rebalance * len((rule.calendar() or rule).bars(dates, 0)) for rule in rules]
    for count in _COUNTS:
        runs = [rivals * len(each.rebalance.shifted(count, bars_per_year)) for each in settings]
        if sum(runs) <= _MOST_RUNS and sum(n * cost for n, cost in zip(runs, work, strict=True)) <= _MOST_WORK:
            return count
    return FEWEST
