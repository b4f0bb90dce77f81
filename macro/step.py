"""A step of the continuum, from the predictor to the new history.

    u_t = κ ∂xx Φ(u) − ∂x(v u) + α u (ρ* − ρ_c u),    u = ρ/ρ_c,    Φ(u) = f(1/u)

These are finite volumes on a uniform grid. The unknowns are the masses that cross the faces, so
mass is conserved by construction. The grid stands still, unless it spans a medium that pulls as
well as pushes: then its free ends follow the medium's edges.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import (
    CHANGE,
    FREE,
    RATE,
    RING,
    SOLVED,
    Drift,
    Law,
    System,
    bdf,
    confine,
    entry,
    has_raised,
    judge,
    kernel,
    new_rate,
    newton,
    plan,
    predict,
)  # fmt: skip
from macro.transport import carry_along, face_velocities, find_feet, upwind

# The rows of `cells`: the mean of u, and with growth the history of the gain in it.
DENSITY, GAIN, GAIN_RATE, GAIN_ERROR = range(4)
# The columns of `edges`, beside CHANGE and RATE of each free edge: the mass that lies beyond the
# grid's end, the last move and the speed of that end, and its move in this step.
OVERHANG, LAST_MOVE, SPEED, MOVE = range(2, 6)
MESH = np.dtype((np.record, [
    ("start", float), ("dx", float),
    ("along", float),  # whether transport is along the flow
    ("since", float),  # steps since that changed
    ("rival", float),  # the step that the other way had reached by then
    ("patience", float),  # steps along the flow before the other way is tried again
]))  # fmt: skip
_MISPLACED, _BLUR = 0.5, 24.0  # cells: the error of a jump's place, and the width of its noise
STRAY_MASS = 1e-13  # the share of the mass that may lie in the outermost cell at a free end
# Transport goes through the faces while the density changes by less than these shares of what the
# drift alone would do. The first is to begin, and the second to go on.
_BALANCED, _STILL_BALANCED = 0.1, 0.25
_RIPPLE, _FAINT_RIPPLE = 3, 3e-4  # its width in cells, and the height that does not matter
_TRIAL = 15  # steps in which a way of transport may show its worth


class Medium(NamedTuple):
    diffusivity: float
    growth: float
    capacity: float
    threshold: float
    at_edge: float  # u where the pressure is 0, at an edge that the grid follows
    strongest: float  # the most that Φ can be
    thinnest: float  # u must stay above this,
    densest: float  # and below this
    left_wall: bool
    right_wall: bool
    unsteady: bool  # whether the drift depends on t
    travels: bool  # whether a drift or growth keeps jumps on the move
    may_switch: bool  # between the two ways of transport


class Work(NamedTuple):
    """The state that a step starts from once the drift has carried it, and other work space."""

    cells: Array
    faces: Array
    feet: Array
    about: Array  # the u at which growth is linearised
    relative: Array  # the drift's velocity through each face


@entry
def advance(
    cells: Array,
    faces: Array,
    edges: Array,
    mesh: Any,
    medium: Medium,
    law: Law,
    drift: Drift,
    system: System,
    work: Work,
    control: Any,
    route: Array,
    until: float,
    attempts: int,
) -> int:
    """Step towards `until`, for at most so many attempts. REMESH says that the grid is too small."""
    known = False  # whether the drift at the faces is
    for _ in range(attempts):
        if control.t >= until:
            break
        if not plan(control, until, route):
            return bdf.STUCK

        # The grid at the end of the step, and the old state as the drift carries it there.
        start, dx = _move_grid(edges, mesh, system, control)
        outcome, past_cells, past_faces, beyond = SOLVED, cells, faces, (0.0, 0.0)
        if drift.acts and not known:
            outcome = _sample_drift(
                drift, mesh, start, dx, cells[DENSITY], medium.unsteady, control
            )
            known = not (medium.unsteady or medium.at_edge) and outcome == SOLVED
        if has_raised(drift.program):
            break
        if mesh.along:
            ring, past_cells, past_faces = system.left == RING, work.cells, work.faces
            mean = drift.slope if medium.unsteady else drift.velocity
            find_feet(mean, control.h / dx, drift.varies, ring, work.feet, system.shift)
            beyond = carry_along(
                cells, faces, work.feet, ring, system.shift, past_cells, past_faces
            )

        if outcome == SOLVED:
            _predict(past_faces, beyond, dx, medium.diffusivity, system, control)
            outcome = _solve(
                past_cells, past_faces, edges, mesh, dx, medium, law, drift, system, work, control
            )
        if has_raised(law.program):
            break
        if outcome == SOLVED:
            outcome = _check_walls(medium, drift, dx, system)
        if outcome == SOLVED:
            outcome = _keep_bounds(
                past_cells[DENSITY], work.feet, mesh.along, medium, law, drift.acts, system, control
            )
        if outcome == SOLVED and not control.dt:
            _estimate_error(past_cells, past_faces, edges, mesh, dx, medium, drift, system, work, control)
        if not judge(control, outcome, until, route):
            continue

        if mesh.along and drift.varies:
            _curb_ripples(past_cells[DENSITY], work.feet, -law.reach, system, control)
        if medium.may_switch:
            _choose_transport(cells[DENSITY], drift.velocity, mesh, system, control)
        if _commit(
            cells, faces, past_cells, past_faces, work.about, mesh.dx / dx, medium, system, control
        ):
            return bdf.REMESH
        _commit_edges(edges, faces, medium.at_edge, system, control)
        mesh.start, mesh.dx = start, dx
    return bdf.ARRIVED if control.t >= until else bdf.PAUSED


@kernel
def _move_grid(edges: Array, mesh: Any, system: System, control: Any) -> tuple[float, float]:
    """Send each free end of the grid to where its edge is predicted to be."""
    for side in range(2):
        edges[side, MOVE] = 0.0
        if (system.right if side else system.left) == FREE:
            ahead = predict(control.h, control.ratio, edges[side, CHANGE], edges[side, RATE])
            edges[side, MOVE] = edges[side, OVERHANG] + ahead
    longer = max((edges[1, MOVE] - edges[0, MOVE]) / len(system.w), -0.5 * mesh.dx)
    if longer == -0.5 * mesh.dx:  # such a step will fail, but its grid must not turn over
        edges[0, MOVE] = edges[1, MOVE] = longer = 0.0
    return mesh.start + edges[0, MOVE], mesh.dx + longer


@kernel
def _sample_drift(
    drift: Drift, mesh: Any, start: float, dx: float, u: Array, unsteady: bool, control: Any
) -> int:
    """The drift at the end of the step, in `velocity`. Along the flow one that depends on t also
    needs its mean over the step, in `slope`, and the error of taking that, in `guess`."""
    last, middle, first, h = drift.velocity, drift.slope, drift.guess, control.h
    for k in range(3 if unsteady and mesh.along else 1):
        v = last if k == 0 else middle if k == 1 else first
        if face_velocities(drift, start, dx, u, control.t + h * (1 - k / 2), control, v) != SOLVED:
            return bdf.BAD_DRIFT
    before = first[0]
    for j in range(len(last) if unsteady and mesh.along else 0):
        bend, rise, k = first[j] - 2 * middle[j] + last[j], last[j] - first[j], max(j - 1, 0)
        # Simpson's rule misses little, unless the drift jumps in time. And flows do not commute.
        rough = min(abs(bend) / (abs(rise) + abs(middle[j] - first[j]) + 1e-300), 1.0)
        twist = h * (first[j] * (last[j] - last[k]) - last[j] * (first[j] - before)) / (12 * dx)
        before, middle[j] = first[j], middle[j] + bend / 6
        first[j] = h * (bend * rough / 3 + min(max(twist, -abs(rise) / 4), abs(rise) / 4))
    return SOLVED


@kernel
def _predict(
    faces: Array,
    beyond: tuple[float, float],
    dx: float,
    diffusivity: float,
    system: System,
    control: Any,
) -> None:
    """The first guess of the mass that crosses each face, and what resists it."""
    change, rate, moved, n = faces[CHANGE], faces[RATE], system.moved, len(system.w)
    memory, resistance = control.memory, dx / (diffusivity * control.effective)
    for j in range(n + 1):
        moved[j] = (
            predict(control.h, control.ratio, change[j], rate[j]) - memory * change[j] if control.ratio else 0.0
        )
        system.weight[j] = resistance
    # An end is half a cell from the next centre, and a ring's two ends share one face.
    system.weight[0] = system.weight[n] = resistance / 2
    if system.left != RING and system.left != FREE:  # a wall sends back what the flow took past it
        moved[0] = beyond[0] * dx - memory * change[0]
    if system.right != RING and system.right != FREE:
        moved[n] = -beyond[1] * dx - memory * change[n]


@kernel
def _solve(
    cells: Array,
    faces: Array,
    edges: Array,
    mesh: Any,
    dx: float,
    medium: Medium,
    law: Law,
    drift: Drift,
    system: System,
    work: Work,
    control: Any,
) -> int:
    """Newton's method, with growth and the shape of the density in each cell held fixed.

    Both are renewed from the result, for as long as that matters.
    """
    old, w, about, n = cells[DENSITY], system.w, work.about, len(system.w)
    through, scale = len(system.to_left) > 0 and not mesh.along, dx / medium.diffusivity
    long = False  # predicted shapes are unstable in steps of over half a cell
    for j in range(n + 1 if through else 0):
        speed = new_rate(control, edges[0, MOVE], edges[0, LAST_MOVE]) * (1 - j / n)
        speed += new_rate(control, edges[1, MOVE], edges[1, LAST_MOVE]) * j / n
        work.relative[j] = (drift.velocity[j] if drift.acts else 0.0) - speed
        long |= control.h * abs(work.relative[j]) > dx / 2
    for i in range(len(system.to_left) if mesh.along else 0):
        system.to_left[i] = system.to_right[i] = 0.0
    for j in range(len(system.push)):
        at_edge = (j == 0 and system.left == FREE) or (j == n and system.right == FREE)
        system.push[j] = 0.5 * scale * work.relative[j] * medium.at_edge if at_edge else 0.0
        system.drag[j] = system.weight[j]
    for i in range(len(about)):
        about[i] = old[i]

    for again in range(8 if control.dt else 3):
        _densities(cells, faces, mesh.dx, dx, medium, about, system, control)
        for i in range(n):
            if again:
                system.delta[i], system.room[i] = -about[i], 0.0
            else:
                last = (faces[CHANGE, i + 1] - faces[CHANGE, i]) / dx
                system.delta[i], system.room[i] = newton.foresee(
                    -old[i], w[i], last, control.ratio, law.reach
                )
        if not again and len(about) and control.ratio and not long:
            for i in range(n):
                about[i] = -w[i] if through or abs(w[i] + old[i]) < 0.5 * old[i] else old[i]
            _densities(cells, faces, mesh.dx, dx, medium, about, system, control)
        if through:
            upwind(system, about, work.relative, scale)
        if not (again or control.ratio or control.dt):
            newton.first_rates(system, law, control.h, faces[RATE])
            for i in range(n if medium.growth else 0):
                cells[GAIN_RATE, i] = _source(medium, old[i])[0]
        outcome = newton.solve(system, law, control, control.tolerance)
        if outcome != SOLVED:
            return outcome
        mass = missed = 0.0
        for i in range(n if medium.growth else 0):
            mass, missed = (
                mass - w[i],
                missed + abs(_missed_growth(medium, about[i], -w[i], control)),
            )
        settled = missed <= mass * (1e-12 if control.dt else 0.05 * bdf.least_share(control) * control.tol)
        if (settled and (again or not long or control.dt)) or again == (7 if control.dt else 2):
            break
        for i in range(n):
            about[i] = -w[i]
    return SOLVED


@kernel
def _source(medium: Medium, u: float) -> tuple[float, float]:
    """The growth of u, and its derivative."""
    crowding = medium.threshold * max(u, 0.0)
    return (
        medium.growth * max(u, 0.0) * (medium.capacity - crowding),
        medium.growth * (medium.capacity - 2 * crowding),
    )


@kernel
def _linear_growth(medium: Medium, about: float, h: float) -> tuple[float, float]:
    """The gain over a time h as a + b u. Too large a b would turn the step's matrix over."""
    source, slope = _source(medium, about)
    b = min(h * slope, 0.5)
    return h * source - b * max(about, 0.0), b


@kernel
def _missed_growth(medium: Medium, about: float, u: float, control: Any) -> float:
    a, b = _linear_growth(medium, about, control.effective)
    return a + b * u - control.effective * _source(medium, u)[0]


@kernel
def _densities(
    cells: Array,
    faces: Array,
    old_dx: float,
    dx: float,
    medium: Medium,
    about: Array,
    system: System,
    control: Any,
) -> None:
    """w = −u for the present `moved`. Growth makes a cell fill as a shorter or longer one would."""
    change, moved, memory = faces[CHANGE], system.moved, control.memory
    for i in range(len(system.w)):
        u, length = cells[DENSITY, i] * (old_dx / dx), dx
        if medium.growth:
            a, b = _linear_growth(medium, about[i], control.effective)
            u, length = (u + memory * cells[GAIN, i] * (old_dx / dx) + a) / (1 - b), dx * (1 - b)
        outflow = memory * (change[i + 1] - change[i]) + moved[i + 1] - moved[i]
        system.w[i], system.length[i] = outflow / length - u, length


@kernel
def _check_walls(medium: Medium, drift: Drift, dx: float, system: System) -> int:
    """The density blows up once the pressure at a wall is more than the force can give."""
    for side in range(2 if drift.acts else 0):
        i, towards = (-1, drift.velocity[-1]) if side else (0, -drift.velocity[0])
        load = system.force[i] - towards * system.w[i] * dx / (2 * medium.diffusivity)
        if (medium.right_wall if side else medium.left_wall) and load > medium.strongest:
            return bdf.BLOW_UP
    return SOLVED


@kernel
def _keep_bounds(
    old: Array,
    feet: Array,
    along: float,
    medium: Medium,
    law: Law,
    drifts: bool,
    system: System,
    control: Any,
) -> int:
    """Restore the min-max principle, which BDF2 lacks: a dent out of contact would stay for good."""
    w, bound, contact, n = system.w, system.force, -law.reach, len(old)
    principle = not (medium.growth or medium.at_edge) and (along > 0 or not drifts)
    lowest, highest, most = math.inf, 0.0, 0.0
    for i in range(n):
        lowest, highest, most = min(lowest, old[i]), max(highest, old[i]), max(most, -w[i])
    if principle and not drifts and most > highest:
        for i in range(n):
            bound[i] = -highest
        control.added += confine(system, bound, 1.0)
    for i in range(n):
        thinned = contact * min(feet[i + 1] - feet[i], 1.0) if along else contact
        bound[i] = -(min(old[i], thinned) if contact > 0 else lowest) if principle else 0.0
    control.added += confine(system, bound, -1.0)
    for i in range(n if medium.thinnest or most > medium.densest else 0):
        if not medium.thinnest <= -w[i] <= medium.densest:
            return bdf.OUT_OF_RANGE
    return SOLVED


@kernel
def _gain(
    cells: Array, faces: Array, shrink: float, dx: float, i: int, system: System, control: Any
) -> float:
    """What growth has added to u in this step. `shrink` is the old dx over the new."""
    change, moved = faces[CHANGE], system.moved
    outflow = control.memory * (change[i + 1] - change[i]) + moved[i + 1] - moved[i]
    return outflow / dx - system.w[i] - cells[DENSITY, i] * shrink


@kernel
def _estimate_error(
    cells: Array,
    faces: Array, edges: Array,
    mesh: Any,
    dx: float,
    medium: Medium,
    drift: Drift,
    system: System,
    work: Work,
    control: Any,
) -> None:
    """Errors in the cumulative mass, as shares of the whole. The run's is left in `shift`."""
    n, mass, added, earlier, shrink = len(system.w), 0.0, 0.0, 0.0, mesh.dx / dx
    for i in range(n):
        mass -= system.w[i]
    for i in range(n if medium.growth else 0):
        gain = _gain(cells, faces, shrink, dx, i, system, control)
        missed = control.share * (
            gain - shrink * predict(control.h, control.ratio, cells[GAIN, i], cells[GAIN_RATE, i])
        )
        missed += _missed_growth(medium, work.about[i], -system.w[i], control)
        system.force[i], work.about[i] = gain, missed  # for the commit
        added, earlier = added + missed / mass, earlier + cells[GAIN_ERROR, i] / mass
        control.added_mass = max(control.added_mass, abs(added))
        control.earlier_mass = max(control.earlier_mass, abs(earlier))
    for j in range(n + 1):
        swept = mesh.along and medium.unsteady
        system.room[j] = -drift.guess[j] * system.w[min(j, n - 1)] if swept else 0.0
    if medium.at_edge:  # an unforeseen move of the grid sends mass through its faces, but is no error
        left, right = _surprise(edges[0], control), _surprise(edges[1], control)
        for j in range(n + 1):
            u = -0.5 * (system.w[j - 1] + system.w[j]) if 0 < j < n else medium.at_edge
            system.room[j] = control.share * u * (left + (right - left) * j / n)
    blur = 0.0
    if medium.travels:
        # A jump that travels is misplaced by a share of a cell, and each cell that it passes looks
        # like a small error in time.
        steepest = 0.0
        for i in range(n - 1):
            steepest = max(steepest, abs(system.w[i + 1] - system.w[i]))
        control.grid_error, blur = _MISPLACED * steepest / mass, min(max(n / 128, 2.0), _BLUR)
        control.added /= blur
    bdf.estimate_error(faces, system, control, 1 / (mass * dx), blur)


@kernel
def _surprise(edge: Array, control: Any) -> float:
    return edge[MOVE] - predict(control.h, control.ratio, edge[LAST_MOVE], edge[SPEED])


@kernel
def _curb_ripples(carried: Array, feet: Array, contact: float, system: System, control: Any) -> None:
    """Where the drift draws mass out of contact, each step leaves a ripple that nothing evens out.

    Its cumulative mass is tiny, so the error estimate misses it. One of a few cells soon fades.
    """
    released = 0
    for i in range(len(carried)):
        was_pressed = carried[i] > (1 + 1e-9) * contact * (feet[i + 1] - feet[i])
        released += was_pressed and -system.w[i] < (1 - _FAINT_RIPPLE) * contact
    if released:
        control.proposal = min(control.proposal, control.h * max(_RIPPLE / released, 0.5))


@kernel
def _choose_transport(old: Array, velocity: Array, mesh: Any, system: System, control: Any) -> None:
    """Go through the faces while diffusion holds the mass against the drift, if that pays."""
    n, changed, swept = len(old), 0.0, 0.0
    flux = old[n - 1 if velocity[0] > 0 else 0] * velocity[0] if system.left == RING else 0.0
    for i in range(n):
        following = old[i if velocity[i + 1] > 0 else (i + 1) % n] * velocity[i + 1]
        following = following if i + 1 < n or system.left == RING else 0.0
        changed, swept = changed + abs(old[i] + system.w[i]), swept + abs(following - flux)
        flux = following
    balanced = changed * mesh.dx < (_BALANCED if mesh.along else _STILL_BALANCED) * swept * control.h
    mesh.since += 1
    if mesh.along:
        switch = balanced and mesh.since > _TRIAL + mesh.patience
    else:
        switch = mesh.since > _TRIAL and (not balanced or control.proposal < mesh.rival)
        mesh.patience = 2 * mesh.patience + _TRIAL if switch else mesh.patience
    if switch:
        mesh.along, mesh.since, mesh.rival = 1 - mesh.along, 0.0, control.h
        control.last, control.proposal = 0.0, 0.3 * control.h  # the histories differ in meaning


@kernel
def _commit(
    cells: Array,
    faces: Array,
    past_cells: Array,
    past_faces: Array,
    missed: Array,
    shrink: float,
    medium: Medium,
    system: System,
    control: Any,
) -> bool:
    """Take the step. True if mass has then come to a free end of a grid that stands still."""
    u, n, mass = cells[DENSITY], len(system.w), 0.0
    bdf.renew_history(faces, past_faces, system, control)
    for i in range(n):
        u[i], mass = -system.w[i] + 0.0, mass - system.w[i]
    for i in range(n if medium.growth and not control.dt else 0):
        cells[GAIN_RATE, i] = new_rate(control, system.force[i], shrink * past_cells[GAIN, i])
        cells[GAIN, i] = system.force[i]
        cells[GAIN_ERROR, i] = past_cells[GAIN_ERROR, i] + missed[i]
    spilt_left = system.left != RING and not medium.left_wall and u[0] > STRAY_MASS * mass
    spilt_right = system.left != RING and not medium.right_wall and u[n - 1] > STRAY_MASS * mass
    return not medium.at_edge and (spilt_left or spilt_right)


@kernel
def _commit_edges(edges: Array, faces: Array, at_edge: float, system: System, control: Any) -> None:
    """What crossed a free end of the grid lies just beyond it, at the density of rest."""
    for side in range(2):
        if (system.right if side else system.left) == FREE:
            further = faces[CHANGE, -side] / at_edge
            change = edges[side, MOVE] + further
            edges[side, RATE] = new_rate(control, change, edges[side, CHANGE])
            edges[side, SPEED] = new_rate(control, edges[side, MOVE], edges[side, LAST_MOVE])
            edges[side, CHANGE], edges[side, LAST_MOVE] = change, edges[side, MOVE]
            edges[side, OVERHANG] += further
