"""The two searches: a dive from a relaxed optimum to a complete pattern, and swaps around the best one."""

from collections.abc import Iterator

import numpy as np

from strategies.optimize.methods.heuristic.guide import Guide
from strategies.optimize.methods.heuristic.options import OPEN, Options
from strategies.optimize.methods.heuristic.trials import Trial, Trials

_SHARE = 0.3  # of the assets that break a rule are decided at once


def dive(trials: Trials, start: Trial, sigma: np.ndarray, solves: int, thorough: bool = False) -> None:
    """Depth first for at most so many `solves`. Unless `thorough`, it ends at the first portfolio or worse branch."""
    stack, last, before = [_branches(trials.options, start, sigma, thorough)], trials.count + solves, trials.best
    while stack and trials.count < last and trials.improves(trials.bound) and (thorough or trials.best is before):
        if (branch := next(stack[-1], None)) is None:
            stack.pop()
        elif (pattern := trials.options.implied(branch)) is not None and (trial := trials(pattern)) is not None:
            if not trials.improves(trial.loss):
                if not thorough and trials.best is before:
                    return
            elif (pattern == OPEN).any():
                stack.append(_branches(trials.options, trial, sigma, thorough))


def swap(trials: Trials, sigma: np.ndarray, solves: int, patience: int) -> None:
    """Move to a better neighbour until `patience` of them in a row fail, or the `solves` are spent."""
    last, seen, centre = trials.count + solves, set[bytes](), None
    while trials.best is not None and trials.best is not centre and trials.improves(trials.bound):
        centre = trials.best
        for pattern in Guide(trials.options, centre, sigma).neighbours(patience):
            if trials.count >= last or trials.best is not centre:
                break
            if pattern.tobytes() not in seen:
                seen.add(pattern.tobytes())
                trials(pattern)


def _branches(options: Options, trial: Trial, sigma: np.ndarray, singly: bool) -> Iterator[np.ndarray]:
    """Ever fewer decisions at once, and at last each option of one asset, so that no pattern is out of reach."""
    pattern, weights, is_open = trial.pattern, trial.weights, trial.pattern == OPEN
    if not is_open.any():
        return
    losses, out = Guide(options, trial, sigma).rounding(), options.exit()
    choice, excess = losses.argmin(axis=0), np.count_nonzero(weights) - options.most
    choice = np.where((weights == 0) & (out != OPEN), out, choice)
    unmet = (options.distance(weights)[choice, options.assets] > 1e-12) | (options.fee[choice, options.assets] > 0)
    if excess > 0 and len(queue := np.flatnonzero(is_open & (weights != 0) & (out != OPEN))):
        queue = queue[np.argsort((losses[out, options.assets] - losses.min(axis=0))[queue], kind="stable")]
        choice, count = out, int(_SHARE * excess)
        if count > 1 and not singly:  # or else names without weight would step in for those that go
            yield _decided(np.where(is_open & (weights == 0), out, pattern), queue[:count], choice)
    elif len(queue := np.flatnonzero(is_open & unmet)):
        ranked = np.sort(losses[:, queue], axis=0)
        queue, count = queue[np.argsort(ranked[0] - ranked[1], kind="stable")], int(_SHARE * len(queue)) + 1
    else:
        yield np.where(is_open, choice, pattern)
        queue, count = np.flatnonzero(is_open), 1
    while count > 1 and not singly:
        yield _decided(pattern, queue[:count], choice)
        count //= 3
    asset = queue[-1 if singly else 0]  # the hardest decision prunes the most
    ranking = np.argsort(losses[:, asset], kind="stable").tolist()
    for option in ranking if singly else dict.fromkeys([int(choice[asset]), *ranking]):
        if options.possible[option, asset]:
            yield np.where(options.assets == asset, option, pattern)


def _decided(pattern: np.ndarray, assets: np.ndarray, choice: np.ndarray) -> np.ndarray:
    decided = pattern.copy()
    decided[assets] = choice[assets]
    return decided
