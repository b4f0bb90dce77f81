"""The force of a link, or the pressure of a cell, with its stiffness."""

import math
from typing import NamedTuple

from chain_model.arrays import EPS, Array
from chain_model.engine.jit import kernel
from chain_model.engine.programs import Program, power, run

POWER_LAW, POROUS_LAW, PROGRAM_LAW = range(3)
NEAREST, FARTHEST = 1e-12, 1e12  # the range of ω over which a law is surveyed


class Law(NamedTuple):
    """A function p(w) for Newton's method. For the chain w is ω, and p is f(ω).

    For the continuum (`of_density`) w is minus the density u, and p is f(1/u), which falls with w
    too. Iterates may leave the range from `lowest` to `highest`, so p goes on along its tangent.
    """

    kind: int
    exponent: float
    program: Program
    of_density: bool
    lowest: float
    highest: float
    reach: float  # p vanishes from this w on; infinite if it never does
    rest: float  # p no longer repels from this w on
    kink: float  # the ω at which f ends
    floor: float  # differences are taken as at this ω, where ω is less
    nodes: Array  # samples of w, by rising w; empty if p rises anywhere
    values: Array  # p at the nodes
    core: float = 0.0  # the further stiffness of a link that has no length left, where links differ


@kernel
def evaluate(law: Law, w: Array, force: Array, stiffness: Array) -> None:
    """Fill in p and −p′ at each w."""
    kind, exponent, of_density = law.kind, law.exponent, law.of_density
    lowest, highest, n = law.lowest, law.highest, len(w)
    if kind == POWER_LAW and exponent == 1 and not of_density:  # most runs, so it is vectorised
        for i in range(n):
            force[i], stiffness[i] = max(1 - w[i], 0.0), 1.0 if w[i] < 1 else 0.0
        return
    if kind == PROGRAM_LAW:
        for i in range(n):
            inside = min(max(w[i], lowest), highest)
            force[i] = -1 / inside if of_density else inside
            stiffness[i] = _nudged(force[i], law.kink, law.floor)
        run(law.program, force[:n], 0.0)
        run(law.program, stiffness[:n], 0.0)
    for i in range(n):
        inside = min(max(w[i], lowest), highest)
        omega = -1 / inside if of_density else inside
        if kind == PROGRAM_LAW:
            f = force[i]
            k = (f - stiffness[i]) / (_nudged(omega, law.kink, law.floor) - omega)
        elif omega >= 1:
            f = k = 0.0
        elif kind == POWER_LAW:
            f, k = _power(1 - omega, exponent)
        else:
            f, k = _power((1 - omega) / omega, exponent)
            k /= omega * omega
        if of_density:
            k *= omega * omega
        force[i], stiffness[i] = f + k * (inside - w[i]), k


@kernel
def _power(base: float, exponent: float) -> tuple[float, float]:
    """A power, and its derivative."""
    if exponent == 1:
        return base, 1.0
    if exponent == 2:
        return base * base, 2 * base
    value = power(base, exponent)
    return value, exponent * value / base


@kernel
def _nudged(omega: float, kink: float, floor: float) -> float:
    """The other point of a difference. It comes closer towards the kink, never to straddle it."""
    scale = max(omega, floor)
    distance = min(abs(kink - omega), scale)
    return omega + max(math.sqrt(EPS * scale * distance), 0.5005 * EPS * scale)


@kernel
def nearest_on_law(
    nodes: Array, values: Array, impedance: float, w: float, force: float
) -> tuple[float, float, int]:
    """Where a link at (w, force) would meet the law if only its own two nodes gave way.

    Gives that w and its force on the sampled law, and the sample below it.
    """
    slanted, low, high = impedance * w - force, 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if impedance * nodes[middle] - values[middle] <= slanted:
            low = middle
        else:
            high = middle
    width, fall = nodes[high] - nodes[low], values[low] - values[high]
    # Measured from the sample that is nearer to 0, as the outermost ones are very far.
    k = high if abs(nodes[high]) < abs(nodes[low]) else low
    part = (impedance * (w - nodes[k]) - (force - values[k])) / (impedance * width + fall)
    part = min(max(part, float(low - k)), float(high - k)) if part == part else 0.0
    return nodes[k] + part * width, values[k] - part * fall, low
