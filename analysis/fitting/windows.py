"""From parameters to tracks: the chain starts anew from the data in each window."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from analysis.fitting.forward import Route, report_solves
from analysis.tracks.order import ranks
from chain_model.arrays import Array, Indices, Progress
from chain_model.engine import OMEGA, PLACE
from chain_model.errors import InputError, SolverError
from chain_model.problem import Problem, merge
from chain_model.simulation import Simulation

_LOOKS = 4  # times in a window at which the chain is compared with the data
_ACCURACY = 1e-3  # of the solver, as a share of the typical move in a window
_LONG_RECORD, _WAITING = 30, 0.7  # windows, and the share of the usual speed below which all wait
_STEPS_PER_WINDOW = 400  # a longer solve is not retraced


class Window(NamedTuple):
    """Rows of the table: of the particles at the start, and at each later time. −1 is none."""

    table: int
    t: Array
    start: Indices
    later: Indices


class TrackData:
    """Tables of tracks as one, the windows in them, and the problem that starts from the first."""

    def __init__(
        self, problem: Problem, tables: Sequence[pd.DataFrame], window: float | None
    ) -> None:
        if problem.resolved.turns_over or problem.resolved.random:
            raise InputError("a fit to tracks follows whole particles; leave out rates and chance")
        self.notes = [note for table in tables for note in table.attrs["notes"]]
        self.periods = [float(table.attrs["length"]) for table in tables]
        tables = [
            table[["t", "id", "x"]].sort_values(["t", "x"], kind="stable") for table in tables
        ]
        self.table = pd.concat(dict(enumerate(tables)), names=["table"]).reset_index("table")
        self.table = self.table.reset_index(drop=True)
        self.table.attrs.clear()
        self.x, self.t = (self.table[name].to_numpy(float) for name in ("x", "t"))
        self.tracks = self.table.groupby(["table", "id"], sort=False).ngroup().to_numpy()
        together = (np.diff(self.t) == 0) & (np.diff(self.table["table"]) == 0)
        self.gaps = np.diff(self.x)[together]
        self.window = window or self._usual_window()
        self.windows = [w for k in range(len(tables)) for w in self._windows_of(k)]
        if not self.windows:
            raise InputError("the tracks need at least two times: a start, and one to fit")
        self.rows = np.concatenate([w.later[w.later >= 0] for w in self.windows])
        self.origins = np.concatenate(
            [np.broadcast_to(w.start, w.later.shape)[w.later >= 0] for w in self.windows]
        )
        self.owners = np.repeat(
            np.arange(len(self.windows)), [(w.later >= 0).sum() for w in self.windows]
        )
        self.move = float(np.sqrt(np.mean((self.x[self.rows] - self.x[self.origins]) ** 2)))
        self._given = self._keywords(problem)
        first = self.table["t"][self.table["table"] == self.windows[0].table]
        self.problem = self.problem_for(
            self.windows[0], {"t_end": float(first.max() - self.windows[0].t[0])}
        )

    def _usual_window(self) -> float:
        """The time in which a particle moves by half a gap, but at most an eighth of the record."""
        order = np.lexsort((self.t, self.tracks))
        same = np.diff(self.tracks[order]) == 0
        spans = self.table.groupby(self.tracks).agg(["first", "last"])
        if not same.any():
            return 1.0
        moved, lasted = (
            abs(spans[name]["last"] - spans[name]["first"]).sum() for name in ("x", "t")
        )
        longest = (spans["t"]["last"] - spans["t"]["first"]).max() / 8
        usual = min(0.5 * np.median(self.gaps) * lasted / max(moved, 1e-300), longest)
        return float(max(usual, np.median(np.diff(self.t[order])[same])))

    def _windows_of(self, table: int) -> list[Window]:
        (rows,) = np.nonzero(self.table["table"].to_numpy() == table)
        times, frame = np.unique(self.t[rows], return_inverse=True)
        track = np.unique(self.tracks[rows], return_inverse=True)[1]
        rank, bounds = (
            ranks(frame, track, self.x[rows])[track],
            np.searchsorted(frame, np.arange(len(times) + 1)),
        )
        count, ring = int(rank.max()) + 1, self.periods[table] > 0
        windows, doubts, first = [], [], 0
        while first + 1 < len(times):
            reach = times[first] + self.window * (1 + 1e-6)
            last = max(int(np.searchsorted(times, reach, side="right")) - 1, first + 1)
            looks = np.unique(
                np.linspace(first, last, _LOOKS + 1).round().astype(int)[1:].clip(first + 1)
            )
            start, lookup = (
                slice(bounds[first], bounds[first + 1]),
                np.full((len(looks), count), -1),
            )
            for row, k in zip(lookup, looks, strict=True):
                row[rank[bounds[k] : bounds[k + 1]]] = rows[bounds[k] : bounds[k + 1]]
            absent = np.ones(count, dtype=bool)
            absent[rank[start]] = False
            around = np.pad(absent, 1, mode="wrap" if ring else "constant")
            if len(rows[start]) > 1 and (lookup[:, rank[start]] >= 0).any():
                windows.append(
                    Window(table, times[[first, *looks]], rows[start], lookup[:, rank[start]])
                )
                doubts.append((around[:-2] | around[2:])[rank[start]])
            first = last
        # A particle beside a track that is not there may have a neighbour that nobody sees.
        doubtful, total = sum(map(np.count_nonzero, doubts)), sum(map(len, doubts))
        if 0 < doubtful < 0.7 * total:
            self.notes.append(
                f"Left out {doubtful} of {total} starts, which lie beside a missing track."
            )
            for window, doubt in zip(windows, doubts, strict=True):
                window.later[:, doubt] = -1
        elif doubtful:
            self.notes.append(
                "Most particles lie beside a track that is missing at times. It counts as absent."
            )
        return self._under_way([window for window in windows if (window.later >= 0).any()])

    def _under_way(self, windows: list[Window]) -> list[Window]:
        """A crowd that travels steadily may wait for a signal at first, and stop at last."""
        if len(windows) < _LONG_RECORD:
            return windows
        moves = [
            ((self.x[w.later] - self.x[w.start]) / (w.t[1:, None] - w.t[0]))[w.later >= 0]
            for w in windows
        ]
        speeds = np.array([*map(np.mean, moves)])
        low, usual, high = np.quantile(speeds, [0.1, 0.5, 0.9])
        (going,) = np.nonzero(speeds > _WAITING * usual)
        if not _WAITING * usual < low <= high < usual / _WAITING or np.ptp(going) + 1 == len(
            windows
        ):
            return windows
        kept = windows[going[0] : going[-1] + 1]
        self.notes.append(
            f"Kept t = {kept[0].t[0]:g} to {kept[-1].t[-1]:g} of table {kept[0].table}: before or "
            "after that, all stand, start or stop together."
        )
        return kept

    def _keywords(self, problem: Problem) -> dict[str, Any]:
        given, first = problem.resolved.given, self.x[self.windows[0].start]
        alike = len(first) == problem.n + 1 - problem.resolved.ends.ring and np.isclose(
            np.ptp(first), problem.x_max - problem.x_min, rtol=0.2
        )
        radius = problem.radius
        if not (alike or {"n", "density", "positions"} & given.keys()):
            radius = 1 / problem.threshold
        self.link_mass = radius * problem.threshold
        self.notes.append(f"A link has the mass {self.link_mass:.6g} and the radius {radius:.6g}.")
        self.places = {
            name: getattr(problem, name)
            for name, end in zip(("x_min", "x_max"), problem.resolved.ends, strict=True)
            if end == "wall"
        }
        if (
            any(self.periods)
            and {"left", "right"} & given.keys()
            and not problem.resolved.ends.ring
        ):
            raise InputError(
                "the tracks go round a loop; make both ends periodic, or leave them out"
            )
        ends = {side: "free" for side in ("left", "right") if given.get(side) == "open"}
        dropped = ("n", "density", "positions", "x_min", "x_max", "method", "dt", "t_end")
        kept = {name: value for name, value in given.items() if name not in dropped}
        self.start_of_ring = problem.x_min if "x_min" in given else 0.0
        return kept | ends | {"radius": radius}

    def problem_for(self, window: Window, changes: dict[str, Any]) -> Problem:
        """The problem whose particles are those at a window's start."""
        x, period, given = (
            self.x[window.start],
            self.periods[window.table],
            merge(self._given, changes),
        )
        if "threshold" in changes and "radius" not in changes:  # a link keeps its mass
            given["radius"] = self.link_mass / changes["threshold"]
        elif "radius" in changes:
            given["threshold"] = self.link_mass / changes["radius"]
        if period:
            start = self.start_of_ring
            x = np.append(x, x[0] + period) - period * np.floor((x[0] - start) / period)
            given |= {
                "left": "periodic",
                "right": "periodic",
                "x_min": start,
                "x_max": start + period,
            }
        else:
            x = np.clip(x, self.places.get("x_min", -np.inf), self.places.get("x_max", np.inf))
        return Problem(**given | self.places | {"positions": x})


class Follower:
    """Runs the chain through all windows, and counts how often. `x` may be set to other data."""

    def __init__(self, data: TrackData, progress: Progress | None) -> None:
        self.data, self.x, self.solves, self._progress = data, data.x, 0, progress
        length = max(data.problem.x_max - data.problem.x_min, 1e-300)
        tol = data.problem.resolved.given.get(
            "tol", np.clip(_ACCURACY * data.move / length, 1e-9, 1e-3)
        )
        self._timing = {
            "tol": tol,
            "t_end": max(window.t[-1] for window in data.windows) - min(data.t.min(), 0),
        }
        self._groups: dict[bytes, list[int]] = {}  # windows with the same particles share a chain
        for k, window in enumerate(data.windows):
            self._groups.setdefault(data.tracks[window.start].tobytes(), []).append(k)

    def solve(self, changes: dict[str, Any], grid: Any = None) -> tuple[Array, Route]:
        """The model at each of the data's `rows`."""
        routes = [np.empty((_STEPS_PER_WINDOW * len(group), 2)) for group in self._groups.values()]
        return self._follow(changes, routes, replays=False), Route(None, routes)

    def retrace(self, changes: dict[str, Any], route: Route) -> Array:
        """A solve with another's very steps, so that their difference is smooth."""
        try:
            return self._follow(changes, list(route.steps), replays=True)
        except SolverError:
            return self.solve(changes)[0]

    def _follow(self, changes: dict[str, Any], routes: list[Array], replays: bool) -> Array:
        self.solves += 1
        report_solves(self._progress, self.solves)
        found: dict[int, Array] = {}
        for index, group in enumerate(self._groups.values()):
            problem = self.data.problem_for(self.data.windows[group[0]], changes | self._timing)
            simulation = Simulation(problem)
            simulation.scheduler.route = routes[index]
            if replays:
                simulation.scheduler.replay(routes[index])
            found |= {k: self._through(simulation, self.data.windows[k]) for k in group}
            routes[index] = routes[index][: simulation.scheduler.stats.steps].copy()
        return np.concatenate([found[k] for k in range(len(found))])

    def _through(self, simulation: Simulation, window: Window) -> Array:
        """The chain's arrays are written in place, so that its loop can stay."""
        chain, x = simulation.chain, np.sort(self.x[window.start])
        period, places = self.data.periods[window.table], chain.nodes[PLACE]
        offset = chain.origin + (period and period * np.round((x[0] - chain.origin) / period))
        chain.nodes[:PLACE], places[: len(x)] = 0.0, x - offset
        if period:
            places[-1] = max(places[0] + period, places[-2])
        chain.links[OMEGA] = (places[1:] - places[:-1]) / chain.lengths
        simulation.scheduler.forget(float(window.t[0]))
        model = np.empty(window.later.shape)
        for row, t in zip(model, window.t[1:].tolist(), strict=True):
            simulation.advance_to(t)
            row[:] = places[: len(x)]
        return np.asarray(model[window.later >= 0] + offset)
