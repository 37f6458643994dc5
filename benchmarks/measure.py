"""Clocks, panels and the table that the benchmarks print."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from datafeeds import MarketData, load_prices


class Figure(NamedTuple):
    """`target` is a floor if positive; a negative one is a ceiling of that size."""

    what: str
    ours: str
    other: str
    ratio: float
    target: float | None = None

    def __str__(self) -> str:
        verdict = ""
        if self.target is not None:
            met = self.ratio >= self.target if self.target > 0 else self.ratio <= -self.target
            verdict = f"{'≥' if self.target > 0 else '≤'} {abs(self.target):g}{'' if met else ' MISSED'}"
        return (
            f"| {self.what} | {self.ours} | {self.other} | {self.ratio:,.{2 if self.ratio < 20 else 0}f} | {verdict} |"
        )


def duration(seconds: float) -> str:
    size, unit = next((size, unit) for size, unit in ((1, "s"), (1e-3, "ms"), (0, "µs")) if seconds >= size)
    return f"{seconds / (size or 1e-6):.3g} {unit}"


def faster(what: str, ours: float, other: float, target: float | None = None, name: str = "") -> Figure:
    return Figure(what, duration(ours), f"{duration(other)} {name}".strip(), other / ours, target)


def slower(what: str, ours: float, other: float, ceiling: float | None = None) -> Figure:
    return Figure(what, duration(ours), duration(other), ours / other, ceiling and -ceiling)


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_memory(code: str) -> tuple[float, float]:
    """Seconds and peak resident gigabytes of a fresh process, on Linux."""
    report = "\nprint(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
    began = time.perf_counter()
    kilobytes = subprocess.check_output([sys.executable, "-c", code + report]).split()[-1]
    return time.perf_counter() - began, int(kilobytes) * 1024 / 1e9


def reference_file(name: str) -> Path:
    if "BACKTESTER_TEST_DATA" not in os.environ:
        sys.exit("Set BACKTESTER_TEST_DATA to the folder of reference data; docs/development.md says what it holds.")
    return Path(os.environ["BACKTESTER_TEST_DATA"]) / "panels" / name


@cache
def panel(assets: int) -> MarketData:
    """Real daily prices, 2007 to 2016. The 100 are the first of the 431."""
    if assets == 30:
        return load_prices(reference_file("us30_prices.csv.gz"))
    return MarketData(load_prices(reference_file("us431_returns.parquet"), kind="returns").prices.iloc[:, :assets])
