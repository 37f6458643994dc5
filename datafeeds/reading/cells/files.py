"""Finding files, and getting at their bytes and their text. Formats are told by content, not by suffix."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from datafeeds.errors import DataError, suggest
from datafeeds.reading.cells import names
from datafeeds.reading.cells.options import MOST_BYTES

_SUFFIXES = "csv tsv tab txt dat gz bz2 xz zip tar tgz xlsx xlsm xlsb xls ods parquet pq"
_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOSTLY_UTF8 = "UTF-8 mixed with cp1252"
_CODE_PAGES = ("cp1252", "cp932", "gb18030", "cp1251", "cp1250")
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError, ValueError)


def _is_hidden(name: str) -> bool:
    return Path(name).name.lower().startswith((".", "~$", "readme", "license", "licence"))


def _is_data(name: str) -> bool:
    return not _is_hidden(name) and name.lower().rpartition(".")[2] in _SUFFIXES.split()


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
    """The name and the decompressed bytes of a file, or of each data file in an archive."""
    try:
        _check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = _read(file, str(path))
        data = _decompressed(data, str(path))
        members = _members(data, str(path))
        if members is None:
            yield str(path), data
            return
        visible = [name for name in members if not _is_hidden(name)]
        chosen = visible if len(visible) == 1 else list(filter(_is_data, visible))
        if not chosen:
            raise DataError(f"{path}: the archive holds no data file.")
        size = 0
        for name in chosen:
            member = _decompressed(members[name](), str(path))
            _check_size(size := size + len(member), str(path))
            yield f"{path}/{name}", member
    except DataError:
        raise
    except DAMAGE as error:
        raise DataError(f"{path} cannot be read: {getattr(error, 'strerror', None) or error}.") from None


def _decompressed(data: bytes, where: str) -> bytes:
    for magic, opener in _COMPRESSIONS.items():
        if data.startswith(magic):
            return _read(opener(io.BytesIO(data)), where)
    return data


def _members(data: bytes, where: str) -> dict[str, Callable[[], bytes]] | None:
    """A reader for each file in a zip or tar archive. None for anything else, workbooks included."""
    if data[257:262] == b"ustar" and b"\0" in data[:257]:
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
            spans = {file.name: slice(file.offset_data, file.offset_data + file.size) for file in tar if file.isfile()}
        return {name: partial(bytes, memoryview(data)[span]) for name, span in spans.items()}
    if not data.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_size(sum(member.file_size for member in archive.infolist()), where)
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        return None
    return {file.filename: partial(archive.read, file) for file in archive.infolist() if not file.is_dir()}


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
    if not encoding and found.startswith(("utf_16", "utf_32")):  # a guess from too few letters: there are no zero bytes
        raise DataError(f"{where}: its encoding cannot be told. Name it with encoding (--encoding), such as gbk.")
    if found == _MOSTLY_UTF8:
        data = re.sub("[\udc80-\udcff]", _as_western, data.decode(errors="surrogateescape")).encode()
    elif encoding or found != "utf-8":
        try:
            data = data.decode(found).encode()
        except (UnicodeError, LookupError):
            raise DataError(f"{where} is not text in {found}. Name its encoding with encoding (--encoding).") from None
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if b"\0" in data:
        raise DataError(f"{where} is not a text, Excel or Parquet file.")
    return (data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data), found


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether a few stray bytes stand alone in UTF-8, as when a line is pasted from another file."""
    text = data.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    in_runs = re.search("[\udc80-\udcff]{2}", text)
    return not in_runs and len(re.findall("[\x80-\ud7ff]", text)) > 2 * strays


def _known_names(head: bytes, encoding: str) -> int:
    """How many cells this code page turns into column names that mean something."""
    cells = re.split(r"[,;|\t\r\n]", head.decode(encoding, "replace"))
    return sum(bool(names.role(cell)) for cell in cells if not cell.isascii() and "\ufffd" not in cell)


def _is_chinese(data: bytes) -> bool:
    """Whether it is nearly all common GBK characters. A few words are too little for a statistical guess."""
    try:
        pairs = [letter.encode("gbk") for letter in data.decode("gbk") if not letter.isascii()]
    except UnicodeError:
        return False
    common = [pair for pair in pairs if (0xB0 <= pair[0] <= 0xD7 or pair[0] in (0xA1, 0xA3)) and pair[-1] > 0xA0]
    # Korean stops at the lead byte C8, Cyrillic starts at C0, and half-width Japanese stops at DF.
    leads, trails = [pair[0] for pair in common], [pair[-1] for pair in common]
    return len(common) > 0.9 * len(pairs) and max(leads) > 0xC8 and min(leads + trails) < 0xC0 and max(trails) > 0xDF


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
    if _is_mostly_utf8(data):
        return _MOSTLY_UTF8
    telling = max(_CODE_PAGES, key=partial(_known_names, head))
    if telling != "cp1252":
        return telling
    # Western text has accents between plain letters; other scripts come in runs.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    if _is_chinese(data[: 2**20].rpartition(b"\n")[0] or data):
        return "gb18030"
    from charset_normalizer import from_bytes

    best = from_bytes(b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())).best()
    return "cp1252" if best is None else best.encoding
