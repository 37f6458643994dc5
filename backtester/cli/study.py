"""A study: the keys of a TOML file, with the command line's options laid over them."""

import datetime
import importlib
import sys
import tomllib
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from backtester.errors import ConfigError
from datafeeds.errors import suggest

Item = TypeVar("Item")
Many = Annotated[list[Item], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]
Spec = str | dict[str, Any]
Amount = str | float
Date = str | datetime.date
_LARGEST_FILE = 2**24


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set}


class Data(_Section):
    """The arguments of `load_prices`."""

    source: str | None = None
    kind: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    column: str | None = None
    adjusted: bool | None = None
    nonpositive: str | None = None
    benchmark_kind: str | None = None
    assets: Many[str] | None = None
    exclude: Many[str] | None = None
    volume: str | None = None
    close: str | None = None
    benchmark: str | None = None
    membership: str | None = None
    offline: bool | None = None
    currency: str | None = None
    currencies: str | dict[str, str] | None = None
    fx: str | None = None


class Sweep(_Section):
    baseline: Spec | None = None
    offsets: int | None = None
    cost_blind: bool | None = None
    reuse: bool | None = None
    jobs: int | None = None
    scheduler: str | None = None


class Study(_Section):
    title: str | None = None
    data: Data = Data()
    strategy: Many[Spec] = ["mean-variance"]
    parameters: dict[str, Many[Any]] = {}
    constraints: Many[Spec] = []
    cost: Many[Spec | list[Spec]] = ["none"]
    rebalance: Many[str | int | list[Date]] = ["monthly"]
    initial_wealth: Many[Amount] = [1e6]
    holdings: str | None = None
    lag: int | None = None
    start: Date | None = None
    end: Date | None = None
    cash_rate: Amount | None = None
    cash_rate_unit: str | None = None
    cash_flows: Many[Spec] = []
    lot_size: Amount | dict[str, Amount] | None = None
    dividends: str | None = None
    tax: Spec | None = None
    bars_per_year: float | None = None
    delist_after: int | None = None
    delist_haircut: Amount | None = None
    sweep: Sweep = Sweep()


def read_study(source: str | None, options: Mapping[str, Any]) -> tuple[Study, Path]:
    """The study, and the folder that its files are relative to."""
    given = {name: value for name, value in options.items() if value not in (None, [], ())}
    for plugin in given.pop("plugin", ()):
        import_plugin(Path(plugin))
    file = given.pop("config", None)
    keys = {} if file is None else _validated(_toml(Path(file)), file).model_dump(exclude_unset=True)
    parameters = {name: given.pop(name) for name in ("risk_aversion", "horizon", "lookback", "method") if name in given}
    for text in given.pop("parameter", ()):
        name, equals, value = text.partition("=")
        if not equals:
            raise ConfigError(f"--parameter must look like horizon=0.5, got {text!r}.")
        parameters.setdefault(name.strip().replace("-", "_"), []).append(value)
    keys["parameters"] = ({} if "strategy" in given else keys.get("parameters", {})) | parameters
    keys["constraints"] = [*keys.get("constraints", ()), *given.pop("constraints", ())]
    for name, value in (given | ({} if source is None else {"source": source})).items():
        section = "data" if name in Data.model_fields else "sweep" if name in Sweep.model_fields else None
        (keys if section is None else keys.setdefault(section, {}))[name] = value
    return _validated(keys, "The options"), Path() if file is None else Path(file).parent


def _toml(file: Path) -> dict[str, Any]:
    try:
        if file.stat().st_size > _LARGEST_FILE:
            raise ConfigError(f"{file} is larger than the limit of {_LARGEST_FILE // 2**20} MB for a study file.")
        content = file.read_bytes()
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"Cannot read {file}: {error.strerror}.") from None
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        raise ConfigError(f"{file} is not valid TOML in UTF-8: {error}.") from None


def _validated(keys: dict[str, Any], where: str) -> Study:
    try:
        return Study.model_validate(keys)
    except ValidationError as error:
        first = error.errors()[0]
    path = [str(part) for part in first["loc"][: 2 if first["loc"][0] in ("data", "sweep") else 1]]
    if first["type"] != "extra_forbidden":
        raise ConfigError(f"{where}: {'.'.join(path)}: {first['msg'].lower()}, got {first['input']!r}.")
    known = [
        *Study.model_fields,
        *(f"data.{name}" for name in Data.model_fields),
        *(f"sweep.{name}" for name in Sweep.model_fields),
    ]
    moved = [name for name in known if name.rpartition(".")[2] == path[-1]]
    hint = (
        f" It belongs {'in [' + moved[0].partition('.')[0] + ']' if '.' in moved[0] else 'above the first table'}."
        if moved
        else ""
    )
    raise ConfigError(f"{where}: the key {'.'.join(path)} is not known.{hint or suggest('.'.join(path), known)}")


def import_plugin(file: Path) -> None:
    """By name, from its folder, so that worker processes can import it too."""
    if file.suffix != ".py" or "." in file.stem or not file.is_file():
        raise ConfigError(f"--plugin must be a Python file with no other dot in its name, got {file}.")
    sys.path.append(str(file.resolve().parent))
    try:
        module = importlib.import_module(file.stem)
    except Exception as error:
        lines = [
            frame.lineno
            for frame in traceback.extract_tb(error.__traceback__)
            if Path(frame.filename).name == file.name
        ]
        raise ConfigError(f"{file}{f', line {lines[-1]}' if lines else ''}: {type(error).__name__}: {error}") from None
    if Path(module.__file__ or "").resolve() != file.resolve():
        raise ConfigError(f"Rename {file}: another module is already called {file.stem}.")
