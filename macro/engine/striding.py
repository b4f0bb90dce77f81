"""The continuum as the flux form of a stride. `chain_model/engine/strides/` has the method.

This serves a medium that fills its grid, and whose states are all solutes that spread. These have
no border to keep, so they need no parcels, and lie in the grid's cells as the mass does. Row 0 is
that mass, m = u dx. With the velocity V of the medium and w of the grid, the flux of each row is

    (V − w) · (the mean of its two cells) / dx,        V = −κ p_x / (η u)

A mean cannot ripple while diffusion outweighs the flow over one cell. Else steps take over.

The grid stays uniform, and its ends go with the medium's edges. Their moves and their velocities
are scalars, as all cells depend on them.
"""

import math

from chain_model.arrays import Array, Table
from chain_model.engine import trait_rows
from chain_model.engine.axis import Axis, turn_into_x
from chain_model.engine.boundaries import end_link, load_at
from chain_model.engine.compiling.entries import entry
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.control import Control
from chain_model.engine.copying import copy_values
from chain_model.engine.extremes import largest_size
from chain_model.engine.outcomes import ARRIVED, PAUSED, ROUGH, SOLVED, UNSTABLE_STATES
from chain_model.engine.states import blocks, formulas
from chain_model.engine.strides import cells, margins, matrix, pace, scales, stages
from chain_model.engine.strides.cells import Cells
from chain_model.engine.strides.flux_form import FluxForm, copy_vector, scalar_columns
from chain_model.engine.strides.margins import Margins
from macro.engine import surroundings
from macro.engine.parcels import Marks
from macro.engine.state import Edge, Medium, total

_PART = "the continuum's strides"
LEFT_MOVE, RIGHT_MOVE, LEFT_VELOCITY, RIGHT_VELOCITY = range(1, 5)  # the scalars
_MOST_PECLET = 2.0  # up to here, central differences make no new extreme


@struct
class MediumStrides:
    form: FluxForm
    cells: Cells  # their `mass` is row 0 of the flux form's point
    margins: Margins
    diffusivity: float  # κ
    least_diffusion: float  # of any solute
    longest: float  # of a stride, in time
    uses_places: bool
    axis: Axis

    # The parcels, which are the cells for as long as strides go on.
    marks: Marks
    surroundings: Table

    # Work arrays, with an entry for each face.
    passage: Array  # (V − w) / dx
    zeros: Array


@entry(_PART)
def stride_medium(
    medium: Medium, strides: MediumStrides, control: Control, until: float, attempts: int
) -> int:
    """Stride towards `until`, for at most so many attempts. ROUGH: only steps can go on."""
    for _ in range(attempts):
        if control.t >= until:
            break
        if not pace.plan(control, until, strides.longest):
            return ROUGH
        outcome, error = _attempt(medium, strides, control, until)
        if pace.judge(control, outcome, error, until):
            _commit(medium, strides, control)
    return ARRIVED if control.t >= until else PAUSED


@kernel
def _attempt(
    medium: Medium, strides: MediumStrides, control: Control, until: float
) -> tuple[int, float]:
    """Try the stride that is planned, and give its outcome and its error."""
    form = strides.form
    _begin(medium, strides, control)
    solutes_may_ripple = _solutes_may_ripple(strides)
    matrix.begin(form)
    for probe in range(matrix.count_probes(form)):
        matrix.nudge(form, probe)
        _evaluate(medium, strides, control)
        matrix.take_slopes(form, probe, control)
    if (solutes_may_ripple or _mass_may_ripple(form)) and not control.replays:
        return ROUGH, math.inf
    scales.find_rounding(strides.cells, form)
    if not matrix.factorise(form):
        return UNSTABLE_STATES, math.inf

    for stage in range(stages.STAGES):
        stages.take_stage(form, stage, control)
        _evaluate(medium, strides, control)
        outcome = cells.check(strides.cells, control)
        if outcome != SOLVED:
            return outcome, math.inf
        if strides.margins.acts:
            margins.note_stage(strides.margins, strides.cells)
    error = _error(medium, strides, control, until)
    if pace.may_fade(control, error):
        matrix.solve(form, form.error)
        error = _error(medium, strides, control, until)
    return margins.review(strides.margins) if strides.margins.acts else SOLVED, error


@part_of(_PART)
def _begin(medium: Medium, strides: MediumStrides, control: Control) -> None:
    """Fill in the start and the nudges, and the fluxes and sources there."""
    form = strides.form
    dx = medium.mesh.dx
    for i in range(medium.n):
        form.start[0, i + 1] = medium.contents.u[i] * dx
    cells.fill_first_column(strides.cells, form.start[0])
    for j in range(medium.n + 1):
        strides.cells.gap[j] = dx
    start = form.start[0, scalar_columns(form)]
    start[LEFT_VELOCITY] = start[RIGHT_VELOCITY] = 0.0
    cells.begin(strides.cells, form)
    _evaluate(medium, strides, control)

    nudges = form.nudges[0, scalar_columns(form)]
    length = medium.n * dx
    for move, velocity in ((LEFT_MOVE, LEFT_VELOCITY), (RIGHT_MOVE, RIGHT_VELOCITY)):
        start[velocity] = form.source[0, scalar_columns(form)][velocity]
        nudges[move] = formulas.NUDGE * length
        nudges[velocity] = abs(start[velocity]) + length / control.h  # all is linear in it
    if medium.left.is_followed or medium.right.is_followed:
        copy_vector(form.point, form.start)
        _evaluate(medium, strides, control)
    if strides.margins.acts:
        margins.begin(strides.margins, strides.cells)
    scales.choose_nudges(strides.cells, form, control)


@part_of(_PART)
def _evaluate(medium: Medium, strides: MediumStrides, control: Control) -> None:
    """Fill in the fluxes and the sources at the point."""
    form = strides.form
    scalars = form.point[0, scalar_columns(form)]
    t = cells.time_at_point(form, control)
    dx = medium.mesh.dx + (scalars[RIGHT_MOVE] - scalars[LEFT_MOVE]) / medium.n
    for j in range(medium.n + 1):
        strides.cells.gap[j] = dx
    cells.follow(strides.cells, form, t)
    cells.find_surroundings(strides.cells)
    if strides.uses_places:
        _show_places(strides, medium.mesh.start + scalars[LEFT_MOVE], dx)
    cells.react(strides.cells, form, t)
    _find_passage(strides, scalars[LEFT_VELOCITY], scalars[RIGHT_VELOCITY], dx)
    _carry(strides)

    source = form.source[0, scalar_columns(form)]
    source[LEFT_MOVE] = scalars[LEFT_VELOCITY]
    source[RIGHT_MOVE] = scalars[RIGHT_VELOCITY]
    source[LEFT_VELOCITY] = _edge_velocity(strides, medium.left, t) - scalars[LEFT_VELOCITY]
    source[RIGHT_VELOCITY] = _edge_velocity(strides, medium.right, t) - scalars[RIGHT_VELOCITY]


@part_of(_PART)
def _show_places(strides: MediumStrides, start: float, dx: float) -> None:
    columns = strides.form.n + 1
    middle = strides.cells.formulas.program.inputs[formulas.X]
    for j in range(columns):
        middle[j] = start + (j - 0.5) * dx
    cells.fill_first_column(strides.cells, middle)
    turn_into_x(strides.axis, columns, middle)


@kernel
def _find_passage(strides: MediumStrides, left: float, right: float, dx: float) -> None:
    """The ends of the grid have these two velocities. Nothing crosses them on a line."""
    n = strides.form.n
    mass = strides.cells.mass
    pressure = strides.cells.formulas.program.inputs[formulas.PRESSURE]
    drag = strides.cells.formulas.values[trait_rows.DRAG]
    diffusivity = strides.diffusivity
    rise = (right - left) / n
    per_dx = 1 / dx
    passage = strides.passage
    for j in range(n):
        friction = (mass[j] * drag[j] + mass[j + 1] * drag[j + 1]) / 2
        velocity = diffusivity * (pressure[j] - pressure[j + 1]) / friction
        passage[j] = (velocity - left - rise * j) * per_dx
    if not strides.form.ring:
        passage[0] = 0.0


@kernel
def _carry(strides: MediumStrides) -> None:
    """Fill in the flux of the mass, and add that of each solute to its diffusion."""
    form = strides.form
    n = form.n
    for j in range(n):
        form.flux[0, j] = 0.0
    for row in range(len(form.flux)):
        content = form.point[row]
        flux = form.flux[row]
        cells.fill_first_column(strides.cells, content)
        for j in range(n):
            flux[j] += strides.passage[j] * (content[j] + content[j + 1]) / 2
        flux[n] = flux[0]


@kernel
def _edge_velocity(strides: MediumStrides, edge: Edge, t: float) -> float:
    """What its cell's pressure has over the load is borne by the friction of half that cell."""
    if not edge.is_followed:
        return 0.0
    j = end_link(edge.boundary, strides.form.n) + 1
    friction = strides.cells.mass[j] * strides.cells.formulas.values[trait_rows.DRAG, j] / 2
    pressure = strides.cells.formulas.program.inputs[formulas.PRESSURE, j]
    excess = pressure - load_at(edge.boundary, t)
    return edge.boundary.outwards * strides.diffusivity * excess / friction


@kernel
def _solutes_may_ripple(strides: MediumStrides) -> bool:
    """By the Péclet number of a cell, |V − w| dx / D."""
    dx = strides.cells.gap[1]
    fastest = largest_size(strides.passage, strides.form.n) * dx
    return fastest * dx > _MOST_PECLET * strides.least_diffusion


@kernel
def _mass_may_ripple(form: FluxForm) -> bool:
    """Whether more mass in a cell means less in a neighbour.

    That slope is then negative, and so its entry positive in the matrix, which has −γh times it.
    """
    lowering = 0
    for neighbour in (blocks.LEFT, blocks.RIGHT):
        entries = form.matrix.entries[blocks.entry(len(form.start), neighbour, 0, 0)]
        for i in range(form.n):
            lowering += entries[i + 1] > 0
    return lowering > 0


@part_of(_PART)
def _error(medium: Medium, strides: MediumStrides, control: Control, until: float) -> float:
    """The largest in the mass before a face, in an edge or in a solute, as a share of its scale."""
    form = strides.form
    before = in_mass = 0.0
    for i in range(medium.n):
        before += form.error[0, i + 1]
        in_mass = max(in_mass, abs(before))
    in_mass /= total(strides.cells.mass[1:])
    scalars = form.error[0, scalar_columns(form)]
    in_edges = max(abs(scalars[LEFT_MOVE]), abs(scalars[RIGHT_MOVE])) / (medium.n * medium.mesh.dx)
    in_states = scales.error_of_states(strides.cells, form, strides.zeros, control, until)
    return max(in_mass, in_edges, in_states) if abs(before) < math.inf else math.inf


@part_of(_PART)
def _commit(medium: Medium, strides: MediumStrides, control: Control) -> None:
    """Leave the medium and its parcels as a step would, but without a history."""
    n = medium.n
    mass = strides.cells.mass
    dx = strides.cells.gap[1]
    inputs = strides.cells.formulas.program.inputs
    mesh = medium.mesh
    mesh.start += strides.form.point[0, scalar_columns(strides.form)][LEFT_MOVE]
    mesh.dx = dx
    for i in range(n):
        medium.contents.u[i] = mass[i + 1] / dx
    copy_values(medium.pressure, inputs[formulas.PRESSURE, 1:], n)
    for edge in (medium.left, medium.right):
        if edge.boundary.end.pins:
            edge.force = medium.pressure[end_link(edge.boundary, n)]
        edge.boundary.load = load_at(edge.boundary, control.t)

    cells.commit(strides.cells)
    for i in range(n):
        strides.marks.mark[i + 1] = strides.marks.mark[i] + mass[i + 1]
    _show_places(strides, mesh.start, dx)
    last = strides.surroundings
    for j in range(n + 1):
        last[surroundings.X, j] = inputs[formulas.X, j]
        last[surroundings.PRESSURE, j] = inputs[formulas.PRESSURE, j]
        last[surroundings.RHO, j] = strides.cells.threshold * mass[j] / dx
        last[surroundings.GAP, j] = dx
