"""The error in time of a step of the continuum."""

from typing import Any

from chain_model.arrays import Array
from chain_model.engine import CHANGE, Drift, System, bdf, kernel, predict
from macro.edges import surprise
from macro.growth import missed_growth
from macro.state import DENSITY, GAIN, GAIN_ERROR, GAIN_RATE, Medium, Work

_MISPLACED, _BLUR = 0.5, 24.0  # cells: the error of a jump's place, and the width of its noise


@kernel
def _gain(
    cells: Array, faces: Array, shrink: float, dx: float, i: int, system: System, control: Any
) -> float:
    """What growth has added to u in this step. `shrink` is the old dx over the new."""
    change, moved = faces[CHANGE], system.moved
    outflow = control.memory * (change[i + 1] - change[i]) + moved[i + 1] - moved[i]
    return outflow / dx - system.w[i] - cells[DENSITY, i] * shrink


@kernel
def estimate_step_error(
    cells: Array,
    faces: Array,
    edges: Array,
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
        missed += missed_growth(medium, work.about[i], -system.w[i], control)
        system.force[i], work.about[i] = gain, missed  # for the commit
        added, earlier = added + missed / mass, earlier + cells[GAIN_ERROR, i] / mass
        control.added_mass = max(control.added_mass, abs(added))
        control.earlier_mass = max(control.earlier_mass, abs(earlier))
    swept = mesh.along and medium.unsteady
    for j in range(n + 1):
        system.room[j] = -drift.guess[j] * system.w[min(j, n - 1)] if swept else 0.0
    if (
        medium.at_edge
    ):  # an unforeseen move of the grid sends mass through its faces, but is no error
        left, right = surprise(edges[0], control), surprise(edges[1], control)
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
    # Carrying the error through the faces, by implicit Euler, damps it more than the solution.
    weight = 2.0 if drift.acts and not mesh.along else 1.0
    bdf.estimate_error(faces, system, control, weight / (mass * dx), blur)
