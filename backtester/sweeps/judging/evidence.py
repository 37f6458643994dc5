"""Means over runs, and paired intervals for the differences between such means."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backtester.results import metrics
from backtester.results.result import Result
from backtester.sweeps.judging import statistics
from backtester.sweeps.outline import FIGURES, Outline

_SAME_TRADING = 1e-6  # of wealth, over a whole run


class Target(NamedTuple):
    """The returns of the weights that all runs follow, on each row of a ledger, and the price of straying from them."""

    returns: np.ndarray
    aversion: float | None


class Evidence:
    """The runs that lasted to the end of one window, by key, all resampled in the same blocks.

    A list of keys stands for one set-up on several days of its period. Its figure is the mean of those runs'
    figures, not the figure of their mean return: a fund that trades on one day does not get that diversification.
    """

    def __init__(self, whole: Result, target: Target | None = None) -> None:
        """`whole` is the longest run that was not ruined. It gives the window and the cash rate."""
        ledger = self._ledger = whole.ledger
        self._window = metrics.cash_returns(ledger), metrics.years(ledger.index), whole.bars_per_year
        self._runs: dict[str, Outline] = {}
        self._samples: dict[str, dict[str, np.ndarray]] = {"cagr": {}, "sharpe": {}, "tracking_loss": {}}
        self.target = target if target is not None and target.aversion else None
        """Set if the runs are to be judged by how cheaply and closely they follow it."""

    def __contains__(self, key: str) -> bool:
        return key in self._runs

    def add(self, outlines: Mapping[str, Outline]) -> None:
        new = {key: run for key, run in outlines.items() if not run.ruin and key not in self._runs}
        if new:
            if len(bars := {len(self._window[0]), *(len(run.returns) for run in new.values())}) > 1:
                new = self._shortened(self._runs | new, min(bars))
            self._runs |= new
            drawn = statistics.resampled(np.column_stack([run.returns for run in new.values()]), *self._window)
            for figure, part in zip(("cagr", "sharpe"), drawn, strict=True):
                self._samples[figure].update(zip(new, part.T, strict=True))
            if self.target is not None and self.target.aversion:
                self._add_losses(new, self.target.returns[1 : len(self._window[0]) + 1], self.target.aversion)

    def _shortened(self, runs: Mapping[str, Outline], bars: int) -> dict[str, Outline]:
        """Withdrawals empty accounts on different dates. Those are compared over the bars that all of them lasted."""
        ledger = self._ledger.iloc[: bars + 1]
        cash, years, per_year = self._window = (
            metrics.cash_returns(ledger),
            metrics.years(ledger.index),
            self._window[2],
        )

        def cut(run: Outline) -> Outline:
            returns = run.returns[:bars]
            figures = {
                "cagr": float(np.prod(1 + returns)) ** (1 / years) - 1,
                "sharpe": metrics.sharpe(returns - cash, per_year),
            }
            return replace(run, returns=returns, figures=run.figures | figures)

        return {key: cut(run) for key, run in runs.items()}

    def _add_losses(self, runs: Mapping[str, Outline], target: np.ndarray, aversion: float) -> None:
        """Cost and tax drag + (aversion / 2) · tracking error². Drift lasts, so it is resampled in long blocks."""
        active = np.column_stack([run.returns + run.taxes() - target for run in runs.values()])
        penalties = aversion / 2 * self._window[2] * (active - active.mean(axis=0)) ** 2
        drawn = statistics.resampled_means(penalties, max(int(len(active) ** 0.5), 1))[0]
        if len(active) < statistics.FEWEST_BARS:
            drawn = drawn[:1] * np.nan
        for (key, run), penalty, samples in zip(runs.items(), penalties.mean(axis=0), drawn.T, strict=True):
            drag = run.figures["cost_drag"] + float(run.taxes().sum()) / self._window[1]
            self._runs[key] = replace(run, figures=run.figures | {"tracking_loss": drag + float(penalty)})
            self._samples["tracking_loss"][key] = drag + samples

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
        return np.nan if edge <= 0 else edge / extra if extra > _SAME_TRADING else np.inf
