"""The force of a link, or the pressure of a cell, with its stiffness."""

import math

from chain_model.arrays import EPS, Array
from chain_model.engine.compiling.marks import kernel, part_of
from chain_model.engine.compiling.structs import struct
from chain_model.engine.programs import Program, power, run

POWER_LAW, POROUS_LAW, PROGRAM_LAW = range(3)  # (1 − ω)₊^m, (1/ω − 1)₊^m, and any other
NEAREST, FARTHEST = 1e-12, 1e12  # the range of ω over which a law is surveyed


@struct
class Law:
    """The force f as a function of w, the unknown of Newton's method.

    For the chain w is ω. For the continuum it is −1/ω, which grows with ω too.
    """

    form: int
    exponent: float
    program: Program
    of_density: bool = False  # whether w is −1/ω

    # Values of w.
    lowest: float  # iterates may leave this range, and f then goes on along its tangent
    highest: float
    reach: float  # f vanishes from here on; infinite if it never does

    # Values of ω.
    rest: float  # f no longer repels from here on
    kink: float  # where f ends, which a difference must not straddle
    small_omega: float  # below this, differences keep their width

    is_monotone: bool  # whether f never rises; only then are there samples
    sample_w: Array  # in rising order
    sample_force: Array

    # Where links differ, stiff ones may crush soft ones. These then touch, as rigid bodies.
    core: float = 0.0  # the further stiffness of a link that has no length left, or 0
    strongest: float = math.inf  # f(0), if there is a core


@part_of("force laws")
def evaluate_law(law: Law, n: int, w: Array, force: Array, stiffness: Array) -> None:
    """Fill in f and −df/dw at the first n entries of w."""
    if law.form == POWER_LAW and law.exponent == 1 and not law.of_density:
        for i in range(n):  # most runs have this law, so it has a loop that can be vectorised
            force[i] = max(1 - w[i], 0.0)
            stiffness[i] = 1.0 if w[i] < 1 else 0.0
        return

    if law.form == PROGRAM_LAW:
        _differentiate_program(law, n, w, force, stiffness)
    else:
        for i in range(n):
            force[i], stiffness[i] = _named_law(law, _omega(law, w[i]))
    for i in range(n):
        if law.of_density:
            omega = _omega(law, w[i])
            stiffness[i] *= omega * omega
        force[i] += stiffness[i] * (_within_range(law, w[i]) - w[i])


@part_of("forces without their stiffness")
def find_forces(law: Law, n: int, omega: Array, force: Array) -> None:
    """Fill in f at the first n entries of ω, which must be positive."""
    if law.form == PROGRAM_LAW:
        for i in range(n):
            force[i] = omega[i]
        run(law.program, n, force, 0.0)
    elif law.form == POWER_LAW and law.exponent == 1:
        for i in range(n):
            force[i] = max(1 - omega[i], 0.0)
    else:
        for i in range(n):
            force[i] = _named_law(law, omega[i])[0]


@kernel
def _within_range(law: Law, w: float) -> float:
    return min(max(w, law.lowest), law.highest)


@kernel
def _omega(law: Law, w: float) -> float:
    inside = _within_range(law, w)
    return -1 / inside if law.of_density else inside


@kernel
def _named_law(law: Law, omega: float) -> tuple[float, float]:
    """f and −df/dω."""
    if omega >= 1:
        return 0.0, 0.0
    if law.form == POWER_LAW:
        return _power_and_slope(1 - omega, law.exponent)
    force, slope = _power_and_slope((1 - omega) / omega, law.exponent)
    return force, slope / (omega * omega)


@kernel
def _power_and_slope(base: float, exponent: float) -> tuple[float, float]:
    if exponent == 1:
        return base, 1.0
    if exponent == 2:
        return base * base, 2 * base
    value = power(base, exponent)
    return value, exponent * value / base


@part_of("forces that are formulas")
def _differentiate_program(law: Law, n: int, w: Array, force: Array, stiffness: Array) -> None:
    """Fill in f, and −df/dω by a difference."""
    for i in range(n):
        force[i] = _omega(law, w[i])
        stiffness[i] = _nudged(law, force[i])
    run(law.program, n, force, 0.0)
    run(law.program, n, stiffness, 0.0)
    for i in range(n):
        omega = _omega(law, w[i])
        stiffness[i] = (force[i] - stiffness[i]) / (_nudged(law, omega) - omega)


@kernel
def _nudged(law: Law, omega: float) -> float:
    """The other point of a difference. It comes closer towards the kink, never to straddle it."""
    scale = max(omega, law.small_omega)
    distance = min(abs(law.kink - omega), scale)
    next_number = 0.5005 * EPS * scale  # the least that is not rounded away
    return omega + max(math.sqrt(EPS * scale * distance), next_number)


@kernel
def nearest_on_law(law: Law, impedance: float, w: float, force: float) -> tuple[float, float, int]:
    """Where a link at (w, force) would meet the law if only its own two nodes gave way.

    They give way along a line whose slope is the impedance. Gives the w and the force at which
    that cuts the sampled law, and the index of the sample below.
    """
    sample_w = law.sample_w
    sample_force = law.sample_force
    level = impedance * w - force
    low = 0
    high = len(sample_w) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if impedance * sample_w[middle] - sample_force[middle] <= level:
            low = middle
        else:
            high = middle
    width = sample_w[high] - sample_w[low]
    fall = sample_force[low] - sample_force[high]
    # Measured from the sample that is nearer to 0, as the outermost ones are very far.
    k = high if abs(sample_w[high]) < abs(sample_w[low]) else low
    share = (impedance * (w - sample_w[k]) - (force - sample_force[k])) / (impedance * width + fall)
    share = min(max(share, float(low - k)), float(high - k)) if share == share else 0.0
    return sample_w[k] + share * width, sample_force[k] - share * fall, low
