"""Newton's method for one implicit step of links between nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chain_model.errors import StepFailed
from chain_model.numerics.isotonic import collisions
from chain_model.numerics.tridiagonal import Tridiagonal
from chain_model.numerics.types import EPS, Array, Ends, Indices, Law, Statistics

MAX_ITERATIONS = 60
_ROUNDING = 1e-12  # the share of the length that rounding in a linear solve may cost
_SHARP_BEND = 0.4  # a relative change of stiffness beyond which a tangent misleads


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
        w_i = start_i + (d_right − d_left) / length_i

    In the chain, nodes are particles and w is ω. In the continuum, nodes are the faces of cells,
    d is the mass that crosses them, and w is minus the density. `carry` is given by link: its
    effect on the node to its left, and on the node to its right.
    """

    law: Law
    start: Array
    length: Array | float
    drag: Array
    ends: Ends
    push: Array | None = None
    carry: tuple[Array, Array] | None = None

    def solve(self, guess: Array, about: Array, tolerance: float, stats: Statistics) -> Solution:
        """Solve from d = `guess`, with the law first linearised at w = `about`.

        Done when every link lies on the law to a relative `tolerance` in w. That test needs no
        further solve, and a front that creeps on by one link an iteration cannot fool it.
        """
        moved = guess.copy()
        w = self.start + self._stretch(moved)
        force, stiffness = self.law.evaluate(about)
        force -= stiffness * (w - about)
        extent = float(np.abs(about * self.length).sum() + abs(guess[0]))
        floor = 1e-3 * float(np.abs(about).sum()) / len(about)
        for _ in range(MAX_ITERATIONS):
            stats.newton_iterations += 1
            stats.linear_solves += 1
            matrix = self._jacobian(stiffness)
            change = matrix.solve(self._residual(moved, w, force))
            size = max(change.max(), -change.min())
            if not np.isfinite(size):
                raise StepFailed("the force is not finite at the distances reached")
            digits_lost = EPS * stiffness.max() / self._impedance
            rounded_off = min(digits_lost, 1.0) * size > _ROUNDING * (extent + size)
            if rounded_off and digits_lost > 0.1:
                raise StepFailed("the step is too stiff for double precision")
            moved += change
            stretch = self._stretch(change)
            w += stretch
            stretch *= stiffness
            force -= stretch
            force, stiffness, on_law = self._linearise(w, force, stiffness, tolerance, floor)
            if on_law and not rounded_off:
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
        # The few ulps keep the matrix definite when the drag is lost in rounding.
        upper, lower = stiffness / -self.length, None
        if self.carry is not None:
            upper, lower = upper - self.carry[0] / self.length, upper + self.carry[1] / self.length
        diagonal = self.drag.copy()
        diagonal[:-1] -= upper
        diagonal[1:] -= upper if lower is None else lower
        diagonal *= 1 + 2 * EPS
        return Tridiagonal(diagonal, upper, lower, self.ends)

    @cached_property
    def _impedance(self) -> float:
        """The force that it takes to change one link's w by 1 against the drag of its nodes."""
        mean_drag = float(np.abs(self.drag).sum()) / len(self.drag)
        return 0.5 * mean_drag * float(np.mean(self.length))

    @cached_property
    def _slanted_curve(self) -> tuple[Array, Array]:
        assert self.law.curve is not None
        w, force = self.law.curve
        return w - force / self._impedance, w

    def _nearest_on_law(self, w: Array | float, force: Array) -> Array:
        """Where a link at (w, force) would meet the law if only its own two nodes gave way."""
        return np.interp(w - force / self._impedance, *self._slanted_curve)

    def _linearise(
        self, w: Array, assumed: Array, old_stiffness: Array, tolerance: float, floor: float
    ) -> tuple[Array, Array, bool]:
        """The next linear model of each link, as force at w and stiffness; and whether all fit."""
        force, stiffness = self.law.evaluate(w)
        allowed = np.abs(w)
        allowed += floor
        allowed *= tolerance * (stiffness + self._impedance) + 8 * EPS * old_stiffness
        allowed += 8 * EPS * np.abs(assumed)
        off_law = ~(np.abs(force - assumed) <= allowed)
        if not off_law.any():
            return force, stiffness, True
        if self.law.curve is None:
            return force, stiffness, False

        softer = np.minimum(stiffness, old_stiffness)
        softer += self._impedance
        smooth = np.abs(stiffness - old_stiffness) <= _SHARP_BEND * softer
        bent = np.flatnonzero(off_law & ~smooth)
        if not len(bent):
            return force, stiffness, False
        about = self._nearest_on_law(w[bent], assumed[bent])
        near = np.abs(about - w[bent]) <= tolerance * (np.abs(about) + floor)
        if len(bent) == np.count_nonzero(off_law) and near.all():
            return force, stiffness, True
        force_there, stiffness[bent] = self.law.evaluate(about)
        force[bent] = force_there - stiffness[bent] * (w[bent] - about)

        squeezed = self.law.reach - about
        deep = ~near & (squeezed > 0) & (self.law.reach - w[bent] > 2 * squeezed)
        deep &= old_stiffness[bent] < self._impedance
        if deep.any():
            slack = stiffness < self._impedance
            slack[bent[deep]] = True
            links, chords = self._swept_links(w, np.flatnonzero(slack), squeezed[deep].mean() / 2)
            stiffness[links], force[links] = chords, chords * (self.law.reach - w[links])
        return force, stiffness, False

    def _swept_links(self, w: Array, slack: Indices, give: float) -> tuple[Indices, Array]:
        """The slack links that overlaps will close, and a stiffness for each.

        Newton's tangent cannot see a contact before it happens, so alone it moves a front by one
        link an iteration. Treating the overlaps as collisions of rigid clusters finds the whole
        advance at once. A link that closes yields by `give`.
        """
        reach = self.law.reach
        length = self.length if isinstance(self.length, float) else self.length[slack]
        closed, force = collisions(slack, (w[slack] - reach + give) * length, self.drag, self.ends)
        about = np.minimum(self._nearest_on_law(reach, force), reach - 1e-14 * abs(reach))
        return closed, self.law.evaluate(about)[0] / (reach - about)
