"""Tridiagonal systems on the nodes of a line or a ring, through LAPACK."""

import numpy as np
from scipy.linalg import lapack

from chain_model.arrays import Array, Ends
from chain_model.errors import StepFailed


class Tridiagonal:
    """A factorised matrix, given as if both ends were free. It takes over its arguments.

    Without `lower` it is symmetric, and must be positive definite. A fixed end's unknown is 0.
    On a ring the two end nodes are one, and their equations are added.
    """

    def __init__(self, diagonal: Array, upper: Array, lower: Array | None, ends: Ends) -> None:
        self._ring = ends.ring
        self._held = [0, -1] if ends.ring else ends.pinned
        below = upper if lower is None else lower
        if ends.ring:
            column = np.zeros_like(diagonal)
            column[1] -= below[0]
            column[-2] -= upper[-1]
            self._row = upper[0], below[-1]
            corner = diagonal[0] + diagonal[-1]
        for end in self._held:
            diagonal[end], upper[end], below[end] = 1.0, 0.0, 0.0

        self._factors: list[Array]
        if lower is None:
            *self._factors, info = lapack.dpttrf(diagonal, upper, overwrite_d=1, overwrite_e=1)
        else:
            *self._factors, info = lapack.dgttrf(lower, diagonal, upper, 1, 1, 1)
        if info:
            raise StepFailed("the drift or an attracting force makes the implicit step unstable")

        if ends.ring:
            # Eliminate the inner nodes: this is how they follow a unit move of the end node.
            self._response = self._solve_held(column)
            self._response[self._held] = 1.0
            self._pivot = corner + self._coupling(self._response)

    def solve(self, rhs: Array) -> Array:
        """The solution for `rhs`, which is overwritten."""
        at_seam = rhs[0] + rhs[-1]
        solution = self._solve_held(rhs)
        if self._ring and self._pivot > 0:
            solution += (at_seam - self._coupling(solution)) / self._pivot * self._response
        return solution

    def _coupling(self, values: Array) -> float:
        return float(self._row[0] * values[1] + self._row[1] * values[-2])

    def _solve_held(self, rhs: Array) -> Array:
        for end in self._held:
            rhs[end] = 0.0
        substitute = lapack.dpttrs if len(self._factors) == 2 else lapack.dgttrs
        solution: Array = substitute(*self._factors, rhs, overwrite_b=1)[0]
        return solution
