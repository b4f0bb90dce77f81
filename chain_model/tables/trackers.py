"""The points in a tracker's export: who was where, and when.

The names of columns are those of TrackMate's spot table, Trackpy, ImageJ's Manual Tracking,
MTrackJ's point table and data file, Imaris's position statistics, and PeTrack.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chain_model.arrays import Array
from chain_model.errors import InputError
from chain_model.tables import headers, times
from chain_model.tables.cells import Kind, Sheet
from chain_model.tables.columns import Columns
from chain_model.tables.layout import Block
from chain_model.tables.numbers import Numbers
from chain_model.tables.options import ReadOptions
from chain_model.tables.report import Report, counted, listed
from chain_model.tables.sources import open_sheet

# For each role, its names from the most telling to the least.
_NAMES = {
    "id": (r"track ?id|tid|track ?(n\W*|n[or]|number)|particle( ?id)?|trajectory( ?id)?",
           r"(track|parent|agent|person|pedestrian|walker|cell|object)( ?(id|n[or]|number))?",
           "id"),
    "t": ("position t", "t|time|elapsed( time)?|timestamp|t(ime)? (s|sec|ms|min|h)"),
    "frame": (r"frame( ?(id|n[or]|number))?|slice( ?(n\W*|n[or]))?|time ?(index|point)|step",),
    **{axis: (f"(position|pos|centroid|location) ?{axis}|{axis}( ?(position|pos|px|[uµμmc]?m))?",)
       for axis in "xyz"},
}  # fmt: skip
_NAMES["x"] += ("position|pos|location",)
_NOUNS = {"id": "track", "t": "time or frame", "x": "position"}
_FRAME_RATE = re.compile(r"(?:frame ?rate|fps)\W*(\d+(?:[.,]\d+)?)|(\d+(?:[.,]\d+)?) ?fps", re.I)
_HEADER_ROWS = 100
_MEASURED = (Kind.NUMBER, Kind.QUANTITY)


class Points(NamedTuple):
    t: Array
    ids: np.ndarray
    places: Array  # a column for each axis
    rows: np.ndarray  # as the file counts them
    report: Report


def holds_tracks(source: Any, options: ReadOptions) -> bool:
    """Whether a table names tracks, and no density."""
    sheet = open_sheet(source, options)
    if _is_data_file(sheet) or "id" in options.chosen():
        return True
    names = _header(sheet, options)[1]
    found = _roles(names, {})
    dense = "rho" in options.chosen() or any(
        headers.evidence(name, "rho") > headers.FAINT for name in names
    )
    return "id" in found and "x" in found and bool({"t", "frame"} & found.keys()) and not dense


def read_points(source: Any, options: ReadOptions, frame_rate: float | None) -> Points:
    sheet = open_sheet(source, options)
    if _is_data_file(sheet):
        return _of_data_file(sheet, frame_rate)
    row, names = _header(sheet, options)
    report, chosen = Report(sheet.name), options.chosen()
    below = np.flatnonzero(~sheet.comments & (np.arange(len(sheet.codes)) > row))
    if not np.isin(sheet.kinds[below], _MEASURED).any():
        raise InputError(f"{sheet.name} has no rows of numbers")
    names = [*names, *[""] * sheet.codes.shape[1]][: sheet.codes.shape[1]]
    header = [[name or "·"] for name in names]  # a column may lack a name, as ImageJ's first does
    columns = Columns(sheet, Block(below, header), options)
    found = _roles(names, {role: columns.candidates(role)[0] for role in chosen if role in _NAMES})
    for role in ("x", "id", "t"):
        if role not in found and (role != "t" or "frame" not in found):
            raise InputError(
                f"{sheet.name} has no column named as a {_NOUNS[role]}; it has "
                f"{listed(filter(None, names), 20) or 'no names'}. Choose with --columns "
                f"{role}=NAME, or by number"
            )
    # Further rows of names and units have no number where the others have.
    data = np.isin(columns.kinds[:, list(found.values())], _MEASURED).any(axis=1)
    if not data.any():
        raise InputError(f"{sheet.name} has no rows of numbers")
    units = [sheet.row(k) for k in below[: data.argmax()]]
    titles = [" ".join(cells) for cells in zip(names, *units[-1:], strict=True)]
    columns = Columns(sheet, Block(below[data], header), options)
    axes = [found[axis] for axis in "xyz" if axis in found]
    numbers = Numbers(columns, [k for role, k in found.items() if role != "id"], options.decimal)
    places = np.column_stack([numbers.measured(k).values for k in axes])
    t = _times(numbers, found, titles, frame_rate, row, report)
    ids = _identities(columns, found["id"], names)
    report.read.append(f"tracks from {names[found['id']]!r}")
    report.read.append(f"positions from {listed(repr(titles[k].strip()) for k in axes)}")
    known = ~(np.isnan(t) | np.isnan(places).any(axis=1) | pd.isna(ids))
    if not known.any():
        read = listed(repr(names[k]) for k in found.values())
        raise InputError(f"{sheet.name} has no row with a value in each of {read}")
    rows = sheet.row_numbers[columns.rows]
    if not known.all():
        what = counted(int((~known).sum()), "point")
        report.left_out.append(
            f"{what} without a track, a time or a place (row {listed(rows[~known], 6)})"
        )
    ids = ids[known]
    whole = ids.dtype.kind == "f" and not (ids % 1).any()
    return Points(
        t[known], ids.astype(np.int64) if whole else ids, places[known], rows[known], report
    )


def _roles(names: list[str], chosen: dict[str, int]) -> dict[str, int]:
    found, words = (
        dict(chosen),
        [" ".join(headers.bare(name).replace(".", " ").split()) for name in names],
    )
    for role, patterns in _NAMES.items():
        fitting = (
            k for pattern in patterns for k, word in enumerate(words) if re.fullmatch(pattern, word)
        )
        best = next((k for k in fitting if k not in found.values()), None)
        # Whoever chooses x chooses the other axes too, and likewise for the time.
        settled = (
            role in chosen
            or (role in "yz" and "x" in chosen)
            or (role == "t" and "frame" in chosen)
        )
        if best is not None and not settled:
            found[role] = best
    return found


def _header(sheet: Sheet, options: ReadOptions) -> tuple[int, list[str]]:
    """The first row that names the most roles, and its names. Without one, −1 and none."""
    best, most, wanted = (-1, list[str]()), 0, {headers.fold(v) for v in options.chosen().values()}
    for row in range(1 if sheet.named else min(len(sheet.codes), _HEADER_ROWS)):
        if not (sheet.kinds[row] == Kind.TEXT).any():
            continue
        names = sheet.row(row)
        if sheet.comments[row] and sum(map(bool, names)) == 1:  # its separator may be another
            names = names[0].split()
        count = len(_roles(names, {})) + sum(headers.fold(name) in wanted for name in names)
        if count > most and (count > 1 or not sheet.comments[row]):
            best, most = (row, names), count
    return best


def _identities(columns: Columns, column: int, names: list[str]) -> np.ndarray:
    sheet, codes = columns.sheet, columns.codes[:, column]
    ids: np.ndarray = np.fmax(*(sheet.values(mark)[codes] for mark in ("comma", "point")))
    distinct, which = np.unique(codes[texts := np.isnan(ids)], return_inverse=True)
    words = np.array([*map(sheet.word, distinct)], dtype=object)
    named = ~np.isin(sheet.word_kinds[distinct], (Kind.EMPTY, Kind.MISSING)) & (words != "None")
    if named.any():
        ids = np.array([f"{value:.15g}" for value in ids], dtype=object)
        ids[texts] = np.where(named, words, np.array(None))[which]
    elif "CID" in names:  # MTrackJ counts the tracks anew in each cluster
        ids = _in_clusters(sheet.values("point")[columns.codes[:, names.index("CID")]], ids)
    return ids


def _in_clusters(clusters: Array, tracks: Array) -> Array:
    if np.ptp(clusters) == 0:
        return tracks
    return np.asarray(clusters * 10 ** math.ceil(math.log10(np.nanmax(tracks) + 1)) + tracks)


def _times(
    numbers: Numbers,
    found: dict[str, int],
    titles: list[str],
    frame_rate: float | None,
    header: int,
    report: Report,
) -> Array:
    sheet, words = numbers.sheet, [headers.fold(title) for title in titles]
    clock, frames = found.get("t"), found.get("frame")
    imaris = "position x" in words and bool({"unit", "category", "collection"} & set(words))
    if clock is not None and ("frame" in words[clock] or (imaris and words[clock] == "time")):
        clock, frames = None, clock if frames is None else frames
    if clock is not None and (frame_rate is None or frames is None):
        if frame_rate is not None:
            raise InputError(
                f"{sheet.name} has times in {titles[clock].strip()!r}; leave out the frame rate, "
                f"or say that they count frames with --columns frame={clock + 1}"
            )
        (t,), unit, _ = times.resolve([numbers.times(clock)], numbers.decimal)
        report.read.append(f"times from {titles[clock].strip()!r}" + f" in {unit}" * bool(unit))
        return t
    assert frames is not None
    above = " ".join(" ".join(sheet.row(row)) for row in range(max(header, 0)))
    stated = _FRAME_RATE.search(above)
    own = float((stated[1] or stated[2]).replace(",", ".")) if stated else None
    if frame_rate and (clock is not None or own not in (None, frame_rate)):
        report.remarks.append("The frame rate that was given replaces the file's own times.")
    from_one = imaris or words[frames].startswith("slice")
    return _of_frames(numbers.measured(frames).values, from_one, frame_rate or own, report)


def _of_frames(frames: Array, from_one: bool, frame_rate: float | None, report: Report) -> Array:
    if not frame_rate:
        raise InputError(
            f"{report.name} counts frames, and does not say how many there are in a unit of time; "
            "give that as frame_rate, or --frame-rate"
        )
    report.read.append(f"times from frames, at {frame_rate:g} a unit of time")
    return (frames - from_one) / frame_rate


def _is_data_file(sheet: Sheet) -> bool:
    return bool(len(sheet.codes)) and sheet.word(sheet.codes[0, 0]).startswith("MTrackJ")


def _of_data_file(sheet: Sheet, frame_rate: float | None) -> Points:
    """MTrackJ's .mdf: under `Cluster n` and `Track n` stand lines `Point n x y z frame channel`."""
    if sheet.codes.shape[1] < 6:
        raise InputError(f"{sheet.name} has no points")
    values, report = sheet.values("point")[sheet.codes[:, :6]], Report(sheet.name)
    distinct, which = np.unique(sheet.codes[:, 0], return_inverse=True)
    starts = np.array([*map(sheet.word, distinct)])[which]
    points = starts == "Point"
    cluster, track = (
        values[np.maximum.accumulate(np.arange(len(starts)) * (starts == word)), 1][points]
        for word in ("Cluster", "Track")
    )
    if (bad := np.isnan(values[points, 2:]).any(axis=1) | np.isnan(track)).any() or not len(bad):
        where = f", row {sheet.row_numbers[points][bad.argmax()]}" if len(bad) else ""
        raise InputError(f"{sheet.name}{where}: expected `Point n x y z frame` under a track")
    report.read.append("MTrackJ's points, in pixels")
    ids = _in_clusters(np.nan_to_num(cluster), track).astype(np.int64)
    t = _of_frames(values[points, 5], True, frame_rate, report)
    return Points(t, ids, values[points, 2:5], sheet.row_numbers[points], report)
