"""Result folders, written all or nothing, beside files that are not ours.

New files go to a hidden staging folder. Renaming that folder is the commit; its files then move into place,
the manifest last. A reader looks in the committed folder first, so at any moment it finds one whole result.
If a file cannot be replaced, as on Windows while Excel has it open, those steps are undone in reverse.
"""

import hashlib
import io
import json
import os
import shutil
import uuid
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import pandas as pd

from backtester.errors import StorageError

FORMAT = "costaware-backtester"
FORMAT_VERSION = 1
MANIFEST, REPORT = "manifest.json", "report.html"
PAGE_MARK = f'<meta name="generator" content="{FORMAT}">'
_STAGING, _COMMITTED = ".backtester-staging-", ".backtester-committed"
_LIBRARIES = (FORMAT, "numpy", "scipy", "pandas", "numba", "pyarrow", "cvxpy", "clarabel", "osqp", "plotly")


@cache
def library_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _content_digest(content: Any) -> str:
    return _digest(json.dumps(content, sort_keys=True).encode())


def _locate(folder: Path, name: str) -> Path:
    pending = folder / _COMMITTED / name
    return pending if pending.exists() else folder / name


class StoredFolder:
    """A result folder opened for reading. `kind`, if given, is what it must hold."""

    def __init__(self, folder: str | os.PathLike[str], kind: str | None = None) -> None:
        self.path = Path(folder)
        manifest = _read_manifest(self.path)
        self.kind: Any = manifest.get("kind")
        self.files, self.content = manifest["files"], manifest.get("content", {})
        if manifest.get("content_sha256") != _content_digest(self.content):
            raise StorageError(f"{self.path} is damaged: {MANIFEST} was changed after it was saved.")
        if kind is not None and self.kind != kind:
            raise StorageError(f"{self.path} holds a {self.kind}, not a {kind}.")

    def read(self, name: str) -> bytes:
        try:
            content = _locate(self.path, name).read_bytes()
        except OSError as error:
            raise StorageError(f"{self.path} is damaged: cannot read {name} ({error.strerror}).") from error
        if _digest(content) != self.files.get(name):
            raise StorageError(f"{self.path} is damaged: {name} is not the file that was saved.")
        return content

    def table(self, name: str) -> pd.DataFrame:
        """The table in the Parquet file `name`, once its checksum is found to match."""
        return pd.read_parquet(io.BytesIO(self.read(name)))


def parquet_bytes(table: pd.DataFrame) -> bytes:
    """A table as the content of a Parquet file, which `StoredFolder.table` reads back."""
    try:
        return table.to_parquet()
    except (TypeError, ValueError, NotImplementedError) as error:
        raise StorageError(f"A table cannot be saved; an order's details must be numbers or text: {error}") from error


def _read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(_locate(folder, MANIFEST).read_bytes())
    except OSError as error:
        raise StorageError(f"{folder} is not a result folder: cannot read {MANIFEST} ({error.strerror}).") from error
    except ValueError as error:
        raise StorageError(f"{folder / MANIFEST} is damaged or not ours: it is not valid JSON.") from error
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise StorageError(f"{folder / MANIFEST} was not written by this program.")
    found = manifest.get("format_version")
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise StorageError(
            f"{folder} has format version {found}, newer than the {FORMAT_VERSION} that this release reads. "
            f"Upgrade {FORMAT}."
        )
    if found != FORMAT_VERSION or not isinstance(manifest.get("files"), dict):
        raise StorageError(f"{folder} is damaged: {MANIFEST} lacks its format version or its list of files.")
    return manifest


def is_our_page(path: Path) -> bool:
    with path.open("rb") as file:
        return PAGE_MARK.encode() in file.read(1024)


def _is_as_saved(folder: Path, name: str, ours: Mapping[str, str]) -> bool:
    """People edit text files. A table that has changed is damaged, and may be replaced."""
    return name in ours and (name.endswith(".parquet") or _digest(_locate(folder, name).read_bytes()) == ours[name])


def check_destination(folder: str | os.PathLike[str], names: list[str]) -> dict[str, str]:
    """Refuse a folder in which writing `names` would replace a file that is not ours; returns ours."""
    path = Path(folder)
    if not next(part for part in (path, *path.absolute().parents) if part.exists()).is_dir():
        raise StorageError(f"{path} is a file or lies under one; the output needs a folder.")
    ours = _read_manifest(path)["files"] if _locate(path, MANIFEST).exists() else {}
    for name in names:
        file = path / name
        try:
            foreign = file.is_dir() or (file.exists() and not (_is_as_saved(path, name, ours) or is_our_page(file)))
        except OSError as error:
            raise StorageError(f"Cannot write to {path}: {_reason(error)}") from error
        if foreign:
            raise StorageError(f"{file} was not written by this program, or was edited since. Choose another folder.")
    return ours


def write_folder(
    folder: str | os.PathLike[str], kind: str, content: Mapping[str, Any], files: Mapping[str, bytes]
) -> None:
    path = Path(folder)
    for name in files:
        if Path(name).name != name or name == MANIFEST:
            raise StorageError(f"{name!r} cannot be the name of a file in a result folder.")
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "content": content,
        "content_sha256": _content_digest(content),
        "versions": library_versions(),
        "files": {name: _digest(data) for name, data in files.items()},
    }
    created = not path.exists()
    try:
        previous = check_destination(path, list(files))
        path.mkdir(parents=True, exist_ok=True)
        _move_into_place(path)
        _replace_all(path, {**files, MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode()})
    except OSError as error:
        if created:
            with suppress(OSError):
                path.rmdir()
        raise StorageError(f"Cannot write to {path}: {_reason(error)}") from error
    _remove_leftovers(path, {name: digest for name, digest in previous.items() if name not in files})


def attach(folder: str | os.PathLike[str], files: Mapping[str, bytes]) -> None:
    """Add `files`, by name, to the result that is saved in `folder`, all or nothing."""
    stored = StoredFolder(folder)
    write_folder(folder, stored.kind, stored.content, {**{name: stored.read(name) for name in stored.files}, **files})


def _reason(error: OSError) -> str:
    reason, file = f"{error.strerror or error}.", error.filename2 or error.filename
    if not isinstance(error, PermissionError):
        return reason
    name = Path(file).name if file and not Path(file).name.startswith(".") else "a file there"
    return f"{reason} If {name} is open in another program, such as Excel, close it and try again."


def _remove_leftovers(folder: Path, digests: Mapping[str, str]) -> None:
    for file in folder.iterdir():
        try:
            if file.name in digests and _digest(file.read_bytes()) == digests[file.name]:
                file.unlink()
        except OSError as error:
            warnings.warn(f"{file}, of the previous result, cannot be removed: {_reason(error)}", stacklevel=2)


def _replace_all(folder: Path, files: Mapping[str, bytes]) -> None:
    old = {name: (folder / name).read_bytes() for name in files if (folder / name).exists()}
    _commit(folder, files)
    try:
        _move_into_place(folder)
    except OSError:
        committed = folder / _COMMITTED
        if (committed / MANIFEST).exists():  # it moves last, so without it the new result is wholly in place
            for name in [name for name in files if not (committed / name).exists()]:
                (folder / name).replace(committed / name)
                if name in old:
                    _write_through(folder / name, old[name])
            shutil.rmtree(committed.rename(_staging_path(folder)), ignore_errors=True)
        raise


def _staging_path(folder: Path) -> Path:
    return folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"


def _commit(folder: Path, files: Mapping[str, bytes]) -> None:
    for abandoned in folder.glob(f"{_STAGING}*"):
        shutil.rmtree(abandoned)
    # Not mkdtemp: on Windows, files made in its folder stay readable by their owner alone, wherever they move.
    staging = _staging_path(folder)
    staging.mkdir()
    try:
        for name, data in files.items():
            _write_through(staging / name, data)
        staging.rename(folder / _COMMITTED)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _move_into_place(folder: Path) -> None:
    committed = folder / _COMMITTED
    if committed.exists():
        for file in sorted(committed.iterdir(), key=lambda file: file.name == MANIFEST):
            file.replace(folder / file.name)
        committed.rmdir()


def _write_through(path: Path, data: bytes) -> None:
    with path.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def write_file(path: str | os.PathLike[str], data: bytes) -> Path:
    """Replace one file, all or nothing."""
    target = Path(path)
    staging = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _write_through(staging, data)
        staging.replace(target)
    except OSError as error:
        with suppress(OSError):
            staging.unlink()
        raise StorageError(f"Cannot write {target}: {_reason(error)}") from error
    return target
