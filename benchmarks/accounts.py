"""What counting whole shares adds to a run."""

from collections.abc import Iterator
from functools import partial

from backtester import LinearCost, run
from benchmarks.measure import Figure, best_time, reference_file, slower
from datafeeds import load_prices
from strategies import EqualWeight, MeanVariance


def whole_shares() -> Iterator[Figure]:
    data = load_prices(reference_file("us_raw_with_actions.csv.gz"))
    for strategy, rule in ((EqualWeight(), "monthly"), (EqualWeight(), "daily"), (MeanVariance(), "daily")):
        backtest = partial(run, data, strategy, costs=LinearCost(0.001), rebalance=rule, progress=False)
        whole, fractions = (best_time(partial(backtest, lot_size=size), 5) for size in (1, None))
        yield slower(f"{strategy}, {rule}, whole shares against fractions", whole, fractions, 3)
