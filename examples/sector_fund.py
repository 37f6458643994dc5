"""A long-only fund with position and sector limits and a turnover cap. The sectors are model-labelled."""

from pathlib import Path

from backtester import QuadraticCost, run
from datafeeds import load_by_asset, sample_market
from reports import write_report
from strategies import Bounds, GroupLimits, MaxTurnover, MeanVariance

sectors = load_by_asset(Path(__file__).with_name("sectors.csv"))["sector"]
mandate = [Bounds(upper=0.15), GroupLimits(sectors, upper=0.30), MaxTurnover(0.10)]
result = run(sample_market(), MeanVariance(5, constraints=mandate), costs=QuadraticCost(0.001, buy_impact=0.01))

print(result.summary())
print(*result.warnings, sep="\n")
print("Report:", write_report(result, "out/sector_fund.html", title="Sector-limited fund"))
