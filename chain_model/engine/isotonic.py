"""Least-squares moves of nodes that remove overlaps, by pooling adjacent violators in O(n)."""

import math

from chain_model.arrays import EPS, Array
from chain_model.engine.jit import entry, kernel, summing_kernel
from chain_model.engine.system import HELD, RING, System

IMMOVABLE = 1e100  # a held node's weight, over that of a free one


@kernel
def separate(
    room: Array, weight: Array, left: int, right: int, anchor: float, shift: Array, pools: Array
) -> int:
    """Fill in the smallest weighted `shift` of the nodes after which no link has negative `room`.

    A held node weighs `anchor` times as much. Returns the node from which on the links were taken:
    0, or on a ring one whose left link stays open. `pools[0]` lists where the pools begin.
    """
    n = len(shift) - 1
    start, count = (_open_node(room, weight, n), n) if left == RING else (0, n + 1)
    # For each pool of nodes that move as one: where it begins, its weight, the shift of its first
    # node, and the room of the link before it if that node stayed where it is.
    begins, masses, firsts, rooms = pools[0], pools[1], pools[2], pools[3]
    top, j, before = -1, start, math.inf
    for k in range(count):
        begin, mass, first, last = k, node_weight(weight, j, n, left, right, anchor), 0.0, 0.0
        while before + first < 0:
            overlap, total = before + first, masses[top] + mass
            last -= overlap * (masses[top] / total)
            first, mass = firsts[top] + overlap * (mass / total), total
            begin, before, top = int(begins[top]), rooms[top], top - 1
        top += 1
        begins[top], masses[top], firsts[top], rooms[top] = begin, mass, first, before
        before, j = (room[j] if j < n else 0.0) - last, (j + 1 if j + 1 < count else 0)
    if top < n:
        begins[top + 1] = count
    k, j = 0, start
    for pool in range(top + 1):
        moved, end = firsts[pool], int(begins[pool + 1]) if pool < top else count
        while k < end:
            shift[j] = moved
            moved -= room[j] if k + 1 < end else 0.0
            k, j = k + 1, (j + 1 if j + 1 < count else 0)
    if left == RING:
        shift[n] = shift[0]
    return start


@kernel
def node_weight(weight: Array, j: int, n: int, left: int, right: int, anchor: float) -> float:
    if 0 < j < n:
        return weight[j]
    if j == 0 and left == RING:
        return weight[0] + weight[n]
    return (
        weight[j] * anchor if (j == 0 and left == HELD) or (j == n and right == HELD) else weight[j]
    )


@kernel
def _open_node(room: Array, weight: Array, n: int) -> int:
    """On a ring, the nodes' weighted lead over an even spacing sums to its least at a cut."""
    total_room = total_weight = mean_lead = lead = summed = least = 0.0
    for j in range(n):
        total_room, total_weight = total_room + room[j], total_weight + weight[j]
    total_weight += weight[n]
    cut = 0
    for turn in range(2):
        lead = 0.0
        for j in range(n):
            own, following = node_weight(weight, j, n, RING, RING, 1.0), weight[(j + 1) % n]
            following += weight[n] if j + 1 == n else 0.0
            if turn == 0:
                mean_lead += own * lead / total_weight
            else:
                summed += own * (lead - mean_lead)
                if summed < least:
                    least, cut = summed, (j + 1) % n
            lead += room[j] - total_room * (own + following) / (2 * total_weight)
    return cut


@kernel
def confine(system: System, bound: Array, side: float) -> float:
    """Bring each w above (`side` 1) or below (−1) its bound. Returns the largest displacement.

    This projects onto a convex set that holds the exact solution, so it adds no error, and it
    keeps the total length and the weighted mean of the nodes.
    """
    w, length, room, shift, n = system.w, system.length, system.room, system.shift, len(system.w)
    (overlap, extent), most = _rooms(w, bound, length, side, room), 0.0
    if not overlap > 0:
        return 0.0
    if overlap > EPS * extent:
        for i in range(n):  # more room is never used, and would cost digits
            room[i] = min(room[i], 2 * overlap)
        separate(room, system.weight, system.left, system.right, IMMOVABLE, shift, system.pools)
        shift[0] *= system.left != HELD
        shift[n] *= system.right != HELD
        for j in range(n + 1):
            system.moved[j] += side * shift[j]
            most = max(most, abs(shift[j]))
        for i in range(n):
            w[i] += side * (shift[i + 1] - shift[i]) / length[i]
    for i in range(n):
        w[i] = bound[i] if side * (w[i] - bound[i]) < 0 else w[i]
    return most


@summing_kernel
def _rooms(w: Array, bound: Array, length: Array, side: float, room: Array) -> tuple[float, float]:
    """Fill in each link's room. Gives the sum of the overlaps, and the whole length."""
    overlap = extent = 0.0
    for i in range(len(w)):
        room[i] = side * (w[i] - bound[i]) * length[i]
        overlap, extent = overlap - min(room[i], 0.0), extent + abs(w[i]) * length[i]
    return overlap, extent


@entry
def project(room: Array, weight: Array, left: int, right: int, shift: Array, pools: Array) -> None:
    """`separate`, for Python. Between closed ends the total room must not be negative."""
    separate(room, weight, left, right, IMMOVABLE, shift, pools)
    shift[0] *= left != HELD
    shift[len(shift) - 1] *= right != HELD
