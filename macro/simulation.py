"""The continuum on its way through the frames."""

from functools import partial

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import FREE, HELD, NEAREST, NONE, RING, make_system
from chain_model.errors import InputError
from chain_model.problem import Problem
from chain_model.simulation import Loop, Stepping, engine_drift
from macro import paper_scheme, step
from macro.grid import Grid, GridTooSmall, cell_means, remap
from macro.pressure import pressure_around
from macro.state import DENSITY, GAIN_ERROR, MESH, MOVE, OVERHANG, Medium, Work


class FieldSimulation(Stepping):
    """The density is reported on `grid`. `cells`, `faces`, `edges` and `mesh` are the state, which
    lies on that grid too unless it `follows` the medium's edges."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        law, drift, ends, profile, *_ = problem.resolved
        self.grid, own = grid, grid
        self.follows = "free" in ends and law.pulls and problem.method != "paper"
        if self.follows:
            first = profile.support[0] if ends.left == "free" else grid.start
            last = profile.support[1] if ends.right == "free" else grid.places[-1]
            own = Grid(grid.origin, first, (last - first) / grid.cells or grid.dx, grid.cells)
        u = cell_means(problem, own)
        densities = [float(u.min()), float(u.max()), *[1 / law.rest] * self.follows]
        if densities[0] == 0 and law.pulls:
            raise InputError(
                "force: it pulls across vacuum, which the continuum cannot follow", "force"
            )
        self.pressure = pressure_around(law, min(densities), max(densities))
        if "free" in ends and not (self.follows or self.pressure.vanishes):
            raise InputError(
                "force: with a free end, the continuum needs it to vanish somewhere", "force"
            )
        # Without jumps to keep, a wall or a grid that moves is better served through the faces.
        suits = law.repels_only or not (self.follows or "fixed" in ends)
        self._along = drift.acts and suits and problem.method == "adaptive"
        self.rows = GAIN_ERROR + 1 if problem.growth else 1
        self._begin(u, own)
        paper = problem.method == "paper"
        dt = paper_scheme.step(problem, grid, self.pressure, u) if paper else problem.dt
        super().__init__(problem, dt, grid.cells)

    def _begin(self, u: Array, own: Grid) -> None:
        self.cells = np.zeros((self.rows, len(u)))
        self.cells[DENSITY] = u
        self.faces, self.edges = np.zeros((3, len(u) + 1)), np.zeros((2, MOVE + 1))
        self.mesh = np.array([own.start, own.dx, self._along, 0.0, 0.0, 0.0])

    def restart_from(self, rho: Array, t: float) -> None:
        """Go on from a density on `grid`, without a history."""
        u, own, ends = rho / self.problem.threshold, self.grid, self.problem.resolved.ends
        if self.follows:  # a cell at a free edge is partly filled, at about its neighbour's density
            filled, places = np.flatnonzero(u), own.places
            first, last = filled[0], filled[-1]
            if ends.left == "free" and last > first:
                places[first] += own.dx * max(1 - u[first] / u[first + 1], 0.0)
            if ends.right == "free" and last > first:
                places[last + 1] -= own.dx * max(1 - u[last] / u[last - 1], 0.0)
            places, masses = places[first : last + 2], u[first : last + 1] * own.dx
            own = Grid(own.origin, places[0], np.ptp(places) / own.cells, own.cells)
            u = np.diff(np.interp(own.places, places, np.append(0, masses.cumsum()))) / own.dx
        self._begin(u, own)
        self.drop_loop()
        self.scheduler.forget(t)

    def make_loop(self) -> Loop:
        problem, n, pressure = self.problem, self.grid.cells, self.pressure
        law, velocity, ends, *_ = problem.resolved
        control, route = self.scheduler.control, self.scheduler.route
        if problem.method == "paper":
            u = self.cells[DENSITY]
            return partial(paper_scheme.advance, problem, self.grid, pressure, u, control)
        drift = engine_drift(problem, self.grid.origin, n + 1, self.callbacks)
        medium = Medium(
            problem.diffusivity, problem.growth, problem.capacity, problem.threshold,
            at_edge=1 / law.rest if self.follows else 0.0,
            strongest=pressure.strongest,
            thinnest=float(pressure.lowest) if pressure.lowest > 2 * NEAREST else 0.0,
            densest=float(pressure.highest),
            left_wall=ends.left == "fixed",
            right_wall=ends.right == "fixed",
            unsteady="t" in velocity.uses,
            travels=law.repels_only and bool(drift.acts or problem.growth),
            may_switch=self._along and (drift.varies or "fixed" in ends),
        )  # fmt: skip
        left, right = (
            RING if ends.ring else FREE if self.follows and end == "free" else HELD for end in ends
        )
        carried = drift.acts or self.follows
        system = make_system((left, right), np.empty(n), pushed=self.follows, carried=carried)
        along = n * self._along
        work = Work(
            np.empty((self.rows, along)),
            np.empty((3, along + 1)),
            np.empty(along + 1),
            np.empty(n) if carried or problem.growth else NONE,
            np.empty(n + 1) if carried else NONE,
        )
        state = self.cells, self.faces, self.edges, self.mesh.view(MESH)[0]
        engine_law = pressure.for_engine(self.callbacks)
        return partial(
            step.advance, *state, medium, engine_law, drift, system, work, control, route
        )

    def remesh(self) -> None:
        raise GridTooSmall

    def own_density(self) -> tuple[Grid, Array]:
        """The grid that the solver works on, stretched to the medium's edges, and ρ on it."""
        u, threshold = self.cells[DENSITY], self.problem.threshold
        if not self.follows:
            return self.grid, threshold * u
        (start, dx), (left, right) = self.mesh[:2], self.edges[:, OVERHANG]
        wider, at_edge = dx + (right - left) / len(u), 1 / self.problem.resolved.law.rest
        scale = (dx + (right - left) * at_edge / u.sum()) / wider
        return Grid(self.grid.origin, start + left, wider, len(u)), threshold * scale * u

    @property
    def rho(self) -> Array:
        own, rho = self.own_density()
        return remap(rho, own, self.grid) if self.follows else rho
