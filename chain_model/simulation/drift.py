"""A problem's drift, as the engine takes it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from chain_model import engine
from chain_model.arrays import EPS, Array
from chain_model.engine import NONE, Drift, Jumps
from chain_model.problem import Callback, Problem

_TRACERS, _TRACER_STEPS = 65, 64
_MOST_JUMPS = 32  # each costs a pass over the particles
_JUMP_GAIN = 5.0  # an error in the time of passing a jump stays, and the estimate misses some
_RAMP = 0.02  # of tol: half the width over which a jump is spread
NO_DRIFT = Drift(False, engine.NO_PROGRAM, 0.0, 0.0, 0.0, False, False, 1, 1.0, *[NONE] * 4)
NO_JUMPS = Jumps(NONE, 0.0, 0.0, NONE, np.empty((3, 0)))


class Survey(NamedTuple):
    """How much a drift magnifies errors over time, where it jumps, and if it has other jumps."""

    gains: Array
    jumps: Array
    rough: bool


def engine_drift(problem: Problem, origin: float, nodes: int, callbacks: list[Callback]) -> Drift:
    drift = problem.resolved.drift
    if not drift.acts:
        return NO_DRIFT
    passes = 3 if problem.method == "adaptive" else 12
    inputs = np.zeros((2, nodes)) if drift.personal else engine.programs.NO_INPUTS
    return Drift(
        True, drift.function.program(callbacks, inputs), origin, drift.start, drift.period,
        bool(drift.uses & {"x", "rho"}), False, passes, problem.t_end, NONE, *np.empty((3, nodes)),
    )  # fmt: skip


def with_survey(drift: Drift, found: Survey, tol: float, length: float) -> tuple[Drift, Jumps]:
    drift = drift._replace(gains=found.gains, rough=found.rough)
    if not len(found.jumps):
        return drift, NO_JUMPS
    width = max(_RAMP * tol * length, 1e3 * EPS * (float(np.abs(found.jumps).max()) + length))
    work = np.empty(2 * len(found.jumps)), np.zeros((3, len(drift.velocity)))
    jumps = Jumps(found.jumps - drift.origin, drift.period, width, *work)
    return drift._replace(passes=drift.passes + 5, gains=_JUMP_GAIN * drift.gains), jumps


def survey(problem: Problem, origin: float, centre: float, length: float, kinds: Array) -> Survey:
    """Look at the drift wherever a chain of about this centre and length may go."""
    callbacks: list[Callback] = []
    gains, reach = np.empty(_TRACER_STEPS + 1), max(length, problem.n * problem.radius) / 2
    drift = engine_drift(problem, origin, 3 * _TRACERS, callbacks)._replace(gains=gains)
    density = problem.mass / length
    if problem.resolved.drift.personal:
        drift.program.inputs[:] = (
            np.resize(kinds, _TRACERS).repeat(3),
            np.full(3 * _TRACERS, density),
        )
    tracers = centre - origin + reach * np.linspace(-1, 1, _TRACERS)
    engine.trace(drift, tracers, 1e-4 * reach, np.empty((_TRACER_STEPS, _TRACERS)))
    for callback in callbacks:
        callback.raise_any()
    low = min(origin + tracers.min(), centre - reach) - reach
    high = max(origin + tracers.max(), centre + reach) + reach
    if drift.period:  # one turn, with the seam inside it
        low = drift.start - 0.0137 * drift.period
        high = low + drift.period
    velocity, x = problem.resolved.drift, np.linspace(low, high, 4097)
    times = problem.t_end * np.array([0.13, 0.41, 0.67, 0.97] if "t" in velocity.uses else [0.0])
    if velocity.personal:  # each particle has jumps of its own height, which are not followed
        cases = [(kind, rho) for kind in kinds[:8] for rho in (0.1 * density, density)]
        drifts = [partial(velocity, kind=kind, rho=rho) for kind, rho in cases]
        return Survey(gains, NONE, any(len(_find_jumps(v, x, t)) for v in drifts for t in times))
    found = np.concatenate([_find_jumps(velocity, x, t) for t in times])
    places, counts = np.unique(found, return_counts=True)
    if len(places) > _MOST_JUMPS or (len(times) > 1 and (counts == 1).any()):  # they move
        return Survey(gains, NONE, True)
    return Survey(gains, places, False)


def _find_jumps(velocity: Callable[[Array, float], Array], x: Array, t: float) -> Array:
    """Where the drift jumps, to the last digits, between evenly spaced samples."""
    values = np.nan_to_num(velocity(x, t))
    steps, scale = np.diff(values), np.abs(values).max()
    beside = np.minimum(np.abs(steps[1:-1] - steps[:-2]), np.abs(steps[1:-1] - steps[2:]))
    (gaps,) = np.nonzero((beside > 1e-6 * scale) & (beside > 0.2 * np.abs(steps[1:-1])))
    # A lone value, as sign(0) is, makes two steps in a row.
    pairs = steps[:-1] + steps[1:]
    beyond = np.abs(steps[:-3]) + np.abs(steps[3:])
    gaps = np.union1d(gaps + 1, np.flatnonzero(np.abs(pairs[1:-1]) > 5 * beyond + 1e-6 * scale) + 1)
    if not len(gaps):
        return NONE
    low, high, rows = x[gaps], x[gaps + 1], np.arange(len(gaps))
    for _ in range(9):
        grid = np.linspace(low, high, 33, axis=1)
        heights = np.abs(np.diff(np.nan_to_num(velocity(grid, t))))
        steepest = heights.argmax(axis=1)
        low, high = grid[rows, steepest], grid[rows, steepest + 1]
    places = np.unique(high[heights[rows, steepest] > 1e-6 * scale])
    return places[np.diff(places, prepend=-np.inf) > 1e-6 * (x[1] - x[0])]
