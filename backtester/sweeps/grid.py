"""The runs that a sweep asks for, and the further runs that its statistics need."""

import dataclasses
import hashlib
import itertools
import json
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtester.components import OPAQUE, brief, changed_fields, describe
from backtester.costs.base import CostModel, NoCost, cost_model
from backtester.engine.opening import with_opening
from backtester.engine.runner import window
from backtester.engine.settings import Settings
from backtester.engine.strategy import Strategy
from backtester.engine.timing.schedules import schedule
from backtester.errors import ConfigError
from backtester.formats import amount
from backtester.parameters import check_number
from backtester.results.storage import library_versions
from datafeeds import MarketData

MOST_RUNS = 10_000
DIMENSIONS = ("strategy", "costs", "rebalance", "initial_wealth")


@cache
def _software() -> tuple[dict[str, str], str]:
    """Library versions, and a digest of our own code, which in a checkout changes while its version does not."""
    root = Path(__file__).parents[2]
    sources = sorted(file for package in ("backtester", "strategies") for file in (root / package).rglob("*.py"))
    return library_versions(), hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()


@dataclass(frozen=True, eq=False)
class Job:
    """One backtest. Of one that is not `whole`, only an outline is kept."""

    strategy: Strategy
    settings: Settings
    fingerprint: str
    whole: bool = True

    @cached_property
    def key(self) -> str:
        """Equal only for runs that must give the same result."""
        text = json.dumps([describe(self.strategy), describe(self.settings), self.fingerprint, self.whole, _software()])
        return uuid.uuid4().hex[:24] if OPAQUE in text else hashlib.sha256(text.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Row:
    """A run of the grid, with the same run on other days, cost-blind, and by the baseline strategy."""

    labels: dict[str, Any]
    job: Job
    shifted: tuple[Job, ...] = ()
    blind: Job | None = None
    baseline: Job | None = None

    def jobs(self) -> list[Job]:
        return [job for job in (self.job, *self.shifted, self.blind, self.baseline) if job is not None]

    @cached_property
    def rivals(self) -> dict[str, list[Job]]:
        """The cost-blind run and the baseline's, each on the scheduled day and then on the days of `shifted`."""
        return {
            name: [rival, *(replace(rival, settings=job.settings) for job in self.shifted)]
            for name, rival in (("blind", self.blind), ("baseline", self.baseline))
            if rival is not None
        }


def _listed(values: Any, name: str) -> list[Any]:
    many = isinstance(values, list | tuple | range | np.ndarray)
    if many and not len(values):
        raise ConfigError(f"{name} is empty.")
    return [value.item() if isinstance(value, np.generic) else value for value in values] if many else [values]


def _by_label(values: Sequence[Any], labels: Iterable[str]) -> dict[str, Any]:
    """Repeats collapse; different values with one label are numbered."""
    found: dict[str, Any] = {}
    seen = []
    for label, value in zip(labels, values, strict=True):
        identity = label, describe(value)
        if identity not in seen or OPAQUE in str(identity):
            seen.append(identity)
            names = itertools.chain([label], (f"{label} ({number})" for number in itertools.count(2)))
            found[next(name for name in names if name not in found)] = value
    return found


def _fields(strategy: Any) -> list[str]:
    return (
        [field.name for field in dataclasses.fields(strategy) if field.init]
        if dataclasses.is_dataclass(strategy)
        else []
    )


def strategy_axis(strategies: Any, parameters: Mapping[str, Any]) -> dict[str, Strategy]:
    """Each strategy at each combination of the parameters that it has, labelled by what sets it apart."""
    named = (
        list(strategies.items())
        if isinstance(strategies, Mapping)
        else [("", s) for s in _listed(strategies, "strategies")]
    )
    for _, strategy in named or [("", None)]:
        if not isinstance(strategy, Strategy):
            raise ConfigError(f"strategies must be Strategy objects such as EqualWeight(), got {strategy!r}.")
    for name in parameters:
        if not any(name in _fields(strategy) for _, strategy in named):
            raise ConfigError(f"No strategy here has the parameter {name!r}.")
    in_use = {name for _, strategy in named for name in _fields(strategy) if name not in strategy.idle_fields()}
    variants: list[tuple[str, Any]] = []
    for title, strategy in named:
        taken = set(_fields(strategy)) - (in_use & set(strategy.idle_fields()))
        own = {name: _listed(values, name) for name, values in parameters.items() if name in taken}
        for values in itertools.islice(itertools.product(*own.values()), MOST_RUNS + 1):
            changes = dict(zip(own, values, strict=True))
            variants.append((str(title), replace(strategy, **changes) if own else strategy))
    varied: dict[tuple[str, type, str], set[str]] = {}
    for title, strategy in variants:
        for name in _fields(strategy):
            varied.setdefault((title, type(strategy), name), set()).add(str(describe(getattr(strategy, name))))

    # Ways of following one target are told apart by their kind, without repeating the target in each name.
    kinds = [type(strategy) for _, strategy in named]
    by_kind = len(set(kinds)) == len(kinds) > 1 and any(strategy.tracking_aversion() for _, strategy in named)

    def label(title: str, strategy: Strategy) -> str:
        apart = [name for name in _fields(strategy) if len(varied[title, type(strategy), name]) > 1]
        if not (apart or title or by_kind) and len(short := str(strategy)) <= 50 and changed_fields(strategy):
            return short
        settings = ", ".join(f"{name.replace('_', ' ')} {brief(getattr(strategy, name))}" for name in apart)
        if apart and not title and len({type(other) for _, other in variants}) == 1:
            return settings
        return (title or type(strategy).__name__) + (f" ({settings})" if apart else "")

    return _by_label([strategy for _, strategy in variants], (label(*variant) for variant in variants))


def cost_axis(costs: Any) -> dict[str, CostModel]:
    if isinstance(costs, Mapping):
        return {str(name): cost_model(model) for name, model in costs.items()}
    models = [cost_model(model) for model in _listed(costs, "costs")]
    return _by_label(models, map(str, models))


def grid_rows(
    data: MarketData,
    strategies: dict[str, Strategy],
    baseline: Strategy | None,
    costs: Any,
    rebalance: Any,
    wealth: Any,
    base: Settings,
) -> dict[str, Row]:
    """The runs by name, all starting on the first bar on which all of them can."""
    rules, sizes = [schedule(rule) for rule in _listed(rebalance, "rebalance")], _listed(wealth, "initial_wealth")
    models, everyone = cost_axis(costs), [*strategies.values(), baseline]
    for size in sizes if wealth is not None else ():
        check_number(size, "initial_wealth", 0, above=not (base.cash_flows or base.recurring))
    base = replace(base, initial_wealth=min(sizes) if wealth is not None else None)
    base = replace(base, start=common_start(data, everyone, models.values(), base)) if models else base
    if wealth is None:
        first = min(int(data.dates.searchsorted(base.start or data.dates[0])), len(data.dates) - 1)
        sizes = [with_opening(data, base, first).initial_wealth]
    axes = strategies, models, _by_label(rules, map(str, rules)), _by_label(sizes, map(amount, sizes))
    if not 0 < (count := int(np.prod([len(axis) for axis in axes]))) <= MOST_RUNS:
        raise ConfigError(f"The grid has {count:,} runs; a sweep takes from 1 to {MOST_RUNS:,}.")
    rows = {}
    for chosen in itertools.product(*(axis.items() for axis in axes)):
        labels, (strategy, model, rule, size) = zip(*chosen, strict=True)
        name = " · ".join(labels[i] for i in (0, 2, 1, 3) if len(axes[i]) > 1) or labels[0]
        settings = replace(base, costs=model, rebalance=rule, initial_wealth=float(size))
        rows[name] = Row(
            dict(zip(DIMENSIONS, (*labels[:3], float(size)), strict=True)), Job(strategy, settings, data.fingerprint)
        )
    return rows


def common_start(
    data: MarketData, strategies: Iterable[Strategy | None], costs: Iterable[CostModel], settings: Settings
) -> pd.Timestamp | None:
    """A run that has no window at all fails on its own, and does not shorten the others'."""
    firsts = []
    slowest = replace(settings, costs=max(costs, key=lambda model: model.lookback))
    for strategy in filter(None, strategies):
        with suppress(ConfigError):
            firsts.append(window(data, strategy, slowest)[0])
    return data.dates[max(firsts)] if firsts else settings.start


def with_companions(row: Row, baseline: Strategy | None, offsets: int, cost_blind: bool, bars_per_year: float) -> Row:
    job, settings = replace(row.job, whole=False), row.job.settings
    blind = job.strategy.cost_blind() if cost_blind and not isinstance(settings.costs, NoCost) else None
    rules = settings.rebalance.shifted(offsets, bars_per_year)
    is_baseline = baseline is None or (
        describe(baseline) == describe(job.strategy) and type(baseline) is type(job.strategy)
    )
    return replace(
        row,
        shifted=tuple(replace(job, settings=replace(settings, rebalance=rule)) for rule in rules),
        blind=None if blind is None else replace(job, strategy=blind),
        baseline=None if baseline is None or is_baseline else replace(job, strategy=baseline),
    )
