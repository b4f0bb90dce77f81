"""One implicit step of the continuum."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from chain_model.arrays import Array, Statistics
from chain_model.engine import Balance, Start, Step, Trend, Trial, confine, largest
from chain_model.errors import InputError, StepFailed
from chain_model.problem import (
    FARTHEST,
    Problem,
    drift_at,
    drift_variables,
    has_drift,
    law_of,
)
from chain_model.simulation import CRUSHED, GROWTH_WEIGHT
from macro.grid import Grid, GridTooSmall, cell_means, grid_ends
from macro.pressure import Pressure, pulls
from macro.transport import outflow_speeds

_STRAY_MASS = 1e-13  # the share of the mass that may lie in the outermost cell at a free end


@dataclass(frozen=True, eq=False)
class Cells:
    """The cell means of u = ρ/ρ_c, with the history of the flow through faces and of growth."""

    u: Array
    flow: Trend | None = None
    gain: Trend | None = None


class FieldStepper:
    """Steps  u_t = κ ∂xx Φ(u) − ∂x(v u) + α u (ρ* − ρ_c u)  by Eulerian finite volumes.

    The unknowns are the masses that cross the faces, so mass is conserved by construction.
    Diffusion and transport are implicit, and growth is explicit.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self.problem, self.grid, self.ends = problem, grid, grid_ends(problem)
        self.cells = Cells(cell_means(problem, grid))
        self.pressure = self._make_pressure()
        self.drifts = has_drift(problem)
        self._free = [k for k, end in ((0, problem.left), (-1, problem.right)) if end == "free"]
        self._walls = [k for k, end in ((0, problem.left), (-1, problem.right)) if end == "fixed"]
        self._adaptive = problem.method == "adaptive"
        self._weights = np.ones(grid.cells + 1)  # of the faces; a ring's first and last share one
        self._weights[[0, -1]] = 0.5
        self._steady_velocity: Array | None = None

    def _make_pressure(self) -> Pressure:
        force, u = law_of(self.problem), self.cells.u
        pressure = Pressure(force, float(u.min()), float(u.max()))
        far, farthest = force(np.array([FARTHEST**0.5, FARTHEST]))
        if u.min() == 0 and pulls(force):
            raise InputError(
                "force: it pulls across vacuum, which the continuum cannot follow", "force"
            )
        if "free" in (self.problem.left, self.problem.right) and abs(farthest) > 0.5 * abs(far):
            raise InputError(
                "force: with a free end, the continuum needs it to vanish somewhere", "force"
            )
        return pressure

    def attempt(self, t: float, step: Step, stats: Statistics) -> Trial:
        old, dx, h = self.cells, self.grid.dx, step.effective
        flow = old.flow or Trend.at_start(self.fluxes(old.u, t))
        start, gain = -old.u, None
        if self.problem.growth:
            gain = old.gain or Trend.at_start(self.source(old.u))
            gained = step.explicit_change(gain)
            start -= gained
        carried, predicted = step.memory * flow.change, step.predict(flow)
        unmoved, foreseen, about = step.foresee(
            flow, predicted, -old.u, start, dx, self.pressure.reach
        )
        drag = self._weights * (dx / (self.problem.diffusivity * h))
        balance = Balance(self.pressure, unmoved, dx, drag, self.ends)
        guess = predicted - carried if step.last else np.zeros_like(carried)
        # Predicted slopes are unstable in long steps. Those take the old, then the result's.
        long = self.drifts and step.h * largest(self.velocity(t + step.h)) > dx / 2
        if self.drifts:
            balance.carry = self.carry(-foreseen if step.last and not long else old.u, t + step.h)
        solution = balance.solve(guess, about, step.tolerance, stats)
        if long and self._adaptive:
            balance.carry = self.carry(-solution.w, t + step.h)
            solution = balance.solve(solution.moved, Start(solution.w), step.tolerance, stats)

        u = -solution.w
        correction = self._keep_bounds(u, t + step.h, step.h)
        self.check(u, t + step.h)
        damp = solution.damper(drag, stats) if self._adaptive else None
        flow, error = step.conclude(flow, carried + solution.moved + correction, predicted, damp)
        mass = dx * u.sum()
        errors = [error.plus(largest(correction)).times(1 / mass)]
        if gain is not None:
            gain, in_mass = step.conclude_explicit(gain, gained, self.source(u), dx)
            errors.append(in_mass.times(GROWTH_WEIGHT / mass))
        return Trial(errors, lambda: self.commit(Cells(u, flow, gain)))

    def commit(self, cells: Cells) -> None:
        if self._free and cells.u[self._free].max() > _STRAY_MASS * cells.u.sum():
            raise GridTooSmall
        self.cells = cells

    def source(self, u: Array) -> Array:
        return self.problem.growth * u * (self.problem.capacity - self.problem.threshold * u)

    def velocity(self, t: float) -> Array:
        """The drift at the faces. It may be undefined in vacuum."""
        if self._steady_velocity is not None:
            return self._steady_velocity
        edges = self.grid.edges
        velocity = drift_at(self.problem, edges, t)
        if (bad := ~np.isfinite(velocity)).any():
            u = np.pad(self.cells.u, 1)
            if (inside := bad & (np.minimum(u[:-1], u[1:]) > 1e-6 * u.max())).any():
                raise StepFailed(f"the drift is not finite at x = {edges[inside][0]:.6g}")
            velocity[bad] = 0.0
        if self.ends.ring:
            velocity[-1] = velocity[0]
        if not bad.any() and "t" not in drift_variables(self.problem):
            self._steady_velocity = velocity
        return velocity

    def carry(self, u: Array, t: float) -> tuple[Array, Array]:
        left, right = outflow_speeds(np.maximum(u, 0.0), self.velocity(t), self.ends.ring)
        scale = -self.grid.dx / self.problem.diffusivity
        return scale * left, scale * right

    def fluxes(self, u: Array, t: float, limited: bool = True) -> Array:
        """The flux of u through each face. Unless `limited`, transport is plain upwind."""
        pressure = self.pressure(u)
        flux = np.diff(pressure, prepend=pressure[-1], append=pressure[0])
        flux *= -self.problem.diffusivity / self.grid.dx
        if self.drifts:
            shape = u if limited else np.ones_like(u)
            left, right = outflow_speeds(shape, self.velocity(t), self.ends.ring)
            flux += np.append(left * u, left[0] * u[0]) + np.append(right[-1] * u[-1], right * u)
        flux[self.ends.pinned] = 0.0
        return flux

    def _keep_bounds(self, u: Array, t: float, h: float) -> Array | float:
        """Restore the min-max principle, which BDF2 lacks. Returns the mass moved to the right."""
        old, contact = self.cells.u, -self.pressure.reach
        lowest: Array | float = 0.0
        highest: Array | float = np.inf
        if not (self.drifts or self.problem.growth):
            lowest = old.clip(0.0, contact) if contact > 0 else float(old.min())
            highest = float(old.max())
        elif self.drifts and contact > 0 and self._adaptive:
            lowest, highest = self._bounds_with_drift(u, t, h)
        geometry = self.grid.dx, self._weights, self.ends
        return -(confine(u, highest, -1, *geometry) + confine(u, lowest, 1, *geometry))

    def _bounds_with_drift(self, new: Array, t: float, h: float) -> tuple[Array, Array]:
        """Out of contact, a density comes from the cells within the drift's reach."""
        problem, old, contact = self.problem, self.cells.u, -self.pressure.reach
        shifts = [self.velocity(time) * (h / self.grid.dx) for time in (t - h, t)]
        strain = np.abs(np.diff(shifts)).max(axis=0)
        strain += h * problem.growth * max(problem.capacity, problem.threshold * contact)
        spread = np.exp((1.5 * strain).clip(0.0, 50.0))
        size = 2 * int(min(max(map(largest, shifts)) * spread.max() + 3, len(old))) + 1
        mode = "wrap" if self.ends.ring else "nearest"
        spread = maximum_filter1d(spread, size, mode=mode)
        above = np.where(np.maximum(old, new) < contact, old, np.inf)
        below = np.minimum(old, contact)
        above[self._walls], below[self._walls] = np.inf, 0.0
        lowest = minimum_filter1d(below, size, mode=mode) / spread
        return lowest, maximum_filter1d(above, size, mode=mode) * spread

    def check(self, u: Array, t: float) -> None:
        """Fail if the density has left the force's range, or is about to blow up at a wall."""
        self.pressure.check_range(u)
        self._check_walls(u, t)

    def _check_walls(self, u: Array, t: float) -> None:
        force = self.pressure.force
        if self._walls and self.drifts and force.bounded:
            towards = self.velocity(t)[self._walls] * [1 if k else -1 for k in self._walls]
            last_half_cell = (
                towards * u[self._walls] * self.grid.dx / (2 * self.problem.diffusivity)
            )
            load = self.pressure(u[self._walls]) + last_half_cell
            if (load > force(np.zeros(1))).any():
                raise StepFailed(f"the density would blow up: {CRUSHED}")
