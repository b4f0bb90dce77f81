"""Plots of measured tracks, and of what a fit has learned."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from analysis.fitting import Fit
from analysis.inputs import as_problem, as_run
from analysis.plots import style
from analysis.tracks import as_tracks
from chain_model.errors import InputError
from chain_model.problem import Problem
from chain_model.simulation import frames_of, link_columns, velocities

_MOST_WINDOWS, _MOST_TRACKS, _MOST_DOTS = 15, 12, 4000


def predicted_tracks(result: Fit, ax: Axes | None) -> Axes:
    """Some windows and tracks from the middle of the table that has most rows."""
    ax, rows = style.labelled(ax, "time t", "position x", result), result.predictions
    rows = rows[rows["table"] == rows["table"].mode()[0]]
    starts = rows["start"].unique()
    rows = rows[
        rows["start"].isin(starts[max(len(starts) - _MOST_WINDOWS, 0) // 2 :][:_MOST_WINDOWS])
    ]
    rows = rows[rows["id"].isin(rows["id"].unique()[:_MOST_TRACKS])]
    measured = [track[["t", "x"]].to_numpy() for _, track in rows.groupby("id")]
    ax.add_collection(LineCollection(measured, colors=style.GREY, linewidths=1, label="measured"))
    ax.plot(rows["t"], rows["model"], ".", color=style.RED, markersize=3, label="predicted")
    style.legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def force(result: Fit, ax: Axes | None = None) -> Axes:
    """The force that a fit's `result` has learned, on `ax`, with its band where data are."""
    if result.force is None:
        raise InputError('this fit has learned no force; give it free="force"')
    ax, table = style.labelled(ax, "scaled distance ω", "force f", result), result.force
    seen = table[table["covered"]]
    ax.axvspan(seen["w"].min(), seen["w"].max(), fc="0.94", ec="0.75", label="covered by the data")
    ax.plot(table["w"], table["f"], ":", color=style.BLUE)
    ax.plot(seen["w"], seen["f"], color=style.BLUE, label="learned")
    ax.set_ylim(ax.get_ylim())  # a band that the data leave open must not set the scale
    ax.fill_between(
        seen["w"],
        seen["low"],
        seen["high"],
        color=style.BLUE,
        alpha=0.3,
        linewidth=0,
        label="95 % band",
    )
    style.legend(ax)
    return ax


def speed_density(
    data: Any, ax: Axes | None = None, problem: Any = None, window: float | None = None
) -> Axes:
    """Speed against the density of the link ahead, on `ax`, with a dot for each particle and time.

    `data` is a run, or one or several tables of tracks, whose speeds are means over `window` (ten
    frames by default). The line is the drift of the run, or of a `problem` or fit.
    """
    ax, rng = style.labelled(ax, "density ρ ahead", "speed", problem), np.random.default_rng(0)
    law: Problem | None = None if problem is None else as_problem(problem)
    sources, densest = data if isinstance(data, list | tuple) else [data], 0.0
    for k, source in enumerate(sources):
        if hasattr(source, "problem"):
            dots, law = _of_run(source), law or source.problem
        else:
            dots = _of_tracks(as_tracks(source), window, law.radius * law.threshold if law else 1.0)
        dots = dots[np.isfinite(dots).all(axis=1)]
        dots = dots[rng.permutation(len(dots))[:_MOST_DOTS]]
        ax.plot(*dots.T, ".", color=style.PALETTE[k % 6], markersize=2, alpha=0.3)
        densest = max(densest, np.quantile(dots[:, 0], 0.995) if len(dots) else 0.0)
    ax.set_xlim(0, 1.1 * densest or 1.0)
    if law and "rho" in law.resolved.drift.uses:
        rho = np.linspace(*ax.get_xlim(), 300)[1:]
        where = f" at x = {law.x_min:g}" * ("x" in law.resolved.drift.uses)
        ax.plot(
            rho, law.resolved.drift(0 * rho + law.x_min, 0.0, 0.0, rho), "k", label=f"drift{where}"
        )
        style.legend(ax)
    return ax


def _of_run(source: Any) -> np.ndarray:
    run = as_run(source)
    living = [(frame.problem or run.problem, frame) for frame in frames_of(run) if len(frame.omega)]
    return np.vstack(
        [np.c_[link_columns(*state)["rho"], velocities(*state)[:-1]] for state in living]
    )


def _of_tracks(tracks: pd.DataFrame, window: float | None, mass: float) -> np.ndarray:
    tracks, period = tracks.sort_values(["t", "x"]), tracks.attrs["length"]
    at_once, times = tracks.groupby("t")["x"], np.unique(tracks["t"])
    ahead = at_once.shift(-1).fillna(at_once.transform("first") + (period or np.nan))
    frames = round(window / np.median(np.diff(times))) if window else 10
    later = tracks.groupby("id")[["t", "x"]].shift(-int(np.clip(frames, 1, len(times) - 1)))
    return np.c_[
        mass / (ahead - tracks["x"]), (later["x"] - tracks["x"]) / (later["t"] - tracks["t"])
    ]
