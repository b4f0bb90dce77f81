"""Free edges of a medium that pulls as well as pushes, such as two-sided springs."""

import numpy as np

from chain_model.arrays import Array, Ends, Statistics
from chain_model.engine import Balance, Start, Step, Trend, Trial, confine
from chain_model.errors import InputError, StepFailed
from chain_model.problem import ends_of, law_of
from macro.grid import GridTooSmall
from macro.pressure import Pressure
from macro.step import Cells, FieldStepper


class CohesiveStepper(FieldStepper):
    """The same balance, on the cells that the medium fills, with zero pressure at a free edge.

    Beyond them lies one cell that is partly filled at the density of rest. What flows into it or
    out of it moves the edge. The filled cells change from step to step, so every step is
    implicit Euler.
    """

    def _make_pressure(self) -> Pressure:
        force, u = law_of(self.problem), self.cells.u
        self._at_rest = 1 / force.rest
        body = u[self._body(u)]
        if not len(body) or body.min() == 0:
            raise InputError(
                "force: it pulls across vacuum, which the continuum cannot follow", "force"
            )
        return Pressure(force, min(body.min(), self._at_rest), max(body.max(), self._at_rest))

    def _body(self, u: Array) -> slice:
        first, last = np.flatnonzero(u)[[0, -1]]
        start = first + (u[first] < self._at_rest) if self.problem.left == "free" else 0
        stop = last + (u[last] >= self._at_rest) if self.problem.right == "free" else len(u)
        return slice(int(start), int(stop))

    def attempt(self, t: float, step: Step, stats: Statistics) -> Trial:
        step, dx, kappa = step._replace(last=0.0), self.grid.dx, self.problem.diffusivity
        old, body = self.cells, self._body(self.cells.u)
        if body.stop - body.start < 4:
            raise StepFailed("the medium has shrunk to a few cells; use more of them")
        faces = slice(body.start, body.stop + 1)
        u = old.u + step.h * self.source(old.u)
        edges = [(k, body.stop if k else body.start - 1) for k in self._free]

        drag = np.full(body.stop - body.start + 1, dx / (kappa * step.h))
        balance = Balance(self.pressure, -u[body], dx, drag, ends_of(self.problem))
        for face, cell in edges:
            drag[face] *= 0.5 + old.u[cell] / self._at_rest  # from the last centre to the edge
        if self.drifts:
            left, right = (side[body] for side in self.carry(old.u, t + step.h))
            left[0] = right[-1] = 0.0
            balance.carry, balance.push = (left, right), np.zeros_like(drag)
            swept = step.h * self._at_rest * self.velocity(t + step.h)[faces]
            balance.push[self._free] = (drag * swept)[self._free]
        solution = balance.solve(0 * drag, Start(-old.u[body]), step.tolerance, stats)
        u[body] = -solution.w
        self.pressure.check_range(u[body])
        for face, cell in edges:
            self._pour(u, cell, 1 if face else -1, solution.moved[face] / dx)
        confine(u, 0.0, 1, dx, self._weights, Ends("fixed", "fixed"))
        u[u < 1e-12 * self._at_rest] = 0.0
        self._check_walls(u, t + step.h)

        # Beyond an edge the flow is continued as a constant, ready for the cells that it gains.
        def widen(values: Array) -> Array:
            return np.pad(values, (body.start, len(u) - body.stop), mode="edge")

        past = old.flow or Trend.at_start(np.zeros(len(u) + 1))
        past = Trend(past.change[faces], past.rate[faces], past.error[faces])
        damp = solution.damper(drag, stats) if self._adaptive else None
        flow, error = step.conclude(past, solution.moved, step.predict(past), damp)
        flow = Trend(widen(flow.change), widen(flow.rate), widen(flow.error))
        if self.problem.growth:
            missed = np.cumsum(self.source(u) - self.source(old.u)) * dx * step.h / 2
            error = error.plus(10 * float(np.abs(missed).max()))
        return Trial([error.times(1 / (dx * u.sum()))], lambda: self.commit(Cells(u, flow)))

    def _pour(self, u: Array, cell: int, outwards: int, flow: float) -> None:
        """Add the flow through an edge to its cell. What does not fit fills the next ones."""
        amount = u[cell] + outwards * flow
        full = int(max(amount, 0.0) // self._at_rest)
        if not 0 < cell + outwards * full < len(u) - 1:
            if full > 4:
                raise StepFailed("the edge moves too fast")
            raise GridTooSmall
        u[cell + outwards * np.arange(full)] = self._at_rest
        u[cell + outwards * full] = amount - full * self._at_rest
