"""A table's header and body, and the search for its columns."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chain_model.errors import InputError, unknown
from chain_model.numerics.types import Array
from chain_model.tables.files import Row, Upload, read_bytes, read_rows
from chain_model.tables.numbers import (
    check_grouping,
    find_decimal,
    is_spoilt,
    looks_numeric,
    to_number,
)

# For each role: what it is called, its usual names, and what a name that may mean it contains.
_ROLES = {
    "x": ("position", "x pos position positions location distance coordinate", r"^x\b|^x\d|posit"),
    "rho": ("density", "rho ρ rho0 density dens densities concentration", "dens|rho|ρ|conc"),
    "t": ("time", "t time times hour hours day days", r"^t\b|time"),
    "w": ("ω", "w omega ω gap distance", "omega|ω"),
    "f": ("force", "f force", r"^f\b|force"),
    "v": ("drift", "v drift velocity speed", r"^v\b|drift|veloc|speed"),
}
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|/.*|\bin\s.*|,.*)\s*$")
_TIME_LABEL = re.compile(
    r"(?:(?:t|time|day|hour|rho|ρ|dens|density)[\s_=:(@]*(?:at\s*)?(?:t[\s_=]*)?)?"
    r"(?P<time>[-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
    r"[\s_]*[(\[]?(?P<unit>s|sec|min|h|hr|hrs|hours?|d|days?)?[)\]]?(?:\s*[(\[].*[)\]])?"
)


@dataclass(frozen=True)
class ReadOptions:
    """The parameters that settle what a file leaves open."""

    columns: str | None = None
    at_time: float | None = None
    decimal: str | None = None
    sheet: str | None = None

    def chosen(self) -> dict[str, str]:
        """`x=Position,rho=3` as a dict."""
        pairs = {}
        for part in re.split(r",(?=\s*\w+\s*=)", self.columns) if self.columns else []:
            role, equals, column = (word.strip() for word in part.partition("="))
            if not equals:
                raise InputError(f"write columns as in x=Position,rho=AvgDens, not {part!r}")
            if role not in _ROLES:
                raise InputError(unknown("kind of column", role, _ROLES))
            pairs[role] = column
        return pairs


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _bare(name: str) -> str:
    """A column's name without its unit, in lower case."""
    return _UNIT.sub("", _fold(name)).replace("_", " ").strip()


def _usual(name: str, role: str) -> bool:
    return _bare(name) in _ROLES[role][1].split()


class Table:
    """Rows under an optional header. Cells become numbers only in the columns that are used."""

    def __init__(self, source: Any, options: ReadOptions) -> None:
        self._options, self._chosen = options, options.chosen()
        self._separator = ","
        if isinstance(source, Mapping | pd.DataFrame):
            self.name = "the table"
            self.header, self._rows = _from_memory(source)
        else:
            if not isinstance(source, Upload):
                source = Upload(Path(source).name, read_bytes(Path(source).expanduser()))
            self.name = source.name
            rows, self._separator = read_rows(source, options.sheet, options.decimal)
            self.header, self._rows = _split_header(rows)
        if not self._rows:
            raise InputError(f"{self.name} has no rows of numbers")
        widths = Counter(_width(row) for row in self._rows)
        self.width = max(len(self.header), widths.most_common(1)[0][0])
        for row in self._rows:
            if any(map(looks_numeric, row.cells[len(self.header) or self.width :])):
                raise InputError(
                    f"{self.name}, row {row.number}: it has {_width(row)} cells, where "
                    f"{len(self.header) or self.width} are expected. If its commas are decimal "
                    "marks, separate the columns by semicolons"
                )

    def label(self, column: int) -> str:
        named = column < len(self.header) and self.header[column]
        return repr(self.header[column]) if named else str(column + 1)

    def row_number(self, index: int) -> int:
        return self._rows[index].number

    def candidates(self, role: str) -> list[int]:
        """The column that was chosen for a role, or those whose names suggest it."""
        if role in self._chosen:
            return self._named(self._chosen[role])
        usual = [k for k, name in enumerate(self.header) if _usual(name, role)]
        hint = re.compile(_ROLES[role][2])
        return usual or [k for k, name in enumerate(self.header) if hint.search(_bare(name))]

    def _named(self, wanted: str) -> list[int]:
        for simplify in (str, _fold, _bare):
            if found := [
                k for k, name in enumerate(self.header) if simplify(name) == simplify(wanted)
            ]:
                return found
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return [int(wanted) - 1]
        known = self.header or [str(k + 1) for k in range(self.width)]
        raise InputError(f"{self.name}: {unknown('column', wanted, known)}")

    def find(self, roles: Sequence[str]) -> list[int]:
        """One column for each role: by name, or by order where that leaves no choice."""
        found: dict[str, int] = {}
        for role in roles:
            columns = [k for k in self.candidates(role) if k not in found.values()]
            if len(columns) > 1:
                raise self._ambiguous(role, columns, f"several {_ROLES[role][0]} columns")
            if columns:
                found[role] = columns[0]
        missing = [role for role in roles if role not in found]
        others = [k for k in self._filled_columns() if k not in found.values()]
        # Unknown names may stand in any order. One role may go by elimination, but not the time.
        unsafe = self.header and (len(missing) > 1 or "t" in missing)
        if missing and (len(others) != len(missing) or unsafe):
            what = f"no column named as a {_ROLES[missing[0]][0]}"
            raise self._ambiguous(missing[0], others or list(range(self.width)), what)
        found |= dict(zip(missing, others, strict=False))
        return [found[role] for role in roles]

    def _filled_columns(self) -> list[int]:
        return [k for k in range(self.width) if any(looks_numeric(c) for _, c in self._cells(k))]

    def _ambiguous(self, role: str, columns: list[int], what: str) -> InputError:
        labels = ", ".join(map(self.label, columns))
        return InputError(
            f"{self.name} has {what}; the candidates are {labels}. "
            f"Choose with --columns {role}=NAME, or by number"
        )

    def time_columns(self) -> dict[int, float]:
        """The columns whose names are times, as in `12`, `t=12` or `12 h`."""
        labels = {k: _TIME_LABEL.fullmatch(_fold(name)) for k, name in enumerate(self.header)}
        matches = {k: match for k, match in labels.items() if match}
        counted = [match["time"] for match in matches.values()] == [
            str(k + 1) for k in range(len(matches))
        ]
        if counted and all(
            re.fullmatch(r"(rho|ρ|dens|density)\W?_?\d+", m[0]) for m in matches.values()
        ):
            return {}  # Dens1, Dens2 and so on are replicates
        if len(units := {m["unit"][0] for m in matches.values() if m["unit"]}) > 1:
            raise InputError(f"{self.name} has times in several units: {', '.join(sorted(units))}")
        return {k: float(m["time"].replace(",", ".")) for k, m in matches.items()}

    def _cells(self, column: int) -> list[tuple[int, Any]]:
        return [(r.number, r.cells[column] if column < len(r.cells) else "") for r in self._rows]

    def numbers(self, columns: Sequence[int]) -> list[Array]:
        """The columns as arrays. A cell that is missing or no finite number is an error."""
        cells = [self._cells(column) for column in columns]
        everything = (cell for column in cells for cell in column)
        decimal = self._options.decimal or find_decimal(everything, self._separator, self.name)
        for texts in cells if not self._options.decimal else []:
            check_grouping(texts, decimal, self.name)
        arrays = [np.array([to_number(cell, decimal) for _, cell in column]) for column in cells]
        for column, texts, values in zip(columns, cells, arrays, strict=True):
            if (bad := ~np.isfinite(values)).any():
                row, cell = texts[int(bad.argmax())]
                fault = "the value is missing" if cell == "" else f"{cell!r} is not a finite number"
                raise InputError(f"{self.name}, row {row}, column {self.label(column)}: {fault}")
        return arrays


def _width(row: Row) -> int:
    return max(k for k, cell in enumerate(row.cells) if cell != "") + 1


def _from_memory(source: Mapping[str, Any] | pd.DataFrame) -> tuple[list[str], list[Row]]:
    def cell(value: Any) -> Any:
        return float(value) if isinstance(value, int | float | np.number) else str(value)

    try:
        frame = pd.DataFrame(source)
    except ValueError:
        raise InputError("a table's columns must be lists of the same length") from None
    rows = enumerate(frame.itertuples(index=False, name=None), 1)
    return list(map(str, frame.columns)), [Row(k, list(map(cell, row))) for k, row in rows]


def _is_header(row: Row) -> bool:
    names = [cell for cell in row.cells if isinstance(cell, str)]
    return any(_usual(name, role) for name in names for role in _ROLES)


def _split_header(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The header, or none, and the rows of data. Titles, comments and a row of units go."""
    plain = [row for row in rows if not row.comment]
    numeric = [row for row in plain if any(map(looks_numeric, row.cells))]
    if not numeric:
        return [], []
    width, last = Counter(map(_width, numeric[::-1])).most_common(1)[0][0], numeric[-1]
    pattern = [k for k, cell in enumerate(last.cells) if looks_numeric(cell)]

    def is_data(row: Row) -> bool:
        if looks_numeric(next(cell for cell in row.cells if cell != "")):
            return True
        hits = sum(k < len(row.cells) and looks_numeric(row.cells[k]) for k in pattern)
        return hits > 0 and _width(row) >= width and not _is_header(row)

    first = next(filter(is_data, numeric), numeric[0])
    # Times as column names, over a corner cell that is empty or has a name of its own.
    corner = first.cells[pattern[0]] if pattern[0] < len(first.cells) else ""
    named_above = any(_is_header(row) for row in plain if row.number < first.number)
    if first is not last and width > 2 and not looks_numeric(corner) and not named_above:
        return _names(first), [row for row in plain if row.number > first.number]
    above = [row for row in rows if row.number < first.number and _width(row) >= width]
    named = [row for row in above if _is_header(row) and (not row.comment or _width(row) == width)]
    unnamed = [row for row in above if not row.comment]
    narrow = [r for r in plain if r.number < first.number and _is_header(r) and _width(r) > 1]
    headers = [row for row in named if not row.comment] or named or unnamed or narrow
    if not headers:
        return [], [row for row in plain if row.number >= first.number]
    if not named and all(is_spoilt(cell) for cell in _names(headers[-1])):
        return [], [row for row in plain if row.number >= headers[-1].number]
    header = headers[-1]
    body = [row for row in plain if row.number > header.number and row.cells != header.cells]
    if body and body[0].number < first.number and not any(map(is_spoilt, body[0].cells)):
        body = body[1:]  # units
    return _names(header), body


def _names(row: Row) -> list[str]:
    return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in row.cells[: _width(row)]]
