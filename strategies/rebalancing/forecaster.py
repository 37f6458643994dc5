"""A strategy's expected returns, and what they are worth to a position that takes time to change."""

from collections.abc import Sequence

import numpy as np

from strategies.estimators.base import MeanEstimator, Signal, Window
from strategies.rebalancing.decay import Decay, discount, mean_share


class _Source:
    """One signal during one run."""

    def __init__(self, name: str, signal: Signal, assets: Sequence[str]) -> None:
        self.name, self.halflife, self.estimate = name, signal.halflife, signal.mean.start(assets)
        self.decay, self.value = Decay(len(assets)), np.zeros(len(assets))
        self._rows = next(iter(signal.mean.dated_inputs().values()), None)
        self._first_row, self._periods, self._updates = 0, -1, np.inf

    def measure(self, window: Window, ready: np.ndarray, relative: bool, spacing: float) -> None:
        self.decay.observe(np.where(ready, self.value, np.nan)[None], relative)
        if self._rows is not None and spacing > 1:  # a table's forecast cannot fade between its rows
            row, self._periods = int(self._rows.searchsorted(window.end(), side="right")), self._periods + 1
            if self._periods:
                self._updates = (row - self._first_row) / self._periods
            else:
                self._first_row = row

    def scale(self, span: float, spacing: float) -> float:
        """The share of the fading part that counts, over `span` rebalances that are `spacing` bars apart."""
        if self.halflife is not None:
            left = 0.5 ** (spacing / self.halflife)
            return mean_share(left, spacing) * discount(left, span)
        return self.decay.share(span, min(spacing, self._updates))

    @property
    def fading(self) -> np.ndarray:
        """A signal with a stated half-life fades to nothing; of any other, only the part that moves."""
        return self.decay.fading if self.halflife is None else self.value


class Forecaster:
    """The sum of a mean estimator's signals. Unless their decay is measured, only a stated one is discounted."""

    def __init__(self, mean: MeanEstimator, assets: Sequence[str]) -> None:
        self._sources = [_Source(name, signal, assets) for name, signal in mean.signals_by_decay().items()]
        self.has_stated_decay = any(source.halflife is not None for source in self._sources)
        self._mu = np.zeros(len(assets))

    def estimate(self, window: Window) -> np.ndarray:
        """Today's forecast at face value: NaN for an asset that no signal covers."""
        sources = self._sources
        if len(sources) == 1:
            self._mu = sources[0].value = sources[0].estimate(window)
        else:
            for source in sources:
                source.value = source.estimate(window)
            self._mu = Signal.total([source.value for source in sources])
        return self._mu

    def measure(self, window: Window, ready: np.ndarray, relative: bool, spacing: float) -> None:
        """Learn from today's forecast of the `ready` assets how fast each signal fades."""
        for source in self._sources:
            source.measure(window, ready, relative, spacing)

    def discounted(self, span: float, spacing: float) -> np.ndarray:
        """Today's forecast as it counts over `span` rebalances that are `spacing` bars apart."""
        mu = self._mu
        for source in self._sources:
            fading = source.fading if len(self._sources) == 1 else np.nan_to_num(source.fading)
            mu = mu - (1 - source.scale(span, spacing)) * fading
        return mu

    def scales(self, span: float, spacing: float) -> dict[str, float]:
        """The discounts, as columns of `Result.rebalances`. Several signals' are averaged by their variance."""
        scales = [source.scale(span, spacing) for source in self._sources]
        if len(scales) == 1:
            return {"forecast_scale": scales[0]}
        sizes = [float(np.nansum(source.fading**2)) + 1e-300 for source in self._sources]
        each = {f"forecast_scale_{source.name}": scale for source, scale in zip(self._sources, scales, strict=True)}
        return {"forecast_scale": float(np.dot(scales, sizes)) / sum(sizes), **each}

    def step_variance(self, span: float, spacing: float) -> float:
        """The mean squared change in an asset's discounted forecast between rebalances; NaN until one is seen."""
        return sum(source.scale(span, spacing) ** 2 * source.decay.step_variance for source in self._sources)
