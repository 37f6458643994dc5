"""The pages in a real browser."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from backtester import LinearCost, QuadraticCost, run, sweep
from datafeeds import synthetic_market
from reports import figures, write_report
from strategies import EqualWeight, FixedWeights, GroupLimits, MeanVariance
from strategies.optimize import efficient_frontier
from tests.support.markets import Faulty, prices

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]
HOSTILE = ["</script><img src=x onerror=alert(1)>", '<a href="//x.invalid">%{x} & $y$</a>', "=SUM(A1)"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as driver:
        if not (path or os.environ.get("CI") or shutil.which(driver.chromium.executable_path)):
            pytest.skip("no Chromium was found: run `playwright install chromium`")
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@contextmanager
def opened(browser, file, width=1280):
    """The page, which must stay free of errors, dialogs, requests and sideways scrolling."""
    page, trouble = browser.new_page(viewport={"width": width, "height": 900}, offline=True), []
    page.on("console", lambda message: message.type in ("error", "warning") and trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: trouble.append(dialog.dismiss()))
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or trouble.append(request.url)
    )
    page.goto(file.as_uri())
    page.wait_for_selector("body[data-ready]")
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".chart:visible").count() == page.locator(".chart:visible:has(svg .trace, svg .hm)").count()
    page.close()
    assert not trouble


def test_a_tear_sheet_shows_the_results_figures_wide_narrow_and_on_paper(browser, sample, tmp_path):
    result = run(sample, MeanVariance(), costs=QuadraticCost(0.001, buy_impact=0.01))
    file, charts = write_report(result, tmp_path / "run.html", title="Fund − review"), figures(result)
    for width in (1280, 380):
        with opened(browser, file, width) as page:
            assert page.title() == "Fund − review" and f"{result.summary()['cagr']:.2%}" in page.inner_text(".tiles")
            for size in (1, width):
                page.set_viewport_size({"width": size, "height": 900})
                page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
            assert page.locator(".chart").count() == len(charts) == 13 and page.pdf().startswith(b"%PDF")
    assert charts["Growth of 1,000,000"].data[0].y[-1] == pytest.approx(result.ledger["wealth"].iloc[-1], rel=1e-4)
    assert min(charts["Drawdown"].data[0].y) == pytest.approx(result.summary()["max_drawdown"], rel=1e-4)
    paid = {trace.name: trace.y[-1] for trace in charts["Cumulative cost"].data}
    assert paid == pytest.approx(
        {name: result.ledger[f"cost_{name.lower()}"].sum() for name in ("Linear", "Quadratic")}, rel=1e-4
    )


def test_a_comparison_of_100_runs_sorts_and_opens_each_run(browser, tmp_path):
    costs, rules = [LinearCost(rate) for rate in (0, 0.001, 0.002, 0.005, 0.01)], [5, 21, 63, 126, 252]
    grid = {"parameters": {"risk_aversion": [2, 5, 10, 20]}, "offsets": 1, "cost_blind": False, "jobs": 1}
    comparison = sweep(synthetic_market(30, 2772), MeanVariance(), costs=costs, rebalance=rules, **grid)
    file = write_report(comparison, tmp_path / "grid.html")
    assert file.stat().st_size < 10e6 and file.read_text("utf-8").count("* plotly.js v") == 1
    with opened(browser, file) as page:
        assert comparison.recommendations["choice"].mode()[0] in page.inner_text(".lead") and page.pdf().startswith(
            b"%PDF"
        )
        page.click(".sortable th:has-text('Turnover')")
        busiest = comparison.table["turnover"].idxmax()
        page.click(".sortable tbody tr:first-child a")
        page.wait_for_selector("body[data-ready] #linked .chart svg")
        assert page.inner_text("#linked h1") == busiest
        page.click(".back")
        page.wait_for_selector("body[data-ready] #main .sortable")


def test_500_assets_over_20_years_stay_small(browser, tmp_path):
    result = run(synthetic_market(500, 5040), EqualWeight(), costs=LinearCost(0.001), rebalance="daily")
    file = write_report(result, tmp_path / "large.html")
    with opened(browser, file) as page:
        assert file.stat().st_size < 10e6 and "490 others" in page.text_content("#main")


def test_users_names_stay_text(browser, tmp_path):
    table = synthetic_market(3, 200).prices.set_axis(HOSTILE, axis=1)
    strategy = MeanVariance(
        50, lookback=30, constraints=[GroupLimits(dict(zip(HOSTILE, HOSTILE, strict=True)), upper=0.34)]
    )
    named = {
        "costs": dict.fromkeys(HOSTILE[:2], LinearCost(0.001)),
        "rebalance": ["weekly", 9],
        "initial_wealth": [1e6, 1e7],
    }
    comparison = sweep(table, {HOSTILE[2]: strategy, HOSTILE[0]: Faulty()}, **named, jobs=1, offsets=2, folder=tmp_path)
    frontier = efficient_frontier(
        dict(zip(HOSTILE, (0.1, 0.2, 0.3), strict=True)), np.eye(3), None, named["costs"], points=5
    )
    for subject in (comparison, comparison.results[comparison.best], frontier):
        with opened(browser, write_report(subject, tmp_path / "page.html", title=HOSTILE[0]), 380) as page:
            assert page.inner_text("h1") == HOSTILE[0] and not page.locator("main img, .chart svg a").count()
            assert any(HOSTILE[1] in text for text in page.locator(".chart text").all_text_contents())
    assert pd.read_csv(tmp_path / "summary.csv")["strategy"][0] == "'=SUM(A1)"


def test_two_bars_all_cash_and_ruin_have_reports(browser, tmp_path):
    data = prices(A=[1, 3, 3], B=[1, 1, 1])
    subjects = {
        "n/a": run(data.iloc[:2], EqualWeight()),
        "1,000,000 became 1,000,000": run(data, FixedWeights({})),
        "was ruined": run(data, FixedWeights({"A": -1})),
        "1 of the 1 runs failed or were ruined": sweep(data, FixedWeights({"A": -1}), jobs=1),
    }
    for words, subject in subjects.items():
        with opened(browser, write_report(subject, tmp_path / "edge.html")) as page:
            assert words in page.inner_text("header")


def test_the_demo_runs_under_a_legacy_locale(browser, command, tmp_path):
    legacy = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "cp1252"}
    printed = subprocess.check_output([*command, "demo", "--out", tmp_path], env=legacy).decode("cp1252")
    assert printed.endswith(f"Report: {tmp_path / 'report.html'}\n")
    with opened(browser, tmp_path / "report.html") as page:
        assert all(words in page.inner_text(".lead") for words in ("5 choices", "blind to costs", "EqualWeight", "“"))


LEGEND_FAULTS = """() => [...document.querySelectorAll(".chart:has(.legend)")].flatMap((chart) => {
  const [whole, legend, plot] = [chart, chart.querySelector(".legend .bg"), chart.querySelector(".nsewdrag")].map(
    (part) => part.getBoundingClientRect());
  const clear = legend.bottom <= plot.top + 1 && legend.top >= whole.top - 1 && plot.height > 80;
  return clear ? [] : [[chart.ariaLabel, legend.top - whole.top, legend.bottom - plot.top, plot.height]];
})"""


def test_no_legend_covers_a_plot_after_any_resize(browser, tmp_path):
    names = [f"A fund with a rather long name, class {number}" for number in range(12)]
    table = synthetic_market(12, 300).prices.set_axis(names, axis=1)
    file = write_report(run(table, EqualWeight(), costs=QuadraticCost(0.001, buy_impact=0.01)), tmp_path / "run.html")
    with opened(browser, file, 390) as page:
        for width in (1280, 700, 320):
            page.set_viewport_size({"width": width, "height": 900})
            page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
            assert page.evaluate(LEGEND_FAULTS) == [], width
