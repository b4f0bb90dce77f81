"""A step of the continuum, from the predictor to the new history.

    u_t = κ ∂xx Φ(u) − ∂x(v u) + α u (ρ* − ρ_c u),    u = ρ/ρ_c,    Φ(u) = f(1/u)

These are finite volumes on a uniform grid. The unknowns are the masses that cross the faces, so
mass is conserved by construction. The grid stands still, unless it spans a medium that pulls as
well as pushes: then its free ends follow the medium's edges.
"""

import math
from typing import Any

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
from macro.edges import commit_edges, move_grid, strays
from macro.growth import linear_growth, missed_growth, source_and_slope
from macro.state import (
    DENSITY,
    GAIN,
    GAIN_ERROR,
    GAIN_RATE,
    LAST_MOVE,
    MOVE,
    Medium,
    Work,
)
from macro.step_error import estimate_step_error
from macro.transport import (
    carry_along,
    choose_transport,
    curb_ripples,
    find_feet,
    sample_drift,
    upwind,
)

STRAY_MASS = 1e-13  # the share of the mass that may lie in the outermost cell at a free end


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
    """Step towards `until`, for at most so many attempts. REMESH: the grid is too small."""
    known = False  # whether the drift at the faces is
    for _ in range(attempts):
        if control.t >= until:
            break
        if not plan(control, until, route):
            return bdf.STUCK

        # The grid at the end of the step, and the old state as the drift carries it there.
        start, dx = move_grid(edges, mesh, system, control)
        outcome, past_cells, past_faces, beyond = SOLVED, cells, faces, (0.0, 0.0)
        if drift.acts and not known:
            outcome = sample_drift(drift, mesh, start, dx, cells[DENSITY], medium.unsteady, control)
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
        if outcome == SOLVED and strays(edges, faces, dx, medium.at_edge, system, control):
            outcome = bdf.INACCURATE
        if outcome == SOLVED:
            outcome = _keep_bounds(
                past_cells[DENSITY], work.feet, mesh.along, medium, law, drift.acts, system, control
            )
        if outcome == SOLVED and not control.dt:
            estimate_step_error(
                past_cells, past_faces, edges, mesh, dx, medium, drift, system, work, control
            )
        if not judge(control, outcome, until, route):
            continue

        if mesh.along and drift.varies:
            curb_ripples(past_cells[DENSITY], work.feet, -law.reach, system, control)
        if medium.may_switch:
            choose_transport(cells[DENSITY], drift.velocity, mesh, system, control)
        if _commit(
            cells, faces, past_cells, past_faces, work.about, mesh.dx / dx, medium, system, control
        ):
            return bdf.REMESH
        commit_edges(edges, faces, medium.at_edge, system, control)
        mesh.start, mesh.dx = start, dx
    return bdf.ARRIVED if control.t >= until else bdf.PAUSED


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
            predict(control.h, control.ratio, change[j], rate[j]) - memory * change[j]
            if control.ratio
            else 0.0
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
                cells[GAIN_RATE, i] = source_and_slope(medium, old[i])[0]
        outcome = newton.solve(system, law, control, control.tolerance)
        if outcome != SOLVED:
            return outcome
        mass = missed = 0.0
        for i in range(n if medium.growth else 0):
            mass, missed = (
                mass - w[i],
                missed + abs(missed_growth(medium, about[i], -w[i], control)),
            )
        settled = missed <= mass * (
            1e-12 if control.dt else 0.05 * bdf.least_share(control) * control.tol
        )
        if (settled and (again or not long or control.dt)) or again == (7 if control.dt else 2):
            break
        for i in range(n):
            about[i] = -w[i]
    return SOLVED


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
            a, b = linear_growth(medium, about[i], control.effective)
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
    """Restore the min-max principle, which BDF2 lacks: a dent out of contact would stay."""
    w, bound, contact, n = system.w, system.force, -law.reach, len(old)
    principle = not (medium.growth or medium.at_edge) and (
        (along > 0 and contact > 0) or not drifts
    )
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
        u[i], mass = max(0.0, -system.w[i]), mass - system.w[i]
    for i in range(n if medium.growth and not control.dt else 0):
        cells[GAIN_RATE, i] = new_rate(control, system.force[i], shrink * past_cells[GAIN, i])
        cells[GAIN, i] = system.force[i]
        cells[GAIN_ERROR, i] = past_cells[GAIN_ERROR, i] + missed[i]
    spilt_left = system.left != RING and not medium.left_wall and u[0] > STRAY_MASS * mass
    spilt_right = system.left != RING and not medium.right_wall and u[n - 1] > STRAY_MASS * mass
    return not medium.at_edge and (spilt_left or spilt_right)
