"""What each kind of table must hold."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chain_model.errors import InputError
from chain_model.functions import Curve
from chain_model.numerics.types import Array
from chain_model.tables.columns import ReadOptions, Table
from chain_model.tables.files import Upload

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".xlsx", ".xlsm", ".xls", ".ods")


def is_file_name(text: str, folder: Path = Path()) -> bool:
    """Whether text names a file. A bare word or number is a formula, whatever files there are."""
    if text.lower().endswith(_SUFFIXES):
        return True
    return any(mark in text for mark in "./\\") and os.path.isfile(folder / text)


def is_table(value: Any) -> bool:
    if isinstance(value, str):
        return is_file_name(value)
    return isinstance(value, os.PathLike | Mapping | pd.DataFrame | Upload | Curve)


def read_curve(source: Any, roles: tuple[str, str], options: ReadOptions) -> Curve:
    """A function given by rows in any order. An x may stand in two rows in a row, for a jump."""
    if isinstance(source, Curve):
        return source
    table = Table(source, options)
    if roles[1] == "rho" and (table.candidates("t") or _is_wide(table, options)):
        t, x, y = _over_time(table, options)
        chosen = _at_time(t, table, options)
        x, y = x[chosen], y[chosen]
    else:
        x, y = table.numbers(table.find(roles))
    if (np.diff(x) <= 0).all():
        x, y = x[::-1], y[::-1]
    in_order = (np.diff(x) >= 0).all()
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    differs = np.append(True, (np.diff(x) != 0) | (np.diff(y) != 0))
    x, y = x[differs], y[differs]
    repeated = x[2:][x[2:] == x[:-2]] if in_order else x[1:][x[1:] == x[:-1]]
    if len(repeated):
        raise InputError(
            f"{table.name} has several values at {roles[0]} = {repeated[0]:g}; "
            f"a jump needs exactly two, in rows that are sorted by {roles[0]}"
        )
    if x[0] == x[-1]:
        raise InputError(f"{table.name} needs at least two different values of {roles[0]}")
    return Curve(roles, x, y)


def read_positions(source: Any, options: ReadOptions) -> Array:
    """A read-only array. A file's rows may come in any order; an array must be sorted."""
    if isinstance(source, str) or is_table(source):
        table = Table(source, options)
        columns = table.find(["x"])
        (x,) = table.numbers(columns)
        if table.candidates("t"):
            x = x[_at_time(table.numbers(table.find(["t", "x"]))[0], table, options)]
        x = np.sort(x)
    else:
        try:
            x = np.array(source, dtype=float)
        except (TypeError, ValueError):
            raise InputError("expected a list of numbers or a file") from None
    if x.ndim != 1 or len(x) < 2:
        raise InputError("expected a flat list of at least two numbers")
    if (bad := ~np.isfinite(x)).any():
        raise InputError(f"entry {bad.argmax()} is {x[bad][0]}; all must be finite")
    if (falls := np.diff(x) < 0).any():
        k = int(falls.argmax()) + 1
        raise InputError(f"they must be sorted, but entry {k} ({x[k]:g}) is below {x[k - 1]:g}")
    x.flags.writeable = False
    return x


def read_observations(source: Any, options: ReadOptions) -> pd.DataFrame:
    """Densities over time as t, x and rho, from a long table or one with a column for each time."""
    t, x, rho = _over_time(Table(source, options), options)
    return pd.DataFrame({"t": t, "x": x, "rho": rho}).sort_values(
        ["t", "x", "rho"], ignore_index=True
    )


def _is_wide(table: Table, options: ReadOptions) -> bool:
    return "rho" not in options.chosen() and len(table.time_columns()) > 1


def _over_time(table: Table, options: ReadOptions) -> tuple[Array, Array, Array]:
    if not _is_wide(table, options):
        t, x, rho = table.numbers(table.find(["t", "x", "rho"]))
        return t, x, rho
    times = table.time_columns()
    others = [k for k in range(table.width) if k not in times]
    x, *profiles = table.numbers([*(others if len(others) == 1 else table.find(["x"])), *times])
    return np.repeat(list(times.values()), len(x)), np.tile(x, len(times)), np.concatenate(profiles)


def _at_time(t: Array, table: Table, options: ReadOptions) -> Any:
    """A mask of the rows at the only time, or at the chosen one."""
    times = np.unique(t)
    if options.at_time is None and len(times) == 1:
        return t == times[0]
    if options.at_time is not None:
        nearest = times[np.abs(times - options.at_time).argmin()]
        if np.isclose(nearest, options.at_time, rtol=1e-5, atol=0):
            return t == nearest
    listed = ", ".join(f"{time:g}" for time in times[:12]) + (", …" if len(times) > 12 else "")
    raise InputError(f"{table.name} has the times {listed}; choose one with --at-time")
