"""The code in the documentation and the examples runs as written."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def output(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_and_code_run_and_its_links_lead_somewhere(page, tmp_path):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        assert output(tmp_path, "-m", *shlex.split(block.replace("\\\n", "")))
    if code := "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)):
        (tmp_path / "page.py").write_text(code, "utf-8")
        assert output(tmp_path, "page.py")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("chen_table", r"quadratic +6\.681 +10\.849 +14\.324 +12\.793 +10\.568 +14\.170 +29\.129 +1\.486"),
        ("sector_fund", r"rebalances +204(?s:.*)exempt from turnover(?s:.*)sector_fund\.html"),
        ("index_fund", r"active_risk +0\.0[1-4](?s:.*)Technology(?s:.*)Costs(?s:.*)index_fund\.html"),
        ("long_short", r"cost_borrow +[1-9]\d+"),
        ("estimation_error", r"denoised +minimum risk"),
    ],
)
def test_an_example_runs(name, expected, tmp_path):
    assert re.search(expected, output(tmp_path, ROOT / f"examples/{name}.py"))


def test_the_capacity_study_shows_returns_falling_with_size(reference, tmp_path):
    files = [reference / f"panels/sp500_{name}.parquet" for name in ("adjusted", "close", "volume")]
    returns = [
        float(line.split()[1]) for line in output(tmp_path, ROOT / "examples/capacity.py", *files).splitlines()[2:7]
    ]
    assert returns == sorted(returns, reverse=True)
    assert "Capacity: net return against fund size" in (tmp_path / "out/capacity.html").read_text("utf-8")
