"""Free edges of a medium that pulls as well as pushes, which the grid's ends follow.

Each end goes where its edge is predicted to be, and has zero pressure. The little mass that then
crosses it tells where the edge truly is.
"""

from typing import Any

from chain_model.arrays import Array
from chain_model.engine import CHANGE, FREE, RATE, System, kernel, new_rate, predict
from macro.state import LAST_MOVE, MOVE, OVERHANG, SPEED

_MISPLACED = 0.2  # of a cell's mass: the most that an edge's true place may leave unexplained


@kernel
def move_grid(edges: Array, mesh: Any, system: System, control: Any) -> tuple[float, float]:
    """Send each free end of the grid to where its edge is predicted to be."""
    for side in range(2):
        edges[side, MOVE] = 0.0
        if (system.right if side else system.left) == FREE:
            ahead = predict(control.h, control.ratio, edges[side, CHANGE], edges[side, RATE])
            edges[side, MOVE] = ahead + edges[side, OVERHANG]
    longer = max((edges[1, MOVE] - edges[0, MOVE]) / len(system.w), -0.5 * mesh.dx)
    if longer == -0.5 * mesh.dx:  # such a step will fail, but its grid must not turn over
        edges[0, MOVE] = edges[1, MOVE] = longer = 0.0
    return mesh.start + edges[0, MOVE], mesh.dx + longer


@kernel
def surprise(edge: Array, control: Any) -> float:
    return edge[MOVE] - predict(control.h, control.ratio, edge[LAST_MOVE], edge[SPEED])


@kernel
def strays(
    edges: Array, faces: Array, dx: float, at_edge: float, system: System, control: Any
) -> bool:
    """Whether an edge has gone so far from the grid's end that the density there is another."""
    found, n = False, len(system.w)
    for side in range(2):
        if (system.right if side else system.left) == FREE:
            crossed = control.memory * faces[CHANGE, -side] + system.moved[-side]
            cells = abs(edges[side, OVERHANG] + crossed / at_edge) / dx
            depth = int(min(cells, n - 1.0))
            u = -system.w[n - 1 - depth if side else depth]
            found |= cells * abs(at_edge - u) > _MISPLACED * u
    return found


@kernel
def commit_edges(edges: Array, faces: Array, at_edge: float, system: System, control: Any) -> None:
    """What crossed a free end of the grid lies just beyond it, at the density of rest."""
    for side in range(2):
        if (system.right if side else system.left) == FREE:
            further = faces[CHANGE, -side] / at_edge
            change = edges[side, MOVE] + further
            edges[side, RATE] = new_rate(control, change, edges[side, CHANGE])
            edges[side, SPEED] = new_rate(control, edges[side, MOVE], edges[side, LAST_MOVE])
            edges[side, CHANGE], edges[side, LAST_MOVE] = change, edges[side, MOVE]
            edges[side, OVERHANG] += further
