"""Tax in the optimizer, against enumeration of the sides in an independent model."""

from itertools import product

import numpy as np
import osqp
import pandas as pd
import pytest
from scipy import sparse

import backtester as b
import strategies as st
from backtester.errors import ConfigError
from strategies.optimize import CVaR
from strategies.optimize.taxes.envelope import relax
from strategies.problem.levy import from_lots, levies
from tests.support.markets import prices

COST, RATES, TODAY = 0.001, (0.35, 0.15), pd.Timestamp("2024-01-04")
BY_TERM = {"short": RATES[0], "long": RATES[1]}


class Account:
    """Random lots of assets that all cost 100 today, with a target and a factor covariance."""

    def __init__(self, seed, count):
        random, self.names = np.random.default_rng(seed), [f"A{i}" for i in range(count)]
        loadings = random.normal(0.12, 0.08, (count, 2))
        self.sigma = loadings @ loadings.T + np.diag(random.uniform(0.08, 0.3, count) ** 2)
        self.target, self.aversion = random.dirichlet(np.full(count, 4.0)), random.choice([2.0, 10.0, 50.0, 200.0])
        self.owner, size = np.repeat(np.arange(count), 3), 3 * count
        days = np.sort(random.integers(40, 900, (count, 3)))[:, ::-1].ravel()
        self.lots = pd.DataFrame(
            {"asset": np.array(self.names)[self.owner], "date": TODAY - pd.to_timedelta(days, "D")}
            | {"shares": random.uniform(50, 500, size), "cost": 100 * random.lognormal(-0.05, 0.3, size)}
        )
        self.size = (self.lots["shares"] / self.lots["shares"].sum()).to_numpy()
        self.rate = np.where(days > 365, RATES[1], RATES[0]) * (1 - self.lots["cost"].to_numpy() / 100)
        self.held = np.bincount(self.owner, self.size)

    def rebalance(self, lots="least-tax", kind=st.Track, **options):
        sigma = pd.DataFrame(self.sigma, self.names, self.names)
        shared = {"covariance": sigma, "lookback": 0, "horizon": 1.0, "objective": "nominal"} | options
        first = (dict(zip(self.names, self.target, strict=True)), self.aversion) if kind is st.Track else ()
        market = prices(**{name: [100] * 5 for name in self.names})
        tax = b.CapitalGains(*RATES, lots=lots)
        result = b.run(
            market, kind(*first, **shared), costs=b.LinearCost(COST), tax=tax, initial_lots=self.lots, start=TODAY
        )
        return result, result.trades.set_index("asset")["fraction"].reindex(self.names, fill_value=0.0).to_numpy()

    def loss(self, trades, order=None):
        order = np.lexsort((self.rate, self.owner)) if order is None else order
        size = self.size[order].reshape(-1, 3)
        sold = np.clip(-trades[:, None] - (size.cumsum(axis=1) - size), 0, size).ravel()
        active = self.held + trades - self.target
        return self.aversion / 2 * active @ self.sigma @ active + COST * np.abs(trades).sum() + sold @ self.rate[order]

    def least(self, ranges):
        """The best trades in each range of the variables: what is bought of each asset, then sold of each lot."""
        count = len(self.names)
        spread = np.hstack([np.eye(count), -np.eye(count)[:, self.owner]])
        risk, solver = self.aversion * spread.T @ self.sigma, osqp.OSQP()
        linear = risk @ (self.held - self.target) + COST + np.append(np.zeros(count), self.rate)
        rows = sparse.csc_matrix(np.vstack([spread.sum(axis=0) + COST, np.eye(4 * count)]))
        bounds = np.zeros(4 * count + 1)
        solver.setup(
            sparse.csc_matrix(risk @ spread),
            linear,
            rows,
            bounds,
            bounds,
            eps_abs=1e-9,
            eps_rel=1e-9,
            verbose=False,
            max_iter=50_000,
        )
        for low, high in ranges:
            solver.update(l=np.append(0.0, low), u=np.append(0.0, high))
            if (found := solver.solve(raise_error=False)).info.status_val == 1:
                yield spread @ found.x

    def by_sides(self):
        losers = np.unique(self.owner[self.rate < 0])
        for sells in product((False, True), repeat=len(losers)):
            may_buy, may_sell = np.ones((2, len(self.names)))
            may_buy[losers], may_sell[losers] = np.logical_not(sells), sells
            yield np.zeros(4 * len(self.names)), np.append(may_buy, self.size * may_sell[self.owner])


def test_the_answer_is_the_best_of_all_sides_and_the_gap_is_never_too_small():
    for seed in range(100):
        account = Account(seed, 12 if seed < 3 else 3 + seed % 5)
        result, trades = account.rebalance()
        behind = account.loss(trades) - min(map(account.loss, account.least(account.by_sides())))
        assert -1e-7 < behind < 1e-4, seed
        assert result.rebalances["gap"].iloc[0] >= behind - 1e-8, seed
        assert result.ledger["cash"].iloc[0] == 0  # the tax takes no cash today
        assert result.ledger["wealth"].iloc[0] == pytest.approx(
            result.config["initial_wealth"] - result.trades["cost"].sum()
        )


@pytest.mark.parametrize("seed", range(6))
def test_selling_the_oldest_first_is_optimized_too_though_it_is_convex_on_neither_side(seed):
    account = Account(seed, 3)

    def by_last_lot():
        for reached in product(range(-1, 3), repeat=3):
            place = np.tile(np.arange(3), 3) - np.array(reached)[account.owner]
            yield (
                np.append(np.zeros(3), account.size * (place < 0)),
                np.append(np.less(reached, 0), account.size * (place <= 0)),
            )

    best = min(account.loss(trades, np.arange(9)) for trades in account.least(by_last_lot()))
    assert account.loss(account.rebalance("fifo")[1], np.arange(9)) == pytest.approx(best, abs=2e-6)


@pytest.mark.parametrize("seed", range(30))
def test_the_relaxation_is_nowhere_above_the_tax_and_convex_with_the_own_risk(seed):
    random = np.random.default_rng(seed)
    sizes, own = random.uniform(0.01, 0.1, 6), np.array([random.choice([0.0, 0.3, 20.0])])
    levy = from_lots(np.array([0, 6]), sizes, random.normal(0, 0.1, 6), np.zeros(1))
    relaxed = relax(levy, np.array([[0, 6]]), np.array([[-sizes.sum(), 0.5]]), own)[0]
    trades = np.linspace(-sizes.sum(), 0.5, 400)
    exact, under = (np.array([levies(each, np.array([trade]))[0] for trade in trades]) for each in (levy, relaxed))
    assert (under <= exact + 1e-14).all() and under[[0, -1]] == pytest.approx(exact[[0, -1]], abs=1e-13)
    assert np.diff(under + own / 2 * trades**2, 2).min() > -1e-14


def test_the_published_liability():
    levy = from_lots(np.array([0, 4]), np.full(4, 1000.0), np.array([-0.08, -0.06, 0.08, 0.1]), np.zeros(1))
    found = [levies(levy, np.array([float(trade)]))[0] for trade in (1000, 0, -500, -1000, -2000, -3000, -4000)]
    assert found == pytest.approx([0, 0, -40, -80, -140, -60, 40])


@pytest.mark.parametrize("method", ["conic", "heuristic"])
def test_other_methods_reach_the_same_answer(method):
    account = Account(1, 5)
    assert account.rebalance(method=method)[1] == pytest.approx(account.rebalance()[1], abs=1e-5)


def test_a_method_that_cannot_count_tax_says_so():
    with pytest.raises(ConfigError, match="cannot handle taxes"):
        Account(1, 5).rebalance(method="qp")


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [st.MaxHoldings(4)]},
        {"constraints": [st.Bounds(upper=0.3), st.MaxTurnover(0.1)]},
        {"kind": st.TargetVolatility, "mean": {"*": 0.05, "A0": 0.06}},
        {"kind": st.MeanVariance, "mean": {"*": 0.05, "A0": 0.06}, "objective": "scaled"},
    ],
)
def test_every_goal_and_limit_pays_less_tax_when_it_is_counted(options):
    account = Account(4, 6)
    account.sigma /= 6
    aware, blind = (account.rebalance(tax_aware=flag, **options)[0].realized for flag in (True, False))
    assert aware["gain"] @ aware["term"].map(BY_TERM) < blind["gain"] @ blind["term"].map(BY_TERM)


def test_a_tail_measure_counts_tax_too(sample):
    strategy, tax = st.MeanVariance(0.5, risk=CVaR(0.9), lookback=60), b.CapitalGains(*RATES, other_gains=True)
    result = b.run(sample.prices.iloc[:, :5], strategy, tax=tax, start="2020-01", end="2020-04")
    assert (
        result.summary()["tax_owed"] < result.taxes.figures["blind_tax_owed"]
        and not result.realized["disallowed"].any()
    )


def test_tax_that_is_only_deferred_is_no_reason_to_trade():
    account = Account(2, 6)
    account.lots["date"] -= pd.Timedelta(days=400)  # all long-term, so selling now or later costs the same
    assert account.rebalance(deferred_tax=1.0)[1] == pytest.approx(account.rebalance(tax_aware=False)[1], abs=1e-9)
    assert account.rebalance()[1] != pytest.approx(account.rebalance(tax_aware=False)[1], abs=1e-3)
