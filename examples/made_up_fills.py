"""Write prices, volumes and 600 made-up fills to out/made-up, to try `backtester costs fit` on.

The fills pay a spread of 3 bp, an impact of 0.6 and half a cent a share, and the market moves while they are worked.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from datafeeds import synthetic_market

data, random, count = synthetic_market(20, 750), np.random.default_rng(0), 600
bar, asset = np.divmod(random.choice(np.arange(100 * 20, 750 * 20), count, replace=False), 20)
volatility = data.prices.pct_change().rolling(63).std().to_numpy()[bar - 1, asset]
traded = (data.volume * data.prices).rolling(63).mean().to_numpy()[bar - 1, asset]
arrival, side = data.prices.to_numpy()[bar, asset], random.choice([-1, 1], count)
participation = 0.1 * random.uniform(0.02, 1, count) ** 2
slippage = 0.0003 + volatility * (0.6 * np.sqrt(participation) + 0.1 * random.standard_normal(count))
shares = np.ceil(participation * traded / arrival)
fills = {
    "Date": data.dates[bar],
    "Symbol": np.array(data.assets)[asset],
    "Side": np.where(side > 0, "Buy", "Sell"),
    "Quantity": shares,
    "Price": arrival * (1 + side * slippage),
    "Arrival price": arrival,
    "Commission": np.maximum(0.005 * shares, 1).round(2),
}

folder = Path("out/made-up")
folder.mkdir(parents=True, exist_ok=True)
pd.DataFrame(fills).round(4).to_csv(folder / "fills.csv", index=False)
data.prices.to_csv(folder / "prices.csv")
data.volume.round().to_csv(folder / "volume.csv")
print(f"Wrote fills.csv, prices.csv and volume.csv to {folder}.")
