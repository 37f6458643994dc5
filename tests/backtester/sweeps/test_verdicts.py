"""What a sweep recommends, and the figures behind it."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from backtester import BorrowCost, Comparison, LinearCost, NoCost, run, sweep
from backtester.engine.settings import Settings
from backtester.engine.timing.schedules import Periodic
from backtester.sweeps.grid import grid_rows, strategy_axis
from backtester.sweeps.offsets import affordable_offsets
from backtester.sweeps.running import workers
from datafeeds import synthetic_market
from reports import figures
from reports.sweep.findings import findings
from reports.sweep.standings import standings
from strategies import EqualWeight, FixedWeights, MeanVariance
from tests.support.markets import Faulty, prices

DATA = synthetic_market(6, 500)
STRATEGY = MeanVariance(lookback=60)
COSTS = {"dear": LinearCost(0.01), "cheap": LinearCost(0.001)}
ALONE = {"jobs": 1, "offsets": 1, "baseline": None, "cost_blind": False}


def seesaw(bars=400):
    """Two assets that swing against each other, so that daily rebalancing earns a sure premium before costs."""
    swing = 0.05 * (-1.0) ** np.arange(bars)
    market = np.random.default_rng(0).normal(5e-4, 0.02, bars)
    return prices(A=np.exp(np.cumsum(market + swing)), B=np.exp(np.cumsum(market - swing)))


@pytest.fixture(scope="module")
def grid():
    return sweep(DATA, STRATEGY, costs=COSTS, rebalance=["monthly", "quarterly"], offsets=3, jobs=1)


def on_each_day(strategy, period):
    days = {"monthly": (0, 7, 14), "quarterly": (0, 21, 42)}[period]
    return [run(DATA, strategy, costs=COSTS["dear"], rebalance=Periodic(period, d), start=DATA.dates[61]) for d in days]


def mean_of(runs, figure):
    return np.mean([result.summary()[figure] for result in runs])


def test_the_verdicts_figures_are_means_over_the_same_days(grid):
    verdict = grid.recommendations.loc["dear"]
    ours, blind, baseline = (
        on_each_day(strategy, verdict["rebalance"])
        for strategy in (STRATEGY, replace(STRATEGY, costs=NoCost()), EqualWeight())
    )
    for figure in ("cagr", "sharpe", "turnover"):
        assert verdict[figure] == pytest.approx(mean_of(ours, figure), abs=1e-12)
    assert verdict["blind_edge"] == pytest.approx(mean_of(ours, "cagr") - mean_of(blind, "cagr"), abs=1e-12)
    assert verdict["baseline_edge"] == pytest.approx(mean_of(ours, "cagr") - mean_of(baseline, "cagr"), abs=1e-12)
    assert verdict["luck_cagr_low"] == min(result.summary()["cagr"] for result in ours) and verdict["offsets"] == 3
    assert grid.table["mean_baseline_edge"].count() == 2


def test_the_interval_is_that_of_the_mean_over_offsets(grid):
    runs = grid.table[grid.table["costs"] == "dear"]
    other, leader = runs.sort_values("mean_sharpe").itertuples()
    returns = np.array([[r.returns for r in on_each_day(STRATEGY, row.rebalance)] for row in (other, leader)])
    # The same seeded blocks, but cut out and joined one sample at a time.
    bars, gaps = returns.shape[-1], []
    length = round(bars ** (1 / 3))
    for starts in np.random.default_rng(0).integers(0, bars, (round(bars / length), 2000)).T:
        sample = returns[..., (starts[:, None] + np.arange(length)).ravel() % bars]
        sharpes = (sample.mean(-1) / sample.std(-1, ddof=1)).mean(-1) * DATA.bars_per_year**0.5
        gaps.append(sharpes[0] - sharpes[1])
    assert leader.leads and not other.leads
    found = other.leader_sharpe_gap_low, other.leader_sharpe_gap_high
    assert found == pytest.approx(np.quantile(gaps, [0.025, 0.975]), abs=1e-9)


def test_each_scenario_gets_its_own_recommendation():
    costs = {"dear": LinearCost(0.05), "free": NoCost()}
    found = sweep(seesaw(), EqualWeight(), costs=costs, rebalance=["daily", "never"], **ALONE)
    assert found.recommendations["choice"].to_dict() == {"dear": "never", "free": "daily"}
    assert found.best == "daily · free" and not found.recommendations["tied"].any()
    assert list(standings(found).index) == ["never · dear", "daily · dear", "daily · free", "never · free"]
    text = findings(found)
    assert text[0] == "The recommendation depends on the costs: “never” under “dear”; “daily” under “free”."
    assert "more than noise in both scenarios" in text[1]
    gaps = figures(found)["Sharpe ratio less that of the best run"].data
    assert {y for trace in gaps for x, y in zip(trace.x, trace.y, strict=True) if x == 0} == {
        "never · dear",
        "daily · free",
    }


def test_among_choices_that_cannot_be_told_apart_the_one_that_trades_least_is_named():
    # Two random walks that end where they began: rebalancing comes out a little ahead, as it might have by chance.
    shocks = np.random.default_rng(0).normal(0, 0.01, (2, 500))
    first, second = np.exp(np.cumsum(shocks - shocks.mean(axis=1, keepdims=True) + 4e-4, axis=1))
    found = sweep(prices(A=first, B=second), EqualWeight(), rebalance=["daily", "monthly", "never"], **ALONE)
    [verdict] = found.recommendations.itertuples()
    low, high = found.difference(verdict.leader, "never").loc["sharpe", ["low", "high"]]
    assert verdict.leader != verdict.run == "never" and low < 0 < high
    assert "cannot be told apart, and “never” trades least" in findings(found)[1]


def test_a_winning_baseline_is_named():
    held = FixedWeights({"A": 1.0})
    text = findings(sweep(seesaw(), held, rebalance="daily", costs={"a": NoCost(), "b": LinearCost(1e-4)}, jobs=1))
    assert text[1].startswith("The baseline, EqualWeight, did better in both scenarios.")


def test_more_scenarios_leave_the_deflated_sharpe_ratio_alone():
    options = {"rebalance": ["weekly", "monthly", "quarterly"], **ALONE}
    one = sweep(DATA, STRATEGY, costs=COSTS["cheap"], **options)
    many = sweep(DATA, STRATEGY, costs=COSTS, initial_wealth=[1e6, 1e9], **options)
    assert 0.01 < one.deflated_sharpe < 0.999 and many.deflated_sharpe == pytest.approx(one.deflated_sharpe, abs=1e-9)
    assert many.recommendations["deflated_sharpe"]["cheap · 1M"] == one.deflated_sharpe


def test_at_the_break_even_cost_a_fund_that_pays_fees_has_no_edge():
    ranked = DATA.prices.iloc[-1].div(DATA.prices.iloc[0]).sort_values().index
    fund, fees = FixedWeights({ranked[-1]: 1.0, ranked[-2]: 0.7, ranked[0]: -0.4}), BorrowCost(0.1, 0.1)
    row = sweep(DATA, fund, rebalance="daily", costs=fees + LinearCost(0.001), jobs=1).table.iloc[0]

    def edge(costs):
        ours, theirs = (run(DATA, s, rebalance="daily", costs=costs).summary()["cagr"] for s in (fund, EqualWeight()))
        return ours - theirs

    at_break_even = LinearCost(row["break_even_cost"])
    assert edge(at_break_even) > 0.03 and abs(edge(fees + at_break_even)) < 0.03 * row["baseline_edge"]
    assert row["mean_break_even_cost"] == row["break_even_cost"]


def test_the_default_offsets_follow_the_size_of_the_work(sample):
    def offsets(data, aversions, costs):
        axis = strategy_axis(MeanVariance(), {"risk_aversion": list(range(1, aversions + 1))})
        rules, models = (
            ["daily", "weekly", "monthly", "quarterly", "yearly"],
            [LinearCost(c / 1e3) for c in range(costs)],
        )
        return affordable_offsets(data, grid_rows(data, axis, None, models, rules, 1e6, Settings()).values(), 252)

    assert [offsets(sample, *size) for size in ((1, 1), (1, 3), (4, 5), (1, 20))] == [16, 8, 4, 4]
    assert offsets(DATA, 4, 5) == 4 and offsets(synthetic_market(300, 1500), 1, 1) == 4


def test_more_offsets_include_the_four_and_span_the_period():
    few, many = ({rule.offset for rule in Periodic("yearly").shifted(count, 252)} for count in (4, 12))
    assert few < many == set(range(21, 252, 21))
    found = sweep(DATA, EqualWeight(), rebalance=["weekly", "quarterly"], jobs=1)
    assert found.table["offsets"].tolist() == [5, 16] and found.config["offsets"] == 16


def test_a_damaged_companion_is_run_again_and_no_other(tmp_path, monkeypatch):
    options = {"costs": COSTS["dear"], "offsets": 2, "jobs": 1, "folder": tmp_path}
    first, attempts, attempt = sweep(DATA, STRATEGY, **options), [], workers.attempt
    monkeypatch.setattr(workers, "attempt", lambda data, job: attempts.append(job) or attempt(data, job))
    flipped, cut, *_ = files = sorted(tmp_path.glob("companions/*"))
    content = bytearray(flipped.read_bytes())
    content[1000] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(b"")
    assert_frame_equal(sweep(DATA, STRATEGY, **options).table, first.table, check_exact=True)
    assert len(files) == 5 and {job.key for job in attempts} == {flipped.stem, cut.stem}
    assert_frame_equal(Comparison.load(tmp_path).recommendations, first.recommendations)


def test_a_choice_that_is_ruined_on_another_day_is_passed_over():
    # Short through a climb to 2.25 times the price: only a rebalance halfway up saves the fund.
    climb = np.concatenate([np.ones(10), [1.5], np.full(29, 2.25)])
    data = prices(A=climb * (1 + 1e-3 * np.sin(np.arange(40))))
    found = sweep(data, FixedWeights({"A": -1}), rebalance=[1, 10], **ALONE | {"offsets": 2})
    assert found.table["verdict"].tolist() == ["recommended", "ruined on another day"]
    assert "ended in ruin: “every 10 bars”" in " ".join(findings(found))


def test_a_scenario_in_which_every_run_fails_has_no_recommendation():
    @dataclass(frozen=True)
    class Broken(LinearCost):
        def terms(self, inputs):
            raise ValueError("on purpose")

    found = sweep(DATA, [EqualWeight(), Faulty()], costs={"good": NoCost(), "bad": Broken(0.01)}, **ALONE)
    assert found.recommendations["run"].notna().to_dict() == {"good": True, "bad": False}
    text = findings(found)
    assert text[0] == "The recommendation is “EqualWeight” in 1 of the 2 scenarios."
    assert text[-1].endswith("That leaves nothing to recommend under “bad”.") and figures(found)


@pytest.mark.parametrize("bars", [2, 3, 12])
def test_a_very_short_sweep_claims_nothing(bars):
    found = sweep(DATA.prices.iloc[:bars], EqualWeight(), rebalance=["daily", "never"], costs=COSTS, jobs=1)
    assert (found.recommendations["turnover"] == 0).all() and figures(found)
    assert "too short to tell the choices apart" in findings(found)[1]


def test_a_capacity_study_recommends_nothing():
    found = sweep(DATA, STRATEGY, costs=COSTS["cheap"], initial_wealth=[1e9, 1e6], **ALONE)
    earned = f"{found.table['cagr'].iloc[0]:.2%} a year"
    assert findings(found) == [f"As the fund grows, net return goes from {earned} at 1M to {earned} at 1bn."]


def test_a_table_without_means_is_judged_on_its_scheduled_days(grid):
    added = grid.table.filter(regex="^(mean_|lead|verdict|offsets|ruined_)").columns
    plain = replace(grid, table=grid.table.drop(columns=added))
    once = sweep(DATA, STRATEGY, costs=COSTS, rebalance=["monthly", "quarterly"], offsets=1, jobs=1)
    unranged = [name for name in once.recommendations if not name.startswith("luck_")]
    assert_frame_equal(plain.recommendations[unranged], once.recommendations[unranged])
    saved = Comparison.load(Path(__file__).parents[1] / "format_1")
    assert saved.recommendations["cagr"].tolist() == saved.table["cagr"].tolist()
    assert "judged on its scheduled day" in findings(saved)[-1]
