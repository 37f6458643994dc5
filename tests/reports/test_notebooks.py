"""What a notebook shows."""

import html
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient

from backtester import LinearCost, run, sweep, trade_list
from datafeeds import MarketData, synthetic_market
from reports import show
from strategies import EqualWeight
from strategies.optimize import efficient_frontier

NOTEBOOK = Path(__file__).parents[2] / "examples/notebook.ipynb"
SLOW_WORK = """
import time
from backtester.progress import progress_bar

with progress_bar("Waiting", 14) as advance:
    for _ in range(14):
        time.sleep(0.1)
        advance()
"""


def test_the_example_notebook_shows_a_summary_in_each_cell_and_leaves_no_progress_bar(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(SLOW_WORK))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    *cells, waiting = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    expected = ["Market data", "Sharpe", "<iframe", "Recommended under", "AAPL", "least risk"]
    for (*bars, summary), words in zip(cells, expected, strict=True):
        assert words in summary["data"]["text/html"]
        assert all(not bar["data"]["text/html"] for bar in bars)
    assert [bar["data"]["text/html"] for bar in waiting] == [""]


def test_users_names_stay_text_in_a_cell():
    name = "<img src=x>"
    data = MarketData(synthetic_market(2, 60).prices.set_axis([name, "B"], axis=1))
    subjects = [
        data,
        sweep(data, {name: EqualWeight()}, jobs=1, offsets=1),
        trade_list(data, EqualWeight(), {"B": 1000}),
        efficient_frontier([0.1, 0.2], np.eye(2), None, {name: LinearCost(0.001)}, points=3),
        show(run(data, EqualWeight()), title=name),
    ]
    for subject in subjects:
        page = subject._repr_html_()
        assert name not in page and name in html.unescape(html.unescape(page))
