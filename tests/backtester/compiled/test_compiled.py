"""The cache of machine code, on tiny kernels. Importing them afresh stands for a new process."""

import errno
import importlib
import sys
from pathlib import Path

import numba
import pytest

from backtester.compiled import cache

HEAD = "from backtester.compiled import compiled\n"
SOURCES = {
    "rates.py": "RATE = 2\nUNUSED = 5\n",
    "inner/leaf.py": HEAD + "from tiny import rates\n@compiled\ndef leaf(x):\n    return x * rates.RATE\n"
    "@compiled\ndef apart(x):\n    return x - 7\n",
    "outer/top.py": HEAD + "from tiny.inner.leaf import leaf\n@compiled\ndef top(x):\n    return leaf(x) + 1\n",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    for name, text in SOURCES.items():
        (tmp_path / "tiny" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "tiny" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    yield tmp_path / "tiny"
    monkeypatch.undo()
    numba.config.reload_config()


def call():
    """top(10), and the kernels that had to be compiled. `leaf` is compiled only within `top`."""
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]
    top, leaf = importlib.import_module("tiny.outer.top"), importlib.import_module("tiny.inner.leaf")
    value, _ = top.top(10), leaf.apart(10)
    return value, {kernel.__name__ for kernel in (top.top, leaf.leaf, leaf.apart) if kernel.stats.cache_misses}


def test_an_edit_recompiles_exactly_the_kernels_that_it_reaches(package):
    assert call() == (21, {"top", "apart"})
    for name, old, new, expected in [
        ("rates.py", "UNUSED = 5", "UNUSED = 6", (21, set())),
        ("inner/leaf.py", "x * rates", "x + rates", (13, {"top"})),
        ("rates.py", "RATE = 2", "RATE = 3", (14, {"top"})),
        ("outer/top.py", "+ 1", "+ 2", (15, {"top"})),
    ]:
        (package / name).write_text((package / name).read_text().replace(old, new))
        assert call() == expected


@pytest.mark.parametrize(
    "damage", [lambda content: content[:-99], lambda content: content[:900] + bytes([content[900] ^ 1]) + content[901:]]
)
def test_a_damaged_file_is_compiled_anew_and_mended(package, capsys, damage):
    call()
    for file in package.parent.rglob("*.nbc"):
        file.write_bytes(damage(file.read_bytes()))
    assert call() == (21, {"top", "apart"}) and capsys.readouterr().err.count("compiled anew") == 1
    assert call() == (21, set())


@pytest.mark.parametrize(
    ("method", "code", "message"), [("write_bytes", errno.ENOSPC, "be saved"), ("read_bytes", errno.EACCES, "be read")]
)
def test_a_full_or_unreadable_cache_does_not_stop_a_run(package, capsys, monkeypatch, method, code, message):
    def fail(*_):
        raise OSError(code, "refused")

    monkeypatch.setattr(Path, method, fail)
    monkeypatch.setattr(cache, "_said", set())
    assert call()[0] == 21 and capsys.readouterr().err.count(f"cannot {message}") == 1
