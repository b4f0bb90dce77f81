"""The places that cut a density into pieces of equal mass."""

import math

from chain_model.arrays import EPS, Array
from chain_model.engine.jit import entry
from chain_model.engine.programs import count_up_to


@entry
def cut_evenly(edges: Array, shares: Array, masses: Array, places: Array) -> None:
    """Fill in the inner `places`, for a density that is a parabola on each panel.

    `shares` has each panel's density at its left end, middle and right end, times its width, and
    `masses` the mass to the left of each edge.
    """
    n, total, panel = len(places) - 1, masses[len(masses) - 1], 0
    for j in range(1, n):
        mass = j * (total / n)
        # A cut that falls on a vacuum goes to its left edge, whatever the rounding.
        if masses[panel + 1] < mass - 4 * EPS * total:
            panel = min(count_up_to(mass - 4 * EPS * total, masses) - 1, len(masses) - 2)
        left, middle, right = shares[0, panel], shares[1, panel], shares[2, panel]
        b, c = 4 * (middle - left) - (right - left), 2 * (left + right) - 4 * middle
        wanted = mass - masses[panel]
        root = math.sqrt(max(left * left + 2 * (b + 2 * c / 3) * wanted, 0.0))
        part = min(2 * wanted / max(left + root, 1e-300), 1.0)
        for _ in range(3):
            excess = part * (left + part * (b / 2 + part * c / 3)) - wanted
            slope = left + part * (b + part * c)
            part = min(max(part - excess / slope, 0.0), 1.0) if slope > 0 else part
        places[j] = min(
            max(edges[panel] + part * (edges[panel + 1] - edges[panel]), places[j - 1]), places[n]
        )
