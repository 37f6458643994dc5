"""Direct indexing: hold an index's stocks one by one, and harvest the losses. What is that worth after tax?

Run it with a file of prices, or with "returns" after a file of returns. Without a file it uses the sample.
The index starts from equal weights and then drifts, as an index of market values does.
"""

import sys

import pandas as pd

from backtester import CapitalGains, LinearCost, run
from datafeeds import load_prices
from reports import write_report
from strategies import Track

data = load_prices(sys.argv[1] if sys.argv[1:] else "sample:", kind=sys.argv[2] if sys.argv[2:] else "prices")
index = pd.DataFrame(1 / len(data.assets), data.dates[[253]], data.assets)
# As in the published study: these rates, gains elsewhere to set losses against, and savings put back in the account.
tax = CapitalGains(0.35, 0.15, other_gains=True)
result = run(data, Track(index), costs=LinearCost(0.0005), tax=tax, dividends="cash")

figures = result.summary()
luck = figures["pre_tax_cagr"] - result.taxes.figures["blind_pre_tax_cagr"]
print(
    f"Tax alpha: {figures['tax_alpha']:.2%} a year, and {figures['liquidated_tax_alpha']:.2%} after selling everything."
)
print(f"Of that, {luck:+.2%} came before tax, from costs and a tracking error of {figures['active_risk']:.2%}.")
print("Published: 0.82% with the wash-sale rule and 1.08% without (Chaudhuri, Burnham and Lo 2020).")
print("Report:", write_report(result, "out/direct_indexing.html", title="Direct indexing"))
