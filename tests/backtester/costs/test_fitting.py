"""Costs that were planted in made-up fills on real prices and volumes."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import backtester as b
from backtester.cli.specs import Builder
from backtester.costs.fitting.regression import fit_line
from datafeeds import MarketData, synthetic_market

SPREAD, IMPACT = 3e-4, 0.6


def planted(data, seed, count=300, noise=0.3, largest=0.1):
    """Each order in two fills. A day's orders share half of their noise, and buy or sell together."""
    random = np.random.default_rng(seed)
    days = random.integers(100, len(data.dates), max(count // 5, 10))
    day, asset = np.divmod(random.choice(len(days) * len(data.assets), count, replace=False), len(data.assets))
    bar, side = days[day], random.choice([-1, 1], len(days))[day]
    sigma = data.prices.pct_change().rolling(63).std().to_numpy()[bar - 1, asset]
    volume = (data.volume * data.quotes).rolling(63).mean().to_numpy()[bar - 1, asset]
    arrival, share = data.quotes.to_numpy()[bar, asset], largest * random.uniform(0.02, 1, count) ** 2
    move = noise * sigma * (random.standard_t(5, len(days))[day] + random.standard_t(5, count)) / 2
    price = arrival * (1 + side * (SPREAD + IMPACT * sigma * np.sqrt(share)) + move)
    fills = {
        "date": data.dates[bar],
        "asset": np.array(data.assets)[asset],
        "shares": side * share * volume / arrival / 2,
    }
    return pd.concat(
        [pd.DataFrame(fills | {"price": price * (1 + step), "arrival": arrival}) for step in (-1e-4, 1e-4)]
    )


def test_without_noise_the_planted_costs_come_back_and_a_backtest_charges_them(raw):
    fit = b.fit_costs(planted(raw[0], 0, noise=0), raw[0])
    assert (
        fit.coefficients["estimate"].tolist() == pytest.approx([SPREAD, IMPACT], rel=0.02) and fit.orders_needed is None
    )
    assert len(fit.orders) <= 300 and fit.orders["fills"].sum() == 600
    order = fit.orders.iloc[0]
    events = [b.Order(order["date"], b.Trades({order["asset"]: order["value"] / 1e12}))]
    for model in (fit.model, Builder().cost(fit.specification)):
        result = b.run(
            raw[0], _Idle(), costs=model, events=events, initial_wealth=1e12, end=order["date"] + pd.Timedelta(days=5)
        )
        assert result.trades["cost"].sum() == pytest.approx(order["slippage"] * order["value"], rel=0.02)


class _Idle(b.Strategy):
    def rebalance(self, context):
        return None


def test_the_estimates_are_unbiased_and_their_intervals_cover_the_truth(raw):
    pool = b.fit_costs(planted(raw[0], 1, count=12_000), raw[0]).orders
    random, days, lines = np.random.default_rng(0), pool["date"].unique(), []
    for _ in range(600):
        orders = pool[pool["date"].isin(random.choice(days, 40))]
        shocks = random.standard_t(5, len(days))[pd.factorize(orders["date"])[0]] + random.standard_t(5, len(orders))
        lines.append(
            fit_line(orders.assign(slippage=SPREAD + IMPACT * orders["size"] + 0.15 * orders["volatility"] * shocks))
        )
    misses = np.array([line.estimates - [SPREAD, IMPACT] for line in lines])
    assert (np.abs(misses.mean(axis=0)) < 3 * misses.std(axis=0) / 600**0.5).all()
    covered = (np.abs(misses) <= [line.reach * line.errors for line in lines]).mean(axis=0)
    assert covered == pytest.approx([0.95, 0.95], abs=0.025)
    whole = b.fit_costs(planted(raw[0], 2, count=12_000), raw[0]).coefficients
    assert (whole["low"] < [SPREAD, IMPACT]).all() and (whole["high"] > [SPREAD, IMPACT]).all()


def test_small_orders_cannot_show_impact_and_the_number_that_would_is_given():
    data = synthetic_market(20, 3000)
    fit = b.fit_costs(planted(data, 0, count=100, largest=0.002), data)
    assert fit.orders_needed > 100 and "cannot tell impact from zero" in fit.findings[1]
    assert list(fit.scenarios) == ["low", "fitted", "high"]
    assert b.fit_costs(planted(data, 0, count=3 * fit.orders_needed, largest=0.002), data).orders_needed is None


def test_without_arrival_prices_the_previous_close_serves_across_a_split(raw):
    fills = planted(raw[0], 0).drop(columns="arrival")
    fills = pd.concat(
        [fills, pd.DataFrame({"date": [pd.Timestamp("2014-06-09")], "asset": "AAPL", "shares": 100, "price": 93.0})]
    )
    fit = b.fit_costs(pd.concat([fills, fills[:1].assign(asset="NONE")]), raw[0])
    assert fit.orders.query("shares == 100")["reference"].item() == pytest.approx(645.57 / 7)
    assert "no prices: 1, in NONE" in fit.warnings[0] and "previous close" in fit.warnings[1]


@pytest.mark.parametrize(
    ("tariff", "expected"),
    [
        (
            lambda n, v: np.minimum(np.maximum(0.005 * n, 1), 0.01 * v),
            "commission:per_share=0.005,minimum=1,maximum=0.01",
        ),
        (lambda n, v: np.maximum(0.001 * v, 5), "commission:rate=0.001,minimum=5"),
        (lambda n, v: 0 * n + 4.95, "commission:minimum=4.95"),
        (lambda n, v: 2 + 0.0003 * v, "commission:rate=0.0003+fixed:2"),
    ],
)
def test_the_tariff_is_read_from_the_fees(tariff, expected):
    data = synthetic_market(20, 400)
    fills = planted(data, 0).iloc[:300].drop_duplicates(["date", "asset"])
    fills["shares"] = np.sign(fills["shares"]) * np.geomspace(1, 20_000, len(fills)).round()
    fills["fee"] = tariff(fills["shares"].abs(), fills["shares"].abs() * fills["price"]).round(2)
    assert b.fit_costs(fills, data).specification.endswith(expected)


def test_the_command_prints_a_specification_and_draws_the_fit(command, tmp_path):
    data = synthetic_market(10, 400)
    for name, table in {
        "prices": data.prices,
        "volume": data.volume,
        "fills": planted(data, 0).set_index("date"),
    }.items():
        table.to_csv(tmp_path / f"{name}.csv")
    arguments = ["costs", "fit", "fills.csv", "--prices", "prices.csv", "--volume", "volume.csv"]
    printed = subprocess.check_output([*command, *arguments], cwd=tmp_path, text=True)
    assert f"--cost {b.fit_costs(planted(data, 0), data).specification}" in printed
    assert "Slippage against size" in (tmp_path / "out/costs/report.html").read_text("utf-8")


def test_prices_without_volumes_are_refused_by_name():
    data = synthetic_market(10, 400)
    with pytest.raises(b.ConfigError, match="no volumes"):
        b.fit_costs(planted(data, 0), MarketData(data.prices))
