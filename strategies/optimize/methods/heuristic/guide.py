"""Guessing what a change of pattern does to the loss, from the second-order expansion of the Lagrangian.

The weights that are inside their bounds adjust to each change. With Q the Hessian and H the inverse of its block over
those, moving one of them by δ costs δ²/2Hᵢᵢ, and moving any other costs δ²/2 times its Schur complement.
"""

from collections.abc import Iterator

import numpy as np

from strategies.optimize.methods.heuristic.options import OPEN, Options
from strategies.optimize.methods.heuristic.trials import Trial
from strategies.problem.levy import levies_on

_INSIDE = 1e-7
_STIFF = 30.0  # binding rows enter the Hessian as penalties, so that it has an inverse whatever is free
_PAIRED = 60


class Guide:
    """The expansion around one trial. `sigma` is the dense covariance."""

    def __init__(self, options: Options, trial: Trial, sigma: np.ndarray) -> None:
        self._options, self._trial, prices, weights = options, trial, trial.prices, trial.weights
        box, size, chosen = options.problem.mandate.box[:, :-1], 1 - trial.answer.cost, (trial.pattern, options.assets)
        low = np.where(trial.pattern == OPEN, box[0], options.low[chosen])
        high = np.where(trial.pattern == OPEN, box[1], options.high[chosen])
        self._inside = (weights > np.maximum(low, low * size) + _INSIDE) & (weights != 0)
        self._inside &= (weights < np.minimum(high, high * size) - _INSIDE) & options.problem.mandate.free
        scale, inside = prices.theta * float(sigma.diagonal().mean()) + 1e-6, np.flatnonzero(self._inside)
        self._hessian = prices.theta * sigma + (_STIFF * scale * prices.rows.T) @ prices.rows
        self._hessian[np.diag_indices_from(sigma)] += 1e-6 * scale
        self._rows, self._place = self._hessian[inside], np.cumsum(self._inside) - 1
        inverse = np.linalg.inv(self._rows[:, inside])
        self._response = inverse @ self._rows
        self.curvature = np.maximum(self._hessian.diagonal() - (self._rows * self._response).sum(axis=0), 1e-6 * scale)
        self.curvature[inside] = 1 / inverse.diagonal()

    def rounding(self) -> np.ndarray:
        """For each option and asset, the loss from moving to its nearest point and paying its fee."""
        options = self._options
        return self.curvature / 2 * options.distance(self._trial.weights) ** 2 + self._trial.prices.cost * options.fee

    def neighbours(self, count: int) -> Iterator[np.ndarray]:
        """The `count` most promising patterns that differ from a complete one in one or two assets, the best first."""
        options, pattern = self._options, self._trial.pattern
        option, asset = np.nonzero(options.possible & (np.arange(len(options.held))[:, None] != pattern))
        room = options.most - np.count_nonzero(options.counts[pattern])
        added = options.counts[option].astype(int) - options.counts[pattern[asset]]
        step, alone = self._move(option, asset, 0.0, self.curvature[asset])
        order = np.argsort(alone, kind="stable")
        first = np.concatenate([order[added[order] == change][:_PAIRED] for change in (-1, 0)])
        second = order[~self._inside[asset[order]]][: 2 * _PAIRED]
        cross, curvature = self._coupling(asset[first], asset[second])
        both = alone[first, None] + self._move(option[second], asset[second], cross * step[first, None], curvature)[1]
        both[(asset[first, None] == asset[second]) | (added[first, None] + added[second] > room)] = np.inf
        guesses = np.concatenate([np.where(added > room, np.inf, alone), both.ravel()])
        for index in np.argsort(guesses, kind="stable")[: min(count, np.isfinite(guesses).sum())].tolist():
            moves = [index]
            if index >= len(alone):
                row, column = divmod(index - len(alone), len(second))
                moves = [first[row], second[column]]
            changed = pattern.copy()
            changed[asset[moves]] = option[moves]
            yield changed

    def _coupling(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cross derivatives, and the curvature of each second asset once the first no longer adjusts."""
        cross = self._hessian[np.ix_(first, second)] - self._rows[:, first].T @ self._response[:, second]
        curvature, inside = np.tile(self.curvature[second], (len(first), 1)), self._inside[first]
        response = self._response[np.ix_(self._place[first[inside]], second)]
        cross[inside] = response * self.curvature[first[inside], None]
        curvature[inside] += response * cross[inside]
        return cross, curvature

    def _move(
        self, option: np.ndarray, asset: np.ndarray, push: np.ndarray | float, curvature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best step of each asset into an option, and the change in the loss. `push` adds to the gradient."""
        options, prices, weight = self._options, self._trial.prices, self._trial.weights[asset]
        trade, gradient = self._trial.answer.trades[asset], prices.gradient[asset] + push
        low, high = options.low[option, asset] - weight, options.high[option, asset] - weight
        step = np.clip(-gradient / curvature, low, high)
        buy, sell = prices.cost * options.problem.costs.rate(1.0)[:, asset] + prices.turnover
        slope = gradient + np.where(trade + step > 0, buy, -sell) + prices.gross * np.sign(weight + step)
        if len(levy := options.problem.levy):  # the slope of its first piece on that side
            aside = np.where(trade + step > 0, _INSIDE, -_INSIDE)
            each = np.broadcast_to(asset, aside.shape).ravel().astype(np.int64)
            slope = slope + levies_on(levy, each, aside.ravel()).reshape(aside.shape) / aside
        step = np.clip(-slope / curvature, low, high)
        kinked = self._kinked(asset, trade + step) - self._kinked(asset, trade)
        return step, (gradient + curvature * step / 2) * step + kinked

    def _kinked(self, asset: np.ndarray, trade: np.ndarray) -> np.ndarray:
        """The part of the Lagrangian that is not smooth: costs, tax, turnover and gross exposure."""
        problem, prices = self._options.problem, self._trial.prices
        total = prices.turnover * np.abs(trade) + prices.gross * np.abs(problem.current[asset] + trade)
        for rates, exponent, threshold in zip(*problem.costs.arrays, strict=True):
            size = np.maximum(np.abs(trade) - threshold[asset] * (exponent > 0), 0.0)
            total += (
                prices.cost * np.where(trade > 0, rates[0, asset], rates[1, asset]) * (size > 1e-12) * size**exponent
            )
        if len(problem.levy):
            each = np.broadcast_to(asset, trade.shape).ravel()
            total += levies_on(problem.levy, each.astype(np.int64), trade.ravel()).reshape(trade.shape)
        return total
