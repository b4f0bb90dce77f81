"""What a table of one time must hold: a curve, or positions."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chain_model.arrays import Array
from chain_model.errors import InputError
from chain_model.tables import headers
from chain_model.tables.files import Upload
from chain_model.tables.groups import EACH, Groups, is_unbroken, values_alone
from chain_model.tables.options import ReadOptions
from chain_model.tables.records import Records, column_name
from chain_model.tables.report import MOST_PLACES, counted, listed

_SUFFIXES = (
    ".csv",
    ".tsv",
    ".tab",
    ".mdf",
    ".txt",
    ".dat",
    ".prn",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".ods",
    ".parquet",
)
_PRINTED_PRECISION = 1e-5  # a time that was copied from a message has six digits


@dataclass(frozen=True, eq=False)
class Curve:
    """A table of points, joined by straight lines and constant beyond its ends."""

    names: tuple[str, str]
    x: Array
    y: Array

    def __call__(self, x: Array) -> Array:
        return np.interp(x, self.x, self.y)

    def to_dict(self) -> dict[str, list[float]]:
        return {self.names[0]: self.x.tolist(), self.names[1]: self.y.tolist()}

    def __repr__(self) -> str:
        return f"<table of {len(self.x)} points>"


@dataclass(frozen=True, eq=False)
class Particles:
    """Positions, and the rest lengths of the links between them."""

    x: Array
    rest: Array

    def to_dict(self) -> dict[str, list[float]]:
        return {"x": self.x.tolist(), "rest": [0.0, *self.rest.tolist()]}

    def __repr__(self) -> str:
        return f"<table of {len(self.x)} particles>"


def is_file_name(text: str, folder: Path = Path()) -> bool:
    """Whether text names a file. A bare word or number is a formula, whatever files there are."""
    if text.lower().endswith(_SUFFIXES):
        return True
    looks_like_a_path = any(mark in text for mark in "./\\")
    return looks_like_a_path and os.path.isfile(os.path.join(folder, os.path.expanduser(text)))


def is_table(value: Any) -> bool:
    if isinstance(value, str):
        return is_file_name(value)
    return isinstance(value, os.PathLike | Mapping | pd.DataFrame | Upload | Curve | Particles)


def read_curve(
    source: Any, roles: tuple[str, str], options: ReadOptions, notes: list[str] | None = None
) -> Curve:
    """A function given by rows in any order. An x may stand in two rows in a row, for a jump."""
    if isinstance(source, Curve):
        return source
    records = Records(source, roles, options, timed=False)
    table = _at_time(values_alone(records), records)
    groups = Groups(records, [roles[0]], repeats_are_jumps=True)
    table = _one_group(groups, table)
    if table[roles[0]].isna().any():
        raise records.first_gap[roles[0]].error
    known = table[table[roles[1]].notna()]
    if len(known) < len(table):
        _note_gaps(records, table[table[roles[1]].isna()], known[roles[0]], groups.pooled)
    if groups.pooled:
        known = known.groupby(roles[0], as_index=False)[roles[1]].mean()
    x, y = _sorted_points(known, records)
    records.report.read.append(f"{counted(len(x), 'point')} from {x[0]:g} to {x[-1]:g}")
    if jumps := int(np.count_nonzero(np.diff(x) == 0)):
        records.report.read.append(counted(jumps, "jump"))
    if notes is not None:
        notes += records.report.lines()
    return Curve(roles, x, y)


def _sorted_points(table: pd.DataFrame, records: Records) -> tuple[Array, Array]:
    """Each point once. Only rows that came in order show which way a jump goes."""
    across, up = records.roles
    x, y = table[across].to_numpy(), table[up].to_numpy()
    if (np.diff(x) <= 0).all():
        x, y = x[::-1], y[::-1]
    came_in_order = (np.diff(x) >= 0).all()
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    is_new = np.ones(len(x), dtype=bool)
    is_new[1:] = (np.diff(x) != 0) | (np.diff(y) != 0)
    x, y = x[is_new], y[is_new]
    allowed = 2 if came_in_order else 1  # values at one x
    repeated = x[allowed:][x[allowed:] == x[:-allowed]]
    if len(repeated):
        raise InputError(
            f"{records.name} has several values at {across} = {repeated[0]:g}; "
            f"a jump needs exactly two, in rows that are sorted by {across}"
        )
    if not len(x) or x[0] == x[-1]:
        raise InputError(f"{records.name} needs at least two different values of {across}")
    return x, y


def _note_gaps(records: Records, gaps: pd.DataFrame, known: pd.Series, pooled: bool) -> None:
    """A straight line bridges a gap between known values. Any other would change the shape."""
    x, y = records.roles
    if pooled:
        records.report.left_out.append(counted(len(gaps), "missing value"))
        gaps = gaps[~gaps[x].isin(known)]
    inside = (gaps[x] > known.min()) & (gaps[x] < known.max()) & ~gaps[x].isin(known)
    if not inside.all():
        row = gaps["row"][~inside].iloc[0]
        fault = f"{records.name}, row {row}: the value is missing"
        if y in records.first_gap and records.first_gap[y].row == row:
            fault = str(records.first_gap[y].error)  # it names the column too
        raise InputError(
            f"{fault}; at an end or a jump no line can bridge the gap, so fill it in or delete "
            "the row"
        )
    if len(gaps):
        where = f"{x} = {listed(np.unique(gaps[x]).tolist(), MOST_PLACES)}"
        records.report.warn(f"The value at {where} is missing: a straight line bridges the gap.")


def read_positions(
    source: Any,
    options: ReadOptions,
    ring: bool = False,
    notes: list[str] | None = None,
    traits: dict[str, Any] | None = None,
) -> Array | Particles:
    """A read-only array. A file's rows may come in any order; an array must be sorted.

    A table that a run has recorded fills in those of its traits that `traits` names.
    """
    if isinstance(source, Particles):
        return source
    rest = None
    if isinstance(source, str) or is_table(source):
        records = Records(source, ["x"], options, timed=False)
        x, rest = _particles(records, ring, {} if traits is None else traits)
        if notes is not None:
            notes += records.report.lines()
    else:
        try:
            x = np.array(source, dtype=float)
        except (TypeError, ValueError):
            raise InputError("expected a list of numbers or a file") from None
    if x.ndim != 1 or len(x) < 2:
        raise InputError("expected a flat list of at least two numbers")
    if (bad := ~np.isfinite(x)).any():
        raise InputError(f"entry {bad.argmax()} is {x[bad][0]}; all must be finite")
    if (falls := x[1:] < x[:-1]).any():
        k = int(falls.argmax()) + 1
        raise InputError(f"they must be sorted, but entry {k} ({x[k]:g}) is below {x[k - 1]:g}")
    x.flags.writeable = False
    return x if rest is None else Particles(x, rest)


def _label_for(role: str, records: Records) -> str | None:
    """The label that was chosen for a role, or whose name suggests it most."""
    wanted = records.options.chosen().get(role)
    best, most = None, 0
    for label in records.labels:
        name = column_name(label)
        if wanted:
            if headers.fold(name) == headers.fold(wanted):
                return label
        elif (strength := headers.evidence(name, role)) > most:
            best, most = label, strength
    return best


def _particles(records: Records, ring: bool, traits: dict[str, Any]) -> tuple[Array, Array | None]:
    """The chain at one time of a set of tracks, with its rest lengths if the table has them."""
    identity = _label_for("id", records)
    rest = _label_for("rest", records)
    omega = _label_for("w", records)
    if records.options.at_time is not None and "t" not in records.table and records.labels:
        raise InputError(
            f"{records.name} has no column named as a time, for --at-time; the candidates are "
            f"{listed(records.labels)}. Choose with --columns t=NAME, or by number"
        )
    table = _at_time(values_alone(records), records)
    trait_labels = {}
    if rest:  # a recorded run: these columns describe its links, and are no groups
        recorded = [name for name in headers.TRAIT_ROLES if repr(name) in records.labels]
        trait_labels = {name: repr(name) for name in recorded}
        of_links = [rest, omega, *trait_labels.values()]
        records.labels = [name for name in records.labels if name not in of_links]
    groups = Groups(records, [identity or "row"])
    groups.used.add(identity or "")
    table = _one_group(groups, table).sort_values("x", kind="stable")
    if table["x"].isna().any():
        row = table["row"][table["x"].isna()].iloc[0]
        raise InputError(f"{records.name}, row {row}: the position is missing")
    if identity and table[identity].duplicated().any():
        twice = records.text(table[identity][table[identity].duplicated()].iloc[0])
        raise InputError(
            f"{records.name} has particle {twice} of {identity} in several rows, as tracks have. "
            "Name their time with --columns t=NAME, and choose one with --at-time"
        )
    x = table["x"].to_numpy(copy=True)
    records.report.read.append(counted(len(x), "particle"))
    if not rest or len(x) < 2:
        return x, None
    values = records.sheet.values(records.decimal)
    lengths = values[table[rest]]
    if not (lengths[1:] > 0).all():
        row = table["row"].iloc[1 + (lengths[1:] > 0).argmin()]
        raise InputError(f"{records.name}, row {row}: {rest} must be a positive number")
    records.report.read.append(f"rest lengths from {rest}")
    for name, label in trait_labels.items():
        if name in traits:
            traits[name] = values[table[label]]
            records.report.read.append(f"{name} from {label}")
        else:
            records.report.left_out.append(f"{label}, as {name} is given")
    if not lengths[0] > 0:
        return x, lengths[1:]
    if not ring:
        records.report.left_out.append("the first particle's link, which only a ring has")
        return x, lengths[1:]
    if omega and (gap := values[table[omega]][0] * lengths[0]) >= 0:
        x = np.append(x, x[-1] + gap)  # the first particle again, one turn ahead
    return x, np.roll(lengths, -1)


def _one_group(groups: Groups, table: pd.DataFrame) -> pd.DataFrame:
    if not groups.records.labels and is_unbroken(table):
        groups.wishes = []  # the option serves all of a problem's tables, and this has no groups
    parts = groups.split(table)
    if len(parts) > 1:
        raise InputError(f"only `fit` takes --group {EACH}; pick one of {listed(parts)}")
    return next(iter(parts.values()))


def _at_time(table: pd.DataFrame, records: Records) -> pd.DataFrame:
    """The rows at the only time, or at the chosen one."""
    wanted = records.options.at_time
    if "t" not in table:
        if wanted is not None and records.roles[-1] in ("x", "rho"):
            records.report.warn("It has no times, so --at-time does not apply.")
        return table
    if (undated := table["t"].isna() & table[records.roles[-1]].notna()).any():
        raise InputError(
            f"{records.name}, row {table['row'][undated].iloc[0]}: the time is missing"
        )
    times = np.unique(table["t"].dropna())
    nearest = times[np.abs(times - (wanted or 0.0)).argmin()]
    if wanted is None:
        is_settled = len(times) == 1
    else:
        is_settled = bool(np.isclose(nearest, wanted, rtol=_PRINTED_PRECISION, atol=0))
    if is_settled:
        records.report.read.append(f"at t = {nearest:g} {records.time_unit}".strip())
        return table[table["t"] == nearest]
    known = f"{listed(times.tolist())} {records.time_unit}".strip()
    raise InputError(f"{records.name} has the times {known}; choose one with --at-time")
