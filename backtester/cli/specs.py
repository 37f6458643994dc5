"""From specifications, as text or as a study file's tables, to objects."""

import dataclasses
import functools
import operator
import os
import re
import typing
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from backtester.cli.console import show_warnings
from backtester.cli.grammar import arguments, literal, number, split, unwrap
from backtester.cli.views import read_views
from backtester.costs import commission  # noqa: F401  (importing a model registers its name)
from backtester.costs.base import CostModel
from backtester.costs.models import PiecewiseLinearCost
from backtester.engine.strategy import Strategy
from backtester.engine.timing.flows import Recurring
from backtester.engine.timing.schedules import DriftBand, Schedule, schedule
from backtester.errors import ConfigError
from datafeeds import DataError, load_by_asset, load_holdings, load_table
from datafeeds.errors import listing, suggest
from datafeeds.reading.cells.names import key, unit
from datafeeds.reading.datecolumn import NoDates
from datafeeds.sources.side import load_amounts, load_dates
from strategies import Benchmark
from strategies.constraints.base import Constraint
from strategies.estimators import CovarianceEstimator, MeanEstimator
from strategies.optimize.methods.base import Method
from strategies.problem.measures import RiskMeasure

_KINDS = {"mean": MeanEstimator, "covariance": CovarianceEstimator, "method": Method, "risk": RiskMeasure}


@dataclass(frozen=True)
class Builder:
    """`reading` holds the options for the files that specifications name; `folder` is where a study file lies."""

    reading: dict[str, str | None] = field(default_factory=dict)
    folder: Path = Path()
    typed: frozenset[str] = frozenset()

    def path(self, name: str) -> str:
        """Beside the study file if it is there, unless it was typed on the command line."""
        if self.folder == Path() or name in self.typed:
            return name
        beside = self.folder / name
        return str(beside) if os.path.exists(beside.parent if "*" in name else beside) else name  # noqa: PTH110  (never raises)

    def cost(self, spec: Any) -> CostModel:
        if isinstance(spec, str):
            # A plus that does not lead a model's name belongs to a number or a file name.
            parts = split(re.sub(r"\+(?!\s*[a-z][\w-]*\s*(:|\+|$))", "\0", spec), "+")
            spec = [part.replace("\0", "+") for part in parts]
        models = [self.component(CostModel, part) for part in (spec if isinstance(spec, list) else [spec]) or [""]]
        return functools.reduce(operator.add, models)

    def rule(self, spec: Any) -> Schedule:
        name, _, value = spec.partition(":") if isinstance(spec, str) else ("", "", "")
        if isinstance(spec, dict) and spec.get("type") == "band":
            return self._band([], {key: value for key, value in spec.items() if key != "type"})
        if name == "band":
            return self._band(*arguments(value))
        if name == "dates":
            return schedule(load_dates(self.path(value), **self.reading))
        return schedule(literal(spec))

    def flows(self, spec: Any) -> Any:
        """A plan, a file, or a study file's table of amounts by date."""
        if "type" in spec if isinstance(spec, dict) else spec.partition(":")[0].strip() in Recurring.registry:
            return self.component(Recurring, spec)
        return literal(spec) if isinstance(spec, dict) else load_amounts(self.path(spec), **self.reading)

    def _band(self, unnamed: list[str], named: dict[str, Any]) -> DriftBand:
        given = dict(zip(("width", "relative"), unnamed, strict=False)) | named
        if len(given) < len(unnamed) + len(named) or not given or set(given) - {"width", "relative", "check"}:
            raise ConfigError("A band has a width, relative and check, as in band:5%,relative=25%,check=monthly.")
        check = self.rule(given.pop("check")) if "check" in given else None
        return DriftBand(**{name: number(size, "The band") for name, size in given.items()}, check=check)

    def component(self, base: Any, spec: Any) -> Any:
        """`spec` is "name:value,key=value", or a table with the name under `type`."""
        unnamed: list[Any] = []
        if isinstance(spec, dict):
            name, named = spec.get("type"), {key: value for key, value in spec.items() if key != "type"}
        else:
            name, _, rest = unwrap(str(spec).strip()).partition(":")
            unnamed, named = arguments(rest)
        kind = base.registry.get(str(name)) or base.registry.get(str(name).strip().lower().replace("_", "-"))
        if kind is None:
            known = sorted(base.registry)
            raise ConfigError(
                f"The {base.__name__} {name!r} is not known. There are {listing(known, 20)}.{suggest(name, known)}"
            )
        try:
            return kind(**self._arguments(kind, unnamed, named))
        except ConfigError as error:
            raise ConfigError(f"{name}: {error}") from None

    def _arguments(self, kind: Any, unnamed: list[str], named: dict[str, Any]) -> dict[str, Any]:
        fields = (
            {item.name: item for item in dataclasses.fields(kind) if item.init}
            if dataclasses.is_dataclass(kind)
            else {}
        )
        order = kind.shorthand or [name for name, item in fields.items() if not item.kw_only]
        if len(unnamed) > len(order):
            raise ConfigError(
                f"it takes {len(order)} unnamed values ({listing(order) or 'none'}), got {len(unnamed)}. "
                "Name the others."
            )
        if list(fields) == ["weights"] and named and "weights" not in named:
            named = {"weights": named}
        # As in risk-parity:A=2,B=1,lookback=60, track:A=60%,B=40% and signals:fast=a.csv,slow=sample.
        for table in ("budgets", "target", "forecasts"):
            if table in fields and not (table in named or unnamed or fields[table].type is float):
                entries = {name: value for name, value in named.items() if name.replace("-", "_") not in fields}
                named = {name: named[name] for name in named if name not in entries}
                named |= {table: entries} if entries else {}
        named = {name.replace("-", "_"): value for name, value in named.items()}
        given: dict[str, Any] = dict(zip(order, unnamed, strict=False))
        if "lower" in given and "upper" not in given | named:
            raise ConfigError(f"say whether {given['lower']} is the lower= or the upper= limit.")
        for name in named:
            if name not in fields or name in given:
                raise ConfigError(
                    f"{name!r} is not a setting, or is given twice. "
                    f"It has {listing(fields, 20) or 'none'}.{suggest(name, fields)}"
                )
        whole = self._whole_table(kind, fields, unnamed[0]) if len(unnamed) == 1 else {}
        values = whole | {
            name: self.value(name, text, fields[name].type)
            for name, text in (named if whole else given | named).items()
        }
        needed = [name for name, item in fields.items() if item.default is item.default_factory and name not in values]
        if needed:
            raise ConfigError(f"it needs a value for {listing(needed)}.")
        return values

    def _whole_table(self, kind: Any, fields: dict[str, Any], text: str) -> dict[str, Any]:
        """One file for several settings: a table of tiers, or a table by asset with columns named after them."""
        first = next(item for item in fields.values() if not item.kw_only)
        if (
            not (kind is PiecewiseLinearCost or _by_asset(first.type))
            or "#" in text
            or text.lstrip().startswith("(")
            or not Path(text).suffix
            or not isinstance(literal(text), str)
        ):
            return {}
        table = load_by_asset(self.path(text), **self.reading)
        columns = {}
        for name in fields:
            if len(found := [column for column in table if _key(column) == key(name)]) > 1:
                raise ConfigError(f"{text} has more than one column for {name}: {listing(found)}.")
            if found:
                columns[name] = table[found[0]]
        if kind is not PiecewiseLinearCost:
            return {name: _checked(column, text) for name, column in columns.items()} if first.name in columns else {}
        starts = [number(start.replace(",", "."), "Where a tier starts") for start in table.index]
        scale = unit(str(table.index.name))[1]
        starts = [
            size * scale if start[-1].isdigit() else size for size, start in zip(starts, table.index, strict=True)
        ]
        if starts[0] or ("buy" not in columns and table.shape[1] > 1):
            raise ConfigError(
                f"{text} needs the size at which each tier starts, from 0, then the columns buy and sell."
            )
        return {
            "breakpoints": starts[1:],
            **{name: column.tolist() for name, column in (columns or {"buy": table.iloc[:, 0]}).items()},
        }

    def value(self, name: str, spec: Any, annotation: Any = None) -> Any:
        """One setting's value. Text stands for another specification, a number or a file, as the setting needs."""
        if name == "costs":
            return self.cost(unwrap(spec) if isinstance(spec, str) else spec)
        if name == "constraints":
            return tuple(
                self.component(Constraint, item)
                for item in (spec if isinstance(spec, list) else split(unwrap(str(spec)), "+"))
            )
        if name == "constraint":
            return self.component(Constraint, spec)
        if name == "target" and _names_strategy(spec):
            return self.component(Strategy, spec)
        if name in ("benchmark", "target"):
            return self._benchmark(spec)
        if name == "views":
            return read_views(spec, self.path, self.reading)
        if name == "forecasts":
            return {signal: self.value("mean", forecast) for signal, forecast in _by_name(spec).items()}
        if name in ("mean", "covariance") and _names_file(spec, _KINDS[name]):
            return self._forecasts(name, spec)
        names_kind = (
            "type" in spec
            if isinstance(spec, dict)
            else isinstance(spec, str) and not re.match(r"auto$|\([^:,]*=", spec)
        )
        if name in _KINDS and names_kind:
            return self.component(_KINDS[name], spec)
        value = spec if annotation is str or name in ("start", "end") else literal(spec)
        if isinstance(value, str) and annotation is pd.DataFrame:
            return load_table(self.path(value), **self.reading)
        if isinstance(value, str) and (_by_asset(annotation) or name == "coefficients"):
            return self.column(value, name, text=name == "groups")
        return value

    def _benchmark(self, spec: Any) -> Any:
        """Weights as a mapping or a file, by asset or by date; or those with what to do about `missing` names."""
        value = literal(spec)
        if isinstance(value, dict) and "weights" in value:
            if unknown := set(value) - {"weights", "missing"}:
                raise ConfigError(f"a benchmark has weights and missing, but no {listing(unknown)}.")
            return Benchmark(**value | {"weights": self._benchmark(value["weights"])})
        if not isinstance(value, str):
            return value
        if "#" not in value and Path(value).suffix:
            file = self.path(value)
            if not _is_dated(file, self.reading):
                with suppress(DataError):  # not a file of holdings
                    held = load_holdings(file, **self.reading)
                    if held.weights is not None or held.values is not None:
                        show_warnings(held.warnings)
                        return held.weights if held.values is None else held.values / held.values.sum()
            with suppress(NoDates):
                return load_table(file, **self.reading)
        return self.column(value, "benchmark")

    def _forecasts(self, name: str, file: str) -> Any:
        if name == "covariance":
            table = load_by_asset(self.path(file), **self.reading)
            for reason in table.attrs.get("unreadable", {}).values():
                raise ConfigError(reason)
            return table
        if "#" not in file:
            with suppress(NoDates):
                return load_table(self.path(file), **self.reading)
        return self.column(file, name)

    def column(self, spec: str, name: str, text: bool = False) -> pd.Series:
        """From "file" or "file#column": the column so named, or the only one of its kind."""
        file, _, wanted = spec.partition("#")
        if not Path(file).suffix:
            raise ConfigError(f"{name} must be a number such as 10bp or 5%, or a file; got {spec!r}.")
        table = load_by_asset(self.path(file), **self.reading)
        fitting = [column for column in table if _holds_numbers(table[column]) != text]
        names = [key(wanted)] if wanted else [key(name), *(("sector", "group", "gicssector") if text else ())]
        chosen = [wanted] if wanted in table else [c for c in table if key(c) in names or _key(c) in names]
        chosen = chosen or ([] if wanted else fitting)
        if len(chosen) != 1:
            raise ConfigError(
                f"{name}: pick one of the columns of {file} ({listing(table)}), as in {file}#{table.columns[-1]}."
            )
        return table[chosen[0]].replace("", None).dropna() if text else _checked(table[chosen[0]], file)


def _names_strategy(spec: Any) -> bool:
    name = spec.get("type") if isinstance(spec, dict) else unwrap(str(spec).strip()).partition(":")[0].strip()
    return name in Strategy.registry


def _is_dated(file: str, reading: dict[str, str | None]) -> bool:
    """Whether the file is a table with several dates."""
    try:
        return len(load_table(file, **reading)) > 1
    except DataError:
        return False


def _by_name(spec: Any) -> dict[str, Any]:
    unnamed, named = ([], spec) if isinstance(spec, dict) else arguments(unwrap(str(spec)))
    if unnamed:
        raise ConfigError(f"give each forecast a name, as in fast={unnamed[0]}.")
    return named


def _names_file(spec: Any, base: Any) -> bool:
    """Whether it is a file's name, and not a specification that ends in one, as calibrated:views.csv does."""
    if not isinstance(spec, str) or (":" in spec and unwrap(spec).partition(":")[0].strip() in base.registry):
        return False
    return re.search(r"\.[A-Za-z]+(#.*)?$", spec) is not None


def _key(column: str) -> str:
    return key(unit(column)[0])


def _holds_numbers(column: pd.Series) -> bool:
    return column.dtype.kind == "f" or column.name in column.attrs.get("unreadable", {})


def _checked(column: pd.Series, file: str) -> pd.Series:
    if reason := column.attrs.get("unreadable", {}).get(column.name):
        raise ConfigError(reason)
    if column.dtype.kind != "f":
        raise ConfigError(f"The column {column.name} of {file} must hold numbers.")
    if column.isna().any():
        raise ConfigError(
            f"{file} has no {column.name} for {listing(column.index[column.isna()])}. Fill it in, or take the row out."
        )
    return column


def _by_asset(annotation: Any) -> bool:
    return pd.Series in typing.get_args(annotation)
