"""The drift's part in an implicit step of the chain."""

import math
from typing import Any, NamedTuple

import numpy as np

from chain_model.arrays import EPS, Array
from chain_model.engine.bdf import ABRUPT_DRIFT, BAD_DRIFT, CHANGE, PLACE, SOLVED
from chain_model.engine.jit import entry, kernel
from chain_model.engine.jumps import (
    AFTER,
    CAUGHT,
    WHOLE,
    Jumps,
    linearise_jumps,
    on_ramp,
    revise_sides,
)
from chain_model.engine.programs import Program, run
from chain_model.engine.system import System

LARGEST_GAIN = 300.0  # beyond this the motion is all but chaotic, and no step is small enough


class Drift(NamedTuple):
    """v at places that are measured from `origin`, with work space for one value a node."""

    acts: bool
    program: Program
    origin: float
    start: float  # of a ring,
    period: float  # which is 0 on a line
    varies: bool  # whether v depends on x
    rough: bool  # whether it has jumps that are not among the known ones
    passes: int  # how often a step may linearise it
    t_end: float
    gains: Array  # at even times, how much it will magnify an error by pulling particles apart
    velocity: Array
    slope: Array
    guess: Array


@kernel
def sample(drift: Drift, places: Array, t: float) -> None:
    """Replace places by the drift there."""
    make_absolute(drift, places)
    run(drift.program, places, t)


@kernel
def make_absolute(drift: Drift, places: Array) -> None:
    for j in range(len(places)):
        places[j] += drift.origin
    if drift.period:
        for j in range(len(places)):
            places[j] -= drift.period * np.floor((places[j] - drift.start) / drift.period)


@kernel
def gain_at(drift: Drift, t: float) -> float:
    steps = len(drift.gains) - 1
    if steps < 1:
        return 1.0
    k = min(int(steps * t / drift.t_end), steps - 1)
    return drift.gains[k] + (steps * t / drift.t_end - k) * (drift.gains[k + 1] - drift.gains[k])


@kernel
def at_iterate(
    drift: Drift, nodes: Array, system: System, control: Any, nudge: float, values: Array
) -> bool:
    """Fill in the drift at the end of the step, a nudge away. False if it is not finite."""
    n = len(system.w)
    for j in range(n + 1):
        values[j] = nodes[PLACE, j] + control.memory * nodes[CHANGE, j] + system.moved[j] + nudge
    values[n] -= 2 * nudge  # the drift may be undefined beyond the chain
    sample(drift, values, control.t + control.h)
    if drift.period:
        values[n] = values[0]
    for j in range(n + 1):
        if not abs(values[j]) < math.inf:
            control.place = drift.origin + nodes[PLACE, j] + system.moved[j]
            return False
    return True


@kernel
def _nudge(drift: Drift, nodes: Array, length: float) -> float:
    farthest = max(abs(nodes[PLACE, 0]), abs(nodes[PLACE, -1]))
    return math.sqrt(EPS * length * (abs(drift.origin) + farthest + length))


@kernel
def linearise_drift(
    drift: Drift,
    jumps: Jumps,
    nodes: Array,
    system: System,
    control: Any,
    length: float,
    again: int,
) -> int:
    """Put the drift's tangent at the present iterate into the step's equations."""
    velocity, slope, h, n = drift.velocity, drift.slope, control.effective, len(system.w)
    nudge = _nudge(drift, nodes, length)
    if again:
        for i in range(n):
            system.delta[i], system.room[i] = system.w[i], 0.0
    elif not at_iterate(drift, nodes, system, control, 0.0, velocity):
        return BAD_DRIFT
    elif len(jumps.places):
        for k in range(len(jumps.sides)):
            jumps.sides[k] = jumps.places[k // 2] + (jumps.width if k % 2 else -jumps.width)
        sample(drift, jumps.sides, control.t + control.h)
        for j in range(n + 1):
            jumps.kinks[CAUGHT, j] = 0.0
    if drift.varies and not at_iterate(drift, nodes, system, control, nudge, slope):
        return BAD_DRIFT
    for j in range(n + 1):
        slope[j] = (slope[j] - velocity[j]) / nudge if drift.varies else 0.0
    slope[n] = slope[0] if drift.period else -slope[n]
    if len(jumps.places):
        linearise_jumps(jumps, nodes, system, control, nudge, velocity, slope)
    for j in range(n + 1):
        drift.guess[j] = system.moved[j]
        system.drag[j] = system.weight[j] * (1 - h * slope[j])
        system.push[j] = system.weight[j] * h * (velocity[j] - slope[j] * system.moved[j])
    for j in range(jumps.kinks.shape[1]):
        impulse = jumps.kinks[AFTER, j] - jumps.kinks[WHOLE, j] * h / control.h
        system.push[j] += system.weight[j] * impulse
    return SOLVED


@kernel
def missed_drift(
    drift: Drift,
    jumps: Jumps,
    nodes: Array,
    system: System,
    control: Any,
    length: float,
    again: int,
) -> tuple[int, float]:
    """Whether the tangent was accurate, and max |v′| times the step.

    At an unknown jump it may never be, so an adaptive step adds what is left to its error.
    """
    velocity, slope, found, n = drift.velocity, drift.slope, system.shift, len(system.w)
    if not drift.varies:
        return SOLVED, 0.0
    if len(jumps.places) and revise_sides(jumps, nodes, system, control, drift.guess):
        found_all = at_iterate(drift, nodes, system, control, 0.0, velocity)
        return ABRUPT_DRIFT if found_all else BAD_DRIFT, 0.0
    if not at_iterate(drift, nodes, system, control, 0.0, found):
        return BAD_DRIFT, 0.0
    nudge, missed, steepest = _nudge(drift, nodes, length), 0.0, 0.0
    for j in range(n + 1):
        if len(jumps.places) and on_ramp(
            jumps, nodes[PLACE, j] + control.memory * nodes[CHANGE, j] + system.moved[j]
        ):
            found[j] = velocity[j] + slope[j] * (system.moved[j] - drift.guess[j])
        tangent = velocity[j] + slope[j] * (system.moved[j] - drift.guess[j])
        noise = 8 * EPS * (abs(found[j]) + abs(slope[j] * (drift.origin + nodes[PLACE, j])))
        miss = (abs(found[j] - tangent) - noise) / (1 / control.effective + abs(slope[j]))
        missed, steepest, velocity[j] = max(missed, miss), max(steepest, abs(slope[j])), found[j]
    for i in range(n):
        gap = max(system.w[i] * system.length[i], nudge)
        steepest = max(steepest, abs(found[i + 1] - found[i]) / gap)
    allowed = length * (1e-12 if control.dt else 1e-3 * control.tol)
    if missed > allowed and (control.dt or again + 1 < drift.passes):
        return ABRUPT_DRIFT, 0.0
    if drift.rough:  # no smooth estimate sees when in the step a jump was passed
        unexplained = 0.0
        for j in range(n + 1):
            found[j] = nodes[PLACE, j]
        sample(drift, found, control.t + control.h)
        for j in range(n + 1):
            travelled = control.memory * nodes[CHANGE, j] + system.moved[j]
            unexplained = max(unexplained, abs(velocity[j] - found[j] - slope[j] * travelled))
        missed += 4 * control.h * unexplained
    control.added += missed
    return SOLVED, math.inf if len(jumps.places) else steepest * control.h


@entry
def trace(drift: Drift, tracers: Array, nudge: float, stretches: Array) -> None:
    """Fill in the drift's `gains`, by looking ahead with tracers that follow it alone.

    `stretches` is work space, with a row for each time.
    """
    steps, count, probes = len(drift.gains) - 1, len(tracers), drift.velocity
    h = drift.t_end / steps
    for k in range(steps):
        for j in range(3 * count):
            probes[j] = tracers[j // 3] + nudge * (j % 3 - 1)
        sample(drift, probes, (k + 0.5) * h)
        for j in range(count):
            behind, here, ahead = probes[3 * j], probes[3 * j + 1], probes[3 * j + 2]
            rise = h * min(here - behind, ahead - here) / nudge  # so that a jump does not count
            stretches[k, j] = rise = min(max(rise, -50.0), 5.0) if rise == rise else 0.0
            if abs(here) < math.inf:
                tracers[j] += h * here * (math.expm1(rise) / rise if rise else 1.0)
    for k in range(steps + 1):
        drift.gains[k] = 1.0
    for j in range(count):
        logarithm = 0.0
        for k in range(steps - 1, -1, -1):
            logarithm = max(logarithm + stretches[k, j], 0.0)
            drift.gains[k] = min(max(drift.gains[k], math.exp(logarithm)), LARGEST_GAIN)
