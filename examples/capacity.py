"""Net return against fund size, under market impact: python capacity.py ADJUSTED CLOSE VOLUME"""

import sys

from backtester import LinearCost, MarketImpact, sweep
from datafeeds import load_prices
from reports import write_report
from strategies import Bounds, MeanVariance

if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    data = load_prices(sys.argv[1], close=sys.argv[2], volume=sys.argv[3])
    strategy = MeanVariance(5, constraints=[Bounds(upper=0.05)])
    sizes = [1e7, 1e8, 1e9, 1e10, 1e11]
    comparison = sweep(data, strategy, costs=LinearCost(0.0005) + MarketImpact(), initial_wealth=sizes, offsets=1)
    print(comparison.table[["cagr", "gross_cagr", "blind_cagr", "turnover"]].round(4))
    print("Report:", write_report(comparison, "out/capacity.html", title="Capacity"))
