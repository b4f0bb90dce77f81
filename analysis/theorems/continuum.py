"""Checks of the continuum's conservation law on a solution."""

from functools import cached_property
from typing import ClassVar

import numpy as np

from analysis.theorems.tools import drift_bounds, rate_law_margin, require, require_paper_model
from chain_model.arrays import Array
from macro import Field
from macro.effective import effective
from macro.field import plain_pressure
from macro.grid import Grid
from macro.simulation import FieldSimulation

_MODES = np.arange(1, 7)[:, None]


class FieldChecks:
    """Each check gives a margin, as a share of the quantity that it concerns."""

    NAMES: ClassVar = {
        "positivity": "the density is never negative",
        "mass": "the mass is conserved",
        "boundary_condition": "no force acts at a free edge: ρ ≤ ρ_c there",
        "l2_dissipation": "∫ρ² grows no faster than the drift squeezes",
        "weak_form": "the weak form holds for smooth test functions",
    }

    def __init__(self, field: Field) -> None:
        self.field, self.problem = field, effective(field.problem)
        self.law = self.problem.resolved.law
        self.drift = drift_bounds(self.problem, field.edges[0], field.edges[-1])

    def positivity(self) -> float:
        return self.field.rho.min() / self.field.rho.max()

    def mass(self) -> float:
        require(not self.problem.growth, "growth changes the mass; the weak form covers it")
        changes = self.problem.resolved.turns_over or "open" in self.problem.resolved.ends
        require(not changes, "the mass changes; the mass balance covers it")
        digits = 4 * np.spacing(np.abs(self.field.edges).max()) / np.ptp(self.field.edges)
        return 1e-10 + digits - np.abs(self.field.mass / self.problem.mass - 1).max()

    def boundary_condition(self) -> float:
        sides = [
            side
            for side, end in ((1, self.problem.left), (-1, self.problem.right))
            if end == "free"
        ]
        require(sides, "there is no free end")
        require_paper_model(self.problem, ("wall", "open", "division", "death", "drag"))
        require(np.isfinite(self.law.rest), "the force has no finite range, so there is no edge")
        rho, threshold = self.field.rho, self.problem.threshold
        outermost = [row[::side][np.argmax(row[::side] > 0)] for row in rho[1:] for side in sides]
        outermost = [value for value in outermost if value]  # unless it has died out
        at_edges = self.law(threshold / np.array([*outermost, threshold / self.law.rest])).max()
        strongest = self.law(np.array([threshold / rho.max()]))[0]
        # A cell that has only just filled holds a little force before it spills over.
        return 0.05 - at_edges / max(strongest, 1e-12)

    def l2_dissipation(self) -> float:
        problem = self.problem
        require_paper_model(problem)
        walls = "fixed" in (problem.left, problem.right)
        require(not (walls and problem.resolved.drift.acts), "a drift acts against a fixed end")
        require(
            not self.law.pulls or "free" not in (problem.left, problem.right), "the edges pull in"
        )
        norm = (self.field.rho**2).sum(axis=1)
        rate = self.drift.squeeze + 2 * problem.growth * problem.capacity
        allowed = np.exp(rate * np.diff(self.field.t))
        # The means of cells hide a part of the norm, which depends on where in a cell a jump is.
        hidden = (np.diff(self.field.rho[:-1]) ** 2).sum(axis=1) / 2 * problem.resolved.drift.acts
        ratios = norm[1:] / (norm[:-1] + hidden)
        return (allowed - ratios).min(initial=np.inf) + 10 * problem.tol

    def weak_form(self) -> float:
        require_paper_model(self.problem)
        field, problem, mass = self.field, self.problem, self.field.mass.max()
        values = field.rho @ self._tests[0].T * field.dx / mass
        rates = np.array([self._rates(t, rho) for t, rho in zip(field.t, field.rho, strict=True)])
        # The scheme's errors: tol in the cumulative mass, and a cell's width at jumps.
        cell_phase = np.abs(self._tests[1]).max(axis=1) * field.dx
        elapsed = np.diff(field.t)[:, None]
        activity = (
            np.abs(np.diff(values, axis=0)) + elapsed * self.drift.speed * cell_phase / field.dx
        )
        error, bias = 3 * problem.tol * (1 + cell_phase * len(field.x)), activity * cell_phase
        if self.drift.jumps:  # the flux in a cell that holds one is not that at its centre
            densest = np.maximum(field.rho[:-1], field.rho[1:]).max(axis=1, keepdims=True)
            bias += 4 * elapsed * self.drift.speed * cell_phase * densest / mass
        if problem.dt:
            bias += activity * problem.dt * problem.growth * problem.capacity
        return rate_law_margin(
            field.t, values, rates / mass, lambda k: self._replay(k) / mass, error, bias
        )

    @cached_property
    def _tests(self) -> tuple[Array, Array, Array]:
        """φ, φ′ and φ″ at the centres: waves that fit the ends of the grid."""
        edges = self.field.edges
        waves, phases = np.pi * (_MODES - 1) / (edges[-1] - edges[0]), 0 * _MODES
        if self.problem.left == "periodic":
            waves, phases = (
                2 * np.pi * (_MODES // 2) / (edges[-1] - edges[0]),
                _MODES % 2 * (_MODES > 1),
            )
        angle = waves * (self.field.x - edges[0]) - phases * np.pi / 2
        return np.cos(angle), -waves * np.sin(angle), -(waves**2) * np.cos(angle)

    def _rates(self, t: float, rho: Array) -> Array:
        """∫ κ ρ_c f(ρ_c/ρ) φ″ + v ρ φ′ + α ρ (ρ* − ρ) φ"""
        problem, (test, slope, curvature) = self.problem, self._tests
        pressure = plain_pressure(problem, rho)
        flux = rho * np.nan_to_num(problem.resolved.drift(self.field.x, t))
        source = problem.growth * rho * (problem.capacity - rho)
        diffusion = problem.diffusivity * problem.threshold * pressure
        return (curvature @ diffusion + slope @ flux + test @ source) * self.field.dx

    def _replay(self, k: int) -> Array:
        field, origin = self.field, self.problem.x_min
        if self.problem.positions is not None:
            origin = float(self.problem.positions[0])
        grid = Grid(origin, field.edges[0] - origin, field.dx, len(field.x))
        simulation = FieldSimulation(self.problem, grid)
        simulation.restart_from(field.rho[k], float(field.t[k]))
        return np.array(
            [self._rates(t, simulation.rho) for t in simulation.steps_to(field.t[k + 1])]
        )
