"""A fund that follows a 20-stock index with 12 names. The index is made up, and the sectors are model-labelled.

Each row of index.csv weights the sample stocks by the square roots of their prices on that date.
"""

from pathlib import Path

from backtester import LinearCost, run
from datafeeds import load_by_asset, load_table, sample_market
from reports import write_report
from strategies import GroupLimits, MaxHoldings, MaxTurnover, Soft, Track

index = load_table(Path(__file__).with_name("index.csv"))
sectors = load_by_asset(Path(__file__).with_name("sectors.csv"))["sector"]
mandate = [MaxHoldings(12), MaxTurnover(0.10), Soft(GroupLimits(sectors, -0.03, 0.03, benchmark=index))]
fund = Track(index, constraints=mandate, method="heuristic")
result = run(sample_market(), fund, costs=LinearCost(0.001), rebalance="quarterly")

print(result.summary()[["cagr", "active_return", "active_risk", "turnover", "cost_drag"]])
print(result.attribution().round(4))
print("Report:", write_report(result, "out/index_fund.html", title="Index fund"))
