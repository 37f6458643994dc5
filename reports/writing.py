"""From a result to one HTML file that needs nothing else."""

import base64
import gzip
import html
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import jinja2

from backtester.costs.fitting.fit import CostFit
from backtester.errors import ConfigError
from backtester.parameters import check_count
from backtester.results.result import Result
from backtester.results.storage import PAGE_MARK, write_file
from backtester.sweeps.comparison import Comparison
from reports.cost_fit import cost_fit_page
from reports.frontier import FrontierLike, frontier_page
from reports.page import Page
from reports.run.tearsheet import run_page
from reports.sweep.comparison import comparison_page

Subject: TypeAlias = Result | Comparison | CostFit | FrontierLike


def write_report(result: Subject, path: str | PathLike[str], *, title: str | None = None) -> Path:
    """Write one HTML file that needs no network, and return its path.

    Args:
        result: a `Result`, a `Comparison`, a `Frontier` or a `CostFit`.
        path: the file to write.
        title: a heading in place of the report's own.
    """
    return write_file(path, render(result, title))


@dataclass(frozen=True, repr=False)
class Shown:
    """A report in a frame of its own, so that its styles and scripts stay apart from the notebook's."""

    page: str
    height: int

    def _repr_html_(self) -> str:
        style = f"width:100%;height:{self.height}px;border:1px solid #dde2e8"
        return f'<iframe title="Report" style="{style}" srcdoc="{html.escape(self.page)}"></iframe>'

    def __repr__(self) -> str:
        return "A report, which a notebook can show. Elsewhere, use write_report."


def show(result: Subject, *, title: str | None = None, height: int = 800) -> Shown:
    """The report of `result`, to end a notebook's cell with. It adds about 6 MB to the notebook.

    Args:
        result, title: as in `write_report`.
        height: of the frame that it scrolls in, in pixels.
    """
    check_count(height, "height", 100)
    return Shown(render(result, title).decode(), height)


def figures(result: Subject) -> dict[str, Any]:
    """The charts of the report of `result`, as in `write_report`, by title, as Plotly figures."""
    from plotly.graph_objects import Figure

    return {chart.title: Figure(chart.figure) for chart in _page(result, None).charts()}


def render(result: Subject, title: str | None) -> bytes:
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
        shell.render(page=page, linked=linked, mark=PAGE_MARK, style=style, script=script, plotly=_plotly_script())
    )


def _plotly_script() -> str:
    """Read from Plotly's package, which takes longer to import than a report takes to write."""
    found = find_spec("plotly")
    if found and found.origin and (file := Path(found.origin).with_name("package_data") / "plotly.min.js").is_file():
        return file.read_text("utf-8")
    return import_module("plotly.offline").get_plotlyjs()


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "replace")


def _page(result: Any, title: str | None) -> Page:
    if isinstance(result, Result):
        return run_page(result, title)
    if isinstance(result, Comparison):
        return comparison_page(result, title)
    if isinstance(result, CostFit):
        return cost_fit_page(result, title)
    if not hasattr(result, "points"):
        raise ConfigError(
            f"A report needs a Result, a Comparison, a Frontier or a CostFit, got {type(result).__name__}."
        )
    return frontier_page(result, title)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("reports"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
