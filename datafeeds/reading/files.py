"""Finding files, and getting at their bytes and their text. Formats are told by content, not by suffix."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from datafeeds.errors import DataError, suggest
from datafeeds.reading.options import MOST_BYTES

_SUFFIXES = "csv tsv tab txt dat gz bz2 xz zip xlsx xlsm xlsb xls ods parquet pq"
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)


def _is_data(name: str) -> bool:
    base = Path(name).name.lower()
    hidden = base.startswith((".", "~$", "readme", "license", "licence"))
    return not hidden and base.rpartition(".")[2] in _SUFFIXES.split()


def stem(name: str) -> str:
    """A file's name without its folders and data suffixes: BRK.B.csv.gz is BRK.B."""
    return re.sub(rf"(?i)(\.({_SUFFIXES.replace(' ', '|')}))+$", "", Path(name).name)


def find_files(source: str | os.PathLike[str]) -> list[Path]:
    """A file, the data files in a folder, or those that match a pattern."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111  (leaves an unknown ~name as it is)
    try:
        if path.is_dir():
            found = [file for file in path.iterdir() if file.is_file() and _is_data(file.name)]
        elif path.exists():
            return [path]
        elif glob.has_magic(str(path)):
            found = [file for file in map(Path, glob.glob(str(path), recursive=True)) if file.is_file()]  # noqa: PTH207
        else:
            beside = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            raise DataError(f"{source}: there is no such file.{suggest(path.name, beside[:5000])}")
    except OSError as error:
        raise DataError(f"{source}: {error.strerror}.") from None
    if not found:
        raise DataError(f"{source}: no data files were found there.")
    return sorted(found)


def contents(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and the decompressed bytes of a file, or of each data file in a zip archive."""
    try:
        _check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = _read(file, str(path))
        for magic, opener in _COMPRESSIONS.items():
            if data.startswith(magic):
                data = _read(opener(io.BytesIO(data)), str(path))
        if not data.startswith(b"PK\x03\x04"):
            yield str(path), data
            return
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(sum(member.file_size for member in archive.infolist()), str(path))
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:  # a workbook
            yield str(path), data
            return
        if not any(map(_is_data, names)):
            raise DataError(f"{path}: the archive holds no data file.")
        for name in filter(_is_data, names):
            yield f"{path}/{name}", archive.read(name)
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def _read(file: IO[bytes], where: str) -> bytes:
    chunks, size = [], 0
    while chunk := file.read(2**26):
        chunks.append(chunk)
        _check_size(size := size + len(chunk), where)
    return b"".join(chunks)


def _check_size(size: int, where: str) -> None:
    if size > MOST_BYTES:
        raise DataError(f"{where} is larger than the limit of {MOST_BYTES // 2**20} MB, uncompressed.")


def as_utf8(data: bytes, where: str, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8 with \\n line ends, and the encoding that it was in."""
    found = encoding or _encoding(data)
    if encoding or found != "utf-8":
        try:
            data = data.decode(found).encode()
        except (UnicodeError, LookupError):
            raise DataError(f"{where} is not text in {found}. Name its encoding with encoding (--encoding).") from None
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if b"\0" in data:
        raise DataError(f"{where} is not a text, Excel or Parquet file.")
    return (data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data), found


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return "utf-8" if data.isascii() or data.decode() else ""
    except UnicodeDecodeError:
        pass
    # Western text has accents between plain letters; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())).best()
    return "cp1252" if best is None else best.encoding
