"""What a user waits for: a whole command, and rebalances under the limits that take a search."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from backtester import LinearCost, run
from benchmarks.measure import Figure, best_time, faster, panel, reference_file, slower
from benchmarks.peers import AVERSION, RATE, skfolio_time
from strategies import Bounds, MaxConcentration, MaxTrackingError, MaxTurnover, MeanVariance
from strategies.optimize import CVaR


def whole_command() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "backtester", "run", reference_file("us30_prices.csv.gz"), "--cost", "linear:10bp"]
        settings = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/compiled", "PYTHONDONTWRITEBYTECODE": ""}

        def seconds(arguments: list, repeats: int) -> float:
            options = {"env": settings, "cwd": folder, "check": True, "capture_output": True}
            return best_time(lambda: subprocess.run([sys.executable, *arguments], **options), repeats)

        seconds([*command, "--help"], 1)
        cold = seconds(command, 1)
        pairs = [(seconds(command, 1), seconds(["-c", "import pandas, numba"], 1)) for _ in range(7)]
    warm, imports = map(min, zip(*pairs, strict=True))
    yield slower(
        "`backtester run`, 30 stocks, monthly, with its report, over importing pandas and numba", warm, imports, 2
    )
    yield slower("The same with nothing compiled", cold, imports, 15)


def each_rebalance(assets: int, strategy: MeanVariance, days: int) -> float:
    """The seconds for each further day of a daily backtest, without its set-up and its first purchase."""
    data = panel(assets)

    def backtest(count: int) -> None:
        run(data, strategy, costs=LinearCost(RATE), rebalance="daily", end=data.dates[253 + count], progress=False)

    few, many = (best_time(lambda count=count: backtest(count), 3) for count in (2, 2 + days))
    return (many - few) / days


def searched_limits() -> Iterator[Figure]:
    """Daily through 2008. Each limit binds on most days, and the last two conflict on most."""
    even = dict.fromkeys(panel(431).assets, 1 / 431)
    cases = {
        "a tracking limit of 3%": [MaxTrackingError(even, 0.03)],
        "a limit of 30% on the 10 largest": [MaxConcentration(10, 0.3)],
        "a repair of 3% bounds under a turnover cap of 0.1%": [Bounds(upper=0.03), MaxTurnover(0.001)],
    }
    plain = each_rebalance(431, MeanVariance(AVERSION), 250)
    for name, limits in cases.items():
        seconds = each_rebalance(431, MeanVariance(AVERSION, constraints=limits), 250)
        yield slower(f"431 assets, {name}, over a rebalance without it", seconds, plain, 20)


def tail_risk() -> Iterator[Figure]:
    ours = each_rebalance(100, MeanVariance(0.5, risk=CVaR(0.95)), 40)
    if other := skfolio_time(panel(100), 40, "CVAR"):
        yield faster("CVaR at 100 assets, daily, skfolio", ours, other, 5)
