"""From a file, however it was saved, to rows of text cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from chain_model.errors import InputError, unknown
from chain_model.limits import MAX_FILE_BYTES
from chain_model.tables.numbers import SPREADSHEET_ERROR, looks_numeric

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")
_UNIT_AFTER_SPACE = re.compile(r"\s+(?=[(\[])")


class Upload(NamedTuple):
    """A file that is already in memory."""

    name: str
    content: bytes


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Any]  # text, or a workbook's own numbers
    comment: bool = False


def check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name} is too large: the limit is {MAX_FILE_BYTES // 10**6} MB")


def read_bytes(path: Path) -> bytes:
    try:
        check_size(path.stat().st_size, path.name)
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)  # a pipe has no size to ask for
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    check_size(len(content), path.name)
    return content


def decode(content: bytes, name: str) -> str:
    """Text with plain line ends. Legacy code pages agree on digits, so any of them will do."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    head = content[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name} is damaged: it is not valid {encoding.upper()}") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file; save it as CSV or xlsx")
    return re.sub("\r+\n|[\r\x85\u2028]", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_rows(file: Upload, sheet: str | None, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator between their cells."""
    check_size(len(file.content), file.name)
    if file.content.startswith(b"PK\x03\x04"):
        rows, separator = _workbook_rows(file, sheet), ""
    else:
        lines = decode(file.content, file.name).split("\n")
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], flags=re.IGNORECASE)
        separator = declared[1] if declared else _find_separator(lines, decimal)
        numbered = list(enumerate(lines, 1))[bool(declared) :]
        try:
            rows = [_text_row(number, line, separator) for number, line in numbered]
        except csv.Error as error:
            raise InputError(f"{file.name} is not a table: {error}") from None
    return [row for row in rows if any(cell != "" for cell in row.cells)], separator


def _is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "```")) and not SPREADSHEET_ERROR.match(text.lstrip())


def _text_row(number: int, line: str, separator: str) -> Row:
    comment = _is_comment(line)
    line = line.lstrip().lstrip("#") if comment else line
    if separator == " ":
        line = " ".join(_UNIT_AFTER_SPACE.sub("", line).split())
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    else:
        cells = line.split(separator)
    return Row(number, [cell.strip() for cell in cells], comment)


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """The first separator that cuts most lines with numbers into several cells."""
    lines = [line for line in lines if line.strip() and not _is_comment(line)]
    sample = lines if len(lines) <= 60 else lines[:30] + lines[-30:]
    for separator in _SEPARATORS:
        try:
            rows = [_text_row(0, line, separator).cells for line in sample]
        except csv.Error:
            continue
        several = [row for row in rows if len(row) > 1 and any(map(looks_numeric, row))]
        if 2 * len(several) < sum(any(map(str.isdigit, line)) for line in sample) or not several:
            continue
        if separator == "," and _commas_are_decimal(sample, rows, decimal):
            continue
        return separator
    return ";"


def _commas_are_decimal(lines: list[str], rows: list[list[str]], decimal: str | None) -> bool:
    """Whether lines such as `0,5 1,25`, or `0,5` under a single name, hold decimal commas."""
    pattern = re.compile(r"\s*([-+−]?\d+(,\d+)?([eE][-+]?\d+)?(\s+|$))+")
    data = [line for line in lines if re.match(r"\s*[-+−]?\d", line)]
    if not data or not all(pattern.fullmatch(line) for line in data):
        return False
    if decimal == "comma" or any(len(line.split()) > 1 for line in data):
        return True
    first = lines.index(data[0])
    above = rows[first - 1] if first else []
    one_name = len(above) == 1 and len(_UNIT_AFTER_SPACE.split(above[0])[0].split()) == 1
    ragged = len({len(row) for row in rows[first:]}) > 1
    return one_name or (ragged and len(above) < 2)


def _workbook_rows(file: Upload, sheet: str | None) -> list[Row]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
            check_size(sum(entry.file_size for entry in archive.infolist()) // 4, file.name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(file.content), read_only=True, data_only=True)
            sheets = {page.title: _sheet_rows(page) for page in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{file.name} is not a readable xlsx workbook: {error}") from None
    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{file.name}: {unknown('sheet', sheet, sheets)}")
        return sheets[sheet]
    filled = [title for title, rows in sheets.items() if _count_numeric(rows) > 1]
    if len(filled) > 1:
        raise InputError(
            f"{file.name} has several sheets with numbers: {', '.join(filled)}; "
            "choose one with --sheet"
        )
    return sheets[filled[0]] if filled else []


def _count_numeric(rows: list[Row]) -> int:
    return sum(any(map(looks_numeric, row.cells)) for row in rows)


def _sheet_rows(page: Any) -> list[Row]:
    def cell(value: Any) -> Any:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return "" if value is None else str(value).strip()

    page.reset_dimensions()  # some programs write them wrongly
    rows = [list(map(cell, values)) for values in page.iter_rows(values_only=True)]
    return [Row(k, row, _is_comment(str(row[0]))) for k, row in enumerate(rows, 1) if row]
