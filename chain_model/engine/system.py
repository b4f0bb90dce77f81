"""The equations of one implicit step, and the work arrays to solve them in."""

from typing import NamedTuple

import numpy as np

from chain_model.arrays import Array, Ends
from chain_model.engine.jit import kernel

FREE, HELD, RING = range(3)  # a held node moves as it is told; a ring's last node is its first
_CODES = {"fixed": HELD, "periodic": RING}
NONE = np.empty(0)
NO_ROWS = np.empty((3, 0))


class System(NamedTuple):
    """Equations for the displacements d (`moved`) of n + 1 nodes, joined by n links:

        drag_j d_j = p_{j−1} − p_j + push_j + to_right_{j−1} w_{j−1} + to_left_j w_j
        p_i = strength_i · p(w_i)
        w_i = w_i at d = 0, plus (skew_1i d_{i+1} − skew_0i d_i) / length_i

    In the chain, nodes are particles and w is ω. In the continuum, nodes are the faces of cells,
    d is the mass that crosses them, and w is minus the density. `to_left` and `to_right` make the
    matrix unsymmetric. They and `push` are empty where they are 0, and `strength` and `skew` where
    they are 1. `weight` is the drag without the part that comes from linearising a drift.
    """

    left: int
    right: int
    w: Array
    length: Array
    moved: Array
    weight: Array
    drag: Array
    push: Array
    to_left: Array
    to_right: Array
    strength: Array
    skew: Array  # its third row is work space
    force: Array  # the linear model of each link: p at the present w,
    stiffness: Array  # and −p′
    delta: Array  # a right-hand side, and then its solution
    upper: Array  # how a link ties its left node to its right one,
    lower: Array  # and the right one to the left
    inverse: Array  # of each node's pivot
    seam: Array  # how a ring's nodes follow its first
    room: Array  # of each link, for the isotonic regression,
    shift: Array  # which moves each node by this,
    pools: Array  # with these four rows as its stack


def end_codes(ends: Ends) -> tuple[int, int]:
    return _CODES.get(ends.left, FREE), _CODES.get(ends.right, FREE)


@kernel
def with_ends(system: System, left: int, right: int) -> System:
    return System(left, right, *system[2:])


def make_system(
    ends: tuple[int, int],
    length: Array,
    pushed: bool = False,
    carried: bool = False,
    strength: Array = NONE,
    skewed: bool = False,
) -> System:
    """A `skewed` system must be `carried` too."""
    n, ring = len(length), ends[0] == RING
    block = np.empty((14 + 2 * pushed + 3 * carried + ring, n + 1))
    w, moved, weight, force, stiffness, delta, upper, inverse, room, shift, *more = block
    drag, push = (more.pop(), more.pop()) if pushed else (weight, NONE)
    to_left, to_right, lower = (more.pop() for _ in range(3)) if carried else (NONE, NONE, upper)
    return System(
        *ends, w[:n], length, moved, weight, drag, push, to_left[:n], to_right[:n], strength,
        np.ones((3, n + 1)) if skewed else NO_ROWS, force[:n], stiffness[:n], delta, upper[:n],
        lower[:n], inverse, more.pop() if ring else NONE, room, shift, block[10:14],
    )  # fmt: skip
