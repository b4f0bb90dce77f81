"""One implicit step of all particles at once."""

import math
from dataclasses import replace

import numpy as np

from chain_model.arrays import Array, Statistics
from chain_model.engine import Balance, Step, Trend, Trial, confine, largest
from chain_model.errors import StepFailed
from chain_model.problem import (
    Problem,
    drift_at,
    ends_of,
    has_drift,
    law_of,
)
from chain_model.simulation.drift import Drift, Drifted
from chain_model.simulation.growth import Colony
from chain_model.simulation.state import Chain, frictions, initial_chain, net_forces

CRUSHED = "the drift presses the chain on a fixed end harder than the force can bear"
GROWTH_WEIGHT = 3.0  # errors in mass are not damped, and growth magnifies them


def velocities(problem: Problem, x: Array, omega: Array, rest: Array, t: float) -> Array:
    """The right-hand side of the chain's equation."""
    ends = ends_of(problem)
    velocity = problem.diffusivity * net_forces(law_of(problem)(omega), rest, ends)
    velocity += drift_at(problem, x, t)
    velocity[ends.pinned] = 0.0
    if ends.ring:
        velocity[-1] = velocity[0]
    return velocity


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
        # Particles that all coincide have no length, so their length at rest stands in.
        self._length = (
            float(self.chain.places[-1] - self.chain.places[0]) or problem.n * problem.radius
        )
        self._drift = Drift(problem, self.chain, self._length)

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
        drag = friction / (problem.diffusivity * step.effective)
        unmoved, _, about = step.foresee(motion, predicted, old.omega, start, rest, self.law.reach)
        balance = Balance(self.law, unmoved, rest, drag, old.ends)
        # A rough start has velocities of order 1/R, which foretell nothing.
        guess = predicted - carried if step.last else np.zeros_like(carried)
        if self._drifts:
            drifted = self._drift.solve(balance, old.places, carried, guess, about, t, step, stats)
        else:
            drifted = Drifted(balance.solve(guess, about, step.tolerance, stats))

        solution, omega = drifted.solution, drifted.solution.w
        correction = self._keep_bounds(omega, rest, friction, drifted.steepest * step.h)
        change = carried + solution.moved + correction
        damp = solution.damper(drag, stats) if self._adaptive else None
        motion, error = step.conclude(motion, change, predicted, damp)
        error = error.plus(largest(correction) + drifted.error)
        errors = [error.times(self._drift.gain(t + step.h) / self._scale())]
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
            highest = old.omega.clip(law.reach, np.inf)
            highest *= spread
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
