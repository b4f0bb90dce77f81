"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from typing import Any

from chain_model.errors import InputError

_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN |= {ord("０") + digit: str(digit) for digit in range(10)} | {ord("．"): ".", ord("－"): "-"}
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?]|#{3,}\s*[,;\t]\s*[-\d])")
_NO_VALUE = ("na", "n/a", "nan", "inf", "-inf", "null", "none")


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)


_STYLES = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def _styles_of(text: str) -> list[str]:
    text = text.translate(_PLAIN)
    return [style for style, pattern in _STYLES.items() if pattern.fullmatch(text)]


def looks_numeric(cell: Any) -> bool:
    return isinstance(cell, float) or bool(_styles_of(cell))


def is_spoilt(cell: Any) -> bool:
    """Whether a cell is meant as a number, as "n/a" or "about 5" are, and is no name or unit."""
    if isinstance(cell, float) or cell.lower() in _NO_VALUE or SPREADSHEET_ERROR.match(cell):
        return True
    return bool(re.search(r"(^|[\s<>~])[-+]?[\d.,]*\d(\s|$)|^\w?[.,]\d", cell))


def to_number(cell: Any, decimal: str) -> float:
    """The cell's value, or NaN if it is not a number with that decimal mark."""
    if isinstance(cell, float):
        return cell
    text = cell.translate(_PLAIN)
    if not _STYLES[decimal].fullmatch(text):
        return float("nan")
    digits = re.sub("[, ']" if decimal == "point" else "[. ']", "", text)
    return float(digits.replace(",", ".").lower().replace("d", "e"))


def check_grouping(cells: list[tuple[int, Any]], decimal: str, name: str) -> None:
    """Refuse a column in which whole numbers such as 975 stand beside ones such as 1.025."""
    mark = "." if decimal == "point" else ","
    texts = [(row, cell) for row, cell in cells if isinstance(cell, str)]
    marked = [(row, text) for row, text in texts if mark in text]
    hundreds = any(len(text) == 3 and text.isdecimal() for _, text in texts)
    if hundreds and marked and all(len(_styles_of(text)) == 2 for _, text in marked):
        raise _doubt(name, *marked[0])


def _doubt(name: str, row: int, cell: str) -> InputError:
    return InputError(
        f"{name}, row {row}: {cell!r} may have a decimal mark or a thousands separator; "
        "say which mark is decimal with --decimal point or --decimal comma"
    )


def find_decimal(cells: Iterable[tuple[int, Any]], separator: str, name: str) -> str:
    """The decimal mark, from the first of (row number, cell) that can be read only one way."""
    doubtful = None
    for row, cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            styles = _styles_of(cell)
            if len(styles) == 1:
                return styles[0]
            # Where commas do not separate cells by convention, 1.234 is no cause for doubt.
            if styles and ("," in cell or separator == ";"):
                doubtful = doubtful or (row, cell)
    if doubtful is None:
        return "point"
    row, cell = doubtful
    if separator == ";" and "," in cell:
        return "comma"
    raise _doubt(name, row, cell)
