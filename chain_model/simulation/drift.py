"""A problem's drift, as the engine takes it."""

import numpy as np

from chain_model import engine
from chain_model.arrays import Array
from chain_model.engine import NONE, Drift
from chain_model.problem import Callback, Problem, has_jump

_TRACERS, _TRACER_STEPS = 65, 64
NO_DRIFT = Drift(
    False, engine.NO_PROGRAM, 0.0, 0.0, 0.0, False, False, 1, 1.0, NONE, NONE, NONE, NONE
)


def engine_drift(problem: Problem, origin: float, nodes: int, callbacks: list[Callback]) -> Drift:
    drift = problem.resolved.drift
    if not drift.acts:
        return NO_DRIFT
    passes = 3 if problem.method == "adaptive" else 12
    return Drift(
        True, drift.function.program(callbacks), origin, drift.start, drift.period,
        "x" in drift.uses, False, passes, problem.t_end, NONE, *np.empty((3, nodes)),
    )  # fmt: skip


def survey(problem: Problem, origin: float, centre: float, length: float) -> tuple[Array, bool]:
    """How much the drift magnifies errors over time, and whether it has jumps where the chain goes."""
    callbacks: list[Callback] = []
    gains, reach = np.empty(_TRACER_STEPS + 1), max(length, problem.n * problem.radius) / 2
    drift = engine_drift(problem, origin, 3 * _TRACERS, callbacks)._replace(gains=gains)
    tracers = centre - origin + reach * np.linspace(-1, 1, _TRACERS)
    engine.trace(drift, tracers, 1e-4 * reach, np.empty((_TRACER_STEPS, _TRACERS)))
    for callback in callbacks:
        callback.raise_any()
    low, high = origin + tracers.min(), origin + tracers.max()
    x = np.linspace(
        min(low, centre - reach) - reach / 2, max(high, centre + reach) + reach / 2, 4097
    )
    times = np.linspace(0, problem.t_end, 3) if "t" in problem.resolved.drift.uses else [0.0]
    return gains, bool(has_jump(np.nan_to_num([problem.resolved.drift(x, t) for t in times])))
