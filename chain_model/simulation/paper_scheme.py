"""The paper's own scheme for the chain (eq:microdiscre)."""

from dataclasses import replace

import numpy as np

from chain_model.arrays import Statistics
from chain_model.engine import Step, Trial
from chain_model.errors import InputError, SolverError
from chain_model.problem import Problem
from chain_model.simulation.step import ChainStepper, velocities

COURANT = 0.1  # κ Δt / Δs² in the paper, at either scale
_ITERATIONS = 40


def refuse_unstable(dt: float, largest: float, t: float) -> None:
    """Raise unless the step is stable. At the start that is bad input; later the run must stop."""
    if dt > largest:
        message = (
            f"the paper's scheme is unstable at t = {t:.6g} with dt = {dt:.3g}; "
            f"give a dt below {largest:.3g}, or use method 'adaptive'"
        )
        raise SolverError(message, t) if t else InputError(message, "dt")


class PaperChainStepper(ChainStepper):
    """Implicit Euler, solved by 40 fixed-point iterations, at Δt = 0.1 R²/κ unless dt is given."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.dt = problem.dt or COURANT * problem.radius**2 / problem.diffusivity
        self._check_contraction(self.dt, 0.0)

    def attempt(self, t: float, step: Step, stats: Statistics) -> Trial:
        old, h = self.chain, step.h
        self._check_contraction(h, t)
        rest = (
            old.rest * np.exp(h * self.colony.rates(old.omega)) if self.problem.growth else old.rest
        )
        start = old.omega * (old.rest / rest)
        moved = np.zeros_like(old.places)
        for _ in range(_ITERATIONS):
            last = moved
            omega = start + np.diff(moved) / rest
            moved = h * velocities(self.problem, old.x + moved, omega, rest, t + h)
            if np.array_equal(moved, last):
                break  # further iterations would change nothing
        if not np.abs(moved - last).max() <= 1e-6 * np.abs(moved).max() + 1e-14 * self._length:
            refuse_unstable(h, h / 2, t)
        omega = start + np.diff(moved) / rest
        self._refuse_crossing(omega)
        new = replace(old, places=old.places + moved, omega=omega, rest=rest)
        return Trial([], lambda: self.commit(new, t + h))

    def _check_contraction(self, dt: float, t: float) -> None:
        stiffness = np.abs(self.law.evaluate(self.chain.omega)[1]) / self.chain.rest**2
        rate = 4 * self.problem.diffusivity * float(stiffness.max())
        refuse_unstable(dt, 1 / rate if rate else np.inf, t)
