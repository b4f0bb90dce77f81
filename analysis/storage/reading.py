"""Stored runs and sweeps, back as objects."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.storage import files
from chain_model.arrays import Statistics
from chain_model.errors import InputError
from chain_model.problem import Problem
from chain_model.simulation import ChainRun, Event, Frame
from macro import Field
from macro.grid import Grid


@dataclass(frozen=True, eq=False, repr=False)
class StoredRun(ChainRun):
    """A run of the chain, with run.json in `info` and any continuum in `field`."""

    info: dict[str, Any] = dataclasses.field(default_factory=dict)
    field: Field | None = None


def load_run(folder: Path) -> StoredRun:
    info = describe_run(folder)
    with files.reading(folder):
        if info["status"] == "running":
            raise InputError(
                f"the run in {folder} is unfinished; resume it with "
                f"`mesa-chain simulate {folder} --out {folder}`"
            )
        files.verify(folder, info["files"])
        problem = Problem(**info["parameters"])
        frames = _frames(problem, _table(folder, "particles", info))
        events = _events(_table(folder, "lineage", info))
        run = ChainRun.from_frames(
            problem, frames, Statistics(**info["statistics"]["chain"]), events
        )
        continuum = _field(problem, _table(folder, "density", info), info) if info["grid"] else None
    return StoredRun(**vars(run), info=info, field=continuum)


def describe_run(folder: Path) -> dict[str, Any]:
    """The content of a folder's run.json."""
    if not (folder / files.RUN_FILE).exists():
        raise InputError(f"{folder} is not a stored run or sweep: {files.RUN_FILE} is missing")
    info = files.read_description(folder / files.RUN_FILE)
    if missing := {"status", "parameters", "cells", "format"} - info.keys():
        raise files.damaged(folder / files.RUN_FILE, f"it lacks {', '.join(sorted(missing))}")
    return info


def _table(folder: Path, name: str, info: dict[str, Any]) -> pd.DataFrame:
    if info["format"] == "csv":
        return pd.read_csv(folder / f"{name}.csv", engine="pyarrow")  # it keeps every digit
    return pd.read_parquet(folder / f"{name}.parquet")


def _frames(problem: Problem, table: pd.DataFrame) -> list[Frame]:
    columns = [table[name].to_numpy(dtype=float) for name in ("t", "x", "omega", "rest")]
    starts = np.flatnonzero(np.diff(columns[0])) + 1
    split = (np.split(column, starts) for column in [*columns, table["id"].to_numpy()])
    frames = []
    for t, x, omega, rest, ids in zip(*split, strict=True):
        links = slice(len(x) - 1)
        if problem.left == "periodic":
            x, ids = np.append(x, x[0] + problem.x_max - problem.x_min), np.append(ids, ids[0])
            links = slice(None)
        frames.append(Frame(t[0], x, np.roll(omega, -1)[links], np.roll(rest, -1)[links], ids))
    return frames


def _events(lineage: pd.DataFrame) -> list[Event]:
    births = [
        Event(
            float(rows["born"].iloc[0]),
            rows["id"].to_numpy(),
            rows["parent"].to_numpy(dtype=np.int64),
        )
        for _, rows in lineage.dropna(subset="parent").groupby("born")
    ]
    deaths = [
        Event(float(rows["died"].iloc[0]), rows["id"].to_numpy(), None)
        for _, rows in lineage.groupby("died")
    ]
    return births + deaths


def _field(problem: Problem, table: pd.DataFrame, info: dict[str, Any]) -> Field:
    grid = Grid(**info["grid"])
    t = table["t"].to_numpy(dtype=float)[:: grid.cells].copy()
    rho = table["rho"].to_numpy(dtype=float, copy=True).reshape(len(t), grid.cells)
    return Field(problem, t, grid.edges, rho, Statistics(**info["statistics"]["continuum"]))
