"""Newton's method for one implicit step of links between nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chain_model.arrays import EPS, Array, Ends, Law, Statistics
from chain_model.engine.linearisation import Start, Tangents
from chain_model.engine.tridiagonal import Tridiagonal
from chain_model.errors import StepFailed

MAX_ITERATIONS = 60
_ROUNDING = 1e-12  # the share of the length that rounding in a linear solve may cost


class Solution(NamedTuple):
    moved: Array
    w: Array
    matrix: Tridiagonal

    def damper(self, drag: Array, stats: Statistics) -> Callable[[Array], Array]:
        """A function that carries a small displacement of the nodes through this step."""

        def damp(displacement: Array) -> Array:
            stats.linear_solves += 1
            return self.matrix.solve(drag * displacement)

        return damp


@dataclass
class Balance:
    """The equations for the displacements d of n + 1 nodes, joined by n links:

        drag_j d_j = p(w_left) − p(w_right) + push_j + carry_left w_left + carry_right w_right
        w_i = unmoved_i + (d_right − d_left) / length_i

    In the chain, nodes are particles and w is ω. In the continuum, nodes are the faces of cells,
    d is the mass that crosses them, and w is minus the density. `carry` is given by link: its
    effect on the node to its left, and on the node to its right.
    """

    law: Law
    unmoved: Array
    length: Array | float
    drag: Array
    ends: Ends
    push: Array | None = None
    carry: tuple[Array, Array] | None = None

    def solve(self, guess: Array, start: Start, tolerance: float, stats: Statistics) -> Solution:
        """Solve from d = `guess`, with the law first linearised as `start` says.

        Done when every link lies on the law to a relative `tolerance` in w. That test needs no
        further solve, and a front that creeps on by one link an iteration cannot fool it.
        """
        moved = guess.copy()
        w = self._stretch(moved)
        w += self.unmoved
        tangents = Tangents(self.law, self.length, self.drag, self.ends, w, start)
        extent = tangents.extent + abs(guess[0])
        for _ in range(MAX_ITERATIONS):
            stats.newton_iterations += 1
            stats.linear_solves += 1
            matrix = self._jacobian(tangents.stiffness)
            change = matrix.solve(self._residual(moved, w, tangents.force))
            size = max(change.max(), -change.min())
            if not size < np.inf:
                raise StepFailed("the force is not finite at the distances reached")
            digits_lost = EPS * tangents.stiffness.max() / tangents.impedance
            rounded_off = min(digits_lost, 1.0) * size > _ROUNDING * (extent + size)
            if rounded_off and digits_lost > 0.1:
                raise StepFailed("the step is too stiff for double precision")
            moved += change
            stretch = self._stretch(change)
            w += stretch
            stretch *= tangents.stiffness
            tangents.force -= stretch
            del change, stretch  # large arrays are made again sooner if their memory is free
            if tangents.renew(w, tolerance) and not rounded_off:
                return Solution(moved, w, matrix)
        raise StepFailed(f"Newton's method did not converge in {MAX_ITERATIONS} iterations")

    def _stretch(self, moved: Array) -> Array:
        stretch = moved[1:] - moved[:-1]
        stretch /= self.length
        return stretch

    def _residual(self, moved: Array, w: Array, force: Array) -> Array:
        residual = np.empty_like(moved)
        np.subtract(force[:-1], force[1:], out=residual[1:-1])
        residual[0], residual[-1] = -force[0], force[-1]
        residual -= self.drag * moved
        if self.push is not None:
            residual += self.push
        if self.carry is not None:
            residual[:-1] += self.carry[0] * w
            residual[1:] += self.carry[1] * w
        return residual

    def _jacobian(self, stiffness: Array) -> Tridiagonal:
        upper, lower = stiffness / self.length, None
        np.negative(upper, out=upper)
        if self.carry is not None:
            upper, lower = upper - self.carry[0] / self.length, upper + self.carry[1] / self.length
        diagonal = np.empty_like(self.drag)
        np.subtract(self.drag[:-1], upper, out=diagonal[:-1])
        diagonal[-1] = self.drag[-1]
        diagonal[1:] -= upper if lower is None else lower
        diagonal *= 1 + 2 * EPS  # keeps the matrix definite when the drag is lost in rounding
        return Tridiagonal(diagonal, upper, lower, self.ends)
