"""Telling our packages from a user's files of the same names."""

import sys
import warnings
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("backtester", "datafeeds", "reports", "strategies")
_ROOT = Path(__file__).resolve().parents[1]


def is_ours(module: str) -> bool:
    """Whether the imported module of this name is part of the product. The name alone does not say."""
    package = module.partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None)
    return package in _PACKAGES and file is not None and _is_our_file(package, file)


@cache
def _is_our_file(package: str, file: str) -> bool:
    return Path(file).resolve() == (_ROOT / package / "__init__.py").resolve()


def hidden_packages() -> dict[str, str]:
    """For each of our packages in whose place Python finds another file, a message that says so."""
    messages = {}
    for package in _PACKAGES:
        found = getattr(sys.modules.get(package), "__spec__", None) if package in sys.modules else find_spec(package)
        if found and found.origin and not _is_our_file(package, found.origin):
            path = Path(found.origin)
            messages[package] = (
                f"{path.parent if path.stem == '__init__' else path} hides the backtester's own package "
                f"{package!r}, which therefore cannot be imported. Give it another name, such as my_{package}."
            )
    return messages


@cache
def check_packages() -> None:
    """Warn of hidden packages. Raises ImportError for `datafeeds`, without which nothing runs."""
    hidden = hidden_packages()
    if "datafeeds" in hidden:
        raise ImportError(hidden["datafeeds"])
    for message in hidden.values():
        warnings.warn(message, stacklevel=3)
