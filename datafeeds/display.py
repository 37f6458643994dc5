"""The HTML that objects show in a notebook. Users' text is escaped here."""

from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd

Columns = Mapping[str, tuple[str, Callable[[Any], str]]]
"""The heading and the format of each column to show."""
_MOST_ROWS, _MOST_WARNINGS = 30, 5
_LEFT = ' style="text-align:left"'


def summary_html(title: str, *parts: str, warnings: Iterable[str] = ()) -> str:
    """`parts` come from the functions below."""
    listed = list(warnings)
    shown = listed[:_MOST_WARNINGS] + [f"And {len(listed) - _MOST_WARNINGS} more."] * (len(listed) > _MOST_WARNINGS)
    notes = "".join(f"<li>{escape(warning)}</li>" for warning in shown)
    body = f"<p><b>{escape(title)}</b></p>{''.join(parts)}{notes and f'<ul>{notes}</ul>'}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'  # two dollar signs are no formula


def text_html(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences)


def facts_html(facts: Mapping[str, str]) -> str:
    rows = (f"<tr><th{_LEFT}>{escape(name)}</th><td>{escape(text)}</td></tr>" for name, text in facts.items())
    return f"<table>{''.join(rows)}</table>"


def table_html(table: pd.DataFrame, columns: Columns) -> str:
    """The index, and those of `columns` that the table has, for its first rows."""
    shown = {name: column for name, column in columns.items() if name in table}
    rows = ["<th></th>" + "".join(f"<th>{escape(heading)}</th>" for heading, _ in shown.values())]
    for label, row in table.head(_MOST_ROWS).iterrows():
        cells = "".join(f"<td>{escape(write(row[name]))}</td>" for name, (_, write) in shown.items())
        rows.append(f"<th{_LEFT}>{escape(str(label))}</th>{cells}")
    more = text_html([f"And {len(table) - _MOST_ROWS:,} more rows."] * (len(table) > _MOST_ROWS))
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>{more}"
