"""Particles that pass a jump of the drift, or are caught in it.

To pass one puts a kink into a path, which BDF2 could follow only in tiny steps. So the predictor
says when that happens, the step gets the impulse that BDF2 would miss, and the history is rewritten
as if the new velocity had held all along. A jump that drives particles together may hold them. It
is widened into a ramp, far narrower than `tol`, on which Newton's method can come to rest.
"""

from typing import Any, NamedTuple

import numpy as np

from chain_model.arrays import Array
from chain_model.engine.bdf import CHANGE, PLACE, RATE, predict
from chain_model.engine.jit import kernel
from chain_model.engine.system import System
from chain_model.engine.tridiagonal import damp

# The rows of `kinks`. For each particle: the step times its change of drift; the part of that which
# came after the jump; and whether a jump has caught it in this step.
WHOLE, AFTER, CAUGHT = range(3)
_FLUNG = 1.5  # a particle that gains this many times its speed takes the jump in tiny steps


class Jumps(NamedTuple):
    places: Array  # from the chain's origin
    period: float  # of a ring, or 0
    width: float  # half that of a ramp
    sides: Array  # the drift just before and just after each jump
    kinks: Array


@kernel
def _offset(place: float, jump: float, period: float) -> float:
    """How far a place is past a jump, or past its nearest image on a ring."""
    return place - jump - (period * np.floor((place - jump) / period + 0.5) if period else 0.0)


@kernel
def _side(offset: float, width: float) -> int:
    return 1 if offset > width else -1 if offset < -width else 0


@kernel
def on_ramp(jumps: Jumps, place: float) -> bool:
    found = False
    for k in range(len(jumps.places)):
        found |= abs(_offset(place, jumps.places[k], jumps.period)) <= jumps.width
    return found


@kernel
def linearise_jumps(
    jumps: Jumps,
    nodes: Array,
    system: System,
    control: Any,
    nudge: float,
    velocity: Array,
    slope: Array,
) -> None:
    """Mend the drift's tangents near each jump, and find the kinks on the way to the iterate."""
    kinks, width, h = jumps.kinks, jumps.width, control.h
    for j in range(len(velocity)):
        change, rate = nodes[CHANGE, j], nodes[RATE, j]
        travel, kinks[WHOLE, j], kinks[AFTER, j] = control.memory * change + system.moved[j], 0, 0
        for k in range(len(jumps.places)):
            start = _offset(nodes[PLACE, j], jumps.places[k], jumps.period)
            end, rise = start + travel, jumps.sides[2 * k + 1] - jumps.sides[2 * k]
            if abs(end) <= width + 2 * nudge:
                slope[j] = 0.0
            if abs(end) <= width and rise < 0:
                slope[j] = rise / (2 * width)
                velocity[j] = jumps.sides[2 * k] + slope[j] * (end + width)
            if (
                _side(start, width) * _side(end, width) < 0
                and control.ratio
                and not kinks[CAUGHT, j]
            ):
                # The share of the step after which the predicted parabola meets the jump.
                chord, share = predict(h, control.ratio, change, rate), 1.0
                if (start + chord) * start < 0:
                    bend, share = chord - h * rate, -start / chord
                    share += bend * share * (1 - share) / (chord + bend * (2 * share - 1))
                rise *= h if start < 0 else -h
                kinks[WHOLE, j] += rise
                kinks[AFTER, j] += rise * (1 - min(max(share, 0.0), 1.0)) if share == share else 0.0


@kernel
def revise_sides(jumps: Jumps, nodes: Array, system: System, control: Any, guess: Array) -> bool:
    """Whether a particle ended on another side of a jump than its tangent was taken.

    One that falls back over a jump which drives particles together is put on the ramp.
    """
    width, revised = jumps.width, False
    for j in range(len(guess)):
        for k in range(len(jumps.places)):
            start = _offset(nodes[PLACE, j], jumps.places[k], jumps.period)
            base = start + control.memory * nodes[CHANGE, j]
            assumed, found = _side(base + guess[j], width), _side(base + system.moved[j], width)
            revised |= assumed != found
            may_pass = (
                assumed == _side(start, width) and control.ratio and not jumps.kinks[CAUGHT, j]
            )
            if assumed * found < 0 and not may_pass:
                jumps.kinks[CAUGHT, j] = 1.0
                if jumps.sides[2 * k + 1] < jumps.sides[2 * k]:
                    _move(system, j, -base)
    return revised


@kernel
def _move(system: System, j: int, moved: float) -> None:
    further, system.moved[j] = moved - system.moved[j], moved
    if j > 0:
        system.w[j - 1] += further / system.length[j - 1]
    if j < len(system.w):
        system.w[j] -= further / system.length[j]


@kernel
def kink_errors(jumps: Jumps, nodes: Array, system: System, control: Any) -> None:
    """Spread the kinks over the neighbours, and put into `room` what they change in the error."""
    kinks, width = jumps.kinks, jumps.width
    for j in range(len(system.room)):
        travel = control.memory * nodes[CHANGE, j] + system.moved[j]
        for k in range(0 if kinks[WHOLE, j] else len(jumps.places)):
            start = _offset(nodes[PLACE, j], jumps.places[k], jumps.period)
            if _side(start, width) * _side(start + travel, width) < 0:  # passed at a time unknown
                system.room[j] += 0.5 * control.h * abs(jumps.sides[2 * k + 1] - jumps.sides[2 * k])
        # The predictor's error shifts the time of passing, the more the slower the particle was.
        chord = predict(control.h, control.ratio, nodes[CHANGE, j], nodes[RATE, j])
        system.shift[j] = abs(kinks[WHOLE, j]) / (abs(chord) + width)
        system.delta[j] = travel - chord
        if kinks[WHOLE, j] * chord > 0 and system.shift[j] > _FLUNG:
            control.added = max(control.added, abs(kinks[WHOLE, j]))
    damp(system, kinks[WHOLE], 1.0)
    damp(system, kinks[AFTER], 1.0)
    control.linear_solves += 2
    for j in range(len(system.room)):
        system.room[j] -= control.share * kinks[AFTER, j]
        control.added = max(control.added, system.shift[j] * abs(system.delta[j] - kinks[AFTER, j]))


@kernel
def straighten_history(jumps: Jumps, nodes: Array, control: Any) -> None:
    for j in range(jumps.kinks.shape[1]):
        whole, after = jumps.kinks[WHOLE, j], jumps.kinks[AFTER, j]
        nodes[CHANGE, j] += whole - after
        nodes[RATE, j] += whole / control.h - after / control.effective
