"""Where benchmarks and targets stand on each date of a run."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtester.engine.context import Context
from backtester.engine.orders import TargetWeights, as_order
from backtester.engine.strategy import Strategy, as_decider
from backtester.errors import ConfigError
from backtester.parameters import align
from backtester.results.attribution import rescaled
from datafeeds.errors import listing
from strategies.problem.benchmark import Benchmark
from strategies.problem.errors import InfeasibleError


def drifted(weights: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """After each asset has grown by its factor, in one row or many. Cash stays as it is."""
    values = weights * growth
    return values / (values.sum(axis=-1, keepdims=True) + 1 - weights.sum())


class Guide:
    """A benchmark or a target during one run."""

    def __init__(self, assets: Sequence[str]) -> None:
        self._assets, self._left_out = assets, np.zeros(len(assets), dtype=bool)

    def today(self, context: Context, ready: np.ndarray, is_rebalance: bool) -> np.ndarray:
        """Its weights at today's close, with what is not `ready` to be held spread over the rest."""
        weights = self._whole(context, is_rebalance)
        left_out = (weights != 0) & ~ready
        if (left_out & ~self._left_out).any():
            names = listing(self._assets[asset] for asset in np.flatnonzero(left_out).tolist())
            share = f"{np.abs(weights[left_out]).sum():.1%}"
            context.warn("benchmark rescaled", f"{names} ({share}) lack a price, history or membership")
        self._left_out = left_out
        return rescaled(weights * ready, weights) if left_out.any() else weights

    def path(self, dates: pd.DatetimeIndex, returns: np.ndarray, universe: np.ndarray, first: int) -> np.ndarray:
        """Its weights at each close from the bar `first` on, given all the `dates` and `returns` up to the last.

        What is outside the `universe` on a bar is spread over the rest.
        """
        whole = self._whole_path(dates, returns, first)
        return rescaled(whole * universe[first:], whole)

    def _whole_path(self, dates: pd.DatetimeIndex, returns: np.ndarray, first: int) -> np.ndarray:
        bars, rows = self._anchors(dates)
        path = np.zeros(returns.shape)
        for begin, end, row in zip(bars, [*bars[1:], len(dates)], rows, strict=True):
            if end > max(begin, first):
                growth = np.cumprod(1 + np.nan_to_num(returns[begin + 1 : end]), axis=0)
                path[begin], path[begin + 1 : end] = row, drifted(row, growth)
        return path[first:]

    def _whole(self, context: Context, is_rebalance: bool) -> np.ndarray:
        raise NotImplementedError

    def _anchors(self, dates: pd.DatetimeIndex) -> tuple[Sequence[int], Sequence[np.ndarray]]:
        """The bars on which its weights are set, ascending, and those weights."""
        raise NotImplementedError


class _Index(Guide):
    """A row counts from the close of its own date, as the fund's holdings do."""

    def __init__(self, benchmark: Benchmark, assets: Sequence[str]) -> None:
        super().__init__(assets)
        self._dates, (self._rows, self._unpriced) = benchmark.dates, benchmark.rows(assets)

    def _whole(self, context: Context, is_rebalance: bool) -> np.ndarray:
        if self._unpriced and is_rebalance:
            context.warn("benchmark rescaled", self._unpriced)
            self._unpriced = ""
        if self._dates is None:
            return self._rows[0]
        row = int(self._dates.searchsorted(context.date, side="right")) - 1
        if row < 0:
            raise InfeasibleError("The benchmark has no weights yet.")
        return drifted(self._rows[row], context.growth_since(self._dates[row]))

    def _whole_path(self, dates: pd.DatetimeIndex, returns: np.ndarray, first: int) -> np.ndarray:
        if self._dates is not None:
            return super()._whole_path(dates, returns, first)
        return np.broadcast_to(self._rows[0], returns[first:].shape)

    def _anchors(self, dates: pd.DatetimeIndex) -> tuple[Sequence[int], Sequence[np.ndarray]]:
        assert self._dates is not None
        known = self._dates <= dates[-1]
        return np.maximum(dates.searchsorted(self._dates[known], side="right") - 1, 0).tolist(), list(self._rows[known])


class _Model(Guide):
    """Another strategy's weights. They drift between the rebalances on which it names them."""

    def __init__(self, strategy: Strategy, assets: Sequence[str]) -> None:
        super().__init__(assets)
        self._decide, self._named = as_decider(strategy.start(tuple(assets))), dict[pd.Timestamp, np.ndarray]()

    def _whole(self, context: Context, is_rebalance: bool) -> np.ndarray:
        if is_rebalance and (decision := self._decide(context)) is not None:
            order = as_order(decision)
            if isinstance(order, TargetWeights):
                self._named[context.date] = align(order.weights, self._assets, "The target", 0.0)
            else:
                trades = align(order.trades, self._assets, "The target", 0.0)
                left = 1.0 if order.cash is None else (context.weights + trades).sum() + order.cash
                self._named[context.date] = (context.weights + trades) / left
        if not self._named:
            raise InfeasibleError("The target has named no weights yet.")
        date = next(reversed(self._named))
        if not np.isfinite(weights := self._named[date]).all():
            raise ConfigError(f"The target on {date:%Y-%m-%d} has a weight that is not a finite number.")
        return weights if date == context.date else drifted(weights, context.growth_since(date))

    def _anchors(self, dates: pd.DatetimeIndex) -> tuple[Sequence[int], Sequence[np.ndarray]]:
        return dates.searchsorted(list(self._named)).tolist(), list(self._named.values())


class Guides:
    """Each benchmark of a run, so that a goal, limits and an estimator that share one work it out once."""

    def __init__(self, assets: Sequence[str]) -> None:
        self._assets = assets
        self._guides: dict[int, tuple[Any, Guide]] = {}  # what was given is kept, so that its id is not used again

    def __getitem__(self, given: Any) -> Guide:
        if id(given) not in self._guides:
            is_model = isinstance(given, Strategy)
            guide = _Model(given, self._assets) if is_model else _Index(Benchmark.of(given), self._assets)
            self._guides[id(given)] = given, guide
        return self._guides[id(given)][1]

    def on(self, context: Context, ready: np.ndarray, is_rebalance: bool) -> Callable[[Any], np.ndarray]:
        """The function that gives any benchmark's weights on this date."""
        found: dict[int, np.ndarray] = {}

        def weights(given: Any) -> np.ndarray:
            if id(given) not in found:
                found[id(given)] = self[given].today(context, ready, is_rebalance)
            return found[id(given)]

        return weights
