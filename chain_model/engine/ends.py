"""Where the ends are at the close of a step, and what loads them, at either scale."""

import math
from typing import Any, NamedTuple

from chain_model.arrays import Array
from chain_model.engine.bdf import BAD_END, CLOSED, SOLVED
from chain_model.engine.jit import kernel
from chain_model.engine.programs import Program, run

FREE_END, FIXED_END, WALL, OPEN_END, NO_END = range(5)
END_KINDS = ("free", "fixed", "wall", "open", "periodic")
# An end's state: its place, whether it is touched, and the mass over ρ_c that has left by it.
# Then its place, its load and its touch in the step that is tried, and work space.
NOW, TOUCHED, OUTFLOW, NEXT, LOAD, TOUCHES, _VALUE, END_STATE = range(8)
_GAUSS = math.sqrt(0.15)  # the outer points of the three-point rule, from the middle of a step
_SHUT = 1e-6  # of the first length: ends that come nearer than this have met


class End(NamedTuple):
    kind: int
    load: Program  # both are functions of t, and empty if they are zero
    speed: Program
    state: Array


@kernel
def _at(program: Program, state: Array, t: float) -> float:
    state[_VALUE] = t
    if len(program.code):
        run(program, state[_VALUE:], t)
    return state[_VALUE] if len(program.code) else 0.0


@kernel
def advance_ends(ends: tuple[End, End], length: float, control: Any) -> tuple[int, float]:
    """Fill in the state for the step that is tried. Gives its outcome, and the error in place."""
    t, h, error = control.t, control.h, 0.0
    for side in range(2):
        _, load, speed, state = ends[side]
        gauss = simpson = 0.0
        for k in range(-1, 2):
            gauss += _at(speed, state, t + h * (0.5 + k * _GAUSS)) * (5 if k else 8) / 18
            simpson += _at(speed, state, t + h * (0.5 + k * 0.5)) * (1 if k else 4) / 6
        state[NEXT], state[LOAD] = state[NOW] + h * gauss, _at(load, state, t + h)
        state[TOUCHES] = state[TOUCHED]
        if not abs(gauss) + abs(state[LOAD]) < math.inf:
            return BAD_END, 0.0
        # A speed such as 1/√t has no value at the start.
        error += h * abs(gauss - simpson if abs(simpson) < math.inf else gauss)
    left, right = ends
    closed = left.kind in (FIXED_END, WALL) and right.kind in (FIXED_END, WALL)
    moving = len(left.speed.code) + len(right.speed.code) > 0
    if closed and moving and right.state[NEXT] - left.state[NEXT] < _SHUT * length:
        return CLOSED, 0.0
    return SOLVED, error


@kernel
def commit_ends(ends: tuple[End, End]) -> None:
    for side in range(2):
        state = ends[side].state
        state[NOW], state[TOUCHED] = state[NEXT], min(state[TOUCHES], 1.0)
