"""The paper's own scheme for the continuum (eq:macrodiscre), with the drift's sign corrected."""

import numpy as np

from chain_model.arrays import Statistics
from chain_model.engine import Step, Trial
from chain_model.problem import Problem
from chain_model.simulation import COURANT, refuse_unstable
from macro.grid import Grid
from macro.step import Cells, FieldStepper


class PaperFieldStepper(FieldStepper):
    """Explicit Euler with first-order upwinding, at Δt = 0.1 Δx²/κ unless dt is given."""

    def __init__(self, problem: Problem, grid: Grid) -> None:
        super().__init__(problem, grid)
        self.dt = problem.dt or COURANT * grid.dx**2 / problem.diffusivity
        refuse_unstable(self.dt, self._largest_stable_step(0.0), 0.0)

    def attempt(self, t: float, step: Step, stats: Statistics) -> Trial:
        refuse_unstable(step.h, self._largest_stable_step(t), t)
        u = self.cells.u
        rate = np.diff(self.fluxes(u, t, limited=False)) / -self.grid.dx
        if self.problem.growth:
            rate += self.source(u)
        new = u + step.h * rate
        self.check(new, t + step.h)
        return Trial([], lambda: self.commit(Cells(new)))

    def _largest_stable_step(self, t: float) -> float:
        """Up to this step each new value grows with the old ones, so the scheme is monotone."""
        problem, dx, u = self.problem, self.grid.dx, self.cells.u
        rate = 2 * problem.diffusivity * self.pressure.evaluate(-u)[1].max() / dx**2
        if self.drifts:
            velocity = self.velocity(t)
            rate += (np.maximum(velocity[1:], 0) - np.minimum(velocity[:-1], 0)).max() / dx
        if problem.growth:
            rate += problem.growth * max(2 * problem.threshold * u.max() - problem.capacity, 0)
        return float(1 / rate) if rate else np.inf
