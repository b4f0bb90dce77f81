"""The chain as the flux form of a stride. `engine/strides/` has the method.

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
from chain_model.engine.copying import copy_values
from chain_model.engine.extremes import largest_size
from chain_model.engine.outcomes import (
    ARRIVED,
    INACCURATE,
    PAUSED,
    ROUGH,
    SOLVED,
    UNSTABLE_STATES,
)
from chain_model.engine.states import formulas
from chain_model.engine.strides import cells, margins, matrix, pace, scales, stages
from chain_model.engine.strides.cells import Cells
from chain_model.engine.strides.flux_form import FluxForm, scalar_columns
from chain_model.engine.strides.margins import Margins

_PART = "the chain's strides"
FIRST_MOVE = 1  # the scalar: how far the first particle has moved in the stride
_TOUCH = 64 * EPS  # of the length: a gap to a wall that is only rounding


@struct
class ChainStrides:
    form: FluxForm
    cells: Cells  # their `gap` is row 0 of the flux form's point
    margins: Margins
    diffusivity: float  # κ
    length: float  # of which tol is a share
    error_gain: float  # by how much the drift may magnify an error in a position
    longest: float  # of a stride, in time
    farthest: float  # that a particle may move in one
    uses_places: bool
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
    form = strides.form
    _begin(chain, strides, control)
    matrix.begin(form)
    for probe in range(matrix.count_probes(form)):
        matrix.nudge(form, probe)
        _evaluate(strides, control)
        matrix.take_slopes(form, probe, control)
    scales.find_rounding(strides.cells, form)
    if not matrix.factorise(form):
        return UNSTABLE_STATES, math.inf

    for stage in range(stages.STAGES):
        stages.take_stage(form, stage, control)
        if stage + 1 < stages.STAGES or _has_walls(strides):
            _evaluate(strides, control)
        else:  # no stage follows the result, and only a wall asks for its velocities
            cells.follow(strides.cells, form, control.t + control.h)
        outcome = cells.check(strides.cells, control)
        if outcome != SOLVED:
            return outcome, math.inf
        if strides.margins.acts:
            _measure_walls(chain, strides)
            margins.note_stage(strides.margins, strides.cells)
    _find_moves(strides)
    if largest_size(strides.moved, chain.n + 1) > strides.farthest:
        return INACCURATE, math.inf
    error = _error(strides, control, until)
    if pace.may_fade(control, error):
        matrix.solve(form, form.error)
        error = _error(strides, control, until)
    return margins.review(strides.margins) if strides.margins.acts else SOLVED, error


@part_of(_PART)
def _begin(chain: ChainArrays, strides: ChainStrides, control: Control) -> None:
    """Fill in the start and the nudges, and the fluxes and sources there."""
    form = strides.form
    gap = strides.cells.gap
    for i in range(chain.n):
        gap[i + 1] = gap_of(chain, i)
    copy_values(strides.cells.mass[1:], chain.rest, chain.n)
    cells.fill_first_column(strides.cells, gap)
    copy_values(form.start[0], gap, chain.n + 1)
    if strides.uses_places:
        copy_values(form.start[-1], chain.place, chain.n + 1)
        for j in range(chain.n + 1):
            form.nudges[-1, j] = formulas.NUDGE * (strides.length + abs(chain.place[j]))
    cells.begin(strides.cells, form)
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
    if strides.margins.acts:
        _measure_walls(chain, strides)
        margins.begin(strides.margins, strides.cells)
    scales.choose_nudges(strides.cells, form, control)


@part_of(_PART)
def _evaluate(strides: ChainStrides, control: Control) -> None:
    """Fill in the fluxes and the sources at the point."""
    form = strides.form
    t = cells.time_at_point(form, control)
    cells.follow(strides.cells, form, t)
    cells.find_surroundings(strides.cells)
    if strides.uses_places:
        _show_places(strides)
    cells.react(strides.cells, form, t)
    if formulas.has_formula(strides.cells.formulas, trait_rows.DRAG):
        _find_mobilities(strides)
    _find_velocities(strides, t)

    flux = form.flux[0]
    for j in range(form.n + 1):
        flux[j] = -strides.velocity[j]
    for boundary in (strides.left, strides.right):
        if _holds(boundary):
            flux[end_node(boundary, form.n)] = 0.0
    form.source[0, 0] = flux[0]  # cancels the flux, as column 0 has no gap of its own
    form.source[0, scalar_columns(form)][FIRST_MOVE] = -flux[0]
    if strides.uses_places:
        for j in range(form.n + 1):
            form.source[-1, j] = -flux[j]


@kernel
def _show_places(strides: ChainStrides) -> None:
    n = strides.form.n
    inputs = strides.cells.formulas.program.inputs
    place = inputs[formulas.PLACE]
    middle = inputs[formulas.X]
    copy_values(place, strides.form.point[-1], n + 1)
    for j in range(n + 1):
        middle[j] = place[j] - strides.cells.gap[j] / 2
    cells.fill_first_column(strides.cells, middle)
    if strides.form.ring:
        place[0] = place[n]
    turn_into_x(strides.axis, n + 1, place)
    turn_into_x(strides.axis, n + 1, middle)


@part_of(_PART)
def _find_mobilities(strides: ChainStrides) -> None:
    """A particle's friction is the mean of r η over its links."""
    n = strides.form.n
    mass = strides.cells.mass
    drag = strides.cells.formulas.values[trait_rows.DRAG]
    mobility = strides.mobility
    for j in range(n):
        mobility[j] = 2 * strides.diffusivity / (mass[j] * drag[j] + mass[j + 1] * drag[j + 1])
    first = mass[1] * drag[1]
    last = mass[n] * drag[n]
    if strides.form.ring:
        first = last = (first + last) / 2
    mobility[0] = strides.diffusivity / first
    mobility[n] = strides.diffusivity / last


@kernel
def _find_velocities(strides: ChainStrides, t: float) -> None:
    n = strides.form.n
    pressure = strides.cells.formulas.program.inputs[formulas.PRESSURE]
    drift = strides.cells.formulas.values[formulas.DRIFT]
    speed = strides.cells.formulas.values[trait_rows.SPEED]
    mobility = strides.mobility
    velocity = strides.velocity
    for j in range(n):
        velocity[j] = mobility[j] * (pressure[j] - pressure[j + 1]) + drift[j] + speed[j]
    if strides.form.ring:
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
def _measure_walls(chain: ChainArrays, strides: ChainStrides) -> None:
    """A wall's margin is the speed with which its particle presses on it, or else the distance."""
    if not _has_walls(strides):
        return
    _find_moves(strides)
    for k, wall in enumerate((strides.left, strides.right)):
        if wall.end.stops:
            j = end_node(wall, chain.n)
            pressing = wall.outwards * strides.velocity[j]
            distance = _TOUCH - _beyond(strides, wall, chain.place[j] + strides.moved[j])
            strides.margins.present[chain.n + 1 + k] = pressing if wall.will_touch else distance


@part_of(_PART)
def _find_moves(strides: ChainStrides) -> None:
    """From the start to the point."""
    form = strides.form
    move = form.point[0, scalar_columns(form)][FIRST_MOVE]
    strides.moved[0] = move
    for i in range(form.n):
        move += form.point[0, i + 1] - form.start[0, i + 1]
        strides.moved[i + 1] = move
    for boundary in (strides.left, strides.right):
        if _holds(boundary):
            strides.moved[end_node(boundary, form.n)] = 0.0
    if form.ring:
        strides.moved[form.n] = strides.moved[0]


@part_of(_PART)
def _error(strides: ChainStrides, control: Control, until: float) -> float:
    """The largest in a position or a state, as a share of its scale."""
    form = strides.form
    stretch = form.error[0]
    work = strides.cells.errors
    shift = form.error[0, scalar_columns(form)][FIRST_MOVE]
    work[0] = shift
    for i in range(form.n):
        shift += stretch[i + 1]
        work[i + 1] = shift
    in_places = strides.error_gain * largest_size(work, form.n + 1) / strides.length
    in_states = scales.error_of_states(strides.cells, form, stretch, control, until)
    return max(in_places, in_states) if in_places < math.inf else math.inf


@part_of(_PART)
def _commit(chain: ChainArrays, strides: ChainStrides) -> None:
    cells.commit(strides.cells)
    copy_values(chain.omega, strides.cells.omega[1:], chain.n)
    for j in range(chain.n + 1):
        chain.place[j] += strides.moved[j]
    for boundary in (strides.left, strides.right):
        boundary.touched = boundary.will_touch
