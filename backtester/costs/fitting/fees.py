"""Reading a broker's tariff from the fees that its orders paid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtester.costs.base import CostModel
from backtester.costs.commission import Commission
from backtester.costs.models import FixedCost

_CENT = 0.006  # fees are rounded
_NEAR = 0.03  # and regulators add a little to sales


class Tariff(NamedTuple):
    """A fee of `fixed`, plus a commission of the other four."""

    per_share: float = 0.0
    rate: float = 0.0
    minimum: float = 0.0
    maximum: float = 0.0
    fixed: float = 0.0

    def fees(self, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
        uncapped = np.maximum(self.per_share * shares + self.rate * values, self.minimum)
        return self.fixed + (np.minimum(uncapped, self.maximum * values) if self.maximum else uncapped)

    def parts(self) -> list[tuple[CostModel, str]]:
        """Its cost models, each with its specification."""
        given = {name: value for name, value in self._asdict().items() if value and name != "fixed"}
        text = ",".join(f"{name}={value:g}" for name, value in given.items())
        found: list[tuple[CostModel, str]] = [(Commission(**given), f"commission:{text}")] if given else []
        return found + [(FixedCost(self.fixed), f"fixed:{self.fixed:g}")] * bool(self.fixed)


def read_tariff(orders: pd.DataFrame) -> tuple[Tariff, float]:
    """The simplest tariff that fits about as well as any, and its misses as a share of all fees."""
    fees, shares = orders["fee"].to_numpy(), orders["shares"].abs().to_numpy()
    values = shares * orders["price"].to_numpy()
    if not fees.any():
        return Tariff(), 0.0
    tried = [Tariff(*(float(f"{part:.4g}") for part in tariff)) for tariff in _candidates(fees, shares, values)]
    misses = {tariff: np.abs(tariff.fees(shares, values) - fees).sum() / fees.sum() for tariff in tried}
    best = min(misses, key=lambda tariff: misses[tariff] + 0.001 * np.count_nonzero(tariff))
    return best, float(misses[best])


def _candidates(fees: np.ndarray, shares: np.ndarray, values: np.ndarray) -> Iterator[Tariff]:
    from scipy.optimize import nnls

    usual, floor = float(np.median(fees)), float(pd.Series(fees[fees > 0].round(2)).mode().iloc[0])
    slopes = [Tariff(), Tariff(rate=fees.sum() / values.sum())]
    for name, basis in (("per_share", shares), ("rate", values)):
        for share in (0.5, 0.9, 1.0):  # the largest orders are those that pay more than the minimum
            large = basis >= np.quantile(basis, share)
            slopes.append(Tariff(**{name: float(np.median(fees[large] / basis[large]))}))
    if (above := fees > floor + _CENT).any():
        slopes.append(Tariff(*nnls(np.column_stack([shares, values])[above], fees[above])[0]))
    yield Tariff(minimum=usual)
    for slope in slopes:
        more = fees > slope.fees(shares, values) * (1 + _NEAR) + _CENT
        for least in (0.0, floor, *([float(np.median(fees[more]))] if more.any() else [])):
            yield (tariff := slope._replace(minimum=least))
            less = fees < tariff.fees(shares, values) * (1 - _NEAR) - _CENT
            if less.any() and 0 < (most := float(fees[less].sum() / values[less].sum())) < 0.5:
                yield tariff._replace(maximum=float(f"{most:.2g}"))  # small fees in whole cents show no more digits
    per_share, rate, fixed = nnls(np.column_stack([shares, values, np.ones(len(fees))]), fees)[0]
    yield from (Tariff(per_share, rate, fixed=fixed), Tariff(0, rate, fixed=fixed), Tariff(per_share, fixed=fixed))
