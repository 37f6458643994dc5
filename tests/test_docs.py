"""The code in the documentation and the examples runs as written, and prints what the pages show."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"```(sh|python)\n(.*?)```\n(?:\n```output\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"[-+−]?\d[\d,]*(?:\.\d+)?")
BREAK = "<the next block>"


def output(folder, *arguments):
    command = [sys.executable, "-X", "utf8", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def printed_by(blocks, folder):
    """What each block prints. The commands run first, and then all the Python as one program."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    printed = {}
    for code in (code for language, code, _ in blocks if language == "sh"):
        program, *arguments = shlex.split(code.replace("\\\n", ""))
        printed[code] = output(folder, *([] if program == "python" else ["-m", program]), *arguments)
    if codes := [code for language, code, _ in blocks if language == "python"]:
        (folder / "page.py").write_text(f"print({BREAK!r})\n".join(codes), "utf-8")
        printed |= zip(codes, output(folder, "page.py").split(f"{BREAK}\n"), strict=True)
    return printed


def is_like(shown, line):
    """The same words, and numbers within 2% or one in the last digit, which another processor can move."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", line).split():
        return False
    texts = ([text.replace(",", "").replace("−", "-") for text in NUMBER.findall(words)] for words in (shown, line))
    return all(
        float(new) == pytest.approx(float(old), rel=0.02, abs=1.01 * 10 ** -len(old.partition(".")[2]))
        for old, new in zip(*texts, strict=True)
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_prints_what_it_shows_and_its_links_lead_somewhere(page, tmp_path):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
    blocks = BLOCK.findall(text)
    assert text.count("```output") == sum(bool(shown) for _, _, shown in blocks)
    printed = printed_by(blocks, tmp_path)
    for _, code, shown in blocks:
        lines = iter(printed[code].splitlines())
        for wanted in (line for line in shown.splitlines() if line.strip(" .")):
            assert any(is_like(wanted, line) for line in lines), f"{wanted!r} is not in:\n{printed[code]}"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("chen_table", r"quadratic +6\.681 +10\.849 +14\.324 +12\.793 +10\.568 +14\.170 +29\.129 +1\.486"),
        ("sector_fund", r"rebalances +204(?s:.*)exempt from turnover(?s:.*)sector_fund\.html"),
        ("index_fund", r"active_risk +0\.0[1-4](?s:.*)Technology(?s:.*)Costs(?s:.*)index_fund\.html"),
        ("long_short", r"cost_borrow +[1-9]\d+"),
        ("estimation_error", r"denoised +minimum risk"),
        ("direct_indexing", r"Tax alpha: 0\.\d\d% a year(?s:.*)Published: 0\.82%"),
    ],
)
def test_an_example_runs(name, expected, tmp_path):
    assert re.search(expected, output(tmp_path, ROOT / f"examples/{name}.py"))


@pytest.mark.parametrize(
    ("command", "study", "expected"),
    [("run", "savings", "Money-weighted"), ("compare --offsets 1", "study", "report.html")],
)
def test_an_example_study_runs(command, study, expected, tmp_path):
    options = ["--config", ROOT / f"examples/{study}.toml", "--start", "2021"]
    assert expected in output(tmp_path, "-m", "backtester", *command.split(), *options)


def test_the_capacity_study_shows_returns_falling_with_size(reference, tmp_path):
    files = [reference / f"panels/sp500_{name}.parquet" for name in ("adjusted", "close", "volume")]
    returns = [
        float(line.split()[1]) for line in output(tmp_path, ROOT / "examples/capacity.py", *files).splitlines()[2:7]
    ]
    assert returns == sorted(returns, reverse=True)
    assert "Capacity: net return against fund size" in (tmp_path / "out/capacity.html").read_text("utf-8")
