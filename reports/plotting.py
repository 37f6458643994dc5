"""Plotly figures as plain dictionaries, in one style. Users' text is escaped here and nowhere else."""

import html
import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

# Okabe and Ito's palette, then Tol's: both are safe for the common colour-vision deficiencies.
BLUE, ORANGE, GREEN, RED, SKY, PINK = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
PALETTE = (BLUE, ORANGE, GREEN, RED, SKY, PINK, "#332288", "#DDCC77", "#882255", "#999933")
GREY, PALE, INK = "#6b7683", "#c9d0d8", "#1c2630"
SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star")
Trace = dict[str, Any]


def inert(text: object) -> str:
    """Plotly reads tags in names and labels."""
    return html.escape(str(text), quote=False)


def wrapped(text: object, width: int = 42) -> str:
    """A name that fits a phone's legend."""
    return "<br>".join(map(inert, textwrap.wrap(str(text), width)))


def colour(position: int) -> str:
    return PALETTE[position % len(PALETTE)]


def channels(hex_colour: str) -> tuple[int, ...]:
    """The red, green and blue of a colour written as "#rrggbb", each from 0 to 255."""
    return tuple(bytes.fromhex(hex_colour[1:]))


def translucent(hex_colour: str, opacity: float) -> str:
    return f"rgba({','.join(str(part) for part in channels(hex_colour))},{opacity})"


def numbers(values: Iterable[float], digits: int = 5) -> list[float | None]:
    form = f"%.{digits}g"
    return [float(form % value) if math.isfinite(value) else None for value in np.asarray(values, dtype=float).tolist()]


def places(index: Any) -> list[Any]:
    if isinstance(index, pd.DatetimeIndex):
        return np.datetime_as_string(index.to_numpy(), "D" if index.is_normalized else "m").tolist()
    return numbers(index) if np.asarray(index).dtype.kind in "fiu" else [inert(label) for label in index]


def thinned(series: pd.Series, points: int) -> pd.Series:
    """About `points` values that keep the ends and each stretch's extremes."""
    series = series.dropna()
    if len(series) <= points:
        return series
    width = -(-2 * len(series) // points)
    stretches = np.pad(series.to_numpy(dtype=float), (0, -len(series) % width), "edge").reshape(-1, width)
    starts = np.arange(len(stretches)) * width
    kept = np.concatenate([[0, len(series) - 1], starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)])
    return series.iloc[np.unique(np.minimum(kept, len(series) - 1))]


def line(series: pd.Series, name: str, color: str, *, width: float = 1.6, dash: str = "solid", **more: Any) -> Trace:
    style = {"color": color, "width": width, "dash": dash}
    return {
        "type": "scatter",
        "mode": "lines",
        "name": wrapped(name),
        "x": places(series.index),
        "y": numbers(series),
        "line": style,
        **more,
    }


def area(series: pd.Series, name: str, color: str, **more: Any) -> Trace:
    return line(series, name, color, **{"width": 1, "fill": "tozeroy", "fillcolor": translucent(color, 0.18), **more})


def layer(series: pd.Series, name: str, color: str, stack: str = "all", **more: Any) -> Trace:
    return line(series, name, "white", width=0.3, stackgroup=stack, fillcolor=color, **more)


def dotted(series: pd.Series, name: str, position: int, **more: Any) -> Trace:
    """A line with a marker whose shape tells it apart without colour."""
    marker = {"symbol": SYMBOLS[position % len(SYMBOLS)], "size": 8, "color": colour(position)}
    return line(series, name, colour(position), **{"mode": "lines+markers", "marker": marker, **more})


def bars(series: pd.Series, name: str, color: str, **more: Any) -> Trace:
    return {
        "type": "bar",
        "name": wrapped(name),
        "x": places(series.index),
        "y": numbers(series),
        "marker": {"color": color},
        **more,
    }


def sideways(trace: Trace) -> Trace:
    return {**trace, "x": trace["y"], "y": trace["x"], "orientation": "h"}


def whiskers(middle: pd.Series, low: pd.Series, high: pd.Series) -> dict[str, Any]:
    return {"array": numbers(high - middle), "arrayminus": numbers(middle - low), "thickness": 1.4, "width": 3}


def axis(form: str = "", title: str = "", **more: Any) -> dict[str, Any]:
    """`form` is "%", "amount", "number", "category", or empty for dates."""
    formats: dict[str, dict[str, Any]] = {
        "%": {"tickformat": ".2~%", "hoverformat": ".2%"},
        "amount": {"tickformat": "~s", "hoverformat": ",.0f"},
        "number": {"hoverformat": ".2f"},
        "category": {"type": "category", "showgrid": False},
        "": {"showgrid": False, "ticks": "outside", "ticklen": 4, "tickcolor": PALE},
    }
    base = {
        "gridcolor": "#e9edf1",
        "zerolinecolor": PALE,
        "automargin": True,
        "ticklabelstandoff": 4,
        "title": {"text": inert(title), "standoff": 8},
    }
    return {**base, **formats[form], **more}


def figure(
    traces: list[Trace], y: dict[str, Any], x: dict[str, Any] | None = None, height: int = 280, **more: Any
) -> dict[str, Any]:
    layout = {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "font": {"family": "Inter, system-ui, Segoe UI, Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "xaxis": x or axis(),
        "yaxis": y,
        "hovermode": "x unified",
        "hoverlabel": {"namelength": -1},
        "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
    }
    return {"data": traces, "layout": layout | more}


def log_axis(levels: pd.Series | pd.DataFrame) -> dict[str, Any]:
    """Logarithmic, with round ticks, once the levels span enough for it to matter."""
    low, high = float(np.nanmin(levels)), float(np.nanmax(levels))
    if low <= 0 or high < 3 * low:
        return axis("amount")
    steps = (1, 2, 5) if high > 12 * low else (1, 1.5, 2, 3, 5, 7)
    powers = range(int(np.floor(np.log10(low))), int(np.log10(high)) + 1)
    return axis("amount", type="log", tickvals=[step * 10.0**power for power in powers for step in steps])
