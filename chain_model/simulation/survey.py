"""A look at the formulas before a run: how much they magnify errors, and where they jump."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from chain_model.arrays import NO_VALUES, Array
from chain_model.engine.chain.gains import find_gains
from chain_model.problem import Problem
from chain_model.problem.landmarks import may_jump_in
from chain_model.simulation.discontinuities import MOST_KINDS, find_jumps
from chain_model.simulation.shared_terms import engine_drift
from chain_model.simulation.stops import count_swings, zones_in_space
from chain_model.simulation.variety import Variety

_TRACERS, _INTERVALS = 65, 64
_SAMPLES = 4097  # of x, between which jumps are looked for
_TIMES = np.array([0.13, 0.41, 0.67, 0.97])  # shares of t_end, off any round number
_SEAM_OFFSET = 0.0137  # of a ring's turn: the samples begin before the seam, and miss it
_MOST_JUMPS = 32  # each costs a pass over the particles
_NARROW = 0.05  # of the length
_WIDE = 8  # times its length and its travel: how far from the chain zones are looked for
_BEYOND_ANY_JAM = 1e3  # times the mean density at the start
_ZOOMS, _PIECES = 9, 32  # each zoom narrows the jam density down to one of so many pieces


class Survey(NamedTuple):
    gains: Array  # at even times, how much an error will be magnified
    jumps: Array  # the x of each jump that stands still
    has_unknown_jumps: bool  # whether there are jumps that move, or too many
    jam_density: float  # beyond which walkers brake no more; infinite if there is none
    swings: int = 0  # of the formulas in time
    zones: tuple[Array, Array] = (NO_VALUES, NO_VALUES)  # the x at which pulses start, and end

    @property
    def narrowest_zone(self) -> float:
        """Its width; infinite if there is none."""
        starts, ends = self.zones
        return float((ends - starts).min()) if len(starts) else math.inf

    def has_narrow_zone(self, length: float) -> bool:
        return self.narrowest_zone < _NARROW * length


NO_SURVEY = Survey(gains=NO_VALUES, jumps=NO_VALUES, has_unknown_jumps=False, jam_density=math.inf)


def survey(
    problem: Problem, origin: float, centre: float, length: float, variety: Variety
) -> Survey:
    """Look at the formulas wherever a chain of about this centre and length may go."""
    drift = problem.resolved.drift
    density = problem.mass / length
    if problem.resolved.is_fed or not density:  # the start may say little of what is to come
        density = max(density, problem.threshold)
    kinds = variety.kinds
    found = NO_SURVEY
    if problem.resolved.trees_that_use("t"):
        found = found._replace(swings=count_swings(problem, kinds))
    if "x" in drift.uses or problem.resolved.trees_that_use("x"):
        low, high = _widest_range(problem, centre, length, variety)
        found = found._replace(zones=zones_in_space(problem, low, high, kinds))
    if drift.uses_states:  # no sample can tell what these will make of it
        tree = drift.function.tree
        return found._replace(has_unknown_jumps=tree is not None and may_jump_in(tree, ["x"]))
    if "rho" in drift.uses:
        found = found._replace(jam_density=_jam_density(problem, kinds, density))
    if "x" not in drift.uses:
        return found
    reach = max(length, problem.n * problem.radius) / 2
    tracers = centre - origin + reach * np.linspace(-1, 1, _TRACERS)
    gains = _gains(problem, origin, tracers, reach, kinds, density)

    if problem.resolved.is_fed:  # at any time there may be particles where the tracers began
        gains[:] = gains.max()
    if drift.period:
        low = drift.start - _SEAM_OFFSET * drift.period
        high = low + drift.period
    else:
        low = min(origin + tracers.min(), centre - reach) - reach
        high = max(origin + tracers.max(), centre + reach) + reach
    jumps = _standing_jumps(problem, np.linspace(low, high, _SAMPLES), kinds, density)
    if jumps is None or len(jumps) > _MOST_JUMPS:
        return found._replace(gains=gains, has_unknown_jumps=True)
    return found._replace(gains=gains, jumps=jumps)


def _widest_range(
    problem: Problem, centre: float, length: float, variety: Variety
) -> tuple[float, float]:
    """Where the chain may well go. The bounds are round, so that like runs share a survey."""
    drift = problem.resolved.drift
    if drift.period:
        return drift.start, drift.start + drift.period
    speed = variety.fastest
    if drift.acts:
        x = centre + length * np.linspace(-1, 1, _TRACERS)
        drifts = [drift(x, t, variety.kinds[-1]) for t in problem.t_end * _TIMES]
        speed += float(np.abs(np.nan_to_num(drifts, posinf=0, neginf=0)).max())
    reach = _WIDE * (max(length, problem.n * problem.radius) + speed * problem.t_end)
    reach = 2.0 ** math.ceil(math.log2(reach))
    middle = reach / 2 * round(2 * centre / reach)
    return middle - reach, middle + reach


def _jam_density(problem: Problem, kinds: Array, density: float) -> float:
    """The least density from which on the drift is the same, at all places, times and kinds."""
    drift = problem.resolved.drift
    x = np.linspace(problem.x_min, problem.x_max, 9) if "x" in drift.uses else [problem.x_min]
    times = problem.t_end * _TIMES if "t" in drift.uses else [0.0]

    def still_brakes(densities: Array) -> np.ndarray:
        """For each density but the last, whether the drift differs from that at the last."""
        rho, place, kind = np.meshgrid(densities, x, kinds[:MOST_KINDS], indexing="ij")
        speeds = np.hstack([drift(place, t, kind, rho) for t in times]).reshape(len(rho), -1)
        return (speeds[:-1] != speeds[-1]).any(axis=1)

    beyond = _BEYOND_ANY_JAM * density
    low = 0.0
    high = beyond / 2
    for _ in range(_ZOOMS):
        grid = np.linspace(low, high, _PIECES + 1)
        braking = np.flatnonzero(still_brakes(np.append(grid, beyond)))
        if not len(braking) or braking[-1] == _PIECES:
            return math.inf
        low, high = grid[braking[-1] : braking[-1] + 2]
    return float(high)


def _gains(
    problem: Problem, origin: float, tracers: Array, reach: float, kinds: Array, density: float
) -> Array:
    """This leaves the tracers where the drift takes them by `t_end`."""
    probes = np.empty(3 * _TRACERS)
    drift = engine_drift(problem, origin, len(probes))
    if drift.uses_kind or drift.uses_density:
        drift.kind[:] = np.resize(kinds, _TRACERS).repeat(3)
        drift.density_ahead[:] = density
    gains = np.empty(_INTERVALS + 1)
    log_stretches = np.empty((_INTERVALS, _TRACERS))
    find_gains(drift, tracers, probes, log_stretches, gains, problem.t_end, 1e-4 * reach)
    return gains


def _standing_jumps(problem: Problem, x: Array, kinds: Array, density: float) -> Array | None:
    """Where the drift jumps, or None if that depends on the time or on the density."""
    drift = problem.resolved.drift
    times = problem.t_end * _TIMES if "t" in drift.uses else [0.0]
    densities = [0.1 * density, 0.45 * density, density] if "rho" in drift.uses else [0.0]
    if "kind" not in drift.uses:
        kinds = kinds[:1]
    standing = []
    for kind in kinds[:MOST_KINDS]:
        found = [
            find_jumps(partial(drift, t=t, kind=kind, rho=rho), x)[1]
            for t in times
            for rho in densities
        ]
        places, counts = np.unique(np.concatenate(found), return_counts=True)
        if len(found) > 1 and (counts == 1).any():
            return None
        standing.append(places)
    return np.unique(np.concatenate(standing))
