"""Saving is all or nothing, and what was released keeps opening."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

from backtester import Comparison, LinearCost, Result, StorageError, run
from backtester.results import storage
from reports import write_report
from strategies import EqualWeight, MeanVariance

TABLES = ("ledger", "weights", "trades", "rebalances", "assets", "notices")
VERSION_1 = Path(__file__).parents[1] / "format_1"


@pytest.fixture(scope="module")
def result(sample):
    return run(sample, MeanVariance(), costs=LinearCost(0.001), start="2022-09")


def test_a_saved_result_loads_whole(result, tmp_path):
    result.save(tmp_path)
    loaded = Result.load(tmp_path)
    for name in TABLES:
        assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
    assert loaded.config == result.config and loaded.summary().equals(result.summary())
    assert {file.suffix for file in tmp_path.iterdir()} == {".parquet", ".json", ".csv"}


def test_format_version_1_opens(tmp_path):
    comparison = Comparison.load(VERSION_1)
    [(name, saved)] = comparison.results.items()
    assert (
        saved.summary()["final_wealth"]
        == comparison.table["final_wealth"][name]
        == pytest.approx(1_040_688.01, abs=0.005)
    )
    assert (
        saved.config["strategy"]["type"] == "mean-variance"
        and len(saved.trades)
        and saved.rebalances["certified"].all()
    )
    assert name in write_report(comparison, tmp_path / "report.html").read_text("utf-8")


def test_a_full_disk_leaves_the_previous_result(result, sample, tmp_path, monkeypatch):
    result.save(tmp_path)
    before = sorted(tmp_path.iterdir())

    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        run(sample, EqualWeight(), start="2022-12").save(tmp_path)
    assert Result.load(tmp_path).ledger.equals(result.ledger) and sorted(tmp_path.iterdir()) == before


KILLED_SAVE = """
import os, sys
from backtester.results.storage import write_folder
steps = iter(range(int(sys.argv[2]), -1, -1))
sys.addaudithook(lambda event, _: event in ("os.rename", "os.rmdir") and not next(steps) and os._exit(9))
write_folder(sys.argv[1], "run", {"age": "new"}, {"a": b"new", "b": b"new"})
"""


def test_a_kill_at_any_step_of_a_save_leaves_one_whole_result(tmp_path):
    seen = []
    for step in range(6):
        storage.write_folder(tmp_path, "run", {"age": "old"}, {"a": b"old", "b": b"old"})
        subprocess.run([sys.executable, "-c", KILLED_SAVE, tmp_path, str(step)], check=False)
        stored = storage.StoredFolder(tmp_path)
        assert stored.read("a") == stored.read("b") == stored.content["age"].encode()
        seen.append(stored.content["age"])
    assert seen == ["old"] + ["new"] * 5


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "trades.parquet").unlink(), "cannot read trades.parquet"),
        (lambda folder: (folder / "ledger.parquet").write_bytes(b"PAR1"), "ledger.parquet is not the file"),
        (lambda folder: (folder / "manifest.json").write_text("{"), "not valid JSON"),
        (
            lambda folder: (folder / "manifest.json").write_text(
                json.dumps({"format": storage.FORMAT, "format_version": 2})
            ),
            "newer",
        ),
    ],
)
def test_a_damaged_or_newer_folder_is_named(result, tmp_path, damage, message):
    result.save(tmp_path)
    damage(tmp_path)
    with pytest.raises(StorageError, match=message):
        Result.load(tmp_path)


def test_files_that_are_not_ours_survive(result, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    result.save(tmp_path)
    result.save(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    (tmp_path / "summary.csv").write_text("edited")
    with pytest.raises(StorageError, match="edited since"):
        result.save(tmp_path)
    (tmp_path / "other").mkdir()
    (tmp_path / "other/summary.csv").write_text("mine")
    with pytest.raises(StorageError, match="not written by this program"):
        result.save(tmp_path / "other")
    assert [file.read_text() for file in (tmp_path / "other").iterdir()] == ["mine"]


def test_an_attached_file_joins_what_was_saved(tmp_path):
    storage.write_folder(tmp_path, "run", {"answer": 42}, {"a.csv": b"1"})
    storage.attach(tmp_path, {"b.csv": b"2"})
    stored = storage.StoredFolder(tmp_path, "run")
    assert stored.content == {"answer": 42}
    assert {name: stored.read(name) for name in stored.files} == {"a.csv": b"1", "b.csv": b"2"}
