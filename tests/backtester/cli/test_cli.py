"""The command line, its specifications and study files."""

import random
import subprocess
import sys

import pandas as pd
import pytest

import backtester as b
import strategies as st
from backtester.cli.setup import Setup
from backtester.cli.specs import Builder
from datafeeds import DataError
from strategies.estimators import FactorModel
from strategies.optimize import CVaR, Semidefinite


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("linear:10bp", b.LinearCost(0.001)),
        ("linear:1e-3, sell=0.2%", b.LinearCost(0.001, 0.002)),
        ("linear:(AAPL=1%,*=5bp)", b.LinearCost({"AAPL": 0.01, "*": 0.0005})),
        ("quadratic:10bp,1%", b.QuadraticCost(0.001, buy_impact=0.01)),
        ("piecewise:(1%,5%),(10bp,20bp,50bp)", b.PiecewiseLinearCost([0.01, 0.05], [0.001, 0.002, 0.005])),
        ("piecewise:tiers.csv", b.PiecewiseLinearCost([0.05], [0.001, 0.003], [0.002, 0.004])),
        ("impact:volume=1e+6 + borrow:1%", b.MarketImpact(volume=1e6) + b.BorrowCost(0.01)),
    ],
)
def test_cost_specifications(cli, spec, expected):
    assert Builder().cost(spec) == expected


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("fixed:A=60%,B=40%", st.FixedWeights({"A": 0.6, "B": 0.4})),
        (
            "mean-variance:2,covariance=factor:3,risk=cvar:0.9,costs=none",
            st.MeanVariance(2, covariance=FactorModel(3), risk=CVaR(0.9), costs=b.NoCost()),
        ),
        (
            "min-risk:8%,method=(sdp:aggressive,upper=0.8)",
            st.MinRisk(0.08, method=Semidefinite("aggressive", upper=0.8)),
        ),
    ],
)
def test_strategy_specifications(spec, expected):
    assert Builder().component(b.Strategy, spec) == expected


def test_run_gives_pythons_result_and_report_writes_it_again(cli, tmp_path):
    printed = cli(
        "run prices.csv --cost linear:costs.csv --rebalance weekly --risk-aversion 3 --lookback 90 "
        "--cash-rate 2% --out one --title A&B"
    )
    costs = b.LinearCost({"AAPL": 0.001, "*": 0.0005}, {"AAPL": 0.002, "*": 0.0005})
    table = pd.read_csv("prices.csv", index_col=0, parse_dates=True)
    expected = b.run(table, st.MeanVariance(3, lookback=90), costs=costs, rebalance="weekly", cash_rate=0.02).summary()
    assert pd.read_csv("one/summary.csv")["final_wealth"][0] == pytest.approx(expected["final_wealth"], abs=1e-4)
    assert f"{expected['cagr']:.2%}" in printed and str(tmp_path / "one/report.html") in printed
    cli("report one --out again.html")
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "one/report.html").read_bytes()


@pytest.mark.parametrize("method", ["qp", "admm", "interior-point", "conic", "sdp", "mip"])
def test_every_method_runs_in_a_backtest(cli, method):
    for name in (method, "auto"):
        cli(f"run prices.csv --strategy min-risk --method {name} --cost linear:20bp --start 2022-08-01 --out {name}")
    found, fast = b.Result.load(method), b.Result.load("auto")
    assert set(found.rebalances["method"]) == {method}
    assert (found.weights - fast.weights).abs().max(axis=None) < 1e-5


def test_a_study_file_spans_a_grid_and_options_override_it(cli, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert "Allowing for the 4 choices tried" in cli("compare --config ../study.toml --out grid")
    assert len(pd.read_csv("grid/summary.csv")) == 8
    assert "<h1>Größe − test</h1>" in (tmp_path / "elsewhere/grid/report.html").read_text("utf-8")
    assert "takes one" in cli("run --config ../study.toml", 2)
    cli("run --config ../study.toml --cost none --rebalance dates:../dates.txt --risk-aversion 4 --out one")
    result = b.Result.load("one")
    assert result.ledger["flow"].sum() == 1e4 and (result.rebalances["reason"] != "funding").sum() == 3


def test_trade_and_a_backtest_start_from_a_holdings_file(cli, sample):
    assert "Cash left" in cli("trade prices.csv --holdings held.csv --cost linear:10bp --out orders.csv")
    orders = pd.read_csv("orders.csv", index_col=0)
    assert (
        0 <= 2500 - orders["trade_value"].sum() - orders["cost"].sum() < 200 and orders["shares_before"].sum() == 1500
    )
    cli("run prices.csv --holdings held.csv --start 2022-06-01 --out held")
    quotes = sample.prices.loc["2022-06-01"]
    assert b.Result.load("held").config["initial_wealth"] == pytest.approx(
        1000 * quotes["AAPL"] + 500 * quotes["BAC"] + 2500
    )


def test_frontier_from_given_estimates_and_from_prices(cli):
    cli("frontier --mu mu.csv --sigma sigma.csv --cost linear:1% --out given")
    top = pd.read_csv("given/summary.csv").groupby("costs").last()
    assert top["volatility"].tolist() == pytest.approx([0.2, 0.2]) and top["cost"]["linear 1%"] == pytest.approx(
        0.01 / 1.01
    )
    assert "equal weights" not in cli(
        "frontier prices.csv --holdings held.csv --cost quadratic:10bp,1% --out own"
    ) + cli("report own")


def test_what_is_typed_wins_over_the_study_and_constraints_add_up(cli, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/prices.csv").write_text("not these")
    (tmp_path / "study/s.toml").write_text("constraints = 'turnover:9%'\n[parameters]\nrisk_aversion = [1, 2]")
    typed = "--strategy mean-variance:7 --parameter constraints=cash:0,1% --constraint bounds:upper=50%"
    cli(f"run prices.csv --config study/s.toml {typed} --out one")
    strategy = b.Result.load("one").config["strategy"]
    assert strategy["risk_aversion"] == 7 and [rule["type"] for rule in strategy["constraints"]] == [
        "cash",
        "turnover",
        "bounds",
    ]


def test_amounts_on_one_date_and_rows_of_cash_add_up(cli, tmp_path):
    (tmp_path / "twice.csv").write_text("date,amount\n2022-05-02,100\n2022-05-02,100\n2022-05-02,5\n")
    (tmp_path / "values.csv").write_text("asset,value\nAAPL,700\nCash,100\nCash & equivalents,200\n")
    cli("run prices.csv --cash-flows twice.csv --holdings values.csv --out one")
    result = b.Result.load("one")
    assert (result.ledger["flow"].sum(), result.config["initial_wealth"]) == (205, 1000)


def test_replayed_weights_default_to_their_own_dates(cli, tmp_path):
    (tmp_path / "w.csv").write_text("date,AAPL,AMD\n2022-06-10,1,\n2022-06-21,,1\n")
    cli("run prices.csv --strategy replay:w.csv --out one")
    assert list(b.Result.load("one").rebalances.index.day) == [10, 21]


def test_shares_need_real_prices(cli):
    pd.read_csv("prices.csv", index_col=0).pct_change().to_csv("returns.csv")
    assert "--close" in cli("trade returns.csv --kind returns --holdings held.csv", 2)


def test_reuse_is_announced_and_can_be_refused(cli):
    line = "compare prices.csv --strategy equal-weight --baseline mean-variance --jobs 1 --offsets 1"
    assert ["2 backtests were reused" in cli(line + more) for more in ("", "", " --no-reuse")] == [False, True, False]


def test_a_frontier_takes_a_study_dated_forecasts_and_volumes(cli, tmp_path):
    table = pd.read_csv("prices.csv", index_col=0)
    (table * 0 + 1e6).to_csv("volume.csv")
    (table * 0 + [0.1, 0.2, 0.3, 0.4]).to_csv("forecasts.csv")
    options = "--cost impact --volume volume.csv --initial-wealth 10M --constraint participation:50%"
    cli(f"frontier --config study.toml {options} --parameter mean=forecasts.csv --points 4 --out f")
    top = pd.read_csv("f/summary.csv").groupby("costs").last()
    assert top["gross_return"].tolist() == pytest.approx([0.33] * 2, abs=0.01) and top["cost"].max() > 1e-3
    assert "60 bars to 2022-12-28" in (tmp_path / "f/report.html").read_text("utf-8")


def test_data_check_says_how_a_file_was_read(cli):
    printed = cli("data check prices.csv")
    assert all(
        fact in printed for fact in ("wide", "year first", "2021-01-04 to 2022-12-28", "252", "Nothing looks wrong")
    )


def test_a_plugin_adds_a_strategy(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(b.Strategy, "registry", dict(b.Strategy.registry))
    code = (
        "from backtester import Strategy\nclass Apple(Strategy, name='apple'):\n    def rebalance(self, _): "
        "return {'AAPL': 1}"
    )
    (tmp_path / "orchard.py").write_text(code)
    cli("run prices.csv --plugin orchard.py --strategy apple --out apple")
    assert b.Result.load("apple").weights["AAPL"].eq(1).all()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run price.csv", "Did you mean 'prices.csv'"),
        ("run prices.csv --cost liner:10bp", "Did you mean 'linear'"),
        ("run prices.csv --cost linear:10", "at most 0.99"),
        ("run prices.csv --cost linear:ten", "such as 10bp"),
        ("run prices.csv --cost impact", "no volumes"),
        ("run prices.csv --constraint bounds:upper=10%", "upper bound 10%"),
        ("run prices.csv --strategy equal-weight --constraint turnover:1%", "only an optimizing strategy"),
        ("run prices.csv --strategy equal-weight --lookback 5", "parameter 'lookback'"),
        ("run prices.csv --config mu.csv", "not valid TOML"),
        ("compare prices.csv --lookback 9999", "Not enough history"),
        ("trade prices.csv --holdings held.csv --out mu.csv", "not a list of our orders"),
        ("run prices.csv --constraint bounds:10%", "the lower= or the upper="),
        ("run prices.csv --strategy mean-variance:costs=quadratic:10bp,1%", "parentheses"),
        ("compare prices.csv --lag 1 --lag 5", "--lag takes one value"),
        ("frontier --mu mu.csv --sigma sigma.csv --lookback 5", "no use for lookback"),
        ("run prices.csv --plugin mu.csv", "must be a Python file"),
        ("report .", "not a result folder"),
    ],
)
def test_bad_input_gets_one_message_and_no_output(cli, tmp_path, line, cause):
    message = cli(line, 2)
    assert cause in message and message.count("\n") == 1 and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rebalanse = 'weekly'", "key rebalanse is not known. Did you mean 'rebalance'"),
        ("[data]\nlag = 2", "key data.lag is not known. It belongs above"),
        ("[sweep]\njobs = 'two'", "sweep.jobs: input should be a valid integer"),
        ("cost = {type = 'linear', bye = 0.01}", "cost: linear: 'bye' is not a setting"),
    ],
)
def test_a_study_files_errors_name_the_key(cli, tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    assert message in cli("compare prices.csv --config bad.toml", 2)


def test_mangled_specifications_and_studies_raise_only_our_own_errors(cli, tmp_path):
    chance, outcomes = random.Random(0), set()
    words = [
        *b.CostModel.registry,
        *b.Strategy.registry,
        "costs.csv",
        "tiers.csv",
        "sectors.csv",
        "1e999",
        "inf",
        "-1",
        "5%",
        "0",
        "true",
    ]
    words += [
        "()",
        "(1,2)",
        "(A=1)",
        "((1))",
        "buy=",
        "sell=",
        "method=",
        "mean=",
        "risk=",
        "constraints=",
        "lookback=",
        "#",
        "\0",
        "9" * 400,
    ]
    values = [
        "[]",
        "{}",
        "[[]]",
        "[[1]]",
        "nan",
        "-1",
        "true",
        "''",
        "2022-01-01",
        "12:00:00",
        "{type='linear',buy=[[1]]}",
        "{a={b=1}}",
        "'é'",
    ]
    lines = (tmp_path / "study.toml").read_text("utf-8").splitlines()
    for _ in range(1200):
        spec = (
            chance.choice(words[:14])
            + ":"
            + "".join(
                chance.choice(words) + chance.choice([",", ",", "", "+", ":"]) for _ in range(chance.randint(1, 3))
            )
        )
        study, at = list(lines), chance.randrange(len(lines))
        study[at] = study[at].partition("=")[0] + "=" + chance.choice([*values, repr(spec)]) if "=" in study[at] else ""
        (tmp_path / "fuzz.toml").write_text("\n".join(study), "utf-8")
        options = chance.choice(
            [{"cost": [spec.rstrip(",+:")]}, {"strategy": [spec.rstrip(",+:")]}, {"config": "fuzz.toml"}]
        )
        try:
            outcomes.add(bool(Setup(None, options).grid()))
        except (b.ConfigError, DataError):
            outcomes.add(False)
    assert outcomes == {True, False}


def test_help_loads_no_numerical_library():
    code = "import sys, backtester.cli; print({'numpy', 'pandas', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_signals_and_the_automatic_horizon_can_be_written_as_specifications(sample, command, tmp_path):
    (0.1 * sample.prices["2018":].pct_change(5)).to_csv(tmp_path / "fast.csv")
    mean = "mean=(signals:fast=fast.csv,slow=calibrated:fast.csv,halflife=(fast=3))"
    (tmp_path / "study.toml").write_text(
        'cost = "linear:20bp"\nrebalance = "weekly"\n[data]\nsource = "sample:"\n[strategy]\ntype = "mean-variance"\n'
        'horizon = "auto"\n[strategy.mean]\ntype = "signals"\nfast = "fast.csv"\nslow = "calibrated:fast.csv"\n'
        "halflife = {fast = 3}"
    )
    typed = ["sample:", "--strategy", f"mean-variance:{mean}", "--horizon", "auto", "--cost", "linear:20bp"]
    for arguments in (
        ["run", *typed, "--rebalance", "weekly", "--out", "typed"],
        ["run", "--config", "study.toml", "--out", "filed"],
        ["trade", "--config", "study.toml", "--cash", "1M"],
    ):
        subprocess.run([*command, *arguments], cwd=tmp_path, check=True, capture_output=True)
    first, second = (pd.read_parquet(tmp_path / name / "rebalances.parquet") for name in ("typed", "filed"))
    assert first.equals(second) and first["forecast_scale_fast"].max() < 0.7
    assert pd.read_csv(tmp_path / "out/orders.csv")["trade_value"].sum() == pytest.approx(998_000, rel=0.002)
