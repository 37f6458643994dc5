"""What a page is made of. Text in these objects is plain; the templates escape it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from reports.plotting import BLUE, RED, channels

Format: TypeAlias = Callable[[Any], str]


class Cell(NamedTuple):
    text: str
    number: float | None = None
    """What the column sorts by."""
    shade: str = ""
    link: str = ""


@dataclass(frozen=True)
class Block:
    title: str
    _: KW_ONLY
    note: str = ""
    wide: bool = False
    kind: ClassVar[str]


@dataclass(frozen=True)
class Chart(Block):
    figure: dict[str, Any]
    kind = "chart"


@dataclass(frozen=True)
class Table(Block):
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    style: str = ""
    kind = "table"


@dataclass(frozen=True)
class Bullets(Block):
    items: Sequence[str]
    kind = "bullets"


class Section(NamedTuple):
    title: str
    blocks: Sequence[Block | None]


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    lead: Sequence[str]
    sections: Sequence[Section]
    tiles: Sequence[tuple[str, str, str]] = ()
    """Label, figure and remark."""
    warnings: Sequence[str] = ()
    linked: Mapping[str, Callable[[], "Page"]] = field(default_factory=dict)
    """Pages within this one, by anchor."""

    def charts(self) -> list[Chart]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Chart)]


def cell(value: Any, write: Format = str) -> Cell:
    is_number = isinstance(value, int | float | np.number) and not np.isnan(value)
    return Cell(write(value), float(np.clip(value, -1e300, 1e300)) if is_number else None)


def frame_table(
    title: str,
    frame: pd.DataFrame,
    first: str,
    columns: Mapping[str, tuple[str, Format]],
    style: str = "",
    **options: Any,
) -> Table:
    """The index under the heading `first`, then those of `columns` that the frame has."""
    shown = {name: column for name, column in columns.items() if name in frame}
    values = zip(frame.index, *(frame[name] for name in shown), strict=True)
    rows = [
        [Cell(str(label)), *(cell(value, write) for value, (_, write) in zip(row, shown.values(), strict=True))]
        for label, *row in values
    ]
    return Table(title, [first, *(heading for heading, _ in shown.values())], rows, style, **options)


def facts_table(title: str, facts: Iterable[tuple[str, str]], style: str = "", **options: Any) -> Table:
    return Table(title, [], [[Cell(name), Cell(text)] for name, text in facts], style, **options)


def shade(strength: float) -> str:
    """Blue above zero and orange below, up to ±1, light enough for dark text."""
    if not np.isfinite(strength):
        return ""
    weight = 0.55 * min(abs(strength), 1.0)
    return "#" + "".join(
        f"{round(255 + weight * (part - 255)):02x}" for part in channels(BLUE if strength > 0 else RED)
    )
