import numpy as np
import pandas as pd
import pytest

from backtester import ConfigError, DriftBand, run, trade_list
from backtester.cli.specs import Builder
from backtester.engine.timing.schedules import Periodic, schedule
from strategies import FixedWeights, Track

DATES = pd.bdate_range("2021-01-04", "2022-02-15")
MIX = FixedWeights({"A": 0.1, "B": 0.9})
PRICES = pd.DataFrame({"A": np.where(DATES < "2021-02-10", 1.0, 1.4), "B": 1.0}, DATES)  # A goes from 10% to 13.5%


def traded(rule):
    return list(run(PRICES, MIX, rebalance=rule).rebalances.index[1:].strftime("%Y-%m-%d"))


def test_half_years_and_first_bars():
    assert traded("half-yearly") == ["2021-06-30", "2021-12-31"]
    assert traded("half-year-start") == ["2021-07-01", "2022-01-03"]
    assert traded("month-start")[:4] == ["2021-02-01", "2021-03-01", "2021-04-01", "2021-05-03"]
    assert schedule("half-yearly").spacing(252) == 126
    later = schedule("quarter-start").shifted(3, 252)[0]
    assert (str(later), traded(later)[0]) == ("quarter-start, 21 bars late", "2021-04-30")


def test_the_narrower_band_counts_and_only_when_it_is_checked():
    assert traded(DriftBand(0.05)) == traded(DriftBand(relative=0.4)) == []
    assert traded(DriftBand(0.05, relative=0.25)) == traded(DriftBand(0.03, relative=0.5)) == ["2021-02-10"]
    checked = DriftBand(0.03, check="quarterly")
    assert traded(checked) == ["2021-03-31"]
    assert traded(checked.shifted(3, 252)[0]) == ["2021-03-02"]


def test_bands_are_written_and_labelled():
    rule, band = Builder().rule, DriftBand(0.05, relative=0.25, check="monthly")
    assert rule("band:5%,relative=25%,check=monthly") == band
    assert rule({"type": "band", "width": "5%", "relative": 0.25, "check": "monthly"}) == band
    assert (str(rule("band:5%")), str(band)) == ("5% drift band", "5% or 25% relative drift band, checked monthly")
    for spec in ("band:", "band:5%,relative=25", "band:5%,check=never", "band:5%,chek=monthly", "band:check=daily"):
        with pytest.raises(ConfigError, match="band"):
            rule(spec)


def test_a_trade_list_replays_a_band_on_its_calendar():
    asked = []

    class Spy(FixedWeights):
        def start(self, assets):
            return lambda context: asked.append(context.date) or self.weights

    band = DriftBand(0.05, check="half-yearly")
    trade_list(PRICES, Track(Spy(MIX.weights), lookback=40), {"B": 1000}, rebalance=band)
    assert asked[1:] == list(pd.to_datetime(["2021-06-30", "2021-12-31", "2022-02-15"]))


@pytest.mark.parametrize(
    ("bars", "period", "offset"),
    [
        ("B", "monthly", 10),
        ("D", "half-yearly", 40),
        ("W-FRI", "quarterly", 5),
        ("ME", "yearly", 4),
        ("6h", "weekly", 9),
    ],
)
def test_a_shifted_schedule_trades_on_the_same_days_however_the_data_end(bars, period, offset):
    dates, rule = pd.date_range("2021-01-04", periods=400, freq=bars), Periodic(period, offset)
    whole = rule.bars(dates, 0)
    for stop in range(150, 200):
        assert list(rule.bars(dates[:stop], 0)) == list(whole[whole < stop - 1])
