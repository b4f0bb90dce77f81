"""A step of the chain, from the predictor to the new history.

    c_j dx_j/dt = κ [f(ω_{j−1}) − f(ω_j)] + c_j v(x_j, t),    ω_i = gap_i / r_i,
    dr_i/dt = r_i α (ρ* − ρ_c/ω_i)

Link i joins particles i and i + 1. r_i is its rest length, and the friction c_j is the mean of
those at a particle. Without growth both are R.
"""

import math
from typing import Any, NamedTuple

from chain_model.arrays import Array
from chain_model.engine import bdf, newton
from chain_model.engine.bdf import (
    CHANGE,
    PLACE,
    RATE,
    SOLVED,
    judge,
    new_rate,
    plan,
    predict,
)
from chain_model.engine.drift import Drift, gain_at, linearise_drift, missed_drift
from chain_model.engine.isotonic import confine
from chain_model.engine.jit import entry, kernel
from chain_model.engine.jumps import Jumps, kink_errors, straighten_history
from chain_model.engine.laws import Law
from chain_model.engine.programs import has_raised
from chain_model.engine.system import HELD, RING, System

# The rows of `links`. With growth come the history of log r, and the r at which a link divides.
OMEGA, REST, SWELLING, SWELLING_RATE, SWELLING_ERROR, SIZE = range(6)


class Rules(NamedTuple):
    diffusivity: float
    growth: float
    capacity: float
    threshold: float
    lightest: float  # the rest length below which a link merges
    length: float  # of which `tol` is a share


@entry
def advance_chain(
    nodes: Array,
    links: Array,
    grown: Array,
    rules: Rules,
    law: Law,
    drift: Drift,
    jumps: Jumps,
    system: System,
    control: Any,
    route: Array,
    until: float,
    attempts: int,
) -> int:
    """Step towards `until`, for at most so many attempts. `grown` is work space for new r."""
    for _ in range(attempts):
        if control.t >= until:
            break
        if not plan(control, until, route):
            return bdf.STUCK

        # Newton's method, from the predictor. A drift is linearised there, and again if need be.
        _predict(nodes, links, grown, rules, law.reach, system, control)
        gain, strain, outcome = gain_at(drift, control.t + control.h), 0.0, SOLVED
        tolerance = max(control.tolerance / gain, 1e-11)
        for again in range(drift.passes):
            if drift.acts:
                outcome = linearise_drift(drift, jumps, nodes, system, control, rules.length, again)
            if outcome == SOLVED:
                if not (again or control.ratio or control.dt):
                    newton.first_rates(system, law, control.h, nodes[RATE])
                outcome = newton.solve(system, law, control, tolerance)
            if outcome != SOLVED or not drift.acts:
                break
            outcome, strain = missed_drift(
                drift, jumps, nodes, system, control, rules.length, again
            )
            if outcome != bdf.ABRUPT_DRIFT:
                break
        if has_raised(law.program) or has_raised(drift.program):
            break

        if outcome == SOLVED and rules.growth:
            outcome = _grow(links, grown, rules, system.w, control)
        if outcome == SOLVED:
            outcome = _keep_bounds(
                links[OMEGA], law, system, control, rules.growth, drift.acts, strain
            )
        if outcome == SOLVED and not control.dt:
            span = nodes[PLACE, -1] - nodes[PLACE, 0] if rules.growth else 0.0
            for j in range(len(system.room)):
                system.room[j] = 0.0
            if len(jumps.places):
                kink_errors(jumps, nodes, system, control)
            bdf.estimate_error(nodes, system, control, gain / max(rules.length, span), 0.0)
        if judge(control, outcome, until, route):
            due = _commit(nodes, links, grown, rules, system, control)
            straighten_history(jumps, nodes, control)
            if due:
                return bdf.REMESH
    return bdf.ARRIVED if control.t >= until else bdf.PAUSED


@kernel
def _predict(
    nodes: Array,
    links: Array,
    grown: Array,
    rules: Rules,
    reach: float,
    system: System,
    control: Any,
) -> None:
    """Set up the step's equations, and the first guess of their solution."""
    change, rate, omega, rest = nodes[CHANGE], nodes[RATE], links[OMEGA], links[REST]
    moved, w, length, weight, n = system.moved, system.w, system.length, system.weight, len(omega)
    memory, h, ratio = control.memory, control.effective, control.ratio
    step = control.h
    for j in range(n + 1):  # a rough start has velocities of order 1/R, which foretell nothing
        moved[j] = predict(step, ratio, change[j], rate[j]) - memory * change[j] if ratio else 0.0
    for i in range(n):
        stretch = memory * (change[i + 1] - change[i]) + moved[i + 1] - moved[i]
        w[i] = omega[i] + stretch / rest[i]
    for i in range(len(grown)):
        # Growth is implicit too. Linearised, it makes a link give way as a longer one would.
        crowding = rules.growth * rules.threshold / omega[i]
        if not ratio:
            links[SWELLING_RATE, i] = rules.growth * rules.capacity - crowding
        swelling = memory * links[SWELLING, i] + h * (rules.growth * rules.capacity - crowding)
        grown[i] = rest[i] * math.exp(swelling)
        length[i] = grown[i] * (1 + h * crowding)
        w[i] = omega[i] + (w[i] * rest[i] - omega[i] * grown[i]) / length[i]
    for i in range(n):
        last = (change[i + 1] - change[i]) / length[i]
        system.delta[i], system.room[i] = newton.foresee(omega[i], w[i], last, ratio, reach)
    mass, scale = grown if rules.growth else rest, 1 / (rules.diffusivity * h)
    for i in range(n - 1):
        weight[i + 1] = 0.5 * scale * (mass[i] + mass[i + 1])
    scale *= 0.5 if system.left == RING else 1.0  # a ring's two end entries share one particle
    weight[0], weight[n] = scale * mass[0], scale * mass[n - 1]


@kernel
def _grow(links: Array, grown: Array, rules: Rules, omega: Array, control: Any) -> int:
    """The rest lengths that go with the new ω, and the error of their running sum."""
    total = added = earlier = 0.0
    for i in range(len(omega)):
        thinning = rules.growth * rules.threshold * (1 / links[OMEGA, i] - 1 / omega[i])
        if not (omega[i] > 0 and control.effective * thinning > -0.5):
            return bdf.CROSSING
        grown[i] *= 1 + control.effective * thinning
        predicted = predict(control.h, control.ratio, links[SWELLING, i], links[SWELLING_RATE, i])
        missed = control.share * (math.log(grown[i] / links[REST, i]) - predicted)
        total, added = total + grown[i], added + grown[i] * missed
        earlier += grown[i] * links[SWELLING_ERROR, i]
        control.added_mass = max(control.added_mass, abs(added))
        control.earlier_mass = max(control.earlier_mass, abs(earlier))
    control.added_mass /= total
    control.earlier_mass /= total
    return SOLVED


@kernel
def _keep_bounds(
    old: Array, law: Law, system: System, control: Any, growth: float, drifts: bool, strain: float
) -> int:
    """Restore the min-max principle, which BDF2 lacks: a link that it opened would never close.

    `strain` is max |v′| times the step.
    """
    w, bound, n = system.w, system.force, len(old)
    pressed_left, pressed_right = drifts and system.left == HELD, drifts and system.right == HELD
    principle = len(law.nodes) > 0 and not growth
    spread = math.exp(min((50 if control.dt else 1) * 1.5 * strain, 50.0))  # with a margin
    if principle and law.reach < math.inf and not control.dt:
        for i in range(n):
            bound[i] = max(old[i], law.reach) * spread
        bound[0] = math.inf if pressed_left else bound[0]
        bound[n - 1] = math.inf if pressed_right else bound[n - 1]
        control.added += confine(system, bound, -1.0)
    if (pressed_left and w[0] < 0) or (pressed_right and w[n - 1] < 0):
        return bdf.CRUSHED
    lowest, least = law.rest, math.inf
    for i in range(n):
        lowest, least = min(lowest, old[i]), min(least, w[i])
    lowest = lowest / spread if principle and not (pressed_left or pressed_right) else 0.0
    if least < lowest:
        if not len(law.nodes):
            return bdf.CROSSING
        for i in range(n):
            bound[i] = lowest
        control.added += confine(system, bound, 1.0)
    return SOLVED


@kernel
def _commit(
    nodes: Array, links: Array, grown: Array, rules: Rules, system: System, control: Any
) -> bool:
    """Take the step. True if a link is then due to divide or to merge."""
    bdf.renew_history(nodes, nodes, system, control)
    for j in range(len(system.moved)):
        nodes[PLACE, j] += nodes[CHANGE, j]
    for i in range(len(system.w)):
        links[OMEGA, i] = system.w[i]
    due = False
    for i in range(len(grown)):
        swelling, last = math.log(grown[i] / links[REST, i]), links[SWELLING, i]
        predicted = predict(control.h, control.ratio, last, links[SWELLING_RATE, i])
        links[SWELLING_ERROR, i] += control.share * (swelling - predicted)
        links[SWELLING_RATE, i] = new_rate(control, swelling, last)
        links[SWELLING, i], links[REST, i] = swelling, grown[i]
        due |= grown[i] >= links[SIZE, i] or (grown[i] < rules.lightest and len(grown) > 1)
    return due
