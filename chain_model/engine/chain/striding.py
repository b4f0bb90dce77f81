"""The chain as the balance of a stride. `engine/strides/` has the method.

Row 0 is each link's gap, and its flux is minus the velocity of the particle on its right. So the
slopes of all terms reach no further than to a neighbour. The first particle's move is a scalar, and
the places follow from that. If a formula uses x, they are a further, last row.
"""

import math

from chain_model.arrays import EPS, Array
from chain_model.engine import trait_rows
from chain_model.engine.axis import Axis, turn_into_x
from chain_model.engine.boundaries import Boundary, end_node, load_at
from chain_model.engine.chain.state import ChainArrays, gap_of
from chain_model.engine.compiling.entries import entry
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.control import Control
from chain_model.engine.extremes import largest_size
from chain_model.engine.outcomes import (
    ARRIVED,
    INACCURATE,
    KINKED,
    PAUSED,
    ROUGH,
    SOLVED,
    UNSTABLE_STATES,
)
from chain_model.engine.states import formulas
from chain_model.engine.strides import cells, matrix, pace, stages
from chain_model.engine.strides.balance import Balance, copy_values, scalar_columns
from chain_model.engine.strides.cells import Cells

_PART = "the chain's strides"
FIRST_MOVE = 1  # the scalar: how far the first particle has moved in the stride
_TOUCH = 64 * EPS  # of the length: a gap to a wall that is only rounding


@struct
class ChainStrides:
    balance: Balance
    cells: Cells  # their `gap` is row 0 of the balance's point
    diffusivity: float  # κ
    length: float  # of which tol is a share
    error_gain: float  # by how much the drift may magnify an error in a position
    longest: float  # of a stride, in time
    farthest: float  # that a particle may move in one
    has_places: bool
    axis: Axis
    left: Boundary  # `will_touch` says whether a wall holds its particle in this stride
    right: Boundary

    # For each particle.
    mobility: Array  # κ over its friction
    velocity: Array  # if no end held it
    moved: Array


@entry(_PART)
def stride_chain(
    chain: ChainArrays, strides: ChainStrides, control: Control, until: float, attempts: int
) -> int:
    """Stride towards `until`, for at most so many attempts. ROUGH: only steps can go on."""
    for _ in range(attempts):
        if control.t >= until:
            break
        if not pace.plan(control, until, strides.longest):
            return ROUGH
        outcome, error = _attempt(chain, strides, control, until)
        if pace.judge(control, outcome, error, until):
            _commit(chain, strides)
    return ARRIVED if control.t >= until else PAUSED


@kernel
def _attempt(
    chain: ChainArrays, strides: ChainStrides, control: Control, until: float
) -> tuple[int, float]:
    """Try the stride that is planned, and give its outcome and its error."""
    balance = strides.balance
    _begin(chain, strides, control)
    matrix.begin(balance)
    for probe in range(matrix.count_probes(balance)):
        matrix.nudge(balance, probe)
        _evaluate(strides, control)
        matrix.take_slopes(balance, probe, control)
    cells.find_rounding(strides.cells, balance)
    if not matrix.factorise(balance):
        return UNSTABLE_STATES, math.inf

    outcome = SOLVED
    for stage in range(stages.STAGES):
        stages.take_stage(balance, stage, control)
        if stage + 1 < stages.STAGES or _has_walls(strides):
            _evaluate(strides, control)
        else:
            cells.follow(strides.cells, balance, control.t + control.h)
        found = cells.check(strides.cells)
        if found not in (SOLVED, KINKED):
            return found, math.inf
        if found == KINKED or (_has_walls(strides) and _touch_changes(chain, strides)):
            outcome = KINKED
    _find_moves(strides)
    if largest_size(strides.moved, chain.n + 1) > strides.farthest:
        return INACCURATE, math.inf
    error = _error(strides, control, until)
    if pace.may_fade(control, error):
        matrix.solve(balance, balance.error)
        error = _error(strides, control, until)
    return outcome, error


@part_of(_PART)
def _begin(chain: ChainArrays, strides: ChainStrides, control: Control) -> None:
    """Fill in the start and the nudges, and the fluxes and sources there."""
    balance = strides.balance
    gap = strides.cells.gap
    for i in range(chain.n):
        gap[i + 1] = gap_of(chain, i)
    copy_values(strides.cells.mass[1:], chain.rest, chain.n)
    cells.fill_first_column(strides.cells, gap)
    copy_values(balance.start[0], gap, chain.n + 1)
    if strides.has_places:
        copy_values(balance.start[-1], chain.place, chain.n + 1)
        for j in range(chain.n + 1):
            balance.nudges[-1, j] = cells.NUDGE * (strides.length + abs(chain.place[j]))
    cells.load(strides.cells, balance)
    _find_mobilities(strides)

    strides.left.will_touch = strides.right.will_touch = False
    _evaluate(strides, control)
    if _has_walls(strides):
        for boundary in (strides.left, strides.right):
            j = end_node(boundary, chain.n)
            is_there = _beyond(strides, boundary, chain.place[j]) > -_TOUCH
            presses = boundary.outwards * strides.velocity[j] >= 0
            boundary.will_touch = boundary.end.stops and is_there and presses
        _evaluate(strides, control)
    cells.note_sides(strides.cells)
    cells.choose_nudges(strides.cells, balance, control)


@part_of(_PART)
def _evaluate(strides: ChainStrides, control: Control) -> None:
    """Fill in the fluxes and the sources at the point."""
    balance = strides.balance
    t = cells.time_at_point(balance, control)
    cells.follow(strides.cells, balance, t)
    cells.find_surroundings(strides.cells)
    if strides.has_places:
        _show_places(strides)
    cells.react(strides.cells, balance, t)
    if formulas.has_formula(strides.cells.formulas, trait_rows.DRAG):
        _find_mobilities(strides)
    _find_velocities(strides, t)

    flux = balance.flux[0]
    for j in range(balance.n + 1):
        flux[j] = -strides.velocity[j]
    for boundary in (strides.left, strides.right):
        if _holds(boundary):
            flux[end_node(boundary, balance.n)] = 0.0
    balance.source[0, 0] = flux[0]  # column 0 has no gap of its own
    balance.source[0, scalar_columns(balance)][FIRST_MOVE] = -flux[0]
    if strides.has_places:
        for j in range(balance.n + 1):
            balance.source[-1, j] = -flux[j]


@kernel
def _show_places(strides: ChainStrides) -> None:
    n = strides.balance.n
    inputs = strides.cells.formulas.program.inputs
    place = inputs[formulas.PLACE]
    middle = inputs[formulas.X]
    copy_values(place, strides.balance.point[-1], n + 1)
    for j in range(n + 1):
        middle[j] = place[j] - strides.cells.gap[j] / 2
    cells.fill_first_column(strides.cells, middle)
    if strides.balance.ring:
        place[0] = place[n]
    turn_into_x(strides.axis, n + 1, place)
    turn_into_x(strides.axis, n + 1, middle)


@part_of(_PART)
def _find_mobilities(strides: ChainStrides) -> None:
    """A particle's friction is the mean of r η over its links."""
    n = strides.balance.n
    mass = strides.cells.mass
    drag = strides.cells.formulas.values[trait_rows.DRAG]
    mobility = strides.mobility
    for j in range(n):
        mobility[j] = 2 * strides.diffusivity / (mass[j] * drag[j] + mass[j + 1] * drag[j + 1])
    first = mass[1] * drag[1]
    last = mass[n] * drag[n]
    if strides.balance.ring:
        first = last = (first + last) / 2
    mobility[0] = strides.diffusivity / first
    mobility[n] = strides.diffusivity / last


@kernel
def _find_velocities(strides: ChainStrides, t: float) -> None:
    n = strides.balance.n
    pressure = strides.cells.formulas.program.inputs[formulas.PRESSURE]
    drift = strides.cells.formulas.values[formulas.DRIFT]
    speed = strides.cells.formulas.values[trait_rows.SPEED]
    mobility = strides.mobility
    velocity = strides.velocity
    for j in range(n):
        velocity[j] = mobility[j] * (pressure[j] - pressure[j + 1]) + drift[j] + speed[j]
    if strides.balance.ring:
        velocity[n] = velocity[0]
    else:
        velocity[0] += mobility[0] * (load_at(strides.left, t) - pressure[0])
        velocity[n] = mobility[n] * (pressure[n] - load_at(strides.right, t)) + drift[n] + speed[n]


@kernel
def _holds(boundary: Boundary) -> bool:
    return boundary.end.pins or boundary.will_touch


@kernel
def _has_walls(strides: ChainStrides) -> bool:
    return strides.left.end.stops or strides.right.end.stops


@kernel
def _beyond(strides: ChainStrides, wall: Boundary, place: float) -> float:
    """As a share of the length."""
    return wall.outwards * (place - wall.place) / strides.length


@part_of(_PART)
def _touch_changes(chain: ChainArrays, strides: ChainStrides) -> bool:
    """Whether a particle at the point leaves the wall that held it, or has passed one."""
    _find_moves(strides)
    for boundary in (strides.left, strides.right):
        j = end_node(boundary, chain.n)
        leaves = boundary.will_touch and boundary.outwards * strides.velocity[j] < 0
        is_beyond = _beyond(strides, boundary, chain.place[j] + strides.moved[j]) > _TOUCH
        if leaves or (boundary.end.stops and is_beyond):
            return True
    return False


@part_of(_PART)
def _find_moves(strides: ChainStrides) -> None:
    """From the start to the point."""
    balance = strides.balance
    move = balance.point[0, scalar_columns(balance)][FIRST_MOVE]
    strides.moved[0] = move
    for i in range(balance.n):
        move += balance.point[0, i + 1] - balance.start[0, i + 1]
        strides.moved[i + 1] = move
    for boundary in (strides.left, strides.right):
        if _holds(boundary):
            strides.moved[end_node(boundary, balance.n)] = 0.0
    if balance.ring:
        strides.moved[balance.n] = strides.moved[0]


@part_of(_PART)
def _error(strides: ChainStrides, control: Control, until: float) -> float:
    """The largest in a position or a state, as a share of its scale."""
    balance = strides.balance
    stretch = balance.error[0]
    work = strides.cells.errors
    shift = balance.error[0, scalar_columns(balance)][FIRST_MOVE]
    work[0] = shift
    for i in range(balance.n):
        shift += stretch[i + 1]
        work[i + 1] = shift
    in_places = strides.error_gain * largest_size(work, balance.n + 1) / strides.length
    in_states = cells.error_of_states(strides.cells, balance.error, stretch, control, until)
    return max(in_places, in_states) if in_places < math.inf else math.inf


@part_of(_PART)
def _commit(chain: ChainArrays, strides: ChainStrides) -> None:
    cells.commit(strides.cells)
    copy_values(chain.omega, strides.cells.omega[1:], chain.n)
    for j in range(chain.n + 1):
        chain.place[j] += strides.moved[j]
    for boundary in (strides.left, strides.right):
        boundary.touched = boundary.will_touch
