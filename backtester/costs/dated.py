"""Cost models that change with the date and with the fund's size."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtester.costs.base import CostInputs, CostModel, CostTerm
from backtester.costs.models import HIGHEST_RATE
from backtester.errors import ConfigError
from backtester.parameters import PerAsset, align, check_choice, check_count, check_per_asset, check_spelling
from datafeeds import MarketData
from datafeeds.dates import as_of
from datafeeds.errors import listing
from datafeeds.frames import reject, tidy


def average_traded_value(data: MarketData, window: int) -> pd.DataFrame:
    """Currency traded per bar, averaged over the last `window` bars."""
    if data.volume is None:
        raise ConfigError("The data has no volumes. Pass volume to load_prices (--volume on the command line).")
    return (data.volume * data.quotes).rolling(window, min_periods=1).mean()


@dataclass(frozen=True)
class MarketImpact(CostModel, name="impact"):
    """cost = coefficient · volatility · |trade| · (|trade| / volume)^(exponent − 1), in currency.

    Each of `coefficient`, `volume` and `volatility` is one number, or a mapping by asset.

    Args:
        coefficient: at 1, trading a whole bar's volume costs one bar's volatility.
        exponent: 1.5, which is the square-root law, or 2.
        window: the bars in the trailing figures. They end the run's `lag` bars before the trade.
        volume: currency traded a bar. By default the trailing mean, for which the data needs volumes.
        volatility: the standard deviation of one bar's return, not annual. By default the trailing one.
    """

    coefficient: PerAsset = 1.0
    exponent: float = 1.5
    window: int = 63
    volume: PerAsset | None = None
    volatility: PerAsset | None = None

    def __post_init__(self) -> None:
        check_per_asset(self.coefficient, "coefficient", 0)
        check_choice(self.exponent, "exponent", (1.5, 2))
        check_count(self.window, "window", 2)
        for name in ("volume", "volatility"):
            if getattr(self, name) is not None:
                check_per_asset(getattr(self, name), name, 0)

    @property
    def lookback(self) -> int:
        return self.window if self.volume is None or self.volatility is None else 0

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        coefficient = align(self.coefficient, inputs.assets, "coefficient", extra=True)
        volatility, volume = self.figure("volatility", inputs), self.figure("volume", inputs)
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = coefficient * volatility / volume ** (self.exponent - 1)
        return [CostTerm("impact", rate, rate, exponent=float(self.exponent), wealth_power=self.exponent - 1)]

    def figure(self, name: str, inputs: CostInputs) -> np.ndarray:
        """Its "volume" or "volatility", by `name`, for the assets and dates of `inputs`."""
        if getattr(self, name) is not None:
            return align(getattr(self, name), inputs.assets, name, extra=True)
        if inputs.data is None:
            raise ConfigError(f"Outside a backtest, MarketImpact needs its {name} argument.")
        if name == "volume":
            trailing = average_traded_value(inputs.data, self.window)
        else:
            prices = inputs.data.prices
            trailing = (prices / prices.ffill().shift() - 1).rolling(self.window, min_periods=2).std()
        return trailing.shift(inputs.lag).to_numpy()

    def __str__(self) -> str:
        size = f"{self.coefficient:g}" if isinstance(self.coefficient, int | float) else "by asset"
        return f"impact {size}, power {self.exponent:g}"


@dataclass(frozen=True)
class SpreadCost(CostModel, name="spread"):
    """Half of the bid-ask spread on each trade: cost = |trade|·spread / 2.

    Args:
        spreads: whole spreads as fractions of the price, dates by assets. A single series serves all assets. A row
            holds until the next; before its first spread an asset cannot trade.
    """

    spreads: pd.DataFrame

    def __post_init__(self) -> None:
        table = tidy(self.spreads, "spreads")
        values = table.to_numpy()
        reject(table, (values < 0) | (values > HIGHEST_RATE), "spreads", "is not a fraction of the price")
        object.__setattr__(self, "spreads", table)

    def terms(self, inputs: CostInputs) -> list[CostTerm]:
        if inputs.data is None:
            raise ConfigError("Outside a backtest there is no date for SpreadCost: use LinearCost.")
        table = as_of(self.spreads, inputs.data.dates)
        if table.shape[1] > 1 or table.columns[0] in inputs.assets:
            check_spelling(list(table.columns), inputs.assets, "spreads")
            if absent := [asset for asset in inputs.assets if asset not in table]:
                raise ConfigError(f"spreads has no column for {listing(absent)}.")
            table = table[list(inputs.assets)]
        half = table.to_numpy() / 2
        return [CostTerm("spread", half, half)]

    def dated_inputs(self) -> dict[str, pd.DatetimeIndex]:
        return {"spreads": self.spreads.dropna(how="all").index}

    def __str__(self) -> str:
        return "spreads by date"
