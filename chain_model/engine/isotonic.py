"""Least-squares moves of nodes that remove overlaps, by isotonic regression in O(n)."""

import numpy as np
from scipy.optimize import isotonic_regression

from chain_model.arrays import EPS, Array, Ends, Indices


def separate(room: Array, weights: Array, ends: Ends) -> Array:
    """The smallest weighted displacement of nodes after which no link has negative `room`.

    Between closed ends the total room must not be negative.
    """
    if ends.ring:
        # Some link stays open in every turn, so the middle one of three is exact.
        turn = np.append(weights[0] + weights[-1], weights[1:-1])
        moved = separate(np.tile(room, 3)[:-1], np.tile(turn, 3), Ends("free", "free"))
        return np.append(moved[len(room) : 2 * len(room)], moved[len(room)])

    heights = np.concatenate(([0.0], np.cumsum(room)))
    free = slice(int(ends.left == "fixed"), len(heights) - int(ends.right == "fixed"))
    moved = np.zeros_like(heights)
    if free.start < free.stop:
        fitted = isotonic_regression(heights[free], weights=weights[free]).x
        lowest = heights[0] if ends.left == "fixed" else -np.inf
        highest = heights[-1] if ends.right == "fixed" else np.inf
        moved[free] = np.clip(fitted, lowest, highest) - heights[free]
    return moved


def confine(
    w: Array, bound: Array | float, side: int, length: Array | float, weights: Array, ends: Ends
) -> Array | float:
    """Bring w above (`side` 1) or below (−1) a bound, in place. Returns the nodes' displacement.

    This projects onto a convex set that holds the exact solution, so it adds no error, and it
    keeps the total length and the weighted mean of the nodes.
    """
    room = w - bound if side > 0 else bound - w
    if room.min() >= 0:
        return 0.0
    room *= length
    overlap = -room[room < 0].sum()
    moved: Array | float = 0.0
    if overlap > EPS * np.abs(w * length).sum():
        # Room beyond twice the overlap is never used, and would cost digits in the running sum.
        moved = side * separate(np.minimum(room, 2 * overlap), weights, ends)
        w += np.diff(moved) / length
    (np.maximum if side > 0 else np.minimum)(w, bound, out=w)
    return moved


def collisions(links: Indices, room: Array, drag: Array, ends: Ends) -> tuple[Indices, Array]:
    """Which of `links` close, and under what force, if all other links are rigid."""
    heights = np.concatenate(([0.0], room.cumsum()))
    # A link can close only if some node on its left is above some node on its right.
    at_risk = np.maximum.accumulate(heights)[:-1] > np.minimum.accumulate(heights[::-1])[-2::-1]
    (candidates,) = at_risk.nonzero()
    if not len(candidates):
        return candidates, np.empty(0)
    is_cluster = np.zeros(len(heights), dtype=bool)
    is_cluster[candidates] = is_cluster[candidates + 1] = True
    (clusters,) = is_cluster.nonzero()
    starts = np.concatenate(([0], links + 1, [len(drag)]))
    bounds = np.stack([starts[clusters], starts[clusters + 1]], axis=1).ravel()
    weights = np.abs(np.add.reduceat(drag, bounds[: len(bounds) - (bounds[-1] == len(drag))])[::2])
    for end in ends.pinned:
        if is_cluster[end]:
            weights[end] = 1e3 * weights.sum()
    fit = isotonic_regression(heights[clusters], weights=weights)
    closed = at_risk[clusters[:-1]]
    closed[fit.blocks[1:-1] - 1] = False
    force = (weights * (heights[clusters] - fit.x)).cumsum()[:-1]
    return links[clusters[:-1][closed]], np.abs(force[closed])
