"""The continuum on its way through the frames."""

from functools import partial

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import Loop, trait_rows
from chain_model.errors import SolverError
from chain_model.problem import Problem
from chain_model.simulation import Accounts, Stepping, causes, striding
from macro.engine.edges import has_drained
from macro.engine.step import advance_medium
from macro.simulation import paper_scheme
from macro.simulation.cutting import ParcelTable
from macro.simulation.effective_law import effective
from macro.simulation.ends import grid_moves
from macro.simulation.grid import Grid, GridTooSmall, cell_means, remap
from macro.simulation.inflow import trace_mass
from macro.simulation.state import (
    first_grid,
    fitted_to_mass,
    is_plain,
    make_medium,
    overhanging_mass,
    stretched_to_edges,
)
from macro.simulation.striding import medium_may_stride, medium_strides
from macro.simulation.survey import survey, warn_of_narrow_zones
from macro.simulation.terms import are_equally_stiff, have_own_ways, least_mass, make_terms

_RIPPLE_FREE = 5e-3  # of a cell's mean mass: a tol at which steps do not overfill a queue
_INSTANT = 1e-9  # of the time so far
_NO_STEP = 1e-14  # of the same: a step that is lost in rounding


class FieldSimulation(Stepping):
    """The state is the `medium`, its `parcels` of traits, and the `accounts` of its ends and mass.

    The density is reported on `grid`. The medium lies on that grid too, unless its own one moves.
    """

    def __init__(self, problem: Problem, grid: Grid) -> None:
        self._no_mass = 4 * trace_mass(problem) if problem.resolved.is_fed or not problem.n else 0.0
        problem = effective(problem)
        self.grid = grid
        self.accounts = Accounts(problem, grid.origin)
        self._grid_moves = grid_moves(problem)
        self._stretched_at = -1.0  # the time at which the grid was last stretched to the edges

        own_grid = first_grid(problem, grid, self.accounts)
        u = cell_means(problem, own_grid)
        self.parcels = ParcelTable(problem, own_grid) if problem.resolved.traits.sources else None
        self.survey = survey(problem, self._packing(u, own_grid.dx), self.parcels)
        if problem.resolved.kinetics.names:
            warn_of_narrow_zones(problem, grid, self.kinds)
        self.medium = make_medium(problem, own_grid, u, self.accounts)
        if self.medium.keeps_pressure:
            self._find_first_pressure()

        dt = problem.dt
        if problem.method == "paper":
            dt = paper_scheme.step(problem, grid, self.survey.pressure, u)
        super().__init__(problem, dt, grid.cells)
        if self.survey.queues.keep_ripples:
            self.scheduler.control.tol = min(problem.tol, _RIPPLE_FREE / grid.cells)

    @property
    def kinds(self) -> Array:
        return self.parcels.all_kinds if self.parcels else np.zeros(1)

    def _packing(self, u: Array, dx: float) -> Array:
        """1/ω at the middle of each cell's mass."""
        if self.parcels is None:
            return u
        return u * self.parcels.traits_in_cells(self.parcels.mark, u, dx)[trait_rows.SIZE]

    def _find_first_pressure(self) -> None:
        medium = self.medium
        u = medium.contents.u
        if self.parcels:
            size, stiffness = self.parcels.in_series(u, medium.mesh.dx)
            medium.pressure[:] = stiffness * self.survey.pressure(u * size)
        else:
            medium.pressure[:] = self.survey.pressure(u)
        medium.left.force = medium.pressure[0]
        medium.right.force = medium.pressure[-1]

    def restart_from(self, rho: Array, t: float) -> None:
        """Go on from a density on `grid`, without a history. This serves the paper's equation."""
        own_grid = self.grid
        u = rho / self.problem.threshold
        if self._grid_moves:
            own_grid, u = fitted_to_mass(self.medium, self.grid, u)
        pressure = self.medium.pressure
        self.medium = make_medium(self.problem, own_grid, u, self.accounts)
        self.medium.pressure[:] = pressure
        self.drop_loop()
        self.scheduler.forget(t)

    def make_loop(self) -> Loop:
        problem = self.problem
        medium = self.medium
        control = self.scheduler.control
        if not medium.contents.u.any():
            return self.scheduler.idle
        if problem.method == "paper":
            state = medium.contents.u, self.accounts.ledger, control
            return partial(paper_scheme.advance, problem, self.grid, self.survey.pressure, *state)
        if self.parcels and medium_may_stride(problem, medium, self.parcels):
            strides = medium_strides(problem, medium, self.grid, self.parcels, control)
            return striding.StridesFirst(strides, self._loop_of_steps, control)
        return self._loop_of_steps()

    def _loop_of_steps(self) -> Loop:
        problem = self.problem
        medium = self.medium
        if not is_plain(problem):
            own_ways = have_own_ways(problem, self.parcels)
            self.scheduler.causes = causes(
                problem, own_ways, are_equally_stiff(problem, self.parcels)
            )
        terms, system = make_terms(
            problem,
            medium,
            grid=self.grid,
            parcels=self.parcels,
            survey=self.survey,
            accounts=self.accounts,
        )
        return advance_medium.bind(medium, terms, system, self.scheduler.control)

    def proceed(self, until: float, most: int = 0) -> bool:
        """A step brings the grid's ends to the edges, however short it is.

        Where a load has jumped, that alone can make every step fail. The grid is then stretched to
        the edges at a stroke.
        """
        try:
            return super().proceed(until, most)
        except SolverError:
            control = self.scheduler.control
            overhangs = self.medium.left.overhang or self.medium.right.overhang
            has_collapsed = control.h < _NO_STEP * control.t
            is_new = control.t - self._stretched_at > _INSTANT * control.t
            if not (overhangs and has_collapsed and is_new):
                raise
        self._stretch_grid()
        return False

    def _stretch_grid(self) -> None:
        medium = self.medium
        own_grid, rho = self.own_density()
        if self.parcels:
            self.parcels.mark[:] = self.borders(self.parcels)
        medium.contents.u[:] = rho / self.problem.threshold
        medium.mesh.start = own_grid.start
        medium.mesh.dx = own_grid.dx
        medium.left.overhang = medium.right.overhang = 0.0
        self._stretched_at = self.scheduler.t
        self.drop_loop()  # a new one asks again whether it may stride
        self.scheduler.forget()
        self.scheduler.control.proposal = _INSTANT * self.scheduler.t

    def remesh(self) -> None:
        """Only a medium that has died out or drained can go on. What remains of it is booked."""
        medium = self.medium
        exits = [boundary for boundary in self.accounts.boundaries if boundary.end.lets_out]
        on_grid = medium.contents.u.sum() * medium.mesh.dx
        drained = bool(exits) and has_drained(medium.mesh.dx, self.grid.dx)
        if self.problem.resolved.is_fed or (not drained and on_grid >= least_mass(self.problem)):
            raise GridTooSmall
        remains = on_grid + overhanging_mass(medium)
        if self.problem.resolved.turns_over and not drained:
            self.accounts.ledger.died += remains
        else:
            nearest = min(exits, key=lambda boundary: abs(boundary.place - medium.mesh.start))
            nearest.outflow += remains
        medium.contents.u[:] = 0.0
        medium.pressure[:] = 0.0
        for edge in (medium.left, medium.right):
            edge.overhang = edge.force = 0.0
        self.drop_loop()

    def own_density(self) -> tuple[Grid, Array]:
        """The grid that the solver works on, stretched to the medium's edges, and ρ on it."""
        rho = self.problem.threshold * self.medium.contents.u
        if rho.sum() * self.medium.mesh.dx < self._no_mass:
            rho[:] = 0.0
        if not (self._grid_moves and np.any(rho)):
            return self.grid, rho
        own_grid, factor = stretched_to_edges(self.medium, self.grid.origin)
        return own_grid, rho * factor

    @property
    def rho(self) -> Array:
        own_grid, rho = self.own_density()
        return rho if own_grid is self.grid else remap(rho, own_grid, self.grid)

    def borders(self, parcels: ParcelTable) -> Array:
        """The marks of the parcels, counted from the medium's left edge."""
        return parcels.mark - self.medium.left.overhang * self.medium.left.u
