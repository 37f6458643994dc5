"""How fast a forecast fades, measured from its own past values. No realized return enters.

A forecast is taken as a lasting part, which differs by asset, plus a moving part of variance V that falls back to
zero. Half the mean squared change over k rebalances is then V·(1 − ρ(k)), whatever the lasting part, where ρ is
the moving part's autocorrelation. That is measured over several spans, so that a blend of fast and slow parts, or
a rolling mean, is judged over the span for which a position will be held.
"""

import math
from typing import NamedTuple

import numpy as np

from backtester.compiled import compiled, vectorized

_SPANS = 6
"""Changes are measured against moving averages of the past with mean ages of 1, 4, 16, ... rebalances."""
_STEP = 4.0
_LEAST_PERSISTENCE = 0.01  # below this, rebalances are too far apart to tell how much faster the decay is


class _Sums(NamedTuple):
    """`own` is each asset's count, sum and sum of squares; `recent` the same, fading at each span's rate."""

    own: np.ndarray
    recent: np.ndarray
    changes: np.ndarray
    """For each span: weighted squared changes, and their weight."""
    latest: np.ndarray
    known: np.ndarray


class Decay:
    """Takes in one forecast after another, and says what part of the latest will last."""

    def __init__(self, assets: int) -> None:
        empty = np.zeros(assets)
        self._sums = _Sums(np.zeros((3, assets)), np.zeros((_SPANS, 3, assets)), np.zeros((_SPANS, 2)), empty, +empty)
        self.fading = np.zeros(assets)
        """The moving part of the latest forecast."""
        self.variance = 0.0
        """V, of the moving part."""
        self.lasting_variance = 0.0
        self._persistence = np.ones(_SPANS)

    def observe(self, forecasts: np.ndarray, relative: bool) -> None:
        """Take in rows of forecasts, NaN where there is none. If `relative`, only differences between assets count."""
        self.variance, self.lasting_variance = _observe(self._sums, forecasts, relative, self.fading, self._persistence)

    @property
    def step_variance(self) -> float:
        """The mean squared change from one rebalance to the next. Until one is seen, NaN."""
        squares, weight = self._sums.changes[0].tolist()
        return squares / weight if weight else math.nan

    def persistence(self, span: float) -> float:
        """The share left after one rebalance, at the steady decay that fits a span of that many rebalances."""
        place = min(math.log(max(span, 1.0), _STEP), _SPANS - 1.000001)
        shorter, longer = self._persistence[int(place) : int(place) + 2].tolist()
        return shorter + (longer - shorter) * (place % 1)

    def share(self, span: float, updates: float) -> float:
        """What counts of the moving part over `span` rebalances, if it is renewed `updates` times between two."""
        during = mean_share(self.persistence(1), updates) if updates > 1 else 1.0
        return during * discount(self.persistence(span), span)

    def halflife(self) -> float:
        """In rebalances; infinite for a forecast that stands still."""
        life = 1.0
        for _ in range(5):  # measured over a span about as long as the answer
            left = self.persistence(life / 2)
            if left >= 1:
                return math.inf
            life = math.log(0.5) / math.log(left)
        return life


def mean_share(persistence: float, updates: float) -> float:
    """The mean share of a forecast that is left during one period, in which it is renewed `updates` times."""
    if updates <= 1 or persistence >= 1 - 1e-9:
        return 1.0
    return (1 - persistence) / (updates * (1 - persistence ** (1 / updates)))


def discount(persistence: float, span: float) -> float:
    """What to count of a forecast for a position that is adjusted over `span` rebalances.

    This is 1 / (1 + φ·(H − Δt)) of Gârleanu and Pedersen (2013, proposition 4), with φ·Δt = 1 − `persistence`.
    """
    return 1 / (1 + max(span - 1, 0.0) * (1 - persistence))


@compiled
def _observe(
    sums: _Sums, forecasts: np.ndarray, relative: bool, fading: np.ndarray, persistence: np.ndarray
) -> tuple[float, float]:
    for row in range(len(forecasts)):
        _centre(forecasts[row], relative, sums.latest, sums.known)
        _add(sums)
    assets, bars, within, level, between = _moments(sums.own)
    if within <= 1e-12 * (between + level**2) or not sums.changes[0, 1]:  # it stands still, but for rounding
        for i in range(len(fading)):
            fading[i] = 0.0
        return 0.0, between
    step = sums.changes[0, 0] / (2 * sums.changes[0, 1])
    variance = _moving_variance(step, bars, within, within + between + level**2)
    for span in range(_SPANS):
        gone, rate = min(sums.changes[span, 0] / (2 * sums.changes[span, 1] * variance), 1.0), _STEP**-span
        persistence[span] = max((1 - gone) / (1 - gone * (1 - rate)), _LEAST_PERSISTENCE)
        if span and bars * rate < 4:  # the record is too short for this span
            persistence[span] = persistence[span - 1]
    # An asset's mean forecast is its lasting part plus noise. What noise could explain, within about two standard
    # errors, does not count as lasting.
    noise = variance * _share_in_mean(persistence[0], bars)
    lasting = max(between - noise * (1 + 2 * np.sqrt(2 / assets)), 0.0)
    common = level * max(1 - 4 * noise / (assets * level**2), 0.0) if level else 0.0
    for i in range(len(fading)):
        count = sums.own[0, i]
        trust = lasting / (lasting + min(noise * bars / count, variance)) if count and lasting else 0.0
        own = trust * (sums.own[1, i] / count - level) if trust else 0.0
        fading[i] = sums.known[i] * (sums.latest[i] - common - own)
    return variance, lasting


@compiled
def _centre(forecast: np.ndarray, relative: bool, values: np.ndarray, known: np.ndarray) -> None:
    total = count = 0.0
    for i in range(len(forecast)):
        known[i] = not np.isnan(forecast[i])
        values[i] = forecast[i] if known[i] else 0.0
        total, count = total + values[i], count + known[i]
    for i in range(len(forecast) if relative and count else 0):
        values[i] -= known[i] * total / count


@vectorized
def _add(sums: _Sums) -> None:
    values, known = sums.latest, sums.known
    for i in range(len(values)):
        sums.own[0, i] += known[i]
        sums.own[1, i] += values[i]
        sums.own[2, i] += values[i] ** 2
    for span in range(_SPANS):
        weights, firsts, seconds = sums.recent[span, 0], sums.recent[span, 1], sums.recent[span, 2]
        rate, squares, weight = _STEP**-span, 0.0, 0.0
        for i in range(len(values)):
            squares += known[i] * (values[i] * (weights[i] * values[i] - 2 * firsts[i]) + seconds[i])
            weight += known[i] * weights[i]
            weights[i] += rate * (known[i] - weights[i])
            firsts[i] += rate * (values[i] - firsts[i])
            seconds[i] += rate * (values[i] ** 2 - seconds[i])
        sums.changes[span, 0] += max(squares, 0.0)
        sums.changes[span, 1] += weight


@compiled
def _moments(own: np.ndarray) -> tuple[float, float, float, float, float]:
    """Assets, forecasts for each, the variance about each one's mean, and the mean and variance of those means."""
    assets = count = first = second = squared_means = 0.0
    for i in range(own.shape[1]):
        if own[0, i]:
            assets, count, first, second = assets + 1, count + own[0, i], first + own[1, i], second + own[2, i]
            squared_means += own[1, i] ** 2 / own[0, i]
    if not assets:
        return 0.0, 0.0, 0.0, 0.0, 0.0
    level = first / count
    between = max(squared_means / count - level**2, 0.0) * assets / max(assets - 1, 1.0)
    return assets, count / assets, (second - squared_means) / count, level, between


@compiled
def _share_in_mean(persistence: float, count: float) -> float:
    """The variance of the mean of `count` values of a first-order autoregression, over that of one."""
    gone = 1 - persistence
    if gone * count < 1e-3:
        return 1 - gone * (count - 1 / count) / 3
    return ((1 + persistence) - 2 * persistence * (1 - persistence**count) / (count * gone)) / (count * gone)


@compiled
def _moving_variance(step: float, count: float, within: float, total: float) -> float:
    """A short record shows only part of a slow forecast's variance. Until it shows otherwise, nothing lasts."""
    variance = total
    for _ in range(12):
        hidden = _share_in_mean(max(1 - step / variance, 0.0), count)
        variance = min(within / max(1 - hidden, 1e-12), total)
    return variance
