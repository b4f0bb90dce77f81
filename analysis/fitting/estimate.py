"""Fits of a problem to measured densities or tracks."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from analysis.fitting.coordinates import Free, bounds_of, uses_exponent
from analysis.fitting.forward import Data
from analysis.fitting.on_densities import fit_densities
from analysis.fitting.on_tracks import fit_tracks
from analysis.fitting.result import Fit
from analysis.inputs import as_problem
from analysis.tracks import as_tracks
from chain_model.arrays import Progress, stage
from chain_model.errors import InputError, SolverError, UnusedWarning
from chain_model.problem import Parameter, Problem, as_scaled
from chain_model.tables import Observations, ReadOptions, read_groups, read_one_group
from chain_model.tables.trackers import holds_tracks

_WINDOW = Parameter(None, float, "", positive=True)


def fit(
    problem: Problem,
    observations: Any,
    free: Free = "force",
    weight_exponent: float = 0.0,
    *,
    window: float | None = None,
    cells: int | None = None,
    binned: bool = False,
    columns: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    group: str | None = None,
    use_spread: bool = False,
    progress: Progress | None = None,
) -> Fit:
    """Estimate the `free` parameters or constants from `observations`: densities, or tracks.

    The `problem` gives the force, the ends, the other parameters and a first guess. `free` is a
    list of names, or a dict of names and their bounds (low, high). The name "force" learns a smooth
    falling force law in place of the problem's. `columns`, `decimal`, `sheet` and `group` say how
    to read a table, and `progress` is told an estimate of the share that is done.

    **Densities** are a table of t, x, rho, or a file. The continuum starts from the earliest
    profile, on `cells` cells, and spans the data unless `x_min` and `x_max` are given. Residuals
    are (model − data) · |model|^−`weight_exponent`. With `binned`, an observation is the mean over
    its stretch of x, as counts are, and not the value at a point. `use_spread` divides residuals by
    the SD or SEM that the table has beside its means.

    **Tracks** are a table of `read_tracks`, or a list of them. The chain starts anew from the data
    in each `window` of time, which is by default about that of a move by half a gap.

    >>> walkers = Problem(force="0", drift="min((1/rho - l)/T, v0)", constants="v0=1,l=0.3,T=1")
    >>> fit(walkers, [tracks, more_tracks], ["v0", "l", "T"], window=1.0).parameters
    """
    problem, options = (
        as_scaled(as_problem(problem)),
        ReadOptions(columns, None, decimal, sheet, group),
    )
    read = _read(problem, observations, options)
    with warnings.catch_warnings(action="ignore", category=UnusedWarning):
        if isinstance(read, Observations):
            if window is not None:
                raise InputError("window goes with tracks, but these observations are densities")
            return fit_densities(
                Data(problem, read, binned), free, weight_exponent, cells, use_spread, progress
            )
        unused = {
            "cells": cells,
            "binned": binned,
            "use_spread": use_spread,
            "weight_exponent": float(weight_exponent),
        }
        if names := [name for name, value in unused.items() if value]:
            raise InputError(f"{names[0]} goes with densities, but these observations are tracks")
        window = None if window is None else _WINDOW.convert("window", window)
        return fit_tracks(problem, read, free, window, progress)


def _read(
    problem: Problem, observations: Any, options: ReadOptions
) -> Observations | list[pd.DataFrame]:
    if isinstance(observations, Observations):
        return observations
    sources = list(observations) if isinstance(observations, list | tuple) else [observations]
    known = [isinstance(table, pd.DataFrame) and "length" in table.attrs for table in sources]
    if not all(
        read or holds_tracks(table, options) for table, read in zip(sources, known, strict=True)
    ):
        if len(sources) > 1:
            raise InputError("several tables can be fitted together only if all hold tracks")
        return read_one_group(sources[0], options)
    if not sources or options.group:
        raise InputError("give one table of tracks or several, and no group")
    reading = {name: getattr(options, name) for name in ("columns", "decimal", "sheet")}
    tables = []
    for source, read in zip(sources, known, strict=True):
        ring: dict[str, Any] = {}
        if problem.left == "periodic" and not (read and source.attrs["length"]):
            sized = "x_max" in problem.resolved.given or isinstance(source, pd.DataFrame)
            ring = {"loop": True, "length": problem.x_max - problem.x_min if sized else None}
        tables.append(as_tracks(source, **ring, **{} if read else reading))
    return tables


def _reading(options: dict[str, Any], **defaults: str) -> ReadOptions:
    """Takes the keywords that say how to read a table out of `options`."""
    names = ("columns", "decimal", "sheet", "group")
    given: Any = {name: options.pop(name, None) or defaults.get(name) for name in names}
    return ReadOptions(**given)


def fit_groups(
    problem: Problem,
    observations: pd.DataFrame | str | os.PathLike[str],
    free: Free,
    weight_exponent: float = 0.0,
    **options: Any,
) -> dict[str, Fit]:
    """A `fit` for each group in the observations, such as each condition, by its label.

    `problem`, `observations`, `free`, `weight_exponent` and the `options` are those of `fit`. Its
    `group` is "each" here, unless it is given.
    """
    found: Any = read_groups(observations, _reading(options, group="each")).items()
    return {name: fit(problem, rows, free, weight_exponent, **options) for name, rows in found}


def compare_forces(
    problem: Problem,
    observations: Any,
    forces: Iterable[Any],
    free: Free,
    weight_exponent: float = 0.0,
    **options: Any,
) -> pd.DataFrame:
    """Fit each force law and rank them by AIC: force, loss, aic, delta_aic, and the `fit` itself.

    `problem`, `observations`, `free`, `weight_exponent` and the `options` are those of `fit`.
    `exponent` and a constant are fitted only for the `forces` that have them, and `threshold` and
    `radius` only for those of finite range. A law that cannot be fitted comes last, with its
    `error`.
    """
    rows: list[tuple[Any, ...]] = []
    failure = InputError("name at least one force to compare")
    read: Any = _read(as_problem(problem), observations, _reading(options))
    forces, progress = list(forces), options.pop("progress", None)
    for k, force in enumerate(forces):
        options["progress"] = stage(progress, k / len(forces), (k + 1) / len(forces))
        with warnings.catch_warnings(action="ignore", category=UnusedWarning):
            candidate = as_problem(problem).replace(force=force)
        has = {
            **{
                name: f"No formula uses the constant {name}." not in candidate.notes
                for name in candidate.constants or {}
            },
            "radius": np.isfinite(candidate.resolved.law.rest),
            "exponent": uses_exponent(candidate),
            "threshold": np.isfinite(candidate.resolved.law.rest),
        }
        names = {name: pair for name, pair in bounds_of(free).items() if has.get(name, True)}
        try:
            found = fit(candidate, read, names, weight_exponent, **options)
            rows.append((str(force), found.loss, found.aic, found, ""))
        except (InputError, SolverError) as error:
            rows.append((str(force), np.nan, np.nan, None, str(error)))
            failure = InputError(f"no force could be fitted: {error}")
    table = pd.DataFrame(rows, columns=["force", "loss", "aic", "fit", "error"])
    if table["fit"].isna().all():
        raise failure
    table.insert(3, "delta_aic", table["aic"] - table["aic"].min())
    return table.sort_values("aic", ignore_index=True)
