"""Growth with the length and the width of the data, loading, and start-up."""

import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from backtester import LinearCost, run
from benchmarks.measure import Figure, best_time, duration, peak_memory, slower
from datafeeds import load_prices, synthetic_market
from strategies import MeanVariance

_WIDE = """
from backtester import LinearCost, run
from datafeeds import synthetic_market
from strategies import MeanVariance
data = synthetic_market(3000, 5040)
result = run(data, MeanVariance(covariance="factor"), costs=LinearCost(0.001), rebalance="weekly")
assert result.notices.empty
"""


def length() -> Iterator[Figure]:
    times, peaks = [], []
    for bars in (25_200, 2520):
        data = synthetic_market(100, 253 + bars)

        def backtest(data=data) -> None:
            run(data, MeanVariance(), costs=LinearCost(0.001), rebalance="daily", progress=False)

        # Ten short runs in a row, so that both timings are as exposed to the machine's noise.
        repeats = 25_200 // bars
        times.append(
            best_time(lambda repeats=repeats, backtest=backtest: [backtest() for _ in range(repeats)]) / repeats
        )
        tracemalloc.start()
        backtest()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    yield slower("100 years against 10, daily, 100 assets: time", times[0], times[1], 11)
    yield Figure("The same: peak allocation", f"{peaks[0]:.0f} MB", f"{peaks[1]:.1f} MB", peaks[0] / peaks[1], -11)


def width() -> Iterator[Figure]:
    seconds, peak = peak_memory(_WIDE)
    yield Figure(
        "3,000 assets, 20 years, weekly, 15 factors: peak GB", f"{peak:.2f} GB in {duration(seconds)}", "", peak, -2
    )


def loading() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        for name, form in (("two decimals", "%.2f"), ("full precision", None)):
            file = Path(folder) / "prices.csv"
            (synthetic_market(500, 5040).prices + 1).to_csv(file, float_format=form)
            other = best_time(lambda file=file: pd.read_csv(file, index_col=0, parse_dates=True), 5)
            yield slower(
                f"A CSV of 500 assets by 20 years, {name}, against read_csv",
                best_time(lambda file=file: load_prices(file), 5),
                other,
                2,
            )


def start_up() -> Iterator[Figure]:
    seconds = best_time(lambda: subprocess.check_output([sys.executable, "-m", "backtester", "--help"]))
    yield Figure("`backtester --help`: seconds", duration(seconds), "", seconds, -0.5)
