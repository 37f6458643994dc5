"""Users' own files, notebooks, clusters and Windows. Windows is not run: its failing calls are simulated."""

import codecs
import errno
import importlib
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import pandas as pd
import pytest

from backtester import Result, StorageError, Strategy, cli, run, sweep
from backtester.formats import csv_bytes, csv_header
from backtester.results import storage
from backtester.sweeps.running import workers
from datafeeds import synthetic_market
from strategies import EqualWeight

DATA = synthetic_market(3, 60)
PLAIN = {"baseline": None, "offsets": 1, "progress": False}
MINE = """
from dataclasses import dataclass
from backtester.engine.strategy import EqualWeight
@dataclass(frozen=True)
class Mine(EqualWeight):
    pass
"""
SWEEP = """
import strategies
from backtester import sweep
from datafeeds import synthetic_market
print(sweep(synthetic_market(3, 30), strategies.Mine(), offsets=1, baseline=None, folder="out").config["reused"])
"""


def python(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(storage.__file__).parents[2])}
    return subprocess.run(
        [sys.executable, "-B", *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


def test_an_edit_to_the_users_own_strategies_file_runs_again(tmp_path):
    for edit in ("", "# edited"):
        (tmp_path / "strategies.py").write_text(MINE + edit)
        done = python(tmp_path, "-c", SWEEP)
        assert done.stdout == "0\n" and "strategies.py hides" in done.stderr


@pytest.mark.parametrize("name", ["strategies", "reports", "datafeeds"])
def test_a_file_that_hides_a_package_is_named(tmp_path, name):
    (tmp_path / f"{name}.py").touch()
    done = python(tmp_path, "-m", "backtester", "demo")
    assert done.returncode == 2 and f"{name}.py hides" in done.stderr and "Traceback" not in done.stderr


def test_a_class_of_a_notebook_runs_under_spawn(monkeypatch):
    kind = type("InNotebook", (EqualWeight,), {"__module__": "__main__"})
    monkeypatch.setattr(sys.modules["__main__"], "InNotebook", kind, raising=False)
    pool, spawn = workers.ProcessPoolExecutor, multiprocessing.get_context("spawn")
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda _, **more: pool(1, spawn, **more))
    assert list(sweep(DATA, kind(), rebalance=[5, 9], jobs=2, **PLAIN).table["error"]) == ["", ""]


PLUGIN = """
import os, pathlib
from dataclasses import dataclass
from backtester.engine.strategy import EqualWeight
from beside_plugin import die_once

@dataclass(frozen=True)
class Mortal(EqualWeight):
    mark: str = ""

    def __deepcopy__(self, memo):  # a worker copies the strategy as a run starts
        die_once(self.mark, {pid})
        return self
"""
BESIDE = """
import os
def die_once(mark, client):
    assert os.getpid() != client
    try:
        os.mkdir(mark)
    except FileExistsError:
        return
    os._exit(9)
"""


def test_a_cluster_gets_the_users_files_and_outlives_a_worker(tmp_path, monkeypatch):
    from distributed import LocalCluster

    (tmp_path / "mortal_plugin.py").write_text(PLUGIN.format(pid=os.getpid()))
    (tmp_path / "beside_plugin.py").write_text(BESIDE)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    grid = {"rebalance": list(range(2, 14)), **PLAIN}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        with monkeypatch.context() as patch:  # a restarted worker must not inherit the folder
            patch.syspath_prepend(tmp_path)
            strategy = importlib.import_module("mortal_plugin").Mortal(mark=str(tmp_path / "died"))
        found = sweep(DATA, strategy, scheduler=cluster.scheduler_address, **grid).table
    assert (tmp_path / "died").exists() and set(found["error"]) == {""}
    assert list(found["final_wealth"]) == list(sweep(DATA, EqualWeight(), jobs=1, **grid).table["final_wealth"])


@dataclass(frozen=True)
class Interrupted(EqualWeight):
    def __deepcopy__(self, memo) -> Strategy:
        raise KeyboardInterrupt


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_interrupted_run_stops_the_sweep_and_is_not_saved(tmp_path, monkeypatch, jobs):
    pool, fork = workers.ProcessPoolExecutor, multiprocessing.get_context()
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda _, **more: pool(1, fork, **more))
    with pytest.raises(KeyboardInterrupt):
        sweep(DATA, Interrupted(), rebalance=[5, 9], jobs=jobs, folder=tmp_path, **PLAIN)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("locked", ["summary.csv", "ledger.parquet", "manifest.json"])
def test_a_file_open_in_excel_leaves_the_old_result_whole(tmp_path, monkeypatch, locked):
    run(DATA, EqualWeight()).save(tmp_path)
    before, replace = {file: file.read_bytes() for file in tmp_path.iterdir()}, os.replace
    newer = run(DATA, EqualWeight(), rebalance=3)

    def as_on_windows(source, target):
        if tmp_path / locked in (Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(StorageError, match=f"{locked} is open in another program"):
        patch.setattr(os, "replace", as_on_windows)
        newer.save(tmp_path, attachments={"extra.txt": b"new"})
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    newer.save(tmp_path)
    assert Result.load(tmp_path).ledger.equals(newer.ledger)


def test_no_folder_is_private_or_has_a_name_that_windows_reserves(tmp_path, monkeypatch):
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(os, "mkdir", lambda path, mode=0o777: modes.append(mode) or mkdir(path, mode))
    sweep(DATA, {"CON": EqualWeight(), "nul.txt": EqualWeight()}, jobs=1, folder=tmp_path, **PLAIN)
    assert set(modes) == {0o777}  # Windows turns 0o700 into a list of readers that the files inherit
    assert not any(PureWindowsPath(path.name).is_reserved() for path in tmp_path.rglob("*"))


def test_windows_gets_no_more_than_61_workers(monkeypatch):
    sizes = []
    monkeypatch.setattr(workers, "sys", type("Windows", (), {"platform": "win32", "modules": sys.modules}))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda size, **_: sizes.append(size) or ThreadPoolExecutor(1))
    monkeypatch.setattr(workers, "work", lambda parcel: "not run")
    with pytest.raises(Exception, match="not run"):
        sweep(DATA, EqualWeight(), rebalance=list(range(1, 65)), jobs=64, **PLAIN)
    assert sizes == [61]


def test_windows_leaves_a_pattern_to_us(tmp_path, monkeypatch):
    for name in "ab":
        (tmp_path / f"{name}.csv").touch()
    given, pattern = {}, str(tmp_path / "*.csv")
    monkeypatch.setattr(
        cli, "sys", type("Windows", (), {**vars(sys), "platform": "win32", "argv": ["", "run", pattern]})
    )
    monkeypatch.setattr(cli, "app", lambda **arguments: given.update(arguments))
    cli.main()
    assert given["args"] == ["run", pattern]  # click expands only the arguments that it fetches itself


def test_excel_is_told_of_utf8_and_older_files_are_still_ours(tmp_path):
    plain, accented = (csv_bytes(pd.DataFrame({"shares": [1]}, pd.Index([name], name="asset"))) for name in "AÉ")
    assert plain == b"asset,shares\nA,1\n" and accented == codecs.BOM_UTF8 + "asset,shares\nÉ,1\n".encode()
    assert csv_header(plain) == csv_header(accented) == [b"asset", b"shares"]
    for content in (accented.removeprefix(codecs.BOM_UTF8), accented):
        storage.write_folder(tmp_path, "run", {}, {"summary.csv": content})
    assert (tmp_path / "summary.csv").read_bytes() == accented
