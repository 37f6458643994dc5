"""One tax-aware rebalance of 431 stocks with 50 lots each, against the same two solves in cvxpy."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

import backtester as b
from benchmarks.measure import Figure, faster, panel
from strategies import Track
from strategies.estimators import LedoitWolf

LOTS, COST, AVERSION, RULES = 50, 0.0005, 50.0, b.CapitalGains(0.35, 0.15)


def account(prices: pd.DataFrame) -> pd.DataFrame:
    """The same sum put into each stock every month, up to two months before the last date."""
    bought = prices.iloc[-42 - 21 * LOTS : -42 : 21].rename_axis(index="date", columns="asset")
    lots = bought.stack().rename("cost").reset_index()
    return lots.assign(shares=1000 / lots["cost"])


@dataclass(frozen=True)
class Timed(b.Strategy):
    """Keeps the seconds that each decision of a strategy takes."""

    strategy: b.Strategy
    seconds: list[float]

    def start(self, assets):
        decide = self.strategy.start(assets)

        def timed(context):
            began = time.perf_counter()
            order = decide(context)
            self.seconds.append(time.perf_counter() - began)
            return order

        return timed


def ours(prices: pd.DataFrame, lots: pd.DataFrame, sigma: pd.DataFrame) -> tuple[float, pd.Series, float]:
    """Seconds from the lots to the order, the trades as fractions of wealth, and the gap."""
    target = dict.fromkeys(prices, 1 / prices.shape[1])
    strategy = Timed(Track(target, AVERSION, horizon=1.0, objective="nominal", covariance=sigma, lookback=0), [])
    data = pd.concat([prices.iloc[-3:], prices.iloc[-1:].shift(1, "D")])
    for _ in range(4):
        result = b.run(data, strategy, costs=b.LinearCost(COST), tax=RULES, initial_lots=lots, start=prices.index[-1])
    trades = result.trades.set_index("asset")["fraction"].reindex(prices.columns, fill_value=0.0)
    return min(strategy.seconds), trades, result.rebalances["gap"].iloc[0]


@dataclass(frozen=True)
class Model:
    """The problem by lots: `owner` is each lot's asset, `size` its value and `rate` the tax on selling it."""

    sigma: np.ndarray
    owner: np.ndarray
    size: np.ndarray
    rate: np.ndarray

    @classmethod
    def of(cls, prices: pd.DataFrame, lots: pd.DataFrame, sigma: pd.DataFrame) -> "Model":
        price = prices.iloc[-1][lots["asset"]].to_numpy()
        is_long = lots["date"] + pd.DateOffset(years=1) < prices.index[-1]
        rate = np.where(is_long, RULES.long, RULES.short) * (1 - lots["cost"].to_numpy() / price)
        value = lots["shares"].to_numpy() * price
        return cls(sigma.to_numpy(), prices.columns.get_indexer(lots["asset"]), value / value.sum(), rate)

    def loss(self, trades: np.ndarray) -> float:
        order = np.lexsort((self.rate, self.owner))
        size = self.size[order].reshape(len(trades), -1)
        sold = np.clip(-trades[:, None] - (size.cumsum(axis=1) - size), 0, size)
        active = size.sum(axis=1) + trades - 1 / len(trades)
        return (
            AVERSION / 2 * active @ self.sigma @ active + COST * np.abs(trades).sum() + sold.ravel() @ self.rate[order]
        )

    def solve(self, may_buy: np.ndarray | None) -> np.ndarray:
        """Without sides, an asset may be sold and bought at once, which is the plainest relaxation."""
        import cvxpy as cp
        from scipy.sparse import csr_array

        count = len(self.sigma)
        by_asset = csr_array((np.ones(len(self.size)), (self.owner, np.arange(len(self.size)))))
        sold, bought, trades = (
            cp.Variable(len(self.size), nonneg=True),
            cp.Variable(count, nonneg=True),
            cp.Variable(count),
        )
        cost, active = COST * (cp.sum(sold) + cp.sum(bought)), by_asset @ self.size + trades - 1 / count
        limits = [trades == bought - by_asset @ sold, cp.sum(trades) + cost == 0]
        limits += [sold <= self.size * (1 if may_buy is None else ~may_buy[self.owner])]
        limits += [] if may_buy is None else [bought <= may_buy * 1.0]
        risk = AVERSION / 2 * cp.quad_form(active, cp.psd_wrap(self.sigma))
        cp.Problem(cp.Minimize(risk + cost + self.rate @ sold), limits).solve(cp.CLARABEL)
        return trades.value


def tax_lots() -> Iterator[Figure]:
    import cvxpy  # noqa: F401  (its import is not timed)

    for end in ("2011-09-30", "2013-12-31", "2016-02-11"):
        prices = panel(431).prices[:end]
        lots, sigma = account(prices), LedoitWolf().estimate(prices.pct_change().tail(252), 252)
        (seconds, trades, gap), model = ours(prices, lots, sigma), Model.of(prices, lots, sigma)
        began = time.perf_counter()
        theirs = model.solve(model.solve(None) > 0)
        slow = time.perf_counter() - began
        ahead = 1e4 * (model.loss(theirs) - model.loss(trades.to_numpy()))
        what = f"Tax-aware rebalance on {end}: gap {1e4 * gap:.1f} bp, objective {ahead:.1f} bp better"
        yield faster(what, seconds, slow, 20, "cvxpy")
