"""Numbers from text: decimal and thousands marks, currency signs, units and missing-value marks."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from datafeeds.errors import DataError

_MISSING = (
    r"(?i)^([-–—.?*]*|#?n[./]?a\.?( .*)?|<na>|-?nan|nat|nd|nil|null|none|missing|\\n|k\.a\.|"
    r"#(nv|n/[a-z]|[\pL/0¡¿]+[!?])|n\.[dv]\.?|\.[a-z]|holiday|closed|\p{Sc} *-)$"
)
_CODES = "USD|EUR|GBP|GBp|GBX|CHF|JPY|CAD|AUD|HKD|NZD|SGD|CNY|INR|SEK|NOK|DKK|PLN|BRL|ZAR"
_CURRENCY = rf"(?:[A-Z]?[A-Z]?\p{{Sc}}|{_CODES}|kr\.?|zł|Fr\.|Rs\.?|円|元)"
_PARTS = (
    rf"^(?P<sign>[-+(]?) *{_CURRENCY}? *(?P<inner>[-+(]?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][-+]?\d+)?)"
    rf" *(?P<unit>%|bps?|[kKMB]|bn|) *{_CURRENCY}? *(?P<tail>[-)]?)$"
)
_UNITS = {"%": 1e-2, "bp": 1e-4, "bps": 1e-4, "k": 1e3, "K": 1e3, "M": 1e6, "B": 1e9, "bn": 1e9}
_TYPED = r"\d\.\d{17}e[-+]\d+"  # a workbook's own number, among text
_GROUPED = r"\d*|[1-9]\d{0,2}([G' ]\d{3})+|[1-9]\d?(G\d\d)+G\d{3}"  # plain, in thousands, or in lakhs
_STYLES = {
    mark: rf"^({_TYPED}|({_GROUPED.replace('G', re.escape(group))})([{mark}]\d*)?([eE][-+]?\d+)?)$"
    for mark, group in zip(".,", ",.", strict=True)
}
_FLAGS = {"true": "1", "yes": "1", "y": "1", "x": "1", "wahr": "1", "false": "0", "no": "0", "n": "0", "falsch": "0"}
_NUMBER_LIKE = re.compile(r"[^\w]*[A-Za-z]{0,3}[^\w]*\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[^\d\s]{0,3}\W*")


def looks_numeric(text: str) -> bool:
    return _NUMBER_LIKE.fullmatch(text[:80]) is not None


def _split(cells: pa.Array) -> tuple[pa.Array, pa.StructArray]:
    """The cells that hold something, and the parts of those that are numbers."""
    if pc.any(pc.match_substring_regex(cells, "[０-９]")).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")
    for pattern, replacement in (
        (r"(\d)[.,][-–]+( *\D*)$", r"\1\2"),  # 10,- is ten and no cents
        (r"[\pZ\t]+", " "),
        (r"[−–]([\d\p{Sc}])", r"-\1"),
        ("’", "'"),
        (r"^[ ='\"]+|[ \"]+$", ""),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    cells = pc.if_else(pc.match_substring_regex(cells, _MISSING), None, cells)
    return cells, pc.extract_regex(cells, _PARTS)


def _fits(digits: pa.Array, mark: str) -> np.ndarray:
    return pc.match_substring_regex(digits, _STYLES[mark]).fill_null(True).to_numpy(zero_copy_only=False)


class Numbers:
    """Reads the columns of one table, which share a decimal mark. `place(column, row)` names a cell."""

    def __init__(
        self, columns: Sequence[pa.Array], separator: str, decimal: str | None, place: Callable[[int, int], str]
    ) -> None:
        self._columns, self._separator, self._decimal, self._place = columns, separator, decimal, place
        self.percent_signs = False
        self.mark_used = ""

    def is_text(self, position: int) -> bool:
        """Whether the column holds words and no numbers."""
        column = self._columns[position]
        if not pa.types.is_string(column.type):
            return pa.types.is_timestamp(column.type)
        if column[0].is_valid and re.fullmatch(r"-?[\d.]+", column[0].as_py()):
            return False
        cells, parts = _split(pc.unique(column))
        return parts.null_count == len(parts) and cells.null_count < len(cells)

    def is_mostly_text(self, position: int) -> bool:
        """Whether words outnumber numbers, as in a column of names with 3M among them."""
        column = self._columns[position]
        if not pa.types.is_string(column.type):
            return self.is_text(position)
        cells, parts = _split(column)
        return len(cells) - cells.null_count > 2 * (len(parts) - parts.null_count)

    def read(
        self, position: int, *, flags: bool = False, ratios: bool = False, codes: bool = False, unit: float = 1.0
    ) -> np.ndarray:
        """`flags` takes true and false as well, `ratios` takes 2:1, and with `codes` a letter is a missing value.

        `unit` multiplies the cells that state no unit of their own.
        """
        values, column = self._values(position, flags, ratios, codes), self._columns[position]
        if (endless := np.isinf(values)).any():
            row = int(endless.argmax())
            raise DataError(f"{self._place(position, row)} is {column[row].as_py()}, which is not a finite number.")
        if unit == 1:
            return values
        return np.where(self.states_unit(position), values, values / (1 / unit) if unit < 1 else values * unit)

    def states_unit(self, position: int) -> np.ndarray:
        """Which cells of a column carry a unit, as 5% and 3bp do."""
        column = self._columns[position]
        if not pa.types.is_string(column.type):
            return np.zeros(len(column), dtype=bool)
        return pc.not_equal(_split(column)[1].flatten()[3], "").fill_null(False).to_numpy(zero_copy_only=False)

    def _values(self, position: int, flags: bool, ratios: bool, codes: bool) -> np.ndarray:
        column = self._columns[position]
        if not pa.types.is_string(column.type):
            return pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if codes:
            column = pc.if_else(pc.match_substring_regex(column, "^[A-Z]$"), None, column)
        if flags:
            words = [cell and _FLAGS.get(cell.strip().lower(), cell) for cell in column.to_pylist()]
            column = pa.array(words, pa.string())
        if ratios and pc.any(pc.match_substring_regex(column, r"\d *([:/]|-?for-?) *\d")).as_py():
            sides = (r"^(.*?) *(?:[:/]|-?for-?).*$", r"^(?:.*(?:[:/]|-?for-?) *(.*)|.*)$")
            new, old = (self._parse(pc.replace_substring_regex(column, side, r"\1"), position) for side in sides)
            return new / np.where(old > 0, old, 1.0)
        self.mark_used = self._mark
        if self._mark == ".":
            try:
                return pc.cast(column, pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
        return self._parse(column, position)

    def _parse(self, column: pa.Array, position: int) -> np.ndarray:
        cells, parts = _split(column)
        sign, inner, digits, unit, tail = parts.flatten()
        wrong = pc.and_(parts.is_null(), cells.is_valid()).to_numpy(zero_copy_only=False)
        reason = "is not a number"
        if not wrong.any():
            wrong, reason = ~_fits(digits, self._mark), f'is not a number with the decimal mark "{self._mark}"'
        if wrong.any():
            row = int(wrong.argmax())
            raise DataError(f"{self._place(position, row)} is {column[row].as_py()[:40]!r}, which {reason}.")
        plain = pc.replace_substring_regex(digits, "[,' ]" if self._mark == "." else "[.' ]", "")
        plain = pc.if_else(pc.match_substring_regex(digits, _TYPED), digits, pc.replace_substring(plain, ",", "."))
        values = pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        negative = pc.match_substring_regex(pc.binary_join_element_wise(sign, inner, tail, ""), "[-(]")
        values[negative.fill_null(False).to_numpy(zero_copy_only=False)] *= -1
        for name in set(pc.unique(unit).to_pylist()) & set(_UNITS):
            values[pc.equal(unit, name).fill_null(False).to_numpy(zero_copy_only=False)] *= _UNITS[name]
            self.percent_signs |= name == "%"
        return values

    @cached_property
    def _mark(self) -> str:
        """The decimal mark that the cells give away; failing that, the one that goes with the separator."""
        if self._decimal:
            return self._decimal
        texts = [column for column in self._columns if pa.types.is_string(column.type)]
        for rows in (1 + 2000 // len(texts), None):
            digits = _split(pa.concat_arrays([column[:rows] for column in texts]))[1].flatten()[2].drop_null()
            point, comma = _fits(digits, "."), _fits(digits, ",")
            votes = (point & ~comma).sum(), (comma & ~point).sum()
            if any(votes):
                return "." if votes[0] >= votes[1] else ","
            marked = digits.filter(pc.match_substring_regex(digits, r"^[^e]*[.,]\d{3}$"))
            if self._separator == "," and len(marked) and not pc.any(pc.match_substring(marked, ",")).as_py():
                return "."
        all_points = len(marked) == len(digits) and not pc.any(pc.match_substring(marked, ",")).as_py()
        if not len(marked) or self._separator == "," or (all_points and self._separator != ";"):
            return "."
        raise DataError(
            f"{self._place(-1, -1)}: numbers such as {marked[0].as_py()} are ambiguous: is that a decimal mark or a "
            'thousands mark? Pass decimal (--decimal): "." or ",".'
        )
