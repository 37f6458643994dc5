import re
import sys

import pytest

from backtester.cli import main

FILES = {
    "costs.csv": "ticker;buy;sell\nAAPL;10bp;0,2%\n*;5bp;5bp\n",
    "tiers.csv": "from,buy,sell\n0,10bp,20bp\n5%,30bp,40bp\n",
    "sectors.csv": "Symbol,Name,Sector\nAAPL,Apple,tech\nAMD,AMD,tech\nBAC,BofA,bank\nBBY,Best Buy,shop\n",
    "held.csv": "Symbol,Quantity,Market Value\nAAPL,1000,1\nBAC,500,1\nCash,,2500\n",
    "dates.txt": "date\n2022-03-01\n2022-06-01\n",
    "flows.csv": 'date,amount\n2022-05-02,"10,000"\n',
    "mu.csv": "asset,mu\nA,5%\nB,10%\n",
    "sigma.csv": ",B,A\nB,0.04,0.002\nA,0.002,0.01\n",
    "study.toml": """
title = "Größe − test"
strategy = {type = "mean-variance", lookback = 60}
constraints = ["groups:sectors.csv,upper=60%", {type = "turnover", limit = "30%"}]
cost = ["linear:costs.csv", "piecewise:tiers.csv+fixed:0"]
rebalance = ["monthly", "dates:dates.txt"]
start = 2022-01-03
cash_flows = "flows.csv"
[data]
source = "prices.csv"
[parameters]
risk_aversion = [2, 10]
[sweep]
jobs = 1
offsets = 1
""",
}


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, sample):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, "utf-8")
    sample.prices["2021":].iloc[:, :4].to_csv(tmp_path / "prices.csv")
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        monkeypatch.setattr(sys, "argv", ["backtester", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return re.sub(r"Compiling the .*\n", "", printed.err) if status else printed.out

    return call
