"""The text of a specification: `name:value,key=value`, with parentheses for lists, mappings and nesting."""

import re
from typing import Any

from backtester.errors import ConfigError

_NUMBER = re.compile(
    r"([-+]?(?:(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf))\s*(%|bps?|k|m|bn|)", re.IGNORECASE | re.ASCII
)
_DIVISORS = {"%": 100, "bp": 10_000, "bps": 10_000}
_FACTORS = {"k": 1e3, "m": 1e6, "bn": 1e9}
_WORDS = {"true": True, "false": False}
_LONGEST = 100_000


def split(text: str, separator: str) -> list[str]:
    """At each separator that stands outside parentheses."""
    parts, depth, start = [], 0, 0
    for position, character in enumerate(text[: _LONGEST + 1]):
        depth += (character == "(") - (character == ")")
        if not 0 <= depth <= 10:
            break
        if character == separator and not depth:
            parts.append(text[start:position].strip())
            start = position + 1
    if depth or len(text) > _LONGEST:
        raise ConfigError(f"{text[:80]!r} has unbalanced parentheses, or is too long or too deep.")
    return [*parts, text[start:].strip()]


def arguments(text: str) -> tuple[list[str], dict[str, str]]:
    """The unnamed and the named values, still as text."""
    unnamed, named = [], {}
    for part in split(text, ",") if text.strip() else ():
        key, *rest = split(part, "=")
        if not part or (rest and (key in named or not key or not rest[0])):
            raise ConfigError(f"{text!r} has an empty or repeated value.")
        if rest and ":" not in key:
            named[key] = "=".join(rest)
        elif named:
            raise ConfigError(f"In {text!r}, {part!r} needs a name, or parentheses around the value it belongs to.")
        else:
            unnamed.append(part)
    return unnamed, named


def unwrap(text: str) -> str:
    return text[1:-1] if text.startswith("(") and text.endswith(")") else text


def scalar(text: str) -> Any:
    """A number, with its unit applied, or true or false; anything else stays text."""
    number = _NUMBER.fullmatch(text.strip())
    if not number or len(text) > 40:
        return _WORDS.get(text.lower(), text)
    digits, unit = number[1].replace("_", ""), number[2].lower()
    if not unit and digits.lstrip("+-").isdigit():
        return int(digits)
    return float(f"{float(digits) / _DIVISORS.get(unit, 1) * _FACTORS.get(unit, 1):.15g}") if unit else float(digits)


def literal(value: Any) -> Any:
    """Text as the number, list or mapping that it spells, also within a study file's lists and tables."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    if not isinstance(value, str) or unwrap(value) == value:
        return scalar(value) if isinstance(value, str) else value
    unnamed, named = arguments(unwrap(value))
    if unnamed and named:
        raise ConfigError(f"{value!r} mixes a list with a mapping.")
    return literal(named or unnamed)


def number(value: Any, name: str) -> float:
    found = literal(value)
    if isinstance(found, bool) or not isinstance(found, int | float):
        raise ConfigError(f"{name} must be a number such as 0.05, 5%, 10bp or 250M, got {value!r}.")
    return float(found)
