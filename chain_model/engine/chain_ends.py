"""Loads, walls and open ends in a step of the chain. Side 0 is the left, and 1 the right."""

import math
from typing import Any

from chain_model.arrays import Array
from chain_model.engine.bdf import CHANGE, PLACE, RATE
from chain_model.engine.ends import FIXED_END, LOAD, NEXT, NOW, OPEN_END, TOUCHES, WALL, End
from chain_model.engine.jit import kernel
from chain_model.engine.system import FREE, HELD, System, with_ends

_CAUGHT = 2.0  # a wall that has stopped a particle in this step keeps it to the step's end


@kernel
def hold_ends(nodes: Array, ends: tuple[End, End], system: System, control: Any) -> System:
    """The system in which the particles at closed ends go where these do."""
    left, right = system.left, system.right
    for side in range(2):
        kind, state, j = ends[side].kind, ends[side].state, side * len(system.w)
        if kind == FIXED_END or (kind == WALL and state[TOUCHES]):
            start = state[NOW] if kind == FIXED_END else nodes[PLACE, j]
            system.moved[j] = state[NEXT] - start - control.memory * nodes[CHANGE, j]
        if kind == WALL:
            code = HELD if state[TOUCHES] else FREE
            left, right = (left, code) if side else (code, right)
    return with_ends(system, left, right)


@kernel
def add_loads(ends: tuple[End, End], system: System) -> None:
    system.push[0] += ends[0].state[LOAD]
    system.push[-1] -= ends[1].state[LOAD]


@kernel
def _beyond(nodes: Array, j: int, side: int, place: float, system: System, control: Any) -> float:
    """How far past a place the step takes a particle."""
    reached = nodes[PLACE, j] + control.memory * nodes[CHANGE, j] + system.moved[j]
    return reached - place if side else place - reached


@kernel
def revise_walls(nodes: Array, ends: tuple[End, End], system: System, control: Any) -> bool:
    """Whether a wall would have to pull, or has been passed. The step must then be solved again."""
    revised, n = False, len(system.w)
    for side in range(2):
        state, j, i = ends[side].state, side * n, side * (n - 1)
        if ends[side].kind != WALL or state[TOUCHES] == _CAUGHT:
            continue
        if state[TOUCHES]:
            spare = system.push[j] - system.drag[j] * system.moved[j]
            spare += system.to_left[0] * system.w[0] if len(system.to_left) and not side else 0.0
            if system.force[i] + (spare if side else -spare) < 0:
                state[TOUCHES], revised = 0.0, True
        elif _beyond(nodes, j, side, state[NEXT], system, control) > 0:
            state[TOUCHES], revised = _CAUGHT, True
    return revised


@kernel
def time_to_exit(
    nodes: Array, omega: Array, ends: tuple[End, End], reach: float, slack: float
) -> float:
    """When a particle that pushes its neighbour will be `slack` past an open end."""
    soonest = math.inf
    for side in range(2):
        sign = 2 * side - 1
        speed, ahead = sign * nodes[RATE, -side], ends[side].state[NOW] - nodes[PLACE, -side]
        if ends[side].kind == OPEN_END and speed > 0 and omega[-side] < reach:
            soonest = min(soonest, (max(sign * ahead, 0.0) + slack) / speed)
    return soonest


@kernel
def exit_error(nodes: Array, ends: tuple[End, End], system: System, control: Any) -> float:
    """How far particles have pushed their neighbours since they should have left."""
    error, n = 0.0, len(system.w)
    for side in range(2):
        for k in range(n if ends[side].kind == OPEN_END else 0):
            j, i = (n - k, n - 1 - k) if side else (k, k)
            past = _beyond(nodes, j, side, ends[side].state[NOW], system, control)
            if past <= 0:
                break
            late = past / max(abs(control.memory * nodes[CHANGE, j] + system.moved[j]), past)
            error = max(error, min(late * abs(system.force[i]) / system.weight[j], past))
    return error


@kernel
def has_left(nodes: Array, ends: tuple[End, End]) -> bool:
    left, right = ends
    return (left.kind == OPEN_END and nodes[PLACE, 0] < left.state[NOW]) or (
        right.kind == OPEN_END and nodes[PLACE, -1] > right.state[NOW]
    )
