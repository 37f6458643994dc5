"""Attribution, active figures and the breakdown of risk."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from backtester import BorrowCost, ConfigError, LinearCost, Result, Strategy, run, sweep
from backtester.engine.strategy import Decider, Exposures
from reports.writing import render
from strategies import FixedWeights, MeanVariance, Track
from strategies.constraints import Bounds, GroupLimits, LinearLimit, MaxTurnover, Soft
from tests.support.markets import planted, prices

EFFECTS = ["allocation", "selection", "interaction"]
MIX = {"A0": 0.4, "A1": 0.3, "A2": 0.2, "A3": 0.1}
GROUPS = {"A0": "x", "A1": "x", "A2": "y", "*": "z"}
MARKET = planted(3, bars=260, assets=5)[0]


class _Holder(Decider):
    def __init__(self, weights, target):
        self.weights, self.target = np.array(weights), np.array(target)

    def __call__(self, context):
        return self.weights * context.eligible()

    def exposures(self, dates, returns, universe, first):
        return Exposures(np.tile(self.target, (len(dates) - first, 1)), None, lambda weights: 0.04 * weights)


@dataclass(frozen=True)
class Holds(Strategy):
    weights: tuple
    target: tuple

    def start(self, assets):
        return _Holder(self.weights, self.target)


def active_return(result):
    return (1 + result.ledger["return"]).prod() - (1 + result.ledger["target_return"]).prod()


def test_one_bar_by_hand():
    data = prices(A=[100, 110], B=[100, 100], C=[100, 95])
    result = run(data, Holds((0.45, 0.15, 0.3), (0.25, 0.25, 0.5)), rebalance="never")
    table = result.attribution({"A": "x", "B": "x", "C": "y"})
    # The target earns 5% in x, -5% in y and 0 in all. The fund has 60% in x, which earns it 7.5%.
    assert table.loc["x", EFFECTS].tolist() == pytest.approx([0.1 * 0.05, 0.5 * 0.025, 0.1 * 0.025], abs=1e-14)
    assert table.loc["y", EFFECTS].tolist() == pytest.approx([-0.2 * -0.05, 0, 0], abs=1e-14)
    assert table.loc["Cash", ["weight", "total"]].tolist() == pytest.approx([0.1, 0], abs=1e-14)
    assert table["total"].sum() == pytest.approx(0.03, abs=1e-14)


def test_two_bars_are_linked_as_carino_does():
    result = run(prices(A=[100, 110, 110], B=[100, 100, 80]), Holds((1.0, 0.0), (0.5, 0.5)), rebalance="daily")
    first, second, whole = np.log(1.1 / 1.05) / 0.05, np.log(1 / 0.9) / 0.1, np.log(1.1 / 0.945) / 0.155
    table = result.attribution()
    assert table.loc["A", "allocation"] == pytest.approx((0.025 * first + 0.05 * second) / whole, abs=1e-14)
    assert table[["selection", "interaction"]].abs().max(axis=None) < 1e-14


@pytest.mark.parametrize(
    ("weights", "options"),
    [
        ((0.2, 0.2, 0.0, 0.2, 0.3), {"cash_flows": {"2024-03-05": 4e5, "2024-06-11": -7e5}}),
        ((0.5, -0.5, 0.9, -0.3, 0.6), {}),
        ((0.2, 0.2, 0.2, 0.2, 0.2), {"cash_flows": {"2024-06-11": -1e9}}),
        ((0.1, 0.1, 0.1, 0.1, -1.0), {"end": None}),
    ],
    ids=["flows", "hedged", "emptied", "ruined"],
)
def test_effects_sum_to_the_active_return(weights, options, tmp_path):
    data = MARKET.copy()
    data.iloc[70:, 3] = np.nan
    data.iloc[200:, 4] *= 5
    settings = {"costs": LinearCost(0.003) + BorrowCost(0.02), "cash_rate": 0.03, "delist_haircut": 0.3}
    result = run(data, Holds(weights, (0.4, 0.3, 0.2, 0.0, 0.0)), **settings, **({"end": "2024-09"} | options))
    assert result.ruined or "end" not in options
    result.save(tmp_path)
    for groups in (None, GROUPS, {"A0": "Cash"}):
        table = result.attribution(groups)
        assert table["total"].sum() == pytest.approx(active_return(result), abs=1e-10)
        assert result.ruined or table[EFFECTS].abs().max(axis=None) < 5  # a hedged group's return has no bound
        assert "Delistings" not in table.index if weights[3] < 0 else table.loc["Delistings", "total"] < 0
        pd.testing.assert_frame_equal(Result.load(tmp_path).attribution(groups), table, rtol=0, atol=1e-12)
    assert b"Active return by asset" in render(result, None)


@pytest.fixture(scope="module")
def tracked():
    limits = [GroupLimits(GROUPS, upper=0.5)]
    return run(MARKET, Track(MARKET.iloc[::60], lookback=40, constraints=limits), costs=LinearCost(0.002))


def test_active_figures_are_against_the_drifting_index(tracked):
    index, summary = MARKET.sum(axis=1).loc[tracked.ledger.index], tracked.summary()
    active = tracked.returns - index.pct_change().dropna()
    assert tracked.attribution()["total"].sum() == pytest.approx(
        tracked.ledger["wealth"].iloc[-1] / 1e6 - index.iloc[-1] / index.iloc[0], abs=1e-10
    )
    assert summary["active_risk"] == pytest.approx(active.std() * tracked.bars_per_year**0.5, rel=1e-9)
    assert tracked.active_weights.iloc[-1].tolist() == pytest.approx(
        (tracked.weights.iloc[-1] - MARKET.iloc[-1] / index.iloc[-1]).tolist(), abs=1e-12
    )
    assert list(tracked.attribution().index) == ["x", "y", "z", "Cash", "Costs"]


def test_a_saved_result_keeps_only_what_does_not_follow_from_drift(tracked, tmp_path):
    tracked.save(tmp_path)
    for name in ("target_weights", "asset_returns"):
        assert pd.read_parquet(tmp_path / f"{name}.parquet").notna().mean(axis=None) < 0.3
    loaded = Result.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.active_weights, tracked.active_weights, rtol=0, atol=1e-12, check_freq=False)
    pd.testing.assert_frame_equal(loaded.risk(GROUPS), tracked.risk(GROUPS))


def test_risk_contributions_are_eulers():
    covariance = MARKET.pct_change().cov() * 252
    result = run(MARKET, Track(MIX, covariance=covariance, lookback=5), costs=LinearCost(0.01))
    for weight, risk in (("weight", "risk"), ("active_weight", "active_risk")):
        weights = result.risk()[weight].to_numpy()
        expected = weights * (covariance.to_numpy() @ weights) / np.sqrt(weights @ covariance.to_numpy() @ weights)
        assert result.risk()[risk].tolist() == pytest.approx(expected.tolist(), abs=1e-12)
        assert result.risk(GROUPS)[risk]["x"] == pytest.approx(expected[:2].sum(), abs=1e-12)


def test_errors_say_what_is_missing(tracked):
    with pytest.raises(ConfigError, match="no target weights"):
        run(MARKET, MeanVariance(lookback=40)).attribution()
    with pytest.raises(ConfigError, match="no risk model"):
        run(MARKET, FixedWeights(MIX)).risk()
    with pytest.raises(ConfigError, match="not among the assets"):
        tracked.attribution({"x": "A0"})
    with pytest.raises(ConfigError, match="must map each asset"):
        tracked.attribution(["x", "y"])


def test_the_page_of_a_tracker_leads_with_its_target_and_its_breaches():
    limits = [Bounds(upper=0.3), MaxTurnover(0.01), Soft(LinearLimit({"*": 1.2}, upper=0.9, name="beta"))]
    result = run(MARKET, Track(MIX, lookback=40, constraints=limits), initial_weights=MIX, benchmark=MARKET["A4"])
    page = render(result, None).decode()
    assert "an active return of" in page
    assert "Is the forecast any good?" not in page
    assert "<td>beta ≤ 0.9</td>" in page
    assert "<td>30.00%</td>" in page
    assert "limits were broken on" in page


def test_a_sweep_has_tracking_error_only_against_a_target_that_all_share():
    options = {"offsets": 1, "jobs": 1, "baseline": None, "cost_blind": False, "costs": LinearCost(0.002)}
    shared = sweep(MARKET, {"fixed": FixedWeights(MIX), "track": Track(MIX, lookback=40)}, **options)
    mix = MARKET.pct_change()[list(MIX)] @ pd.Series(MIX)
    for name, result in shared.results.items():
        expected = (result.returns - mix).std() * result.bars_per_year**0.5
        assert shared.table["common_tracking_error"][name] == pytest.approx(expected, rel=1e-9)
    assert b"weights that all runs follow" in render(shared, None)
    apart = sweep(MARKET, {"fixed": FixedWeights({"A0": 1.0}), "track": Track(MIX, lookback=40)}, **options)
    assert "common_tracking_error" not in apart.table
