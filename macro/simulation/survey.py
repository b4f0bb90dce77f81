"""What is found out about a problem from its first state, before any step."""

import warnings
from typing import NamedTuple

import numpy as np

from chain_model.arrays import Array
from chain_model.engine import trait_rows
from chain_model.problem import Problem
from chain_model.problem.formula import Node
from chain_model.problem.landmarks import find_landmarks
from chain_model.simulation.discontinuities import MOST_KINDS
from macro.simulation.cutting import ParcelTable
from macro.simulation.ends import SIDES, is_followed, refuse_loads_that_jump, refuse_vacuum
from macro.simulation.grid import Grid
from macro.simulation.pressure import Pressure, pressure_around
from macro.simulation.queues import Queues, survey_queues

_RESOLVED = 2  # cells across a zone
_SAME_PLACE = 1e-9  # of the grid's length


class MediumSurvey(NamedTuple):
    pressure: Pressure
    most_packed: float  # the largest 1/ω at the start
    queues: Queues


def survey(problem: Problem, packing: Array, parcels: ParcelTable | None) -> MediumSurvey:
    """`packing` is 1/ω in each cell. Raises if the continuum cannot run from there."""
    law = problem.resolved.law
    most_packed = float(packing.max())
    reached = [float(packing.min()), most_packed]
    if law.pulls and any(is_followed(problem, side) for side in SIDES):
        reached.append(1 / law.rest)
    pressure = pressure_around(law, min(reached), max(reached))
    if problem.resolved.is_fed:  # the start may say little of what is to come
        most_packed = max(most_packed, 1.0)
    refuse_loads_that_jump(problem)
    if not pressure.vanishes:
        refuse_vacuum(problem)

    queues = Queues()
    if "rho" in problem.resolved.drift.uses:
        kinds = parcels.all_kinds if parcels else np.zeros(1)
        smallest = parcels.traits[trait_rows.SIZE].min(initial=1.0) if parcels else 1.0
        queues = survey_queues(problem, pressure, problem.threshold * most_packed / smallest, kinds)
    return MediumSurvey(pressure=pressure, most_packed=most_packed, queues=queues)


def warn_of_narrow_zones(problem: Problem, grid: Grid, kinds: Array) -> None:
    """The kinetics are taken at one place in each cell or parcel, which may miss a zone of x."""
    for name, rate in problem.resolved.kinetics.rates.items():
        if rate.tree is None or "x" not in rate.uses:
            continue
        starts, ends = _zones(problem, rate.tree, grid, kinds)
        widths = ends - starts
        if len(widths) and widths.min() < _RESOLVED * grid.dx:
            x = round(starts[widths.argmin()], 9) + 0.0
            warnings.warn(
                f"the kinetics of {name} have a zone at x = {x:.4g} that is only about "
                f"{widths.min():.1g} wide, so the continuum may miss it; use over "
                f"{_RESOLVED * grid.cells * grid.dx / widths.min():,.0f} cells",
                stacklevel=2,
            )


def _zones(problem: Problem, tree: Node, grid: Grid, kinds: Array) -> tuple[Array, Array]:
    """The starts and the ends of a formula's peaks on the grid, and of the stretches between jumps.

    An end that is not free bounds such a stretch too.
    """
    low, high = grid.edges[[0, -1]].tolist()
    span = high - low  # the search goes further, as a peak that it cuts off would seem narrow
    some_kinds = tuple(kinds[:MOST_KINDS].tolist())
    jumps, starts, ends = find_landmarks(tree, "x", low - span, high + span, some_kinds, ring=False)
    is_on_grid = (ends > low) & (starts < high)
    left, right = problem.resolved.ends
    bounds = [x for end, x in ((left, problem.x_min), (right, problem.x_max)) if not end.is_free]
    borders = np.sort([*jumps[(jumps > low) & (jumps < high)], *bounds])
    is_apart = np.diff(borders) > _SAME_PLACE * span
    starts = np.append(starts[is_on_grid], borders[:-1][is_apart])
    return starts, np.append(ends[is_on_grid], borders[1:][is_apart])
