"""What must hold in any backtest: seeded random markets, gaps, costs, limits and schedules."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import backtester as b
import strategies as st
from datafeeds import MarketData, synthetic_market
from strategies import estimators

SEEDS = range(130)


def scenario(seed):
    random, market = np.random.default_rng(seed), synthetic_market(7, 160, seed=seed)
    table, assets = market.prices.mask(random.random((160, 7)) < random.choice([0, 0.03])), market.assets

    def pick(*choices):
        return choices[random.integers(len(choices))]

    table.iloc[: random.integers(80), 0] = np.nan
    table.iloc[random.integers(60, 200) :, 1] = np.nan
    by_asset = dict(zip(assets, random.uniform(0.0005, 0.01, 7), strict=True))
    costs = pick(
        b.LinearCost(by_asset, 0.002),
        b.QuadraticCost(0.001, by_asset, 0.05),
        b.PiecewiseLinearCost([0.02, 0.1], [0.001, 0.003, 0.01]),
        b.MarketImpact(window=10) + b.SpreadCost(table.notna() * 0.001 + 0.001),
        b.LinearCost(0.001) + b.BorrowCost(0.03),
    )
    groups = st.GroupLimits(dict(zip(assets, "aabbccc", strict=True)), upper=0.6)
    rules = [
        st.Bounds(upper=0.4),
        groups,
        st.MaxTurnover(0.2),
        st.CashRange(0.01, 0.3),
        st.GrossLeverage(1.4),
        st.MaxCost(0.002),
    ]
    shared = {
        "lookback": 30,
        "constraints": [rule for rule in rules if random.random() < 0.3],
        "mean": pick("sample", "exponential", "bayes-stein"),
        "covariance": pick("sample", "exponential", "ledoit-wolf", "denoised", estimators.FactorModel(2)),
        "costs": pick(None, None, b.NoCost(), b.LinearCost(0.02)),
    }
    optimizers = st.MeanVariance(20, **shared), st.TargetVolatility(0.25, **shared), st.MinRisk(**shared)
    strategy = pick(*optimizers, *optimizers, st.EqualWeight(), st.FixedWeights({assets[1]: 0.5, assets[3]: 0.4}))
    settings = {
        "costs": costs,
        "rebalance": pick("daily", "weekly", "monthly", 3, b.DriftBand(0.02)),
        "lag": pick(0, 1, 2),
        "cash_rate": pick(0.0, 0.04),
        "cash_flows": pick(None, {table.index[70]: 3e5, table.index[90]: -2e5}),
        "delist_after": 4,
        "delist_haircut": 0.2,
    }
    if 60 <= seed < 95:
        signals = estimators.Signals({"fast": estimators.ExponentialMean(3), "slow": "sample"}, {"slow": 20})
        shared |= {"horizon": "auto", "mean": pick("bayes-stein", signals, estimators.Calibrated(signals))}
        kinds = (st.MeanVariance, 20), (st.TargetVolatility, 0.25), (partial(st.MinRisk, risk_aversion=20), None)
        kind, first = pick(*kinds)
        strategy = kind(first, **shared)
    volume = market.volume
    if seed >= 85:
        table, volume = on_mixed_calendars(table, volume, random)
        days = pd.to_timedelta(random.integers(60, 158, 6), "D")
        settings["cash_flows"] = dict(zip(table.index[0] + days, random.uniform(-1e5, 1e5, 6), strict=True))
        settings["costs"] = pick(b.LinearCost(by_asset, 0.002), b.QuadraticCost(0.001, by_asset, 0.05))
    return MarketData(table, volume=volume), strategy, settings


def on_mixed_calendars(table, volume, random):
    """One asset trades every day, one weekly, and one is halted for a while. The rest keep two sets of holidays."""
    days = pd.date_range("2021-01-04", periods=len(table), unit="us")
    closed = np.repeat((days.day_of_week >= 5)[:, None], 7, axis=1)
    closed[:, :3] |= random.random((len(days), 1)) < 0.05
    closed[:, 3] = days.day_of_week != random.integers(7)
    closed[:, 4] |= random.random(len(days)) < 0.05
    closed[random.integers(70, 100) : random.integers(100, 140), 5] = True
    table = table.set_axis(days).mask(closed).assign(**{table.columns[6]: table.iloc[:, 6].ffill().bfill().to_numpy()})
    return table, volume.set_axis(days)


@pytest.mark.parametrize("seed", SEEDS)
def test_money_is_conserved_and_never_overdrawn(seed):
    data, strategy, settings = scenario(seed)
    result = b.run(data, strategy, **settings)
    ledger, trades = result.ledger, result.trades
    held = result.weights.mul(ledger["wealth"], axis=0)
    moves = data.prices.ffill().pct_change().loc[ledger.index].fillna(0)
    lost, given_up, last = pd.Series(0.0, ledger.index), {}, data.prices.ffill()
    for date, kind, asset in result.notices[["date", "kind", "asset"]].to_numpy():
        if kind == "delisted":
            value = held[asset].shift()[date]
            lost[date] += 0.2 * max(value, 0)
            given_up[asset] = value / last.at[date, asset], value - 0.2 * max(value, 0)
        elif kind == "quoted again":
            shares, proceeds = given_up.pop(asset)
            lost[date] += proceeds - shares * last.at[date, asset]
    years = ledger.index.to_series().diff().dt.days.fillna(0) / 365.25
    interest = ledger["cash"].shift(fill_value=0) * ((1 + settings["cash_rate"]) ** years - 1)
    change = (held.shift(fill_value=0) * moves).sum(axis=1) - lost + interest + ledger["flow"] - ledger["cost"]
    assert_allclose(ledger["wealth"], 1e6 + change.cumsum(), atol=1e-4, rtol=0)
    assert_allclose(held.sum(axis=1) + ledger["cash"], ledger["wealth"], rtol=1e-12)
    assert ledger["cash"].min() >= 0 and not result.ruined
    unpaid = (result.notices["kind"] == "cash flow left out").any()
    assert unpaid or ledger["flow"].sum() == pytest.approx(sum((settings["cash_flows"] or {}).values()))
    assert not trades.duplicated(["date", "asset"]).any()
    assert all(pd.notna(data.prices.at[date, asset]) for date, asset in trades[["date", "asset"]].to_numpy())
    assert "solve failed" not in set(result.notices["kind"])


@pytest.mark.parametrize("seed", SEEDS)
def test_altering_the_future_changes_nothing_earlier(seed):
    data, strategy, settings = scenario(seed)
    today, noise = data.dates[100], np.random.default_rng(seed).lognormal(0, 0.1, data.prices.shape)
    noise[:101], noise[101:, 2] = 1.0, np.nan
    altered = replace(data, prices=data.prices * noise, volume=data.volume * noise)
    first, second = (b.run(market, strategy, **settings) for market in (data, altered))
    for name in ("ledger", "weights"):
        assert_frame_equal(getattr(first, name)[:today], getattr(second, name)[:today], check_exact=True)
    speeds = (found.rebalances[:today].filter(regex="horizon|forecast_scale") for found in (first, second))
    assert_frame_equal(*speeds, check_exact=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_columns_does_not_matter(seed):
    data, strategy, settings = scenario(seed)
    shuffled = replace(data, prices=data.prices.sample(frac=1, axis=1, random_state=seed))
    first, second = (b.run(market, strategy, **settings) for market in (data, shuffled))
    # The conic solver is exact only to its tolerance, so the comparison to the cent ends at a fallback.
    fallbacks = [run.notices.query("kind == 'solver fallback'")["date"].tolist() for run in (first, second)]
    exact = first.ledger.index < min(fallbacks[0], default=pd.Timestamp("2100"))
    assert fallbacks[0] == fallbacks[1]
    assert_allclose(first.ledger["wealth"][exact], second.ledger["wealth"][exact], atol=0.005, rtol=0)
    assert_allclose(first.weights[exact], second.weights[list(data.assets)][exact], atol=1e-7)


def account(seed):
    """A scenario above, in a real account: dividends and splits, lots, fees, plans, and for odd seeds tax."""
    random, (data, strategy, settings) = np.random.default_rng(seed), scenario(3 * seed % 130)
    quoted, shape = data.prices.notna(), data.prices.shape

    def pick(*choices):
        return choices[random.integers(len(choices))]

    splits = pd.DataFrame(
        random.choice([1, 2, 1.5, 0.1], shape, p=[0.991, 0.003, 0.003, 0.003]), data.dates, data.assets
    )
    yields = random.uniform(0, 0.02, shape) * (random.random(shape) < 0.03) * quoted
    close = data.prices / (splits.where(quoted, 1.0) * (1 + yields)).cumprod()
    data = replace(data, close=close, dividends=close * yields, splits=splits.where(quoted))
    fees = pick(b.NoCost(), b.ManagementFee(0.02), b.Commission(0.01, 0.0002, maximum=0.01))
    if not hasattr(strategy, "method"):
        fees += b.Commission(0.005, minimum=1, maximum=0.01)
    plans = (
        b.Recurring(2000, "weekly", growth=0.05),
        b.Recurring(-9000, 7),
        [b.Recurring(5000), b.Recurring(-300, "weekly")],
    )
    settings |= {
        "costs": settings["costs"] + fees,
        "lot_size": pick(None, 1, 1, 10, {data.assets[0]: 0.01, "*": 5}),
        "dividends": pick("cash", "reinvest"),
        "cash_flows": (plan := pick(None, *plans)),
        "initial_wealth": 0 if plan is plans[0] else 1e5,
    }
    if seed % 2:
        lots, paid = pick("least-tax", "least-tax", "fifo", "lifo", "hifo", "average"), pick("account", "outside")
        settings["tax"] = pick(
            *[b.CapitalGains(0.4, 0.2, lots=lots, paid_from=paid, due="02-01")] * 4, b.FlatTax(0.25, allowance=500)
        )
        if any(isinstance(rule, st.GrossLeverage) for rule in getattr(strategy, "constraints", ())):
            strategy = replace(strategy, constraints=[st.Bounds(upper=0.4)])
        moved = {
            name: getattr(data, name).shift(30 * 7, "D")
            for name in ("prices", "close", "dividends", "splits", "volume")
        }
        data = MarketData(**moved)  # so that the run crosses the end of a year
    return data, strategy, settings


ACCOUNTS = [*range(70), 120, 165, 344, 360, 376, 551]  # the last are rare cases of spending and halts


@pytest.mark.parametrize("seed", ACCOUNTS)
def test_an_account_adds_up(seed):
    data, strategy, settings = account(seed)
    result = b.run(data, strategy, **settings)
    ledger, quotes = result.ledger, data.close.ffill().loc[result.ledger.index]
    change = ledger["profit"] + ledger["interest"] + ledger["flow"] - ledger["cost"] - ledger.get("tax", 0)
    assert_allclose(ledger["wealth"], settings["initial_wealth"] + change.cumsum(), atol=1e-5, rtol=0)
    if result.shares.min(axis=None) >= 0:
        assert_allclose((result.shares * quotes).sum(axis=1) + ledger["cash"], ledger["wealth"], atol=1e-3, rtol=0)
    assert ledger["cash"].min() >= 0 and not result.ruined and ledger["return"].abs().max() < 0.5
    assert not {"solve failed", "order rejected"} & set(result.notices["kind"])
    if settings["lot_size"] is not None:
        units = [0.01 if isinstance(settings["lot_size"], dict) and not i else 1 for i in range(7)]
        assert_allclose(result.shares / units, (result.shares / units).round(), atol=1e-6)
    if "tax" in settings:
        sold, lots = result.realized, result.lots
        held = lots.groupby("asset")["shares"].sum().reindex(data.assets, fill_value=0.0)
        assert_allclose(held, result.shares.iloc[-1], atol=1e-6)
        # A washed loss is in neither sum of gains unless it has moved to the basis of another lot.
        gains = sold["gain"].sum() + lots["gain"].sum() + ledger["dividends"].sum()
        assert gains == pytest.approx(ledger["profit"].sum() - result.trades["cost"].sum(), abs=1e-5)
        assert (sold["disallowed"] <= (sold["basis"] - sold["proceeds"]).clip(lower=0) + 1e-9).all()
        assert ledger["tax"].sum() == pytest.approx(result.tax_years.query("paid")["tax"].sum())


@pytest.mark.parametrize("seed", ACCOUNTS[:30])
def test_an_accounts_past_does_not_depend_on_its_future(seed):
    data, strategy, settings = account(seed)
    today, noise = data.dates[120], np.random.default_rng(seed).lognormal(0, 0.1, data.prices.shape)
    noise[:121] = 1.0
    altered = replace(data, **{name: getattr(data, name) * noise for name in ("prices", "close", "dividends")})
    first, second = (b.run(market, strategy, **settings) for market in (data, altered))
    for name in ("ledger", "shares"):
        assert_frame_equal(getattr(first, name)[:today], getattr(second, name)[:today], check_exact=True)


@pytest.mark.parametrize("seed", ACCOUNTS[1:30:2])
def test_tax_at_zero_rates_changes_nothing(seed):
    data, strategy, settings = account(seed)
    free, untaxed = (b.run(data, strategy, **settings | {"tax": tax}) for tax in (b.CapitalGains(0, 0), None))
    assert_allclose(free.ledger["wealth"], untaxed.ledger["wealth"], rtol=1e-9)
