"""One implicit step of all particles at once."""

import math
from dataclasses import replace

import numpy as np

from chain_model.amplification import amplification
from chain_model.errors import StepFailed
from chain_model.growth import Colony
from chain_model.numerics.bdf import Step, Trend, first_linearisation, largest
from chain_model.numerics.isotonic import confine
from chain_model.numerics.newton import Balance, Solution
from chain_model.numerics.scheduler import Trial
from chain_model.numerics.types import EPS, Array, Statistics
from chain_model.problem import Problem, drift_at, drift_variables, ends_of, has_drift, law_of
from chain_model.state import Chain, frictions, initial_chain, net_forces

CRUSHED = "the drift presses the chain on a fixed end harder than the force can bear"
GROWTH_WEIGHT = 3.0  # errors in mass are not damped, and growth magnifies them
_DRIFT_PASSES = 12


def velocities(problem: Problem, x: Array, omega: Array, rest: Array, t: float) -> Array:
    """The right-hand side of the chain's equation."""
    ends = ends_of(problem)
    velocity = problem.diffusivity * net_forces(law_of(problem)(omega), rest, ends)
    velocity += drift_at(problem, x, t)
    velocity[ends.pinned] = 0.0
    if ends.ring:
        velocity[-1] = velocity[0]
    return velocity


def newton_tolerance(problem: Problem) -> float:
    return problem.tol if problem.method == "adaptive" else 1e-11


class ChainStepper:
    """Steps  c_i dx_i/dt = κ [f(ω_i) − f(ω_{i+1})] + c_i v(x_i, t),  with ω_i = gap_i / r_i.

    r_i is a link's rest length and c_i the mean of those at a particle. Without growth both are R.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.law = problem, law_of(problem)
        self.colony = Colony(problem)
        self.chain = self.colony.settle(initial_chain(problem))
        self._drifts = has_drift(problem)
        self._adaptive = problem.method == "adaptive"
        self._amplification = amplification(problem, self.chain.x)
        # Particles that all coincide have no length, so their length at rest stands in.
        self._length = (
            float(self.chain.places[-1] - self.chain.places[0]) or problem.n * problem.radius
        )

    def attempt(self, t: float, step: Step, stats: Statistics) -> Trial:
        old, problem = self.chain, self.problem
        motion = old.motion or Trend.at_start(self._first_velocity(t))
        rest, start, swelling = old.rest, old.omega, None
        if problem.growth:
            swelling = old.swelling or Trend.at_start(self.colony.rates(old.omega))
            swollen = step.explicit_change(swelling)
            rest = old.rest * np.exp(swollen)
            start = old.omega * (old.rest / rest)
        friction = frictions(rest, old.ends)
        carried, predicted = step.memory * motion.change, step.predict(motion)
        about = first_linearisation(old.omega, start + np.diff(predicted) / rest, self.law.reach)
        drag = friction / (problem.diffusivity * step.effective)
        balance = Balance(self.law, start + np.diff(carried) / rest, rest, drag, old.ends)
        # A rough start has velocities of order 1/R, which foretell nothing.
        guess = predicted - carried if step.last else np.zeros_like(carried)
        if self._drifts:
            solution, slope = self._solve_with_drift(balance, carried, guess, about, t, step, stats)
        else:
            solution, slope = (
                balance.solve(guess, about, newton_tolerance(problem), stats),
                np.zeros(1),
            )

        omega = solution.w
        correction = self._keep_bounds(omega, rest, friction, largest(slope) * step.h)
        change = carried + solution.moved + correction
        damp = solution.damper(drag, stats) if self._adaptive else None
        motion, error = step.conclude(motion, change, predicted, damp)
        error = error.plus(largest(correction))
        errors = [error.times(float(np.interp(t + step.h, *self._amplification)) / self._scale())]
        if swelling is not None:
            rates = self.colony.rates(omega)
            swelling, in_mass = step.conclude_explicit(swelling, swollen, rates, rest / rest.sum())
            errors.append(in_mass.times(GROWTH_WEIGHT))
        new = replace(
            old,
            places=old.places + change,
            omega=omega,
            rest=rest,
            motion=motion,
            swelling=swelling,
        )
        return Trial(errors, lambda: self.commit(new, t + step.h))

    def commit(self, chain: Chain, t: float) -> None:
        self.chain = self.colony.divide_and_merge(chain, t) if self.problem.growth else chain

    def _first_velocity(self, t: float) -> Array:
        return velocities(self.problem, self.chain.x, self.chain.omega, self.chain.rest, t)

    def _scale(self) -> float:
        """The length of which `tol` is a share. A colony's grows with it."""
        places = self.chain.places
        return max(self._length, float(places[-1] - places[0]) if self.problem.growth else 0.0)

    def _drift(self, places: Array, t: float) -> Array:
        x = self.chain.origin + places
        velocity = drift_at(self.problem, x, t)
        if not np.isfinite(velocity).all():
            raise StepFailed(f"the drift is not finite at x = {x[~np.isfinite(velocity)][0]:.6g}")
        return velocity

    def _drift_slope(self, places: Array, velocity: Array, t: float) -> Array:
        if "x" not in drift_variables(self.problem):
            return np.zeros_like(places)
        size = abs(self.chain.origin) + float(np.abs(places[[0, -1]]).max()) + self._length
        nudge = np.full_like(places, math.sqrt(EPS * size * self._length))
        nudge[-1] *= -1  # the drift may be undefined beyond the chain
        return (self._drift(places + nudge, t) - velocity) / nudge

    def _solve_with_drift(
        self,
        balance: Balance,
        carried: Array,
        guess: Array,
        about: Array,
        t: float,
        step: Step,
        stats: Statistics,
    ) -> tuple[Solution, Array]:
        """Solve with the drift linearised at the guess, again until that is accurate. Gives v′."""
        problem, h, t = self.problem, step.effective, t + step.h
        base, tolerance = self.chain.places + carried, newton_tolerance(problem)
        allowed = (1e-3 if self._adaptive else 0.1) * tolerance * self._length
        velocity = self._drift(base + guess, t)
        for _ in range(_DRIFT_PASSES):
            slope = self._drift_slope(base + guess, velocity, t)
            push = balance.drag * h * (velocity - slope * guess)
            linear = replace(balance, drag=balance.drag * (1 - h * slope), push=push)
            solution = linear.solve(guess, about, tolerance, stats)
            assumed = velocity + slope * (solution.moved - guess)
            guess, about = solution.moved, solution.w
            velocity = self._drift(base + guess, t)
            noise = 8 * EPS * (np.abs(velocity) + np.abs(slope * (self.chain.origin + base)))
            if (np.abs(velocity - assumed) <= allowed * (1 / h + np.abs(slope)) + noise).all():
                return solution, slope
        raise StepFailed("the drift changes too abruptly for the step to converge")

    def _keep_bounds(
        self, omega: Array, rest: Array, friction: Array, strain: float
    ) -> Array | float:
        """Restore the min-max principle, which BDF2 lacks. Returns the particles' displacement.

        `strain` is max |v′| times the step. A link that BDF2 opened would never close again.
        """
        old, law = self.chain, self.law
        walls = old.ends.pinned if self._drifts else []
        principle = law.monotone and not self.problem.growth
        spread = math.exp(min((1 if self._adaptive else 50) * 1.5 * strain, 50.0))
        moved: Array | float = 0.0
        if principle and law.repels_only and self._adaptive:
            highest = np.maximum(old.omega, law.reach) * spread
            highest[walls] = np.inf
            moved = confine(omega, highest, -1, rest, friction, old.ends)
        if law.monotone and not (omega[walls] < 0).any():
            lowest = min(old.omega.min(), law.rest) / spread if principle and not walls else 0.0
            moved = moved + confine(omega, lowest, 1, rest, friction, old.ends)
        self._refuse_crossing(omega)
        return moved

    def _refuse_crossing(self, omega: Array) -> None:
        if omega.min() < 0:
            at_wall = self._drifts and (omega[self.chain.ends.pinned] < 0).any()
            cause = CRUSHED if at_wall else "the force does not keep them apart"
            raise StepFailed(f"particles would cross: {cause}")
