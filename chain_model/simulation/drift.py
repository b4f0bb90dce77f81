"""The drift's part in an implicit step of the chain."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from chain_model.arrays import EPS, Array, Statistics
from chain_model.engine import Balance, Solution, Start, Step, in_blocks, largest
from chain_model.errors import StepFailed
from chain_model.problem import Problem, drift_at, drift_variables
from chain_model.simulation.state import Chain

_TRACERS, _TRACER_STEPS = 65, 64
_LARGEST_GAIN = 300.0  # beyond this the motion is all but chaotic, and no step is small enough


class Drifted(NamedTuple):
    """A solved step, the largest |v′| in it, and the error left by linearising the drift."""

    solution: Solution
    steepest: float = 0.0
    error: float = 0.0


class Drift:
    """v at the places of a chain of about this `length`."""

    def __init__(self, problem: Problem, chain: Chain, length: float) -> None:
        self.problem, self.origin, self.length = problem, chain.origin, length
        self._varies = "x" in drift_variables(problem)
        self._times = np.linspace(0, problem.t_end, _TRACER_STEPS + 1)
        self._gains, self._jumps = np.ones_like(self._times), False
        if self._varies:
            # On a ring any centre will do, and a fixed one keeps the cut out of the result.
            self._trace(0.0 if chain.ends.ring else (chain.x[0] + chain.x[-1]) / 2)

    def gain(self, t: float) -> float:
        """How much a drift that pulls particles apart will magnify an error made at t."""
        return float(np.interp(t, self._times, self._gains))

    def solve(
        self,
        balance: Balance,
        old: Array,
        carried: Array,
        guess: Array,
        start: Start,
        t: float,
        step: Step,
        stats: Statistics,
    ) -> Drifted:
        """Solve for a move from `old` + `carried`, with the drift linearised at the guess.

        That is repeated until it is accurate. At a jump of the drift it may never be, so an
        adaptive step reports what is left as its error.
        """
        problem, h, t = self.problem, step.effective, t + step.h
        adaptive = problem.method == "adaptive"
        tolerance = max(step.tolerance / self.gain(t), 1e-11)
        allowed = (1e-3 * problem.tol if adaptive else 0.1 * tolerance) * self.length

        def linearised(drag: Array, v: Array, slope: Array, at: Array) -> tuple[Array, Array]:
            return drag * (1 - h * slope), drag * h * (v - slope * at)

        def misses(v: Array, was: Array, slope: Array, move: Array, start: Array) -> tuple[Array]:
            noise = 8 * EPS * (np.abs(v) + np.abs(slope * (self.origin + start)))
            return ((np.abs(v - (was + slope * move)) - noise) / (1 / h + np.abs(slope)),)

        base = old + carried
        velocity = self._at(base + guess, t)
        for passes_left in reversed(range(3 if adaptive else 12)):
            places = base + guess
            nudge = math.sqrt(
                EPS * self.length * (abs(self.origin) + largest(places) + self.length)
            )
            slope = self._slope(places, velocity, nudge, t)
            drag, push = in_blocks(linearised, balance.drag, velocity, slope, guess)
            solution = replace(balance, drag=drag, push=push).solve(guess, start, tolerance, stats)
            was, move = velocity, solution.moved - guess
            guess, start = solution.moved, Start(solution.w)
            velocity = self._at(base + guess, t)
            missed = float(in_blocks(misses, velocity, was, slope, move, base)[0].max())
            if missed <= allowed or (adaptive and not passes_left):
                gaps = np.maximum(solution.w * balance.length, nudge)
                steepest = max(largest(slope), largest((velocity[1:] - velocity[:-1]) / gaps))
                if self._jumps:  # no smooth estimate sees when in the step a jump was passed
                    unexplained = velocity - self._at(old, t) - slope * (carried + guess)
                    missed += 4 * step.h * largest(unexplained)
                return Drifted(solution, steepest, max(missed, 0.0))
        raise StepFailed("the drift changes too abruptly for the step to converge")

    def _at(self, places: Array, t: float) -> Array:
        x = self.origin + places
        velocity = drift_at(self.problem, x, t)
        if not np.isfinite(velocity).all():
            raise StepFailed(f"the drift is not finite at x = {x[~np.isfinite(velocity)][0]:.6g}")
        if self.problem.left == "periodic":
            velocity[-1] = velocity[0]
        return velocity

    def _slope(self, places: Array, velocity: Array, nudge: float, t: float) -> Array:
        if not self._varies:
            return np.zeros_like(places)
        nudges = np.full_like(places, nudge)
        if self.problem.left != "periodic":
            nudges[-1] = -nudge  # the drift may be undefined beyond the chain
        return (self._at(places + nudges, t) - velocity) / nudges

    def _trace(self, centre: float) -> None:
        """Look ahead with tracers that follow the drift alone."""
        problem, h = self.problem, self._times[1]
        reach = max(self.length, problem.n * problem.radius) / 2
        tracers, nudge = centre + reach * np.linspace(-1, 1, _TRACERS), 1e-4 * reach
        stretches, low, high = np.zeros((_TRACER_STEPS, _TRACERS)), tracers[0], tracers[-1]
        with np.errstate(all="ignore"):
            for k, t in enumerate(self._times[:-1] + h / 2):
                behind, here, ahead = drift_at(problem, tracers + nudge * np.c_[-1:2], t)
                rise = np.minimum(here - behind, ahead - here)  # so that a jump does not count
                stretches[k] = np.clip(np.nan_to_num(h * rise / nudge), -50, 5)
                tracers = tracers + h * np.nan_to_num(here) * exprel(stretches[k])
                low, high = min(low, tracers.min()), max(high, tracers.max())
            x = np.linspace(low - reach / 2, high + reach / 2, 4097)
            samples = [drift_at(problem, x, t) for t in self._times[::32]]
            self._jumps = has_jump(np.nan_to_num(samples))
        logarithm = np.zeros((_TRACER_STEPS + 1, _TRACERS))
        for k in reversed(range(_TRACER_STEPS)):
            logarithm[k] = np.maximum(logarithm[k + 1] + stretches[k], 0.0)
        self._gains = np.exp(np.minimum(logarithm.max(axis=1), np.log(_LARGEST_GAIN)))


def has_jump(samples: Array) -> bool:
    """For rows of evenly spaced samples. A jump is as high over one gap as over two."""
    over_two = largest(samples[:, 2:] - samples[:, :-2])
    return 1.3 * largest(np.diff(samples)) > max(over_two, 1e-6 * largest(samples))
