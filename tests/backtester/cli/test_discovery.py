"""Help, `list` and `init`: how a newcomer finds out what there is."""

import re
import shlex
import subprocess

import pytest

import backtester
import strategies
from backtester.components import Component
from strategies import estimators, optimize

COMMANDS = ["demo", "init", "list", "run", "compare", "report", "trade", "frontier", "data check", "costs fit"]


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example_of_real_options_and_no_type_as_a_placeholder(cli, name):
    text = cli(f"{name} --help")
    examples = re.findall(rf"^  backtester {name}(.*)", text, re.MULTILINE)
    assert examples and not re.search(r"<\w+>|\{[A-Z]+\}|INTEGER|BOOLEAN", text)
    for flag in (word for example in examples for word in shlex.split(example) if word.startswith("--")):
        assert re.search(rf"^  {flag}\b", text, re.MULTILINE)


def test_a_fresh_process_lists_and_describes_every_part_that_has_a_name(command):
    listed = subprocess.check_output([*command, "list"], encoding="utf-8")
    public = [
        getattr(module, name) for module in (backtester, strategies, estimators, optimize) for name in module.__all__
    ]
    names = {kind.spec_name for kind in public if isinstance(kind, type) and issubclass(kind, Component)} - {""}
    assert len(names) > 40
    for name in names | {"tail", "conic", "qp", "admm"}:
        assert re.search(rf"^  {name}(:.*(\n {{8}}.*)*)?\n {{6}}\S", listed, re.MULTILINE), name


def test_list_explains_one_part_and_suggests_a_name(cli):
    assert re.search(r"(?s)^track: target, risk_aversion=50.*Keys:.*deferred_tax:", cli("list track"))
    assert "commission" in cli("list costs") and "mean-variance" not in cli("list costs")
    assert "commission" in cli("list comission", status=2)


def test_init_writes_a_study_whose_commented_lines_all_work_and_overwrites_nothing(cli, tmp_path):
    cli("init new/study.toml")
    file = tmp_path / "new/study.toml"
    edited = re.sub(r"(?m)^# (?=\w+ = )", "", file.read_text("utf-8"))
    file.write_text(edited, "utf-8")
    one = "--start 2020-01-01 --rebalance yearly --cost linear:10bp --offsets 1 --jobs 1 --no-cost-blind"
    assert "Report:" in cli(f"compare --config new/study.toml {one}")
    assert "Choose another name" in cli("init new/study.toml", status=2) and file.read_text("utf-8") == edited
