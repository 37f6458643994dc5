"""What the commands print. Users' names are never read as markup."""

import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

_MOST_WARNINGS = 12


def show_table(frame: pd.DataFrame, columns: Mapping[str, tuple[str, Callable[[Any], str]]]) -> None:
    """`columns` gives the heading and the format of each column to show."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column(str(frame.index.name or "").capitalize(), overflow="fold")
    for heading, _ in columns.values():
        table.add_column(heading, justify="right", no_wrap=True)
    for name, row in frame.iterrows():
        table.add_row(str(name), *(write(row[column]) for column, (_, write) in columns.items()))
    Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 160).print(table)


def show_facts(facts: Mapping[str, str]) -> None:
    width = max(map(len, facts))
    for name, text in facts.items():
        print(f"{name:<{width}}  {text}")


def show_warnings(warnings: Iterable[str]) -> None:
    listed = list(warnings)
    sys.stdout.flush()
    for warning in listed[:_MOST_WARNINGS]:
        print(f"Warning: {warning}", file=sys.stderr)
    if len(listed) > _MOST_WARNINGS:
        print(f"And {len(listed) - _MOST_WARNINGS} more warnings.", file=sys.stderr)


def file_in(out: Path, name: str) -> Path:
    """`out` if it names a file of that kind, or else the file `name` in that folder."""
    return out if out.suffix.lower() == Path(name).suffix else out / name
