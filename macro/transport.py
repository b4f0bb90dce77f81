"""Transport by the drift, in two ways.

*Along the flow*, the old state is first carried to where the drift takes it in the whole step, and
only diffusion is left to BDF2. That is exact in time, and keeps a jump within one cell. But it is
not balanced: where diffusion holds the mass against the drift, its steps must stay short.

*Through the faces*, upwind fluxes are part of the implicit step, so a steady state takes steps of
any size. But they smear a jump that travels out of contact.
"""

import math
from typing import Any

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import RING, Drift, System, bdf, kernel, sample

_SUBSTEP = 0.25  # cells that the flow may move in the short step that is then doubled
STEEP = 2.0  # a cell holds a jump if it spans this many times the slopes on both its sides
# Transport goes through the faces while the density changes by less than these shares of what the
# drift alone would do. The first is to begin, and the second to go on.
_BALANCED, _STILL_BALANCED = 0.1, 0.25
_RIPPLE, _FAINT_RIPPLE = 3, 3e-4  # its width in cells, and the height that does not matter
_TRIAL = 15  # steps in which a way of transport may show its worth


@kernel
def face_velocities(
    drift: Drift, start: float, dx: float, u: Array, t: float, control: Any, v: Array
) -> int:
    """Fill in the drift at the faces. It may be undefined in vacuum."""
    n, densest = len(u), 0.0
    for j in range(n + 1):
        v[j] = start + j * dx
    sample(drift, v, t)
    for i in range(n):
        densest = max(densest, u[i])
    for j in range(n + 1):
        if not abs(v[j]) < math.inf:
            if 0 < j < n and min(u[j - 1], u[j]) > 1e-6 * densest:
                control.place = drift.origin + start + j * dx
                return bdf.BAD_DRIFT
            v[j] = 0.0
    if drift.period:
        v[n] = v[0]
    return bdf.SOLVED


@kernel
def _value(u: Array, i: int, ring: bool) -> float:
    n = len(u)
    if 0 <= i < n:
        return u[i]
    return u[i % n] if ring else u[0 if i < 0 else n - 1]


@kernel
def _face_values(before: float, mean: float, after: float) -> tuple[float, float]:
    """A cell's density at its faces, less its mean, by Koren's third-order limiter."""
    behind, ahead = mean - before, after - mean
    if behind * ahead <= 0:
        return 0.0, 0.0
    sign, behind, ahead = math.copysign(1.0, ahead), abs(behind), abs(ahead)
    cap = min(behind, ahead)
    return -sign * min(cap, (ahead + 2 * behind) / 6), sign * min(cap, (behind + 2 * ahead) / 6)


@kernel
def face_ratios(u: Array, i: int, ring: bool) -> tuple[float, float]:
    """A cell's density at its faces, over its mean."""
    left, right = _face_values(_value(u, i - 1, ring), u[i], _value(u, i + 1, ring))
    inverse = 1 / max(u[i], 1e-200)
    return min(max(1 + left * inverse, 0.0), 2.0), min(max(1 + right * inverse, 0.0), 2.0)


@kernel
def upwind(system: System, u: Array, velocity: Array, scale: float) -> None:
    """Put transport through the faces into the step's equations.

    With the ratios of face value to cell mean held at those of `u`, each flux is a positive
    multiple of the upwind cell's density. So any step is tridiagonal, and keeps it positive.
    """
    for i in range(len(u)):
        left, right = face_ratios(u, i, system.left == RING)
        system.to_left[i] = -scale * left * min(velocity[i], 0.0)
        system.to_right[i] = -scale * right * max(velocity[i + 1], 0.0)


@kernel
def _between(values: Array, place: float, ring: bool) -> float:
    """Interpolate values at the faces, at a place that is counted in cells."""
    n = len(values) - 1
    if not 0 <= place < n:
        place = place - n * np.floor(place / n) if ring else min(max(place, 0.0), float(n))
    j = min(int(place), n - 1)
    return values[j] + (place - j) * (values[j + 1] - values[j])


@kernel
def find_feet(
    velocity: Array, reach: float, varies: bool, ring: bool, feet: Array, spare: Array
) -> None:
    """Where the flow that ends at each face began, in cells. `reach` is the step over dx.

    The map of a short step is composed with itself again and again. That keeps it monotone, also
    across a jump of the drift.
    """
    n, fastest, doublings = len(feet) - 1, 0.0, 0
    for j in range(n + 1):
        fastest = max(fastest, abs(velocity[j]))
    while varies and fastest * reach > _SUBSTEP:
        reach, doublings = reach / 2, doublings + 1
    for j in range(n + 1):
        feet[j] = -reach * _between(velocity, j - 0.5 * reach * velocity[j], ring)
    for _ in range(doublings):
        for j in range(n + 1):
            spare[j] = _between(feet, j + feet[j], ring)
        for j in range(n + 1):
            feet[j] += spare[j]
    turns = n * np.floor(feet[0] / n) if ring else 0.0
    for j in range(n + 1):
        feet[j] = j + feet[j] - turns
        feet[j] = max(feet[j], feet[j - 1]) if j else feet[j]
        feet[j] = min(feet[j], feet[0] + n) if ring else min(max(feet[j], 0.0), float(n))


@kernel
def _share_before(u: Array, i: int, part: float, ring: bool) -> float:
    """The share of a cell's mass that lies in its first `part`: under a step, or a parabola."""
    before, mean, after = _value(u, i - 1, ring), _value(u, i, ring), _value(u, i + 1, ring)
    if (mean - before) * (after - mean) <= 0 or mean <= 0:
        return part
    sides = abs(before - _value(u, i - 2, ring)) + abs(_value(u, i + 2, ring) - after)
    if abs(after - before) > STEEP * sides:  # only a lone jump is kept sharp, and no ripple
        for k in range(2, 5):
            sides += abs(_value(u, i - k, ring) - _value(u, i - k - 1, ring))
            sides += abs(_value(u, i + k, ring) - _value(u, i + k + 1, ring))
    if abs(after - before) > STEEP * sides:
        jump = (after - mean) / (after - before)
        mass = before * part if part < jump else mean - after * (1 - part)
    else:
        left, right = _face_values(before, mean, after)
        mass = part * (mean + (1 - part) * (left * (1 - part) - right * part))
    return min(max(mass / mean, 0.0), 1.0)


@kernel
def carry_along(
    cells: Array,
    faces: Array,
    feet: Array,
    ring: bool,
    shares: Array,
    new_cells: Array,
    new_faces: Array,
) -> tuple[float, float]:
    """Carry the densities, with all history, from the feet to the faces.

    Returns the density × cells that went beyond the left and the right end, or round a ring.
    """
    u, n = cells[0], cells.shape[1]
    for j in range(n + 1):
        i = int(feet[j])
        shares[j] = _share_before(u, i, float(feet[j] - i), ring)
        if j and i == int(feet[j - 1]):
            shares[j] = max(shares[j], shares[j - 1])
        for row in range(len(faces)):
            new_faces[row, j] = _between(faces[row], feet[j], ring)
    if ring:
        feet[n], shares[n] = min(feet[0] + n, int(feet[0]) + n + 0.999), shares[0]
    beyond_left = beyond_right = 0.0
    for row in range(len(cells) - 1, -1, -1):
        values = cells[row]
        for j in range(n):
            first, last = int(feet[j]), int(feet[j + 1])
            new_cells[row, j] = _gather(values, first, shares[j], last, shares[j + 1], ring)
        beyond_left = _gather(values, 0, 0.0, int(feet[0]), shares[0], ring)
        if not ring:
            beyond_right = _gather(values, int(feet[n]), float(shares[n]), n, 0.0, ring)
            if row:  # the mass comes back through the wall, but its growth must not be lost
                new_cells[row, 0] += beyond_left
                new_cells[row, n - 1] += beyond_right
    return beyond_left, beyond_right


@kernel
def _gather(values: Array, first: int, after: float, last: int, before: float, ring: bool) -> float:
    """The sum from the share `after` of one cell to the share `before` of another."""
    if first == last:
        return _value(values, first, ring) * (before - after)
    total = _value(values, first, ring) * (1 - after) + _value(values, last, ring) * before
    for i in range(first + 1, last):
        total += _value(values, i, ring)
    return total


@kernel
def sample_drift(
    drift: Drift, mesh: Any, start: float, dx: float, u: Array, unsteady: bool, control: Any
) -> int:
    """The drift at the end of the step, in `velocity`. Along the flow one that depends on t also
    needs its mean over the step, in `slope`, and the error of taking that, in `guess`."""
    last, middle, first, h = drift.velocity, drift.slope, drift.guess, control.h
    for k in range(3 if unsteady and mesh.along else 1):
        v = last if k == 0 else middle if k == 1 else first
        if (
            face_velocities(drift, start, dx, u, control.t + h * (1 - k / 2), control, v)
            != bdf.SOLVED
        ):
            return bdf.BAD_DRIFT
    before = first[0]
    for j in range(len(last) if unsteady and mesh.along else 0):
        bend, rise, k = first[j] - 2 * middle[j] + last[j], last[j] - first[j], max(j - 1, 0)
        # Simpson's rule misses little, unless the drift jumps in time. And flows do not commute.
        rough = min(abs(bend) / (abs(rise) + abs(middle[j] - first[j]) + 1e-300), 1.0)
        twist = h * (first[j] * (last[j] - last[k]) - last[j] * (first[j] - before)) / (12 * dx)
        before, middle[j] = first[j], middle[j] + bend / 6
        first[j] = h * (bend * rough / 3 + min(max(twist, -abs(rise) / 4), abs(rise) / 4))
    return bdf.SOLVED


@kernel
def curb_ripples(carried: Array, feet: Array, contact: float, system: System, control: Any) -> None:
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
def choose_transport(old: Array, velocity: Array, mesh: Any, system: System, control: Any) -> None:
    """Go through the faces while diffusion holds the mass against the drift, if that pays."""
    n, changed, swept = len(old), 0.0, 0.0
    flux = old[n - 1 if velocity[0] > 0 else 0] * velocity[0] if system.left == RING else 0.0
    for i in range(n):
        following = old[i if velocity[i + 1] > 0 else (i + 1) % n] * velocity[i + 1]
        following = following if i + 1 < n or system.left == RING else 0.0
        changed, swept = changed + abs(old[i] + system.w[i]), swept + abs(following - flux)
        flux = following
    balanced = (
        changed * mesh.dx < (_BALANCED if mesh.along else _STILL_BALANCED) * swept * control.h
    )
    mesh.since += 1
    if mesh.along:
        switch = balanced and mesh.since > _TRIAL + mesh.patience
    else:
        tried = mesh.since > _TRIAL + mesh.patience / 2
        switch = tried and (not balanced or control.proposal < mesh.rival)
        mesh.patience = 2 * mesh.patience + _TRIAL if switch else mesh.patience
    if switch:
        mesh.along, mesh.since, mesh.rival = 1 - mesh.along, 0.0, control.h
        control.last, control.proposal = 0.0, 0.3 * control.h  # the histories differ in meaning
