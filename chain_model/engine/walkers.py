"""A drift that depends on the density of the link ahead, in a step of the chain."""

import math
from typing import Any

from chain_model.arrays import Array
from chain_model.engine.drift import Drift, at_iterate
from chain_model.engine.jit import kernel
from chain_model.engine.system import System
from chain_model.engine.tissue import Tissue

DENSITY_INPUT = 1
_SLOPE, _ABOUT = range(2)
_NUDGE = 1e-6


@kernel
def look_ahead(drift: Drift, tissue: Tissue, omega: Array, stretch: float) -> None:
    """Give the drift the density of the link on each particle's right, if that were longer."""
    density, n = drift.program.inputs[DENSITY_INPUT], len(omega)
    for i in range(n):
        density[i] = tissue.rates.threshold / (tissue.size[i] * max(omega[i], 1e-12) * stretch)
    density[n] = density[0] if drift.period else 0.0


@kernel
def choose_tangent(drift: Drift, tissue: Tissue, old: Array, system: System, again: int) -> None:
    """The ω to linearise about: the iterate's, unless it is not credible."""
    about = tissue.walking[_ABOUT, :-1]
    for i in range(len(old)):
        about[i] = system.w[i] if again or system.w[i] > 0.5 * old[i] else old[i]
    look_ahead(drift, tissue, about, 1.0)


@kernel
def linearise(drift: Drift, tissue: Tissue, nodes: Array, system: System, control: Any) -> None:
    """Add the drift's tangent in ω to the equations, which have its tangent in x."""
    slope, about, n = tissue.walking[_SLOPE], tissue.walking[_ABOUT, :-1], len(system.w)
    look_ahead(drift, tissue, about, 1 + _NUDGE)
    at_iterate(drift, nodes, system, control, 0.0, slope)
    for i in range(n):
        slope[i] = (slope[i] - drift.velocity[i]) / (_NUDGE * max(about[i], 1e-12))
        slope[i] = slope[i] if abs(slope[i]) < math.inf else 0.0
        weight = system.weight[i] + (system.weight[n] if drift.period and i == 0 else 0.0)
        system.to_left[i], system.to_right[i] = weight * control.effective * slope[i], 0.0
        system.push[i] -= system.to_left[i] * about[i]


@kernel
def follow_tangent(drift: Drift, tissue: Tissue, system: System) -> None:
    """Bring the drift to the solution along that tangent, so that its miss can be measured."""
    for i in range(len(system.w)):
        drift.velocity[i] += tissue.walking[_SLOPE, i] * (system.w[i] - tissue.walking[_ABOUT, i])
    if drift.period:
        drift.velocity[-1] = drift.velocity[0]
    look_ahead(drift, tissue, system.w, 1.0)
