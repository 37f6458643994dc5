import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from backtester import Comparison, ConfigError, LinearCost, NoCost, run, sweep
from backtester.sweeps.judging import statistics
from backtester.sweeps.running import workers
from datafeeds import synthetic_market
from strategies import EqualWeight, FixedWeights, MeanVariance
from tests.support.markets import Faulty

DATA = synthetic_market(6, 500)
STRATEGY = MeanVariance(lookback=60)
GRID = {"costs": [LinearCost(0.001), LinearCost(0.01)], "rebalance": ["weekly", "monthly"], "offsets": 4}
SCRIPT = """
import multiprocessing, sys
from tests.backtester.sweeps.test_sweeps import DATA, GRID, STRATEGY, sweep
if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    sweep(DATA, STRATEGY, **GRID, jobs=2, folder=sys.argv[1])
"""


@pytest.fixture(scope="module")
def serial():
    return sweep(DATA, STRATEGY, **GRID, jobs=1)


def test_a_row_is_the_run_and_its_companions(serial):
    row, options = serial.table.loc["monthly · linear 1%"], {"costs": LinearCost(0.01), "start": DATA.dates[61]}
    runs = {"": STRATEGY, "blind_": replace(STRATEGY, costs=NoCost()), "baseline_": EqualWeight()}
    for prefix, strategy in runs.items():
        assert row[f"{prefix}cagr"] == pytest.approx(run(DATA, strategy, **options).summary()["cagr"], abs=1e-12)
    ends = pd.Series(range(500), DATA.dates).resample("ME").last()
    days = [DATA.dates[ends - early] for early in (5, 10, 15)] + [DATA.dates[ends[:-1]]]
    shifted = [run(DATA, STRATEGY, rebalance=dates, **options).summary()["cagr"] for dates in days]
    assert (row["luck_cagr_low"], row["luck_cagr_high"]) == pytest.approx((min(shifted), max(shifted)))
    gap = serial.difference("monthly · linear 1%", serial.best).loc["sharpe"]
    assert gap.tolist() == pytest.approx(row[["sharpe_gap", "sharpe_gap_low", "sharpe_gap_high"]].tolist())


def test_at_the_break_even_cost_the_edge_is_gone():
    best = DATA.prices.iloc[-1].div(DATA.prices.iloc[0]).nlargest(2).index
    pair, held = FixedWeights(dict.fromkeys(best, 0.5)), FixedWeights({best[1]: 1.0})
    row = sweep(DATA, pair, rebalance="daily", baseline=held, jobs=1).table.iloc[0]
    ours, theirs = (
        run(DATA, s, rebalance="daily", costs=LinearCost(row["break_even_cost"])).summary() for s in (pair, held)
    )
    assert abs(ours["cagr"] - theirs["cagr"]) < 0.03 * row["baseline_edge"]


def test_all_runs_share_one_window():
    found = sweep(DATA, [STRATEGY, EqualWeight()], parameters={"lookback": [30, 200, 900]}, jobs=1, offsets=1)
    assert {result.ledger.index[0] for result in found.results.values()} == {DATA.dates[201]}
    assert "Not enough history" in found.table["error"]["MeanVariance (lookback 900)"] and len(found.results) == 3


def test_processes_give_the_same_table(serial):
    assert_frame_equal(sweep(DATA, STRATEGY, **GRID, jobs=2).table, serial.table, check_exact=True)


def test_a_dask_cluster_gives_the_same_table(serial):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        found = sweep(DATA, STRATEGY, **GRID, scheduler=cluster.scheduler_address)
    assert_frame_equal(found.table, serial.table, check_exact=True)


def test_a_sweep_under_spawn_that_is_killed_resumes_to_the_same_table(serial, tmp_path, pytestconfig):
    command = [sys.executable, "-c", SCRIPT, tmp_path]
    with subprocess.Popen(command, cwd=pytestconfig.rootpath) as process:
        while process.poll() is None and len(list(tmp_path.glob("runs/*/manifest.json"))) < 2:
            time.sleep(0.002)
        process.kill()
    files = [*tmp_path.glob("runs/*/manifest.json"), *tmp_path.glob("companions/*.npz")]
    saved = {file: file.stat().st_mtime_ns for file in files}
    assert 2 <= len(saved) < 24 and not (tmp_path / "manifest.json").exists()
    subprocess.run(command, cwd=pytestconfig.rootpath, check=True)
    assert_frame_equal(Comparison.load(tmp_path).table, serial.table, check_exact=True)
    assert all(file.stat().st_mtime_ns == stamp for file, stamp in saved.items())


def test_only_unchanged_runs_are_reused(tmp_path, monkeypatch):
    attempts, attempt = [], workers.attempt
    monkeypatch.setattr(workers, "attempt", lambda data, job: attempts.append(job) or attempt(data, job))
    other = replace(DATA, prices=DATA.prices.mask(DATA.prices == DATA.prices.iat[9, 0], 50.0))
    changes = [(DATA, 5, 1), (DATA, 5, 1), (DATA, 6, 1), (DATA, 5, 2), (other, 5, 1), (DATA, 5, 1)]
    counts = []
    for data, aversion, lag in changes:
        sweep(data, MeanVariance(aversion), lag=lag, folder=tmp_path, jobs=1, offsets=1, baseline=None)
        counts.append(len(attempts))
    assert counts == [1, 1, 2, 3, 4, 4]


@pytest.mark.parametrize(("fatal", "cause"), [(False, "ZeroDivisionError: on purpose"), (True, "worker process died")])
def test_a_failing_run_costs_the_others_nothing(fatal, cause):
    found = sweep(DATA, {"bad": Faulty(fatal), "good": STRATEGY}, jobs=2, offsets=1)
    assert cause in found.table["error"]["bad"] and found.best == "good" and "bad failed" in found.warnings[0]
    assert found.table["cagr"]["good"] == pytest.approx(run(DATA, STRATEGY).summary()["cagr"], abs=1e-12)


def test_mistakes_in_the_grid_are_named():
    with pytest.raises(ConfigError, match="parameter 'lookbak'"):
        sweep(DATA, STRATEGY, parameters={"lookbak": [1]})
    with pytest.raises(ConfigError, match=r"Every run failed.*on purpose"):
        sweep(DATA, Faulty(), jobs=1)


def test_bootstrap_intervals_reach_their_coverage():
    from scipy.signal import lfilter

    # 400 pairs of correlated, fat-tailed, autocorrelated series with one distribution, so no true difference.
    shocks = np.random.default_rng(0).standard_t(6, (3, 1260, 400)) * 0.006
    first, second = (lfilter([1], [1, -0.15], shocks[0] + 0.5 * own, axis=0) + 3e-4 for own in shocks[1:])
    for samples in statistics.resampled(np.hstack([first, second]), np.zeros(1260), 5, 252):
        low, high = statistics.interval(samples[:, :400] - samples[:, 400:])
        assert np.mean((low < 0) & (high > 0)) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400))


def test_the_deflated_sharpe_ratio_against_an_independent_calculation(serial):
    from scipy import stats

    returns = serial.returns.loc[:, serial.table["costs"] == serial.table["costs"][serial.best]]
    sharpes, best = returns.mean() / returns.std(), returns[serial.best]
    luck = sharpes.std() * (0.42278434 * stats.norm.ppf(1 - 1 / 2) + 0.57721566 * stats.norm.ppf(1 - 1 / (2 * np.e)))
    spread = 1 - stats.skew(best) * sharpes.max() + (stats.kurtosis(best) + 2) / 4 * sharpes.max() ** 2
    assert serial.deflated_sharpe == pytest.approx(
        stats.norm.cdf((sharpes.max() - luck) * np.sqrt((len(best) - 1) / spread))
    )


def test_the_deflated_sharpe_ratio_of_bailey_and_lopez_de_prados_example():
    for trials, expected in ((100, 0.9004), (46, 0.9505)):
        assert statistics.deflated_sharpe(2.5 / 250**0.5, 1250, -3, 10, trials, 0.5 / 250) == pytest.approx(
            expected, abs=1e-4
        )
