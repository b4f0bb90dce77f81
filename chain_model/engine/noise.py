"""Steps of a chain whose particles jiggle, by the method of Leimkuhler and Matthews.

    x ← x + h (κ/R) (f_left − f_right) + h v + √(2 D h) (ξ_last + ξ) / 2

It costs what Euler-Maruyama does, and has far less bias in the statistics of gaps. Particles that
have passed each other change names, which for equal ones is a reflection. Each takes its last ξ
along, and that is kept in the row CHANGE.
"""

import math
from typing import Any, NamedTuple

from chain_model.arrays import Array
from chain_model.engine import bdf
from chain_model.engine.bdf import CHANGE, PLACE, SOLVED, judge, plan
from chain_model.engine.drift import Drift, sample
from chain_model.engine.ends import (
    FIXED_END,
    LOAD,
    NEXT,
    NO_END,
    NOW,
    WALL,
    End,
    advance_ends,
    commit_ends,
)
from chain_model.engine.jit import entry, kernel
from chain_model.engine.laws import Law, evaluate
from chain_model.engine.programs import has_raised

_STABLE = 0.45  # of R² / (κ |f′|); the limit is ½


class Bath(NamedTuple):
    noise: float
    diffusivity: float
    radius: float
    length: float
    wary: bool  # whether the force may be stiffer than the step allows for
    ends_act: bool  # whether an end has a load or a speed


@entry
def jiggle(
    nodes: Array,
    omega: Array,
    bath: Bath,
    law: Law,
    drift: Drift,
    ends: tuple[End, End],
    work: Array,
    normals: Array,
    control: Any,
    route: Array,
    until: float,
) -> int:
    """Step towards `until`, once for each row of `normals`."""
    x, last, n, ring = nodes[PLACE], nodes[CHANGE], len(omega), ends[0].kind == NO_END
    force, stiffness, move, period = work[0], work[1], work[2], x[n] - x[0]
    mobility = bath.diffusivity / bath.radius
    for row in range(len(normals)):
        evaluate(law, omega, force[1:], stiffness[1:])
        stiffest = 0.0
        for i in range(n if bath.wary else 0):
            stiffest = max(stiffest, abs(stiffness[i + 1]))
        horizon = _STABLE * bath.radius / (mobility * stiffest) if stiffest else math.inf
        if not plan(control, until, route, horizon):
            return bdf.STUCK
        h, outcome = control.h, SOLVED
        if bath.ends_act:
            outcome = advance_ends(ends, bath.length, control)[0]
        for j in range(n + 1):
            move[j] = x[j] if drift.acts else 0.0
        if drift.acts:
            sample(drift, move, control.t + h / 2)
        if has_raised(law.program) or has_raised(drift.program):
            break
        force[0] = force[n] if ring else ends[0].state[LOAD]
        move[n] += mobility * (force[n] - ends[1].state[LOAD])
        wild = False
        for j in range(n):
            move[j] += mobility * (force[j] - force[j + 1])
            wild |= not abs(move[j]) < math.inf
        if wild or not abs(move[n]) < math.inf:
            outcome = bdf.DIVERGED
        if not judge(control, outcome, until, route):
            continue

        kick, fresh, first, final = math.sqrt(bath.noise * h / 2), normals[row], x[0], x[n]
        for j in range(n + 1):
            x[j] += h * move[j] + kick * (last[j] + fresh[j])
            last[j] = fresh[j]
        if ring:
            _order_ring(x, last, period)
        else:
            _order_line(x, last, ends, first, final, bath.ends_act)
        for i in range(n):
            omega[i] = (x[i + 1] - x[i]) * (1 / bath.radius)
    return bdf.ARRIVED if control.t >= until else bdf.PAUSED


@kernel
def _sort(x: Array, last: Array, start: int, stop: int) -> None:
    """By insertion, as few are out of order."""
    for j in range(start + 1, stop):
        if x[j] < x[j - 1]:
            place, own, k = x[j], last[j], j
            while k > start and x[k - 1] > place:
                x[k], last[k], k = x[k - 1], last[k - 1], k - 1
            x[k], last[k] = place, own


@kernel
def _order_ring(x: Array, last: Array, period: float) -> None:
    n = len(x) - 1
    _sort(x, last, 0, n)
    while x[n - 1] - x[0] > period * (1 + 1e-14):
        x[0], x[n - 1] = x[n - 1] - period, x[0] + period
        last[0], last[n - 1] = last[n - 1], last[0]
        _sort(x, last, 0, n)
    x[n] = max(x[0] + period, x[n - 1])


@kernel
def _order_line(
    x: Array, last: Array, ends: tuple[End, End], first: float, final: float, moves: bool
) -> None:
    """Fixed particles go where their ends do. They and the walls reflect the others."""
    (left, right), n = ends, len(x) - 1
    if moves:
        first += left.state[NEXT] - left.state[NOW]
        final += right.state[NEXT] - right.state[NOW]
        commit_ends(ends)
    low = first if left.kind == FIXED_END else left.state[NOW] if left.kind == WALL else -math.inf
    high = (
        final if right.kind == FIXED_END else right.state[NOW] if right.kind == WALL else math.inf
    )
    start, stop = int(left.kind == FIXED_END), n + 1 - int(right.kind == FIXED_END)
    x[0], x[n] = low if start else x[0], high if stop == n else x[n]
    _sort(x, last, start, stop)
    if x[start] < low or x[stop - 1] > high:
        for j in range(start, stop):
            if not low <= x[j] <= high:
                mirrored = 2 * (low if x[j] < low else high) - x[j]
                x[j], last[j] = min(max(mirrored, low), high), -last[j]
        _sort(x, last, start, stop)
