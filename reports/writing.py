"""From a result to one HTML file that needs nothing else."""

import base64
import gzip
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import jinja2

from backtester.errors import ConfigError
from backtester.results.result import Result
from backtester.results.storage import PAGE_MARK, write_file
from backtester.sweeps.comparison import Comparison
from reports.frontier import FrontierLike, frontier_page
from reports.page import Page
from reports.run.tearsheet import run_page
from reports.sweep.comparison import comparison_page

Subject: TypeAlias = Result | Comparison | FrontierLike


def write_report(result: Subject, path: str | PathLike[str], *, title: str | None = None) -> Path:
    """Write one HTML file that needs no network, and return its path.

    Args:
        result: a `Result`, a `Comparison` or a `Frontier`.
        path: the file to write.
        title: a heading in place of the report's own.
    """
    return write_file(path, render(result, title))


def figures(result: Subject) -> dict[str, Any]:
    """The charts of the report of `result` (a `Result`, `Comparison` or `Frontier`) by title, as Plotly figures."""
    from plotly.graph_objects import Figure

    return {chart.title: Figure(chart.figure) for chart in _page(result, None).charts()}


def render(result: Subject, title: str | None) -> bytes:
    from plotly.offline import get_plotlyjs

    page, body = _page(result, title), _templates().get_template("body.html")
    linked = {
        anchor: base64.b64encode(gzip.compress(_bytes(body.render(page=build(), inner=True)), mtime=0)).decode()
        for anchor, build in page.linked.items()
    }
    style, script = (
        files("reports").joinpath("templates", name).read_text("utf-8") for name in ("page.css", "page.js")
    )
    shell = _templates().get_template("page.html")
    return _bytes(
        shell.render(page=page, linked=linked, mark=PAGE_MARK, style=style, script=script, plotly=get_plotlyjs())
    )


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "replace")


def _page(result: Any, title: str | None) -> Page:
    if isinstance(result, Result):
        return run_page(result, title)
    if isinstance(result, Comparison):
        return comparison_page(result, title)
    if not hasattr(result, "points"):
        raise ConfigError(f"A report needs a Result, a Comparison or a Frontier, got {type(result).__name__}.")
    return frontier_page(result, title)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reports"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
