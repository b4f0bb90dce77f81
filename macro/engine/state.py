"""The state of the continuum, as compiled code sees it.

There are n equal cells between n + 1 faces, and cell i lies between the faces i and i + 1. The
density u is ρ/ρ_c, and every mass is measured over ρ_c too.
"""

from chain_model.arrays import Array
from chain_model.engine.bdf import History
from chain_model.engine.boundaries import Boundary
from chain_model.engine.compiling.marks import kernel, summing_kernel
from chain_model.engine.compiling.structs import struct
from chain_model.engine.laws import Law

VACUUM = 1e-6  # of the largest density: where there is less, a formula need not have a value


@struct
class Mesh:
    """Where the cells lie: the place of the first face, and the width of a cell."""

    start: float
    dx: float

    # At the end of the step that is tried. They differ only if the grid moves.
    next_start: float = 0.0
    next_dx: float = 0.0


@struct
class Contents:
    """What the cells hold, with its history. A drift carries all of this along."""

    u: Array  # the mean in each cell
    flow: History  # of the mass that has crossed each face, to the right
    gain: History  # of what growth has added to each u; empty without growth

    # The mass that the drift has just carried past each end, or round a ring.
    beyond_left: float = 0.0
    beyond_right: float = 0.0


@struct
class Edge:
    """One end of the grid. It may follow the edge of the medium, as `edges.py` explains."""

    boundary: Boundary  # the problem's end on this side
    is_followed: bool
    stands_for_vacuum: bool  # the medium is free, so no mass may come to this end of the grid
    force: float = 0.0  # with which the medium presses on a closed end

    # The medium's edge, if it is followed.
    u: float = 0.0  # the density there
    tail_load: float = 0.0  # beside the end's own, to hold back a thin tail
    u_before: float = 0.0  # before the step that is tried
    overhang: float = 0.0  # how far it lies to the right of the grid's end
    last_change: float = 0.0  # of its place, in the last step
    rate: float = 0.0  # of that change

    # The grid's end, with a history of the same kind.
    grid_change: float = 0.0  # in the step that is tried
    last_grid_change: float = 0.0
    grid_rate: float = 0.0


@struct
class Way:
    """Which of the two ways of transport is in use. `drift.py` chooses."""

    is_along_flow: bool  # or else through the faces
    steps: float = 0.0  # since that changed
    rival_step: float = 0.0  # the size of step that the other way had reached by then
    patience: float = 0.0  # further steps before the other way is tried again


@struct
class Medium:
    n: int
    ring: bool  # whether the last face is the first one again
    mesh: Mesh
    contents: Contents
    left: Edge
    right: Edge
    way: Way

    keeps_pressure: bool  # in the paper's equation it follows from u, and is not kept
    pressure: Array  # in each cell, when a step was last solved

    # For each cell, in the step that is tried.
    new_u: Array  # at its end
    about_u: Array  # at which a pass is linearised; empty if there is nothing but the pressure
    has_sizes: bool
    size: Array  # the trait a of the cell's matter; 1 unless it `has_sizes`


@kernel
def size_of(medium: Medium, i: int) -> float:
    return medium.size[i] if medium.has_sizes else 1.0


@kernel
def w_from_density(medium: Medium, w: Array) -> None:
    """The argument of the force law is w = −1/ω = −a u."""
    if medium.has_sizes:
        for i in range(medium.n):
            w[i] = -medium.new_u[i] * medium.size[i]
    else:
        for i in range(medium.n):
            w[i] = -medium.new_u[i]


@kernel
def density_from_w(medium: Medium, w: Array) -> None:
    if medium.has_sizes:
        for i in range(medium.n):
            medium.new_u[i] = -w[i] / medium.size[i]
    else:
        for i in range(medium.n):
            medium.new_u[i] = -w[i]


@kernel
def contact_density(law: Law) -> float:
    """The u below which there is no pressure. The law's reach is a w, and so negative here."""
    return -law.reach


@kernel
def net_outflow(past: Contents, moved: Array, memory: float, i: int) -> float:
    """The mass that leaves cell i by its faces: what BDF2 repeats, and what is solved for."""
    change = past.flow.change
    return memory * (change[i + 1] - change[i]) + moved[i + 1] - moved[i]


@summing_kernel
def total(values: Array) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel
def largest(u: Array) -> float:
    """The largest density, or 0 in vacuum."""
    result = 0.0
    for i in range(len(u)):
        result = max(result, u[i])
    return result
