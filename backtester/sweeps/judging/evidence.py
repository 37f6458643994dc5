"""Means over runs, and paired intervals for the differences between such means."""

from collections.abc import Mapping, Sequence

import numpy as np

from backtester.results import metrics
from backtester.results.result import Result
from backtester.sweeps.judging import statistics
from backtester.sweeps.outline import FIGURES, Outline


class Evidence:
    """The runs that lasted to the end of one window, by key, all resampled in the same blocks.

    A list of keys stands for one set-up on several days of its period. Its figure is the mean of those runs'
    figures, not the figure of their mean return: a fund that trades on one day does not get that diversification.
    """

    def __init__(self, whole: Result) -> None:
        """`whole` is any run that was not ruined. It gives the window and the cash rate."""
        ledger = whole.ledger
        self._window = metrics.cash_returns(ledger), metrics.years(ledger.index), whole.bars_per_year
        self._runs: dict[str, Outline] = {}
        self._samples: dict[str, dict[str, np.ndarray]] = {"cagr": {}, "sharpe": {}}

    def __contains__(self, key: str) -> bool:
        return key in self._runs

    def add(self, outlines: Mapping[str, Outline]) -> None:
        new = {key: run for key, run in outlines.items() if not run.ruin and key not in self._runs}
        if new:
            self._runs |= new
            drawn = statistics.resampled(np.column_stack([run.returns for run in new.values()]), *self._window)
            for samples, part in zip(self._samples.values(), drawn, strict=True):
                samples.update(zip(new, part.T, strict=True))

    def values(self, figure: str, keys: Sequence[str]) -> list[float]:
        return [self._runs[key].figures[figure] for key in keys]

    def mean(self, figure: str, keys: Sequence[str]) -> float:
        return float(np.mean(self.values(figure, keys)))

    def means(self, prefix: str, keys: Sequence[str], figures: Sequence[str] = FIGURES) -> dict[str, float]:
        return {f"{prefix}_{figure}": self.mean(figure, keys) for figure in figures}

    def gap(self, column: str, figure: str, first: Sequence[str], second: Sequence[str]) -> dict[str, float]:
        """The first mean less the second under the name `column`, and the ends of its interval."""
        ours, theirs = (np.mean([self._samples[figure][key] for key in keys], axis=0) for keys in (first, second))
        low, high = statistics.interval(ours - theirs)
        gap = self.mean(figure, first) - self.mean(figure, second)
        return {column: gap, f"{column}_low": low, f"{column}_high": high}

    def break_even(self, ours: Sequence[str], theirs: Sequence[str]) -> float:
        """The cost per value traded at which the two, making the same trades and paying their fees, would grow alike.

        NaN if ours has no edge before trading costs; infinite if it has one and trades less.
        """
        pairs = [(self._runs[first], self._runs[second]) for first, second in zip(ours, theirs, strict=True)]
        edge = sum(first.growth - second.growth for first, second in pairs)
        extra = sum(first.traded - second.traded for first, second in pairs)
        return np.nan if edge <= 0 else edge / extra if extra > 0 else np.inf
