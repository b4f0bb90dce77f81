"""How much a drift that pulls particles apart will magnify an error that is made now."""

import numpy as np
from scipy.special import exprel

from chain_model.numerics.types import Array
from chain_model.problem import Problem, drift_at, drift_variables

_TRACERS, _STEPS = 65, 64
_LARGEST = 300.0  # beyond this the motion is all but chaotic, and no step would be small enough


def amplification(problem: Problem, x: Array) -> tuple[Array, Array]:
    """Times, and the factor for an error made then, from tracers that follow the drift alone."""
    times, h = np.linspace(0, problem.t_end, _STEPS + 1, retstep=True)
    if "x" not in drift_variables(problem):
        return times, np.ones_like(times)
    centre, reach = (x[0] + x[-1]) / 2, max(x[-1] - x[0], problem.n * problem.radius) / 2
    tracers, nudge = centre + reach * np.linspace(-1, 1, _TRACERS), 1e-4 * reach
    stretches = np.zeros((_STEPS, _TRACERS))
    with np.errstate(all="ignore"):
        for k, t in enumerate(times[:-1] + h / 2):
            velocity, nudged = drift_at(problem, np.stack([tracers, tracers + nudge]), t)
            stretches[k] = np.clip(np.nan_to_num(h * (nudged - velocity) / nudge), -50, 5)
            tracers = tracers + h * np.nan_to_num(velocity) * exprel(stretches[k])
    logarithm = np.zeros((_STEPS + 1, _TRACERS))
    for k in reversed(range(_STEPS)):
        logarithm[k] = np.maximum(logarithm[k + 1] + stretches[k], 0.0)
    return times, np.exp(np.minimum(logarithm.max(axis=1), np.log(_LARGEST)))
