"""A 130/30 fund that pays 1% a year to borrow what it shorts."""

from backtester import BorrowCost, LinearCost, run
from datafeeds import sample_market
from reports import write_report
from strategies import Bounds, GrossLeverage, MeanVariance

mandate = [GrossLeverage(1.6), Bounds(-0.10, 0.20)]
result = run(sample_market(), MeanVariance(5, constraints=mandate), costs=LinearCost(0.001) + BorrowCost(0.01))

print(result.summary())
print(result.ledger[["cost_linear", "cost_borrow"]].sum().round(2).to_string())
print("Report:", write_report(result, "out/long_short.html", title="130/30 fund"))
