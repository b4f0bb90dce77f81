"""The force law as the continuum sees it: a pressure Φ(u) = f(1/u) of the density u = ρ/ρ_c."""

import math

import numpy as np

from chain_model.arrays import Array
from chain_model.errors import InputError, StepFailed
from chain_model.problem import FARTHEST, NEAREST, Force


def pulls(force: Force) -> bool:
    """Whether stretched links pull back, so that a free edge stays sharp and can retreat."""
    w, values = force.samples
    return NEAREST < force.rest < math.inf and bool((values[w > force.rest] < 0).any())


class Pressure:
    """Φ, on the widest range around the initial densities where it never falls.

    For Newton's method it is a law of w = −u, which makes it fall as the chain's force does.
    """

    def __init__(self, force: Force, thinnest: float, densest: float) -> None:
        self.force = force
        omega, values = force.samples
        needed = np.clip(1 / np.maximum([densest, thinnest], NEAREST), NEAREST, FARTHEST)
        for density, w in zip((densest, thinnest), needed, strict=True):
            if not np.isfinite(force(np.array([w]))[0]):
                where = f"at ρ/threshold = {density:.6g}" if density else "in vacuum"
                raise InputError(
                    f"force: it is not finite {where}, where the continuum needs it", "force"
                )
        rises = np.flatnonzero(force.rises)
        inside = rises[(omega[rises + 1] > needed[0]) & (omega[rises] < needed[1] * (1 + 1e-9))]
        if len(inside):
            raise InputError(
                f"force: it grows with distance near ω = {omega[inside[0] + 1]:.3g}, which would "
                "be backward diffusion; only the chain can run it",
                "force",
            )
        first = max(rises[omega[rises] < needed[0]] + 1, default=0)
        last = min(rises[omega[rises] >= needed[1]], default=len(omega) - 1)
        self.lowest = max(1 / omega[last], NEAREST) * (1 if omega[last] >= FARTHEST else 1 + 1e-7)
        self.highest = 1 / omega[first]
        self.reach = -1 / force.reach if force.repels_only else math.inf

        u = np.clip(1 / omega[first : last + 1], self.lowest, self.highest)
        w = np.append(-u, FARTHEST)
        self.curve = w, np.minimum.accumulate(self.evaluate(w)[0])

    def __call__(self, u: Array) -> Array:
        return self.evaluate(-u)[0]

    def evaluate(self, w: Array) -> tuple[Array, Array]:
        """Φ and Φ′ at u = −w. Beyond its range the law goes on along its tangent."""
        inside = w.clip(-self.highest, -self.lowest)
        omega = -1 / inside
        pressure, slope = self.force.evaluate(omega)
        omega *= omega
        slope *= omega
        if not self.force.repels_only:
            pressure += slope * (inside - w)
        return pressure, slope

    def check_range(self, u: Array) -> None:
        if u.max() > self.highest or (self.lowest > 2 * NEAREST and u.min() < self.lowest):
            raise StepFailed(
                "the density leaves the range in which the force is finite and falls with distance"
            )
